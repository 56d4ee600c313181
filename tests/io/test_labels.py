import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

from mvgcnn import InputError
from mvgcnn.io.labels.files import read_manual_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import state_names
from mvgcnn.notices import collect_notices

EXPECTED = ["wake", "wake", "nrem", "rem", "artifact"]


def labels(path, codes=None):
    return read_manual_scoring(path, codes).timed(4).labels_at(np.arange(5) * 4.0, 4).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "W\nawake\nSWS\nr\nArtefact\n",
        "Stage\n Wake \nWAKE\n\nnon-REM\nREM\nartifact\n",
        "Mouse 7, scored on Monday\nW\nW\nNR\nR\nartifact\n",
        "onset,duration,state\n0,4,W\n4,4,W\n8,4,N\n12,4,R\n16,4,artifact\n",
        "Start (s);End (s);Label\n0,0;8,0;wake\n12,0;16,0;rem\n8,0;12,0;nrem\n16;20;artifact\n",
        "duration_s\tstage\n8\twake\n4\tnrem\n4\trem\n4\tartifact\n",
        "time,state\n00:00:00,W\n00:00:04,W\n00:00:08,N\n00:00:12,R\n00:00:16,artifact\n",
        "time,state\n23:59:52,W\n23:59:56,W\n00:00:00,N\n00:00:04,R\n00:00:08,artifact\n",
        "begin,end,state\n0,7,W\n8,11,N\n12,15,R\n16,19,artifact\n",
        "epoch,state\n1,W\n2,W\n3,N\n4,R\n5,artifact\n",
    ],
)
def test_forms_of_text(tmp_path, text):
    (tmp_path / "s.txt").write_text(text)
    assert labels(tmp_path / "s.txt") == EXPECTED


def test_the_labchart_cell_and_xlsx(tmp_path):
    words = ["wake", "wake", "NREM", "REM", "Artifact"]
    scipy.io.savemat(tmp_path / "s.mat", {"scoring": np.array([[w, 7.0] for w in words], object)})
    pd.DataFrame({"Stage": words}).to_excel(tmp_path / "s.xlsx", index=False)
    assert labels(tmp_path / "s.mat") == labels(tmp_path / "s.xlsx") == EXPECTED


def test_bare_numbers_need_a_meaning(tmp_path):
    path = tmp_path / "s.txt"
    path.write_text("0\n0.0\n1\n3\n2\n")
    with pytest.raises(InputError, match=r"s\.txt.*0, 1, 2, 3.*--codes"):
        read_manual_scoring(path)
    with pytest.raises(InputError, match="state codes 3 is not known"):
        read_manual_scoring(path, "0=w,1=n,2=r")
    assert labels(path, "physionet") == labels(path, "0=W, 1=SWS, 2=artifact, 3=R") == EXPECTED


def test_bids_codes_are_inherited_from_the_json_that_applies(tmp_path):
    path = tmp_path / "sub-1" / "sub-1_task-sleep_events.tsv"
    path.parent.mkdir()
    pd.DataFrame({"onset": range(0, 20, 4), "duration": 4, "stage": [1, 1, 2, 3, 4]}).to_csv(
        path, sep="\t", index=False
    )
    for name, words in (("task-sleep", "Wake NREM REM Artifact"), ("task-other", "a b c d")):
        levels = dict(zip("1234", words.split(), strict=True))
        (tmp_path / f"{name}_events.json").write_text(json.dumps({"stage": {"Levels": levels}}))
    assert labels(path) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "epoch,state\n0,W\n2,N\n",
        "onset,duration,state\n0,4,W\n8,4,N\n",
        "epoch,state\n1,W\n2,\n3,N\n",
    ],
)
def test_a_missing_epoch_shifts_nothing(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert labels(tmp_path / "s.csv")[:3] == ["wake", "unscored", "nrem"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration,state\n0,8,W\n4,4,N\n", "lines 2 and 3 overlap"),
        ("onset,duration,state\n0,0,W\n", "line 2"),
        ("0,4,W\n4,8,N\n", "no header"),
        ("onset,state\n0,W\n4,N\n20,W\n", "no durations"),
        ("onset_ms,duration_ms,state\n0,4000,W\n", "not in seconds"),
        ("start_frame,end_frame,state\n0,99,W\n", "'start_frame' seems to hold times"),
        ("latency,duration,state\n5,4,W\n20,4,N\n40,4,W\n", "'latency' seems to hold times"),
        ("onset,duration,state\n0,86400000,W\n", "times in seconds"),
    ],
)
def test_unclear_times_are_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_manual_scoring(tmp_path / "s.csv")


def test_a_scoring_of_the_wrong_length_is_reported():
    scoring = ManualScoring.from_labels("s.txt", EXPECTED)
    with collect_notices() as notices:
        for length_s in (20, 22, 24, 16):
            scoring.check_length(length_s, 4)
    assert [text.split(" (")[0] for text in notices] == [
        "s.txt: the manual scoring is 1 epoch shorter than the recording",
        "s.txt: the manual scoring is 1 epoch longer than the recording",
    ]
    with pytest.raises(InputError, match="5 epochs short"):
        scoring.check_length(40, 4)


def test_an_interval_takes_its_predominant_state():
    scoring = ManualScoring.from_labels("", EXPECTED).timed(4)
    assert scoring.labels_at(np.array([5.0, 7.0, 19.0]), 4).tolist() == ["wake", "nrem", "unscored"]


def test_one_table_scores_several_recordings(tmp_path):
    (tmp_path / "s.csv").write_text("recording,state\nrun1,W\nRUN2.mat,N\n")
    assert read_manual_scoring(tmp_path / "s.csv", recording="m1/run2.mat").labels.tolist() == [
        "nrem"
    ]
    with pytest.raises(InputError, match="several recordings"):
        read_manual_scoring(tmp_path / "s.csv", recording="run3.mat")


def test_an_empty_row_among_bare_labels_is_announced(tmp_path):
    (tmp_path / "s.csv").write_text('W\nW\n""\nN\n')
    with collect_notices() as notices:
        read_manual_scoring(tmp_path / "s.csv")
    assert "after line 2" in notices[0]


def test_letters_of_another_task_are_not_sleep_states():
    assert state_names(["W", "N", "WX", "NX", "M"])["N"] == "nrem"
    assert state_names("ZONFS") == {letter: letter.lower() for letter in "ZONFS"}
