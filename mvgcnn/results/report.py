"""The files that `score` and `stats` write."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import as_file_name, check_choice
from mvgcnn.imaging import checks_figure
from mvgcnn.io import ARTIFACT, NOT_STATES, Traces
from mvgcnn.report import Page, reference_title, save_figure, shown, state_title
from mvgcnn.results.corrections import keeping_corrections, with_blind_check
from mvgcnn.results.folder import ResultsFolder
from mvgcnn.results.label_files import write_bids
from mvgcnn.results.stored import write_origins
from mvgcnn.sleep import (
    BANDS_HZ,
    MIN_EPOCHS_TO_JUDGE,
    Hypnogram,
    RecordingInfo,
    Statistics,
    Summary,
    confusion_figure,
    hours_figure,
    phases_figure,
    sleep_statistics,
    spectra_figure,
)
from mvgcnn.storage import write_csv, write_json

EXPORTS = ("bids", "mat", "figures")
_MOST_SUBJECTS_DRAWN = 24
_MOST_MOVIES_DRAWN = 16  # of one subject
_DETAIL_TITLES = {"scoring": "labels", "other_scoring": "other labels"}


def headline(summary: Summary) -> str:
    """One line for the terminal, and one for each phase of the day."""
    simulated = " (simulated)" if summary["simulated"] else ""
    kappa = ""
    if agreement := summary.get("agreement"):
        is_small_sample = agreement["epochs"] < min(MIN_EPOCHS_TO_JUDGE, summary["epochs"] / 2)
        kappa = (
            "; too few labels to tell its kappa"
            if is_small_sample
            else f"; kappa {shown(agreement['kappa'])}"
        )
    count = f"{summary['epochs']:,} epochs"
    if summary["rows"] == "bouts":
        count = f"{sum(state['bouts'] for state in summary['states'].values()):,} bouts"
    lines = [
        f"{count}{simulated}: {_shares(summary)}; {summary['transitions']:,} transitions{kappa}"
    ]
    for name, phase in summary.get("phases", {}).items():
        lines.append(
            f"{name.capitalize()} phase, {phase['seconds'] / 3600:.3g} h: {_shares(phase)}"
        )
    if "blind_check" in summary:
        lines.append(f"Blind check: {summary['blind_check']['verdict']}")
    return "\n".join(lines)


def _shares(summary: Statistics) -> str:
    shares = {state: found["share"] for state, found in summary["states"].items()}
    texts = [f"{state} {share:.0%}" for state, share in shares.items() if share is not None]
    return ", ".join(texts) or "none has a state"


def check_exports(formats: Sequence[str]) -> None:
    for name in formats:
        check_choice("--export", name, EXPORTS)


def write_results(
    hypnogram: Hypnogram, out: Path, formats: Sequence[str], review_below: float, overwrite: bool
) -> Summary:
    """Write a hypnogram's folder of results. A person's corrections in it are kept."""
    check_exports(formats)
    with ExitStack() as corrections, ResultsFolder(out).replacing(overwrite) as scratch:
        summary = _write_files(with_blind_check(hypnogram, out), scratch, formats, review_below)
        write_origins(hypnogram, scratch, out, review_below)
        # Entered last and left last, so it spans the moment at which the files are replaced.
        corrections.enter_context(keeping_corrections(out))
    return summary


def _raw_movies(hypnogram: Hypnogram) -> dict[str, Traces]:
    names = hypnogram.table.recording.unique()
    infos = {name: hypnogram.recordings.get(name, RecordingInfo()) for name in names}
    return {name: info.raw for name, info in infos.items() if info.raw}


def _write_files(
    hypnogram: Hypnogram, folder: Path, formats: Sequence[str], review_below: float
) -> Summary:
    is_model = "confidence" in hypnogram.table
    subjects = {name: hypnogram.of_subject(name) for name in hypnogram.table.subject.unique()}
    opening = hypnogram.details | ({"failed": list(hypnogram.failures)} if is_model else {})
    summary = cast(Summary, opening | {"simulated": hypnogram.simulated, **_summarize(hypnogram)})
    summary["rows"] = "bouts" if hypnogram.in_bouts else "epochs"
    if len(subjects) > 1:
        summary["subjects"] = {name: _summarize(subject) for name, subject in subjects.items()}
    if checks := {
        name: raw.checks.results for name, raw in _raw_movies(hypnogram).items() if raw.checks
    }:
        summary["frame_checks"] = checks
    if hypnogram.blind_check:
        summary["blind_check"] = hypnogram.blind_check
    messages = hypnogram.all_messages()
    summary.update(cast(Summary, messages.to_json()))
    hypnogram.to_csv(folder / "hypnogram.csv")
    write_csv(folder / "bouts.csv", hypnogram.bouts())
    write_json(folder / "summary.json", summary)
    _export(hypnogram, folder, formats)

    names = (
        ("Model", reference_title(hypnogram.simulated)) if is_model else ("Labels", "Other labels")
    )
    page = Page("Sleep report", hypnogram.simulated, messages, hypnogram.failures)
    page.details({_DETAIL_TITLES.get(key, key): value for key, value in hypnogram.details.items()})
    if hypnogram.blind_check:
        add_blind_check(page, hypnogram.blind_check)
    if len(subjects) > 1:
        add_subjects(
            page, summary["subjects"], [s for s in hypnogram.states if s not in NOT_STATES]
        )
        if "agreement" in summary:
            add_agreement(page, summary["agreement"], names)
    for name, subject in list(subjects.items())[:_MOST_SUBJECTS_DRAWN]:
        page.heading(name)
        figures = _add_subject(page, subject, summary.get("subjects", {}).get(name, summary), names)
        if "figures" in formats:
            for kind, figure in figures.items():
                save_figure(figure, folder / "figures" / f"{_file_stems(subjects)[name]}_{kind}")
    if is_model:
        review = hypnogram.review(review_below)
        write_csv(folder / "review.csv", review)
        add_review(page, review, review_below)
    page.write(folder / "report.html")
    return summary


def _summarize(hypnogram: Hypnogram) -> Summary:
    summary = cast(Summary, hypnogram.statistics())
    if hypnogram.spectra:
        labels = _without_artifacts(hypnogram)
        summary["band_power"] = hypnogram.spectra.band_powers(labels, hypnogram.states)
    if "raw_state" in hypnogram.table:
        summary["changed_by_smoothing"] = int((hypnogram.table.raw_state != hypnogram.labels).sum())
    if (manual := hypnogram.manual) is not None:
        summary["agreement"] = hypnogram.agreement()
        summary["manual"] = sleep_statistics(
            hypnogram.table, manual, hypnogram.states, hypnogram.starts, hypnogram.lights
        )
    return summary


def _add_subject(
    page: Page, hypnogram: Hypnogram, summary: Summary, names: tuple[str, str]
) -> dict[str, Figure]:
    figures, caption = {"hypnogram": hypnogram.plot()}, "Hypnogram."
    if hypnogram.table.recording.nunique() > 1:
        caption += " Runs are laid end to end; dashed lines mark the gaps."
    if hypnogram.lights and summary.get("phases"):
        on, off = hypnogram.lights.times
        caption += f" The lights are on from {on} to {off}, and the dark phase is shaded."
    page.figure(figures["hypnogram"], caption)
    if "raw_state" in hypnogram.table:
        page.text(_overruled(hypnogram.table))
    add_statistics(page, summary, names)
    if summary.get("phases"):
        figures["phases"] = phases_figure(summary["phases"], hypnogram.simulated)
        add_phases(page, summary, names, figures["phases"])
    if "agreement" in summary:
        add_agreement(page, summary["agreement"], names)
    spectra, labels = hypnogram.spectra, _without_artifacts(hypnogram)
    if spectra and (by_state := spectra.by_state(labels, hypnogram.states)):
        curves = {names[0]: by_state}
        if hypnogram.manual is not None:
            curves[names[1]] = spectra.by_state(hypnogram.manual, hypnogram.states)
        figures["spectra"] = spectra_figure(
            spectra.frequency_hz, curves, BANDS_HZ, hypnogram.simulated
        )
        page.subheading("Spectra")
        page.figure(
            figures["spectra"],
            "Multitaper spectra (time-bandwidth product 3, 5 tapers), averaged over the model's "
            "regions and each state's epochs, except those marked as artifact.",
        )
    raw_movies = list(_raw_movies(hypnogram).items())[:_MOST_MOVIES_DRAWN]
    for number, (name, raw) in enumerate(raw_movies, 1):
        figures[f"checks_{number}"] = add_frame_checks(page, name, raw)
    return figures


def _overruled(table: pd.DataFrame) -> str:
    """Say where smoothing gave another state than the network did."""
    changed = table[table.raw_state != table.state]
    if changed.empty:
        return "Smoothing has changed no epoch."
    counts = changed.value_counts(["raw_state", "state"])
    changes = (
        f"{count:,} from {state_title(before)} to {state_title(after)}"
        for (before, after), count in counts.items()
    )
    return (
        f"Smoothing has overruled the network in {len(changed):,} of {len(table):,} epochs: "
        f"{', '.join(changes)}. Their probabilities favour the network's state, which is "
        "`raw_state` in hypnogram.csv."
    )


def _without_artifacts(hypnogram: Hypnogram) -> np.ndarray:
    """The model's labels with the manual artifacts marked, as one would dominate a spectrum."""
    return np.where(hypnogram.manual == ARTIFACT, ARTIFACT, hypnogram.labels)


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", re.sub(r"(_events)?\.\w+$", "", name))[-100:]
        stem = as_file_name(stem)
        stems[name] = stem if stem not in stems.values() else f"{stem}_{len(stems) + 1}"
    return stems


