"""A manual scoring: the state that a person gave to each stretch of time."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from mvgcnn.core import MAX_SCORING_SECONDS, InputError, notice, warn
from mvgcnn.io.labels.states import UNSCORED, in_standard_order
from mvgcnn.timing import Clock

DEFAULT_EPOCH_S = 10.0  # the paper's
_LONGEST_EPOCH_S = 30.0
_MOST_STRAY_EPOCHS = 2
_NEARLY_ALL = 0.75


@dataclass(frozen=True)
class ManualScoring:
    """Intervals in time order, in seconds from the start of the recording.

    A bare list of labels has no times: `onset_s` and `duration_s` are None until `timed`.

    Attributes:
        start: The wall clock at its time 0, if the file has one.
        with_blanks: For a bare list with empty rows: its labels if those are unscored epochs.
        shift_s: What has been added to the file's times.
        picked: For a model's scoring that a person corrected: only that person's labels.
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
    picked: "ManualScoring | None" = None
    is_picked: bool = False
    blind: "ManualScoring | None" = None

    @classmethod
    def from_labels(cls, source: str, labels: Sequence[str]) -> "ManualScoring":
        return cls(source, np.array(labels, dtype=str))

    def timed(self, epoch_s: float, length_s: float | None = None) -> "ManualScoring":
        """Give a bare list its epoch length. Labels that have times are returned as they are.

        `length_s` is the recording's. It settles whether empty rows are epochs.
        """
        if self.onset_s is not None:
            return self
        listed = self if self.with_blanks is None else self._blanks_settled(epoch_s, length_s)
        return listed.at(np.arange(len(listed.labels)) * epoch_s, epoch_s)

    def _blanks_settled(self, epoch_s: float, length_s: float | None) -> "ManualScoring":
        assert self.with_blanks is not None
        count = len(self.with_blanks) - len(self.labels)
        # A partial last epoch may or may not have been scored.
        epochs = round((length_s or math.inf) / epoch_s, 1)
        fits = [abs(len(labels) - epochs) < 1 for labels in (self.labels, self.with_blanks)]
        if fits[0] == fits[1]:
            warn(
                "empty_label_rows_uncertain",
                f"{count} empty row(s) among its labels are skipped. If they are "
                "epochs that nobody scored, all later labels are too early: "
                "write unscored in them.",
                self.source,
            )
        else:
            meaning = "are skipped" if fits[0] else "are read as unscored epochs"
            notice(
                "empty_label_rows",
                f"{count} empty row(s) {meaning}, as the recording's length shows.",
                self.source,
            )
        labels = self.with_blanks if fits == [False, True] else self.labels
        return replace(self, labels=labels, with_blanks=None)

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        """The onsets and the durations."""
        if self.onset_s is None or self.duration_s is None:
            raise InputError(f"{self.source}: has no times. State its epoch length.")
        return self.onset_s, self.duration_s

    @property
    def end_s(self) -> float:
        onset_s, duration_s = self.times()
        return float(onset_s[-1] + duration_s[-1])

    def shifted(self, seconds: float) -> "ManualScoring":
        """Add to all its times. Each row keeps its time by the wall clock."""
        onset_s, start = (self.times()[0] + seconds).round(9), self.start
        return replace(
            self,
            onset_s=onset_s,
            start=start and start.plus(-seconds),
            shift_s=self.shift_s + seconds,
            picked=self.picked and self.picked.shifted(seconds),
            blind=self.blind and self.blind.shifted(seconds),
        )

    def at(self, onset_s: np.ndarray, epoch_s: float) -> "ManualScoring":
        """Put a bare list on epochs with these onsets. Any other is returned as it is."""
        if self.onset_s is not None or len(onset_s) != len(self.labels):
            return self
        return replace(self, onset_s=onset_s, duration_s=np.full(len(onset_s), epoch_s))

    @property
    def epoch_s(self) -> float | None:
        """The length of its epochs, or None if it has none; see `epoch_s_for`."""
        return self.epoch_s_for(window_s=None)

    def epoch_s_for(self, window_s: float | None) -> float | None:
        """Return the length of its epochs, or None for a bare list, bouts or labelled stretches.

        Rows of one length are epochs, unless they are long and only happen to be equally long.
        A row is long if it lasts over 30 s, or holds two of a network's windows of `window_s`.
        """
        if self.duration_s is None:
            return None
        row_s = float(self.duration_s[0])
        if not np.allclose(self.duration_s[:-1], row_s) or self.duration_s[-1] > row_s + 1e-6:
            return None
        follows_on = self.follows_on()
        has_repeats = (self.labels[1:] == self.labels[:-1])[follows_on].any()
        are_bouts = row_s > _LONGEST_EPOCH_S and not has_repeats
        row_s = round(row_s, 9)
        are_stretches = window_s and row_s >= 2 * window_s and not follows_on.any()
        return None if are_bouts or are_stretches else row_s

    def follows_on(self) -> np.ndarray:
        """For each row but the first, whether it begins where the one before it ends."""
        onset_s, duration_s = self.times()
        return np.diff(onset_s) < 1.01 * duration_s[:-1]

    def labels_at(self, onset_s: np.ndarray, duration_s: np.ndarray | float) -> np.ndarray:
        """The label that fills most of each interval; unscored if less than half is labelled.

        Picked labels lie mostly at changes of state, so one of them must fill nearly all of it.
        """
        names, (starts, lengths) = in_standard_order(self.labels), self.times()
        rows = (self.labels == name for name in names)
        overlap = np.array([covered_s(starts[at], lengths[at], onset_s, duration_s) for at in rows])
        covered = overlap.sum(axis=0) >= np.asarray(duration_s) / 2
        if self.is_picked:
            covered = overlap.max(axis=0) > _NEARLY_ALL * np.asarray(duration_s)
        return np.where(covered, np.array(names)[overlap.argmax(axis=0)], UNSCORED)

    def is_sparse(self, length_s: float, *, counts_unscored: bool = False) -> bool:
        """Tell whether it labels only a part of so many seconds."""
        is_counted = (self.labels != UNSCORED) | counts_unscored
        return self.is_picked or self.times()[1][is_counted].sum() < _NEARLY_ALL * length_s

    def check_length(self, length_s: float, strict: bool = False) -> None:
        """Report a manual scoring that does not end with its recording.

        With `strict`, one that is much too long or too short is refused. That is for a bare list
        whose epoch length was only assumed.
        """
        first_s, end_s, unit_s = self.times()[0][0], self.end_s, self.epoch_s or DEFAULT_EPOCH_S
        if end_s <= 0 or first_s >= length_s:
            warn(
                "scoring_outside_recording",
                f"runs from {first_s:g} to {end_s:g} s, which is outside the "
                f"recording's {length_s:g} s. Check its times and --scoring-offset.",
                self.source,
            )
            return
        # A partial last epoch may or may not have been scored.
        excess = int(round((end_s - length_s) / unit_s, 1))
        # Sparse labels need not reach the end. A scoring that only lacks some rows should.
        if not excess or (excess < 0 and self.is_sparse(end_s - first_s, counts_unscored=True)):
            return
        if self.shift_s:
            notice(
                "scoring_length_differs",
                f"ends at {end_s:g} s, and the recording at {length_s:g} s.",
                self.source,
            )
            return
        noun = "epochs" if abs(excess) > 1 else "epoch"
        misfit = (
            f"{self.source}: the manual scoring is {abs(excess)} {noun} "
            f"{'longer' if excess > 0 else 'shorter'} than the recording ({end_s:g} s in epochs "
            f"of {unit_s:g} s, against {length_s:g} s)."
        )
        if strict and abs(excess) > _MOST_STRAY_EPOCHS:
            raise InputError(
                f"{misfit} Check that it belongs to this recording and state its epoch length "
                "(--scoring-epoch, or scoring_epoch_s in a manifest), or add onsets."
            )
        notice(
            "scoring_length_differs",
            f"{misfit} Both are taken to start together; nothing is shifted.",
        )


