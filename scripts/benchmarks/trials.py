"""One trained model and its kappas. Each function is a job of the comparison in `models.py`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score

import mvgcnn
from benchmarks import other_rigs
from benchmarks.inputs import TEST_DATA
from mvgcnn.imaging import PAPER_REGIONS
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.loading import load_data

Job = tuple[str | int, ...]  # the name of a function, and its arguments
Kappas = dict[str, float]

RIGS = {
    "unchanged": other_rigs.unchanged,
    "noise": other_rigs.noisy,
    "noise by epoch": other_rigs.noisy_by_epoch,
    "10 Hz": other_rigs.at_10_hz,
    "slower": other_rigs.slower_indicator,
    "far slower": other_rigs.far_slower_indicator,
    "breathing": other_rigs.with_breathing,
}
_OUTER_AREAS = ("Cingulate", "Auditory", "V2Lateral")
MISSING = {
    "0": [],
    "2": ["L-Cingulate", "R-Cingulate"],
    "6": [f"{side}-{area}" for side in "LR" for area in _OUTER_AREAS],
    "18": [name for name in PAPER_REGIONS if name.startswith("L-")],
}


def folder_of(parent: Path, job: Job) -> Path:
    return parent / re.sub(r"\W", "-", "_".join(map(str, job)))


def _recordings(settings: list[str]) -> dict[str, mvgcnn.Traces]:
    cohort = load_data(settings_from(compose_config([*settings, "model=bandpower"])), None).cohort
    return {run.source.name: run.source.read_traces() for run in cohort.runs}


def _scored_again(
    run: mvgcnn.Run, recordings: dict[str, mvgcnn.Traces], rig: other_rigs.Rig, **options: object
) -> Iterator[pd.DataFrame]:
    """The run's test epochs as `score` calls them. One that it leaves unscored counts as wrong."""
    for name, tested in pd.read_csv(run.folder / "predictions.csv").groupby("recording"):
        values, rate_hz = rig(recordings[name].values, recordings[name].rate_hz)
        table = mvgcnn.score(values, run.model, rate_hz=rate_hz, **options).table
        yield tested[["epoch", "manual"]].merge(table[["epoch", "state"]])


def _kappa(tables: Iterator[pd.DataFrame]) -> float:
    table = pd.concat(tables)
    return float(cohen_kappa_score(table.manual, table.state))


def simulated(folder: Path, settings: str, seed: int) -> Kappas:
    run, recordings = mvgcnn.train([*settings.split(), f"seed={seed}"], folder), _recordings([])
    return {name: _kappa(_scored_again(run, recordings, rig)) for name, rig in RIGS.items()}


def bonn(folder: Path, settings: str, seed: int) -> Kappas:
    data = [
        "data=manifest",
        f"data.path={TEST_DATA}/data/bonn-eeg/cohort.csv",
        "epoch.seconds=0.97",
    ]
    run = mvgcnn.train([*data, *settings.split(), f"seed={seed}"], folder)
    recordings = _recordings(data)
    return {n: _kappa(_scored_again(run, recordings, RIGS[n])) for n in ("unchanged", "noise")}


def miniscope(folder: Path, settings: str, mouse: str, seed: int) -> Kappas:
    data = ["data=manifest", f"data.path={TEST_DATA}/data/miniscope-sleep/cohort_{mouse}.csv"]
    folds = ["split=kfold", "split.folds=4", f"seed={seed}"]
    run, recordings = mvgcnn.train([*data, *folds, *settings.split()], folder), _recordings(data)
    smoothed = (
        table
        for fold in run.folds
        for table in _scored_again(fold, recordings, other_rigs.unchanged, smooth="hmm")
    )
    return {"pooled": run.metrics["test"]["kappa"], "hmm": _kappa(smoothed)}


def filled(folder: Path, settings: str, seed: int) -> Kappas:
    """The model of the job `simulated`, with `fill_missing` for regions that are taken away."""
    trained = folder_of(folder.parent, ("simulated", settings, seed))
    run, recordings = mvgcnn.Run(trained, {}), _recordings([])

    def without(missing: list[str]) -> other_rigs.Rig:
        is_missing = np.isin(PAPER_REGIONS, missing)[:, None]
        return lambda values, rate_hz: (np.where(is_missing, np.nan, values), rate_hz)

    return {
        name: _kappa(_scored_again(run, recordings, without(missing), fill_missing=True))
        for name, missing in MISSING.items()
    }
