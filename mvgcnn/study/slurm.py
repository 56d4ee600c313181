"""A study's jobs as a SLURM job array. submitit submits them, and SLURM does the scheduling."""

import getpass
import os
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, StorageError, command_output, log
from mvgcnn.io import as_positive
from mvgcnn.study.animals import Animal
from mvgcnn.study.job import Job, run_job

_DEFAULTS = {"name": "mvgcnn", "timeout_min": 60}
# The settings that submitit acts on itself. Any other is an option of sbatch.
_WHOLE_NUMBERS = ("timeout_min", "array_parallelism", "signal_delay_s")
_POLL_S = 10
_POLLS_FOR_RESULT = 3  # a file may show late on a network's disk


class Slurm:
    """A SLURM cluster, with the settings for each job and a folder for their logs."""

    def __init__(self, settings: Mapping[str, object], folder: Path) -> None:
        try:
            import submitit
        except ImportError:
            raise InputError('--slurm needs submitit. Run pip install "mvgcnn[slurm]".') from None
        if not all(map(shutil.which, ("sbatch", "squeue", "srun"))):
            raise InputError(
                "SLURM's sbatch is not on this machine. Run this on the cluster's login node, or "
                "leave out --slurm."
            )
        self._executor = submitit.AutoExecutor(folder.absolute(), cluster="slurm")
        self._executor.update_parameters(**_parameters(settings))

    def run(self, jobs: dict[Animal, Job]) -> Generator[tuple[Animal, str | None]]:
        """Yield each animal as its job ends, with why it failed. Closing this cancels the rest."""
        if not jobs:
            return
        waiting = dict(zip(jobs, self._submit(list(jobs.values())), strict=True))
        logs = next(iter(waiting.values())).paths.folder
        log.info(f"Submitted {len(jobs)} jobs, with their logs in {logs}. Ctrl+C cancels them.")
        polls_absent = Counter[Animal]()
        shown = None
        try:
            while waiting:
                time.sleep(_POLL_S)
                states = _queue()
                if states is None:
                    continue
                os.listdir(logs)  # makes a network's disk look again
                for animal, job in list(waiting.items()):
                    polls_absent[animal] = 0 if job.job_id in states else polls_absent[animal] + 1
                    if job.paths.result_pickle.exists() or polls_absent[animal] > _POLLS_FOR_RESULT:
                        yield animal, _failure_of(waiting.pop(animal))
                counts = Counter(states[j.job_id] for j in waiting.values() if j.job_id in states)
                if counts and counts != shown:
                    shown = counts
                    log.info("SLURM: " + ", ".join(f"{n} {state}" for state, n in counts.items()))
        finally:
            if waiting:
                subprocess.run(["scancel", *(job.job_id for job in waiting.values())], check=False)

    def _submit(self, jobs: list[Job]) -> list[Any]:
        from submitit.core.utils import FailedJobError

        try:
            return self._executor.map_array(_Task(), jobs)
        except FailedJobError as error:
            cause = " ".join(str(error).split())
            raise InputError(f"SLURM refused the jobs ({cause}). Check --slurm.") from error


class _Task:
    """What a node runs. At the time limit submitit queues it again, up to three times."""

    has_met_limit = False

    def __call__(self, job: Job) -> str | None:
        with command_output():
            try:
                error = run_job(job)
            except StorageError as full:
                error = str(full)
            if error and self.has_met_limit:  # the signal's error may have been blamed on a file
                error = "It met its time limit every time. Raise `timeout_min` in --slurm."
            if error:
                log.error(f"Error: {error}")
        return error

    def checkpoint(self, job: Job) -> Any:
        """Return the same work again. It finds the movies that were read so far in the cache."""
        from submitit.helpers import DelayedSubmission

        self.has_met_limit = True
        return DelayedSubmission(_Task(), job)


def _parameters(settings: Mapping[str, object]) -> dict[str, Any]:
    """Turn the user's settings into submitit's."""
    parameters: dict[str, Any] = {}
    for_sbatch = {}
    for key, value in (_DEFAULTS | dict(settings)).items():
        key = key.replace("-", "_")
        if key == "time":
            raise InputError("In --slurm, give the time limit in minutes, as in timeout_min=120.")
        if key in (*_WHOLE_NUMBERS, "mem_gb"):
            try:
                number = as_positive(value)
            except (ValueError, TypeError):
                raise InputError(
                    f"In --slurm, {key} is {value!r}. Give a number above 0."
                ) from None
            parameters[f"slurm_{key}"] = number if key == "mem_gb" else max(1, round(number))
        elif key == "name":
            parameters["name"] = str(value)
        elif key == "setup":
            parameters["slurm_setup"] = [str(value)]
        else:
            for_sbatch[key] = value
    return parameters | {"slurm_additional_parameters": for_sbatch, "slurm_stderr_to_stdout": True}


def _queue() -> dict[str, str] | None:
    """Return the state of each of the user's jobs in the queue; None if SLURM does not answer.

    submitit would ask sacct, and where a cluster keeps no accounts, wait for a killed job forever.
    """
    command = ["squeue", "--all", "--array", "--noheader", "-o", "%i %T"]
    answer = subprocess.run(
        [*command, f"--user={getpass.getuser()}"], capture_output=True, text=True, check=False
    )
    if answer.returncode:
        log.info(f"SLURM does not answer, and is asked again: {answer.stderr.strip()}")
        return None
    return dict(line.lower().split() for line in answer.stdout.splitlines())


def _failure_of(job: Any) -> str | None:
    """Return why a job that has ended failed, with the name of its log; None if it did not."""
    error = "Its job ended early, as when it lacks memory or is cancelled. Try --slurm mem_gb=16."
    if job.paths.result_pickle.exists():
        error = "Its job could not start." if job.exception() else job.result()
    return error and f"{error} Its log is {job.paths.stdout}"
