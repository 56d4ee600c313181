"""The `Hypnogram`, which is the result of scoring a recording."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Message, Messages, check_choice, tell
from mvgcnn.io import BLIND_STATE, MODEL, UNSCORED, Traces
from mvgcnn.sleep.agreement import (
    TRAINED_ON,
    Agreement,
    BlindCheck,
    is_trained_on,
    measure_agreement,
    poor_blind_check,
)
from mvgcnn.sleep.smoothing import (
    PAPER_GAMMA,
    Transitions,
    merge_short_bouts,
    smoothed_path,
    undo_focal_loss,
)
from mvgcnn.sleep.spectra import Spectra
from mvgcnn.sleep.statistics import Statistics, Summary, implausible_sleep, sleep_statistics
from mvgcnn.sleep.timeline import Lights, follows_on, list_bouts, recorded_time_s, split_at_gaps
from mvgcnn.storage import write_csv
from mvgcnn.timing import Clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SMOOTHERS = ("none", "hmm")
LOW_CONFIDENCE = 0.6
_LOSS_ASSUMED = Message(
    "notice",
    "loss_assumed",
    "The model does not state its loss. Smoothing takes it to be the paper's focal loss, "
    f"with gamma {PAPER_GAMMA:g}.",
)


@dataclass(frozen=True, eq=False)
class RecordingInfo:
    """What a hypnogram knows of one recording besides its epochs.

    Attributes:
        start: The wall clock at its first frame.
        raw: If it was a raw movie: its times, flags and checks, without the values.
        origin: How it was read and scored, for sources.json.
        read_traces: Reads its traces again, so that they need not stay in memory for an export.
        nwb: Its own metadata for NWB, as from its row in a study.
    """

    start: Clock | None = None
    raw: Traces | None = None
    origin: dict[str, Any] | None = None
    read_traces: Callable[[], Traces] | None = None
    nwb: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """The state of each epoch of one or more recordings. Made by `score` and `read_hypnogram`.

    Attributes:
        table: A DataFrame with one row per epoch, in time order, with the columns of hypnogram.csv.
        states: The states that it tells apart; `probabilities` has them in this order.
        simulated: Whether the recording or the model's training data came from the simulator.
        messages: The notices and warnings given while it was made.
        failures: Why some recordings are missing, if it was scored with `keep_going`.
        details: What was done, for the top of the report.

    Example:
        >>> hypnogram = mvgcnn.score("mouse1.csv", "run/model.pt")
        >>> hypnogram.states, hypnogram.probabilities.shape, hypnogram.warnings
        (('wake', 'nrem', 'rem'), (24, 3), [])
    """

    table: pd.DataFrame
    states: tuple[str, ...]
    simulated: bool = False
    messages: Messages = field(default_factory=Messages, repr=False)
    spectra: Spectra | None = field(default=None, repr=False)
    transitions: Transitions | None = field(default=None, repr=False)
    # The gamma of the focal loss that flattens the probabilities: 0 for none, None if not known.
    focal_gamma: float | None = field(default=0.0, repr=False)
    failures: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    recordings: dict[str, RecordingInfo] = field(default_factory=dict, repr=False)  # by name
    lights: Lights | None = field(default=None, repr=False)
    in_bouts: bool = field(default=False, repr=False)  # whether its rows are bouts, not epochs
    blind_check: BlindCheck | None = field(default=None, repr=False)  # of the model, by a person
    is_predicted: bool = field(default=False, repr=False)  # whether a model gave its states

    @classmethod
    def from_probabilities(
        cls, epochs: pd.DataFrame, probabilities: np.ndarray, states: Sequence[str], **fields: Any
    ) -> "Hypnogram":
        """Make a hypnogram from probabilities (epoch, state), in which NaN means unscored.

        `epochs` has the columns recording, epoch, onset_s, duration_s and subject.
        """
        is_scored = np.isfinite(probabilities).all(axis=1)
        leading = ["recording", "epoch", "onset_s", "duration_s"]
        table = epochs[leading].assign(
            state=np.where(is_scored, np.array(states)[probabilities.argmax(axis=1)], UNSCORED),
            confidence=probabilities.max(axis=1),
            **{f"p_{state}": probabilities[:, index] for index, state in enumerate(states)},
        )
        table = pd.concat([table, epochs.drop(columns=leading)], axis=1)
        return cls(table.reset_index(drop=True), tuple(states), is_predicted=True, **fields)

    @classmethod
    def concatenate(cls, hypnograms: Sequence["Hypnogram"]) -> "Hypnogram":
        """Join hypnograms that one model made. There is a gap between any two of them."""
        table = pd.concat([hypnogram.table for hypnogram in hypnograms], ignore_index=True)
        table = table.fillna({"manual": UNSCORED, BLIND_STATE: UNSCORED})
        if TRAINED_ON in table:
            table[TRAINED_ON] = is_trained_on(table)
        first = hypnograms[0]
        powers = [hypnogram.spectra.power for hypnogram in hypnograms if hypnogram.spectra]
        spectra = None
        if first.spectra and len(powers) == len(hypnograms):
            spectra = replace(first.spectra, power=np.concatenate(powers))
        return replace(
            first,
            table=table,
            simulated=any(hypnogram.simulated for hypnogram in hypnograms),
            messages=Messages(chain(*(hypnogram.messages for hypnogram in hypnograms))),
            spectra=spectra,
            recordings=dict(chain(*(hypnogram.recordings.items() for hypnogram in hypnograms))),
        )

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {state}" for state, n in self.table.state.value_counts().items())
        if self.simulated:
            counts += "; simulated"
        if self.warnings:
            counts += f"; warnings: {len(self.warnings)}"
        return f"<Hypnogram of {len(self)} {'bouts' if self.in_bouts else 'epochs'}: {counts}>"

    @property
    def labels(self) -> np.ndarray:
        """Each epoch's state."""
        return self.table.state.to_numpy(dtype=str)

    @property
    def manual(self) -> np.ndarray | None:
        """Each epoch's label in the manual scoring of the recording, if it has one."""
        return self.table.manual.to_numpy(dtype=str) if "manual" in self.table else None

    @property
    def probabilities(self) -> np.ndarray:
        """The network's probabilities (epoch, state). Smoothing does not change them."""
        if "confidence" not in self.table:
            raise InputError("This hypnogram was read from labels, and has no probabilities.")
        return self.table[[f"p_{state}" for state in self.states]].to_numpy()

    @property
    def confidence(self) -> np.ndarray:
        """The network's probability (epoch,) for each epoch's state."""
        columns = pd.Index(self.states).get_indexer(self.labels)
        return self.probabilities[np.arange(len(self)), columns]

    @property
    def starts(self) -> dict[str, Clock]:
        """The wall clock at the first frame of each recording for which it is known."""
        return {name: info.start for name, info in self.recordings.items() if info.start}

    @property
    def warnings(self) -> list[str]:
        """A list of reasons to distrust it; empty if there are none."""
        return self.all_messages().warnings

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or skipped on the way."""
        return tuple(self.messages.notices)

    def all_messages(self) -> Messages:
        """Return `messages`, and the warnings about the states as they are now."""
        current = poor_blind_check(self.blind_check) + implausible_sleep(self.table, self.labels)
        return Messages(self.messages + current)

    def of_subject(self, subject: str) -> "Hypnogram":
        """Take one subject's part.

        Args:
            subject: A value of the column `subject`.

        Returns:
            A hypnogram with that subject's recordings only.

        Example:
            >>> both = mvgcnn.score(["mouse1.csv", "mouse2.csv"], "run/model.pt")
            >>> len(both), len(both.of_subject("mouse2"))
            (48, 24)
        """
        check_choice("The subject", subject, self.table.subject.unique())
        rows = (self.table.subject == subject).to_numpy()
        spectra = replace(self.spectra, power=self.spectra.power[rows]) if self.spectra else None
        table = self.table[rows].reset_index(drop=True)
        names = {"", *table.recording}
        messages = Messages(message for message in self.messages if message.recording in names)
        return replace(self, table=table, spectra=spectra, messages=messages)

    def smooth(self, method: str | None = "hmm", min_bout_s: float = 0.0) -> "Hypnogram":
        """Join the short bouts that arise from scoring each epoch alone, but never across a gap.

        Args:
            method: "hmm" finds the most likely path under the model's transitions; None does not.
            min_bout_s: Bouts that are still shorter than this then go to a neighbour.

        Returns:
            A copy. Its probabilities and its column `raw_state` keep what the network predicted.

        Example:
            >>> len(hypnogram.bouts()), len(hypnogram.smooth(min_bout_s=20).bouts())
            (6, 1)
        """
        check_smoothing(method, min_bout_s, self.transitions)
        if method != "hmm" and not min_bout_s:
            return self
        messages = Messages(self.messages)
        if self.focal_gamma is None and method == "hmm" and _LOSS_ASSUMED not in messages:
            tell(_LOSS_ASSUMED)
            messages.append(_LOSS_ASSUMED)
        gamma = PAPER_GAMMA if self.focal_gamma is None else self.focal_gamma
        probabilities = undo_focal_loss(self.probabilities, gamma)
        raw_labels = self.table.get("raw_state", self.table.state).to_numpy(dtype=object)
        is_scored = raw_labels != UNSCORED
        step_s = self.table.duration_s.to_numpy()
        path = probabilities.argmax(axis=1)
        if method == "hmm" and self.transitions:
            follows = follows_on(self.table, raw_labels)
            for rows in self.table.groupby("recording", sort=False).indices.values():
                rows = rows[is_scored[rows]]
                if len(rows):
                    path[rows] = smoothed_path(
                        probabilities[rows], follows[rows], self.transitions, step_s[rows[0]]
                    )
        for rows in split_at_gaps(self.table, raw_labels):
            if is_scored[rows[0]]:
                min_epochs = math.ceil(min_bout_s / step_s[rows[0]] - 1e-9)
                path[rows] = merge_short_bouts(path[rows], probabilities[rows], min_epochs)
        labels = np.where(is_scored, np.array(self.states, dtype=object)[path], raw_labels)
        table = self.table.assign(state=labels, raw_state=raw_labels)
        details = self.details | {"smoothing": method or "none", "min_bout_s": min_bout_s}
        smoothed = replace(self, table=table, messages=messages, details=details)
        return replace(smoothed, table=table.assign(confidence=smoothed.confidence))

    def bouts(self) -> pd.DataFrame:
        """List the unbroken stretches of one state.

        Returns:
            A DataFrame with one row per bout: `subject`, `recording`, `onset_s`, `duration_s` and
            `state`.

        Example:
            >>> hypnogram.bouts().duration_s.tolist()
            [8.0, 8.0, 8.0, 8.0, 8.0, 8.0]
        """
        return list_bouts(self.table, self.labels)

    def statistics(self) -> Statistics:
        """Compute the sleep statistics. Nothing is counted across a gap or an unscored epoch.

        Returns:
            A dictionary, as in summary.json: the time, share and bouts of each state, transitions,
            latencies and hours. If the times of the lights were given, `phases` has the same for
            "light" and "dark".

        Example:
            >>> hypnogram.statistics()["states"]["nrem"]["share"]
            0.5
        """
        return sleep_statistics(self.table, self.labels, self.states, self.starts, self.lights)

    def agreement(self) -> Agreement:
        """Compare the states with the manual scoring, leaving out artifacts and unscored epochs.

        Returns:
            A dictionary, as in summary.json: accuracy, kappa, each state's precision and recall,
            and the confusion matrix.

        Example:
            >>> hypnogram.agreement()["kappa"]
            1.0
        """
        if self.manual is None:
            raise InputError("There is no manual scoring to compare with. Pass scoring= to score.")
        # Where a person has corrected a model, the model's own rows prove nothing.
        counted = (self.table.source != MODEL).to_numpy() if "source" in self.table else slice(None)
        return measure_agreement(self.manual[counted], self.labels[counted], self.states)

    def review(self, below: float = LOW_CONFIDENCE) -> pd.DataFrame:
        """List the intervals that are unscored, have a `doubt`, or have a low confidence.

        Args:
            below: The confidence under which an epoch is listed.

        Returns:
            A DataFrame with one row per interval and its `reason`, as in review.csv.

        Example:
            >>> hypnogram.review(below=1.0).reason.unique().tolist()
            ['low confidence']
        """
        table = self.table
        doubts = np.where(self.confidence < below, "low confidence", "")
        if "doubt" in table:
            doubts = np.where(table.doubt != "", table.doubt.to_numpy(str), doubts)
        reasons = table.get("reason", pd.Series(UNSCORED, table.index)).to_numpy(str)
        intervals = list_bouts(table, np.where(self.labels == UNSCORED, reasons, doubts))
        key = ["recording", "onset_s"]
        starts_interval = table.set_index(key).index.isin(intervals.set_index(key).index)
        by_interval = table.groupby(starts_interval.cumsum() - 1)
        intervals = intervals.rename(columns={"state": "reason"}).assign(
            states=by_interval.state.agg(lambda states: " ".join(states.unique())),
            lowest_confidence=by_interval.confidence.min(),
        )
        return intervals[intervals.reason != ""].reset_index(drop=True)

    def plot(self) -> "Figure":
        """Draw one subject's states, with the manual scoring and probabilities if there are any.

        Returns:
            A matplotlib figure.

        Example:
            >>> hypnogram.plot().savefig("hypnogram.png")
        """
        from mvgcnn.sleep.figures import hypnogram_figure

        if self.table.subject.nunique() > 1:
            raise InputError("This hypnogram holds several subjects. Plot of_subject(name).")
        table = self.table.assign(time_s=recorded_time_s(self.table))
        return hypnogram_figure(table, self.states, self.simulated, self.starts, self.lights)

    def write_report(
        self,
        out: str | Path,
        *,
        export: Sequence[str] = (),
        nwb: Mapping[str, object] | None = None,
        review_below: float = LOW_CONFIDENCE,
        overwrite: bool = False,
    ) -> Summary:
        """Write all that `mvgcnn score --out` writes: report.html, the tables and summary.json.

        Args:
            out: The folder. It is made if it does not exist.
            export: Any of "bids", "mat", "figures" and "nwb", to write those too. For "nwb" the
                recordings are read again, so they must not have changed.
            nwb: Metadata for the NWB files, such as `{"species": "Mus musculus", "sex": "F"}`.
            review_below: The confidence under which an epoch is listed in review.csv.
            overwrite: Replace earlier results in that folder. A person's corrections are kept.

        Returns:
            The dictionary in summary.json.

        Example:
            >>> hypnogram.write_report("results")["transitions"]
            5
        """
        from mvgcnn.results import write_results

        formats = [export] if isinstance(export, str) else export
        return write_results(self, Path(out), formats, review_below, overwrite, nwb=nwb)

    def to_csv(self, path: str | Path) -> None:
        """Write `table`, as in hypnogram.csv.

        Args:
            path: The file to write.

        Example:
            >>> hypnogram.to_csv("hypnogram.csv")
        """
        write_csv(Path(path), self.table, simulated=self.simulated)

    def to_bids(self, path: str | Path) -> None:
        """Write one recording as BIDS events, with the JSON file that describes them.

        Args:
            path: The file to write, ending in `_events.tsv`.

        Example:
            >>> hypnogram.to_bids("sub-1_task-sleep_events.tsv")
        """
        from mvgcnn.results import write_bids

        write_bids(Path(path), self.table, self.simulated)

    def to_mat(self, path: str | Path) -> None:
        """Write a MATLAB file with one variable per column, and `probabilities` (epoch, state).

        Args:
            path: The file to write.

        Example:
            >>> hypnogram.to_mat("hypnogram.mat")
        """
        from mvgcnn.results import write_mat

        write_mat(Path(path), self.table, self.states, self.simulated)


def check_smoothing(method: str | None, min_bout_s: float, transitions: Transitions | None) -> None:
    """Refuse smoothing options that are invalid, or that need transitions which a model lacks."""
    check_choice("The smoothing", method or "none", SMOOTHERS)
    if not 0 <= min_bout_s < math.inf:
        raise InputError(f"The minimum bout is {min_bout_s}; give seconds, 0 or more.")
    if method == "hmm" and transitions is None:
        raise InputError("This model holds no transitions for hmm. Use a minimum bout length.")
