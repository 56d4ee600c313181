"""A rig, and its file."""

import difflib
import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import yaml

from mvgcnn.core import (
    InputError,
    as_file_name,
    check_choice,
    listing,
    name_key,
    readable,
    relative_path,
)
from mvgcnn.io import (
    ReadOptions,
    Traces,
    as_file,
    as_number,
    as_positive,
    as_text,
    as_truth,
    as_whole,
    detect_encoding,
    option,
    options_of,
    read_lines,
    split_variable,
)
from mvgcnn.storage import write_text

Point = tuple[float, float]

CORRECTIONS = ("ratio", "regression", "none")
# The steps that change what a model sees. The others only put the pixels in their places.
SIGNAL_STEPS = (
    "detrending",
    "haemodynamic correction",
    "log ratio",
    "smoothing",
    "global signal regression",
)
MIRRORING = "mirroring"
EXCLUDE_HELP = "A table of intervals to leave out, with onset_s, and duration_s or end_s."
_HIGHEST_ORDER = 12


NOTHING = ("", "~", "null", "none")


def _correction(value: Any) -> str | None:
    text = as_text(value or "").lower()
    return "none" if text in ("none", "off", "no", "false") else None if text in NOTHING else text


def _items(value: Any) -> list[Any]:
    return re.split(r"[\s,;]+", value.strip("()[] ")) if isinstance(value, str) else list(value)


def _pair(value: Any) -> tuple[float, float]:
    if isinstance(value, Mapping):
        value = value["x"], value["y"]
    first, second = map(as_number, _items(value))
    return first, second


def _wavelengths(value: Any) -> tuple[float | None, ...]:
    if isinstance(value, Mapping):  # by channel
        by_channel = {as_whole(channel): nm for channel, nm in value.items()}
        value = [by_channel.get(channel) for channel in range(max(by_channel) + 1)]
    return tuple(None if str(nm).lower() in NOTHING else as_positive(nm) for nm in _items(value))


def _pairs(value: Any) -> tuple[tuple[float, float], ...]:
    numbers = np.array(_items(value), float).reshape(-1, 2)
    return tuple((as_positive(first), as_positive(second)) for first, second in numbers.tolist())


def _dark(value: Any) -> float | Path | np.ndarray:
    if isinstance(value, np.ndarray):
        return value.astype(np.float64)
    try:
        return as_number(value)
    except (ValueError, TypeError):
        return Path(value)


def _atlas(value: Any) -> str | Path:
    text = os.fspath(value).strip()
    return text if text == "published" or text.startswith("grid:") else Path(text)


def _path_lengths(value: Any) -> tuple[float, ...]:
    return tuple(map(as_positive, _items(value)))


def _switch(help: str, default: bool, aliases: tuple[str, ...] = ()) -> Any:
    return option(as_truth, "true or false", help, default, aliases)


