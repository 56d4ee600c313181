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
)
from mvgcnn.results.corrections import blind_check_beside
from mvgcnn.sleep import (
    Hypnogram,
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

Pair = tuple[ManualScoring, ManualScoring | None]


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
        lights_off: When they go off.

    Returns:
        A `Hypnogram` without probabilities.

    Example:
        >>> mvgcnn.read_hypnogram("mouse1_scoring.csv")
        <Hypnogram of 24 epochs: 12 wake, 12 nrem>
    """
    check_scoring_times(epoch_s, scoring_offset_s)
    lights = read_lights(lights_on, lights_off)
    with collect_messages() as messages:
        scorings = read_manual_scorings(Path(path), codes)
        others = read_manual_scorings(Path(against), against_codes or codes) if against else {}
        if len(others) == len(scorings) == 1:
            others = dict(zip(scorings, others.values(), strict=True))
        if others and set(others) != set(scorings):
            raise InputError(
                f"{against}: scores {listing(others, 4)}, and {path} {listing(scorings, 4)}. "
                "Compare labels of the same recordings."
            )
        given_start = read_start(start, len(scorings))
        tables, starts, in_bouts = [], {}, False
        for name, found in scorings.items():
            other = others.get(name)
            scoring, other = _timed(found, other and (other.picked or other), epoch_s)
            scoring, other = _aligned(scoring, other, given_start, scoring_offset_s or 0.0)
            subject = scoring.subject or readable(Path(path).stem)
            tables.append(
                _epoch_table(scoring, other).assign(recording=readable(name), subject=subject)
            )
            if clock := scoring.start or (other.start if other else None):
                starts[readable(name)] = clock
            in_bouts |= not (other or scoring.epoch_s)
        table = with_clock(
            _with_common_states(pd.concat(tables, ignore_index=True)), starts, lights
        )
    present = {*table.state, *table.get("manual", ())} - set(NOT_STATES)
    hypnogram = Hypnogram(
        table[["recording", *table.columns.drop("recording")]],
        SLEEP_STATES if present <= set(SLEEP_STATES) else in_standard_order(present),
        simulated=any(scoring.simulated for scoring in scorings.values()),
        messages=messages,
        details={"scoring": str(path)} | ({"other_scoring": str(against)} if against else {}),
        recordings={name: RecordingInfo(start=clock) for name, clock in starts.items()},
        lights=lights,
        in_bouts=in_bouts,
        blind_check=None if against else blind_check_beside(Path(path)),
    )
    tell(*implausible_sleep(hypnogram.table, hypnogram.labels))
    return hypnogram


def _timed(scoring: ManualScoring, other: ManualScoring | None, epoch_s: float | None) -> Pair:
    label_s = epoch_s or scoring.epoch_s or (other.epoch_s if other else None)
    if label_s is None and any(given and given.onset_s is None for given in (scoring, other)):
        notice(
            "epoch_length_assumed",
            "epochs are taken to last 10 s; --scoring-epoch changes that.",
            scoring.source,
        )
    # Where one has times, its length is the recording's.
    length_s = next(
        (one.end_s for one in (scoring, other) if one and one.onset_s is not None), None
    )
    scoring = scoring.timed(label_s or DEFAULT_EPOCH_S, length_s)
    remedy = "Check its epoch length."
    check_limit(f"{scoring.source}, seconds", scoring.end_s, MAX_SCORING_SECONDS, remedy)
    return scoring, other and other.timed(label_s or DEFAULT_EPOCH_S, length_s)


def _aligned(
    scoring: ManualScoring, other: ManualScoring | None, start: Clock | None, offset_s: float
) -> Pair:
    """Put `other` on the time axis of `scoring`."""
    scoring = scoring if other else scoring.shifted(offset_s)
    scoring = replace(scoring, start=start or scoring.start)
    if other is None:
        return scoring, None
    if scoring.start and other.start:
        delay_s = other.start.delay_after(scoring.start, other.end_s, scoring.end_s)
        starts = f"{other.source}: starts at {other.start}, and {scoring.source} at {scoring.start}"
        if not -other.end_s < delay_s + offset_s < scoring.end_s:
            raise InputError(
                f"{starts}, so they share no time. Check that they score one recording; "
                f"--scoring-offset {-delay_s:.10g} makes them start together."
            )
        if delay_s or offset_s:
            offset = f", with the offset of {offset_s:g} s on top" if offset_s else ""
            notice("scoring_aligned_by_clock", f"{starts}. They are compared by the clock{offset}.")
        offset_s += delay_s
    elif (scoring.start or other.start) and not offset_s:
        notice(
            "common_start_assumed",
            "only one of the two files has clock times, so they are taken to "
            "start together. --scoring-offset changes that.",
            other.source,
        )
    other = other.shifted(offset_s)
    other.check_length(scoring.end_s)
    return scoring, other


def _epoch_table(scoring: ManualScoring, other: ManualScoring | None) -> pd.DataFrame:
    (onset_s, duration_s), labels = scoring.times(), scoring.labels
    if other and scoring.epoch_s is None:
        # Agreement is counted in epochs, so bouts are cut up.
        end_s, step_s = scoring.end_s, other.epoch_s or _BOUT_GRID_S
        check_limit(f"{scoring.source}, epochs", end_s / step_s, MAX_EPOCHS, "Check its times.")
        origin_s = other.times()[0][0] % step_s
        onset_s = np.arange(
            origin_s if origin_s < end_s else min(0, onset_s[0]), end_s - 1e-9, step_s
        )
        duration_s = np.minimum(step_s, end_s - onset_s)
        labels = scoring.labels_at(onset_s, duration_s)
    times = {"epoch": np.arange(len(labels)), "onset_s": onset_s, "duration_s": duration_s}
    table = pd.DataFrame(times | {"state": labels})
    if other:
        table["manual"] = other.labels_at(onset_s, duration_s)
        warn_if_picked(scoring.picked or other)
    if scoring.picked:
        is_picked = scoring.picked.labels_at(onset_s, duration_s) != UNSCORED
        table["source"] = np.where(is_picked, PERSON, MODEL)
    return table


def _with_common_states(table: pd.DataFrame) -> pd.DataFrame:
    """If only one of the two label columns tells NREM from REM, count both states as sleep."""
    columns = ["state", "manual"]
    if "manual" not in table or len({"sleep" in set(table[name]) for name in columns}) == 1:
        return table
    if table[columns].isin(["nrem", "rem"]).any(axis=None):
        notice(
            "compared_as_sleep",
            "Only one of the two files tells NREM from REM, so both are compared as sleep.",
        )
    return table.replace({name: {"nrem": "sleep", "rem": "sleep"} for name in columns})


def write_bids(path: Path, table: pd.DataFrame, simulated: bool) -> None:
    if table.recording.nunique() > 1:
        raise InputError(f"{path}: BIDS events describe one recording. Export them one by one.")
    events = pd.DataFrame(
        {"onset": table.onset_s, "duration": table.duration_s, "stage": table.state}
    )
    origin = "Scored by mvgcnn" if "confidence" in table else "Converted by mvgcnn"
    description = {
        "stage": {
            "Description": origin + ("; simulated" if simulated else ""),
            "Levels": {state: state for state in in_standard_order(table.state)},
        }
    }
    if "confidence" in table:
        events["confidence"] = table.confidence.map("{:.6g}".format).replace("nan", "n/a")
        description["confidence"] = {"Description": "The network's probability for this stage"}
    write_csv(path, events, separator="\t")
    write_json(path.with_suffix(".json"), description)


def write_mat(path: Path, table: pd.DataFrame, states: Sequence[str], simulated: bool) -> None:
    """One column vector or cell array for each column, and `probabilities` (epoch, state)."""
    import scipy.io

    probability_columns = [name for state in states if (name := f"p_{state}") in table]
    content = {
        name: column.to_numpy(float if pd.api.types.is_numeric_dtype(column) else object)
        for name, column in table.drop(columns=probability_columns).items()
    }
    content |= {"states": np.array(states, dtype=object), "simulated": np.array(simulated)}
    if probability_columns:
        content["probabilities"] = table[probability_columns].to_numpy()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, content, oned_as="column", do_compression=True)
