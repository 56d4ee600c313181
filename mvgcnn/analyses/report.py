"""The results folder of an analysis, its page, and the comparison of groups on that page."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.analyses.groups import describe_groups, values_by_group
from mvgcnn.core import Message, collect_messages, process_inputs
from mvgcnn.report import (
    FORMATS,
    Page,
    jitter,
    mark_simulated,
    plain,
    save_figure,
    shown,
    state_colours,
    styled,
)
from mvgcnn.results import ResultsFolder
from mvgcnn.storage import write_csv

Input = TypeVar("Input")
Result = TypeVar("Result")
Summary = TypeVar("Summary")

_TEST_CAPTIONS = {
    "Welch": "Welch's test of each pair. Significance is judged by Holm's p, at 0.05.",
    "Student": "Student's t-test, at 0.05.",
    "Fisher LSD": "Fisher's least significant difference, at 0.05, if the ANOVA is significant.",
}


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
        self.figure(mark_simulated(figure, self.simulated), caption)
        save_figure(figure, self.folder / "figures" / name, self.figure_formats)

    def save_tables(self, **tables: pd.DataFrame) -> None:
        """Write each table to a CSV file that is named after its keyword."""
        for name, table in tables.items():
            write_csv(self.folder / f"{name}.csv", table, simulated=self.simulated)

    def add_settings(self, settings: Mapping[str, object]) -> None:
        """Show the settings that are not None, under a heading of their own."""
        self.heading("Settings")
        self.details({name: value for name, value in settings.items() if value is not None})

    def add_groups(
        self, table: pd.DataFrame, tests: pd.DataFrame, labels: dict[str, str], name: str, kind: str
    ) -> pd.DataFrame:
        """Compare the groups in each column of `labels`, and return the table in groups.csv.

        The box plots are saved under `name`, and `kind` is the word for one input. For a single
        input, the page shows only its values.
        """
        summary = describe_groups(table, list(labels))
        self.save_tables(groups=summary, tests=tests)
        if len(table) == 1:
            self.headline({label: table[column].iloc[0] for column, label in labels.items()})
        else:
            caption = f"Each dot is one {kind}; boxes span the quartiles."
            self.add_figure(_plot_boxes(table, labels), name, caption)
            self.add_group_tables(summary, tests)
        return summary

    def add_group_tables(self, summary: pd.DataFrame, tests: pd.DataFrame) -> None:
        """Show a `summary` from `describe_groups`, and `tests` from either test of groups."""
        self.table(summary.rename(columns={"sd": "SD", "sem": "SEM"}))
        if tests.empty:
            self.text(
                "Tests need two groups of two or more inputs. Put each group in a folder of its "
                "own, or list the files in a manifest with the columns file and group."
            )
            return
        test = tests["test"].iloc[0]
        if test == "Fisher LSD":
            anova = tests[["measure", "anova_f", "anova_p"]].drop_duplicates()
            self.table(anova.rename(columns={"anova_f": "F", "anova_p": "p"}), "One-way ANOVA.")
        columns = {
            "measure": tests["measure"],
            "groups": tests["first"] + " \N{MINUS SIGN} " + tests["second"],
            "difference": tests["difference"],
            "95% interval": tests["ci_low"].map(shown) + " to " + tests["ci_high"].map(shown),
            **tests.filter(["t", "df", "p", "p_holm"]).rename(columns={"p_holm": "Holm's p"}),
            "significant": tests["significant"].map({True: "yes", False: "no"}),
        }
        self.table(pd.DataFrame(columns), _TEST_CAPTIONS[test])


@contextmanager
def open_report(
    title: str, out: Path, overwrite: bool, earlier_messages: Iterable[Message] = ()
) -> Iterator[Report]:
    """Yield an empty report. Its page and files reach `out` only if the block succeeds.

    The page lists `earlier_messages`, and every message that is given inside the block.
    """
    with collect_messages() as messages, ResultsFolder(out).replacing(overwrite) as folder:
        messages.extend(earlier_messages)
        report = Report(title, messages=messages, folder=folder)
        yield report
        report.write(folder / "report.html")


def group_colours(groups: Iterable[str]) -> list[str]:
    """Return each group's colour. A group that is named after a state has that state's colour."""
    standard = state_colours([])
    names = [group.lower() if group.lower() in standard else group for group in groups]
    colours = state_colours(names)
    return [colours[name] for name in names]


def short_label(name: str, max_length: int = 24) -> str:
    """Shorten a long name. Its end is kept, because that is where paths differ."""
    if len(name) > max_length:
        name = "\N{HORIZONTAL ELLIPSIS}" + name[1 - max_length :]
    return plain(name)


@styled
def _plot_boxes(table: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    """Draw one panel for each column in `labels`, with the dots and the box of each group."""
    names = table["group"].unique()
    colours = group_colours(names)
    panel_width = min(9.0, max(3.0, 1.2 + 0.8 * len(names)))
    width = min(9.0, panel_width * len(labels))
    is_crowded = len(names) * max(map(len, names)) > 10 * width / len(labels)
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    figure = Figure(figsize=(width, 4.0 if is_crowded else 3.3))
    panels = figure.subplots(1, len(labels), squeeze=False)[0]
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for index, values in enumerate(values_by_group(table, column).values()):
            x = index + jitter(len(values), 0.4)
            axes.scatter(x, values, s=14, color=colours[index], alpha=0.65, lw=0)
            if len(values) > 2:
                line = {"color": "black", "linewidth": 1.5}
                axes.boxplot(
                    values, positions=[index], widths=0.55, showfliers=False, medianprops=line
                )
        axes.set_xticks(range(len(names)), [short_label(name) for name in names], **slant)
        axes.set(ylabel=label, xlim=(-0.6, len(names) - 0.4))
    return figure
