"""Checking a recording against what a model was trained on, to tell whether to trust its states."""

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

_MANY = 0.25  # of the epochs; in data like the training data about one in a hundred is unusual
# An epoch is near a tie if its state hardly beats the next one, or all the others together.
_SMALLEST_LEAD, _LEAST_CONFIDENCE, _FEWEST_FOR_TIES = 0.2, 0.55, 3
_SHORT, _ENOUGH_EPOCHS = 0.3, 100  # of the length of a training recording; in any case
_NEARLY_ALL, _USUALLY, _FEWEST_EPOCHS = 0.97, 0.8, 5
_REMEDY = "Make a blind check in `mvgcnn review`, and fine-tune on its labels if they disagree."


def screen(epochs: Epochs, spec: ModelSpec) -> pd.DataFrame:
    """The table of epochs, with `reason` completed and `doubt` added. Gives notes and warnings.

    A recording that the model has learned from also gets the column `trained_on`.
    """
    table = epochs.table.assign(doubt="")
    measured = epochs.measures
    _check_recording(epochs, spec)
    table.loc[measured.index, "reason"], table.loc[measured.index, "doubt"] = _check_epochs(
        epochs, measured, spec
    )
    flagged = np.where(table.reason == "", epochs.doubts(), "")
    table["doubt"] = [
        "; ".join(filter(None, both)) for both in zip(flagged, table.doubt, strict=True)
    ]
    _note_what_is_left_out(epochs, table, spec.states)
    if spec.has_context:
        _check_baseline(epochs, int((table.reason == "").sum()), spec.profile)
    if (is_learned := learned_epochs(spec.trained_on, epochs.digests, table)) is not None:
        table[TRAINED_ON] = is_learned
    return table


def check_ties(path: Path, probabilities: np.ndarray) -> None:
    """Warn if the network can hardly decide. `probabilities` (epoch, state) are all known."""
    second, first = np.sort(probabilities, axis=1)[:, -2:].T
    ties = int(((first - second < _SMALLEST_LEAD) | (first < _LEAST_CONFIDENCE)).sum())
    if len(first) >= _FEWEST_FOR_TIES and ties > len(first) / 2:
        warn(
            "near_ties",
            f"{ties} of {len(first)} scored epochs are near a tie between states, so "
            "their states are little more than guesses. The mouse may be in a state that the "
            f"model does not know, such as anaesthesia. {_REMEDY}",
            path,
        )


def check_agreement_is_fair(path: Path, table: pd.DataFrame, states: tuple[str, ...]) -> None:
    """Warn if a manual scoring is compared on a recording that the model has learned from."""
    if {TRAINED_ON, "manual"} <= set(table) and (is_compared := table.manual.isin(states)).any():
        warn(
            "agreement_on_training_data",
            f"the model was trained or tuned on this recording, with "
            f"{table[TRAINED_ON][is_compared].sum():,} of the {is_compared.sum():,} labelled "
            "epochs. So the agreement does not tell how it will do on a new one. For that, score "
            "a recording that it has not seen.",
            path,
        )


def _note_what_is_left_out(epochs: Epochs, table: pd.DataFrame, states: tuple[str, ...]) -> None:
    path, first_s = epochs.traces.path, epochs.onset_s[0]
    if first_s * epochs.rate_hz >= 1:
        notice(
            "first_seconds_skipped",
            f"epochs follow the manual scoring, so the first {first_s:.3g} s get no row.",
            path,
        )
    left_s = epochs.traces.length_s - epochs.onset_s[-1] - epochs.layout.step_s
    if left_s * epochs.rate_hz >= 1:
        notice(
            "partial_epoch",
            f"the last {left_s:.3g} s are a partial epoch, and are not scored.",
            path,
        )
    if found := table.reason[table.reason != ""].tolist():
        notice(
            "unscored_epochs",
            f"{len(found)} of {len(table)} epochs are unscored, the first as {found[0]}.",
            path,
        )
    if foreign := in_standard_order(set(table.get("manual", ())) - {*states, *NOT_STATES}):
        notice(
            "states_unknown_to_model",
            f"the model has no state {listing(foreign)}, so those "
            f"{table.manual.isin(foreign).sum()} labelled epochs are left out of the agreement.",
            path,
        )