def warn_if_picked(scoring: ManualScoring | None) -> None:
    """For a manual scoring that agreement is about to be measured on."""
    if scoring and scoring.is_picked:
        warn(
            "hand_picked_labels",
            "agreement counts only the epochs that a person labelled or "
            "confirmed. They were picked by hand, and the model may have been trained on them, so "
            "it does not tell how good the model is. A blind check in `mvgcnn review` does.",
            scoring.source,
        )


def covered_s(
    starts: np.ndarray, lengths: np.ndarray, onset_s: np.ndarray, duration_s: np.ndarray | float
) -> np.ndarray:
    """The seconds of each interval that lie within any of those given first, in time order."""
    if not len(starts):
        return np.zeros(len(onset_s))
    edges = np.maximum.accumulate(np.column_stack([starts, starts + lengths]).ravel())
    within = np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2)
    so_far = np.interp([onset_s, onset_s + duration_s], edges, within.cumsum())
    return (so_far[1] - so_far[0]).round(6)


def check_scoring_times(epoch_s: float | None, offset_s: float | None = None) -> None:
    if epoch_s is not None and not 0 < epoch_s < 1e6:
        raise InputError(f"The labels' epoch length is {epoch_s}; give seconds, above 0.")
    if offset_s is not None and not abs(offset_s) <= MAX_SCORING_SECONDS:
        raise InputError(f"The scoring's offset is {offset_s}; give seconds, within 100 days.")
