"""Hypnograms from files of labels, and in files for other programs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import (
    MAX_EPOCHS,
    MAX_SCORING_SECONDS,
    InputError,
    advising,
    check_limit,
    collect_messages,
    listing,
    notice,
    readable,
    tell,
)
from mvgcnn.io import (
    DEFAULT_EPOCH_S,
    MODEL,
    NOT_STATES,
    PERSON,
    SLEEP_STATES,
    UNSCORED,
    ManualScoring,
    check_scoring_times,
    in_standard_order,
    read_manual_scorings,
    warn_if_picked,
    warn_if_predicted,
)
from mvgcnn.results.corrections import blind_check_beside
from mvgcnn.sleep import (
    Hypnogram,
    Lights,
    Moment,
    RecordingInfo,
    implausible_sleep,
    read_lights,
    read_start,
    with_clock,
)
from mvgcnn.storage import atomic_path, write_csv, write_json
from mvgcnn.timing import Clock

_BOUT_GRID_S = 1.0

_Pair = tuple[ManualScoring, ManualScoring | None]  # a scoring, and the one to compare it with


def read_hypnogram(
    path: str | Path,
    against: str | Path | None = None,
    *,
    codes: str | None = None,
    against_codes: str | None = None,
    epoch_s: float | None = None,
    scoring_offset_s: float | None = None,
    start: Moment | None = None,
    lights_on: Moment | None = None,
    lights_off: Moment | None = None,
) -> Hypnogram:
    """Read a manual scoring or a hypnogram.csv, for its statistics or to compare it with another.

    Its command is `mvgcnn stats`.

    Args:
        path: The file of labels.
        against: A second file of labels, which becomes the column `manual`.
        codes: What bare numbers mean, as in "1=wake,2=nrem,3=rem", or a convention's name.
        against_codes: The same for `against`, if it differs.
        epoch_s: The epoch length of a list of labels without times. By default 10 s.
        scoring_offset_s: Seconds to add to the times of `against`, or without it to those of
            `path`. Two files with clock times are first aligned by the clock.
        start: The time of day at which `path` starts, such as "10:30", in place of its own clock.
        lights_on: When the lights go on, such as "07:00", for statistics by phase.
        lights_off: When the lights go off.

    Returns:
        A `Hypnogram` without probabilities.

    Example:
        >>> mvgcnn.read_hypnogram("mouse1_scoring.csv")
        <Hypnogram of 24 epochs: 12 wake, 12 nrem>
    """
    hypnogram = read_labels(
        path,
        against,
        codes=codes,
        against_codes=against_codes,
        epoch_s=epoch_s,
        scoring_offset_s=scoring_offset_s,
        start=start,
        lights=read_lights(lights_on, lights_off),
    )
    tell(*implausible_sleep(hypnogram.table, hypnogram.labels))
    return hypnogram


def read_labels(
    path: str | Path,
    against: str | Path | None = None,
    *,
    codes: str | None,
    epoch_s: float | None,
    scoring_offset_s: float | None,
    against_codes: str | None = None,
    start: Moment | None = None,
    lights: Lights | None = None,
) -> Hypnogram:
    """Do the work of `read_hypnogram`, without judging whether the sleep is plausible."""
    check_scoring_times(epoch_s, scoring_offset_s)
    with collect_messages() as messages:
        scorings = read_manual_scorings(Path(path), codes)
        with advising({"--codes": "--against-codes"}):
            others = read_manual_scorings(Path(against), against_codes or codes) if against else {}
        if len(others) == len(scorings) == 1:
            others = dict(zip(scorings, others.values(), strict=True))
        if others and set(others) != set(scorings):
            raise InputError(
                f"{against}: scores {listing(others, 4)}, and {path} {listing(scorings, 4)}. "
                "Compare labels of the same recordings."
            )
        start_clock = read_start(start, len(scorings))
        tables = []
        starts = {}
        in_bouts = False
        for name, scoring in scorings.items():
            other = others.get(name)
            scoring, other = _with_times(scoring, other and (other.picked or other), epoch_s)
            scoring, other = _align(scoring, other, start_clock, scoring_offset_s or 0.0)
            subject = scoring.subject or readable(Path(path).stem)
            table = _epoch_table(scoring, other)
            tables.append(table.assign(recording=readable(name), subject=subject))
            clock = scoring.start or (other.start if other else None)
            if clock:
                starts[readable(name)] = clock
            in_bouts |= not (other or scoring.epoch_s)
        table = _with_common_states(pd.concat(tables, ignore_index=True))
        table = with_clock(table, starts, lights)
    states = {*table.state, *table.get("manual", ())} - set(NOT_STATES)
    details = {"scoring": str(path)}
    if against:
        details["other_scoring"] = str(against)
    return Hypnogram(
        table[["recording", *table.columns.drop("recording")]],
        SLEEP_STATES if states <= set(SLEEP_STATES) else in_standard_order(states),
        simulated=any(scoring.simulated for scoring in scorings.values()),
        messages=messages,
        details=details,
        is_predicted=any(scoring.is_predicted for scoring in scorings.values()),
        recordings={name: RecordingInfo(start=clock) for name, clock in starts.items()},
        lights=lights,
        in_bouts=in_bouts,
        blind_check=None if against else blind_check_beside(Path(path)),
    )


def write_bids(path: Path, table: pd.DataFrame, simulated: bool) -> None:
    """Write one recording's epochs as BIDS events, and beside it the JSON that describes them."""
    if table.recording.nunique() > 1:
        raise InputError(f"{path}: BIDS events describe one recording. Export them one by one.")
    events = table[["onset_s", "duration_s", "state"]]
    events = events.set_axis(["onset", "duration", "stage"], axis=1)
    origin = "Scored by mvgcnn" if "confidence" in table else "Converted by mvgcnn"
    if simulated:
        origin += "; simulated"
    levels = {state: state for state in in_standard_order(table.state)}
    description = {"stage": {"Description": origin, "Levels": levels}}
    if "confidence" in table:
        events["confidence"] = table.confidence.map("{:.6g}".format).replace("nan", "n/a")
        description["confidence"] = {"Description": "The network's probability for this stage"}
    write_csv(path, events, separator="\t")
    write_json(path.with_suffix(".json"), description)


