"""The look of all figures. They are made without pyplot, so no display or backend is needed."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from mvgcnn.core import check_choice, readable
from mvgcnn.storage import write_bytes, write_csv

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#555555", "#999933")
# For curves and regions beside the states. No state has one of these.
OTHER_COLOURS = ("#332288", "#AA4499", "#8C6D31", "#000000", "#CC6677", "#88CCEE")
GREY = "#8A8F98"
FORMATS = ("png", "svg", "pdf")

_GOLDEN_RATIO = 0.618034  # its multiples spread points evenly, without randomness
_STATE_COLOURS = {
    "wake": "#E69F00",
    "nrem": "#0072B2",
    "sleep": "#0072B2",
    "rem": "#009E73",
    "anesthesia": "#CC79A7",
    "movement": "#D55E00",
    "artifact": "#555555",
    "unscored": "#C4C8CE",
}
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # text that an editor can change
    "svg.fonttype": "none",
}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Apply the style while drawing, and leave the user's own settings alone."""
    return matplotlib.rc_context(_SETTINGS)(draw)


def plain(text: object) -> str:
    """Escape a user's text for a plot, since matplotlib would read $...$ as a formula."""
    return readable(str(text)).replace("$", r"\$")


def state_title(state: str) -> str:
    """Return a state's name as it is shown, such as "NREM". A user's own state stays as it is."""
    if state in ("nrem", "rem"):
        return state.upper()
    return state.capitalize() if state in _STATE_COLOURS else state


def state_label(state: str) -> str:
    """Return a state's title, escaped for a plot."""
    return plain(state_title(state))


def reference_title(simulated: bool) -> str:
    """Return the title of the true labels. No person scored simulated ones."""
    return "Reference" if simulated else "Manual"


def state_colours(states: Sequence[str]) -> dict[str, str]:
    """Return a colour for each state. The standard states have the same colour in every figure."""
    taken = {_STATE_COLOURS[state] for state in states if state in _STATE_COLOURS}
    free = [colour for colour in COLOURS if colour not in taken]
    others = [state for state in states if state not in _STATE_COLOURS]
    return _STATE_COLOURS | {state: free[i % len(free)] for i, state in enumerate(others)}


def jitter(count: int, width: float) -> np.ndarray:
    """Return offsets (point,) that spread points over `width`, so that equal values all show."""
    return width * ((np.arange(count) * _GOLDEN_RATIO + 0.5) % 1 - 0.5)


def counted(count: int, noun: str) -> str:
    """Write a number with its noun, such as "1 seed" or "3 seeds"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def mark_simulated(figure: Figure, simulated: bool) -> Figure:
    """Write "Simulated data" under the figure if it is, and return the figure."""
    if simulated:
        figure.supxlabel("Simulated data", x=0.995, ha="right", fontsize=8, color=GREY)
    return figure


def rendered(figure: Figure, file_format: str, dpi: int) -> bytes:
    """Return the content of the figure's file, in one of `FORMATS`."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure.savefig(buffer, format=file_format, dpi=dpi, bbox_inches="tight", pad_inches=0.05)
    figure.set_layout_engine("none")  # it is laid out now, and each further format would redo it
    return buffer.getvalue()


def save_picture(figure: Figure, path: Path) -> None:
    """Write a figure to one file, in the format that its ending names."""
    file_format = path.suffix[1:].lower()
    check_choice(f"{path}: its ending", file_format, FORMATS)
    write_bytes(path, rendered(figure, file_format, 200))


def save_figure(figure: Figure, stem: Path, formats: Sequence[str] = FORMATS) -> None:
    """Write a figure in several formats, as `stem`.png and so on."""
    for file_format in formats:
        save_picture(figure, stem.with_name(f"{stem.name}.{file_format}"))


def save_with_table(figure: Figure, table: pd.DataFrame, stem: Path, simulated: bool) -> None:
    """Write a figure in all formats, and its values as `stem`.csv."""
    save_figure(mark_simulated(figure, simulated), stem)
    write_csv(stem.with_name(f"{stem.name}.csv"), table, simulated=simulated)
