"""Starting from a trained model, and telling whether that made it better."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, notice, warn
from mvgcnn.data import EpochDataModule
from mvgcnn.imaging import select_regions
from mvgcnn.models import Model, ModelSpec, Network
from mvgcnn.sleep import (
    MIN_EPOCHS_TO_JUDGE,
    POOR_KAPPA,
    Change,
    Hypnogram,
    agreement_with_intervals,
    can_judge,
    change_of_kappa,
)
from mvgcnn.training import evaluation
from mvgcnn.training.settings import Settings

_CLEAR_CHANGE = 0.1  # of kappa
_MAX_SHARE_OF_CORRECTIONS = 0.75


def fine_tuning_settings(initial: Model, settings: Settings) -> Settings:
    """Return the settings with the initial model's network, graph and regions, which are kept."""
    spec = initial.spec
    asks_for_regions = settings.regions != "all"
    if asks_for_regions and select_regions(settings.regions, spec.source_regions) != spec.regions:
        raise InputError(f"{settings.init}: takes {listing(spec.regions, 4)}. Leave `regions` out.")
    asked = settings.model.name, settings.model.options, settings.graph_settings()
    if asked != (spec.network, spec.network_options, spec.graph):
        notice(
            "initial_network_kept",
            f"Fine-tuning keeps the initial {spec.network} network, its options and its "
            f"{spec.graph.kind} graph.",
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


def start_from(initial: Model, network: Network, spec: ModelSpec, freeze: bool) -> None:
    """Copy the initial weights; those of the last layer only if the states are the same.

    With `freeze`, only the last layer stays trainable.
    """
    module = network.public_module()
    last_layer = network.last_layer()
    weights = initial.network.state_dict()
    if initial.states != spec.states:
        states = listing(initial.states)
        sentence = f"The initial model predicts {states}, so its last layer starts afresh."
        notice("new_last_layer", sentence)
        name = next(name for name, layer in module.named_modules() if layer is last_layer)
        weights |= last_layer.state_dict(prefix=f"{name}." if name else "")
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(
            f"{initial.source}: its weights do not fit these epochs and states. Keep its "
            "epoch.seconds and its states, or train without init."
        ) from error
    if freeze:
        network.requires_grad_(False)
        last_layer.requires_grad_(True)


def known_states(model: Model) -> set[str]:
    """Return the states of which a model had training epochs."""
    transitions = model.spec.transitions
    priors = transitions.priors if transitions else [1] * len(model.states)
    return {state for state, prior in zip(model.states, priors, strict=True) if prior}


def compare_with_last_layer(data: EpochDataModule, alone: np.ndarray, trained: np.ndarray) -> None:
    """Tell the user if training all layers did worse than correcting the last one alone.

    `alone` and `trained` are the logits (epoch, state) of the validation part after each step.
    """
    before = evaluation.validation_record(data, alone)["val_kappa"]
    after = evaluation.validation_record(data, trained)["val_kappa"]
    if before is None or after is None or after >= before:
        return
    sentence = (
        f"Training all layers gave a validation kappa of {after:.2f}, and the last layer alone "
        f"{before:.2f}. freeze=true gives that model."
    )
    if after < before - _CLEAR_CHANGE:
        warn("last_layer_was_better", sentence)
    else:
        notice("last_layer_was_better", sentence)


def predictions_before(
    initial: Model, network: Network, data: EpochDataModule
) -> dict[str, Hypnogram]:
    """Predict val and test by the initial model, whose weights `network` has, as `score` would."""
    unit = data.unit
    amplitude = initial.spec.amplitude
    if amplitude:
        data.measure_in(amplitude.step / amplitude.silent_gain_for(data.mean_step))
    val = evaluation.predictions(data, "val", evaluation.part_logits(network, data, "val"))
    test = val
    if not data.split.fits_on_all:
        test = evaluation.predictions(data, "test", evaluation.part_logits(network, data, "test"))
    data.measure_in(unit)
    return {"val": val, "test": test}


def keep_units(initial: Model, data: EpochDataModule) -> None:
    """Feed the network as the initial model is fed, so that its old layer keeps its meaning.

    Data of quite another size are brought to the size of the training data instead.
    """
    amplitude = initial.spec.amplitude
    if amplitude:
        gain = amplitude.silent_gain_for(data.mean_step)
        if amplitude.tolerates(gain * data.mean_step):
            data.measure_in(amplitude.step / gain)


def judge_change(table: pd.DataFrame, states: tuple[str, ...], source: str) -> tuple[Change, str]:
    """Say what fine-tuning has changed, and warn if it may have done harm.

    `table` has the test epochs, with `manual`, `state`, `is_picked` and, in `before`, the
    initial model's states.
    """
    fair = table[~table.is_picked]
    judged = fair if len(fair) >= MIN_EPOCHS_TO_JUDGE else table
    change = change_of_kappa(judged, judged.before, states)
    picked = table[table.is_picked]
    corrections = int((picked.manual != picked.before).sum())
    if corrections > _MAX_SHARE_OF_CORRECTIONS * len(table):
        sentence = (
            f"{corrections} of the {len(table)} labels correct the initial model. If you labelled "
            "only its errors, the tuned model is much worse, whatever these labels show. Keep "
            f"using {source} until a blind check in `mvgcnn review` shows otherwise."
        )
        warn("labels_mostly_corrections", sentence)
        return change, sentence
    before = change["before"]
    after = change["after"]
    interval = change["interval_95"]
    if len(judged) < MIN_EPOCHS_TO_JUDGE or before is None or after is None or interval is None:
        return change, "There are too few labels to tell whether fine-tuning has helped."
    low, high = interval
    figures = (
        f"kappa went from {before:.2f} to {after:.2f} on {len(judged):,} epochs, a change of "
        f"{after - before:+.2f} (95% interval {low:+.2f} to {high:+.2f})"
    )
    if low > 0:
        sentence = f"Fine-tuning has helped: {figures}."
    elif high < 0:
        sentence = f"Fine-tuning made the model worse: {figures}."
    elif max(-low, high) < _CLEAR_CHANGE:
        sentence = f"Fine-tuning has changed little: {figures}."
    else:
        sentence = f"There are too few labels to tell whether fine-tuning has helped: {figures}."
    if high < 0 or after < before - _CLEAR_CHANGE:
        remedy = f"Keep using {source}, or label more epochs of every state."
        warn("fine_tuning_worse", f"{sentence} {remedy}")
    if judged.is_picked.any():
        sentence += (
            " These epochs were picked by hand, so they are no fair sample of the recording. "
            "A blind check in `mvgcnn review` gives one."
        )
    return change, sentence


def with_caveats(spec: ModelSpec, initial: ModelSpec, table: pd.DataFrame) -> ModelSpec:
    """Keep the initial model's reasons for distrust, unless fair labels show the tuned one good.

    `table` has the validation epochs, with `manual`, `state` and `is_picked`. Labels are fair if
    they were not picked by hand.
    """
    fair = agreement_with_intervals(table[~table.is_picked], spec.states)
    if can_judge(fair) and fair["interval_95"]["kappa"][0] >= POOR_KAPPA:
        return replace(spec, validation_kappa=fair["kappa"])
    kappas = [initial.validation_kappa]
    if can_judge(fair):
        kappas.append(fair["kappa"])
    return replace(
        spec,
        simulated=spec.simulated or initial.simulated,
        profile=initial.profile,
        rig_steps=initial.rig_steps,
        validation_kappa=min((kappa for kappa in kappas if kappa is not None), default=None),
    )
