"""One job: a single run or a cross-validation, from settings to report."""

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from mvgcnn import __version__
from mvgcnn.core import Messages, collect_messages, log, tell
from mvgcnn.data import EpochDataModule, Split, make_splits, split_for_few_labels
from mvgcnn.io import read_csv
from mvgcnn.models import load_model
from mvgcnn.sleep import bootstrap_over_subjects, describe_verdict
from mvgcnn.storage import write_csv, write_json
from mvgcnn.training import evaluation, run_folder
from mvgcnn.training.fine_tuning import fine_tuning_settings, is_regression
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.loading import load_data
from mvgcnn.training.module import make_optimizer
from mvgcnn.training.processes import Processes, own_device
from mvgcnn.training.report import paper_results, write_training_report
from mvgcnn.training.run import run_split
from mvgcnn.training.settings import Settings

# Keep this order: the digests in the unfinished runs of earlier versions depend on it.
_DIGESTED = ["subject", "recording", "epoch", "onset_s", "state", "mean_step", "given_split"]
_DIGESTED += ["run", "label"]


def run_job(settings: Settings, folder: Path) -> bool:
    """Train and test, and return whether this process is the one that wrote the results."""
    settings.check()
    make_optimizer([torch.zeros(2, 2)], settings)  # refuses a bad one before the data are read
    processes = Processes()
    trainer = make_trainer(settings, folder)
    processes.connect(trainer)
    settings = processes.first_does(lambda: run_folder.as_begun(folder, settings))
    processes.first_does(lambda: run_folder.check_free(folder, settings))
    as_given = settings
    with collect_messages() as messages:
        network_class, source = settings.model.network_class(), settings.init
        initial = load_model(source, "cpu", network=network_class) if source else None
        settings = fine_tuning_settings(initial, settings) if initial else settings
        data = load_data(settings, initial, own_device(trainer))
        cohort = data.cohort
        corrects = bool(initial) and is_regression(settings, initial)
        splits = processes.first_does(lambda: _claim_for_splits(data, as_given, folder, corrects))

        def finish(where: Path, results: dict[str, Any]) -> None:
            metrics = {"mvgcnn": __version__, "data": _describe_data(data), "seed": settings.seed}
            metrics |= {
                "simulated": cohort.simulated,
                "method": _describe_method(settings),
            } | results
            metrics |= {"paper": paper_results(metrics)} | messages.to_json()
            write_training_report(where, metrics)
            write_json(where / run_folder.METRICS, metrics)

        folders = [run_folder.fold_folder(folder, split.fold) for split in splits]
        for split, where in zip(splits, folders, strict=True):
            if split.fold:
                log.info(f"Fold {split.fold} of {len(splits)}")
            if not (where / run_folder.METRICS).exists():
                results = run_split(settings, data, split, initial, where, processes)
                if processes.is_first:
                    finish(where, results)
        if len(splits) > 1 and processes.is_first:
            finish(folder, _pool_folds(folders, folder, settings.seed))
    return processes.is_first


def _claim_for_splits(
    data: EpochDataModule, settings: Settings, folder: Path, corrects: bool
) -> list[Split]:
    splits, digest = splits_in(folder, data, settings, corrects)
    run_folder.claim(folder, settings, digest)
    return splits


def splits_in(
    folder: Path, data: EpochDataModule, settings: Settings, corrects: bool
) -> tuple[list[Split], str]:
    """The splits of a run in this folder, and their digest. Refuses to go on with other data.

    `corrects` says that the run only corrects a last layer, which can be cross-validated.
    """
    epochs = data.cohort.epochs
    on_all = split_for_few_labels(epochs, settings.split) if corrects else None
    splits = [on_all] if on_all else make_splits(epochs, settings.split, reach=data.reach)
    begun_with = None if settings.overwrite else run_folder.digest_of_begun_run(folder)
    # A run that an earlier version began goes on with its own split.
    for cover_states in (True, False):
        if begun_with and _digest(epochs, splits) != begun_with:
            splits = make_splits(epochs, settings.split, cover_states, data.reach)
    digest = _digest(epochs, splits)
    if begun_with:
        run_folder.check_same_data(folder, digest)
    return splits, digest


def _digest(epochs: pd.DataFrame, splits: list[Split]) -> str:
    """Return a hash that changes with the signals, their labels or the split."""
    described = epochs[_DIGESTED].to_csv(float_format="%.6g")
    described += "".join("".join(split.parts) for split in splits)
    return hashlib.sha256(described.encode(errors="replace")).hexdigest()


def _describe_data(data: EpochDataModule) -> dict[str, Any]:
    return {
        "source": "+".join(cohort.kind for cohort in data.listings),
        "path": ", ".join(str(cohort.path) for cohort in data.listings),
        "simulated": data.cohort.simulated,
        "epochs": data.cohort.epochs.state.value_counts().to_dict(),
    }


def _describe_method(settings: Settings) -> dict[str, Any]:
    frozen = bool(settings.init and settings.freeze)
    return {"augment": settings.augment.name, "init": settings.init, "freeze": frozen}


def _pool_folds(folds: list[Path], folder: Path, seed: int) -> dict[str, Any]:
    """Every subject was tested once, so the folds' predictions make one test set."""
    runs = [run_folder.read_metrics(fold) for fold in folds]
    table = pd.concat([read_csv(fold / "predictions.csv") for fold in folds], ignore_index=True)
    write_csv(folder / "predictions.csv", table)
    for run in runs:
        tell(
            *Messages.from_json(run).only_warnings()
        )  # also those of folds that were finished before a break
    states = tuple(runs[0]["model"]["states"])
    numbers = dict.fromkeys(("onset_s", "duration_s", "confidence"), float)
    test = evaluation.results(table.astype(numbers), states)
    test["interval_95"] = bootstrap_over_subjects(table, states, seed)
    return {
        "model": {key: value for key, value in runs[0]["model"].items() if key != "temperature"},
        "split": {"method": runs[0]["split"]["method"], "epochs": {"test": len(table)}},
        "test": test,
        "verdict": [describe_verdict(test, "test epochs of all folds")],
        "folds": [
            {
                "fold": number,
                "subjects": run["split"]["subjects"]["test"],
                "epochs": run["test"]["epochs"],
                "accuracy": run["test"]["accuracy"],
                "kappa": run["test"]["kappa"],
            }
            for number, run in enumerate(runs, 1)
        ],
    }
