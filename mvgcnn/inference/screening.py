"""Checking a recording against a model's training data, to tell whether to trust its scoring."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import listing, notice, warn
from mvgcnn.data import NO_SIGNAL, Epochs, TrainingProfile, learned_epochs, without_signal
from mvgcnn.io import NOT_STATES, in_standard_order
from mvgcnn.models import ModelSpec
from mvgcnn.sleep import POOR_KAPPA, TRAINED_ON
from mvgcnn.timing import is_slower

# In data like the training data, about one epoch in a hundred is unusual.
_MAX_UNUSUAL_SHARE = 0.25
# An epoch is near a tie if its state hardly beats the next one, or all the others together.
_MIN_LEAD = 0.2
_MIN_CONFIDENCE = 0.55
_MIN_EPOCHS_FOR_TIES = 3
# A recording gives a poor baseline if it falls short of both.
_MIN_BASELINE_SHARE = 0.3  # of the length of a training recording
_MIN_BASELINE_EPOCHS = 100
# A whole recording looks like noise if this share of its epochs does, and no state in training did.
_ALL_NOISE_SHARE = 0.97
_NOISY_STATE_SHARE = 0.8
_MIN_EPOCHS_FOR_NOISE = 5
_REMEDY = "Make a blind check in `mvgcnn review`, and fine-tune on its labels if they disagree."


def screen(epochs: Epochs, spec: ModelSpec) -> pd.DataFrame:
    """Return the table of epochs with `reason` completed and `doubt` added, and give warnings.

    A recording that the model has learned from also gets the column `trained_on`.
    """
    _check_recording(epochs, spec)
    is_empty, doubts = _check_epochs(epochs, spec)
    table = epochs.table.assign(doubt="")
    table.loc[epochs.measures.index[is_empty], "reason"] = NO_SIGNAL
    table.loc[epochs.measures.index, "doubt"] = doubts
    flags = np.where(table.reason == "", epochs.doubts(), "")
    pairs = zip(flags, table.doubt, strict=True)
    table["doubt"] = ["; ".join(filter(None, pair)) for pair in pairs]
    _note_what_is_left_out(epochs, table, spec.states)
    if spec.has_context:
        _check_baseline(epochs, int((table.reason == "").sum()), spec.profile)
    is_learned = learned_epochs(spec.trained_on, epochs.digests, table)
    if is_learned is not None:
        table[TRAINED_ON] = is_learned
    return table


def check_ties(path: Path, probabilities: np.ndarray) -> None:
    """Warn if the network can hardly decide. `probabilities` (epoch, state) must hold no NaN."""
    second, first = np.sort(probabilities, axis=1)[:, -2:].T
    ties = int(((first - second < _MIN_LEAD) | (first < _MIN_CONFIDENCE)).sum())
    if len(first) >= _MIN_EPOCHS_FOR_TIES and ties > len(first) / 2:
        fact = f"{ties} of {len(first)} scored epochs are near a tie between states"
        sentence = f"{fact}, so their states are little more than guesses."
        cause = "The mouse may be in a state that the model does not know, such as anaesthesia."
        warn("near_ties", f"{sentence} {cause} {_REMEDY}", path)


def check_agreement_is_fair(path: Path, table: pd.DataFrame, states: tuple[str, ...]) -> None:
    """Warn if a manual scoring is compared on a recording that the model has learned from."""
    if TRAINED_ON not in table or "manual" not in table:
        return
    is_compared = table.manual.isin(states)
    if is_compared.any():
        share = f"{table[TRAINED_ON][is_compared].sum():,} of the {is_compared.sum():,}"
        cause = f"the model was trained or tuned on this recording, with {share} labelled epochs."
        effect = "So the agreement does not tell how it will do on a new one."
        remedy = "For that, score a recording that it has not seen."
        warn("agreement_on_training_data", f"{cause} {effect} {remedy}", path)


def _note_what_is_left_out(epochs: Epochs, table: pd.DataFrame, states: tuple[str, ...]) -> None:
    path = epochs.traces.path
    from_s, to_s = epochs.part_s
    first_s = epochs.onset_s[0] - from_s
    if first_s * epochs.rate_hz >= 1:
        grid = "lie as in the whole recording" if from_s else "follow the manual scoring"
        sentence = f"epochs {grid}, so the first {first_s:.3g} s get no row."
        notice("first_seconds_skipped", sentence, path)
    last_s = min(to_s, epochs.traces.length_s) - epochs.onset_s[-1] - epochs.layout.step_s
    if last_s * epochs.rate_hz >= 1:
        sentence = f"the last {last_s:.3g} s are a partial epoch, and are not scored."
        notice("partial_epoch", sentence, path)
    reasons = table.reason[table.reason != ""].tolist()
    if reasons:
        sentence = f"{len(reasons)} of {len(table)} epochs are unscored (the first: {reasons[0]})."
        notice("unscored_epochs", sentence, path)
    unknown = in_standard_order(set(table.get("manual", ())) - {*states, *NOT_STATES})
    if unknown:
        cause = f"the model has no state {listing(unknown)}"
        count = table.manual.isin(unknown).sum()
        sentence = f"{cause}, so those {count} labelled epochs are left out of the agreement."
        notice("states_unknown_to_model", sentence, path)


def _check_baseline(epochs: Epochs, scored: int, profile: TrainingProfile | None) -> None:
    usual = profile.recording_epochs if profile else None
    if usual and 0 < scored < min(_MIN_BASELINE_SHARE * usual, _MIN_BASELINE_EPOCHS):
        warn(
            "short_baseline",
            f"has {scored} scored {'epoch' if scored == 1 else 'epochs'}, and the training "
            f"recordings had about {usual:.0f}. This model judges an epoch relative to its own "
            "recording, which misleads if that holds only one state. Score a longer recording, "
            "or use model=lag.",
            epochs.traces.path,
        )


def _check_epochs(epochs: Epochs, spec: ModelSpec) -> tuple[np.ndarray, np.ndarray]:
    """Return for each measured epoch whether it has no signal, and why it is doubtful, or ""."""
    is_empty = without_signal(epochs.measures, spec.profile, len(spec.regions))
    if is_empty.any() and is_empty.mean() >= _MAX_UNUSUAL_SHARE:
        fact = f"{is_empty.sum()} of {len(epochs)} epochs hold only noise, and are unscored."
        remedy = "Check the light, the channel and the mask."
        warn("only_noise", f"is unlike the training data: {fact} {remedy}", epochs.traces.path)
    doubts = np.where(is_empty, "", _doubts(epochs.measures, spec.profile))
    counts = Counter(doubts[doubts != ""])
    scored = (~is_empty).sum()
    if counts and counts.total() >= _MAX_UNUSUAL_SHARE * scored:
        fact = f"is unlike the training data in {counts.total()} of {scored} scored epochs"
        sentence = f"{fact} (most often: {counts.most_common(1)[0][0]}). {_REMEDY}"
        warn("unlike_training_data", sentence, epochs.traces.path)
    return is_empty, doubts


def _doubts(measures: pd.DataFrame, profile: TrainingProfile | None) -> np.ndarray:
    doubts = profile.doubts(measures) if profile else np.full(len(measures), "", object)
    # Where silent cells look like noise too, only a whole recording of it stands out.
    is_all_noise = measures.like_noise.mean() >= _ALL_NOISE_SHARE
    is_expected = profile and profile.noise_share >= _NOISY_STATE_SHARE
    if len(measures) >= _MIN_EPOCHS_FOR_NOISE and is_all_noise and not is_expected:
        doubts[measures.like_noise & (doubts == "")] = "the whole recording looks like noise"
    return doubts


def _check_recording(epochs: Epochs, spec: ModelSpec) -> None:
    """Warn of a model that cannot be trusted, and of a rig or a rate unlike those of training."""
    traces = epochs.traces
    if spec.simulated and not traces.simulated:
        sentence = "the model was trained on simulated data, so its states mean nothing."
        warn("simulated_model", sentence, traces.path)
    if spec.validation_kappa is not None and spec.validation_kappa < POOR_KAPPA:
        kappa = f"a kappa of only {spec.validation_kappa:.2f} on its own validation data"
        sentence = f"The model reached {kappa}, so expect many wrong states."
        notice("weak_model", f"{sentence} Its training report shows which.")
    lacking = [step for step in spec.rig_steps if traces.rig_steps.get(step) is False]
    if lacking:
        steps = " and no ".join(lacking)
        sentence = f"its rig has no {steps}, which the model's training data had."
        remedy = f"Add that to the rig if you can. {_REMEDY}"
        warn("rig_steps_missing", f"{sentence} {remedy}", traces.path)
    if not spec.profile:
        cause = "The model does not store what its training data looked like"
        sentence = f"{cause}, so recordings cannot be compared with it."
        notice("no_training_profile", f"{sentence} A model that is trained with this version does.")
    rate_hz = traces.rate_hz or spec.rate_hz
    # No warning is needed if the model was itself trained on upsampled recordings.
    trained_hz = spec.profile.recorded_rate_hz if spec.profile else spec.rate_hz
    if epochs.is_upsampled and is_slower(rate_hz, trained_hz):
        cause = f"was upsampled from {rate_hz:g} Hz to the model's {spec.rate_hz:g} Hz."
        effect = f"It holds nothing above {rate_hz / 2:g} Hz, where the training data did."
        warn("upsampled", f"{cause} {effect} {_REMEDY}", traces.path)
