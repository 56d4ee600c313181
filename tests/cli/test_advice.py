"""A message advises only options that the running command has.

`run_cli` in conftest.py also checks that for every command that any test runs.
"""

import ast
import re

import numpy as np
import pytest
import tifffile

import mvgcnn
from mvgcnn.cli.main import flags_of
from mvgcnn.core import collect_messages
from mvgcnn.core.advice import advising, fitted_advice, flags_named
from mvgcnn.training.config import SETTINGS_FOR_FLAGS, compose_config
from tests.builders import ROOT, assert_refused, noise, small_model

ANALYSES = ("heartbeat", "maxclique", "potentials", "quantile")
# The commands whose flags the messages of a file or a package may name. The others are shared by
# many commands, and name those of `score`.
OWNERS = {
    **{f"analyses/{name}": [f"analyze {name}"] for name in ANALYSES},
    "analyses": [f"analyze {name}" for name in ANALYSES],
    "explanation": ["explain"],
    "imaging/preprocessing.py": ["preprocess"],
    "inference/inspection.py": ["inspect"],
    "results/label_files.py": ["stats"],
    "study/cortex": ["activity"],
    "study/groups": ["compare"],
    "web/align.py": ["align"],
    "web": ["review"],
}


def sentences_in(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and node not in docstrings and " " in node.value:
            yield node.value


def test_each_flag_in_the_source_is_one_of_its_command():
    named, wrong = set(), []
    for path in (ROOT / "mvgcnn").rglob("*.py"):
        name = path.relative_to(ROOT / "mvgcnn").as_posix()
        if name.startswith(("cli", "training/config.py")):
            continue
        commands = next((OWNERS[start] for start in OWNERS if name.startswith(start)), ["score"])
        for text in sentences_in(path):
            # A whole command can go on in the next piece of an f-string.
            own, *whole = re.split("`mvgcnn ", text)
            pieces = [(own, commands)]
            for piece in whole:
                command, _, rest = piece.partition("`")
                pieces += [(command, [command]), (rest, commands)]
            for piece, owners in pieces:
                flags = set.intersection(*(flags_of(owner.split()) for owner in owners))
                named |= set(flags_named(piece))
                wrong += [(name, f) for f in flags_named(piece) if f not in {*flags, "--help"}]
    assert len(named) > 50
    assert wrong == [("data/preparation.py", "--picture")]  # the end of `mvgcnn inspect ...`


def test_the_settings_that_training_advises_exist():
    for setting in SETTINGS_FOR_FLAGS.values():
        if "`" not in setting:
            compose_config(["data=manifest", setting if "=" in setting else f"{setting}=1"])


@pytest.mark.parametrize(
    ("text", "fitted"),
    [
        ("x: is odd. Give --rate.", "x: is odd. Give data.rate_hz."),
        ("x: is odd. Give --axes. Or cut it.", "x: is odd. Or cut it."),
        ("x: is read as rt; --axes changes that.", "x: is read as rt."),
        ("x: is late. Give --start or --offset.", "x: is late. Give --offset."),
        ("x: is odd. Run `mvgcnn score --axes rt --rate 9`.", None),
        ("my --old file: is 0.5 s long. Give --offset.", None),
    ],
)
def test_advice_is_fitted(text, fitted):
    with advising({"--rate": "data.rate_hz"}, ["--offset"]):
        assert fitted_advice(text) == (fitted or text)


def test_one_fault_gets_each_commands_own_remedy(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("x.tif", np.ones((40, 2, 6, 8), np.uint16), imagej=True)
    np.save("x.npy", noise(30, 40))
    small_model().save(tmp_path / "model.pt")
    (tmp_path / "m.csv").write_text("recording,subject,state\nx.tif,m1,wake\n")
    (tmp_path / "n.csv").write_text("1\n2\n")
    (tmp_path / "w.csv").write_text("W\nN\n")
    assert_refused(cli("score", "x.tif", "--model=model.pt", "--out=a"), "with --channel")
    assert_refused(cli("train", "data=manifest", "data.path=m.csv"), "a manifest's `channel`")
    assert_refused(cli("stats", "w.csv", "--against=n.csv", "--out=b"), "with --against-codes")
    assert_refused(cli("analyze", "quantile", "x.npy", "--out=c"), "is not clear")


def test_a_cached_note_is_fitted_to_the_command_that_repeats_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", noise(3, 400))
    (tmp_path / "m.csv").write_text("recording,subject,state\nx.npy,m1,wake\n")
    assert "data.axes changes that" in cli("train", "data=manifest", "data.path=m.csv").err
    with collect_messages() as messages:
        mvgcnn.read_traces("x.npy")
    assert "--axes changes that" in str(messages[0])
