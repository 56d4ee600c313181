import pandas as pd
import pytest

import mvgcnn
from tests.builders import read_json


def summary_of(cli, tmp_path, first, second=None):
    (tmp_path / "a.txt").write_text(first)
    (tmp_path / "b.txt").write_text(second or "")
    against = ["--against", tmp_path / "b.txt"] if second else []
    assert cli("stats", tmp_path / "a.txt", *against, "--out", tmp_path / "out").status == 0
    assert ">nan<" not in (tmp_path / "out/report.html").read_text().lower()
    return read_json(tmp_path / "out/summary.json")


def test_all_real_hypnograms(shared):
    files = sorted((shared / "data/mouse-hypnograms").glob("sub-*.tsv"))
    assert len(files) == 13
    for file in files:
        table, found = pd.read_csv(file, sep="\t"), mvgcnn.read_hypnogram(file).statistics()
        assert found["transitions"] == (table.stage.diff().dropna() != 0).sum()
        for code, state in enumerate(("wake", "nrem", "rem"), 1):
            assert found["states"][state]["seconds"] == table.duration[table.stage == code].sum()


@pytest.mark.draws
def test_the_command_on_a_real_hypnogram(cli, shared, tmp_path):
    file = shared / "data/mouse-hypnograms/sub-038_task-sleep_run-1_events.tsv"
    assert cli("stats", file, "--out", tmp_path).status == 0
    summary = read_json(tmp_path / "summary.json")
    assert (summary["transitions"], len(summary["hours"])) == (843, 24)


@pytest.mark.parametrize(
    ("text", "seconds", "transitions"),
    [("W\nN\nN\n", 10, 1), ("W\nW\n", 20, 0), ("W\n", 10, 0), ("artifact\n", 0, 0)],
)
def test_scorings_that_lack_states(cli, tmp_path, text, seconds, transitions):
    summary = summary_of(cli, tmp_path, text, text)
    assert (summary["states"]["wake"]["seconds"], summary["transitions"]) == (seconds, transitions)
    assert (summary["states"]["rem"]["bouts"], summary["states"]["rem"]["mean_bout_s"]) == (0, None)
    assert summary["agreement"]["kappa"] == (1 if transitions else None)


def test_unequal_lengths_are_reported_and_not_shifted(cli, tmp_path):
    summary = summary_of(cli, tmp_path, "W\nN\nR\nW\n", "W\nN\nR\n")
    assert (summary["agreement"]["epochs"], summary["agreement"]["kappa"]) == (3, 1)
    assert any("1 epoch short" in text for text in summary["notices"])


def test_bouts_against_epochs(cli, tmp_path):
    bouts = "onset,duration,state\n0,8,W\n8,12,sleep\n"
    epochs = "onset,duration,state\n0,4,W\n4,4,N\n8,4,N\n12,4,R\n16,4,R\n"
    assert summary_of(cli, tmp_path, bouts, epochs)["agreement"]["confusion"] == [[1, 0], [1, 3]]
