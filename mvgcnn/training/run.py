"""Training and testing one model on one split."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from mvgcnn.data.cohort import Cohort
from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.data.quality import TrainingProfile
from mvgcnn.data.splits import Split, describe_split, missing_states
from mvgcnn.errors import InputError, listing
from mvgcnn.models.amplitude import Amplitude
from mvgcnn.models.bandpower import BandPowerNetwork
from mvgcnn.models.model import Model
from mvgcnn.models.network import Network
from mvgcnn.models.spec import Loss, ModelSpec
from mvgcnn.notices import log, notice, warn
from mvgcnn.sleep.agreement import calibration
from mvgcnn.sleep.bouts import follows_on
from mvgcnn.sleep.smoothing import Transitions, undo_focal_loss, with_fitted_weight
from mvgcnn.training import evaluation
from mvgcnn.training.fine_tuning import (
    compare_with_initial,
    compare_with_last_layer,
    results_before,
    start_from,
    warn_of_lost_states,
)
from mvgcnn.training.fitting import fit_network
from mvgcnn.training.history import LAST
from mvgcnn.training.holdout import write_holdout_report
from mvgcnn.training.last_layer import fit_baseline, fit_last_layer
from mvgcnn.training.processes import Processes
from mvgcnn.training.settings import Settings


def run_split(
    settings: Settings,
    data: EpochDataModule,
    split: Split,
    initial: Model | None,
    folder: Path,
    processes: Processes,
) -> dict[str, Any]:
    """Write the model and its predictions, and return the metrics.

    Weights, scale and transitions are fitted on train, and the pass, the temperature and
    the smoothing's strength on val.
    """
    cohort = data.cohort
    metrics: dict[str, Any] = {"split": describe_split(cohort.epochs, split, cohort.layout)}
    sizes = ", ".join(f"{count:,} {part}" for part, count in metrics["split"]["epochs"].items())
    log.info(f"Split by {split.method}: {sizes} epochs")
    train = cohort.epochs.iloc[split.rows("train")]
    data.use(split, balanced=settings.loss.balance == "sampling")
    counts = _state_counts(train, cohort)
    spec = untrained_spec(settings, data)

    torch.manual_seed(settings.seed)
    network = spec.build_network(settings.model.network_class())
    is_regression = initial and settings.freeze and network.ends_in_linear_layer()
    select = _selection_metric(cohort.epochs, split, LAST if is_regression else settings.select)
    if initial:
        warn_of_lost_states(initial, set(train.state), cohort.states)
    if initial and start_from(initial, network, spec, settings.freeze):
        metrics |= results_before(initial, network, data)
    metrics |= _fit(network, data, counts, settings, select, folder, processes)
    if not metrics.get("select"):  # a regression, without focal loss
        spec = replace(spec, loss=Loss(0.0, settings.loss.balance))
    if not processes.is_first:
        return {}

    logits = {
        part: evaluation.part_logits(network, data, part)
        for part in metrics["split"]["epochs"]
        if part != "train"
    }
    if settings.calibrate:
        labels = cohort.epochs.label.to_numpy()[split.rows("val")]
        spec = replace(spec, temperature=evaluation.fit_temperature(logits["val"], labels))
    for part in logits:
        metrics[part] = _evaluate(data, part, logits[part], spec.temperature, folder)
    if initial and "val_before_training" in metrics:
        compare_with_initial(metrics, initial.source, split.fold)
    val = evaluation.predictions(data, "val", logits["val"] / spec.temperature)
    assert spec.transitions is not None and spec.focal_gamma is not None
    probabilities = undo_focal_loss(val.probabilities, spec.focal_gamma)
    spec = replace(spec, transitions=with_fitted_weight(spec.transitions, val.table, probabilities))
    spec = replace(spec, validation_kappa=metrics["val"]["kappa"])
    model = Model(network, spec, cohort.runs[0].source.atlas)
    model.save(folder / "model.pt")
    if "holdout" in metrics:
        subjects = metrics["split"]["subjects"]["holdout"]
        write_holdout_report(model, data, subjects, folder / "holdout")
    return {"model": {key: spec.as_dict()[key] for key in _SPEC_FIELDS_IN_METRICS}} | metrics


_SPEC_FIELDS_IN_METRICS = (
    "network",
    "states",
    "regions",
    "rate_hz",
    "epoch_s",
    "step_s",
    "graph",
    "temperature",
)


def _fit(
    network: Network,
    data: EpochDataModule,
    counts: np.ndarray,
    settings: Settings,
    select: str,
    folder: Path,
    processes: Processes,
) -> dict[str, Any]:
    """Fit the weights, and return what metrics.json says of that. A regression selects no pass."""
    equal = np.ones(len(counts))
    balancing = counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))
    weights = equal if settings.loss.balance == "none" else balancing
    if isinstance(network, BandPowerNetwork):
        fit_baseline(network, data, weights)
        return {}
    alone = None
    if settings.init and network.ends_in_linear_layer():
        # Also before all layers are trained, which a last layer that does not fit would mislead.
        loss = fit_last_layer(network, data, weights)
        alone = {"pass": 1, "train_loss": loss} | evaluation.validation_record(network, data)
        if settings.freeze:
            return {"history": [alone], "best_pass": 1, "select": None}
    weights = equal if settings.loss.balance == "sampling" else weights
    history = fit_network(network, data, weights, settings, select, folder, processes)
    if not history:
        return {}
    if alone:
        compare_with_last_layer(alone, evaluation.validation_record(network, data))
    return {"history": history.passes, "best_pass": history.best_pass, "select": select}


def _selection_metric(epochs: pd.DataFrame, split: Split, asked: str) -> str:
    """The validation metric that picks the pass to keep. Warns of parts that lack a state."""
    remedy = "Add recordings that have it, or choose another split."
    # The folds of a cross-validation are judged together.
    if split.fold is None and (lacking := missing_states(epochs, split, "test")):
        warn(f"No test epoch is {listing(lacking)}, so the test says nothing about that. {remedy}")
    if asked != LAST and (lacking := missing_states(epochs, split, "val")):
        where = f" of fold {split.fold}" if split.fold else ""
        warn(
            f"No validation epoch{where} is {listing(lacking)}, so the model is selected by its "
            f"validation loss alone. {remedy}"
        )
        return "loss"
    return asked


def _state_counts(train: pd.DataFrame, cohort: Cohort) -> np.ndarray:
    states = cohort.states
    counts = np.bincount(train.label, minlength=len(states))
    if np.count_nonzero(counts) < 2:
        raise InputError(
            f"All training epochs are {train.state.iloc[0]}, so nothing can be learned. "
            "Add recordings, or choose another split."
        )
    if absent := [state for state, count in zip(states, counts, strict=True) if not count]:
        say = warn if cohort.epochs.state.isin(absent).any() else notice
        say(f"No training epoch is {listing(absent)}, so the model cannot learn that state.")
    return counts


def untrained_spec(settings: Settings, data: EpochDataModule) -> ModelSpec:
    """All that the settings and the training part say of the model."""
    cohort, layout = data.cohort, data.cohort.layout
    train = cohort.epochs.iloc[data.split.rows("train")]
    counts = np.bincount(train.label, minlength=len(cohort.states))
    priors = counts if settings.loss.balance == "none" else np.sign(counts)
    by_state = train.groupby(["run", "state"]).mean_step.mean()
    amplitude = Amplitude(data.unit, float(by_state.min()), float(by_state.max()))
    by_run = train.groupby("run").mean_step.mean()
    if settings.depends_on_units and by_run.max() > 200 * by_run.min():
        warn(
            f"The recordings' mean steps range from {by_run.min():.3g} to {by_run.max():.3g}. "
            "This model is sensitive to scale: check that all have the same units."
        )
    follows = follows_on(train, train.state.to_numpy())
    return ModelSpec(
        cohort.states,
        cohort.regions,
        cohort.network_input.source_regions,
        float(layout.rate_hz),
        float(layout.window_s),
        float(layout.step_s),
        settings.graph_settings(),
        settings.model.name,
        dict(settings.model.options),
        dict(settings.task.merge),
        amplitude if settings.depends_on_units else None,
        Transitions.learn(train.label.to_numpy(), follows, priors, float(layout.step_s)),
        simulated=cohort.simulated,
        loss=Loss(float(settings.loss.gamma), settings.loss.balance),
        class_name=settings.model._target_,
        profile=TrainingProfile.learn(train),
    )


def _evaluate(
    data: EpochDataModule, part: str, logits: np.ndarray, temperature: float, folder: Path
) -> dict[str, Any]:
    raw, calibrated = (evaluation.predictions(data, part, logits / t) for t in (1, temperature))
    if part != "val":
        calibrated.to_csv(
            folder / ("predictions.csv" if part == "test" else f"predictions_{part}.csv")
        )
    results = evaluation.results(calibrated.table, calibrated.states)
    before = calibration(raw.confidence, raw.labels == raw.table.manual.to_numpy())
    results["calibration"]["error_before"] = before["error"]
    return results
