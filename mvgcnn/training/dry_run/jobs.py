"""The jobs of a command line, as Hydra would start them.

conf/config.yaml and the stored configs of sweeps name `StopForDryRun`, so it must not move.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict

from mvgcnn.core import InputError


@dataclass(frozen=True)
class ListedJob:
    """One job's config and folder. `name` has the settings in which it differs from the others."""

    config: DictConfig
    folder: Path
    name: str = ""


class DryRunAsked(BaseException):
    """The way out of Hydra, which would turn an `Exception` into a warning and go on."""

    def __init__(self, config: DictConfig, loader: ConfigLoader) -> None:
        self.config = config
        self.loader = loader


class StopForDryRun(Callback):
    """A callback that leaves Hydra before it makes a folder or hands a job to a cluster."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        if config.get("dry_run") is True:
            raise DryRunAsked(config, GlobalHydra.instance().config_loader())

    on_multirun_start = on_run_start


def list_jobs(config: DictConfig, loader: ConfigLoader) -> list[ListedJob]:
    """List the single job of a run, or all jobs of a sweep."""
    if config.hydra.mode != RunMode.MULTIRUN:
        return [ListedJob(config, Path(config.hydra.run.dir).absolute())]
    sweeper = config.hydra.sweeper
    if not sweeper._target_.endswith(".BasicSweeper"):
        raise InputError(
            "This sweeper chooses its jobs as it goes, so they cannot be listed. "
            "Give dry_run=true the settings of one job."
        )
    arguments = [f"{key}={value}" for key, value in (sweeper.params or {}).items()]
    arguments += config.hydra.overrides.task
    overrides = OverridesParser.create(loader).parse_overrides(arguments)
    (sweep,) = BasicSweeper.split_arguments(overrides, max_batch_size=None)
    shared = set.intersection(*map(set, sweep))
    jobs = []
    for number, settings in enumerate(sweep):
        job = loader.load_sweep_config(config, list(settings))
        with open_dict(job):
            job.hydra.job.id = job.hydra.job.num = number
        folder = Path(config.hydra.sweep.dir, str(job.hydra.sweep.subdir)).absolute()
        name = " ".join(setting.lstrip("+") for setting in settings if setting not in shared)
        jobs.append(ListedJob(job, folder, name))
    return jobs
