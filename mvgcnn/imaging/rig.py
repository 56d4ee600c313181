"""A rig: how a lab's raw frames are laid out and how to correct them. Also its YAML file."""

import difflib
import hashlib
import os
import re
from collections.abc import Collection, Mapping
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
RigSource: TypeAlias = str | Path | Mapping[str, Any]

CORRECTIONS = ("ratio", "regression", "none")
GLOBAL_SIGNAL_REGRESSION = "global signal regression"
# The steps that change what a model sees. The others only put the pixels in their places.
SIGNAL_STEPS = (
    "detrending",
    "haemodynamic correction",
    "log ratio",
    "smoothing",
    GLOBAL_SIGNAL_REGRESSION,
)
MIRRORING = "mirroring"
EXCLUDE_HELP = "A table of intervals to leave out, with `onset_s`, and `duration_s` or `end_s`."

_MAX_ORDER = 12
_MAX_FILE_CHARACTERS = 100_000
_NO_VALUE = ("", "~", "null", "none")


def _as_list(value: Any) -> list[Any]:
    return re.split(r"[\s,;]+", value.strip("()[] ")) if isinstance(value, str) else list(value)


def _as_correction(value: Any) -> str | None:
    text = as_text(value or "").lower()
    if text in ("none", "off", "no", "false"):
        return "none"
    return None if text in _NO_VALUE else text


def _as_point(value: Any) -> Point:
    if isinstance(value, Mapping):
        value = value.get("x"), value.get("y")
    x, y = map(as_number, _as_list(value))
    return x, y


def _as_wavelengths(value: Any) -> tuple[float | None, ...]:
    if isinstance(value, Mapping):
        by_channel = {as_whole(channel): nm for channel, nm in value.items()}
        value = [by_channel.get(channel) for channel in range(max(by_channel) + 1)]
    return tuple(
        None if str(nm).lower() in _NO_VALUE else as_positive(nm) for nm in _as_list(value)
    )


def _as_extinction(value: Any) -> tuple[Point, ...]:
    pairs = np.array(_as_list(value), float).reshape(-1, 2).tolist()
    return tuple((as_positive(hbo), as_positive(hbr)) for hbo, hbr in pairs)


def _as_path_lengths(value: Any) -> tuple[float, ...]:
    return tuple(map(as_positive, _as_list(value)))


def _as_dark(value: Any) -> float | Path | np.ndarray:
    if isinstance(value, np.ndarray):
        return value.astype(np.float64)
    try:
        return as_number(value)
    except (ValueError, TypeError):
        return Path(value)


