"""Training and testing a model on each split of a job.

The weights, the amplitude and the transitions are fitted on the training part. The pass to keep,
the temperature and the strength of smoothing come from the validation part.
"""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import torch

from mvgcnn.core import InputError, collect_messages, listing, log, notice, warn
from mvgcnn.data import (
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
from mvgcnn.training import evaluation, fine_tuning, run_folder
from mvgcnn.training.fitting import fit_network
from mvgcnn.training.job import Job
from mvgcnn.training.last_layer import Correction, correct_last_layer, fit_baseline
from mvgcnn.training.report import TABLE_3, split_in_words
from mvgcnn.training.run_folder import Metrics
from mvgcnn.training.settings import LAST, Settings

_MAX_AMPLITUDE_RATIO = 200  # between recordings, without a warning about their units


def run_job(job: Job) -> Metrics:
    """Train, test and write the results. Only the first of several processes gets metrics."""
    with job.held, collect_messages() as messages:
        job.prepare()
        job.processes.first_does(
            lambda: run_folder.claim(job.folder, job.stated_settings, job.digest)
        )
        folders = [run_folder.fold_folder(job.folder, split.fold) for split in job.splits]
        for split, folder in zip(job.splits, folders, strict=True):
            if split.fold:
                log.info(f"Fold {split.fold} of {len(job.splits)}")
            if not run_folder.is_finished(folder):
                results = run_split(job, split, folder)
                if job.processes.is_first:
                    job.write_results(folder, results, messages)
        if not job.processes.is_first:
            return {}
        if len(folders) > 1:
            job.write_results(job.folder, job.pool_folds(folders), messages)
        return run_folder.read_metrics(job.folder)


def run_split(job: Job, split: Split, folder: Path) -> Metrics:
    """Train a model, write it and its predictions, and return its metrics.

    In all but the first of several processes it only trains, and the metrics are empty.
    """
    settings = job.settings
    data = job.data
    initial = job.initial
    metrics: Metrics = {"split": describe_split(data.cohort.epochs, split, data.cohort.layout)}
    log.info(f"Split by {split_in_words(metrics['split'])}")
    network, spec, state_weights = start_network(job, split)
    is_regression = job.is_regression
    select = _selection_metric(data, LAST if initial and is_regression else settings.select)
    before = {}
    if initial and initial.states == spec.states:
        before = fine_tuning.predictions_before(initial, network, data)
        for part, hypnogram in before.items():
            metrics[f"{part}_before_training"] = hypnogram.agreement()

    # Fit the last layer, and then all layers unless that is the whole job.
    correction = None
    last_layer_alone = None
    if initial and network.ends_in_linear_layer():
        # Also before all layers are trained, which a last layer that does not fit would mislead.
        correction = correct_last_layer(network, data, state_weights, initial.spec)
    elif is_regression:
        fit_baseline(network, data, state_weights)
    if is_regression:
        spec = replace(spec, loss=Loss(0.0, settings.loss.balance))
    else:
        if correction:
            last_layer_alone = evaluation.part_logits(network, data, "val")
        history = fit_network(
            network,
            data,
            state_weights,
            settings,
            select=select,
            folder=folder,
            processes=job.processes,
        )
        metrics |= {"history": history.passes, "best_pass": history.best_pass, "select": select}
    if not job.processes.is_first:
        return {}

    # Test it.
    parts = [part for part in metrics["split"]["epochs"] if part != "train"]
    logits = {part: _unseen_logits(network, data, part, correction) for part in parts}
    if correction and is_regression:
        record = {"pass": 1, "train_loss": correction.loss}
        record |= evaluation.validation_record(data, logits["val"])
        metrics |= {"history": [record], "best_pass": 1, "select": None}
    if last_layer_alone is not None:
        fine_tuning.compare_with_last_layer(data, last_layer_alone, logits["val"])
    if settings.calibrate and not split.fits_on_all:  # such a fit has scaled itself
        labels = evaluation.part_labels(data, "val")
        spec = replace(spec, temperature=evaluation.fit_temperature(logits["val"], labels))
    metrics |= evaluation.evaluate(data, logits, spec.temperature, folder)
    metrics["train_sample"] = evaluation.check_training_epochs(network, data)
    metrics["verdict"] = evaluation.verdict_of(metrics["test"], split)
    if initial and before:
        test = evaluation.labelled_predictions(data, "test", logits["test"])
        test["before"] = before["test"].labels
        metrics["change"], sentence = fine_tuning.judge_change(test, spec.states, initial.source)
        metrics["verdict"].insert(0, sentence)

    # Save it, with all that scoring needs to know.
    spec = replace(spec, validation_kappa=metrics["val"]["kappa"])
    priors = correction.priors if correction and is_regression else None
    spec = _finished_spec(spec, data, logits["val"], initial, priors)
    model = Model(network, spec, data.cohort.runs[0].source.atlas)
    model.save(folder / "model.pt")
    if "holdout" in parts:
        _write_holdout_report(model, data, metrics["split"]["subjects"]["holdout"], folder)
    fields = asdict(spec)
    keys = ("network", "states", "regions", "rate_hz", "epoch_s", "step_s", "graph", "temperature")
    return {"model": {key: fields[key] for key in keys}, **metrics}


def start_network(job: Job, split: Split) -> tuple[Network, ModelSpec, np.ndarray]:
    """Set the data to a split, and make the network as training begins with it.

    Returns:
        The network, its spec as far as that is known, and the weight of each state in the loss.
    """
    settings = job.settings
    job.data.use(split, balanced=settings.loss.balance == "sampling")
    counts = _count_states(job.data, job.initial)
    if job.initial and job.is_regression:
        fine_tuning.keep_units(job.initial, job.data)
    spec = _untrained_spec(settings, job.data, counts)
    torch.manual_seed(settings.seed)
    network = spec.build_network(settings.model.user_class())
    if job.initial:
        fine_tuning.start_from(job.initial, network, spec, settings.freeze)
    if settings.loss.balance == "none":
        return network, spec, np.ones(len(counts))
    return network, spec, counts.sum() / (np.count_nonzero(counts) * np.maximum(counts, 1))


def _count_states(data: EpochDataModule, initial: Model | None) -> np.ndarray:
    """Count the training epochs of each state, and say which states have none."""
    train = data.train_epochs
    states = data.cohort.states
    counts = np.bincount(train.label, minlength=len(states))
    if np.count_nonzero(counts) < 2:
        raise InputError(
            f"All training epochs are {train.state.iloc[0]}, so nothing can be learned. "
            "Add recordings, or choose another split."
        )
    absent = [state for state, count in zip(states, counts, strict=True) if not count]
    known = fine_tuning.known_states(initial) if initial else set()
    uncorrected = [state for state in absent if state in known]
    if uncorrected:
        warn(
            "state_missing_in_tuning",
            f"No training epoch is {listing(uncorrected)}, so nothing corrects that state, and the "
            "fine-tuned model may never predict it. Label some epochs of every state.",
        )
    unknown = [state for state in absent if state not in known]
    if unknown:
        sentence = f"No training epoch is {listing(unknown)}, so the model cannot learn that state."
        if data.cohort.epochs.state.isin(unknown).any():
            warn("state_missing_in_training", sentence)
        else:
            notice("state_missing_in_data", sentence)
    return counts


def _untrained_spec(settings: Settings, data: EpochDataModule, counts: np.ndarray) -> ModelSpec:
    """Return all that the settings and the training part say of the model."""
    cohort = data.cohort
    train = data.train_epochs
    step_s = float(cohort.layout.step_s)
    priors = counts if settings.loss.balance == "none" else np.sign(counts)
    follows = follows_on(train, train.state.to_numpy())
    rigs = [cohort.runs[run].rig_steps for run in train.run.unique()]
    spec = ModelSpec(
        states=cohort.states,
        regions=cohort.regions,
        source_regions=cohort.network_input.source_regions,
        rate_hz=float(cohort.layout.rate_hz),
        epoch_s=float(cohort.layout.window_s),
        step_s=step_s,
        graph=settings.graph_settings(),
        network=settings.model.name,
        network_options=dict(settings.model.options),
        merged_states=dict(settings.task.merge),
        transitions=Transitions.learn(train.label.to_numpy(), follows, priors, step_s),
        simulated=cohort.simulated,
        loss=Loss(float(settings.loss.gamma), settings.loss.balance),
        class_name=settings.model._target_,
        profile=TrainingProfile.learn(train),
        rig_steps=tuple(step for step in SIGNAL_STEPS if all(rig.get(step) for rig in rigs)),
    )
    if not spec.depends_on_units:
        return spec
    by_run = train.groupby("run").mean_step.mean()
    if by_run.max() > _MAX_AMPLITUDE_RATIO * by_run.min():
        warn(
            "amplitudes_differ",
            f"The recordings' mean steps range from {by_run.min():.3g} to {by_run.max():.3g}. "
            "This model is sensitive to scale: check that all have the same units.",
        )
    by_state = train.groupby(["run", "state"]).mean_step.mean()
    amplitude = Amplitude(data.unit, float(by_state.min()), float(by_state.max()))
    return replace(spec, amplitude=amplitude)


def _selection_metric(data: EpochDataModule, asked: str) -> str:
    """Return the validation metric that picks the pass to keep. Warn of parts that lack a state."""
    split = data.split
    remedy = "Add recordings that have it, or choose another split."
    missing = missing_states(data.cohort.epochs, split, "test")
    if missing and split.fold is None:  # the folds of a cross-validation are judged together
        sentence = f"No test epoch is {listing(missing)}, so the test says nothing about that."
        warn("state_missing_in_test", f"{sentence} {remedy}")
    missing = missing_states(data.cohort.epochs, split, "val")
    if asked == LAST or not missing:
        return asked
    of_fold = f" of fold {split.fold}" if split.fold else ""
    warn(
        "state_missing_in_validation",
        f"No validation epoch{of_fold} is {listing(missing)}, so the model is selected by its "
        f"validation loss alone. {remedy}",
    )
    return "loss"


def _unseen_logits(
    network: Network, data: EpochDataModule, part: str, correction: Correction | None
) -> np.ndarray:
    """Predict a part. Epochs that were also fitted on get their cross-validated logits."""
    if data.split.fits_on_all and part != "holdout":
        assert correction is not None and correction.unseen_logits is not None
        return correction.unseen_logits
    return evaluation.part_logits(network, data, part)


def _finished_spec(
    spec: ModelSpec,
    data: EpochDataModule,
    val_logits: np.ndarray,
    initial: Model | None,
    priors: np.ndarray | None,
) -> ModelSpec:
    """Add the smoothing's strength, what the model has seen, and what it keeps of an initial one.

    `priors` are the class priors of a corrected last layer.
    """
    assert spec.transitions is not None and spec.focal_gamma is not None
    is_tuned_on_few = initial is not None and has_few_labels(data.train_epochs)
    if initial and is_tuned_on_few and initial.states == spec.states and initial.spec.transitions:
        transitions = initial.spec.transitions  # a few labels cannot replace them
    else:
        val = evaluation.predictions(data, "val", val_logits / spec.temperature)
        probabilities = undo_focal_loss(val.probabilities, spec.focal_gamma)
        transitions = with_fitted_weight(spec.transitions, val.table, probabilities)
    if is_tuned_on_few:
        new_priors = spec.transitions.priors if priors is None else priors.tolist()
        transitions = replace(transitions, priors=new_priors)

    trained_on = initial.spec.trained_on if initial else {}
    for run, epochs in data.train_epochs.groupby("run"):
        trained_on = with_epochs(trained_on, data.cohort.runs[run].digests, epochs)
    spec = replace(spec, transitions=transitions, trained_on=trained_on)
    if initial is None:
        return spec
    labelled = evaluation.labelled_predictions(data, "val", val_logits)
    return fine_tuning.with_caveats(spec, initial.spec, labelled)


def _write_holdout_report(
    model: Model, data: EpochDataModule, subjects: list[str], folder: Path
) -> None:
    """Write the sleep report of the held-out subjects: the paper's Table 3 and Fig. 4.

    The whole recordings are scored again, as a user would, so that artifacts leave no gaps.
    """
    sources = [run.source for run in data.cohort.runs if run.source.subject in subjects]
    hypnogram = Hypnogram.concatenate([score_source(source, model)[0] for source in sources])
    details = {"model": str(folder / "model.pt"), "smoothing": "none"}
    if any(cohort.kind == "physionet" for cohort in data.listings) and not hypnogram.simulated:
        details["paper"] = TABLE_3
    hypnogram = replace(hypnogram, details=details)
    hypnogram.write_report(folder / "holdout", export=["figures"], overwrite=True)
