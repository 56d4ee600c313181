"""Training from Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import torch
from omegaconf import DictConfig

from mvgcnn.core import InputError, advising, check_choice, showing_log
from mvgcnn.data import StackDataModule, make_splits
from mvgcnn.models import Model, NetworkClass, importing_from_working_directory, load_model
from mvgcnn.report import shown
from mvgcnn.sleep import MIN_EPOCHS_TO_JUDGE
from mvgcnn.training import run_folder
from mvgcnn.training.callbacks import quiet_lightning
from mvgcnn.training.config import SETTINGS_FOR_FLAGS, compose_config, settings_from
from mvgcnn.training.dry_run.costs import print_dry_run
from mvgcnn.training.dry_run.jobs import ListedJob
from mvgcnn.training.job import Job
from mvgcnn.training.loading import load_data
from mvgcnn.training.run import run_job
from mvgcnn.training.run_folder import Metrics


@dataclass(frozen=True, eq=False)
class Run:
    """A finished training run or cross-validation. Made by `train`.

    Attributes:
        folder: The folder that holds its report, its model and its predictions.
        metrics: The dictionary in metrics.json.
        model: The trained `Model`. A cross-validation has one in each of its `folds`.

    Example:
        >>> run = mvgcnn.train(["data=manifest", "data.path=cohort.csv", "model=bandpower"])
        >>> run.metrics["test"]["kappa"], run.model.states
        (1.0, ('wake', 'nrem', 'rem'))
    """

    folder: Path
    metrics: Metrics
    _user_class: NetworkClass | None = None

    def __repr__(self) -> str:
        if not self.metrics:  # after a dry run, and in all but the first process of a cluster job
            return f"<Run in {self.folder}>"
        test = self.metrics["test"]
        text = f"test kappa {shown(test['kappa'])} on {test['epochs']:,} epochs"
        if test["epochs"] < MIN_EPOCHS_TO_JUDGE:
            text = f"too few labels to tell, with {test['epochs']} test epochs"
        if self.metrics["simulated"]:
            text += "; simulated"
        warnings = len(self.metrics.get("warnings", ()))
        if warnings:
            text += "; 1 warning" if warnings == 1 else f"; {warnings} warnings"
        return f"<Run of {self.metrics['model']['network']} in {self.folder}: {text}>"

    @cached_property
    def model(self) -> Model:
        """The trained model of a single run."""
        if not self.metrics and not (self.folder / "model.pt").is_file():
            raise InputError(f"{self.folder}: has no model. A dry run trains none.")
        if self.folds:
            raise InputError("A cross-validation has one model for each fold: run.folds[0].model.")
        return load_model(self.folder / "model.pt", network=self._user_class)

    @property
    def folds(self) -> list["Run"]:
        """A list with one `Run` for each fold of a cross-validation; empty for a single run."""
        numbers = [fold["fold"] for fold in self.metrics.get("folds", ())]
        folders = [run_folder.fold_folder(self.folder, number) for number in numbers]
        return [Run(path, run_folder.read_metrics(path), self._user_class) for path in folders]


def train(overrides: Sequence[str] | DictConfig = (), out: str | Path | None = None) -> Run:
    """Train and test a model, as `mvgcnn train` and `python train.py` do.

    It leaves the working directory, `sys.argv`, logging and torch's random numbers as they were.
    It prints its progress, unless you have set up logging yourself. For a sweep, call it in a loop.

    Args:
        overrides: Settings as on the command line, one `key=value` each; or a composed config. See
            docs/reference/config.md.
        out: The folder for the results, by default `outputs/<time>`. A run that broke off there
            goes on, and a finished one is replaced only with "overwrite=true".

    Returns:
        The `Run`, with its model, its metrics and its folder. With "dry_run=true" the cost is
        printed, and the `Run` has no metrics and no model.

    Example:
        >>> mvgcnn.train(["data=manifest", "data.path=cohort.csv", "model=bandpower"], out="bands")
        <Run of bandpower in ...bands: test kappa 1.00 on 24 epochs>
    """
    config = _config(overrides)
    if out is None and "hydra" not in config:
        raise InputError("This config does not say where the results go. Give out=.")
    folder = Path(out or config.hydra.run.dir).absolute()
    settings = settings_from(config)
    with (
        showing_log(),
        advising(SETTINGS_FOR_FLAGS, flags=()),
        quiet_lightning(),
        importing_from_working_directory(),
        torch.random.fork_rng(devices=[]),
    ):
        if settings.dry_run:
            print_dry_run([ListedJob(config, folder)])
            return Run(folder, {})
        job = Job(settings, folder)
        metrics = run_job(job)
        return Run(job.folder, metrics, settings.model.user_class())


def data_module(overrides: Sequence[str] | DictConfig = (), fold: int = 1) -> StackDataModule:
    """Prepare the data that `train` would use, for a Lightning Trainer or a loop of your own.

    For a whole example, see docs/how-to/own-network.md.

    Args:
        overrides: As in `train`. The data, regions, graph, split and batch size follow them.
        fold: Which fold of a cross-validation to take, counted from 1.

    Returns:
        A `StackDataModule`, whose loaders give batches of (stacks, labels).

    Example:
        >>> data = mvgcnn.data_module(["data=manifest", "data.path=cohort.csv"])
        >>> stacks, labels = next(iter(data.train_dataloader()))
        >>> stacks.shape, labels.shape
        (torch.Size([4, 2, 20, 20]), torch.Size([4]))
    """
    settings = settings_from(_config(overrides))
    settings.check()
    model = settings.model
    if not model.network_type.needs_graphs or model.context or settings.init:
        raise InputError("data_module gives graphs for a new network. Leave out model= and init=.")
    with showing_log(), advising(SETTINGS_FOR_FLAGS, flags=()):
        data = load_data(settings, None)
        splits = make_splits(data.cohort.epochs, settings.split, reach=data.reach)
    check_choice("fold", fold, range(1, len(splits) + 1))
    data.use(splits[fold - 1], balanced=settings.loss.balance == "sampling")
    return StackDataModule(data)


def _config(overrides: Sequence[str] | DictConfig) -> DictConfig:
    if isinstance(overrides, DictConfig):
        return overrides
    if isinstance(overrides, str | dict):
        raise InputError('Give the settings as a list, such as ["model=lag", "seed=1"].')
    return compose_config([str(setting) for setting in overrides])
