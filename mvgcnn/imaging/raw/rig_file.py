"""A rig's YAML file, and the options that override it."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from mvgcnn.core import InputError, as_file_name, listing, name_key, readable, relative_path
from mvgcnn.imaging.rig import NOTHING, Rig
from mvgcnn.io import detect_encoding, options_of, read_lines, split_variable
from mvgcnn.storage import write_text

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
