"""A manual scoring: the state that a person gave to each interval of time."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from mvgcnn.core import MAX_SCORING_SECONDS, InputError, notice, warn
from mvgcnn.io.labels.states import UNSCORED, in_standard_order
from mvgcnn.timing import Clock

DEFAULT_EPOCH_S = 10.0  # the paper's
MAX_SCORING_EPOCH_S = 1e6

_MAX_USUAL_EPOCH_S = 30.0
_MAX_EXCESS_EPOCHS = 2
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class ManualScoring:
    """Labelled intervals in time order, in seconds from the start of the recording.

    `labels`, `onset_s` and `duration_s` have one value per row. A bare list of labels has no
    times: its `onset_s` and `duration_s` are None until it is `timed`.

    Attributes:
        start: The wall clock at its time 0, if the file has one.
        with_blanks: For a bare list with empty rows: its labels if those are unscored epochs.
        shift_s: What has been added to the file's times.
        is_predicted: Whether the file says that a model gave its labels, or some of them.
        picked: For a model's predictions that a person corrected: only that person's labels.
        is_picked: Whether this is such a choice of labels.
        blind: For such a choice: the labels that were given in a blind check, if there are any.
    """

    source: str
    labels: np.ndarray
    onset_s: np.ndarray | None = None
    duration_s: np.ndarray | None = None
    _: KW_ONLY
    subject: str | None = None
    simulated: bool = False
    start: Clock | None = None
    with_blanks: np.ndarray | None = None
    shift_s: float = 0.0
    is_predicted: bool = False
    picked: "ManualScoring | None" = None
    is_picked: bool = False
    blind: "ManualScoring | None" = None

    @classmethod
    def from_labels(cls, source: str, labels: Sequence[str]) -> "ManualScoring":
        """Make a bare list of labels that are already the names of states."""
        return cls(source, np.array(labels, dtype=str))

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the onsets and the durations. A bare list is refused."""
        if self.onset_s is None or self.duration_s is None:
            raise InputError(f"{self.source}: has no times. State its epoch length.")
        return self.onset_s, self.duration_s

    @property
    def end_s(self) -> float:
        """The end of its last row."""
        onset_s, duration_s = self.times()
        return float(onset_s[-1] + duration_s[-1])

    @property
    def epoch_s(self) -> float | None:
        """The length of its epochs, or None if it has none; see `epoch_s_for`."""
        return self.epoch_s_for(window_s=None)

    def epoch_s_for(self, window_s: float | None) -> float | None:
        """Return the length of its epochs, or None for a bare list, bouts or labelled stretches.

        Rows of one length are epochs, unless they only happen to be equally long:

        - They are bouts if they last over 30 s, and no row continues the state of the one before.
        - They are labelled stretches if each holds two or more of a network's windows of
          `window_s`, and no row touches another.
        """
        if self.onset_s is None or self.duration_s is None:
            return None
        row_s = float(self.duration_s[0])
        if not np.allclose(self.duration_s[:-1], row_s) or self.duration_s[-1] > row_s + 1e-6:
            return None
        # Whether each row but the first begins where the one before it ends.
        follows_on = np.diff(self.onset_s) < 1.01 * self.duration_s[:-1]
        has_repeats = (self.labels[1:] == self.labels[:-1])[follows_on].any()
        are_bouts = row_s > _MAX_USUAL_EPOCH_S and not has_repeats
        row_s = round(row_s, 9)
        are_stretches = window_s and row_s >= 2 * window_s and not follows_on.any()
        return None if are_bouts or are_stretches else row_s

    def is_sparse(self, length_s: float, *, counts_unscored: bool = False) -> bool:
        """Tell whether its labels were picked, or fill only a part of so many seconds."""
        is_counted = (self.labels != UNSCORED) | counts_unscored
        return self.is_picked or self.times()[1][is_counted].sum() < _NEARLY_ALL * length_s

    def is_sparse_between(self, from_s: float, to_s: float) -> bool:
        """Tell the same of the time between two moments."""
        onset_s, duration_s = self.times()
        inside_s = (onset_s + duration_s).clip(from_s, to_s) - onset_s.clip(from_s, to_s)
        return replace(self, duration_s=inside_s).is_sparse(to_s - from_s)

    def labels_at(self, onset_s: np.ndarray, duration_s: np.ndarray | float) -> np.ndarray:
        """Return the label that fills most of each interval; unscored if under half is labelled.

        Picked labels lie mostly at changes of state, so one of them must fill nearly all of it.
        """
        states = np.array(in_standard_order(self.labels))
        starts, lengths = self.times()
        rows_by_state = (self.labels == state for state in states)
        overlap_s = np.array(  # (state, interval)
            [covered_s(starts[rows], lengths[rows], onset_s, duration_s) for rows in rows_by_state]
        )
        if self.is_picked:
            is_labelled = overlap_s.max(axis=0) > _NEARLY_ALL * np.asarray(duration_s)
        else:
            is_labelled = overlap_s.sum(axis=0) >= np.asarray(duration_s) / 2
        return np.where(is_labelled, states[overlap_s.argmax(axis=0)], UNSCORED)

    def timed(self, epoch_s: float, length_s: float | None = None) -> "ManualScoring":
        """Give a bare list its epoch length. Labels that have times are returned as they are.

        `length_s` is the recording's. It settles whether empty rows are epochs.
        """
        if self.onset_s is not None:
            return self
        labels = self._labels_for(round((length_s or math.inf) / epoch_s, 1))
        bare_list = replace(self, labels=labels, with_blanks=None)
        return bare_list.at(np.arange(len(labels)) * epoch_s, epoch_s)

    def _labels_for(self, epochs: float) -> np.ndarray:
        """Return the labels with or without the empty rows, whichever fits so many epochs."""
        if self.with_blanks is None:
            return self.labels
        empty_rows = f"its empty rows ({len(self.with_blanks) - len(self.labels)} in all)"
        # A partial last epoch may or may not have been scored.
        fits_without = abs(len(self.labels) - epochs) < 1
        fits_with = abs(len(self.with_blanks) - epochs) < 1
        if fits_with == fits_without:
            sentence = (
                f"{empty_rows} are skipped. If they are epochs that nobody scored, all later "
                "labels are too early: write unscored in them."
            )
            warn("empty_label_rows_uncertain", sentence, self.source)
            return self.labels
        outcome = "read as unscored epochs" if fits_with else "skipped"
        sentence = f"{empty_rows} are {outcome}, as the recording's length shows."
        notice("empty_label_rows", sentence, self.source)
        return self.with_blanks if fits_with else self.labels

    def at(self, onset_s: np.ndarray, epoch_s: float) -> "ManualScoring":
        """Put a bare list on epochs with these onsets. Any other is returned as it is."""
        if self.onset_s is not None or len(onset_s) != len(self.labels):
            return self
        return replace(self, onset_s=onset_s, duration_s=np.full(len(onset_s), epoch_s))

    def shifted(self, seconds: float) -> "ManualScoring":
        """Add to all its times. Each row keeps its time by the wall clock."""
        return replace(
            self,
            onset_s=(self.times()[0] + seconds).round(9),
            start=self.start and self.start.plus(-seconds),
            shift_s=self.shift_s + seconds,
            picked=self.picked and self.picked.shifted(seconds),
            blind=self.blind and self.blind.shifted(seconds),
        )

    def check_length(self, length_s: float, strict: bool = False) -> None:
        """Report a manual scoring that does not end with its recording.

        With `strict`, one that is much too long or too short is refused. That is for a bare list
        whose epoch length was only assumed.
        """
        first_s = self.times()[0][0]
        if self.end_s <= 0 or first_s >= length_s:
            sentence = (
                f"runs from {first_s:g} to {self.end_s:g} s, which is outside the recording's "
                f"{length_s:g} s. Check its times and --scoring-offset."
            )
            warn("scoring_outside_recording", sentence, self.source)
            return
        epoch_s = self.epoch_s or DEFAULT_EPOCH_S
        # A partial last epoch may or may not have been scored.
        excess = int(round((self.end_s - length_s) / epoch_s, 1))
        # Sparse labels need not reach the end. A scoring that only lacks some rows should.
        may_end_early = self.is_sparse(self.end_s - first_s, counts_unscored=True)
        if excess == 0 or (excess < 0 and may_end_early):
            return
        if self.shift_s:
            sentence = f"ends at {self.end_s:g} s, and the recording at {length_s:g} s."
            notice("scoring_length_differs", sentence, self.source)
            return
        epochs = "epochs" if abs(excess) > 1 else "epoch"
        direction = "longer" if excess > 0 else "shorter"
        misfit = (
            f"the manual scoring is {abs(excess)} {epochs} {direction} than the recording "
            f"({self.end_s:g} s in epochs of {epoch_s:g} s, against {length_s:g} s)."
        )
        if strict and abs(excess) > _MAX_EXCESS_EPOCHS:
            raise InputError(
                f"{self.source}: {misfit} Check that it belongs to this recording and state its "
                "epoch length (--scoring-epoch, or scoring_epoch_s in a manifest), or add onsets."
            )
        sentence = f"{misfit} Both are taken to start together; nothing is shifted."
        notice("scoring_length_differs", sentence, self.source)


