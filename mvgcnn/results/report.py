"""The files that `score` and `stats` write: the tables, summary.json and report.html."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import InputError, Messages, as_file_name, check_choice, collect_messages
from mvgcnn.imaging import checks_figure
from mvgcnn.io import ARTIFACT, NOT_STATES, Traces
from mvgcnn.report import Page, key_title, reference_title, save_figure, shown, state_title
from mvgcnn.results.corrections import keeping_corrections, with_blind_check
from mvgcnn.results.folder import HYPNOGRAM, ResultsFolder
from mvgcnn.results.label_files import write_bids
from mvgcnn.results.nwb import check_pynwb, write_nwb_files
from mvgcnn.results.nwb_metadata import Metadata, checked_metadata
from mvgcnn.results.stored import TIMES, write_sources
from mvgcnn.sleep import (
    MIN_EPOCHS_TO_JUDGE,
    Hypnogram,
    Statistics,
    Summary,
    confusion_figure,
    hours_figure,
    phases_figure,
    sleep_statistics,
    spectra_figure,
)
from mvgcnn.storage import write_csv, write_json

EXPORTS = ("bids", "mat", "figures", "nwb")

_MAX_SUBJECTS_DRAWN = 24
_MAX_MOVIES_DRAWN = 16  # of one subject
_DETAIL_TITLES = {"scoring": "labels", "other_scoring": "other labels"}

_Titles = tuple[str, str]  # of the labels that are described, and of the reference labels


def write_results(
    hypnogram: Hypnogram,
    out: Path,
    formats: Sequence[str],
    review_below: float,
    overwrite: bool,
    *,
    nwb: Mapping[str, object] | None = None,
) -> Summary:
    """Write a hypnogram's folder of results. A person's corrections in it are kept."""
    metadata = check_exports(formats, nwb)
    with ExitStack() as corrections, ResultsFolder(out).replacing(overwrite) as scratch:
        hypnogram = with_blind_check(hypnogram, out)
        if "nwb" in formats:  # first, so that its messages reach the report
            hypnogram = _write_nwb(hypnogram, scratch / "nwb", metadata)
        summary = _summarize(hypnogram)
        write_json(scratch / "summary.json", summary)
        _write_tables(hypnogram, scratch, formats)
        _write_report(hypnogram, summary, scratch, formats, review_below)
        write_sources(hypnogram, scratch, out, review_below)
        # Entered last and left last, so it spans the moment at which the files are replaced.
        corrections.enter_context(keeping_corrections(out))
    return summary


def check_exports(formats: Sequence[str], nwb: Mapping[str, object] | None = None) -> Metadata:
    """Refuse an export that is not known or cannot be written. Return `nwb` as NWB spells it."""
    for name in formats:
        check_choice("--export", name, EXPORTS)
    if "nwb" in formats:
        check_pynwb()
    elif nwb:
        raise InputError("--nwb describes NWB files, and none is written. Add --export nwb.")
    return checked_metadata(nwb or {})


def headline(summary: Summary) -> str:
    """Sum up the results for the terminal: one line, and more for the phases and a blind check."""
    text = f"{summary['epochs']:,} epochs"
    if summary["rows"] == "bouts":
        text = f"{sum(state['bouts'] for state in summary['states'].values()):,} bouts"
    if summary["simulated"]:
        text += " (simulated)"
    text += f": {_describe_shares(summary)}; {summary['transitions']:,} transitions"
    if "agreement" in summary:
        if summary["agreement"]["epochs"] < min(MIN_EPOCHS_TO_JUDGE, summary["epochs"] / 2):
            text += "; too few labels to tell its kappa"
        else:
            text += f"; kappa {shown(summary['agreement']['kappa'])}"
    for name, phase in summary.get("phases", {}).items():
        hours = phase["seconds"] / 3600
        text += f"\n{name.capitalize()} phase, {hours:.3g} h: {_describe_shares(phase)}"
    if "blind_check" in summary:
        text += f"\nBlind check: {summary['blind_check']['verdict']}"
    return text


def add_agreement(
    page: Page, agreement: Mapping[str, Any], names: _Titles, title: str | None = "Agreement"
) -> None:
    """Add kappa, each state's metrics and the confusion matrix to a page.

    `names` has the title of the labels that are judged, and then that of the reference.
    """
    if title:
        page.subheading(title)
    epochs = agreement["epochs"]
    if not epochs:
        page.text("No epoch has a state in both sets of labels, so they cannot be compared.")
        return
    kappa = agreement["kappa"]
    if epochs < MIN_EPOCHS_TO_JUDGE:
        page.text(f"Only {epochs} epochs are compared: too few labels to tell.")
    else:
        accuracy = _percent(agreement["accuracy"])
        page.headline({"Cohen's kappa": kappa, "Accuracy": accuracy, "Epochs compared": epochs})
    if kappa is None:
        page.text("Kappa is not defined, since only one state occurs.")
    table = pd.DataFrame.from_dict(agreement["states"], orient="index").rename(index=state_title)
    table = table.reset_index(names="state").rename(columns=str.capitalize)
    page.table(table, f"“{names[1]}” is taken as true. A dash marks an undefined value.")
    confusion = np.array(agreement["confusion"])
    figure = confusion_figure(confusion, list(agreement["states"]), names, page.simulated)
    page.figure(figure, "Confusion matrix: epochs, and their share of each row.")


def _summarize(hypnogram: Hypnogram) -> Summary:
    """Build the content of summary.json."""
    summary = dict(hypnogram.details)
    if "confidence" in hypnogram.table:
        summary["failed"] = list(hypnogram.failures)
    summary["simulated"] = hypnogram.simulated
    summary |= _measure(hypnogram)
    summary["rows"] = "bouts" if hypnogram.in_bouts else "epochs"
    subjects = hypnogram.table.subject.unique()
    if len(subjects) > 1:
        summary["subjects"] = {name: _measure(hypnogram.of_subject(name)) for name in subjects}
    checks = {name: raw.checks.results for name, raw in _raw_movies(hypnogram) if raw.checks}
    if checks:
        summary["frame_checks"] = checks
    if hypnogram.blind_check:
        summary["blind_check"] = hypnogram.blind_check
    return cast(Summary, summary | hypnogram.all_messages().to_json())


def _measure(hypnogram: Hypnogram) -> Summary:
    """Compute the part of summary.json that each subject has too."""
    summary = cast(Summary, hypnogram.statistics())
    if hypnogram.spectra:
        labels = _labels_for_spectra(hypnogram)
        summary["band_power"] = hypnogram.spectra.band_powers(labels, hypnogram.states)
    if "raw_state" in hypnogram.table:
        summary["changed_by_smoothing"] = int((hypnogram.table.raw_state != hypnogram.labels).sum())
    if hypnogram.manual is not None:
        summary["agreement"] = hypnogram.agreement()
        summary["manual"] = sleep_statistics(
            hypnogram.table, hypnogram.manual, hypnogram.states, hypnogram.starts, hypnogram.lights
        )
    return summary


def _write_tables(hypnogram: Hypnogram, folder: Path, formats: Sequence[str]) -> None:
    hypnogram.to_csv(folder / HYPNOGRAM)
    write_csv(folder / "bouts.csv", hypnogram.bouts(), simulated=hypnogram.simulated)
    if "mat" in formats:
        hypnogram.to_mat(folder / "hypnogram.mat")
    if "bids" in formats:
        stems = _file_stems(hypnogram.table.recording.unique())
        for name, rows in hypnogram.table.groupby("recording", sort=False):
            write_bids(folder / "bids" / f"{stems[name]}_events.tsv", rows, hypnogram.simulated)


def _write_nwb(hypnogram: Hypnogram, folder: Path, metadata: Metadata) -> Hypnogram:
    """Write the NWB files. Return the hypnogram with the messages about them."""
    stems = _file_stems(hypnogram.table.recording.unique())
    paths = {name: folder / f"{stem}.nwb" for name, stem in stems.items()}
    with collect_messages() as messages:
        write_nwb_files(hypnogram, paths, metadata)
    new = [message for message in messages if message.code.startswith("nwb_")]
    return replace(hypnogram, messages=Messages([*hypnogram.messages, *new]))


def _write_report(
    hypnogram: Hypnogram, summary: Summary, folder: Path, formats: Sequence[str], below: float
) -> None:
    """Write report.html, and with it review.csv and the exported figures."""
    is_model = "confidence" in hypnogram.table
    titles = ("Labels", "Other labels")
    if is_model:
        titles = ("Model", reference_title(hypnogram.simulated))
    messages = Messages.from_json(summary)
    page = Page("Sleep report", hypnogram.simulated, messages, hypnogram.failures)
    page.details({_DETAIL_TITLES.get(key, key): value for key, value in hypnogram.details.items()})
    if hypnogram.blind_check:
        page.heading("Blind check")
        page.text(hypnogram.blind_check["verdict"])
        if hypnogram.blind_check["epochs"] >= MIN_EPOCHS_TO_JUDGE:
            add_agreement(page, hypnogram.blind_check, ("Model", "Blind label"), title=None)
    if "subjects" in summary:
        _add_table_of_subjects(page, summary["subjects"], hypnogram.states)
        if "agreement" in summary:
            add_agreement(page, summary["agreement"], titles)
    for name, stem in _file_stems(hypnogram.table.subject.unique()[:_MAX_SUBJECTS_DRAWN]).items():
        page.heading(name)
        subject_summary = summary["subjects"][name] if "subjects" in summary else summary
        figures = _add_subject(page, hypnogram.of_subject(name), subject_summary, titles)
        if "figures" in formats:
            for kind, figure in figures.items():
                save_figure(figure, folder / "figures" / f"{stem}_{kind}")
    if is_model:
        review = hypnogram.review(below)
        write_csv(folder / "review.csv", review, simulated=hypnogram.simulated)
        _add_review(page, review, below)
    page.write(folder / "report.html")


def _add_table_of_subjects(page: Page, subjects: dict[str, Summary], states: Sequence[str]) -> None:
    rows = []
    for name, summary in subjects.items():
        row: dict[str, Any] = {"Subject": name, "Time (h)": summary["seconds"] / 3600}
        for state in states:
            if state not in NOT_STATES:
                row[state_title(state)] = _percent(summary["states"][state]["share"])
        row["Changes of label"] = summary["transitions"]
        if "agreement" in summary:
            row["Kappa"] = summary["agreement"]["kappa"]
        rows.append(row)
    page.heading("All subjects")
    page.table(pd.DataFrame(rows), "summary.json has every subject in full.", max_rows=len(rows))


def _add_subject(
    page: Page, hypnogram: Hypnogram, summary: Summary, titles: _Titles
) -> dict[str, Figure]:
    """Add one subject's section, and return the figures to export, by name."""
    figures = {"hypnogram": hypnogram.plot()}
    caption = "Hypnogram."
    if hypnogram.table.recording.nunique() > 1:
        caption += " Runs are laid end to end; dashed lines mark the gaps."
    if hypnogram.lights and summary.get("phases"):
        on, off = hypnogram.lights.times
        caption += f" The lights are on from {on} to {off}, and the dark phase is shaded."
    page.figure(figures["hypnogram"], caption)
    if "raw_state" in hypnogram.table:
        page.text(_describe_smoothing(hypnogram.table))

    by_source: dict[str, Statistics] = {titles[0]: summary}
    if "manual" in summary:
        by_source[titles[1]] = summary["manual"]
    _add_statistics(page, by_source)
    if summary.get("phases"):
        _add_phases(page, by_source)
        figures["phases"] = phases_figure(summary["phases"], hypnogram.simulated)
        page.figure(figures["phases"], f"{titles[0]}: each state's share of each phase.")
    if "agreement" in summary:
        add_agreement(page, summary["agreement"], titles)

    spectra = hypnogram.spectra
    if spectra and (by_state := spectra.by_state(_labels_for_spectra(hypnogram), hypnogram.states)):
        curves = {titles[0]: by_state}
        if hypnogram.manual is not None:
            curves[titles[1]] = spectra.by_state(hypnogram.manual, hypnogram.states)
        figures["spectra"] = spectra_figure(spectra.frequency_hz, curves, hypnogram.simulated)
        page.subheading("Spectra")
        method = "Multitaper spectra (time-bandwidth product 3, 5 tapers)"
        scope = "the model's regions and each state's epochs, except those marked as artifact"
        page.figure(figures["spectra"], f"{method}, averaged over {scope}.")

    for number, (name, raw) in enumerate(_raw_movies(hypnogram)[:_MAX_MOVIES_DRAWN], 1):
        page.subheading(f"Frame checks: {name}")
        figure = figures[f"checks_{number}"] = checks_figure(raw)
        page.figure(figure, "Check that the mask and the atlas lie on the brain, and left is left.")
        if raw.checks and raw.checks.results:
            page.table(pd.DataFrame(raw.checks.results.items(), columns=["Check", "Found"]))
    return figures


