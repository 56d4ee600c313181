"""Which axis of an array is which."""

from pathlib import Path

from mvgcnn.core import AmbiguousError, InputError, listing, notice
from mvgcnn.io.arrays.variables import Variable
from mvgcnn.io.options import ReadOptions

_WORDS = {"e": "epoch", "t": "frame", "c": "channel", "y": "row", "x": "column", "r": "region"}
_VALID = [set(axes) for axes in ("t", "rt", "ert", "et", "tyx", "tcyx", "etyx", "etcyx")]
_USUAL = {2: ("rt", "tr"), 3: ("tyx", "yxt", "ert"), 4: ("yxte", "yxct", "etyx", "tcyx", "tyxc")}
_CLEARLY_LONGER = 3


def describe_axes(axes: str) -> str:
    return ", ".join(_WORDS[axis] for axis in axes)


def checked_axes(path: Path, variable: Variable, axes: str) -> str:
    axes = axes.strip().lower()
    if set(axes) not in _VALID or not len(set(axes)) == len(axes) == len(variable.shape):
        letters = listing(f"{letter} {word}" for letter, word in _WORDS.items())
        raise InputError(
            f"{path}: the axes {axes!r} do not fit {variable}. "
            f"Give one letter an axis ({letters}), as in tyx or rt."
        )
    return axes


def fitting_axes(variable: Variable, options: ReadOptions) -> list[str]:
    """The usual orders under which `variable` has the expected frame or number of regions."""
    sizes = {
        axes: dict(zip(axes, variable.shape, strict=True))
        for axes in _USUAL.get(len(variable.shape), ())
    }
    movies = [
        a
        for a, size in sizes.items()
        if (size.get("y"), size.get("x")) == options.expected_frame_shape
    ]
    return movies or [
        a for a, size in sizes.items() if size.get("r", -1) == options.expected_regions
    ]


def infer_axes(path: Path, variable: Variable, options: ReadOptions) -> str:
    shape = variable.shape
    if len(shape) <= 2 and variable.is_vector:
        return "t" if len(shape) == 1 else "rt" if shape[0] == 1 else "tr"
    fitting = fitting_axes(variable, options)
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and (likely := _likely_axes(shape, options)):
        notice(
            "axes_assumed",
            f"{variable} is read as ({describe_axes(likely)}); --axes changes that.",
            path,
        )
        return likely
    candidates = fitting or _USUAL.get(len(shape), ("etcyx",))
    raise AmbiguousError(
        f"{path}: the axis order of {variable} is not clear. Choose with --axes (or `axes` in a "
        f"manifest): {'; '.join(f'{axes} for {describe_axes(axes)}' for axes in candidates)}."
    )


def _likely_axes(shape: tuple[int, ...], options: ReadOptions) -> str | None:
    if len(shape) == 2 and max(shape) >= _CLEARLY_LONGER * min(shape):
        return "rt" if shape[1] > shape[0] else "tr"
    if len(shape) != 3:
        return None
    first, middle, last = shape
    if (first == middle) != (middle == last):
        return "yxt" if first == middle else "tyx"
    if (
        options.expected_frame_shape is None
        and last >= _CLEARLY_LONGER * middle
        and first != middle
    ):
        # Rows and columns of a movie are of similar size, and these axes are not.
        return "ert" if not 0.5 <= first / middle <= 2 else None
    return (
        "tyx"
        if first >= _CLEARLY_LONGER * max(middle, last) and options.expected_frame_shape
        else None
    )