def _as_atlas(value: Any) -> str | Path:
    text = os.fspath(value).strip()
    return text if text == "published" or text.startswith("grid:") else Path(text)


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

    channels: int = option(as_whole, "a whole number", "How many channels are interleaved.", 1)
    fluorescence: int = option(
        as_whole, _CHANNEL, "Which channel is the calcium signal, counted from 0.", 0
    )
    reference: int | None = option(
        as_whole,
        _CHANNEL,
        "Which channel corrects for blood, counted from 0: a green reflectance or a violet one.",
    )
    correction: str | None = option(
        _as_correction,
        "ratio, regression or none",
        'How to correct for blood. "ratio" divides by the reference, "regression" regresses it '
        'out, and "none" does neither. By default "ratio" if there is a reference.',
    )
    dark: float | Path | np.ndarray = option(
        _as_dark,
        "a number or a file",
        "The camera's dark level, which is subtracted: a number, a picture or a movie. "
        "In Python it can also be an array (row, column).",
        0.0,
    )
    motion: bool = _switch("Whether to correct rigid motion. Otherwise it is only detected.", False)
    detrend: bool = _switch("Whether to divide each pixel by its polynomial trend.", True)
    detrend_order: int = option(
        as_whole, "a whole number", "The order of the trend's polynomial, from 0 to 12.", 4
    )
    log_ratio: bool = _switch("Whether to take the log of each pixel's ratio to its mean.", True)
    sigma: float = option(
        as_number,
        "a number of pixels",
        "The SD in pixels of the 5 x 5 Gaussian that smooths within the mask; 0 for no smoothing.",
        1.2,
    )
    gsr: bool = _switch("Whether to regress out the global signal, the mean over the mask.", True)
    suture: Point | None = option(
        _as_point,
        _POINT,
        "The anterior suture in the raw frame, as `x,y` counted from 1. "
        "It goes to (64, 19) of the 128 x 128 atlas.",
    )
    lambda_: Point | None = option(
        _as_point,
        _POINT,
        "Lambda in the raw frame, as `x,y` counted from 1. It goes to (64, 114). "
        "With both landmarks, the movie is registered to the atlas.",
    )
    flip: bool = _switch(
        "Whether the frames are a mirror image. "
        "The landmarks and the mask are still those of the raw frame.",
        False,
    )
    atlas: str | Path | None = option(
        _as_atlas,
        "a file, published, or a grid such as grid:4x4",
        'The regions to average, as for --atlas: a label image, "published", or a grid such as '
        '"grid:4x4". By default the model\'s.',
    )
    exclude: Path | None = option(as_file, "a file", EXCLUDE_HELP)
    hemoglobin: bool = _switch(
        "Whether `preprocess` also writes each region's HbO and HbR. "
        "Their file is named as `out`, with `_hemoglobin` added.",
        False,
        aliases=("haemoglobin",),
    )
    wavelengths: tuple[float | None, ...] | None = option(
        _as_wavelengths,
        "nanometres, as in [523, 595, 640]",
        "The wavelengths in nm of the channels beside the fluorescence, in order, as in "
        "`[523, 595, 640]`. A channel that is no reflectance gets `null`, or in Python None.",
    )
    extinction: tuple[Point, ...] | None = option(
        _as_extinction,
        "HbO and HbR for each wavelength, as in [[27860, 33624], [442, 4345]]",
        "For each wavelength, the molar extinction of HbO and of HbR in 1/(cm M), averaged over "
        "that LED's spectrum. Without it, the nominal wavelengths are used, with a warning.",
    )
    path_lengths: tuple[float, ...] | None = option(
        _as_path_lengths,
        "centimetres",
        "For each wavelength, the length of the light's path in cm. Without it, it is estimated.",
    )
    # A rig reads all channels, and takes the calcium signal from `fluorescence`.
    channel: int | None = 0
    prefers_movie: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("correction", self.correction_method, CORRECTIONS)
        if self.correction_method != "none" and self.reference is None:
            raise InputError(
                f"The correction {self.correction} needs a reference channel. Give `reference`."
            )
        if (self.suture is None) != (self.lambda_ is None):
            missing = "suture" if self.suture is None else "lambda"
            raise InputError(f"Registration needs `{missing}` too, as x,y, such as 64,19.")
        if self.flip and self.suture is None:
            raise InputError("`flip` mirrors about the midline. Give `suture` and `lambda` too.")
        if self.sigma < 0 or not 0 <= self.detrend_order <= _MAX_ORDER or self.channels < 1:
            raise InputError(
                f"There cannot be {self.channels} channels, a trend of order {self.detrend_order} "
                f"and a sigma of {self.sigma:g}. Give 1 or more channels, an order from 0 to "
                f"{_MAX_ORDER} and a sigma of 0 or more."
            )

    @property
    def correction_method(self) -> str:
        """The correction for blood, with its default filled in."""
        return self.correction or ("none" if self.reference is None else "ratio")

    @property
    def used_channels(self) -> list[int]:
        """The channels that go into the signal: the fluorescence, and then any reference."""
        if self.reference is None or self.correction_method == "none":
            return [self.fluorescence]
        return [self.fluorescence, self.reference]

    @property
    def trend_order(self) -> int:
        """The order of each pixel's trend. Without detrending, the trend is the mean."""
        return self.detrend_order if self.detrend else 0

    @property
    def needs_light(self) -> bool:
        """Whether a step divides by the frames, which must then be above the dark level."""
        return self.detrend or self.log_ratio or self.correction_method != "none"

    @property
    def landmarks(self) -> tuple[Point, Point] | None:
        """The suture and lambda, or None if the frames are not registered."""
        return (self.suture, self.lambda_) if self.suture and self.lambda_ else None

    @property
    def steps(self) -> dict[str, bool]:
        """Whether each step is taken, by its name in the report."""
        is_corrected = self.correction_method != "none"
        is_taken = self.detrend, is_corrected, self.log_ratio, self.sigma > 0, self.gsr
        steps = {"motion correction": self.motion, **dict(zip(SIGNAL_STEPS, is_taken, strict=True))}
        return steps | {"registration": bool(self.landmarks), MIRRORING: self.flip}

    @property
    def files(self) -> list[Path]:
        """The dark frame and the mask, where they are files or folders."""
        values = self.dark, self.mask
        return [split_variable(value)[0] for value in values if isinstance(value, Path)]

    @property
    def key(self) -> str:
        """A text that differs between rigs that give different traces, their files aside."""
        values = self.changed_options()
        if isinstance(self.dark, np.ndarray):
            values["dark"] = self.dark.shape, hashlib.sha256(self.dark.tobytes()).hexdigest()
        return repr(values)

    def overridden(self, options: ReadOptions) -> "Rig":
        """Return a copy with the reading options of `score` or a manifest, where those are set."""
        changes = options.changed_options(ReadOptions)
        if "channel" in changes:
            changes["fluorescence"] = changes.pop("channel")
        return replace(self, **changes)

    def owns(self, recording: object) -> bool:
        """Tell whether a file that lies among the recordings is really one of the rig's own."""
        own_files = {file.resolve() for file in (*self.files, self.exclude) if file}
        return isinstance(recording, Path) and recording.resolve() in own_files


