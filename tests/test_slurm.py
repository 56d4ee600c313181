"""On a real SLURM, which scripts/test_slurm.sh starts."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mvgcnn
from tests.builders import read_json, same_weights, small_model, train, write_cohort
from tests.study.test_engines import assert_as_on_one_machine

pytestmark = pytest.mark.slurm

STUDY = ("score", "--study", "study.csv", "--out", "out", "--slurm", "partition=cpu")
LAUNCHER = ("-m", "hydra/launcher=submitit_slurm", "hydra.sweep.dir=sweep")
# What a job does is set by the variable FAULT.
TROUBLE = """
import os, signal, time
import pytorch_lightning as pl
from torch import nn

def meet_fault():
    if "SLURM_JOB_ID" in os.environ:
        if os.environ["FAULT"] == "kill" and os.environ["SLURM_ARRAY_TASK_ID"] == "1":
            os.kill(os.getpid(), signal.SIGKILL)
        if os.environ["FAULT"] == "stall" and "SLURM_RESTART_COUNT" not in os.environ:
            time.sleep(600)

class Net(nn.Linear):
    def __init__(self, regions, frames, states):
        super().__init__(regions * frames, states)

    def forward(self, stacks):
        meet_fault()
        return super().forward(stacks.mean(dim=3).flatten(1))

class InThirdPass(pl.Callback):
    def on_train_epoch_start(self, trainer, _):
        with open("passes.txt", "a") as file:
            print(trainer.current_epoch + 1, file=file)
        if trainer.current_epoch == 2:
            meet_fault()
"""


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    assert "MVGCNN_SLURM_FOLDER" in os.environ, "Run scripts/test_slurm.sh, with its own SLURM."
    monkeypatch.chdir(tmp_path)
    Path("trouble.py").write_text(TROUBLE)
    settings = write_cohort(tmp_path)
    Path("study.csv").write_bytes(Path("cohort.csv").read_bytes())
    return settings


def run(*arguments, before=(), status=0):
    command = [*before, sys.executable, "-m", "mvgcnn", *arguments]
    process = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    print(process.stdout, process.stderr)
    assert process.returncode == status
    return process.stdout + process.stderr


def troubled_model(cohort):
    settings = [*cohort, "model=custom", "model._target_=trouble.Net", "trainer.max_epochs=1"]
    mvgcnn.train(settings, out="run")
    return "--model", "run", "--network", "trouble.Net"


def test_a_study_equals_that_of_one_machine(cohort, home):
    small_model().save("model.pt")
    Path("m3.csv").write_text("")
    said = run(*STUDY, "--model", "model.pt", "--slurm", "mem_gb=2", status=1)
    assert "3 scored, 1 failed" in said and "4 of 4" in said
    assert "m3.csv" in Path(said.partition("Its log is ")[2].splitlines()[0]).read_text()
    assert len(list(home.glob("cache/traces/*.h5"))) == 3
    assert_as_on_one_machine("out")
    assert "invalid partition" in run(*STUDY, "--slurm=partition=x", "--model=model.pt", status=1)


def test_a_killed_job_is_noticed_and_done_by_the_next_command(cohort, monkeypatch):
    model = troubled_model(cohort)
    monkeypatch.setenv("FAULT", "kill")
    assert "m1: Its job ended early" in run(*STUDY, *model, status=1)
    monkeypatch.setenv("FAULT", "none")
    assert "3 unchanged, 1 scored" in run(*STUDY, *model)


def test_a_study_goes_on_after_its_time_limit(cohort, monkeypatch):
    model = troubled_model(cohort)
    Path("study.csv").write_text("recording,subject\nm0.csv,m0\n")
    monkeypatch.setenv("FAULT", "stall")
    assert "1 scored" in run(*STUDY, *model, "--slurm=timeout_min=2", "--slurm=signal_delay_s=45")
    (log,) = Path("out/.slurm").glob("*log.out")
    assert "timed-out" in log.read_text()


def test_a_sweep(cohort):
    run("train", *LAUNCHER, *cohort, "model=lag", "seed=0,1,2", "trainer.max_epochs=2")
    run("summarize", "sweep")
    jobs = pd.read_csv("sweep/jobs.csv")
    assert len(jobs) == 3 and jobs.kappa.notna().all()


def test_training_on_two_tasks(cohort):
    settings = ["trainer=ddp", "trainer.accelerator=cpu", "trainer.devices=2", "hydra.run.dir=two"]
    said = run("train", *cohort, "model=lag", *settings, before=["srun", "--ntasks-per-node=2"])
    assert said.count("Results:") == 1
    assert read_json(Path("two/metrics.json"))["test"]["kappa"] > 0.8


def test_training_resumes_after_its_time_limit(cohort, monkeypatch):
    settings = [*cohort, "model=lag", "trainer.max_epochs=4"]
    train(Path("whole"), *settings)
    monkeypatch.setenv("FAULT", "stall")
    limits = {"timeout_min": 2, "signal_delay_s": 45, "max_num_timeout": 1}
    limit = [f"hydra.launcher.{key}={value}" for key, value in limits.items()]
    run("train", *LAUNCHER, *limit, *settings, "callbacks.stall._target_=trouble.InThirdPass")
    assert Path("passes.txt").read_text().split() == ["1", "2", "3", "3", "4"]
    (model,) = Path("sweep").rglob("model.pt")
    assert same_weights(model.parent, Path("whole"))
