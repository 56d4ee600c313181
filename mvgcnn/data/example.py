"""The tutorial's study: a simulated cohort, a mouse with a raw movie and EEG, and two groups."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy import ndimage

from mvgcnn.core import InputError, track
from mvgcnn.data.simulated import band_noise, schematic_atlas, simulate_run
from mvgcnn.imaging import (
    ATLAS_LANDMARKS,
    ATLAS_SHAPE,
    PAPER_REGIONS,
    PAPER_REGIONS_BY_ID,
    Registration,
)
from mvgcnn.io import (
    PAPER_EPOCH_FRAMES,
    PAPER_RATE_HZ,
    SIMULATOR_SOFTWARE,
    Traces,
    write_traces_file,
)
from mvgcnn.storage import (
    atomic_path,
    check_writable,
    refuse_existing,
    write_csv,
    write_new_mat,
    write_text,
)

EXAMPLE_CONTENTS = {
    "raw.tif": "15 minutes of one mouse: calcium and a green reflectance, interleaved",
    "raw_scoring.csv": "its true states, in place of a manual scoring",
    "eeg.csv": "its EEG and EMG",
    "rig.yaml": "a finished rig file for that movie",
    "atlas.mat": "a schematic atlas of 36 regions",
    "cohort.csv": "a manifest of six other mice, to train on",
    "cohort": "their region traces and states",
    "study.csv": "a table of eight mice in two groups, of which KO stays awake longer",
    "mice": "their region traces, 30 minutes each",
}

_COHORT_SEED = 0
_MOUSE_SEED = 9  # one that gives every state, and no artifact
_STUDY_SEED = 1
_EPOCHS = 90
_WAKE_FACTORS = {"WT": 1, "KO": 4}
_EPOCH_S = PAPER_EPOCH_FRAMES / PAPER_RATE_HZ
_SPLITS = ("train", "train", "train", "train", "val", "test")
_FRAME_SHAPE = (48, 48)
_SUTURE = (23.0, 8.0)
_LAMBDA = (26.0, 41.0)
_DARK = 10
_CAMERA_NOISE = 3.5  # in counts; enough for a model of the cohort to fail, and to warn of it
_EEG_RATE_HZ = 100
_EEG_BANDS_HZ = ((0.5, 4), (6, 9), (0.5, 40))
# The SDs in µV of the EEG in each of those bands, and then of the EMG.
_EEG_SIZES_UV = {
    "wake": (15, 15, 25, 40),
    "nrem": (110, 20, 25, 8),
    "rem": (10, 55, 15, 3),
}
_RIG = f"""\
# The rig of the simulated movie raw.tif.
channels: 2
fluorescence: 0
reference: 1
dark: {_DARK}
rate_hz: {PAPER_RATE_HZ}
mask: auto
suture: {_SUTURE[0]:g},{_SUTURE[1]:g}
lambda: {_LAMBDA[0]:g},{_LAMBDA[1]:g}
atlas: atlas.mat
"""


def write_example(folder: Path, overwrite: bool = False) -> None:
    """Write the files in `EXAMPLE_CONTENTS`. They are the same every time."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Name a folder for the example.")
    refuse_existing([folder / name for name in EXAMPLE_CONTENTS], overwrite, "Name another folder")
    check_writable(folder)
    random = np.random.default_rng(_MOUSE_SEED)
    traces, states = simulate_run(random, "sleep", _EPOCHS)
    atlas = _cortex_atlas()
    write_new_mat(
        folder / "atlas.mat", {"AtlasSeeds": atlas.astype(float), "simulated": np.ones(1)}
    )
    _write_movie(folder / "raw.tif", random, traces, atlas)
    _write_scoring(folder / "raw_scoring.csv", states)
    _write_signals(folder / "eeg.csv", _eeg(random, states), _EEG_RATE_HZ)
    write_text(folder / "rig.yaml", _RIG)
    _write_cohort(folder)
    _write_study(folder)


def _write_cohort(folder: Path) -> None:
    random = np.random.default_rng(_COHORT_SEED)
    rows = []
    for number, split in enumerate(track(_SPLITS, "Simulating mice"), 1):
        subject = f"sim{number}"
        recording = f"cohort/{subject}.csv"
        scoring = f"cohort/{subject}_scoring.csv"
        traces, states = simulate_run(random, "sleep", _EPOCHS)
        table = pd.DataFrame(_without_global_signal(traces).T, columns=PAPER_REGIONS).round(5)
        _write_signals(folder / recording, table, PAPER_RATE_HZ)
        _write_scoring(folder / scoring, states)
        rows.append((recording, subject, scoring, split))
    columns = ["recording", "subject", "scoring", "split"]
    write_csv(folder / "cohort.csv", pd.DataFrame(rows, columns=columns))


def _write_study(folder: Path) -> None:
    random = np.random.default_rng(_STUDY_SEED)
    rows = []
    for group, number in track(product(_WAKE_FACTORS, (1, 2, 3, 4)), "Simulating groups"):
        subject = f"{group.lower()}{number}"
        recording = Path("mice", f"{subject}.h5")
        values, _ = simulate_run(random, "sleep", 2 * _EPOCHS, wake_factor=_WAKE_FACTORS[group])
        values = _without_global_signal(values)
        traces = Traces(recording, values, PAPER_REGIONS, PAPER_RATE_HZ, simulated=True)
        write_traces_file(folder / recording, traces)
        rows.append((recording.as_posix(), subject, group, "18:45"))
    columns = ["recording", "subject", "group", "start"]
    write_csv(folder / "study.csv", pd.DataFrame(rows, columns=columns))


