"""From Hydra's configs to the settings of a run."""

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
from mvgcnn.training.overrides import explain_hydra_error, prepare_overrides

if TYPE_CHECKING:
    from mvgcnn.training.settings import Settings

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
