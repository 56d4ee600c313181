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
    # In single precision, which survives a text file.
    largest = np.finfo(np.float32).max
    sample = np.nan_to_num(traces.values[:, ::step]).clip(-largest, largest).astype("<f4")
    digests = [hashlib.sha256(sample.tobytes()).hexdigest()]
    if source.rig and isinstance(source.content, Path):
        variable = source.for_reader.variable
        digests.append(content_digest(source.path) + (variable or ""))
    return tuple(digests)


def with_epochs(known: TrainedOn, digests: tuple[str, ...], epochs: pd.DataFrame) -> TrainedOn:
    """Add the epochs of one recording to what is `known`."""
    added = epochs[["onset_s", "duration_s"]].to_numpy().tolist()
    return known | {digest: _joined([*known.get(digest, []), *added]) for digest in digests}


def learned_epochs(
    known: TrainedOn, digests: tuple[str, ...], epochs: pd.DataFrame
) -> np.ndarray | None:
    """Mark the epochs that were mostly learned from. Returns None for a recording that is new."""
    stretches = [stretch for digest in digests for stretch in known.get(digest, [])]
    if not stretches:
        return None
    starts, lengths = np.array(_joined(stretches)).T
    duration_s = epochs.duration_s.to_numpy()
    return covered_s(starts, lengths, epochs.onset_s.to_numpy(), duration_s) >= duration_s / 2


def _joined(stretches: list[list[float]]) -> list[list[float]]:
    joined: list[list[float]] = []
    for onset_s, duration_s in sorted(stretches):
        if joined and onset_s <= sum(joined[-1]) + 1e-6:
            joined[-1][1] = max(joined[-1][1], onset_s + duration_s - joined[-1][0])
        else:
            joined.append([onset_s, duration_s])
    return joined
