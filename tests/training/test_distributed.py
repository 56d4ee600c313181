"""Two real processes, talking over loopback."""

import os
import signal
import socket
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import DDPStrategy
from torch.distributed.launcher import LaunchConfig, elastic_launch

import mvgcnn
from mvgcnn.training import processes, run_folder
from mvgcnn.training.folder_lock import holding
from tests.builders import assert_refused, read_json, train, write_cohort
from tests.conftest import run_cli
from tests.forks import CONTEXT, started


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(autouse=True)
def meeting_place(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("MASTER_PORT", str(free_port()))


def train_under_torchrun(*settings):
    """torchrun's own launcher, which forks its workers here so that they need not import torch."""
    config = LaunchConfig(
        1, 1, 2, run_id="test", rdzv_backend="static", rdzv_endpoint=f"127.0.0.1:{free_port()}",
        rdzv_configs={"rank": 0}, max_restarts=0, start_method=CONTEXT.get_start_method(),
    )  # fmt: skip
    return list(elastic_launch(config, run_cli)("train", *settings).values())


@pytest.mark.parametrize("launcher", ["spawn", "torchrun"])
def test_two_processes_report_what_one_would(cli, capfd, tmp_path, home, launcher):
    run = tmp_path / "run"
    settings = (
        *write_cohort(tmp_path),
        *("split=epoch", "split.test=0.2", "split.val=0.2"),
        *("trainer.devices=2", "trainer.accelerator=cpu", "trainer.max_epochs=2"),
        f"hydra.run.dir={run}",
    )
    is_spawned = launcher == "spawn"
    outcomes = [cli("train", *settings)] if is_spawned else train_under_torchrun(*settings)
    printed = "".join([*capfd.readouterr(), *(outcome.out + outcome.err for outcome in outcomes)])
    assert {outcome.status for outcome in outcomes} == {0}, printed
    assert printed.count("Results:") == printed.count("Pass 2 of 2: loss") == 1
    assert len(list(home.rglob("*.h5"))) == 8

    metrics, predictions = read_json(run / "metrics.json"), pd.read_csv(run / "predictions.csv")
    assert metrics["test"]["epochs"] == metrics["val"]["epochs"] == len(predictions) == 19
    # 58 training epochs in batches of 4 on each of two processes.
    assert torch.load(run / "checkpoints/last.ckpt", weights_only=True)["global_step"] == 2 * 8
    together = metrics["history"][metrics["best_pass"] - 1]
    assert together["val_accuracy"] == pytest.approx(metrics["val"]["accuracy"])
    alone = mvgcnn.score([tmp_path / f"m{n}.csv" for n in range(4)], run).table
    alone = predictions[["recording", "epoch"]].merge(alone)
    assert alone.p_wake.to_numpy() == pytest.approx(predictions.p_wake.to_numpy(), abs=1e-5)
    assert (alone.state == alone.manual).mean() == pytest.approx(metrics["test"]["accuracy"])


def test_two_processes_with_context_and_augmentation(tmp_path):
    settings = (*write_cohort(tmp_path), "model=sequence", "augment=rig", "model.batch_size=8")
    settings += ("trainer.devices=2", "trainer.accelerator=cpu", "trainer.max_epochs=3")
    outcomes = train_under_torchrun(*settings, f"hydra.run.dir={tmp_path / 'run'}")
    assert [outcome.status for outcome in outcomes] == [0, 0]
    metrics = read_json(tmp_path / "run/metrics.json")
    assert metrics["history"][-1]["val_accuracy"] == pytest.approx(metrics["val"]["accuracy"])
    assert (metrics["best_pass"], metrics["select"]) == (3, "last")


def spawn_by_forking():
    """Only so that the workers start at once; the launcher treats both alike."""
    processes.DDPStrategy = lambda **_: DDPStrategy(start_method=CONTEXT.get_start_method())


class TerminateParent(pl.Callback):
    def on_train_batch_start(self, trainer, module, batch, number):
        if (trainer.current_epoch, number) == (1, 0):
            (Path(trainer.default_root_dir) / f"{os.getpid()}.pid").touch()
            trainer.strategy.barrier()
            if trainer.is_global_zero:
                os.kill(os.getppid(), signal.SIGTERM)


def test_sigterm_stops_the_spawned_processes_too(tmp_path):
    settings = (
        *write_cohort(tmp_path),
        *("model=lag", "trainer.devices=2", "trainer.accelerator=cpu", "trainer.max_epochs=500"),
        f"callbacks.signal._target_={__name__}.TerminateParent",
        f"hydra.run.dir={tmp_path / 'run'}",
    )
    with started("train", *settings, prepare=spawn_by_forking) as wait:
        assert wait()[0] == 143
    workers = [int(file.stem) for file in tmp_path.glob("run/*.pid")]
    assert len(workers) == 2 and not any(psutil.pid_exists(worker) for worker in workers)
    assert (tmp_path / "run/checkpoints/last.ckpt").is_file()


def slow_to_clear():
    """So that a process that does not wait for the first finds the old run."""
    claim = run_folder.claim
    run_folder.claim = lambda *arguments: (time.sleep(1), claim(*arguments))


@pytest.mark.parametrize("launcher", ["nodes", "srun under salloc"])
def test_other_ranks_wait_for_the_folder_to_be_cleared(tmp_path, launcher):
    settings = (*write_cohort(tmp_path), "model=lag", "trainer.accelerator=cpu")
    train(tmp_path / "run", *settings, "trainer.max_epochs=2")
    shape = "trainer.num_nodes=2" if launcher == "nodes" else "trainer.devices=2"
    again = (shape, "trainer.max_epochs=1", "overwrite=true", f"hydra.run.dir={tmp_path / 'run'}")

    def start(rank):
        slurm = {"NTASKS": 2, "STEP_NUM_TASKS": 2, "JOB_NAME": "interactive", "NODEID": 0}
        slurm |= {"PROCID": rank, "LOCALID": rank}
        place = {f"SLURM_{name}": value for name, value in slurm.items()}
        variables = {"NODE_RANK": rank} if launcher == "nodes" else place
        return started("train", *settings, *again, variables=variables, prepare=slow_to_clear)

    with start(0) as first, start(1) as second:
        outcomes = [first(), second()]
    assert [(status, "Results:" in out) for status, out, _ in outcomes] == [(0, True), (0, False)]
    assert len(read_json(tmp_path / "run/metrics.json")["history"]) == 1


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "interactive", "SLURM_PROCID": "0"},
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "named by salloc"},
        {"RANK": "1"},
    ],
)
def test_a_lone_process_is_the_first(tmp_path, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    settings = (*write_cohort(tmp_path), "model=lag", "trainer.max_epochs=1")
    assert len(train(tmp_path / "run", *settings)["history"]) == 1


def test_a_task_count_that_does_not_fit_is_refused_before_any_data_are_read(
    cli, tmp_path, home, monkeypatch
):
    slurm = {"NTASKS": "4", "JOB_NAME": "job", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert_refused(
        cli("train", f"hydra.run.dir={tmp_path}"), "number of tasks is 4", "trainer.devices"
    )
    assert not list(home.iterdir())


def srun_task(rank, *arguments):
    slurm = {"NTASKS": 2, "JOB_NAME": "job", "NODEID": 0, "PROCID": rank, "LOCALID": rank}
    variables = {f"SLURM_{name}": value for name, value in slurm.items()}
    two = "model=lag", "trainer.devices=2", "trainer.accelerator=cpu", "trainer.max_epochs=1"
    return started("train", *arguments, *two, variables=variables)


@pytest.mark.parametrize(("flags", "parent"), [((), "outputs"), (("-m",), "multirun")])
def test_all_ranks_share_one_default_folder(tmp_path, monkeypatch, flags, parent):
    monkeypatch.chdir(tmp_path)
    arguments = *flags, *write_cohort(tmp_path)
    with srun_task(0, *arguments) as first, srun_task(1, *arguments) as second:
        assert [first()[0], second()[0]] == [0, 0]
    (folder,) = (tmp_path / parent).iterdir()
    assert len(list(folder.rglob("metrics.json"))) == len(list(folder.rglob("train.log"))) == 1


def test_all_ranks_refuse_a_folder_in_use(tmp_path):
    run = tmp_path / "run"
    arguments = *write_cohort(tmp_path), f"hydra.run.dir={run}", "hydra.output_subdir=.hydra"
    with holding(run), srun_task(0, *arguments) as first, srun_task(1, *arguments) as second:
        for status, _, err in (first(), second()):
            assert status == 1 and "is in use" in err
        assert [path.name for path in run.iterdir()] == [".in-use"]


class KillParent(pl.Callback):
    def on_train_batch_start(self, trainer, module, batch, number):
        folder = Path(trainer.default_root_dir)
        if (trainer.current_epoch, number) == (1, 0):
            (folder / f"{os.getpid()}.pid").touch()
            trainer.strategy.barrier()
            if trainer.is_global_zero:
                os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(20)
            (folder / "orphan").touch()
            os._exit(0)


def in_the_background():
    """A script's `command &` ignores SIGINT, with which torch would stop the orphans."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    spawn_by_forking()


def test_spawned_processes_end_with_a_killed_job_which_then_resumes(tmp_path):
    run = tmp_path / "run"
    settings = (
        *write_cohort(tmp_path),
        *("model=lag", "trainer.devices=2", "trainer.accelerator=cpu", "trainer.max_epochs=2"),
        f"hydra.run.dir={run}",
    )
    kill = f"callbacks.kill._target_={__name__}.KillParent"
    with started("train", *settings, kill, prepare=in_the_background) as wait:
        assert wait()[0] == -signal.SIGKILL  # it waits for the orphans too, which share its pipe
    assert len(list(run.glob("*.pid"))) == 2 and not (run / "orphan").exists()
    with started("train", *settings, prepare=spawn_by_forking) as wait:
        status, _, err = wait()
    assert status == 0 and "Resuming after pass 1" in err


@pytest.mark.parametrize("finds_unused", [True, False])
def test_ddp_by_its_other_names_does_not_run_the_command_again(finds_unused):
    name = f"ddp_find_unused_parameters_{str(finds_unused).lower()}"
    strategy = processes.strategy_for({"devices": 2, "num_nodes": 1, "strategy": name})
    assert strategy._start_method == "spawn"
    assert strategy._ddp_kwargs == {"find_unused_parameters": finds_unused}
