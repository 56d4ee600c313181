"""A rig's YAML file, and the options that override it."""

import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import yaml

from mvgcnn.core import InputError, as_file_name, listing, name_key, readable, relative_path
from mvgcnn.imaging.raw.rig import AUTO, Rig
from mvgcnn.io import detect_encoding, read_lines, split_variable
from mvgcnn.storage import write_text

RigSource: TypeAlias = str | Path | Mapping[str, Any]

_NOTHING = ("", "~", "null", "none")
_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_ALIASES = {"rate": "rate_hz", "haemoglobin": "hemoglobin"}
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
    """The keys of a rig file that differ from the defaults."""
    values = {field: getattr(rig, field.name) for field in fields(rig)}
    return {
        field.name.rstrip("_"): value for field, value in values.items() if value != field.default
    }


def write_rig(path: Path, rig: Rig, comment: str) -> None:
    def plain(key: str, value: Any) -> Any:
        is_atlas_file = key == "atlas" and os.path.exists(split_variable(Path(value))[0])
        if isinstance(value, Path) or is_atlas_file:
            return readable(relative_path(Path(value), path.parent))
        return [plain(key, item) for item in value] if isinstance(value, tuple) else value

    settings = {"channels": rig.channels, "fluorescence": rig.fluorescence} | rig_settings(rig)
    text = f"# {' '.join(comment.split())}\n"
    for key, value in settings.items():
        style = None if isinstance(value, tuple) else False  # lists on one line
        text += yaml.safe_dump(
            {key: plain(key, value)}, default_flow_style=style, allow_unicode=True
        )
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
        is_nothing = value is None or (isinstance(value, str) and value.strip().lower() in _NOTHING)
        if name in (skipped or ()) or (is_nothing and name != "correction"):
            continue
        convert, example = _READERS[name]
        try:
            values[name] = convert(value, folder)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError(f"`{str(key).rstrip('_')}` is {value!r}. Give {example}.") from None
    return values


def _field_name(key: str) -> str:
    names = {name_key(name): name for name in _READERS} | _ALIASES
    if name_key(key) in names:
        return names[name_key(key)]
    nearest = difflib.get_close_matches(name_key(key), names, n=1, cutoff=0)[0]
    raise InputError(
        f"`{key}` is no key of a rig. The nearest is `{names[nearest].rstrip('_')}`; "
        "`mvgcnn preprocess --help` describes them all."
    )


def _number(value: Any, _: Path | None = None) -> float:
    # With a decimal comma, 1,200 could also be a thousand and more.
    has_comma = isinstance(value, str) and re.fullmatch(r"\d+,(\d\d?|\d{4,})", value.strip())
    number = float(value.replace(",", ".") if has_comma else value)
    if not math.isfinite(number) or "_" in str(value):
        raise ValueError
    return number


def _positive(value: Any, _: Path | None = None) -> float:
    if _number(value) <= 0:
        raise ValueError
    return _number(value)


def _whole(value: Any, _: Path) -> int:
    if _number(value) % 1 or abs(_number(value)) > 1000:
        raise ValueError
    return int(_number(value))


def _truth(value: Any, _: Path) -> bool:
    return _TRUTHS[value.strip().lower()] if isinstance(value, str) else bool(_number(value))


def _text(value: Any, _: Path) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value.strip()


def _correction(value: Any, folder: Path) -> str | None:
    text = _text(value or "", folder).lower()
    return "none" if text in ("none", "off", "no", "false") else None if text in _NOTHING else text


def _items(value: Any) -> list[Any]:
    return re.split(r"[\s,;]+", value.strip("()[] ")) if isinstance(value, str) else list(value)


def _pair(value: Any, _: Path | None = None) -> tuple[float, float]:
    if isinstance(value, Mapping):
        value = value["x"], value["y"]
    first, second = map(_number, _items(value))
    return first, second


def _wavelengths(value: Any, _: Path) -> tuple[float | None, ...]:
    if isinstance(value, Mapping):  # by channel
        by_channel = {_whole(channel, Path()): nm for channel, nm in value.items()}
        value = [by_channel.get(channel) for channel in range(max(by_channel) + 1)]
    return tuple(None if str(nm).lower() in _NOTHING else _positive(nm) for nm in _items(value))


def _pairs(value: Any, _: Path) -> tuple[tuple[float, float], ...]:
    numbers = np.array(_items(value), float).reshape(-1, 2)
    return tuple((_positive(first), _positive(second)) for first, second in numbers.tolist())


def _file(value: Any, folder: Path) -> Path:
    path = folder / Path(as_file_name(os.fspath(value).strip()).replace("\\", "/")).expanduser()
    if not os.path.exists(split_variable(path)[0]):
        relative = "Paths are relative to the rig file." if folder != Path() else "Check the path."
        raise InputError(f"{path}: no such file. {relative}")
    return path


def _dark(value: Any, folder: Path) -> float | Path | np.ndarray:
    if isinstance(value, np.ndarray):
        return value.astype(np.float64)
    try:
        return _number(value)
    except (ValueError, TypeError):
        return _file(value, folder)


def _mask(value: Any, folder: Path) -> Path | str:
    return AUTO if os.fspath(value).strip().lower() == AUTO else _file(value, folder)


def _atlas(value: Any, folder: Path) -> str:
    text = os.fspath(value).strip()
    return text if text == "published" or text.startswith("grid:") else str(_file(value, folder))


_READERS: dict[str, tuple[Callable[[Any, Path], Any], str]] = {
    **dict.fromkeys(("channels", "detrend_order"), (_whole, "a whole number")),
    **dict.fromkeys(("fluorescence", "reference"), (_whole, "a channel's number, from 0")),
    **dict.fromkeys(
        ("motion", "detrend", "log_ratio", "gsr", "flip", "hemoglobin"), (_truth, "true or false")
    ),
    **dict.fromkeys(("suture", "lambda_"), (_pair, "x,y, such as 64,19")),
    **dict.fromkeys(("variable", "axes"), (_text, "a word")),
    "correction": (_correction, "ratio, regression or none"),
    "dark": (_dark, "a number or a file"),
    "mask": (_mask, "a file, or auto"),
    "sigma": (_number, "a number of pixels"),
    "rate_hz": (_positive, "frames a second, above 0"),
    "atlas": (_atlas, "a file, published, or a grid such as grid:4x4"),
    "exclude": (_file, "a file"),
    "wavelengths": (_wavelengths, "nanometres, as in [523, 595, 640]"),
    "extinction": (_pairs, "HbO and HbR for each wavelength, as in [[27860, 33624], [442, 4345]]"),
    "path_lengths": (lambda value, _: tuple(map(_positive, _items(value))), "centimetres"),
}
