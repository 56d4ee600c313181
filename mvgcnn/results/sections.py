"""The parts of a page that describe labels. `names` is (these labels, the reference labels)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.imaging import checks_figure
from mvgcnn.io import Traces
from mvgcnn.report import Page, state_title
from mvgcnn.sleep import MIN_EPOCHS_TO_JUDGE, confusion_figure, hours_figure

Summary = Mapping[str, Any]


def add_statistics(page: Page, summary: Summary, names: tuple[str, str]) -> None:
    summaries = {names[0]: summary} | ({names[1]: summary["manual"]} if "manual" in summary else {})
    page.subheading("Statistics")
    hidden_columns = ["Source"] if len(summaries) == 1 else []
    rows = [{"Source": n} | row for n, results in summaries.items() for row in _state_rows(results)]
    page.table(
        pd.DataFrame(rows).drop(columns=hidden_columns), "Shares are of the time that has a state."
    )
    rows = [
        {
            "Source": name,
            "Changes of label": results["transitions"],
            "Between states": results["state_transitions"],
            "First sleep (min)": _minutes(results["latency_s"]["sleep"]),
            "First REM (min)": _minutes(results["latency_s"]["rem"]),
            "REM after first sleep (min)": _minutes(results["latency_s"]["rem_after_sleep"]),
        }
        for name, results in summaries.items()
    ]
    caption = "Changes of label include those to and from artifact. None is counted across a gap."
    page.table(pd.DataFrame(rows).drop(columns=hidden_columns), caption)
    matrix = pd.DataFrame(summary["transition_matrix"]).T
    matrix = matrix.rename(index=state_title, columns=lambda state: f"to {state_title(state)}")
    page.table(matrix.rename_axis("From").reset_index(), f"{names[0]}: changes of label.")
    if len(summary["hours"]) > 1:
        page.figure(hours_figure(summary["hours"]), f"{names[0]}: time in each state, by hour.")


def add_phases(page: Page, summary: Summary, names: tuple[str, str], figure: Figure) -> None:
    summaries = {names[0]: summary} | ({names[1]: summary["manual"]} if "manual" in summary else {})
    page.subheading("Light and dark phase")
    rows = [
        {"Source": name, "Phase": phase.capitalize()} | row
        for name, results in summaries.items()
        for phase, totals in results["phases"].items()
        for row in _state_rows(totals)
    ]
    page.table(
        pd.DataFrame(rows).drop(columns=["Source"] if len(summaries) == 1 else []),
        "A bout that lasts through a change of the lights counts in both phases.",
        most_rows=len(rows),
    )
    page.figure(figure, f"{names[0]}: each state's share of each phase.")


def _state_rows(results: Summary) -> list[dict[str, Any]]:
    return [
        {
            "State": state_title(state),
            "Time (min)": statistics["seconds"] / 60,
            "Share": _percent(statistics["share"]),
            "Bouts": statistics["bouts"],
            "Mean bout (s)": statistics["mean_bout_s"],
            "Longest bout (s)": statistics["longest_bout_s"],
        }
        for state, statistics in results["states"].items()
    ]


def add_agreement(
    page: Page, agreement: Summary, names: tuple[str, str], title: str | None = "Agreement"
) -> None:
    if title:
        page.subheading(title)
    if not agreement["epochs"]:
        page.text("No epoch has a state in both sets of labels, so they cannot be compared.")
        return
    if agreement["epochs"] < MIN_EPOCHS_TO_JUDGE:
        page.text(f"Only {agreement['epochs']} epochs are compared: too few labels to tell.")
    else:
        page.headline(
            {
                "Cohen's kappa": agreement["kappa"],
                "Accuracy": _percent(agreement["accuracy"]),
                "Epochs compared": agreement["epochs"],
            }
        )
    if agreement["kappa"] is None:
        page.text("Kappa is not defined, since only one state occurs.")
    table = pd.DataFrame.from_dict(agreement["states"], orient="index").rename(index=state_title)
    table = table.rename_axis("state").reset_index().rename(columns=str.capitalize)
    page.table(table, f"“{names[1]}” is taken as true. A dash marks an undefined value.")
    figure = confusion_figure(np.array(agreement["confusion"]), list(agreement["states"]), names)
    page.figure(figure, "Confusion matrix: epochs, and their share of each row.")


def add_blind_check(page: Page, check: Summary) -> None:
    page.heading("Blind check")
    page.text(check["verdict"])
    if check["epochs"] >= MIN_EPOCHS_TO_JUDGE:
        add_agreement(page, check, ("Model", "Blind label"), title=None)


def add_frame_checks(page: Page, recording: str, raw: Traces) -> Figure:
    assert raw.checks is not None
    page.subheading(f"Frame checks: {recording}")
    figure = checks_figure(raw)
    page.figure(figure, "Check that the mask and the atlas lie on the brain, and left is left.")
    if raw.checks.results:
        page.table(pd.DataFrame(raw.checks.results.items(), columns=["Check", "Found"]))
    return figure


def add_subjects(page: Page, subjects: Mapping[str, Summary], states: Sequence[str]) -> None:
    page.heading("All subjects")
    rows = [
        {"Subject": name, "Time (h)": summary["seconds"] / 3600}
        | {state_title(state): _percent(summary["states"][state]["share"]) for state in states}
        | {"Changes of label": summary["transitions"]}
        | ({"Kappa": summary["agreement"]["kappa"]} if "agreement" in summary else {})
        for name, summary in subjects.items()
    ]
    page.table(pd.DataFrame(rows), "summary.json has every subject in full.", most_rows=len(rows))


def add_review(page: Page, review: pd.DataFrame, below: float) -> None:
    page.heading("To review")
    if review.empty:
        page.text(f"No epoch is unscored or unusual, or has a confidence below {below:g}.")
        return
    longest = review.sort_values("duration_s", ascending=False, kind="stable")
    table = pd.DataFrame(
        {
            "Recording": longest.recording,
            "Onset (s)": longest.onset_s.map("{:.10g}".format),
            "Duration (s)": longest.duration_s.map("{:.10g}".format),
            "Reason": longest.reason,
            "States": longest.states,
            "Lowest confidence": longest.lowest_confidence,
        }
    )
    caption = (
        f"Unscored, unusual, or with a confidence below {below:g}; longest first. "
        "All are in review.csv, and `mvgcnn review` shows them for correction."
    )
    page.table(table, caption, most_rows=15)


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else seconds / 60
