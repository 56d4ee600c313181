"""What a study's folder holds beside the animals' folders: its index page, and study.csv."""

from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, listing, readable, track, warn
from mvgcnn.report import Link, Page, state_title
from mvgcnn.results import (
    CORRECTED,
    ResultsFolder,
    final_states,
    headline,
    read_results,
)
from mvgcnn.storage import locked, read_json, write_csv, write_json
from mvgcnn.study.animals import Animal
from mvgcnn.study.job import is_of_a_study

STUDY_TABLE = "study.csv"


def check_study_folder(study: Path, out: Path, overwrite: bool) -> None:
    """Refuse before the long work a folder that `write_index` must not write into."""
    table = out / STUDY_TABLE
    if table.exists() and study.exists() and table.samefile(study):
        raise InputError(f"{study}: the results would replace this table. Choose another --out.")
    folder = ResultsFolder(out)
    folder.check_free(overwrite or is_of_a_study(out))
    if table.exists() and not folder.has_written(table):
        raise InputError(f"{table}: mvgcnn did not write it. Move it, or choose another --out.")


def write_index(
    out: Path,
    animals: dict[Animal, dict[str, str]],
    errors: dict[Animal, str],
    messages: Messages,
    details: dict[str, str],
) -> dict[Animal, list[str]]:
    """Write report.html, study.csv and summary.json. Return each scored animal's warnings.

    `animals` has their cells in the lab's own columns, and `messages` are about the study's table.
    """
    scored = [animal for animal in animals if animal not in errors]
    summaries = {animal: read_json(out / animal.folder / "summary.json") for animal in scored}
    warnings = {animal: _warnings_in(out / animal.folder, summaries[animal]) for animal in scored}
    doubted = [animal for animal in scored if warnings[animal]]
    with collect_messages() as about_results:
        if doubted:
            names = listing(map(_folder_text, doubted), 6)
            sentence = f"{len(doubted)} of {len(scored)} results have warnings: {names}."
            warn("results_with_warnings", f"{sentence} The study's report shows them first.")
        _warn_of_corrections_left_behind(out, list(animals))
    of_animals = chain(*map(Messages.from_json, summaries.values()))
    about_model = {replace(m, recording=""): None for m in of_animals if not m.about}
    messages = Messages([*about_results, *messages, *about_model])
    simulated = any(summary["simulated"] for summary in summaries.values())
    failures = [f"{animal}: {error}" for animal, error in errors.items()]

    page = Page("Study", simulated, messages, failures)
    page.details(details)
    in_order = sorted(scored, key=lambda animal: not warnings[animal])
    if scored:
        overview = pd.DataFrame(
            _overview_row(animal, summaries[animal], warnings[animal]) for animal in in_order
        )
        caption = "The model's states, uncorrected. Their shares are of the time that has a state."
        page.table(overview.dropna(axis=1, how="all"), caption, max_rows=len(overview))
    for animal in track(in_order, "Drawing the index"):
        _add_animal(page, out, animal, summaries[animal], warnings[animal])

    table = pd.DataFrame(
        {"scoring": _folder_text(animal)} | asdict(animal) | own for animal, own in animals.items()
    ).loc[[animal not in errors for animal in animals]]
    summary = {**details, "simulated": simulated, "failed": failures, **messages.to_json()}
    with locked(out / ".locks" / "index"), ResultsFolder(out).replacing(overwrite=True) as scratch:
        page.write(scratch / "report.html")
        write_csv(scratch / STUDY_TABLE, table, simulated=simulated)
        write_json(scratch / "summary.json", summary)
    return warnings


def _warnings_in(folder: Path, summary: dict[str, Any]) -> list[str]:
    """Return an animal's warnings, with those about a person's work since it was scored."""
    try:
        return final_states(read_results(folder)).messages.warnings
    except InputError as error:  # a person has edited it
        return [*summary["warnings"], str(error)]


def _overview_row(animal: Animal, summary: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    row = {
        "Subject": _link(animal.subject, animal),
        "Group": animal.group or None,
        "Condition": animal.condition or None,
        "Warnings": len(warnings),
        "Time (h)": summary["seconds"] / 3600,
    }
    for state, totals in summary["states"].items():
        if totals["share"] is not None:
            row[state_title(state)] = f"{100 * totals['share']:.1f} %"
    row["Unscored"] = f"{100 * (1 - summary['scored_seconds'] / summary['seconds']):.1f} %"
    return row | {"Kappa": summary.get("agreement", {}).get("kappa")}


def _add_animal(page: Page, out: Path, animal: Animal, summary: Any, warnings: list[str]) -> None:
    page.heading(_link(f"{animal} ({animal.group})" if animal.group else str(animal), animal))
    page.warnings(warnings)
    try:
        results = read_results(out / animal.folder)
    except InputError:
        return  # its warnings say why
    figure = final_states(results, corrected=False).plot()
    figure.axes[0].set_ylabel("Model")
    page.figure(figure, headline(summary).replace("\n", ". "))


def _folder_text(animal: Animal) -> str:
    return readable(animal.folder.as_posix())


def _link(text: str, animal: Animal) -> Link:
    return Link(text, Path(_folder_text(animal), "report.html"))


def _warn_of_corrections_left_behind(out: Path, animals: list[Animal]) -> None:
    """Find a person's work in folders that are no longer in use, as after a subject was renamed."""
    folders = [out / animal.folder for animal in animals if (out / animal.folder).exists()]
    for path in sorted([*out.glob(f"*/{CORRECTED}"), *out.glob(f"*/*/{CORRECTED}")]):
        if is_of_a_study(path.parent) and not any(map(path.parent.samefile, folders)):
            sentence = (
                "has a person's corrections, but is no longer in the study. If its animal has "
                f"another folder now, copy {CORRECTED} there."
            )
            warn("corrections_left_behind", sentence, path.parent)
