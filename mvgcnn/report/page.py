"""A report as one HTML file that needs nothing else. All text in it is escaped."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn import __version__
from mvgcnn.core import Messages
from mvgcnn.report.style import rendered
from mvgcnn.storage import write_text

_DPI = 160
_CSS_PIXELS_AN_INCH = 104


@dataclass
class Page:
    title: str
    simulated: bool = False
    messages: Messages = field(default_factory=Messages)
    failures: Sequence[str] = ()
    verdict: Sequence[str] = ()  # the paragraphs that it opens with
    _blocks: list[dict[str, Any]] = field(default_factory=list, init=False)

    def heading(self, text: object) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def subheading(self, text: object) -> None:
        self._blocks.append({"kind": "subheading", "text": text})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def details(self, items: Mapping[str, object]) -> None:
        """Small print, such as inputs and settings."""
        pairs = [
            (re.sub("_s$", " (s)", key).replace("_", " "), shown(value))
            for key, value in items.items()
        ]
        self._blocks.append({"kind": "details", "pairs": pairs})

    def headline(self, items: Mapping[str, object]) -> None:
        """A few values in large type."""
        pairs = [(key, shown(value)) for key, value in items.items()]
        self._blocks.append({"kind": "headline", "pairs": pairs})

    def table(self, table: pd.DataFrame, caption: str = "", most_rows: int = 200) -> None:
        if len(table) > most_rows:
            caption += f" The first {most_rows} of {len(table):,} rows."
        is_text = [any(isinstance(v, str) and not v[:1].isdigit() for v in table[c]) for c in table]
        rows = [[shown(v) for v in row] for row in table.head(most_rows).itertuples(index=False)]
        content = {"columns": list(table), "is_text": is_text, "rows": rows, "caption": caption}
        self._blocks.append({"kind": "table", **content})

    def figure(self, figure: Figure, caption: str) -> None:
        image = base64.b64encode(rendered(figure, "png", _DPI)).decode()
        width = round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH)
        self._blocks.append({"kind": "figure", "image": image, "width": width, "caption": caption})

    def write(self, path: Path) -> None:
        write_text(path, _template().render(page=self, blocks=self._blocks, version=__version__))


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("mvgcnn.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template("page.html")


def shown(value: object) -> str:
    """Three significant digits, and a dash for what is not defined."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral) or abs(float(value)) >= 100 or value == 0:
        return f"{float(value):,.0f}"
    return f"{float(value):#.3g}" if not 0.01 <= abs(float(value)) < 1 else f"{float(value):.3f}"
