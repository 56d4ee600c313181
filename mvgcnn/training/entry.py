"""The Hydra entry point behind `python train.py` and `mvgcnn train`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mvgcnn.errors import InputError
from mvgcnn.notices import log, show_log
from mvgcnn.training.overrides import explain_hydra_error, quote_text_values

if TYPE_CHECKING:
    from mvgcnn.training.settings import Settings

# A wheel has the folder inside the package, and a checkout at its top level.
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def main(arguments: list[str] | None = None) -> None:
    sys.argv[1:] = quote_text_values(sys.argv[1:] if arguments is None else arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"Error: {explain_hydra_error(str(error), _all_keys())}")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except (OSError, ValueError) as error:
        # Hydra makes the run's folder and log itself, and logging wraps the log's failure.
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        sys.exit(f"Error: {cause.filename}: {cause.strerror}. Choose another hydra.run.dir.")
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command with the same hydra.run.dir goes on from here.")


def settings_from(config: DictConfig) -> "Settings":
    from mvgcnn.training.settings import Settings

    try:
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        settings = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(Settings), plain))
    except OmegaConfBaseException as error:
        raise InputError(explain_hydra_error(str(error), ())) from error
    assert isinstance(settings, Settings)
    return settings


def _job(config: DictConfig) -> float | None:
    """Returns the validation kappa, for sweepers that optimise."""
    from mvgcnn.storage.atomic import write_text
    from mvgcnn.training import run_folder
    from mvgcnn.training.job import train

    show_log()
    folder = Path(HydraConfig.get().runtime.output_dir)
    is_sweep = HydraConfig.get().mode == RunMode.MULTIRUN
    try:
        metrics = train(settings_from(config), folder)
    except Exception as error:
        if not is_sweep and isinstance(error, InputError):
            sys.exit(f"Error: {error}")  # past Hydra, which would add a line of its own
        if not isinstance(error, run_folder.AlreadyFinishedError):
            if is_sweep and not (folder / run_folder.METRICS).exists():
                overrides = " ".join(HydraConfig.get().overrides.task)
                write_text(folder / run_folder.FAILURE, f"{overrides}: {error}\n")
            log.error(f"This job failed: {error}")
            raise
        log.info(f"Finished before: {folder}")
        metrics = run_folder.read_metrics(folder)
    if metrics:
        _print_results(metrics, folder)
    return metrics.get("val", {}).get("kappa")


def _print_results(metrics: dict[str, Any], folder: Path) -> None:
    from mvgcnn.report.page import shown

    for part in ("test", "holdout"):
        if own := metrics.get(part):
            print(
                f"{part.capitalize()}{' (simulated)' * metrics['simulated']}: accuracy "
                f"{shown(own['accuracy'])}, kappa {shown(own['kappa'])} on {own['epochs']:,} epochs"
            )
    print(f"Results: {folder / 'report.html'}", flush=True)


def _all_keys() -> set[str]:
    def keys(node: Any, prefix: str) -> set[str]:
        items = node.items() if isinstance(node, dict) else ()
        return {
            own for key, value in items for own in (prefix + key, *keys(value, f"{prefix}{key}."))
        }

    groups = [
        folder for folder in CONF.iterdir() if folder.is_dir() and folder.name != "experiment"
    ]
    files = [(CONF / "config.yaml", "")] + [
        (f, f"{g.name}.") for g in groups for f in g.glob("*.yaml")
    ]
    found = [keys(OmegaConf.to_container(OmegaConf.load(file)), prefix) for file, prefix in files]
    return set().union(*found, (group.name for group in groups), ["experiment"])
