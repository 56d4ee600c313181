"""The product works outside the checkout."""

import os
import re
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest

import mvgcnn
from tests.builders import ROOT, python, read_json, write_cohort


def check(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def train_and_score(environment, folder, *settings, **variables):
    """The held-out subject is scored from its recording, and gets a sleep report."""
    command = (environment / "bin/mvgcnn", "train", *write_cohort(folder), *settings)
    options = {"cwd": folder, "env": os.environ | variables}
    done = check(*command, "split.holdout=m0", "hydra.run.dir=run", **options)
    assert read_json(folder / "run/holdout/summary.json")["agreement"]["epochs"] == 24
    assert mvgcnn.load_model(folder / "run").states == ("wake", "nrem", "rem")
    assert not re.search(r"\wWarning", done.stderr)
    return done.stderr


def test_the_wheel_in_a_read_only_environment(tmp_path):
    assert (
        python(
            "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT
        ).returncode
        == 0
    )
    environment = tmp_path / "environment"
    venv.create(environment, symlinks=True)
    (packages,) = environment.glob("lib/*/site-packages")
    install = ("--python", environment / "bin/python", "install", "--no-deps", "--no-compile")
    assert python("-m", "pip", *install, *tmp_path.glob("*.whl")).returncode == 0
    # Lends the dependencies, but not the checkout: a path added so has its .pth files ignored.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for package in (packages / "mvgcnn").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "file").touch()
    nowhere = {"XDG_CACHE_HOME": str(tmp_path / "file"), "MPLCONFIGDIR": str(tmp_path / "mpl")}
    before = set(packages.rglob("*"))
    settings = ("model=lag", "trainer.max_epochs=1", "loader.workers=1", "loader.start_method=fork")
    assert "Set NUMBA_CACHE_DIR" in train_and_score(environment, tmp_path, *settings, **nowhere)
    assert set(packages.rglob("*")) == before
    static = "mvgcnn/web/static"
    assert len(list((packages / static).rglob("*.*"))) == len(list((ROOT / static).rglob("*.*")))


@pytest.mark.slow
def test_a_git_url_in_a_new_environment(tmp_path):
    environment = tmp_path / "environment"
    venv.create(environment, symlinks=True, with_pip=True)
    check(
        environment / "bin/pip", "install", "-c", ROOT / "constraints.txt", f"git+{ROOT.as_uri()}"
    )
    train_and_score(environment, tmp_path)


@pytest.mark.slow
def test_the_run_script(tmp_path):
    check("git", "clone", ROOT, tmp_path / "clone")
    results = Path(
        check(tmp_path / "clone/scripts/run.sh").stdout.rpartition(" are in ")[2].strip()
    )
    assert read_json(results / "scored/summary.json")["agreement"]["kappa"] > 0.5
