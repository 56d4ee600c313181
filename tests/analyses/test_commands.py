"""What the four commands have in common: messages, manifests and front doors."""

import html
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvgcnn.analyses.potentials import simulate
from mvgcnn.core import collect_messages
from mvgcnn.io import ReadOptions, read_signals

RATE_HZ = 250
OPTIONS = {
    "heartbeat": ["--detect", "--noise", 0],
    "maxclique": ["--segment"],
    "potentials": ["--k", 2],
    "quantile": ["--max-lag", 4],
}
STAMPS_WARNING = "signal.csv: its time stamps give 200 Hz; taking 250 Hz as asked."
A_NOTICE = {
    "heartbeat": "intervals to use, not 1,500",
    "maxclique": "That test is left out",
    "potentials": "No --threshold was given",
    "quantile": "samples of longer signals are used",
}


def peaks(count, width_s):
    gaps_s = np.random.default_rng(0).uniform(0.75, 0.85, count)
    times_s = np.arange(0, gaps_s.sum() + 1, 1 / RATE_HZ)
    return np.exp(-(((times_s[:, None] - gaps_s.cumsum()) / width_s) ** 2)).sum(axis=1)


def write_signal(command):
    """Write a signal of 250 Hz that suits the command, with time stamps that say 200 Hz."""
    if command == "heartbeat":
        signal = peaks(40, 0.012)
    elif command == "maxclique":
        signal = peaks(2, 0.12)
    else:
        signal = simulate(20, rate_hz=2 * RATE_HZ).signals_uv[0, ::2]
    table = pd.DataFrame({"time_s": np.arange(len(signal)) / 200, "ecg": signal})
    table.to_csv("signal.csv", index=False)


def listed_in(box):
    """Return the text of each item in the report's box of warnings or of notes."""
    page = Path("out/report.html").read_text(encoding="utf-8")
    items = re.search(f'class="box {box}">(.*?)</ul>', page, re.DOTALL)[1]
    return [html.unescape(item) for item in re.findall("<li>(.*?)</li>", items)]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", OPTIONS)
def test_warnings_and_notices_reach_the_report(cli, command):
    write_signal(command)
    done = cli("analyze", command, "signal.csv", "--rate", RATE_HZ, *OPTIONS[command], "--out=out")
    assert done.status == 0, done.err
    (warning,) = listed_in("warnings")
    assert warning.startswith(STAMPS_WARNING)
    assert done.err.count(f"Warning: {warning}") == 1
    assert A_NOTICE[command] in " ".join(listed_in("notes"))


@pytest.mark.parametrize("command", OPTIONS)
def test_a_warning_that_was_given_before_the_report_opened_is_in_it(cli, command):
    write_signal(command)
    with collect_messages() as messages:
        read_signals(Path("signal.csv"), ReadOptions(rate_hz=RATE_HZ))
        (earlier,) = messages.warnings
        cli("analyze", command, "signal.csv", "--rate", RATE_HZ, *OPTIONS[command], "--out=out")
    assert listed_in("warnings") == [earlier]


def test_what_was_said_while_bursts_were_marked_is_in_the_report(cli, monkeypatch):
    def accept_marks(page, *_):
        page.save(0, [page.start()["files"][0]["intervals"]], finish=True)

    monkeypatch.setattr("mvgcnn.web.serve", accept_marks)
    write_signal("maxclique")
    Path("out").mkdir()
    Path("out/intervals.csv").write_text("file,start_sample,stop_sample\n../signal.csv,100,300\n")
    done = cli("analyze", "maxclique", "signal.csv", "--rate", RATE_HZ, "--pick", "--out=out")
    assert done.status == 0, done.err
    assert "holds bursts that were marked before" in listed_in("notes")[0]
    assert listed_in("warnings")[0].startswith(STAMPS_WARNING)
    assert done.err.count(STAMPS_WARNING) == 1


@pytest.mark.parametrize("column", ["rate_hz", "rate"])
@pytest.mark.parametrize("command", OPTIONS)
def test_a_manifest_gives_the_rate_under_either_name(cli, command, column):
    write_signal(command)
    Path("manifest.csv").write_text(f"file,variable,{column}\nsignal.csv,ecg,{RATE_HZ}\n")
    done = cli("analyze", command, "manifest.csv", *OPTIONS[command], "--out=out")
    assert done.status == 0, done.err
    assert STAMPS_WARNING in done.err


def test_only_what_is_needed_is_imported():
    write_signal("maxclique")
    code = """
from mvgcnn.cli.main import app
app(["analyze", "--help"], standalone_mode=False)
assert not {"numpy", "mvgcnn.analyses"} & set(sys.modules)
from mvgcnn.analyses import heartbeat, maxclique, potentials, quantile
assert "mvgcnn.analyses.report" not in sys.modules
app(["analyze", "maxclique", "signal.csv", "--out", "out"], standalone_mode=False)
print(*sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", f"import sys{code}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    modules = done.stdout.splitlines()[-1].split()
    assert "mvgcnn.analyses.maxclique.run" in modules
    assert not {"starlette", "torch"} & set(modules)
