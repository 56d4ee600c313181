"""The processes that train together, and how they were started."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.strategies import DDPStrategy, Strategy
from pytorch_lightning.strategies.launchers import _MultiProcessingLauncher

from mvgcnn.core import InputError
from mvgcnn.training.callbacks import TERMINATED

Result = TypeVar("Result")

_GRACE_S = 20


class Processes:
    """The processes of one job.

    With torchrun, srun or several nodes, each runs the whole job, and only the first writes files.
    Otherwise there is one process, which may spawn others for the training loop alone.
    """

    def __init__(self) -> None:
        self._strategy: Strategy | None = None

    @property
    def is_first(self) -> bool:
        """Whether this is the process that writes the files."""
        return self._strategy is None or self._strategy.is_global_zero

    def connect(self, trainer: pl.Trainer) -> None:
        """Check that the trainer's settings fit the processes, and wait until all are there."""
        environment = cluster_environment()
        strategy = trainer.strategy
        wanted = trainer.num_devices * trainer.num_nodes
        if not isinstance(environment, LightningEnvironment) and environment.world_size() != wanted:
            raise InputError(
                f"The number of tasks is {environment.world_size()}, and trainer.devices times "
                f"trainer.num_nodes is {wanted}. Start one task for each device."
            )
        if wanted == 1:
            return
        if environment.node_rank() >= trainer.num_nodes:
            raise InputError(
                f"This is node {environment.node_rank()}, counted from 0, and trainer.num_nodes "
                f"is {trainer.num_nodes}. Set trainer.num_nodes, or unset NODE_RANK."
            )
        if _each_runs_the_job(environment, trainer.num_nodes) and strategy.launcher:
            try:
                environment.validate_settings(trainer.num_devices, trainer.num_nodes)
            except ValueError as error:
                raise InputError(f"The trainer settings do not fit the job: {error}") from error
            strategy.launcher.launch(strategy.setup_environment, trainer=trainer)
            self._strategy = strategy

    def first_does(self, work: Callable[[], Result]) -> Result:
        """Do `work` in the first process. The others wait, and get its result or `InputError`."""
        if self._strategy is None:
            return work()
        outcome: Any = None
        if self.is_first:
            try:
                outcome = work()
            except InputError as error:
                outcome = error
        outcome = self._strategy.broadcast(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome


def own_device(trainer: pl.Trainer) -> torch.device:
    """Return this process's GPU, for the test metrics. Without CUDA, return the CPU."""
    device = trainer.strategy.root_device
    return device if device.type == "cuda" and not _will_fork(trainer) else torch.device("cpu")


def gpus_to_try(trainer: pl.Trainer) -> list[int]:
    """Return the GPUs that this process should try before a trainer on CUDA starts."""
    if _will_fork(trainer):
        return []
    own = trainer.strategy.root_device.index
    if not spawns_processes(trainer):
        return [own]
    # Of the others only those of another kind, since a trial keeps some of a GPU's memory.
    gpus = getattr(trainer.strategy, "parallel_devices", [])  # device_ids misreads [1,0]
    try:
        kinds = {gpu.index: torch.cuda.get_device_name(gpu.index) for gpu in gpus}
    except Exception:  # the trial will name this fault
        return [own]
    return [number for number in kinds if number == own or kinds[number] != kinds[own]]


def _will_fork(trainer: pl.Trainer) -> bool:
    """Tell whether the strategy forks, as ddp_notebook does. CUDA must stay unused until then."""
    return getattr(trainer.strategy.launcher, "is_interactive_compatible", False)


def spawns_processes(trainer: pl.Trainer) -> bool:
    """Tell whether the trainer starts further processes for its training loop."""
    return isinstance(trainer.strategy.launcher, _MultiProcessingLauncher)


@contextmanager
def passing_on_sigterm(trainer: pl.Trainer) -> Iterator[None]:
    """On SIGTERM, stop the processes that this one spawned. As orphans they would train on."""
    launcher: Any = trainer.strategy.launcher
    if not spawns_processes(trainer) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        launcher.kill(signal.SIGTERM)
        for process in launcher.procs:
            process.join(_GRACE_S)
            process.kill()
        raise SystemExit(TERMINATED)

    old_handler = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, old_handler)


class EndWithParent(pl.Callback):
    """Ends a spawned process when the job that started it is killed.

    The job's folder is then free, and an orphan would write checkpoints beside the next job's.
    """

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        parent = multiprocessing.parent_process()
        if not (parent and spawns_processes(trainer)):
            return

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def usual_start_method() -> Iterator[None]:
    """Start processes in the system's usual way, also inside a worker of joblib.

    There the default is joblib's own method, with which neither loader workers nor DDP can start.
    """
    method = multiprocessing.get_start_method(allow_none=True)
    known = multiprocessing.get_all_start_methods()
    if method is None or method in known:
        yield
        return
    multiprocessing.set_start_method(known[0], force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(method, force=True)


def cluster_environment() -> ClusterEnvironment:
    """Detect what started this process: torchrun, srun, LSF, MPI, or none of them."""
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if _is_srun_task():
        return _SrunEnvironment()
    for kind in (LSFEnvironment, MPIEnvironment):
        if kind.detect():
            return kind()
    return LightningEnvironment()


def is_first_process() -> bool:
    """Tell whether this is the first process of its job, before the processes have met."""
    environment = cluster_environment()
    if isinstance(environment, LightningEnvironment):  # which learns its global rank only later
        return environment.node_rank() == environment.local_rank() == 0
    return environment.global_rank() == 0


def strategy_for(options: dict[str, Any]) -> str | Strategy:
    """Return the Trainer's strategy for the keys `trainer.*`."""
    devices = options["devices"]
    count = len(devices) if isinstance(devices, list) else devices
    is_parallel = options["num_nodes"] > 1 or count not in (1, "1")
    asked = options["strategy"]
    finds_unused = asked == "ddp_find_unused_parameters_true"
    is_ddp = finds_unused or asked in ("ddp", "ddp_spawn", "ddp_find_unused_parameters_false")
    if is_ddp or (asked == "auto" and is_parallel):
        # Lightning's own launcher would run the whole command line again, a sweep included.
        is_launched = _each_runs_the_job(cluster_environment(), options["num_nodes"])
        return DDPStrategy(
            start_method="popen" if is_launched else "spawn", find_unused_parameters=finds_unused
        )
    return asked


def _each_runs_the_job(environment: ClusterEnvironment, nodes: int) -> bool:
    return environment.creates_processes_externally or nodes > 1


def _is_srun_task() -> bool:
    """Tell whether srun started this process as one of several tasks.

    A job of one task starts its processes itself, and the shell that salloc gives is not a task.
    """
    if "SLURM_PROCID" not in os.environ or int(os.environ.get("SLURM_NTASKS", 1)) == 1:
        return False
    # Tasks that srun starts from that shell inherit its job name, and Lightning overlooks them.
    is_step = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1
    return SLURMEnvironment.detect() or (is_step and SLURMEnvironment.job_name() == "interactive")


class _SrunEnvironment(SLURMEnvironment):
    @staticmethod
    def _validate_srun_variables() -> None:
        """Accept --ntasks, which Lightning refuses. It is fine once the count is checked."""
