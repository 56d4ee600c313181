"""From what a user names to epochs that a model can take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.data.cache import load_traces
from mvgcnn.data.epochs import Epochs, cut_epochs
from mvgcnn.data.matching import region_rows
from mvgcnn.data.quality import measure_epochs
from mvgcnn.errors import InputError
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.inference.screening import screen_epochs, screen_recording
from mvgcnn.io.folders import recordings_in, short_names, subject_folders
from mvgcnn.io.recording import ReadOptions, Traces, frames_in
from mvgcnn.models.model import Model
from mvgcnn.notices import notice


@dataclass(frozen=True)
class Input:
    path: Path
    name: str
    subject: str


@dataclass(frozen=True)
class Reading:
    """How to read every input of a batch."""

    options: ReadOptions
    atlas: AnyAtlas | None = None
    by_position: bool = False
    gain: float | None = None


@dataclass(frozen=True)
class Prepared:
    """`rows` are the model's regions in `epochs`, and `faults` say why an epoch is unscored."""

    epochs: Epochs
    rows: np.ndarray
    faults: np.ndarray
    doubts: np.ndarray
    gain: float

    @property
    def sound(self) -> np.ndarray:
        return np.flatnonzero(self.faults == "")

    def windows(self, chosen: np.ndarray) -> np.ndarray:
        return self.epochs.windows(chosen, self.rows)


def list_inputs(paths: Sequence[Path]) -> list[Input]:
    """A folder of runs is one subject, and a folder of such folders is several."""
    found: dict[Path, tuple[Path, Path]] = {}  # each run, and the path that names its subject
    for path in paths:
        try:
            runs = recordings_in(path) if path.is_dir() else [path]
            inner = subject_folders(path) if runs != [path] else {}
            # A subfolder of frames is one of the runs, not a subject.
            groups = {path: runs} if runs else {}
            groups |= {path / name: own for name, own in inner.items() if path / name not in runs}
        except (InputError, OSError):
            groups = {}
        # What cannot be listed fails later, as one input among the others.
        for subject, runs in (groups or {path: [path]}).items():
            for run in runs:
                found.setdefault(run.resolve(), (run, subject))
    names = short_names([run for run, _ in found.values()], keep_suffix=True)
    subjects = short_names([subject for _, subject in found.values()], keep_suffix=False)
    return [Input(run, names[run], subjects[subject]) for run, subject in found.values()]


def prepare(path: Path, model: Model, reading: Reading) -> Prepared:
    spec = model.spec
    traces = load_traces(
        path, reading.options, reading.atlas or model.atlas, len(spec.source_regions)
    )
    rows = region_rows(traces, spec.regions, spec.source_regions, reading.by_position)
    if traces.rate_hz is None:
        notice(
            f"{path}: states no rate; taking the model's {spec.rate_hz:g} Hz. --rate sets another."
        )
        traces = replace(traces, rate_hz=spec.rate_hz)
    epochs = cut_epochs(traces, replace(spec.layout, step_s=_step_s(traces, model)))
    left_s = epochs.length_s - epochs.onset_s[-1] - epochs.layout.step_s
    if left_s * epochs.rate_hz >= 1:
        notice(f"{path}: the last {left_s:.3g} s are a partial epoch, and are not scored.")
    screen_recording(epochs, spec)
    faults, doubts = np.array(epochs.faults(rows), object), np.full(len(epochs), "", object)
    measures = measure_epochs(epochs, rows, np.flatnonzero(faults == ""))
    faults[measures.index], doubts[measures.index] = screen_epochs(epochs, measures, spec)
    if found := faults[faults != ""].tolist():
        notice(
            f"{path}: {len(found)} of {len(faults)} epochs are unscored, the first as {found[0]}."
        )
    step = float(measures.mean_step[faults[measures.index] == ""].mean())
    return Prepared(epochs, rows, faults, doubts, spec.gain_for(step, reading.gain, path))


def _step_s(traces: Traces, model: Model) -> float:
    """A file's own epochs if they are like those of training; else leave no signal unseen."""
    spec, stored_s = model.spec, traces.stored_epoch_s
    if stored_s and abs(frames_in(stored_s, spec.rate_hz) - spec.layout.step_frames) <= 1:
        return stored_s
    return min(spec.step_s, spec.epoch_s)
