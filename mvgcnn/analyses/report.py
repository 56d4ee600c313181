"""The results folder of an analysis, its page, and the comparison of groups on that page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import collect_messages, process_inputs
from mvgcnn.report import COLOURS, FORMATS, Page, plain, save_figure, shown, styled
from mvgcnn.results import ResultsFolder
from mvgcnn.storage import write_csv

Input = TypeVar("Input")
Result = TypeVar("Result")
Summary = TypeVar("Summary")


@dataclass(frozen=True, eq=False)
class AnalysisRun(Generic[Summary]):
    """A finished analysis.

    Attributes:
        folder: The folder that holds the results.
        table: The rows of results.csv.
        summary: The values that the command prints. Their type depends on the analysis.
        failures: One message for each input that could not be used.
        simulated: Whether the results come from simulated signals.
    """

    folder: Path
    table: pd.DataFrame
    summary: Summary
    failures: Sequence[str]
    simulated: bool = False

    def __repr__(self) -> str:
        results = self.folder / "results.csv"
        return f"<AnalysisRun: {len(self.table):,} rows in {results}, {len(self.failures)} failed>"


@dataclass(kw_only=True)
class Report(Page):
    """The page of a running analysis, and the folder into which its files are written."""

    folder: Path
    figure_formats: Sequence[str] = FORMATS

    def process(
        self, inputs: Sequence[Input], work: Callable[[Input], Result], description: str
    ) -> list[Result]:
        """Apply `work` to each input. Inputs that fail are left out and listed on the page."""
        results, failures = process_inputs(inputs, work, description)
        self.failures = [*self.failures, *failures]
        return results

    def add_figure(self, figure: Figure, name: str, caption: str) -> None:
        """Show the figure on the page, and save it in figures/ for publication."""
        self.figure(figure, caption)
        save_figure(figure, self.folder / "figures" / name, self.figure_formats)

    def save_tables(self, **tables: pd.DataFrame) -> None:
        """Write each table to a CSV file that is named after its keyword."""
        for name, table in tables.items():
            write_csv(self.folder / f"{name}.csv", table)


@contextmanager
def open_report(title: str, out: Path, overwrite: bool) -> Iterator[Report]:
    """Yield an empty report. Its page and files reach `out` only if the block succeeds."""
    with collect_messages() as messages, ResultsFolder(out).replacing(overwrite) as folder:
        report = Report(title, messages=messages, folder=folder)
        yield report
        report.write(folder / "report.html")


_GOLDEN = 0.618034  # multiples of the golden ratio spread dots evenly, without randomness
_TEST_CAPTIONS = {
    "Welch": "Welch's test of each pair. Significance is judged by Holm's p, at 0.05.",
    "Student": "Student's t-test, at 0.05.",
    "Fisher LSD": "Fisher's least significant difference, at 0.05, if the ANOVA is significant.",
}


def group_colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


@styled
def box_plots(measures: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Draw one panel per measure. Each measure maps the groups to their values (input,)."""
    names = list(next(iter(measures.values())))
    panel_width = min(9.0, max(3.0, 1.2 + 0.8 * len(names)))
    width = min(9.0, panel_width * len(measures))
    is_crowded = len(names) * max(map(len, names)) > 10 * width / len(measures)
    figure = Figure(figsize=(width, 4.0 if is_crowded else 3.3))
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    for axes, (label, groups) in zip(panels, measures.items(), strict=True):
        for index, values in enumerate(groups.values()):
            spread = 0.4 * ((np.arange(len(values)) * _GOLDEN + 0.5) % 1 - 0.5)
            axes.scatter(index + spread, values, s=14, color=group_colour(index), alpha=0.65, lw=0)
            if len(values) > 2:
                line = {"color": "black", "linewidth": 1.5}
                axes.boxplot(
                    values, positions=[index], widths=0.55, showfliers=False, medianprops=line
                )
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(groups)), [short_label(name) for name in groups], **slant)
        axes.set(ylabel=label, xlim=(-0.6, len(groups) - 0.4))
    return figure


def short_label(name: str, most: int = 24) -> str:
    """Shorten a long name. Its end is kept, because that is where paths differ."""
    return plain(name if len(name) <= most else "\N{HORIZONTAL ELLIPSIS}" + name[1 - most :])


def add_group_tables(page: Page, summary: pd.DataFrame, tests: pd.DataFrame) -> None:
    """Show a `summary` from `describe_groups`, and `tests` from either test of groups."""
    page.table(summary.rename(columns={"sd": "SD", "sem": "SEM"}))
    if tests.empty:
        page.text(
            "Tests need two groups of two or more inputs. Put each group in a folder of its own, "
            "or list the files in a manifest with the columns file and group."
        )
        return
    test = tests["test"].iloc[0]
    if test == "Fisher LSD":
        anova = tests[["measure", "anova_f", "anova_p"]].drop_duplicates()
        page.table(anova.rename(columns={"anova_f": "F", "anova_p": "p"}), "One-way ANOVA.")
    pairs = pd.DataFrame(
        {
            "measure": tests["measure"],
            "groups": tests["first"] + " \N{MINUS SIGN} " + tests["second"],
            "difference": tests["difference"],
            "95% interval": tests["ci_low"].map(shown) + " to " + tests["ci_high"].map(shown),
            **tests.filter(["t", "df", "p", "p_holm"]).rename(columns={"p_holm": "Holm's p"}),
            "significant": tests["significant"].map({True: "yes", False: "no"}),
        }
    )
    page.table(pairs, _TEST_CAPTIONS[test])
