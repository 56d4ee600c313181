"""Recognising the recordings and epochs that a model has learned from."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.data.cache import content_digest
from mvgcnn.data.sources import Source
from mvgcnn.io import Traces, covered_s

# For each digest of a recording: the stretches [onset_s, duration_s] that were learned from.
TrainedOn = dict[str, list[list[float]]]

_HASHED_FRAMES = 4096


def recording_digests(source: Source, traces: Traces) -> tuple[str, ...]:
    """Return digests that stay the same when a recording is renamed or saved in another format.

    A raw movie also gets that of its file, since aligning it again changes its traces.
    """
    step = max(1, traces.values.shape[1] // _HASHED_FRAMES)
    # Single precision survives a round trip through a text file.
    largest = np.finfo(np.float32).max
    sample = np.nan_to_num(traces.values[:, ::step]).clip(-largest, largest).astype("<f4")
    digests = [hashlib.sha256(sample.tobytes()).hexdigest()]
    if source.rig and isinstance(source.content, Path):
        variable = source.for_reader.variable
        digests.append(content_digest(source.path) + (variable or ""))
    return tuple(digests)


def with_epochs(trained_on: TrainedOn, digests: tuple[str, ...], epochs: pd.DataFrame) -> TrainedOn:
    """Return `trained_on` with the `epochs` of one recording added."""
    added = epochs[["onset_s", "duration_s"]].to_numpy().tolist()
    merged = {digest: _merge([*trained_on.get(digest, []), *added]) for digest in digests}
    return trained_on | merged


def learned_epochs(
    trained_on: TrainedOn, digests: tuple[str, ...], epochs: pd.DataFrame
) -> np.ndarray | None:
    """Mark the epochs of which half or more was learned from. Return None for a new recording."""
    stretches = [stretch for digest in digests for stretch in trained_on.get(digest, [])]
    if not stretches:
        return None
    starts, lengths = np.array(_merge(stretches)).T
    duration_s = epochs.duration_s.to_numpy()
    return covered_s(starts, lengths, epochs.onset_s.to_numpy(), duration_s) >= duration_s / 2


def _merge(stretches: list[list[float]]) -> list[list[float]]:
    """Sort stretches [onset_s, duration_s], and merge those that touch or overlap."""
    merged: list[list[float]] = []
    for onset_s, duration_s in sorted(stretches):
        if merged and onset_s <= sum(merged[-1]) + 1e-6:
            merged[-1][1] = max(merged[-1][1], onset_s + duration_s - merged[-1][0])
        else:
            merged.append([onset_s, duration_s])
    return merged
