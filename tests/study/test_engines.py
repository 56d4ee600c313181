"""A study gives the same results on any engine. scripts/test_slurm.sh tries a real SLURM."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest
import torch
from distributed import Client, LocalCluster
from torch import nn

import mvgcnn
from mvgcnn.study import slurm
from tests.builders import ROOT, assert_refused, read_json, write_cohort

COMMAND = ("score", "--study", "study.csv", "--model", "model.pt", "--out", "out")

# These stand in for SLURM. The first squeue runs the array's tasks, but for the one in KILLED.
FAKE_SLURM = {
    "sbatch": r"""
        grep -q partition=absent "$1" && echo "invalid partition: absent" >&2 && exit 1
        cp "$1" submitted.sh && cp "$1" queued.sh && echo "Submitted batch job 7"
    """,
    "squeue": r"""
        [ -f queued.sh ] || exit 0
        for task in $(seq 0 "$(sed -n 's/.*--array=0-\([0-9]*\).*/\1/p' queued.sh)"); do
          [ "$task" = "${KILLED:-}" ] || SLURM_JOB_ID=7$task SLURM_ARRAY_JOB_ID=7 \
            SLURM_ARRAY_TASK_ID=$task SLURM_NTASKS=1 SLURM_PROCID=0 bash queued.sh >&2
        done
        rm queued.sh && echo "7_2 RUNNING"
    """,
    "srun": r"""
        while [ "${1#--}" != "$1" ]; do
          [ "$1" = --unbuffered ] || { log=${2/\%A_\%a_\%t/7_${SLURM_ARRAY_TASK_ID}_0}; shift; }
          shift
        done
        exec "$@" >"$log" 2>&1
    """,
    "scancel": 'echo "$@" >cancelled.txt',
}


@contextmanager
def dask_executor():
    local = {"host": "127.0.0.1", "n_workers": 1, "threads_per_worker": 2}
    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(**local, **pages) as cluster, Client(cluster) as client:
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            listening = [c for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
            assert {connection.laddr.ip for connection in listening} <= {"127.0.0.1"}
        yield client.get_executor()


def assert_as_on_one_machine(out, model="model.pt"):
    mvgcnn.score_study("study.csv", model, "alone")
    assert Path(out, "study.csv").read_bytes() == Path("alone/study.csv").read_bytes()
    for animal in pd.read_csv("alone/study.csv").scoring:
        ours, theirs = (Path(folder, animal) for folder in (out, "alone"))
        tables = [pd.read_csv(folder / "hypnogram.csv") for folder in (ours, theirs)]
        pd.testing.assert_frame_equal(*tables, atol=1e-6)
        for key in ("messages", "states", "agreement"):
            assert read_json(ours / "summary.json")[key] == read_json(theirs / "summary.json")[key]


@pytest.mark.parametrize(
    "engine", [ProcessPoolExecutor, ThreadPoolExecutor, dask_executor], ids=lambda e: e.__name__
)
def test_an_executor_gives_the_results_of_one_machine(study, home, engine):
    Path("m3.csv").write_text("")
    with engine() as executor:
        animals = mvgcnn.score_study(study, "model.pt", "out", executor)
    assert animals.status.tolist() == ["scored", "scored", "failed"]
    assert torch.backends.cudnn.allow_tf32  # which threads must not leave switched off
    assert len(list(home.glob("cache/traces/*.h5"))) == 3
    assert_as_on_one_machine("out")


def test_a_class_from_a_notebook_reaches_a_fresh_process(study):
    class Tiny(nn.Module):
        def __init__(self, regions, frames, states):
            super().__init__()
            self.dense = nn.Linear(regions * frames, states)

        def forward(self, stacks):
            return self.dense(stacks.mean(dim=3).flatten(1))

    sys.modules["__main__"].Tiny = Tiny
    try:
        settings = ["model=custom", "model._target_=__main__.Tiny", "trainer.max_epochs=1"]
        model = mvgcnn.train([*write_cohort(Path()), *settings], out="run").model
    finally:
        del sys.modules["__main__"].Tiny
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert set(mvgcnn.score_study(study, model, "out", pool).status) == {"scored"}
    assert_as_on_one_machine("out", model)


def test_a_worker_that_dies_is_reported_and_the_next_call_goes_on(study, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("mvgcnn.study.job._score", lambda _: os.kill(os.getpid(), signal.SIGKILL))
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            animals = mvgcnn.score_study(study, "model.pt", "out", pool)
    assert animals.error.str.contains("Its worker stopped").all()
    assert set(mvgcnn.score_study(study, "model.pt", "out").status) == {"scored"}


@pytest.fixture
def fake_slurm(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    for name, text in FAKE_SLURM.items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(slurm, "_POLL_S", 0)
    return folder


def test_a_job_array_names_the_logs_of_failed_jobs(cli, study, fake_slurm, monkeypatch):
    monkeypatch.setenv("KILLED", "2")
    Path("m0.csv").write_text("")
    settings = ["partition=007", "timeout_min=90", "mem_gb=1.5", "cpus_per_task=2"]
    outcome = cli(*COMMAND, *(word for pair in settings for word in ("--slurm", pair)))
    assert outcome.status == 1 and "2 failed, 1 scored" in outcome.out, outcome.err
    assert "SLURM: 1 running" in outcome.err
    script = Path("submitted.sh").read_text()
    for option in ("partition=007", "time=90", "mem=1536MB", "cpus-per-task=2", "array=0-2"):
        assert f"#SBATCH --{option}" in script
    first, second = read_json(Path("out/summary.json"))["failed"]
    assert "m0.csv" in Path(first.partition("Its log is ")[2]).read_text()
    assert "ended early" in second and second.endswith("7_2_0_log.out")
    mvgcnn.score_study(study, "model.pt", "out")
    assert_as_on_one_machine("out")
    Path("submitted.sh").unlink()
    study.write_text(study.read_text().replace("m0.csv,a,WT,f\n", ""))
    assert cli(*COMMAND, "--slurm", "partition=cpu").status == 0
    assert not Path("submitted.sh").exists()


def test_ctrl_c_cancels_the_jobs(study, fake_slurm, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(slurm, "_queue", interrupt)
    with pytest.raises(KeyboardInterrupt):
        mvgcnn.score_study(study, "model.pt", "out", slurm={})
    assert Path("cancelled.txt").read_text() == "7_0 7_1 7_2\n"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("partition=absent", "invalid partition: absent"),
        ("time=1:00:00", "timeout_min=120"),
        ("timeout_min=long", "Give a number"),
    ],
)
def test_settings_that_slurm_cannot_take(cli, study, fake_slurm, setting, words):
    assert_refused(cli(*COMMAND, "--slurm", setting), words)


def test_without_slurm(cli, study, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert_refused(cli(*COMMAND, "--slurm", "partition=cpu"), "login node")
