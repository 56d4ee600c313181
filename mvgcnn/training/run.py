"""Training and testing one model on one split."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from mvgcnn.core import InputError, listing, log, notice, warn
from mvgcnn.data import (
    Cohort,
    EpochDataModule,
    Split,
    TrainingProfile,
    describe_split,
    has_few_labels,
    missing_states,
    with_epochs,
)
from mvgcnn.imaging import SIGNAL_STEPS
from mvgcnn.inference import score_source
from mvgcnn.models import Amplitude, Loss, Model, ModelSpec, Network
from mvgcnn.sleep import Hypnogram, Transitions, follows_on, undo_focal_loss, with_fitted_weight
from mvgcnn.training import evaluation, fine_tuning
from mvgcnn.training.fitting import fit_network
from mvgcnn.training.last_layer import Fit, correct_last_layer, fit_baseline
from mvgcnn.training.processes import Processes
from mvgcnn.training.report import TABLE_3, split_in_words
from mvgcnn.training.settings import LAST, Settings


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
    log.info(f"Split by {split_in_words(metrics['split'])}")
    data.use(split, balanced=settings.loss.balance == "sampling")
    counts = _state_counts(data.train_epochs, cohort, initial)
    is_regression = fine_tuning.is_regression(settings, initial)
    if initial and is_regression:
        fine_tuning.keep_units(initial, data)
    spec = untrained_spec(settings, data)

    torch.manual_seed(settings.seed)
    network = spec.build_network(settings.model.network_class())
    select = _selection_metric(
        cohort.epochs, split, LAST if initial and is_regression else settings.select
    )
    before: dict[str, Hypnogram] = {}
    if initial and fine_tuning.start_from(initial, network, spec, settings.freeze):
        before = fine_tuning.predictions_before(initial, network, data)
        metrics |= {f"{part}_before_training": one.agreement() for part, one in before.items()}
    weights, correction = _state_weights(counts, settings.loss.balance), None
    if initial and network.ends_in_linear_layer():
        # Also before all layers are trained, which a last layer that does not fit would mislead.
        correction = correct_last_layer(network, data, weights, initial.spec)
    if is_regression:
        metrics |= _finish_regression(network, data, weights, correction)
        spec = replace(spec, loss=Loss(0.0, settings.loss.balance))
    else:
        metrics |= _train_passes(network, data, weights, settings, select, folder, processes)
    if not processes.is_first:
        return {}

    logits = {
        part: unseen_logits(network, data, part, correction)
        for part in metrics["split"]["epochs"]
        if part != "train"
    }
    if settings.calibrate and not split.fits_on_all:  # such a fit has scaled itself
        labels = cohort.epochs.label.to_numpy()[split.rows("val")]
        spec = replace(spec, temperature=evaluation.fit_temperature(logits["val"], labels))
    for part in logits:
        metrics[part] = evaluation.evaluate(data, part, logits[part], spec.temperature, folder)
    metrics["train_sample"] = evaluation.check_training_epochs(network, data)
    metrics["verdict"] = evaluation.verdict_of(metrics["test"], split)
    if initial and before:
        test = evaluation.labelled_predictions(data, "test", logits["test"])
        metrics["change"], sentence = fine_tuning.judge_change(
            test.assign(before=before["test"].labels), cohort.states, initial.source
        )
        metrics["verdict"].insert(0, sentence)

    spec = replace(spec, validation_kappa=metrics["val"]["kappa"])
    priors = correction.priors if correction and is_regression else None
    spec = _finished_spec(spec, data, logits["val"], initial, priors)
    model = Model(network, spec, cohort.runs[0].source.atlas)
    model.save(folder / "model.pt")
    if "holdout" in metrics:
        subjects = metrics["split"]["subjects"]["holdout"]
        write_holdout_report(model, data, subjects, folder / "holdout")
    return {"model": {key: asdict(spec)[key] for key in _SPEC_FIELDS_IN_METRICS}} | metrics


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


def _state_weights(counts: np.ndarray, balance: str) -> np.ndarray:
    if balance == "none":
        return np.ones(len(counts))
    return counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))


def _finish_regression(
    network: Network, data: EpochDataModule, weights: np.ndarray, correction: Fit | None
) -> dict[str, Any]:
    """Fit the baseline, unless a model was corrected. Returns what metrics.json says of the fit."""
    if correction is None:
        fit_baseline(network, data, weights)
        return {}
    record = evaluation.validation_record(data, unseen_logits(network, data, "val", correction))
    history = [{"pass": 1, "train_loss": correction.loss} | record]
    return {"history": history, "best_pass": 1, "select": None}


def _train_passes(
    network: Network,
    data: EpochDataModule,
    weights: np.ndarray,
    settings: Settings,
    select: str,
    folder: Path,
    processes: Processes,
) -> dict[str, Any]:
    """Train with Lightning, and return what metrics.json says of that."""

    def validate() -> dict[str, Any]:
        return evaluation.validation_record(data, evaluation.part_logits(network, data, "val"))

    last_layer_alone = validate() if settings.init and network.ends_in_linear_layer() else None
    if settings.loss.balance == "sampling":
        weights = np.ones(len(weights))
    history = fit_network(network, data, weights, settings, select, folder, processes)
    if not history:
        return {}
    if last_layer_alone:
        fine_tuning.compare_with_last_layer(last_layer_alone, validate())
    return {"history": history.passes, "best_pass": history.best_pass, "select": select}


def _selection_metric(epochs: pd.DataFrame, split: Split, asked: str) -> str:
    """The validation metric that picks the pass to keep. Warns of parts that lack a state."""
    remedy = "Add recordings that have it, or choose another split."
    # The folds of a cross-validation are judged together.
    if split.fold is None and (lacking := missing_states(epochs, split, "test")):
        warn(
            "state_missing_in_test",
            f"No test epoch is {listing(lacking)}, so the test says nothing about that. {remedy}",
        )
    if asked != LAST and (lacking := missing_states(epochs, split, "val")):
        where = f" of fold {split.fold}" if split.fold else ""
        warn(
            "state_missing_in_validation",
            f"No validation epoch{where} is {listing(lacking)}, so the model is selected by its "
            f"validation loss alone. {remedy}",
        )
        return "loss"
    return asked


def _state_counts(train: pd.DataFrame, cohort: Cohort, initial: Model | None) -> np.ndarray:
    """Count the training epochs of each state, and say which states have none."""
    states = cohort.states
    counts = np.bincount(train.label, minlength=len(states))
    if np.count_nonzero(counts) < 2:
        raise InputError(
            f"All training epochs are {train.state.iloc[0]}, so nothing can be learned. "
            "Add recordings, or choose another split."
        )
    absent = [state for state, count in zip(states, counts, strict=True) if not count]
    known = fine_tuning.known_states(initial) if initial else set()
    if uncorrected := [state for state in absent if state in known]:
        warn(
            "state_missing_in_training",
            f"No training epoch is {listing(uncorrected)}, so nothing corrects that state, and the "
            "fine-tuned model may never call it. Label some epochs of every state.",
        )
    if unknown := [state for state in absent if state not in known]:
        say = warn if cohort.epochs.state.isin(unknown).any() else notice
        say(
            "state_missing_in_training",
            f"No training epoch is {listing(unknown)}, so the model cannot learn that state.",
        )
    return counts


def untrained_spec(settings: Settings, data: EpochDataModule) -> ModelSpec:
    """All that the settings and the training part say of the model."""
    cohort, layout = data.cohort, data.cohort.layout
    train = data.train_epochs
    counts = np.bincount(train.label, minlength=len(cohort.states))
    priors = counts if settings.loss.balance == "none" else np.sign(counts)
    by_state = train.groupby(["run", "state"]).mean_step.mean()
    amplitude = Amplitude(data.unit, float(by_state.min()), float(by_state.max()))
    by_run = train.groupby("run").mean_step.mean()
    if settings.depends_on_units and by_run.max() > 200 * by_run.min():
        warn(
            "amplitudes_differ",
            f"The recordings' mean steps range from {by_run.min():.3g} to {by_run.max():.3g}. "
            "This model is sensitive to scale: check that all have the same units.",
        )
    rigs = [cohort.runs[run].rig_steps for run in train.run.unique()]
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
        rig_steps=tuple(step for step in SIGNAL_STEPS if all(rig.get(step) for rig in rigs)),
    )


def _finished_spec(
    spec: ModelSpec,
    data: EpochDataModule,
    val_logits: np.ndarray,
    initial: Model | None,
    priors: np.ndarray | None,
) -> ModelSpec:
    """Add the smoothing's strength, what the model has seen, and what it keeps of an initial one.

    `priors` are those of a corrected last layer.
    """
    assert spec.transitions is not None and spec.focal_gamma is not None
    val = evaluation.predictions(data, "val", val_logits / spec.temperature)
    probabilities = undo_focal_loss(val.probabilities, spec.focal_gamma)
    transitions = with_fitted_weight(spec.transitions, val.table, probabilities)
    trained_on = initial.spec.trained_on if initial else {}
    for run, epochs in data.train_epochs.groupby("run"):
        trained_on = with_epochs(trained_on, data.cohort.runs[run].digests, epochs)
    spec = replace(spec, transitions=transitions, trained_on=trained_on)
    if initial is None:
        return spec
    if has_few_labels(data.train_epochs):
        spec = fine_tuning.with_initial_transitions(spec, initial.spec, priors)
    labelled = evaluation.labelled_predictions(data, "val", val_logits)
    return fine_tuning.with_caveats(spec, initial.spec, labelled)


def write_holdout_report(
    model: Model, data: EpochDataModule, subjects: list[str], folder: Path
) -> None:
    """Score the whole recordings again, as a user would, so that artifacts leave no gaps."""
    sources = [run.source for run in data.cohort.runs if run.source.subject in subjects]
    hypnogram = Hypnogram.concatenate([score_source(source, model)[0] for source in sources])
    details = {"model": str(folder.parent / "model.pt"), "smoothing": "none"}
    if any(listing.kind == "physionet" for listing in data.listings) and not hypnogram.simulated:
        details["paper"] = TABLE_3
    replace(hypnogram, details=details).write_report(folder, export=["figures"], overwrite=True)


def unseen_logits(
    network: Network, data: EpochDataModule, part: str, correction: Fit | None
) -> np.ndarray:
    """Predict a part. Epochs that were also fitted on get their cross-validated logits."""
    if data.split.fits_on_all and part != "holdout":
        assert correction is not None and correction.unseen_logits is not None
        return correction.unseen_logits
    return evaluation.part_logits(network, data, part)
