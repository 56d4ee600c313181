"""Simulated mice: small movies in the PhysioNet layout, with a schematic atlas.

It exercises the code, and says nothing about accuracy on real recordings. Activity is a sum of
band-limited noises whose strengths depend on the state, seen through a slow calcium indicator.
Strengths also vary from epoch to epoch and from mouse to mouse, so the states overlap.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_choice, track
from mvgcnn.data.cache import key_of
from mvgcnn.data.settings import DataSettings
from mvgcnn.imaging import PAPER_REGIONS, PAPER_REGIONS_BY_ID
from mvgcnn.io import ARTIFACT, CONVENTIONS, PAPER_EPOCH_FRAMES, PAPER_RATE_HZ
from mvgcnn.storage import atomic_path, cache_folder, locked, write_csv, write_new_mat

_VERSION = 1
_INDICATOR_DECAY_S = 0.25
_ARTIFACT_SHARE = 0.02
_BANDS_HZ = ((0.05, 0.4), (0.7, 1.3), (0.8, 3.5), (6.0, 8.0), (0.05, 8.4))


@dataclass(frozen=True)
class _State:
    mean_bout_s: float
    next_states: dict[str, float]
    strengths: tuple[float, ...]  # of `_BANDS_HZ`: slow, 1 Hz, delta, theta, broadband


_WAKE = (0.5, 0.0, 0.45, 0.3, 1.3)
_NREM = (0.45, 0.0, 1.25, 0.3, 1.0)
PROTOCOLS = {
    "sleep": {
        "wake": _State(80, {"nrem": 1}, _WAKE),
        "nrem": _State(80, {"wake": 0.6, "rem": 0.4}, _NREM),
        "rem": _State(70, {"wake": 0.85, "nrem": 0.15}, (1.3, 0.0, 0.4, 1.3, 0.9)),
    },
    "anesthesia": {
        "wake": _State(60, {"sleep": 0.4, "movement": 0.45, "anesthesia": 0.15}, _WAKE),
        "sleep": _State(80, {"wake": 0.8, "movement": 0.2}, _NREM),
        "anesthesia": _State(160, {"wake": 1}, (0.2, 2.0, 0.5, 0.1, 0.6)),
        "movement": _State(45, {"wake": 1}, (1.8, 0.0, 0.5, 0.4, 1.6)),
    },
}

# Front at the top, midline on the right; each number is one of the paper's left ids.
_LEFT_HEMISPHERE = (
    (0, 2, 3),
    (5, 4, 3),
    (6, 7, 8),
    (9, 10, 11),
    (19, 14, 13),
    (18, 15, 12),
    (17, 16, 12),
)


def simulated_cohort(protocol: str, settings: DataSettings) -> Path:
    """Return the folder of subject folders for these settings. Write it if it is not there yet."""
    check_choice("data.protocol", protocol, PROTOCOLS)
    counts = settings.mice, settings.runs, settings.epochs
    if not all(isinstance(count, int) and count > 0 for count in counts) or settings.seed < 0:
        raise InputError("The simulator needs data.mice, data.runs and data.epochs above 0.")
    key = key_of(_VERSION, protocol, *counts, settings.seed)[:8]
    folder = cache_folder() / "simulated" / f"{protocol}-{key}"
    if not folder.is_dir():
        with locked(folder):
            if not folder.is_dir():  # another process may have written it meanwhile
                with atomic_path(folder) as temporary:
                    _write_cohort(temporary, protocol, settings)
    return folder


def schematic_atlas() -> np.ndarray:
    """Return an image (row, column) of the paper's 36 ids, roughly as they lie on the cortex."""
    left = np.kron(np.array(_LEFT_HEMISPHERE), np.ones((2, 2), int))
    both = np.hstack([left, np.where(left, left + 20, 0)[:, ::-1]])
    return np.pad(both, 1)


