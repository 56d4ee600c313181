"""Real processes, killed with SIGKILL at the worst moments. The next run must recover alone."""

import hashlib
import os
import signal
import subprocess
import sys
import time
from functools import partial

import pytest

from mvgcnn.storage import download_file
from mvgcnn.storage.download import partial_of
from mvgcnn.training.module import Classifier
from tests.builders import (
    ROOT,
    assert_refused,
    noise,
    read_json,
    same_weights,
    train,
    write_cohort,
    write_traces,
)
from tests.forks import started


def die_at_rename(pattern, count):
    """Die at the n-th rename onto a matching path, leaving half of the file being written."""
    replace = os.replace

    def dying_replace(source, target):
        nonlocal count
        count -= pattern in str(target)
        if not count:
            os.truncate(source, os.path.getsize(source) // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    os.replace = dying_replace


def kill_at(pattern, count, *arguments):
    with started(*arguments, prepare=partial(die_at_rename, pattern, count)) as wait:
        status, _, err = wait()
    assert status == -signal.SIGKILL, err


def leftovers(*folders):
    return [path for folder in folders for path in folder.rglob("*.partial")]


def test_a_killed_download_goes_on(server, tmp_path):
    content, target = noise(200_000).tobytes(), tmp_path / "file"
    server.files["file"], server.faults["file"] = content, ["stall"]
    program = "import sys, pathlib, mvgcnn.storage.download as d; "
    program += "d.download_file(sys.argv[1], pathlib.Path(sys.argv[2]), None)"
    with subprocess.Popen(
        [sys.executable, "-c", program, f"{server.url}/file", target], cwd=ROOT
    ) as process:
        assert server.stalled.wait(100)
        while process.poll() is None and not (
            partial_of(target).exists() and partial_of(target).stat().st_size
        ):
            time.sleep(0.01)
        process.kill()
    assert not target.exists()
    download_file(f"{server.url}/file", target, hashlib.sha256(content).hexdigest())
    assert target.read_bytes() == content
    assert server.requests[-1][1] is not None


def test_a_run_killed_at_every_stage_ends_like_an_unbroken_one(tmp_path, home, monkeypatch):
    settings = (*write_cohort(tmp_path), "model=lag", "model.batch_size=8", "trainer.max_epochs=5")
    broken = ("train", *settings, f"hydra.run.dir={tmp_path / 'broken'}")
    with monkeypatch.context() as patch:  # first, so that the forks find the kernels loaded
        patch.setenv("MVGCNN_HOME", str(tmp_path / "other home"))
        unbroken = train(tmp_path / "whole", *settings)
    for pattern, count in (("graphs", 2), ("last.ckpt", 3), ("metrics.json", 1)):
        kill_at(pattern, count, *broken)
        assert not (tmp_path / "broken/metrics.json").exists()
    resumed = train(tmp_path / "broken", *settings)
    assert same_weights(tmp_path / "broken", tmp_path / "whole")
    assert (resumed["history"], resumed["test"]) == (unbroken["history"], unbroken["test"])
    assert leftovers(tmp_path, home) == []


def test_resuming_after_validation_stopped_improving(tmp_path):
    cohort = write_cohort(tmp_path)
    for subject in range(4):  # with labels that mean nothing, it soon overfits
        write_traces(tmp_path / f"m{subject}.csv", noise(2, 480, seed=subject))
    settings = (
        *cohort,
        "model=lag",
        "model.batch_size=8",
        "select=loss",
        "patience=3",
        "trainer.max_epochs=30",
    )
    unbroken = train(tmp_path / "whole", *settings)
    assert len(unbroken["history"]) == unbroken["best_pass"] + 3 < 30
    kill_at(
        "last.ckpt",
        unbroken["best_pass"] + 2,
        "train",
        *settings,
        f"hydra.run.dir={tmp_path / 'broken'}",
    )
    assert train(tmp_path / "broken", *settings)["history"] == unbroken["history"]
    assert same_weights(tmp_path / "broken", tmp_path / "whole")


# Four files are written. Then come the folder's record twice, the four files, and the record again.
@pytest.mark.parametrize(("count", "moved"), [(3, 0), (5, 0), (6, 0), (9, 2), (11, 4)])
def test_killed_while_writing_results(cli, tmp_path, count, moved):
    (tmp_path / "s.txt").write_text("W\nN\nR\n")
    arguments = ("stats", tmp_path / "s.txt", "--out", tmp_path / "out")
    kill_at("/out/", count, *arguments)
    assert len(list((tmp_path / "out").glob("[!.]*"))) == moved
    assert cli(*arguments).status == 0
    assert read_json(tmp_path / "out/summary.json")["transitions"] == 2
    assert leftovers(tmp_path) == []
    assert_refused(cli(*arguments), "--overwrite")


def test_sigterm_fails_the_job_and_leaves_it_resumable(cli, tmp_path, monkeypatch):
    settings = (*write_cohort(tmp_path), "model=lag", "trainer.max_epochs=3")
    step = Classifier.training_step

    def terminated_in_pass_2(module, *arguments):
        if module.current_epoch == 1:
            signal.raise_signal(signal.SIGTERM)
        return step(module, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Classifier, "training_step", terminated_in_pass_2)
        outcome = cli("train", *settings, f"hydra.run.dir={tmp_path / 'broken'}")
    assert outcome.status == 143 and "Stopped by SIGTERM" in outcome.err
    assert not (tmp_path / "broken/metrics.json").exists()
    train(tmp_path / "broken", *settings)
    train(tmp_path / "whole", *settings)
    assert same_weights(tmp_path / "broken", tmp_path / "whole")