_CHANNEL = "a channel's number, from 0"
_POINT = "x,y, such as 64,19"


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig(ReadOptions):
    """The options of `preprocess`. The defaults are the paper's, for a movie of one channel.

    `wavelengths`, `extinction` and `path_lengths` are in the order of the reflectance channels,
    or by channel number.
    """

    channels: int = option(
        as_whole, "a whole number", "How many channels are interleaved. By default 1.", 1
    )
    fluorescence: int = option(
        as_whole, _CHANNEL, "Which of them is the calcium signal, counted from 0. By default 0.", 0
    )
    reference: int | None = option(
        as_whole, _CHANNEL, "Which one corrects for blood: a green reflectance or a violet channel."
    )
    correction: str | None = option(
        _correction,
        "ratio, regression or none",
        '"ratio", "regression" or "none". By default "ratio" if there is a reference.',
    )
    dark: float | Path | np.ndarray = option(
        _dark,
        "a number or a file",
        "The camera's dark level: a number, an array (row, column), a picture or a movie.",
        0.0,
    )
    motion: bool = _switch("Whether to correct rigid motion. By default it is only sought.", False)
    detrend: bool = _switch("Whether to divide each pixel by its trend. By default true.", True)
    detrend_order: int = option(
        as_whole, "a whole number", "The order of that trend's polynomial. By default 4.", 4
    )
    log_ratio: bool = _switch(
        "Whether to take the log of each pixel's ratio to its mean. By default true.", True
    )
    sigma: float = option(
        as_number,
        "a number of pixels",
        "The width of the 5 x 5 Gaussian in pixels; 0 for no smoothing. By default 1.2.",
        1.2,
    )
    gsr: bool = _switch("Whether to regress out the mean over the mask. By default true.", True)
    suture: Point | None = option(
        _pair, _POINT, "The anterior suture in the raw frame, as (x, y) counted from 1."
    )
    lambda_: Point | None = option(
        _pair, _POINT, "The same for lambda. With both, the movie is registered to the atlas."
    )
    flip: bool = _switch(
        "Whether the frames are a mirror image. The landmarks and the mask stay in place.", False
    )
    atlas: str | Path | None = option(
        _atlas, "a file, published, or a grid such as grid:4x4", "The regions to average."
    )
    exclude: Path | None = option(as_file, "a file", EXCLUDE_HELP)
    hemoglobin: bool = _switch(
        "Also write each region's HbO and HbR, to `out` with _hemoglobin in its name.",
        False,
        aliases=("haemoglobin",),
    )
    wavelengths: tuple[float | None, ...] | None = option(
        _wavelengths,
        "nanometres, as in [523, 595, 640]",
        "Those of the reflectance channels in nm, in order.",
    )
    extinction: tuple[Point, ...] | None = option(
        _pairs,
        "HbO and HbR for each wavelength, as in [[27860, 33624], [442, 4345]]",
        "For each of them, the molar extinction of HbO and of HbR in 1/(cm M).",
    )
    path_lengths: tuple[float, ...] | None = option(
        _path_lengths, "centimetres", "For each of them, the length of the light's path in cm."
    )
    # A rig reads all channels, and takes the calcium signal from `fluorescence`.
    channel: int | None = 0
    prefers_movie: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("correction", self.correction or "none", CORRECTIONS)
        if self.method != "none" and self.reference is None:
            raise InputError(
                f"The correction {self.method} needs a reference channel. Give `reference`."
            )
        if (self.suture is None) != (self.lambda_ is None):
            missing = "suture" if self.suture is None else "lambda"
            raise InputError(f"Registration needs --{missing} too, as x,y, such as 64,19.")
        if self.flip and self.suture is None:
            raise InputError("`flip` mirrors about the midline. Give `suture` and `lambda` too.")
        if self.sigma < 0 or not 0 <= self.detrend_order <= _HIGHEST_ORDER or self.channels < 1:
            raise InputError(
                f"There cannot be {self.channels} channels, a trend of order {self.detrend_order} "
                f"and a sigma of {self.sigma:g}. Give 1 or more channels, an order from 0 to "
                f"{_HIGHEST_ORDER} and a sigma of 0 or more."
            )

    @property
    def method(self) -> str:
        """The correction for blood."""
        return self.correction or ("none" if self.reference is None else "ratio")

    @property
    def used(self) -> list[int]:
        """The channels that go into the signal: the fluorescence, and then any reference."""
        has_reference = self.reference is not None and self.method != "none"
        return [self.fluorescence, *([self.reference or 0] if has_reference else [])]

    @property
    def divides(self) -> bool:
        """Whether the frames must be light, and so above the dark level."""
        return self.detrend or self.log_ratio or self.method != "none"

    @property
    def landmarks(self) -> tuple[Point, Point] | None:
        return (self.suture, self.lambda_) if self.suture and self.lambda_ else None

    def overridden(self, options: ReadOptions) -> "Rig":
        """Return a copy with the reading options of `score` or a manifest, where those are set."""
        changes = options.changed_options(ReadOptions)
        if "channel" in changes:
            changes["fluorescence"] = changes.pop("channel")
        return replace(self, **changes)

    @property
    def files(self) -> list[Path]:
        """The dark frame and the mask, where they are files or folders."""
        return [split_variable(one)[0] for one in (self.dark, self.mask) if isinstance(one, Path)]

    @property
    def steps(self) -> dict[str, bool]:
        """Whether each step is taken, by its name in the report."""
        is_taken = self.detrend, self.method != "none", self.log_ratio, self.sigma > 0, self.gsr
        return {
            "motion correction": self.motion,
            **dict(zip(SIGNAL_STEPS, is_taken, strict=True)),
            "registration": bool(self.landmarks),
            MIRRORING: self.flip,
        }

    def with_steps(self, traces: Traces) -> Traces:
        """Return the traces as they are, since `raw_traces` records the steps in them."""
        return traces

    def owns(self, recording: object) -> bool:
        """Whether a file that lies among the recordings is really one of the rig's own."""
        own = {file.resolve() for file in (*self.files, self.exclude) if file}
        return isinstance(recording, Path) and recording.resolve() in own

    @property
    def key(self) -> str:
        """Differs between rigs that give different traces, apart from what their files hold."""
        values = self.changed_options()
        if isinstance(self.dark, np.ndarray):
            values["dark"] = self.dark.shape, hashlib.sha256(self.dark.tobytes()).hexdigest()
        return repr(values)


