"""Jobs that run side by side, under other launchers, or after one that was killed."""

import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from types import SimpleNamespace

import psutil
import pytest
import pytorch_lightning as pl
from joblib.externals.loky import ProcessPoolExecutor

import mvgcnn
from mvgcnn import InputError
from mvgcnn.training.config import compose_config
from mvgcnn.training.folder_lock import LOCK, holding
from tests.builders import assert_refused, read_json, train, write_cohort
from tests.forks import CONTEXT, started

IN_USE = "in use by a job that is still running"


@pytest.fixture
def settings(tmp_path):
    return *write_cohort(tmp_path), "model=lag", "trainer.max_epochs=2", "trainer.accelerator=cpu"


class Pause(pl.Callback):
    """Waits in the second pass, in the processes that `paused` starts."""

    pipe = None

    def on_train_batch_start(self, trainer, module, batch, number):
        if self.pipe and (trainer.current_epoch, number) == (1, 0):
            self.pipe.send(os.getpid())
            self.pipe.recv()


@contextmanager
def paused(*arguments):
    """Start `mvgcnn train`. Yields its process, and a function that lets it finish."""
    ours, theirs = CONTEXT.Pipe()
    pause = f"callbacks.pause._target_={__name__}.Pause"
    with started(
        "train", *arguments, pause, prepare=partial(setattr, Pause, "pipe", theirs)
    ) as wait:
        assert ours.poll(200)

        def finish():
            ours.send("go on")
            return wait()[0]

        yield psutil.Process(ours.recv()), finish


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in folder.rglob("*")}


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_default_folders_differ_within_one_second(monkeypatch, kind):
    def now():
        return datetime.now().replace(2026, 1, 2, 3, 4, 5)

    monkeypatch.setattr("hydra.core.utils.datetime", SimpleNamespace(now=now))
    first, second = (compose_config([]).hydra[kind].dir for _ in range(2))
    assert first != second and "2026-01-02_03-04-05" in first


def test_a_running_jobs_folder_is_refused_and_left_as_it_is(cli, tmp_path, settings):
    run = tmp_path / "run"
    other = (*settings, "seed=1", "overwrite=true", "hydra.output_subdir=.hydra")
    with paused(*settings, f"hydra.run.dir={run}") as (_, finish):
        before = contents(run)
        assert_refused(cli("train", *other, f"hydra.run.dir={run}"), run, IN_USE)
        assert_refused(cli("train", *other, f"hydra.run.dir={run}", "dry_run=true"), IN_USE)
        assert_refused(cli("train", "-m", *other, f"hydra.sweep.dir={run}"), IN_USE)
        with pytest.raises(InputError, match=IN_USE):
            mvgcnn.train(other, out=run)
        assert contents(run) == before
        assert finish() == 0
    assert read_json(run / "metrics.json")["seed"] == 0 and not (run / LOCK).exists()


def test_a_running_sweep_and_its_job_are_refused(cli, tmp_path, settings):
    sweep = tmp_path / "sweep"
    with paused("-m", *settings, f"hydra.sweep.dir={sweep}") as (_, finish):
        before = contents(sweep)
        other = (*settings, "seed=1")
        assert_refused(cli("train", "-m", *other, f"hydra.sweep.dir={sweep}"), f"{sweep}", IN_USE)
        assert_refused(cli("train", *other, f"hydra.run.dir={sweep / '0'}"), IN_USE)
        assert contents(sweep) == before
        assert finish() == 0


def test_a_sweep_is_refused_while_a_job_outlives_its_submitter(cli, tmp_path, settings):
    sweep = tmp_path / "sweep"
    with paused(*settings, f"hydra.run.dir={sweep / '0'}"):
        before = contents(sweep)
        assert_refused(cli("train", "-m", *settings, f"hydra.sweep.dir={sweep}"), IN_USE)
        assert contents(sweep) == before


def test_a_sweeps_job_records_no_failure_in_another_jobs_folder(cli, tmp_path, settings):
    run = tmp_path / "sweep/deep/run"
    with paused(*settings, f"hydra.run.dir={run}"):
        before = contents(run)
        folders = f"hydra.sweep.dir={tmp_path / 'sweep'}", "hydra.sweep.subdir=deep/run"
        assert_refused(cli("train", "-m", *settings, *folders), IN_USE)
        assert contents(run) == before


def test_another_thread_is_refused_and_does_not_free_the_folder(tmp_path, settings):
    run = tmp_path / "run"
    with holding(run):
        with ThreadPoolExecutor() as pool, pytest.raises(InputError, match=IN_USE):
            pool.submit(mvgcnn.train, settings, run).result()
        with started("train", *settings, f"hydra.run.dir={run}") as wait:
            assert IN_USE in wait()[2]
    assert not run.exists()


def test_a_killed_job_resumes_while_its_loader_workers_live(cli, tmp_path, settings):
    run = tmp_path / "run"
    settings = (*settings, f"hydra.run.dir={run}")
    with paused(*settings, "loader.workers=1") as (job, _):
        workers = job.children()
        try:
            for worker in workers:
                worker.suspend()  # or it would notice the death within seconds
            job.send_signal(signal.SIGKILL)
            os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
            assert workers and (run / LOCK).exists()
            outcome = cli("train", *settings)
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
    assert outcome.status == 0 and "Resuming after pass 1" in outcome.err, outcome.err


def test_a_file_system_without_locks_gets_a_note(cli, tmp_path, settings, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", unsupported)
    outcome = cli("train", *settings, f"hydra.run.dir={tmp_path / 'run'}")
    assert outcome.status == 0 and outcome.err.count("without locks") == 1


def test_a_refused_job_frees_its_folder(tmp_path, settings):
    with pytest.raises(InputError, match="no such file"):
        train(tmp_path / "run", *settings, "data.path=absent.csv")
    assert not (tmp_path / "run").exists()
    with ThreadPoolExecutor() as pool:
        assert pool.submit(train, tmp_path / "run", *settings).result()["history"]


def test_loader_workers_start_inside_a_worker_of_joblib(tmp_path, settings):
    with ProcessPoolExecutor(1) as pool:  # what Hydra's joblib launcher runs its jobs in
        for method in ("null", "spawn"):
            workers = "loader.workers=1", f"loader.start_method={method}"
            run = pool.submit(mvgcnn.train, [*settings, *workers], tmp_path / method).result()
            assert len(run.metrics["history"]) == 2


OWN_CALLBACK = """
import pathlib, pytorch_lightning as pl
class Note(pl.Callback):
    def on_train_end(self, *_):
        pathlib.Path("note.txt").touch()
"""


def test_relative_paths_hold_when_hydra_changes_the_directory(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MVGCNN_HOME", "home")
    write_cohort(tmp_path)
    (tmp_path / "own_note.py").write_text(OWN_CALLBACK)
    shared = "data=manifest", "data.path=cohort.csv", "trainer.max_epochs=1", "hydra.job.chdir=true"
    note = "callbacks.note._target_=own_note.Note"
    outcome = cli("train", *shared, "model=lag", note, "hydra.run.dir=first")
    assert outcome.status == 0, outcome.err
    assert (tmp_path / "first/note.txt").exists()
    assert (tmp_path / "home").is_dir() and not (tmp_path / "first/home").exists()
    tuning = "-m", *shared, "init=first/model.pt", "freeze=true", "hydra.sweep.dir=tuned"
    assert cli("train", *tuning).status == 0
    assert read_json(tmp_path / "tuned/0/metrics.json")["method"]["init"].endswith("model.pt")
    assert "finished" in cli("train", *tuning, "seed=0,1", "dry_run=true").out
