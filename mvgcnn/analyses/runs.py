"""What the four analyses share: a results folder with its report, and the result of a run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import collect_messages, process_inputs
from mvgcnn.report import FORMATS, Page, save_figure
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