def _check_baseline(epochs: Epochs, scored: int, profile: TrainingProfile | None) -> None:
    usual = profile.recording_epochs if profile else None
    if usual and 0 < scored < min(_SHORT * usual, _ENOUGH_EPOCHS):
        warn(
            "short_baseline",
            f"has {scored} scored epoch(s), and the training recordings had "
            f"about {usual:.0f}. This model judges an epoch relative to its own recording, which "
            "misleads if that holds only one state. Score a longer recording, or use model=lag.",
            epochs.traces.path,
        )


def _check_epochs(
    epochs: Epochs, measures: pd.DataFrame, spec: ModelSpec
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `measures`: why it cannot be scored, and why it is doubtful; or ""."""
    path, profile = epochs.traces.path, spec.profile
    is_empty = without_signal(measures, profile, len(spec.regions))
    if is_empty.any() and is_empty.mean() >= _MANY:
        warn(
            "only_noise",
            f"is unlike the training data: {is_empty.sum()} of {len(epochs)} epochs hold "
            "only noise, and are unscored. Check the light, the channel and the mask.",
            path,
        )
    doubts = np.where(is_empty, "", _doubts(measures, profile))
    found = Counter(doubts[doubts != ""])
    if found and found.total() >= _MANY * (~is_empty).sum():
        warn(
            "unlike_training_data",
            f"is unlike the training data in {found.total()} of {(~is_empty).sum()} "
            f"scored epochs (most often: {found.most_common(1)[0][0]}). {_REMEDY}",
            path,
        )
    return np.where(is_empty, NO_SIGNAL, ""), doubts


def _doubts(measures: pd.DataFrame, profile: TrainingProfile | None) -> np.ndarray:
    doubts = profile.doubts(measures) if profile else np.full(len(measures), "", object)
    # Where silent cells look like noise too, only a whole recording of it stands out.
    is_all_noise = len(measures) >= _FEWEST_EPOCHS and measures.like_noise.mean() >= _NEARLY_ALL
    if is_all_noise and (not profile or profile.noise_share < _USUALLY):
        doubts[measures.like_noise & (doubts == "")] = "the whole recording looks like noise"
    return doubts


def _check_recording(epochs: Epochs, spec: ModelSpec) -> None:
    traces = epochs.traces
    if spec.simulated and not traces.simulated:
        warn(
            "simulated_model",
            "the model was trained on simulated data, so its states mean nothing.",
            traces.path,
        )
    if spec.validation_kappa is not None and spec.validation_kappa < POOR_KAPPA:
        notice(
            "weak_model",
            f"The model reached a kappa of only {spec.validation_kappa:.2f} on its own validation "
            "data, so expect many wrong states. Its training report shows which.",
        )
    if lacking := [step for step in spec.rig_steps if traces.rig_steps.get(step) is False]:
        warn(
            "rig_steps_missing",
            f"its rig has no {' and no '.join(lacking)}, which the model's training "
            f"data had. Add that to the rig if you can. {_REMEDY}",
            traces.path,
        )
    if not spec.profile:
        notice(
            "no_training_profile",
            "The model does not store what its training data looked like, so recordings cannot be "
            "compared with it. A model that is trained with this version does.",
        )
    rate_hz = traces.rate_hz or spec.rate_hz
    # No warning is needed if the model was itself trained on upsampled recordings.
    trained_hz = spec.profile.recorded_rate_hz if spec.profile else spec.rate_hz
    if epochs.is_upsampled and is_slower(rate_hz, trained_hz):
        warn(
            "upsampled",
            f"was upsampled from {rate_hz:g} Hz to the model's {spec.rate_hz:g} Hz. "
            f"It holds nothing above {rate_hz / 2:g} Hz, where the training data did. {_REMEDY}",
            traces.path,
        )