def _add_statistics(page: Page, by_source: Mapping[str, Statistics]) -> None:
    """Add the statistics of each source of labels. The first is shown in more detail."""
    page.subheading("Statistics")
    state_rows = []
    total_rows = []
    for source, statistics in by_source.items():
        first_cell = {"Source": source} if len(by_source) > 1 else {}
        state_rows += [first_cell | row for row in _state_rows(statistics)]
        latency_s = statistics["latency_s"]
        totals: dict[str, Any] = {
            "Changes of label": statistics["transitions"],
            "Between states": statistics["state_transitions"],
            "First sleep (min)": _minutes(latency_s["sleep"]),
            "First REM (min)": _minutes(latency_s["rem"]),
            "REM after first sleep (min)": _minutes(latency_s["rem_after_sleep"]),
        }
        total_rows.append(first_cell | totals)
    page.table(pd.DataFrame(state_rows), "Shares are of the time that has a state.")
    caption = "Changes of label include those to and from artifact. None is counted across a gap."
    page.table(pd.DataFrame(total_rows), caption)

    source, statistics = next(iter(by_source.items()))
    matrix = pd.DataFrame(statistics["transition_matrix"]).T
    matrix = matrix.rename(index=state_title, columns=lambda state: f"to {state_title(state)}")
    page.table(matrix.reset_index(names="From"), f"{source}: changes of label.")
    if len(statistics["hours"]) > 1:
        page.figure(hours_figure(statistics["hours"]), f"{source}: time in each state, by hour.")


