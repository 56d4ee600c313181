"""The files that `score` and `stats` write."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mvgcnn.errors import check_choice
from mvgcnn.io.labels.states import ARTIFACT, NOT_STATES
from mvgcnn.report.page import Page, shown
from mvgcnn.report.style import reference_title, save_figure
from mvgcnn.sleep import exports
from mvgcnn.sleep.figures import spectra_figure
from mvgcnn.sleep.hypnogram import LOW_CONFIDENCE, Hypnogram
from mvgcnn.sleep.report_sections import add_agreement, add_review, add_statistics, add_subjects
from mvgcnn.sleep.spectra import BANDS_HZ
from mvgcnn.sleep.statistics import statistics
from mvgcnn.storage.atomic import write_json
from mvgcnn.storage.names import as_file_name
from mvgcnn.storage.results import write_csv

EXPORTS = ("bids", "mat", "figures")
_MOST_SUBJECTS_DRAWN = 24


def summarize(hypnogram: Hypnogram) -> dict[str, Any]:
    summary = hypnogram.statistics()
    if hypnogram.spectra:
        summary["band_power"] = hypnogram.spectra.band_powers(
            _without_artifacts(hypnogram), hypnogram.states
        )
    if (manual := hypnogram.manual) is not None:
        summary["agreement"] = hypnogram.agreement()
        summary["manual"] = statistics(hypnogram.table, manual, hypnogram.states)
    return summary


def headline(summary: dict[str, Any]) -> str:
    """One line for the terminal."""
    shares = [
        f"{state} {own['share']:.0%}"
        for state, own in summary["states"].items()
        if own["share"] is not None
    ]
    line = f"{summary['epochs']:,} epochs{' (simulated)' * summary['simulated']}: "
    line += f"{', '.join(shares) or 'none has a state'}; {summary['transitions']:,} transitions"
    return line + (
        f"; kappa {shown(summary['agreement']['kappa'])}" if "agreement" in summary else ""
    )


def check_exports(formats: Sequence[str] | None) -> None:
    for name in formats or ():
        check_choice("--export", name, EXPORTS)


def write_results(
    hypnogram: Hypnogram,
    folder: Path,
    details: dict[str, Any],
    formats: Sequence[str] = (),
    review_below: float = LOW_CONFIDENCE,
) -> dict[str, Any]:
    """`details` says what was done, for summary.json and the top of the page."""
    subjects = {name: hypnogram.of_subject(name) for name in hypnogram.table.subject.unique()}
    summary = details | {"simulated": hypnogram.simulated} | summarize(hypnogram)
    each = {
        name: summarize(own) if len(subjects) > 1 else summary for name, own in subjects.items()
    }
    if len(subjects) > 1:
        summary["subjects"] = each
    summary |= {"warnings": hypnogram.warnings, "notices": hypnogram.notices}
    hypnogram.to_csv(folder / "hypnogram.csv")
    write_csv(folder / "bouts.csv", hypnogram.bouts())
    write_json(folder / "summary.json", summary)
    _export(hypnogram, folder, formats)

    is_model = "confidence" in hypnogram.table
    names = (
        ("Model", reference_title(hypnogram.simulated))
        if is_model
        else ("Scoring", "Other scoring")
    )
    page = Page(
        "Sleep report",
        hypnogram.simulated,
        hypnogram.notices,
        details.get("failed", ()),
        summary["warnings"],
    )
    page.details({key: value for key, value in details.items() if key != "failed"})
    if len(subjects) > 1:
        add_subjects(page, each, [s for s in hypnogram.states if s not in NOT_STATES])
        if "agreement" in summary:
            add_agreement(page, summary["agreement"], names)
    for name, own in list(subjects.items())[:_MOST_SUBJECTS_DRAWN]:
        page.heading(name)
        figures = _add_subject(page, own, each[name], names)
        for kind, figure in figures.items() if "figures" in formats else ():
            save_figure(figure, folder / "figures" / f"{_file_stems(subjects)[name]}_{kind}")
    if is_model:
        review = hypnogram.review(review_below)
        write_csv(folder / "review.csv", review)
        add_review(page, review, review_below)
    page.write(folder / "report.html")
    return summary


def _add_subject(
    page: Page, hypnogram: Hypnogram, summary: dict[str, Any], names: tuple[str, str]
) -> dict[str, Figure]:
    figures, several = {"hypnogram": hypnogram.plot()}, hypnogram.table.recording.nunique() > 1
    gaps = " Runs are laid end to end; dashed lines mark the gaps."
    page.figure(figures["hypnogram"], "Hypnogram." + several * gaps)
    add_statistics(page, summary, names)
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
            "regions and each state's epochs, less those marked as artifact.",
        )
    return figures


def _without_artifacts(hypnogram: Hypnogram) -> np.ndarray:
    """The model's labels. One loud artifact would outweigh a whole state's spectrum."""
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
        for name, own in hypnogram.table.groupby("recording", sort=False):
            path = folder / "bids" / f"{stems[name]}_events.tsv"
            exports.write_bids(path, own, hypnogram.simulated)
