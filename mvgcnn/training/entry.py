"""The Hydra entry point behind `python train.py` and `mvgcnn train`."""

import logging
import os
import sys
import time
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mvgcnn.core import (
    InputError,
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
    config_errors,
    prepare_overrides,
)
from mvgcnn.training.dry_run.jobs import DryRunAsked, list_jobs


@exit_on_error()
def main(arguments: list[str] | None = None) -> None:
    """Run the training command with these arguments, by default those of the command line."""
    sys.argv[1:] = prepare_overrides(sys.argv[1:] if arguments is None else arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    root = logging.getLogger()
    level = root.level
    handlers = list(root.handlers)
    try:
        with config_errors():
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
        metrics = _train(config, folder)
        if metrics:  # only the first of several processes has any
            _print_results(metrics, folder)
    return metrics["val"]["kappa"] if "val" in metrics else None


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