Scorings = dict[str, ManualScoring]  # by the name of the recording


def warn_if_picked(scoring: ManualScoring | None) -> None:
    """Warn if agreement is about to be measured on labels that a person picked."""
    if scoring and scoring.is_picked:
        sentence = (
            "agreement counts only the epochs that a person labelled or confirmed. They were "
            "picked by hand, and the model may have been trained on them, so it does not tell how "
            "good the model is. A blind check in `mvgcnn review` does."
        )
        warn("hand_picked_labels", sentence, scoring.source)


def warn_if_predicted(scoring: ManualScoring | None) -> None:
    """Warn if a model's states are about to be taken as the truth."""
    if scoring and scoring.is_predicted:
        sentence = "holds a model's states, not a manual scoring. Do not take them as the truth."
        warn("model_states", sentence, scoring.source)


def covered_s(
    starts: np.ndarray, lengths: np.ndarray, onset_s: np.ndarray, duration_s: np.ndarray | float
) -> np.ndarray:
    """Return how many seconds of each interval are covered by some spans.

    The spans have `starts` and `lengths` (span), are in time order and may overlap. The intervals
    have `onset_s` and `duration_s` (interval).
    """
    if not len(starts):
        return np.zeros(len(onset_s))
    # Starts and ends alternate, so every second step between the edges is covered.
    edges_s = np.maximum.accumulate(np.column_stack([starts, starts + lengths]).ravel())
    steps_s = np.diff(edges_s, prepend=edges_s[0]) * (np.arange(len(edges_s)) % 2)
    by_onset_s, by_end_s = np.interp([onset_s, onset_s + duration_s], edges_s, steps_s.cumsum())
    return (by_end_s - by_onset_s).round(6)


def check_scoring_times(epoch_s: float | None, offset_s: float | None = None) -> None:
    """Refuse an impossible epoch length or offset that the user gave for a manual scoring."""
    if epoch_s is not None and not 0 < epoch_s < MAX_SCORING_EPOCH_S:
        raise InputError(f"The labels' epoch length is {epoch_s}; give seconds, above 0.")
    if offset_s is not None and not abs(offset_s) <= MAX_SCORING_SECONDS:
        raise InputError(f"The scoring's offset is {offset_s}; give seconds, within 100 days.")
