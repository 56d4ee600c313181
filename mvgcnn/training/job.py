"""One job: a single run or a cross-validation, from settings to report."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn import __version__
from mvgcnn.data.cohort import Request
from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.data.splits import Split, make_splits
from mvgcnn.errors import InputError, listing
from mvgcnn.imaging.regions import select_regions
from mvgcnn.io.tables.table import read_csv
from mvgcnn.models.loading import load_model
from mvgcnn.models.model import Model
from mvgcnn.models.spec import NETWORKS
from mvgcnn.notices import collect_notices, collect_warnings, log, notice, warn
from mvgcnn.sleep.agreement import bootstrap_over_subjects
from mvgcnn.storage.atomic import write_json
from mvgcnn.storage.results import write_csv
from mvgcnn.training import evaluation, run_folder
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.paper_results import paper_results
from mvgcnn.training.processes import Processes
from mvgcnn.training.report import write_training_report
from mvgcnn.training.run import needs_traces, run_split
from mvgcnn.training.settings import Settings

# In this order, which the unfinished runs of earlier versions were marked with.
_DIGESTED = ["subject", "recording", "epoch", "onset_s", "state", "mean_step", "given_split"]
_DIGESTED += ["run", "label"]


def train(settings: Settings, folder: Path) -> dict[str, Any]:
    """Returns what it writes to metrics.json."""
    settings.check()
    processes = Processes()
    processes.connect(make_trainer(settings, folder))
    processes.first_does(lambda: run_folder.check_free(folder, settings))
    as_given = settings
    with collect_notices() as notices, collect_warnings() as warnings:
        initial = load_model(settings.init, "cpu") if settings.init else None
        settings = _like(initial, settings) if initial else settings
        data = _data_module(settings, initial)
        data.prepare_data()
        cohort = data.cohort
        log.info(
            f"{'Simulated data' if cohort.simulated else 'Data'}: {len(cohort.epochs):,} epochs of "
            f"{cohort.epochs.subject.nunique()} subject(s), {len(cohort.regions)} region(s) x "
            f"{cohort.layout.frames} frames; states {listing(cohort.states)}"
        )
        splits = processes.first_does(lambda: _claim_for_splits(cohort.epochs, as_given, folder))

        def finish(own_folder: Path, results: dict[str, Any]) -> dict[str, Any]:
            if not processes.is_first:
                return {}
            metrics = {"mvgcnn": __version__, "data": _describe_data(data), "seed": settings.seed}
            metrics |= {"simulated": cohort.simulated} | results
            metrics |= {"paper": paper_results(metrics), "notices": notices, "warnings": warnings}
            write_training_report(own_folder, metrics)
            write_json(own_folder / run_folder.METRICS, metrics)
            return metrics

        if len(splits) == 1:
            return finish(folder, run_split(settings, data, splits[0], initial, folder, processes))
        folders = [folder / f"fold-{split.fold:02d}" for split in splits]
        for split, own in zip(splits, folders, strict=True):
            log.info(f"Fold {split.fold} of {len(splits)}")
            if not (own / run_folder.METRICS).exists():
                finish(own, run_split(settings, data, split, initial, own, processes))
        return finish(folder, _pooled(folders, folder, settings.seed)) if processes.is_first else {}


def _claim_for_splits(epochs: pd.DataFrame, settings: Settings, folder: Path) -> list[Split]:
    splits = make_splits(epochs, settings.split)
    # A run that version 0.1.0 began goes on with its own split, which may lack a state.
    if not settings.overwrite and (begun_with := run_folder.digest_of_begun_run(folder)):
        unmended = make_splits(epochs, settings.split, mend=False)
        splits = unmended if _digest(epochs, unmended) == begun_with else splits
    run_folder.claim(folder, settings, _digest(epochs, splits))
    return splits


def _digest(epochs: pd.DataFrame, splits: list[Split]) -> str:
    """Changes with the signals, their labels or their parts."""
    described = epochs[_DIGESTED].to_csv(float_format="%.6g") + "".join(
        "".join(own.parts) for own in splits
    )
    return hashlib.sha256(described.encode(errors="replace")).hexdigest()


def _like(initial: Model, settings: Settings) -> Settings:
    """Fine-tuning keeps the initial model's network, graph and regions."""
    spec = initial.spec
    if spec.network == "bandpower":
        notice("The band-power baseline has nothing to carry over, so it is fitted afresh.")
    if (
        settings.regions != "all"
        and select_regions(settings.regions, spec.source_regions) != spec.regions
    ):
        raise InputError(f"{settings.init}: takes {listing(spec.regions, 4)}. Leave `regions` out.")
    if (settings.model.name, settings.graph_settings()) != (spec.network, spec.graph):
        notice(
            f"Fine-tuning keeps the initial {spec.network} network and its {spec.graph.kind} graph."
        )
    task = settings.task
    if not task.states and spec.merged_states:
        task = replace(task, states=list(spec.states), merge=dict(spec.merged_states))
    return replace(
        settings,
        model=replace(settings.model, name=spec.network, options=spec.network_options),
        graph=asdict(spec.graph),
        regions=list(spec.regions),
        epoch=replace(settings.epoch, seconds=settings.epoch.seconds or spec.epoch_s),
        task=task,
    )


def _data_module(settings: Settings, initial: Model | None) -> EpochDataModule:
    request = Request(
        settings.task,
        settings.regions,
        settings.epoch.seconds,
        settings.graph_settings() if NETWORKS[settings.model.name].needs_graphs else None,
        needs_traces(settings),
    )
    if initial:
        spec = initial.spec
        request = replace(request, rate_hz=spec.rate_hz, source_regions=spec.source_regions)
    cohorts = [settings.data, *([settings.pool] if settings.pool else [])]
    loader = settings.loader
    return EpochDataModule(
        cohorts,
        request,
        settings.model.batch_size,
        loader.workers,
        loader.start_method,
        settings.seed,
        initial.atlas if initial else None,
    )


def _describe_data(data: EpochDataModule) -> dict[str, Any]:
    return {
        "source": "+".join(own.kind for own in data.listings),
        "path": ", ".join(str(own.path) for own in data.listings),
        "simulated": data.cohort.simulated,
        "epochs": data.cohort.epochs.state.value_counts().to_dict(),
    }


def _pooled(folds: list[Path], folder: Path, seed: int) -> dict[str, Any]:
    """Every subject was tested once, so the folds' predictions make one test set."""
    each = [run_folder.read_metrics(fold) for fold in folds]
    table = pd.concat([read_csv(fold / "predictions.csv") for fold in folds], ignore_index=True)
    write_csv(folder / "predictions.csv", table)
    for message in (text for metrics in each for text in metrics.get("warnings", ())):
        warn(message)  # also those of folds that were finished before a break
    states = tuple(each[0]["model"]["states"])
    test = evaluation.results(table.astype({"confidence": float}), states)
    return {
        "model": {key: value for key, value in each[0]["model"].items() if key != "temperature"},
        "split": {"method": each[0]["split"]["method"], "epochs": {"test": len(table)}},
        "test": test | {"interval_95": bootstrap_over_subjects(table, states, seed)},
        "folds": [
            {"fold": number, "subjects": own["split"]["subjects"]["test"]}
            | {key: own["test"][key] for key in ("epochs", "accuracy", "kappa")}
            for number, own in enumerate(each, 1)
        ],
    }
