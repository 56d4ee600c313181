"""From the command line and Hydra's configs to the settings of a run.

This file imports no torch at its top, so that `mvgcnn train --help` is quick.
"""

import difflib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mvgcnn.core import InputError

if TYPE_CHECKING:
    from mvgcnn.training.settings import Settings

# A wheel has the folder inside the package, and a checkout at its top level.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

HOW_TO_RESUME = "The same command with the same hydra.run.dir goes on from the last finished pass."

# Readers name the flags of `mvgcnn score`. This is how training is given the same options.
SETTINGS_FOR_FLAGS = {
    **{f"--{name}": f"data.{name}" for name in ("atlas", "rig", "variable", "axes", "codes")},
    "--rate": "data.rate_hz",
    "--scoring-epoch": "data.scoring_epoch_s",
    **{f"--{name}": f"a manifest's `{name}`" for name in ("channel", "mask", "exclude", "scoring")},
    "--scoring-offset": "a manifest's `scoring_offset_s`",
    "--from": "a manifest's `from_s`",
    "--to": "a manifest's `to_s`",
    "--by-position": "a manifest's `by_position`",
    "--fill-missing": "a manifest's `fill_missing`",
    "--network": "`mvgcnn score --network`",
    "--out": "hydra.run.dir",
    "--overwrite": "overwrite=true",
}

_ONE_RUN = "These settings make a sweep. Use `mvgcnn train -m`, or call train in a loop."
_SWEEP_FLAGS = frozenset({"-m", "--multirun"})
_TEXT_KEY = re.compile(
    r"[+]*((data|pool)\.(path|atlas|rig|variable|axes|codes|base_url)|init|hydra\.(run|sweep)\.dir)"
)
_PATH_KEYS = ("init", "data.path", "data.atlas", "data.rig", "pool.path", "pool.atlas", "pool.rig")
_NAMES_KEY = re.compile(r"[+]*(split\.holdout|regions|task\.states)")  # one name, or a list
_CHOICE = re.compile(r"choice\((.*)\)")
_OTHER_SWEEP = re.compile(r"(range|sort|shuffle|tag|str)\(.*\)")
_ITEM = re.compile(r"""\s*(?:'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\[.*?\])\s*(?=,|$)|[^,]+""")
# The arguments of the user's own classes are in no config, so Hydra would want a + before them.
_OPEN_KEY = re.compile(r"^[+]*(?=(optimizer|callbacks|logger|model\.options)\.)")


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """Compose one run's config, and leave a caller's own Hydra application as it was."""
    if _SWEEP_FLAGS.intersection(overrides):
        raise InputError(_ONE_RUN)
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with config_errors(), initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", prepare_overrides(overrides), return_hydra_config=True)
    finally:
        GlobalHydra.instance().hydra = callers_hydra
    if config.hydra.mode == RunMode.MULTIRUN:
        raise InputError(_ONE_RUN)
    return config


def settings_from(config: DictConfig) -> "Settings":
    """Turn a composed config into `Settings`. An unknown key or a wrong type is refused."""
    from mvgcnn.training.settings import Settings

    with config_errors():
        ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        if OmegaConf.select(config, "hydra.job.chdir"):  # a dry run gets the real job's settings
            anchor_paths(ours, Path.cwd())
        plain = OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)
        settings = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(Settings), plain))
    assert isinstance(settings, Settings)
    return settings


def anchor_paths(config: DictConfig, start: Path) -> None:
    """Make the paths absolute that name something in `start`, for a job with hydra.job.chdir."""
    for key in _PATH_KEYS:
        value = OmegaConf.select(config, key)
        if isinstance(value, str) and value not in ("", "published"):
            path = start / value
            # One of the authors' checkpoints is named without its suffix.
            if os.path.exists(path) or os.path.exists(f"{path}.index"):
                OmegaConf.update(config, key, str(path))


def prepare_overrides(arguments: Sequence[str]) -> list[str]:
    """Add the quotes and + signs that Hydra needs, so that users need not type them.

    It also tells Hydra of a model that the arguments choose and that has no file in conf/model/.
    """
    is_sweep = bool(_SWEEP_FLAGS.intersection(arguments))
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key == "model" and not set(value.split(",")) <= _models_with_files():
            _offer_models_without_files()
    return [_OPEN_KEY.sub("++", _quoted(argument, is_sweep)) for argument in arguments]