def _without_global_signal(traces: np.ndarray) -> np.ndarray:
    """Regress it out of traces (region, frame), as a rig does from a movie."""
    mean = traces.mean(axis=0)
    return traces - np.outer(traces @ mean / (mean @ mean), mean)


def _write_signals(path: Path, signals: pd.DataFrame, rate_hz: float) -> None:
    times = pd.DataFrame({"time_s": np.arange(len(signals)) / rate_hz})
    write_csv(path, times.join(signals), simulated=True)


def _write_scoring(path: Path, states: list[str]) -> None:
    onsets_s = _EPOCH_S * np.arange(len(states))
    columns = {"onset_s": onsets_s, "duration_s": _EPOCH_S, "state": states}
    write_csv(path, pd.DataFrame(columns), simulated=True)


def _eeg(random: np.random.Generator, states: list[str]) -> pd.DataFrame:
    """Return an EEG and an EMG from which a beginner can tell each epoch's state."""
    sizes = np.repeat([_EEG_SIZES_UV[state] for state in states], round(_EPOCH_S * _EEG_RATE_HZ), 0)
    bands = [band_noise(random, 1, len(sizes), band, _EEG_RATE_HZ)[0] for band in _EEG_BANDS_HZ]
    eeg = (sizes[:, :-1] * np.transpose(bands)).sum(axis=1)
    emg = sizes[:, -1] * random.standard_normal(len(sizes))
    return pd.DataFrame({"EEG (uV)": eeg, "EMG (uV)": emg}).round(1)


def _cortex_atlas() -> np.ndarray:
    """Stretch the schematic atlas over two oval hemispheres, between the atlas's landmarks."""
    blocks = schematic_atlas()[1:-1, 1:-1]
    (middle, front), (_, back) = ATLAS_LANDMARKS.values()
    y, x = np.indices(ATLAS_SHAPE) + 1
    along = (y - front) / (back - front)  # from 0 at the suture to 1 at lambda
    sideways = np.abs(x - middle) / (30 + 28 * along.clip(0, 1))  # the brain widens to the back
    is_brain = np.abs(sideways) ** 2.5 + np.abs(2 * along - 1) ** 4 < 1.15
    across = (1 + np.sign(x - middle + 0.5) * sideways) / 2  # from 0 at the left to 1 at the right
    ids = np.array(list(PAPER_REGIONS_BY_ID))
    centres = (np.array(ndimage.center_of_mass(blocks > 0, blocks, ids)) + 0.5) / blocks.shape
    centres[:, 1] = 0.5 + 0.85 * (centres[:, 1] - 0.5)
    distances = np.hypot(along[..., None] - centres[:, 0], across[..., None] - centres[:, 1])
    return np.where(is_brain, ids[distances.argmin(axis=2)], 0)


def _write_movie(
    path: Path, random: np.random.Generator, traces: np.ndarray, atlas: np.ndarray
) -> None:
    """Film traces (region, frame) through a slightly turned camera, with blood and bleaching."""
    registration = Registration(_SUTURE, _LAMBDA, np.ones(_FRAME_SHAPE, bool))
    ids = registration.labels_in_frame(atlas, _FRAME_SHAPE)
    regions = np.searchsorted(list(PAPER_REGIONS_BY_ID), ids)
    picture = _resting_picture(random, ids > 0)
    frames = traces.shape[1]
    blood = 0.01 * band_noise(random, len(traces), frames, (0.02, 0.3))
    bleaching = np.linspace(1, 0.9, frames)
    green = 1 + blood
    channels = np.stack([150 * green * (1 + traces) * bleaching, 190 * green])
    light = channels.transpose(2, 0, 1).astype(np.float32)  # (frame, channel, region)
    with atomic_path(path) as temporary, tifffile.TiffWriter(temporary) as tiff:
        for epoch in track(np.split(light, _EPOCHS), "Simulating the movie"):
            counts = _DARK + picture * epoch[..., regions].reshape(-1, *_FRAME_SHAPE)
            counts += _CAMERA_NOISE * random.standard_normal(counts.shape, np.float32)
            pages = counts.round().clip(0, 255).astype(np.uint8)
            tiff.write(pages, contiguous=True, metadata=None, software=SIMULATOR_SOFTWARE)


def _resting_picture(random: np.random.Generator, is_brain: np.ndarray) -> np.ndarray:
    """Return the relative brightness (row, column): an uneven brain, with dark sutures."""
    texture = ndimage.gaussian_filter(random.standard_normal(_FRAME_SHAPE), 1)
    y, x = np.indices(_FRAME_SHAPE) + 1
    suture = complex(*_SUTURE)
    midline = complex(*_LAMBDA) - suture
    points = (x + 1j * y - suture) / midline  # 0 at the suture, and 1 at lambda
    to_suture = np.abs([points.imag, points.real, points.real - 1]).min(axis=0) * abs(midline)
    brightness = (1 + 0.06 * texture / texture.std()) * (1 - 0.4 * np.exp(-(to_suture**2)))
    is_lit = ndimage.binary_dilation(is_brain, iterations=2)
    return np.where(is_lit, brightness, 0.03).astype(np.float32)
