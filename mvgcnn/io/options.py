"""The options for reading a recording.

An option is declared once, as a field of `ReadOptions` or of a subclass. The keyword of the public
functions, its help, the manifest's column, the rig file's key, the entry in sources.json and the
cache's key all follow from that field. Only its flag is declared apart, in `cli/options.py`.
"""

import inspect
import math
import os
import re
import textwrap
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from mvgcnn.core import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

AUTO = "auto"  # a mask that is drawn from the mean frame

_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0"), False),
}


class Option(NamedTuple):
    """How to read an option from text, and how to describe it.

    Attributes:
        parse: Converts a value as a user wrote it, or raises ValueError or TypeError.
        example: What to give, for the message about a value that `parse` refuses.
        aliases: Other names of its column in a manifest, or its key in a rig file.
    """

    parse: Callable[[Any], Any]
    example: str
    help: str
    default: Any = None
    aliases: tuple[str, ...] = ()

    def checked(self, name: str, value: Any) -> Any:
        """Parse a value that was given for the option `name`, or refuse it."""
        try:
            return self.parse(value)
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"`{name}` is {value!r}. Give {self.example}.") from None


def option(
    parse: Callable[[Any], Any],
    example: str,
    help: str,
    default: Any = None,
    aliases: tuple[str, ...] = (),
) -> Any:
    """Declare a dataclass field that users can set. The arguments are those of `Option`."""
    declared = Option(parse, example, help, default, aliases)
    return field(default=default, metadata={"option": declared})


def options_of(kind: type) -> dict[str, Option]:
    """Return the options that a dataclass declares, by name."""
    return {
        declared.name: declared.metadata["option"] for declared in fields(kind) if declared.metadata
    }


def as_text(value: Any) -> str:
    """Parse a word."""
    if not isinstance(value, str):
        raise TypeError
    return value.strip()


def as_number(value: Any) -> float:
    """Parse a finite number. It may have a decimal comma, unless that could mark thousands."""
    if isinstance(value, str) and re.fullmatch(r"\d+,(\d\d?|\d{4,})", value.strip()):
        value = value.replace(",", ".")
    if not math.isfinite(float(value)) or "_" in str(value):
        raise ValueError
    return float(value)


def as_positive(value: Any) -> float:
    """Parse a number above 0."""
    if as_number(value) <= 0:
        raise ValueError
    return as_number(value)


def as_whole(value: Any) -> int:
    """Parse a small whole number."""
    if as_number(value) % 1 or abs(as_number(value)) > 1000:
        raise ValueError
    return int(as_number(value))


def as_truth(value: Any) -> bool:
    """Parse true or false, yes or no, on or off, 1 or 0."""
    if not isinstance(value, str):
        return bool(as_number(value))
    if value.strip().lower() not in _TRUTHS:
        raise ValueError
    return _TRUTHS[value.strip().lower()]


def as_file(value: Any) -> Path:
    """Parse a path. Whoever reads it from a file makes it relative to that file."""
    return Path(value)


def as_mask_option(value: Any) -> Path | str:
    """Parse a path, or the word auto."""
    return AUTO if os.fspath(value).strip().lower() == AUTO else Path(value)


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """What a reader is told, for what a file does not state or states ambiguously.

    Attributes:
        expected_frame_shape, expected_regions: What the atlas and the model call for. They can
            settle which array or axis is meant.
        prefers_movie: Whether to read the movie of a file that also has traces.
    """

    variable: str | None = option(
        as_text,
        "a word",
        "The array to read, or channels separated by commas, where a file has several.",
    )
    rate_hz: float | None = option(
        as_positive,
        "frames per second, above 0",
        "Frames per second of one channel. An array needs it. With a rig, a rate that a file of "
        "interleaved channels states is taken as the camera's. By default the file's.",
        aliases=("rate",),
    )
    axes: str | None = option(
        as_text,
        "a word",
        'The order of the axes where it is not clear, such as "tyx" or "rt": t frame, y row, '
        "x column, c channel, e epoch, r region.",
    )
    channel: int | None = option(
        as_whole,
        "a whole number, counted from 0",
        "The colour channel of a movie that has several, counted from 0.",
    )
    mask: Path | str | None = option(
        as_mask_option,
        "a file, or auto",
        'A picture that is not zero on the brain. For a raw movie, "auto" draws it from the mean '
        "frame, and pixels that fall to the dark level are always masked. "
        "By default the file's, or the whole frame.",
    )
    _: KW_ONLY
    expected_frame_shape: tuple[int, int] | None = None
    expected_regions: int | None = None
    prefers_movie: bool = False

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"The rate is {self.rate_hz}; give frames per second, above 0.")

    @property
    def names(self) -> list[str]:
        """The names in `variable`."""
        return [name.strip() for name in (self.variable or "").split(",") if name.strip()]

    def changed_options(self, kind: type | None = None) -> dict[str, Any]:
        """Return the options that differ from their defaults; only those of `kind`, if given."""
        return {
            name: getattr(self, name)
            for name, declared in options_of(kind or type(self)).items()
            if not _is_same(getattr(self, name), declared.default)
        }


def _is_same(value: Any, default: Any) -> bool:
    return not hasattr(value, "shape") and value == default  # an array is never a default


def takes_options(kind: type, as_overrides: bool = False) -> Callable[[Function], Function]:
    """Spell out a function's `**options` as the options of `kind`, in its signature and its help.

    With `as_overrides` each defaults to None, which leaves the value of a rig file as it is. The
    help then states the option's own default.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        lines = []
        for name, declared in options_of(kind).items():
            if name not in signature.parameters:
                default = None if as_overrides else declared.default
                keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
                parameters.append(keyword)
                entry = f"{name}: {declared.help}"
                if default != declared.default:
                    entry += f" By default {declared.default}."
                lines += textwrap.wrap(entry, 92, subsequent_indent="    ")
        signature = signature.replace(parameters=parameters)

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            signature.bind(*arguments, **keywords)  # refuses a keyword that it does not know
            return function(*arguments, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__doc__ = re.sub(
            r"(?m)^( *)\*\*options:.*",
            lambda line: textwrap.indent("\n".join(lines), line[1]),
            function.__doc__ or "",
        )
        return cast(Function, checked)

    return decorate
