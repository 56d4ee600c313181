"""Our bugs are reported as ours, and MVGCNN_DEBUG=1 shows where any message comes from."""

import sys

import pytest

from mvgcnn.cli.main import main
from tests.builders import noise, write_traces


def test_an_unexpected_error_says_that_it_is_a_bug_and_how_to_report_it(monkeypatch, capsys):
    monkeypatch.setattr("mvgcnn.read_hypnogram", lambda *_, **__: {}["absent"])
    monkeypatch.setattr(sys, "argv", ["mvgcnn", "stats", "labels.csv", "--out", "out"])
    with pytest.raises(SystemExit) as stop:
        main()
    for words in ("bug in mvgcnn", "KeyError: 'absent'", "MVGCNN_DEBUG=1", "mvgcnn doctor"):
        assert words in stop.value.code
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("debug", ["", "0", "1"])
def test_debugging_shows_the_traceback_behind_any_message(cli, tmp_path, monkeypatch, debug):
    monkeypatch.setenv("MVGCNN_DEBUG", debug)
    refused = cli("inspect", tmp_path / "absent.csv")
    assert refused.status == 1 and refused.err.endswith("no such file. Check the path.\n")
    assert ("in resolve_recording" in refused.err) == (debug == "1")
    warned = cli("inspect", write_traces(tmp_path / "x.csv", noise(2, 50)), "--rate", 3)
    assert warned.status == 0 and "Warning: " in warned.err
    assert ("time_base.py" in warned.err) == (debug == "1")
    untrained = cli("train", "data=manifest", f"hydra.run.dir={tmp_path / 'run'}")
    assert untrained.status == 1 and ("in config_errors" in untrained.err) == (debug == "1")