def write_mat(path: Path, table: pd.DataFrame, states: Sequence[str], simulated: bool) -> None:
    """Write a MATLAB vector or cell array for each column, and `probabilities` (epoch, state)."""
    import scipy.io

    probability_columns = [f"p_{state}" for state in states if f"p_{state}" in table]
    variables = {
        name: column.to_numpy(float if pd.api.types.is_numeric_dtype(column) else object)
        for name, column in table.drop(columns=probability_columns).items()
    }
    variables |= {"states": np.array(states, dtype=object), "simulated": np.array(simulated)}
    if probability_columns:
        variables["probabilities"] = table[probability_columns].to_numpy()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, variables, oned_as="column", do_compression=True)


def _with_times(
    scoring: ManualScoring, other: ManualScoring | None, epoch_s: float | None
) -> _Pair:
    """Give times to each scoring that is only a list of labels."""
    scorings = [scoring, other] if other else [scoring]
    lengths_s = [each.end_s for each in scorings if each.onset_s is not None]
    epoch_s = epoch_s or scoring.epoch_s or scorings[-1].epoch_s
    if epoch_s is None and len(lengths_s) < len(scorings):
        sentence = "epochs are taken to last 10 s; --scoring-epoch changes that."
        notice("epoch_length_assumed", sentence, scoring.source)
    epoch_s = epoch_s or DEFAULT_EPOCH_S
    # If one scoring has times, its length is the recording's.
    length_s = lengths_s[0] if lengths_s else None
    scoring = scoring.timed(epoch_s, length_s)
    remedy = "Check its epoch length."
    check_limit(f"{scoring.source}, seconds", scoring.end_s, MAX_SCORING_SECONDS, remedy)
    return scoring, other and other.timed(epoch_s, length_s)


def _align(
    scoring: ManualScoring, other: ManualScoring | None, start: Clock | None, offset_s: float
) -> _Pair:
    """Put `other` on the time axis of `scoring`. Without it, the offset moves `scoring`."""
    scoring = scoring if other else scoring.shifted(offset_s)
    scoring = replace(scoring, start=start or scoring.start)
    if other is None:
        return scoring, None
    if scoring.start and other.start:
        delay_s = other.start.delay_after(scoring.start, other.end_s, scoring.end_s)
        starts = f"starts at {other.start}, and {scoring.source} at {scoring.start}"
        if not -other.end_s < delay_s + offset_s < scoring.end_s:
            raise InputError(
                f"{other.source}: {starts}, so they share no time. Check that they score one "
                f"recording; --scoring-offset {-delay_s:.10g} makes them start together."
            )
        if delay_s or offset_s:
            offset = f", with the offset of {offset_s:g} s on top" if offset_s else ""
            sentence = f"{starts}. They are compared by the clock{offset}."
            notice("scoring_aligned_by_clock", sentence, other.source)
        offset_s += delay_s
    elif (scoring.start or other.start) and not offset_s:
        outcome = "only one of the two files has clock times, so they are taken to start together."
        notice("common_start_assumed", f"{outcome} --scoring-offset changes that.", other.source)
    other = other.shifted(offset_s)
    other.check_length(scoring.end_s)
    return scoring, other


def _epoch_table(scoring: ManualScoring, other: ManualScoring | None) -> pd.DataFrame:
    """Return a row for each label of `scoring`, with the label of `other` as `manual`."""
    onset_s, duration_s = scoring.times()
    labels = scoring.labels
    if other and scoring.epoch_s is None:
        # Agreement is counted in epochs, so bouts are cut up on the grid of `other`.
        end_s = scoring.end_s
        step_s = other.epoch_s or _BOUT_GRID_S
        check_limit(f"{scoring.source}, epochs", end_s / step_s, MAX_EPOCHS, "Check its times.")
        first_s = other.times()[0][0] % step_s
        if first_s >= end_s:
            first_s = min(0, onset_s[0])
        onset_s = np.arange(first_s, end_s - 1e-9, step_s)
        duration_s = np.minimum(step_s, end_s - onset_s)
        labels = scoring.labels_at(onset_s, duration_s)
    table = pd.DataFrame({"onset_s": onset_s, "duration_s": duration_s, "state": labels})
    table = table.reset_index(names="epoch")
    if other:
        table["manual"] = other.labels_at(onset_s, duration_s)
        warn_if_picked(scoring.picked or other)
        warn_if_predicted(other)
    if scoring.picked:
        is_picked = scoring.picked.labels_at(onset_s, duration_s) != UNSCORED
        table["source"] = np.where(is_picked, PERSON, MODEL)
    return table


def _with_common_states(table: pd.DataFrame) -> pd.DataFrame:
    """Count NREM and REM as sleep, if only one of the two columns of labels tells them apart."""
    if "manual" not in table or ("sleep" in set(table.state)) == ("sleep" in set(table.manual)):
        return table
    columns = ["state", "manual"]
    if table[columns].isin(["nrem", "rem"]).any(axis=None):
        sentence = "Only one of the two files tells NREM from REM, so both are compared as sleep."
        notice("compared_as_sleep", sentence)
    return table.replace({name: {"nrem": "sleep", "rem": "sleep"} for name in columns})
