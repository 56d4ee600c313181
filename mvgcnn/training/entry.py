"""The Hydra entry point behind `python train.py` and `mvgcnn train`."""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from mvgcnn.core import (
    InputError,
    StorageError,
    advising,
    command_output,
    describe_error,
    exit_on_error,
    log,
    slow_imports,
)
from mvgcnn.training.config import (
    CONF,
    HOW_TO_RESUME,
    SETTINGS_FOR_FLAGS,
    anchor_paths,
    config_errors,
    prepare_overrides,
)
from mvgcnn.training.dry_run.jobs import DryRunAsked, list_jobs
from mvgcnn.training.folder_lock import LOCK, FolderInUseError, check_not_held, holding

# With these settings Hydra writes no file into a job's folder.
_WITHOUT_FILES = {
    "hydra.job_logging.handlers.file.filename": os.devnull,
    "hydra.output_subdir": None,
}
_until_the_end = ExitStack()  # of the command; Hydra calls no callback after an exit or Ctrl+C


@exit_on_error()
def main(arguments: list[str] | None = None) -> None:
    """Run the training command with these arguments, by default those of the command line."""
    sys.argv[1:] = prepare_overrides(sys.argv[1:] if arguments is None else arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    root = logging.getLogger()
    level = root.level
    handlers = list(root.handlers)
    try:
        with config_errors(), _until_the_end:
            _start_hydra()
    except InputError:
        raise
    except BrokenPipeError:  # as in `--help | head`
        sys.exit(1)
    except (OSError, ValueError) as error:
        # Hydra makes the run's folder and log itself, and logging wraps the log's failure.
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        remedy = "Choose another hydra.run.dir."
        raise InputError(f"{cause.filename}: {cause.strerror}. {remedy}") from error
    except KeyboardInterrupt:
        sys.exit(f"Stopped. {HOW_TO_RESUME}")
    finally:
        root.setLevel(level)  # Hydra leaves its own logging in place
        root.handlers[:] = handlers


class HoldFolder(Callback):
    """A callback that holds the folder before Hydra writes its own files there.

    conf/config.yaml and the stored configs of sweeps name it, so it must not move.
    """

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        if _is_first_process():
            try:
                _until_the_end.enter_context(holding(Path(str(config.hydra.run.dir))))
                return
            except StorageError:
                return  # Hydra fails on it too
            except FolderInUseError:
                pass  # the job refuses it, since only the job can tell its other processes
        with read_write(config.hydra):
            for key, value in _WITHOUT_FILES.items():
                OmegaConf.update(config, key, value, force_add=True)

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(str(config.hydra.sweep.dir))
        if _is_first_process():
            with exit_on_error(), suppress(StorageError):  # Hydra would only warn of an error
                # Jobs on a cluster outlive the command that submitted them.
                for lock in folder.glob(f"*/{LOCK}"):
                    check_not_held(lock.parent)
                _until_the_end.enter_context(holding(folder))
            return
        with read_write(config.hydra):
            # This moves only multirun.yaml. Each job composes its config anew, from the overrides.
            config.hydra.sweep.dir = _until_the_end.enter_context(tempfile.TemporaryDirectory())
            for key, value in _WITHOUT_FILES.items():
                config.hydra.overrides.hydra.append(f"++{key}={value or 'null'}")


def _is_first_process() -> bool:
    with slow_imports():
        from mvgcnn.training import processes

    return processes.is_first_process()


def _start_hydra() -> None:
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()
        return
    except DryRunAsked as asked:
        jobs = list_jobs(asked.config, asked.loader)
    start = time.perf_counter()
    with slow_imports():
        from mvgcnn.training.dry_run.costs import print_dry_run

    logging.getLogger().handlers.clear()  # Hydra's own would print each note a second time
    with command_output(), advising(SETTINGS_FOR_FLAGS, flags=()):
        print_dry_run(jobs, start_up_s=time.perf_counter() - start)


def _job(config: DictConfig) -> float | None:
    """Run one job. Return the validation kappa, for sweepers that optimise."""
    with command_output():  # here, since a launcher may run the job in a process of its own
        folder = Path(HydraConfig.get().runtime.output_dir)
        with _reading_from_start(config):
            metrics = _train(config, folder)
        if metrics:  # only the first of several processes has any
            _print_results(metrics, folder)
    return metrics["val"]["kappa"] if "val" in metrics else None


@contextmanager
def _reading_from_start(config: DictConfig) -> Iterator[None]:
    """With hydra.job.chdir, find the user's files and classes where the command began."""
    hydra_config = HydraConfig.get()
    with ExitStack() as restore:
        if hydra_config.job.chdir:
            from mvgcnn.models import importing_from_working_directory
            from mvgcnn.storage import home_folder

            with chdir(hydra_config.runtime.cwd):
                anchor_paths(config, Path.cwd())
                restore.enter_context(env_override({"MVGCNN_HOME": str(home_folder())}))
                restore.enter_context(importing_from_working_directory())
        yield


def _train(config: DictConfig, folder: Path) -> dict[str, Any]:
    """Train, and return the metrics. A sweep skips a finished job, and records why one failed."""
    with slow_imports():
        from mvgcnn.storage import write_text
        from mvgcnn.training import run_folder
        from mvgcnn.training.api import train

    try:
        return train(config, out=folder).metrics
    except Exception as error:
        if HydraConfig.get().mode != RunMode.MULTIRUN:
            with exit_on_error():  # past Hydra, which would add a line of its own
                raise
        if isinstance(error, run_folder.AlreadyFinishedError):
            log.info(f"Finished before: {folder}")
            return run_folder.read_metrics(folder)
        if isinstance(error, FolderInUseError):
            raise  # even the log is the other job's
        if not run_folder.is_finished(folder):
            overrides = " ".join(HydraConfig.get().overrides.task)
            write_text(folder / run_folder.FAILURE, f"{overrides}: {describe_error(error)}\n")
        log.error(f"This job failed: {describe_error(error)}")
        raise


def _print_results(metrics: dict[str, Any], folder: Path) -> None:
    from mvgcnn.report import shown
    from mvgcnn.sleep import MIN_EPOCHS_TO_JUDGE

    simulated = " (simulated)" if metrics["simulated"] else ""
    test_title = "Cross-validated" if metrics["split"].get("fits_on_all") else "Test"
    for title, results in ((test_title, metrics["test"]), ("Holdout", metrics.get("holdout"))):
        if results and results["epochs"] < MIN_EPOCHS_TO_JUDGE:
            print(f"{title}{simulated}: only {results['epochs']} epochs")
        elif results:
            print(
                f"{title}{simulated}: accuracy {shown(results['accuracy'])}, "
                f"kappa {shown(results['kappa'])} on {results['epochs']:,} epochs"
            )
    for paragraph in metrics.get("verdict", ()):
        print(paragraph)
    print(f"Results: {folder / 'report.html'}", flush=True)