@contextmanager
def config_errors() -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf into an `InputError` with a remedy."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain_hydra_error(str(error))) from error


def flattened(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested dictionaries by their dotted keys, such as "model.lr"."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _models_with_files() -> set[str]:
    return {file.stem for file in CONF.glob("model/*.yaml")}


def _offer_models_without_files() -> None:
    from mvgcnn.models import NETWORKS
    from mvgcnn.training.settings import ModelSettings

    for name in NETWORKS.keys() - _models_with_files():
        ConfigStore.instance().store(name, asdict(ModelSettings(name=name)), group="model")


def _quoted(argument: str, is_sweep: bool) -> str:
    """Quote names and paths. Hydra cannot parse a space, `(`, `=` or `ü`, and reads 1_2 as 12."""
    key, has_value, value = argument.partition("=")
    may_be_list = _NAMES_KEY.fullmatch(key) is not None
    if not (has_value and (may_be_list or _TEXT_KEY.fullmatch(key))):
        return argument
    values = [value]
    if is_sweep and not key.endswith((".dir", ".codes")):
        if _OTHER_SWEEP.fullmatch(value):
            return argument
        choice = _CHOICE.fullmatch(value)
        values = _items(choice[1] if choice else value)
    return f"{key}=" + ",".join(_as_text(each, may_be_list) for each in values)


def _items(text: str) -> list[str]:
    """Split at the commas that are not inside quotes or a list."""
    return [item.strip() for item in _ITEM.findall(text)]


def _as_text(value: str, may_be_list: bool) -> str:
    if may_be_list and value.startswith("[") and value.endswith("]"):
        return "[" + ",".join(_as_text(item, False) for item in _items(value[1:-1])) + "]"
    is_for_hydra = value in ("", "null") or value[0] in "'\"" or "${" in value
    return value if is_for_hydra else QuotedString(value, Quote.single).with_quotes()


def _explain_hydra_error(message: str) -> str:
    """Reword Hydra's message, without its advice to add a misspelt key and its search paths."""
    lines = [line.strip() for line in message.splitlines()]
    if message.startswith("Ambiguous value"):
        return f"{lines[0]}. {_ONE_RUN}"
    if match := re.match(r"Could not override '(.+?)'", message):
        return f"There is no setting {match[1]} for these choices. {_hint_for(match[1])}"
    if match := re.search(r"not find '(.+)/(.+)'\s+Available options in .*:((\n\t.*)+)", message):
        group, choice, options = match.group(1, 2, 3)
        return f"There is no {group}={choice}. Choose one of {', '.join(options.split())}."
    if match := re.search(r"Missing mandatory value.*\s+full_key: (\S+)", message):
        return f"{match[1]} must be given: add {match[1]}=..."
    if match := re.search(r"^\s*full_key: (\S.*)", message, re.MULTILINE):
        return f"{match[1]}: {lines[0]}"
    return f"{lines[0]} (`--help` shows how settings are written.)"


def _hint_for(unknown_key: str) -> str:
    closest = difflib.get_close_matches(unknown_key, _all_keys(), n=1)
    if unknown_key.startswith("augment.") and closest == ["augment.name"]:
        return "Add augment=rig."
    if closest == [unknown_key]:
        return "It belongs to another choice; or add it with a + before it."
    return f"Did you mean {closest[0]}?" if closest else "`--help` lists the settings."


def _all_keys() -> list[str]:
    """List the dotted keys of all files in conf/, those of groups and sections included."""

    def keys(node: Any, prefix: str) -> Iterator[str]:
        if isinstance(node, dict):
            for key, value in node.items():
                yield prefix + key
                yield from keys(value, f"{prefix}{key}.")

    all_keys = set(keys(OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml")), ""))
    for file in CONF.glob("*/*.yaml"):
        group = file.parent.name
        all_keys.add(group)
        if group != "experiment":
            all_keys.update(keys(OmegaConf.to_container(OmegaConf.load(file)), f"{group}."))
    return list(all_keys)