def _add_phases(page: Page, by_source: Mapping[str, Statistics]) -> None:
    page.subheading("Light and dark phase")
    table = pd.DataFrame(
        {"Source": source, "Phase": phase.capitalize()} | row
        for source, statistics in by_source.items()
        for phase, totals in statistics["phases"].items()
        for row in _state_rows(totals)
    )
    if len(by_source) == 1:
        del table["Source"]
    caption = "A bout that lasts through a change of the lights counts in both phases."
    page.table(table, caption, max_rows=len(table))


def _add_review(page: Page, review: pd.DataFrame, below: float) -> None:
    page.heading("To review")
    if review.empty:
        page.text(f"No epoch is unscored or unusual, or has a confidence below {below:g}.")
        return
    table = review.sort_values("duration_s", ascending=False, kind="stable").drop(columns="subject")
    table[TIMES] = table[TIMES].map("{:.10g}".format)
    caption = (
        f"Unscored, unusual, or with a confidence below {below:g}; longest first. "
        "All are in review.csv, and `mvgcnn review` shows them for correction."
    )
    page.table(table.rename(columns=key_title).rename(columns=str.capitalize), caption, max_rows=15)


def _state_rows(statistics: Statistics) -> list[dict[str, Any]]:
    return [
        {
            "State": state_title(state),
            "Time (min)": totals["seconds"] / 60,
            "Share": _percent(totals["share"]),
            "Bouts": totals["bouts"],
            "Mean bout (s)": totals["mean_bout_s"],
            "Longest bout (s)": totals["longest_bout_s"],
        }
        for state, totals in statistics["states"].items()
    ]