def _export(hypnogram: Hypnogram, folder: Path, formats: Sequence[str]) -> None:
    if "mat" in formats:
        hypnogram.to_mat(folder / "hypnogram.mat")
    if "bids" in formats:
        stems = _file_stems(hypnogram.table.recording.unique())
        for name, rows in hypnogram.table.groupby("recording", sort=False):
            path = folder / "bids" / f"{stems[name]}_events.tsv"
            write_bids(path, rows, hypnogram.simulated)


AnySummary = Mapping[str, Any]


def add_statistics(page: Page, summary: AnySummary, names: tuple[str, str]) -> None:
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


def add_phases(page: Page, summary: AnySummary, names: tuple[str, str], figure: Figure) -> None:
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
        max_rows=len(rows),
    )
    page.figure(figure, f"{names[0]}: each state's share of each phase.")


def _state_rows(results: AnySummary) -> list[dict[str, Any]]:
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
    page: Page, agreement: AnySummary, names: tuple[str, str], title: str | None = "Agreement"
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


def add_blind_check(page: Page, check: AnySummary) -> None:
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


def add_subjects(page: Page, subjects: Mapping[str, AnySummary], states: Sequence[str]) -> None:
    page.heading("All subjects")
    rows = [
        {"Subject": name, "Time (h)": summary["seconds"] / 3600}
        | {state_title(state): _percent(summary["states"][state]["share"]) for state in states}
        | {"Changes of label": summary["transitions"]}
        | ({"Kappa": summary["agreement"]["kappa"]} if "agreement" in summary else {})
        for name, summary in subjects.items()
    ]
    page.table(pd.DataFrame(rows), "summary.json has every subject in full.", max_rows=len(rows))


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
    page.table(table, caption, max_rows=15)


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else seconds / 60
