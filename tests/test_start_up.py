"""What a command does before its work. The benchmark times it."""

import os

from tests.builders import noise, python, small_model, write_traces

SLOW_IMPORTS = {"scipy.signal", "scipy.stats", "pytorch_lightning", "requests", "sklearn", "captum"}
GRAPH = "import mvgcnn; mvgcnn.visibility_graph([1, 3, 2], 'horizontal')"


def test_scoring_imports_nothing_slow_that_it_does_not_need(tmp_path):
    small_model().save(tmp_path / "model.pt")
    traces = write_traces(tmp_path / "night.csv", noise(2, 120).cumsum(axis=1))
    command = ("score", traces, "--model", tmp_path / "model.pt", "--out", tmp_path / "scored")
    done = python("-X", "importtime", "-m", "mvgcnn", *command)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "torch" in imported
    assert not imported & SLOW_IMPORTS


def test_only_a_first_run_says_that_it_compiles(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (python("-c", GRAPH, env=variables).stderr for _ in range(2))
    assert first.startswith("Compiling kernels") and first.count("\n") == 1
    assert "kept for later runs" in first and second == ""


def test_the_collector_runs_again_after_the_imports():
    code = "import gc; from mvgcnn.core.start_up import slow_imports\n"
    code += "with slow_imports(): print(gc.isenabled())\n"
    code += "print(gc.isenabled(), gc.get_freeze_count() > 0)"
    assert python("-c", code).stdout.split() == ["False", "True", "True"]
