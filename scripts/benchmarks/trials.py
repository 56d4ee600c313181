"""One trained model and its kappas. Each function is a job of the comparison in `models.py`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import cohen_kappa_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mvgcnn
from benchmarks import other_rigs
from benchmarks.inputs import TEST_DATA
from mvgcnn.data.cohorts.simulated import simulate_run
from mvgcnn.data.splits import make_splits
from mvgcnn.imaging.regions import PAPER_REGIONS
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.fine_tuning import fine_tuning_settings
from mvgcnn.training.loading import load_data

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
PUBLISHED = TEST_DATA / "data/mvg-cnn/ckpt_38"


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


def fine_tuned(folder: Path, initial: str, count: int, seed: int) -> Kappas:
    """From `count` labelled epochs, in stretches of five, of one recording of a noisy rig.

    The result is tested on another mouse of that rig.
    """
    random = np.random.default_rng([15, seed])
    (values, labels), (test, truth) = (_mouse_of_noisy_rig(random, n) for n in (600, 300))
    folder.mkdir(parents=True)
    pd.DataFrame(values.T, columns=PAPER_REGIONS).to_csv(folder / "night.csv", index=False)
    chosen = _stretches_of_each_state(labels, count, random)
    scoring = pd.DataFrame({"onset_s": 10 * chosen, "duration_s": 10, "state": labels[chosen]})
    scoring.to_csv(folder / "night_scoring.csv", index=False)
    (folder / "cohort.csv").write_text("recording,subject,rate_hz\nnight.csv,new,16.8\n")
    source = PUBLISHED
    if initial != "published":
        source = mvgcnn.train([f"model={initial}", f"seed={seed}"], folder / "initial").folder
    given = ["experiment=finetune", f"init={source}", f"seed={seed}"]
    given += ["data=manifest", f"data.path={folder / 'cohort.csv'}"]
    models = {"before": mvgcnn.load_model(source)}
    for name, freeze in (("frozen", "true"), ("all layers", "false")):
        models[name] = mvgcnn.train([*given, f"freeze={freeze}"], folder / name).model
    calls = {name: mvgcnn.score(test, one, rate_hz=16.8).labels for name, one in models.items()}
    calls |= _regressions(given, models["frozen"], values, test)
    is_state = truth != "artifact"
    return {name: cohen_kappa_score(truth[is_state], one[is_state]) for name, one in calls.items()}


def _regressions(
    given: list[str], model: mvgcnn.Model, values: np.ndarray, test: np.ndarray
) -> dict[str, np.ndarray]:
    """scikit-learn's, on the epochs that fine-tuning trains on, and on those it holds out too."""
    settings = fine_tuning_settings(model, settings_from(compose_config(given)))
    epochs = load_data(settings, model).cohort.epochs
    trained = epochs.iloc[make_splits(epochs, settings.split)[0].rows("train")]
    features, test_features = (_last_layers_inputs(model, one) for one in (values, test))
    regression = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    return {
        name: regression.fit(features[rows.epoch], rows.state).predict(test_features)
        for name, rows in (("regression", trained), ("regression on all labels", epochs))
    }


def _mouse_of_noisy_rig(random: np.random.Generator, epochs: int) -> tuple[np.ndarray, np.ndarray]:
    values, labels = simulate_run(random, "sleep", epochs, random.lognormal(0, 0.12, 5))
    return other_rigs.noisy(values, 16.8, 0.3)[0], np.array(labels)


def _stretches_of_each_state(
    labels: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Stretches that begin in wake, NREM and REM in turn, as long as there are any."""
    stretches = pd.DataFrame({"start": random.permutation(np.arange(0, len(labels), 5))})
    turn = stretches.groupby(labels[stretches.start]).cumcount()
    starts = stretches.start[turn.sort_values(kind="stable").index]
    epochs = (starts.to_numpy()[:, None] + np.arange(5)).ravel()
    return np.sort(epochs[labels[epochs] != "artifact"][:count])


def _last_layers_inputs(model: mvgcnn.Model, values: np.ndarray) -> np.ndarray:
    found, embed = [], model.network.embed

    def keep(*inputs: torch.Tensor) -> torch.Tensor:
        found.append(embed(*inputs))
        return found[-1]

    model.network.embed = keep
    model.predict_proba(values.reshape(len(values), -1, model.frames).swapaxes(0, 1))
    del model.network.embed
    return torch.cat(found).numpy()
