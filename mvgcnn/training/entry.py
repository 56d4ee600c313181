"""The Hydra entry point behind `python train.py` and `mvgcnn train`."""

import logging
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mvgcnn.core import InputError, command_output, describe_error, exit_on_error, log, slow_imports
from mvgcnn.training.config import CONF, config_errors, prepare_overrides
from mvgcnn.training.dry_run.jobs import DryRunAsked, list_jobs

if TYPE_CHECKING:
    from mvgcnn.training.run_folder import Metrics


@exit_on_error()
def main(arguments: list[str] | None = None) -> None:
    sys.argv[1:] = prepare_overrides(sys.argv[1:] if arguments is None else arguments)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    root = logging.getLogger()
    level, handlers = root.level, list(root.handlers)
    try:
        with config_errors():
            _start_hydra()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        # Hydra makes the run's folder and log itself, and logging wraps the log's failure.
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError):
            raise
        remedy = "Choose another hydra.run.dir."
        raise InputError(f"{cause.filename}: {cause.strerror}. {remedy}") from error
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command with the same hydra.run.dir goes on from here.")
    finally:
        root.setLevel(level)  # Hydra leaves its own logging in place
        root.handlers[:] = handlers


def _start_hydra() -> None:
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()
    except DryRunAsked as asked:
        jobs, start = list_jobs(asked.config, asked.loader), time.perf_counter()
    else:
        return
    with slow_imports():
        from mvgcnn.training.dry_run.costs import print_dry_run

    logging.getLogger().handlers.clear()  # Hydra's own would print each note a second time
    with command_output():
        print_dry_run(jobs, start_up_s=time.perf_counter() - start)


def _job(config: DictConfig) -> float | None:
    """Run one job. Return the validation kappa, for sweepers that optimise."""
    with command_output():  # here, since a launcher may run the job in a process of its own
        folder = Path(HydraConfig.get().runtime.output_dir)
        metrics = _train(config, folder)
        if metrics:  # only the first of several processes has any
            _print_results(metrics, folder)
    return metrics["val"]["kappa"] if "val" in metrics else None


def _train(config: DictConfig, folder: Path) -> "Metrics":
    with slow_imports():
        from mvgcnn.storage import write_text
        from mvgcnn.training import run_folder
        from mvgcnn.training.api import train

    is_sweep = HydraConfig.get().mode == RunMode.MULTIRUN
    try:
        return train(config, out=folder).metrics
    except Exception as error:
        if not is_sweep:
            with exit_on_error():  # past Hydra, which would add a line of its own
                raise
        if isinstance(error, run_folder.AlreadyFinishedError):
            log.info(f"Finished before: {folder}")
            return run_folder.read_metrics(folder)
        if not (folder / run_folder.METRICS).exists():
            overrides = " ".join(HydraConfig.get().overrides.task)
            write_text(folder / run_folder.FAILURE, f"{overrides}: {describe_error(error)}\n")
        log.error(f"This job failed: {describe_error(error)}")
        raise


def _print_results(metrics: "Metrics", folder: Path) -> None:
    from mvgcnn.report import shown
    from mvgcnn.sleep import MIN_EPOCHS_TO_JUDGE

    simulated = " (simulated)" if metrics["simulated"] else ""
    tested = "Cross-validated" if metrics["split"].get("fits_on_all") else "Test"
    for part, results in ((tested, metrics["test"]), ("Holdout", metrics.get("holdout"))):
        if results and results["epochs"] < MIN_EPOCHS_TO_JUDGE:
            print(f"{part}{simulated}: only {results['epochs']} epochs")
        elif results:
            print(
                f"{part}{simulated}: accuracy {shown(results['accuracy'])}, "
                f"kappa {shown(results['kappa'])} on {results['epochs']:,} epochs"
            )
    for paragraph in metrics.get("verdict", ()):
        print(paragraph)
    print(f"Results: {folder / 'report.html'}", flush=True)
