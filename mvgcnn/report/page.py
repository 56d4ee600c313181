"""A report as one HTML file that needs nothing else. All text in it is escaped."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn import __version__
from mvgcnn.core import Messages
from mvgcnn.report.methods import references, software_sentence
from mvgcnn.report.style import mark_simulated, rendered, save_with_table
from mvgcnn.storage import write_text

_DPI = 160
_CSS_PIXELS_PER_INCH = 104
_LOADER = jinja2.PackageLoader("mvgcnn.report", ".")
_TEMPLATES = jinja2.Environment(loader=_LOADER, autoescape=True, trim_blocks=True)


@dataclass(frozen=True)
class Link:
    """A heading or a cell that leads to another file, whose `path` is relative to the page."""

    text: str
    path: PurePath

    @property
    def href(self) -> str:
        """The path as a relative address."""
        return quote(self.path.as_posix())


@dataclass
class Page:
    """A report that is built from top to bottom, and then written.

    Attributes:
        failures: Why some inputs are missing from it.
        verdict: The paragraphs that it opens with.
    """

    title: str
    simulated: bool = False
    messages: Messages = field(default_factory=Messages)
    failures: Sequence[str] = ()
    verdict: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: object) -> None:
        """Start a section."""
        self._add("heading", text=text)

    def subheading(self, text: object) -> None:
        """Start a part of a section."""
        self._add("subheading", text=text)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add("text", text=text)

    def warnings(self, texts: Sequence[str]) -> None:
        """Add the warnings of one section, if it has any."""
        if texts:
            self._add("warnings", texts=texts)

    def details(self, items: Mapping[str, object]) -> None:
        """Add small print, such as inputs and settings. "epoch_s" is shown as "epoch (s)"."""
        self._add("details", pairs=[(key_title(key), shown(value)) for key, value in items.items()])

    def headline(self, items: Mapping[str, object]) -> None:
        """Add a few values in large type."""
        self._add("headline", pairs=[(key, shown(value)) for key, value in items.items()])

    def table(self, table: pd.DataFrame, caption: str = "", max_rows: int = 200) -> None:
        """Add a table. Columns of text are aligned left, and columns of numbers right."""
        if len(table) > max_rows:
            caption += f" The first {max_rows} of {len(table):,} rows."
        is_text = [any(map(_is_text, table[column])) for column in table]
        rows = [list(map(_cell, row)) for row in table.head(max_rows).itertuples(index=False)]
        self._add("table", columns=list(table), is_text=is_text, rows=rows, caption=caption)

    def figure(self, figure: Figure, caption: str) -> None:
        """Add a figure, as a picture inside the file."""
        image = base64.b64encode(rendered(figure, "png", _DPI)).decode()
        width = round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
        self._add("figure", image=image, width=width, caption=caption)

    def exported_figure(
        self, figure: Figure, table: pd.DataFrame, stem: Path, caption: str
    ) -> None:
        """Add a figure, and save it as `stem`.png, .svg and .pdf, with its values in `stem`.csv."""
        self.figure(mark_simulated(figure, self.simulated), caption)
        save_with_table(figure, table, stem, self.simulated)

    def methods(self, sentences: Sequence[str], used: Sequence[str]) -> None:
        """End with a paragraph to paste into a paper. `used` are keys in report/methods.py."""
        self.heading("Methods")
        marker = ["The data or the model were simulated."] if self.simulated else []
        self.text(" ".join([*marker, *sentences, software_sentence(used)]))
        self._add("references", texts=references(used))

    def write(self, path: Path) -> None:
        """Write the HTML file."""
        template = _TEMPLATES.get_template("page.html")
        write_text(path, template.render(page=self, blocks=self._blocks, version=__version__))

    def _add(self, kind: str, **content: object) -> None:
        self._blocks.append({"kind": kind, **content})


def key_title(key: str) -> str:
    """Put the name of a setting or a column into words: "min_bout_s" becomes "min bout (s)"."""
    return re.sub("_s$", " (s)", key).replace("_", " ")


def shown(value: object) -> str:
    """Format a value for a reader: three significant digits, or a dash if it is not defined."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if isinstance(value, Integral) or abs(number) >= 100 or number == 0:
        return f"{number:,.0f}"
    return f"{number:.3f}" if 0.01 <= abs(number) < 1 else f"{number:#.3g}"


def _cell(value: object) -> str | Link:
    return value if isinstance(value, Link) else shown(value)


def _is_text(cell: object) -> bool:
    return isinstance(cell, Link) or (isinstance(cell, str) and not cell[:1].isdigit())