def _describe_shares(statistics: Statistics) -> str:
    shares = {state: totals["share"] for state, totals in statistics["states"].items()}
    texts = [f"{state} {share:.0%}" for state, share in shares.items() if share is not None]
    return ", ".join(texts) or "none has a state"


def _describe_smoothing(table: pd.DataFrame) -> str:
    """Say where smoothing gave another state than the network predicted."""
    changed = table[table.raw_state != table.state]
    if changed.empty:
        return "Smoothing has changed no epoch."
    changes = (
        f"{count:,} from {state_title(before)} to {state_title(after)}"
        for (before, after), count in changed.value_counts(["raw_state", "state"]).items()
    )
    return (
        f"Smoothing has overruled the network in {len(changed):,} of {len(table):,} epochs: "
        f"{', '.join(changes)}. Their probabilities favour the network's state, which is "
        "`raw_state` in hypnogram.csv."
    )


def _raw_movies(hypnogram: Hypnogram) -> list[tuple[str, Traces]]:
    """List the name and the checks of each recording in the table that was a raw movie."""
    movies = {name: info.raw for name, info in hypnogram.recordings.items() if info.raw}
    return [(name, movies[name]) for name in hypnogram.table.recording.unique() if name in movies]


def _labels_for_spectra(hypnogram: Hypnogram) -> np.ndarray:
    """Mark the manual artifacts in the model's labels, since one would dominate a spectrum."""
    return np.where(hypnogram.manual == ARTIFACT, ARTIFACT, hypnogram.labels)


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    """Make a different, safe start of a file name from each name."""
    stems: dict[str, str] = {}
    for name in names:
        without_ending = re.sub(r"(_events)?\.\w+$", "", name)
        stem = as_file_name(re.sub(r"[^\w-]+", "_", without_ending)[-100:])
        stems[name] = stem if stem not in stems.values() else f"{stem}_{len(stems) + 1}"
    return stems


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def _minutes(seconds: float | None) -> float | None:
    return None if seconds is None else seconds / 60
