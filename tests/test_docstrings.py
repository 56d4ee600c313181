"""Every public function and class is documented, and its example runs."""

import doctest
import importlib
import inspect
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from tests.builders import noise, write_cohort

ANALYSES = ("heartbeat", "maxclique", "potentials", "quantile")
PACKAGES = [mvgcnn, *(importlib.import_module(f"mvgcnn.analyses.{name}") for name in ANALYSES)]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in PACKAGES
    for name in package.__all__
    if callable(getattr(package, name))
}
# These are explained by Lightning, or serve only the package itself.
OTHER_METHODS = ("train_dataloader", "val_dataloader", "test_dataloader", "all_messages")
OTHER_METHODS += ("seconds_by_bout", "power_where_possible", "check_band")
PUBLIC |= {
    f"{owner}.{name}": method
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind) and owner.count(".") == 1
    for name, method in vars(kind).items()
    if inspect.isfunction(method) and name[0] != "_" and name not in OTHER_METHODS
}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """The files that the examples name."""
    folder = tmp_path_factory.mktemp("examples")
    cohort = write_cohort(folder, stem="mouse", regions=("L-V1", "R-V1"))
    rows = [f"mouse{n}_scoring.csv,mouse{n},{'KO' if n > 1 else 'WT'}\n" for n in range(4)]
    (folder / "groups.csv").write_text("scoring,subject,group\n" + "".join(rows))
    np.save(folder / "raw.npy", 100 + noise(100, 8, 8))
    # Agreement on a recording that it was trained on would draw a warning.
    mvgcnn.train([*cohort, "split.holdout=mouse1"], out=folder / "run")
    return folder


def described_arguments(text):
    """List the names that have an entry with a description in the section "Args:"."""
    section = re.search(r"^Args:\n((?: +.*\n?)+)", text, re.M)
    entries = re.findall(r"^    (\w[\w, ]*): \S", section[1], re.M) if section else []
    return [name for entry in entries for name in entry.split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_documented_and_its_example_runs(name, workspace, tmp_path, monkeypatch):
    documented = PUBLIC[name]
    text = inspect.getdoc(documented)
    if inspect.isfunction(documented):
        signature = inspect.signature(documented)
        parameters = [parameter for parameter in signature.parameters if parameter != "self"]
        assert sorted(described_arguments(text)) == sorted(parameters)
        has_returns = re.search(r"^Returns:\n +\S", text, re.M) is not None
        assert has_returns == (signature.return_annotation is not None)

    monkeypatch.chdir(shutil.copytree(workspace, tmp_path / "workspace"))
    names = {"mvgcnn": mvgcnn, "np": np, "pd": pd}
    if name.count(".") == 2 and "analyses" not in name:  # a method's example starts from these
        names["model"], names["traces"] = mvgcnn.load_model("run"), mvgcnn.read_traces("mouse1.csv")
        names["hypnogram"] = mvgcnn.score("mouse1.csv", names["model"])
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for example in doctest.DocTestFinder(recurse="analyses" in name).find(documented, globs=names):
        runner.run(example, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
