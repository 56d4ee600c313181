"""The dictionaries that describe a hypnogram, as they stand in summary.json.

A value that is not defined, such as the recall of a state that never occurs, is None.
"""

from typing import NotRequired, TypedDict


class StateStatistics(TypedDict):
    seconds: float
    share: float | None
    bouts: int
    mean_bout_s: float | None
    median_bout_s: float | None
    longest_bout_s: float | None


class Hour(TypedDict):
    hour: int
    seconds: dict[str, float]
    transitions: int


class Statistics(TypedDict):
    epochs: int
    seconds: float
    scored_seconds: float
    states: dict[str, StateStatistics]
    transitions: int
    state_transitions: int
    transition_matrix: dict[str, dict[str, int]]
    phases: NotRequired[dict[str, "Statistics"]]  # light and dark, if the lights' times are given
    # Only for a single subject.
    latency_s: NotRequired[dict[str, float | None]]
    hours: NotRequired[list[Hour]]


class StateAgreement(TypedDict):
    precision: float | None
    recall: float | None
    f1: float | None
    epochs: int


class Agreement(TypedDict):
    epochs: int
    accuracy: float | None
    kappa: float | None
    states: dict[str, StateAgreement]
    confusion: list[list[int]]  # rows are the manual labels
    interval_95: NotRequired[dict[str, list[float]]]  # of accuracy and kappa, where it is measured


class BlindCheck(Agreement):
    trained_on: int  # blind labels that do not count, since the model has learned from them
    verdict: str


class Change(TypedDict):
    """Kappa before and after fine-tuning, on the same epochs."""

    epochs: int
    before: float | None
    after: float | None
    interval_95: list[float] | None  # of after minus before


class Summary(Statistics, total=False):
    """It also has the keys of `Hypnogram.details`."""

    simulated: bool
    rows: str  # "epochs" or "bouts": what `epochs` counts
    band_power: dict[str, dict[str, float | None]]
    agreement: Agreement
    blind_check: BlindCheck
    manual: Statistics
    subjects: dict[str, "Summary"]
    changed_by_smoothing: int  # epochs whose state is not the network's
    frame_checks: dict[str, dict[str, str]]  # of each raw movie
    failed: list[str]
    warnings: list[str]
    notices: list[str]
    messages: list[dict[str, str]]  # both of these again, with their codes
