"""From the command line and Hydra's configs to the settings of a run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mvgcnn.core import InputError

if TYPE_CHECKING:
    from mvgcnn.training.settings import Settings

import difflib
import re
from collections.abc import Iterable

from hydra.core.override_parser.types import Quote, QuotedString

# A wheel has the folder inside the package, and a checkout at its top level.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_ONE_RUN = "These settings make a sweep. Use `mvgcnn train -m`, or call train in a loop."


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """Compose one run's config, and leave a caller's own Hydra application as it was."""
    if {"-m", "--multirun"} & set(overrides):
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
    from mvgcnn.training.settings import Settings

    with config_errors():
        ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        plain = OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)
        settings = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(Settings), plain))
    assert isinstance(settings, Settings)
    return settings


@contextmanager
def config_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        if str(error).startswith("Ambiguous value"):
            raise InputError(f"{str(error).splitlines()[0]}. {_ONE_RUN}") from error
        raise InputError(explain_hydra_error(str(error), _all_keys())) from error


def _all_keys() -> set[str]:
    def keys(node: Any, prefix: str) -> Iterator[str]:
        for key, value in node.items() if isinstance(node, dict) else ():
            yield prefix + key
            yield from keys(value, f"{prefix}{key}.")

    found = set(keys(OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml")), ""))
    for file in CONF.glob("*/*.yaml"):
        found.add(group := file.parent.name)
        if group != "experiment":
            found.update(keys(OmegaConf.to_container(OmegaConf.load(file)), f"{group}."))
    return found


_TEXT_KEY = re.compile(
    r"[+]*((data|pool)\.(path|atlas|variable|codes|base_url)|init|hydra\.(run|sweep)\.dir)"
)
# The arguments of the user's own classes are in no config, so Hydra would want a + before them.
_OPEN_KEY = re.compile(r"^[+]*(?=(optimizer|callbacks|logger|model\.options)\.)")


def prepare_overrides(arguments: Sequence[str]) -> list[str]:
    """Add the quotes and + signs that Hydra needs, so that users need not type them."""
    return [_OPEN_KEY.sub("++", argument) for argument in _quote_text_values(arguments)]


def _quote_text_values(arguments: Sequence[str]) -> list[str]:
    """Hydra cannot parse a bare path with a space, `(`, `=` or `ü`, and reads 1_2 as 12."""
    is_sweep = bool({"-m", "--multirun"} & set(arguments))

    def quoted(argument: str) -> str:
        key, _, value = argument.partition("=")
        if (
            not _TEXT_KEY.fullmatch(key)
            or value in ("", "null")
            or value[0] in "'\""
            or "${" in value
        ):
            return argument
        is_swept = is_sweep and not key.endswith((".dir", ".codes"))
        parts = value.split(",") if is_swept else [value]
        return f"{key}=" + ",".join(
            QuotedString(part, Quote.single).with_quotes() for part in parts
        )

    return [quoted(argument) for argument in arguments]


def explain_hydra_error(message: str, keys: Iterable[str]) -> str:
    """Hydra's message, without its advice to add a misspelt key and its list of search paths."""
    if unknown := re.match(r"Could not override '(.+?)'", message):
        close = difflib.get_close_matches(unknown[1], list(keys), n=1)
        hint = f"Did you mean {close[0]}?" if close else "`--help` lists the settings."
        hint = (
            "Add augment=rig."
            if unknown[1].startswith("augment.") and close == ["augment.name"]
            else hint
        )
        return f"There is no setting {unknown[1]} for these choices. {hint}"
    missing = re.search(
        r"Could not find '(.+)/(.+)'\s+Available options in .*:((\n\t.*)+)", message
    )
    if missing:
        return (
            f"There is no {missing[1]}={missing[2]}. Choose one of {', '.join(missing[3].split())}."
        )
    if absent := re.search(r"Missing mandatory value.*\s+full_key: (\S+)", message):
        return f"{absent[1]} must be given: add {absent[1]}=..."
    lines = [line.strip() for line in message.splitlines()]
    key = next(
        (line.removeprefix("full_key: ") for line in lines if line.startswith("full_key: ")), None
    )
    return f"{key}: {lines[0]}" if key else f"{lines[0]} (`--help` shows how settings are written.)"
