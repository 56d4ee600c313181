"""Fine-tuning the models of `trials.py`. Each public function is a job of `models.py`."""

import json
import shutil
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
from benchmarks.trials import Kappas, folder_of
from mvgcnn.data import simulate_run
from mvgcnn.imaging import PAPER_REGIONS

PUBLISHED = TEST_DATA / "data/mvg-cnn/ckpt_38"
# How a person chooses the epochs to label, and how many draws each run gets.
CHOICES = {"ten a state": 3, "30 blind": 2, "30 doubtful": 1, "30 errors": 1}
# The method was chosen on these runs of each mouse, so they are not tested on.
DESIGN_RUNS = ("02", "03", "06", "07", "10", "14", "15", "18")
_READING = {"rate_hz": 10, "variable": "dataArrayEnv", "axes": "tr"}


def few_labels(folder: Path, mouse: str, choice: str, seed: int) -> dict[str, list[float]]:
    """Tune on a few expert labels of one run that the model has not seen, for each such run.

    Gives each draw's kappa on that run's other epochs, before and after. `elsewhere` is the change
    on another run that was left out.
    """
    trained = folder_of(folder.parent, ("miniscope", "model=sequence", mouse, seed))
    random = np.random.default_rng([22, seed])
    found: dict[str, list[float]] = {"before": [], "after": [], "elsewhere": []}
    for fold in sorted(trained.glob("fold-*")):
        subjects = json.loads((fold / "metrics.json").read_text())["split"]["subjects"]["test"]
        runs = [TEST_DATA / f"data/miniscope-sleep/{mouse}/run_{name[-2:]}" for name in subjects]
        for run, other in zip(runs, [*runs[1:], runs[0]], strict=True):
            if run.name[-2:] in DESIGN_RUNS:
                continue
            before, other_before = _scored(run, fold), _kappa(_scored(other, fold))
            for _ in range(CHOICES[choice]):
                rows = _chosen(before, choice, random)
                model = _tuned(folder, fold, run, before.loc[rows], is_blind="blind" in choice)
                found["before"].append(_kappa(before.drop(rows)))
                found["after"].append(_kappa(_scored(run, model).drop(rows)))
                found["elsewhere"].append(_kappa(_scored(other, model)) - other_before)
    return found


def _scored(run: Path, model: Path) -> pd.DataFrame:
    scoring = run / "scoring.csv"
    return mvgcnn.score(run / "dFFnormalized.mat", model, scoring=scoring, **_READING).table


def _kappa(table: pd.DataFrame) -> float:
    return float(cohen_kappa_score(table.manual, table.state))


def _chosen(table: pd.DataFrame, choice: str, random: np.random.Generator) -> pd.Index:
    shuffled = table.sample(frac=1, random_state=random)
    choices = {
        "ten a state": shuffled.groupby("manual").head(10),
        "30 blind": shuffled.head(30),
        "30 doubtful": table.nsmallest(30, "confidence"),
        "30 errors": shuffled[shuffled.manual != shuffled.state].head(30),
    }
    return choices[choice].index.sort_values()


def _tuned(folder: Path, initial: Path, run: Path, epochs: pd.DataFrame, is_blind: bool) -> Path:
    """By the command that the review page offers."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    labels = epochs[["recording", "onset_s", "duration_s"]].assign(
        state=epochs.manual, source="person", blind_state=epochs.manual if is_blind else ""
    )
    labels.to_csv(folder / "corrected.csv", index=False)
    row = {"recording": run / "dFFnormalized.mat", "subject": "new", "scoring": "corrected.csv"}
    pd.DataFrame([row | _READING]).to_csv(folder / "finetune.csv", index=False)
    settings = ["experiment=finetune", f"init={initial}", "freeze=true", "split=epoch"]
    settings += ["data=manifest", f"data.path={folder / 'finetune.csv'}"]
    return mvgcnn.train(settings, folder / "tuned").folder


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
        source = folder_of(folder.parent, ("simulated", f"model={initial}", seed))
    given = ["experiment=finetune", f"init={source}", f"seed={seed}"]
    given += ["data=manifest", f"data.path={folder / 'cohort.csv'}"]
    models = {"before": mvgcnn.load_model(source)}
    for name, freeze in (("frozen", "true"), ("all layers", "false")):
        models[name] = mvgcnn.train([*given, f"freeze={freeze}"], folder / name).model
    calls = {name: mvgcnn.score(test, one, rate_hz=16.8).labels for name, one in models.items()}
    features, test_features = (_last_layers_inputs(models["frozen"], one) for one in (values, test))
    regression = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    calls["regression"] = regression.fit(features[chosen], labels[chosen]).predict(test_features)
    is_state = truth != "artifact"
    return {name: cohen_kappa_score(truth[is_state], one[is_state]) for name, one in calls.items()}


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