def simulate_run(
    random: np.random.Generator,
    protocol: str,
    epochs: int,
    traits: np.ndarray | None = None,
    wake_factor: float = 1.0,
) -> tuple[np.ndarray, list[str]]:
    """Return traces (region, frame) of the paper's 36 regions, and each epoch's main state.

    `traits` (band,) are one mouse's factors for the strength of each frequency band. `wake_factor`
    lengthens its bouts of wake.
    """
    from scipy.signal import lfilter

    states = dict(PROTOCOLS[protocol])
    states["wake"] = replace(states["wake"], mean_bout_s=wake_factor * states["wake"].mean_bout_s)
    frames = epochs * PAPER_EPOCH_FRAMES
    state_of_frame = _draw_bouts(random, states, frames)
    strengths = np.array([state.strengths for state in states.values()])
    # States show most at the back of the cortex.
    atlas = schematic_atlas()
    mean_rows = [np.nonzero(atlas == region_id)[0].mean() for region_id in PAPER_REGIONS_BY_ID]
    depth = np.array(mean_rows) / len(atlas)
    contrast = (0.35 + 0.75 * depth)[:, None]
    activity = np.zeros((len(PAPER_REGIONS), frames))
    for band, limits in enumerate(_BANDS_HZ):
        usual = strengths[:, band].mean()
        strength = np.abs(usual + contrast * (strengths[state_of_frame, band] - usual))
        strength *= np.exp(0.28 * band_noise(random, 1, frames, (0.005, 0.08)))
        if traits is not None:
            strength *= traits[band]
        shared = band_noise(random, 1, frames, limits)
        regional = band_noise(random, 36, frames, limits)
        activity += strength * (0.6 * shared + 0.8 * regional)
    firing = np.logaddexp(0, activity)
    decay = np.exp(-1 / (_INDICATOR_DECAY_S * PAPER_RATE_HZ))
    traces = 0.01 * lfilter([1], [1, -decay], firing - firing.mean(), axis=1)

    names = list(states)
    labels = [names[np.bincount(row).argmax()] for row in state_of_frame.reshape(epochs, -1)]
    for epoch in np.flatnonzero(random.random(epochs) < _ARTIFACT_SHARE):
        labels[epoch] = ARTIFACT
        span = slice(epoch * PAPER_EPOCH_FRAMES, (epoch + 1) * PAPER_EPOCH_FRAMES)
        traces[:, span] += 0.05 * random.standard_t(2, PAPER_EPOCH_FRAMES)
    return traces, labels


def _write_cohort(folder: Path, protocol: str, settings: DataSettings) -> None:
    atlas = schematic_atlas()
    marker = {"simulated": np.ones(1)}
    write_new_mat(folder / "atlas.mat", {"AtlasSeeds": atlas.astype(float), **marker})
    code_of = {state: code for code, state in CONVENTIONS["physionet"].items()}
    for mouse in track(range(1, settings.mice + 1), "Simulating mice"):
        random = np.random.default_rng([settings.seed, list(PROTOCOLS).index(protocol), mouse])
        name = f"sim{mouse}" if protocol == "sleep" else f"simkx{mouse}"
        traits = random.lognormal(0, 0.12, len(_BANDS_HZ))
        # The mask takes one corner from some of the blocks.
        mask = atlas > 0
        mask[1::2, 1::2] &= random.random(mask[1::2, 1::2].shape) > 0.2
        for run in range(1, settings.runs + 1):
            traces, labels = simulate_run(random, protocol, settings.epochs, traits)
            arrays = {"data": _movie(random, traces, atlas, mask), "xform_mask": mask.astype(float)}
            path = folder / name / f"{name}-fc{run}.mat"
            if protocol == "sleep":
                arrays["scoringindex_file"] = np.array([code_of[label] for label in labels], float)
            else:
                scoring = pd.DataFrame({"state": labels})
                write_csv(path.with_name(f"{path.stem}_scoring.csv"), scoring)
            write_new_mat(path, arrays | marker, compress=False)


def _draw_bouts(random: np.random.Generator, states: dict[str, _State], frames: int) -> np.ndarray:
    """Return the index of each frame's state. Bouts do not respect the edges of epochs."""
    names = list(states)
    name = names[random.integers(2)]
    indices: list[int] = []
    while len(indices) < frames:
        state = states[name]
        length = 1 + int(random.gamma(2, state.mean_bout_s / 2) * PAPER_RATE_HZ)
        indices += [names.index(name)] * length
        name = str(random.choice(list(state.next_states), p=list(state.next_states.values())))
    return np.array(indices[:frames])


def band_noise(
    random: np.random.Generator,
    count: int,
    frames: int,
    limits_hz: tuple[float, float],
    rate_hz: float = PAPER_RATE_HZ,
) -> np.ndarray:
    """Return noise (count, frame) within a frequency band, with a standard deviation of 1."""
    frequency = np.fft.rfftfreq(frames, 1 / rate_hz)
    inside = (frequency >= limits_hz[0]) & (frequency <= max(limits_hz[1], frequency[1]))
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal((count, frames))) * inside, frames)
    return noise / noise.std()


def _movie(
    random: np.random.Generator, traces: np.ndarray, atlas: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """Return a movie (row, column, frame, epoch), with camera noise, and NaN outside the mask."""
    pixels = 0.004 * random.standard_normal((*atlas.shape, traces.shape[1]), np.float32)
    for trace, region_id in zip(traces, PAPER_REGIONS_BY_ID, strict=True):
        pixels[atlas == region_id] += trace
    pixels[~mask] = np.nan
    return pixels.reshape(*atlas.shape, -1, PAPER_EPOCH_FRAMES).swapaxes(2, 3)