def load_rig(source: RigSource | None, **overrides: Any) -> Rig:
    """Read a rig from a file or a dictionary. An override of None leaves its value as it is."""
    changes = _parse({key: value for key, value in overrides.items() if value is not None}, Path())
    if source is None or isinstance(source, Mapping):
        return Rig(**_parse(source or {}, Path()) | changes)
    path = Path(source)
    settings = _read_yaml(path)
    try:
        stated = _parse(settings, path.parent, skipped=changes.keys() - {"wavelengths"})
        wavelengths = stated.get("wavelengths")
        if wavelengths and changes.get("wavelengths", wavelengths) != wavelengths:
            stated.pop("extinction", None)  # which is that of the file's own LEDs
        return Rig(**stated | changes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def rig_settings(rig: Rig) -> dict[str, Any]:
    """Return the keys of a rig file that differ from the defaults."""
    return {name.rstrip("_"): value for name, value in rig.changed_options().items()}


def write_rig(path: Path, rig: Rig, comment: str) -> None:
    """Write a rig file under a comment. The paths in it are relative to it."""

    def as_yaml(value: Any) -> Any:
        if isinstance(value, Path):
            return readable(relative_path(value, path.parent))
        return [as_yaml(item) for item in value] if isinstance(value, tuple) else value

    settings = {"channels": rig.channels, "fluorescence": rig.fluorescence} | rig_settings(rig)
    text = f"# {' '.join(comment.split())}\n"
    for key, value in settings.items():
        style = None if isinstance(value, tuple) else False  # lists on one line
        text += yaml.safe_dump({key: as_yaml(value)}, default_flow_style=style, allow_unicode=True)
    write_text(path, text)


def describe_steps(steps: dict[str, bool]) -> str:
    """Put `Rig.steps` into words, such as "with detrending; without smoothing"."""
    lists = {
        "with": [step for step, is_taken in steps.items() if is_taken],
        "without": [step for step, is_taken in steps.items() if not is_taken],
    }
    return "; ".join(f"{word} {', '.join(names)}" for word, names in lists.items() if names)


def _read_yaml(path: Path) -> dict[str, Any]:
    """Read all values as text, so that YAML does not make 010 eight, or `no` false."""
    text = "".join(read_lines(path, detect_encoding(path))).replace("\t", "  ")
    remedy = "Write one `key: value` per line, as in the rig files that come with mvgcnn."
    if len(text) > _MAX_FILE_CHARACTERS:
        raise InputError(f"{path}: is too long for a rig file. {remedy}")
    try:
        settings = yaml.load(text, yaml.BaseLoader)
        tree = yaml.compose(text, yaml.BaseLoader)  # this keeps a key that is repeated
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not YAML"
        raise InputError(f"{path}{line}: {cause}. {remedy}") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path}: holds no keys with values. {remedy}")
    keys = [name_key(key.value) for key, _ in tree.value]
    if repeated := sorted({key for key in keys if keys.count(key) > 1}):
        raise InputError(f"{path}: gives {listing(repeated)} more than once. Keep one.")
    return settings


def _parse(
    settings: Mapping[str, Any], folder: Path, skipped: Collection[str] = ()
) -> dict[str, Any]:
    """Turn keys and values as a user wrote them into fields. Paths are relative to `folder`."""
    values = {}
    for key, value in settings.items():
        name = _field_name(str(key))
        is_blank = value is None or (isinstance(value, str) and value.strip().lower() in _NO_VALUE)
        if name in skipped or (is_blank and name != "correction"):
            continue
        parsed = options_of(Rig)[name].checked(key.rstrip("_"), value)
        values[name] = _existing_file(parsed, folder) if isinstance(parsed, Path) else parsed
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
        remedy = "Check the path." if folder == Path() else "Paths are relative to the rig file."
        raise InputError(f"{path}: no such file. {remedy}")
    return path
