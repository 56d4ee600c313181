"""One job, which is a single run or a cross-validation: its inputs, and its written results."""

from contextlib import ExitStack, suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytorch_lightning as pl
import torch

from mvgcnn import __version__
from mvgcnn.core import Messages, notice, tell
from mvgcnn.data import EpochDataModule, Split
from mvgcnn.io import read_csv
from mvgcnn.models import Model, ends_in_linear_layer, load_model
from mvgcnn.sleep import bootstrap_over_subjects, describe_verdict, measure_agreement
from mvgcnn.storage import write_csv, write_json
from mvgcnn.training import run_folder
from mvgcnn.training.config import flattened
from mvgcnn.training.evaluation import subjects_and_calibration
from mvgcnn.training.fine_tuning import fine_tuning_settings
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.folder_lock import holding
from mvgcnn.training.loading import data_digest, load_data, possible_splits
from mvgcnn.training.module import make_optimizer
from mvgcnn.training.processes import Processes, own_device
from mvgcnn.training.report import paper_results, write_training_report
from mvgcnn.training.run_folder import Metrics
from mvgcnn.training.settings import Settings


class Job:
    """What `run_job` works on. A dry run calls `prepare` too, with stand-ins for downloads.

    Attributes:
        stated_settings: The user's settings, which the folder's config.yaml stores.
        settings: The same, with what fine-tuning keeps of the initial model.
        initial: The model to fine-tune, if there is one.
        splits: One split, or one for each fold.
        held: Closing it frees the folder for other jobs.
    """

    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings = settings
        self.folder = folder
        self.processes = Processes()
        self.held = ExitStack()

    @property
    def is_regression(self) -> bool:
        """Whether the job only fits a linear layer, and so trains no passes."""
        if self.settings.model.network_type.is_regression:
            return True
        return bool(self.initial and self.settings.freeze and ends_in_linear_layer(self.initial))

    def prepare(self) -> None:
        """Check the settings and folder, and read and split the data. No result is written."""
        self.settings.check()
        make_optimizer([torch.zeros(2, 2)], self.settings)  # refuses a bad one before data are read
        self.trainer = self.start_trainer()
        self.processes.first_does(self.hold_folder)
        self._move_to(self.processes.first_does(lambda: self.folder))
        self.settings = self.stated_settings = self.processes.first_does(
            lambda: run_folder.settings_for_folder(self.folder, self.settings)
        )
        self.initial = self.load_initial(self.settings.init) if self.settings.init else None
        if self.initial:
            self.settings = fine_tuning_settings(self.initial, self.settings)
        self.data = self.load_data()
        self.splits, self.digest = self.processes.first_does(self._choose_splits)

    def start_trainer(self) -> pl.Trainer:
        """Make a trainer, which checks its settings, and wait for the job's other processes."""
        trainer = make_trainer(self.settings, self.folder)
        self.processes.connect(trainer)
        return trainer

    def hold_folder(self) -> None:
        """Keep other jobs out of the folder, or refuse it if one is running there."""
        if not self.held.enter_context(holding(self.folder)):
            sentence = "is on a file system without locks. Do not start a second job in it."
            notice("folder_not_locked", sentence, self.folder)

    def load_initial(self, source: str) -> Model:
        """Load the model to fine-tune."""
        return load_model(source, "cpu", network=self.settings.model.user_class())

    def load_data(self) -> EpochDataModule:
        """Read the cohort, and download it first if needed."""
        return load_data(self.settings, self.initial, own_device(self.trainer))

    def digest_to_resume(self) -> str | None:
        """Return the digest that the data must have, or None if the job starts afresh."""
        return None if self.settings.overwrite else run_folder.digest_of_begun_run(self.folder)

    def write_results(self, folder: Path, results: Metrics, messages: Messages) -> None:
        """Write the report and metrics.json of a run, a fold, or all folds together."""
        cohort = self.data.cohort
        metrics = {
            "mvgcnn": __version__,
            "torch": version("torch"),
            "data": {
                "source": "+".join(listing.kind for listing in self.data.listings),
                "path": ", ".join(str(listing.path) for listing in self.data.listings),
                "simulated": cohort.simulated,
                "epochs": cohort.epochs.state.value_counts().to_dict(),
            },
            "seed": self.settings.seed,
            "simulated": cohort.simulated,
            "method": {
                "augment": self.settings.augment.name,
                "init": self.settings.init,
                "freeze": self.settings.freeze,
            },
            **results,
        }
        metrics["paper"] = paper_results(metrics)
        metrics |= messages.to_json()
        write_training_report(folder, metrics, flattened(asdict(self.settings)))
        write_json(folder / run_folder.METRICS, metrics)

    def pool_folds(self, folders: list[Path]) -> Metrics:
        """Join the folds' predictions into one test set, in which every subject occurs once."""
        runs = [run_folder.read_metrics(folder) for folder in folders]
        for run in runs:  # also the folds that were finished before a break
            tell(*Messages.from_json(run).only_warnings())
        tables = [read_csv(folder / "predictions.csv") for folder in folders]
        table = pd.concat(tables, ignore_index=True)
        write_csv(self.folder / "predictions.csv", table)
        model = {key: value for key, value in runs[0]["model"].items() if key != "temperature"}
        states = tuple(model["states"])
        test = {
            **measure_agreement(table.manual.to_numpy(), table.state.to_numpy(), states),
            "interval_95": bootstrap_over_subjects(table, states, self.settings.seed),
            **subjects_and_calibration(table.astype({"confidence": float}), states),
        }
        return {
            "model": model,
            "split": {"method": runs[0]["split"]["method"], "epochs": {"test": len(table)}},
            "test": test,
            "verdict": [describe_verdict(test, "test epochs of all folds")],
            "folds": [
                {
                    "fold": number,
                    "subjects": run["split"]["subjects"]["test"],
                    **{key: run["test"][key] for key in ("epochs", "accuracy", "kappa")},
                }
                for number, run in enumerate(runs, 1)
            ],
        }

    def _move_to(self, first_folder: Path) -> None:
        """Take the first process's folder. Each has named a default folder by its own clock."""
        # Another machine may know the same folder by another path.
        if first_folder == self.folder or not first_folder.is_dir():
            return
        with suppress(OSError):
            for empty in (self.folder, self.folder.parent):  # Hydra made them; a sweep has both
                if empty != Path.cwd():
                    empty.rmdir()
        self.folder = first_folder

    def _choose_splits(self) -> tuple[list[Split], str]:
        """Return the splits and their digest. A run that was begun goes on with its own splits."""
        expected = self.digest_to_resume()
        only_corrects = self.initial is not None and self.is_regression
        for splits in possible_splits(self.data, self.settings, may_fit_on_all=only_corrects):
            digest = data_digest(self.data, splits)
            if not expected or digest == expected:
                return splits, digest
        raise run_folder.changed_data_error(self.folder)