def describe_steps(steps: dict[str, bool]) -> str:
    """Put the steps of `Rig.with_steps` into words."""
    lists = {
        "with": [step for step, is_done in steps.items() if is_done],
        "without": [step for step, is_done in steps.items() if not is_done],
    }
    return "; ".join(f"{word} {', '.join(names)}" for word, names in lists.items() if names)


RigSource: TypeAlias = str | Path | Mapping[str, Any]

_LONGEST_FILE = 100_000


def load_rig(source: RigSource | None, **overrides: Any) -> Rig:
    """The rig in a file or a dictionary. An override of None leaves its value as it is."""
    given = {name: value for name, value in overrides.items() if value is not None}
    if source is None or isinstance(source, Mapping):
        return Rig(**_converted(source or {}, Path()) | _converted(given, Path()))
    path, changes = Path(source), _converted(given, Path())
    written = _read_yaml(path)
    try:
        return Rig(**_converted(written, path.parent, skipped=changes) | changes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def rig_settings(rig: Rig) -> dict[str, Any]:
    """Return the keys of a rig file that differ from the defaults."""
    return {name.rstrip("_"): value for name, value in rig.changed_options().items()}


def write_rig(path: Path, rig: Rig, comment: str) -> None:
    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return readable(relative_path(value, path.parent))
        return [plain(item) for item in value] if isinstance(value, tuple) else value

    settings = {"channels": rig.channels, "fluorescence": rig.fluorescence} | rig_settings(rig)
    text = f"# {' '.join(comment.split())}\n"
    for key, value in settings.items():
        style = None if isinstance(value, tuple) else False  # lists on one line
        text += yaml.safe_dump({key: plain(value)}, default_flow_style=style, allow_unicode=True)
    write_text(path, text)


def _read_yaml(path: Path) -> dict[str, Any]:
    """All values are read as text, so that YAML does not make 010 eight, or `none` a word."""
    text = "".join(read_lines(path, detect_encoding(path))).replace("\t", "  ")
    remedy = "Write one `key: value` a line, as in the rig files that come with mvgcnn."
    if len(text) > _LONGEST_FILE:
        raise InputError(f"{path}: is too long for a rig file. {remedy}")
    try:
        node, content = yaml.compose(text, yaml.BaseLoader), yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not YAML"
        raise InputError(f"{path}{place}: {cause}. {remedy}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no keys with values. {remedy}")
    keys = [name_key(key.value) for key, _ in node.value]
    if repeated := sorted({key for key in keys if keys.count(key) > 1}):
        raise InputError(f"{path}: gives {listing(repeated)} more than once. Keep one.")
    return content


def _converted(
    given: Mapping[str, Any], folder: Path, skipped: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    values = {}
    for key, value in given.items():
        name = _field_name(str(key))
        is_nothing = value is None or (isinstance(value, str) and value.strip().lower() in NOTHING)
        if name in (skipped or ()) or (is_nothing and name != "correction"):
            continue
        declared = options_of(Rig)[name]
        try:
            values[name] = declared.parse(value)
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError(
                f"`{str(key).rstrip('_')}` is {value!r}. Give {declared.example}."
            ) from None
        if isinstance(values[name], Path):
            values[name] = _existing_file(values[name], folder)
    return values


def _field_name(key: str) -> str:
    names = {
        name_key(spelling): name
        for name, declared in options_of(Rig).items()
        for spelling in (name, *declared.aliases)
    }
    if name_key(key) in names:
        return names[name_key(key)]
    nearest = difflib.get_close_matches(name_key(key), names, n=1, cutoff=0)[0]
    raise InputError(
        f"`{key}` is no key of a rig. The nearest is `{names[nearest].rstrip('_')}`; "
        "`mvgcnn preprocess --help` describes them all."
    )


def _existing_file(written: Path, folder: Path) -> Path:
    path = folder / Path(as_file_name(str(written).strip()).replace("\\", "/")).expanduser()
    if not os.path.exists(split_variable(path)[0]):
        relative = "Paths are relative to the rig file." if folder != Path() else "Check the path."
        raise InputError(f"{path}: no such file. {relative}")
    return path
