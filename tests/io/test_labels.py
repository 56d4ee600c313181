import json

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import ManualScoring, holds_only_labels, read_manual_scoring, state_names
from mvgcnn.io.labels.states import known_state
from tests.builders import noise, small_model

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
        "Time from start,duration,state\n0:00:12,4,R\n0:00:00,8,W\n0:00:08,4,N\n0:00:16,4,art\n",
        "onset,duration,state\n0,n/a,W\n2,1,puff\n8,n/a,N\n9,1,movement\n12,4,R\n16,4,art\n17,1,art\n",
        "state,end_s\nW,8\nN,12\nR,16\nartifact,20\n",
        "onset,state\n0,W\n8,N\n12,R\n16,artifact\n",
        "Stage\tDuration\n*Duration_sec\t20\n*Datafile\ta b.edf\n"
        "Wake\t8\nN2\t12\nREM\t16\nArt\t20\n",
        "brain_state,confidence_score\n2,0.9\n2,0.8\n3,0.9\n1,1\nartifact,1\n",
        "Epoch #,Start Time,End Time,Score #, Score\n"
        + "".join(
            f"{n + 1},10/14/2016 12:59:{4 * n:02},10/14/2016 12:59:{4 * n + 4:02},{n},{word}\n"
            for n, word in enumerate(["Wake", "Wake", "Non REM", "REM", "Wake X"])
        ),
        "onset\tduration\ttrial_type\tvalue\n0\t8\tstage\tW\n3\t1\tpuff\tleft\n"
        "n/a\t1\tx\tn/a\n8\t4\tstage\tN\n12\t8\tstage\tR\n16\t4\tnote\tartifact\n",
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
        ("onset,state\n0,W\n4,N\n4,W\n", "two rows start at 4 s"),
        ("time,state\n12:59:50,W\n01:00:00,N\n01:00:10,N\n", "Add AM and PM"),
        ("time,state\n1/2/24 9:00:00,W\n1/3/24 9:00:00,N\n", "day or the month first"),
        ("time,state\n13/2/24 9:00:00,W\n2/14/24 9:00:00,N\n", "mix day first and month"),
        ("time,state\n2024-02-30 9:00:00,W\n2024-02-30 9:00:04,N\n", "is no date"),
        ("time,state\n43831.5,W\n43831.50012,W\n43831.50023,N\n", "count days"),
        ("onset,duration,state\n0,60,W\n59.9,120,quiet wake\n", "overlap, at 59.9 s"),
        ("when,state\n09:00,W\n09:05,N\n", "'when' seems to hold times"),
        ("onset_ticks,duration_ticks,state\n0,4000,W\n", "its name is not known"),
        ("start_frame,end_frame,state\n0,99,W\n", "'start_frame' seems to hold times"),
        ("latency,duration,state\n5,4,W\n20,4,N\n40,4,W\n", "'latency' seems to hold times"),
        ("onset,duration,state\n0,86400000,W\n", "times in seconds"),
    ],
)
def test_unclear_times_are_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_manual_scoring(tmp_path / "s.csv")


@pytest.mark.parametrize("name", ["subject", "recording"])
def test_a_column_of_names_is_not_taken_for_the_states(tmp_path, name):
    (tmp_path / "s.csv").write_text(f"onset,duration,{name}\n0,4,m1\n4,4,m1\n")
    with pytest.raises(InputError, match="which column holds the states"):
        read_manual_scoring(tmp_path / "s.csv")


def test_a_scoring_of_the_wrong_length_is_reported():
    scoring = ManualScoring.from_labels("s.txt", EXPECTED).timed(4)
    with collect_messages() as messages:
        for length_s in (20, 22, 24, 16):
            scoring.check_length(length_s, strict=True)
    assert [text.split(" (")[0] for text in messages.notices] == [
        "s.txt: the manual scoring is 1 epoch shorter than the recording",
        "s.txt: the manual scoring is 1 epoch longer than the recording",
    ]
    with pytest.raises(InputError, match="5 epochs short"):
        scoring.check_length(40, strict=True)


@pytest.mark.parametrize(("rows", "notes"), [([0, 1, 2, 4, 5, 6, 7], 1), ([0, 1, 6, 7], 0)])
def test_a_missing_row_does_not_hide_an_early_end_as_labelled_stretches_do(rows, notes):
    scoring = ManualScoring.from_labels("s.csv", ["wake"] * len(rows)).at(4.0 * np.array(rows), 4)
    with collect_messages() as messages:
        scoring.check_length(60)
    assert sum("7 epochs shorter" in text for text in messages.notices) == notes


@pytest.mark.parametrize(
    ("onsets", "row_s", "states", "window_s", "epoch_s"),
    [
        ([0, 20, 40], 20, "WNR", 10, 20),
        ([0, 100, 200], 20, "WNR", None, 20),
        ([0, 100, 200], 20, "WNR", 20, 20),
        ([0, 100, 200], 20, "WNR", 10, None),
        ([0, 20, 200], 20, "WNR", 10, 20),
        ([0, 60, 120], 60, "WWN", 10, 60),
        ([0, 60, 120], 60, "WNR", None, None),
        ([0, 100, 200], 60, "WWN", None, None),
    ],
)
def test_epochs_are_told_from_bouts_and_stretches(onsets, row_s, states, window_s, epoch_s):
    scoring = ManualScoring.from_labels("", list(states)).at(np.array(onsets, float), row_s)
    assert scoring.epoch_s_for(window_s) == epoch_s


def test_unscored_rows_do_not_excuse_a_list_that_is_too_short():
    scoring = ManualScoring.from_labels("", ["wake", *["unscored"] * 4]).timed(4)
    with pytest.raises(InputError, match="5 epochs shorter"):
        scoring.check_length(40, strict=True)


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


@pytest.mark.parametrize("spacing", ["\n", "\n\n"])
@pytest.mark.parametrize(
    ("epochs", "expected", "warns"), [(6, "WW??NR", False), (4, "WWNR", False), (5, "WWNR", True)]
)
def test_the_recordings_length_settles_empty_rows(tmp_path, spacing, epochs, expected, warns):
    path = tmp_path / "s.csv"
    path.write_text(spacing.join(["W", "W", '""', "", "N", "R"]))
    hypnogram = mvgcnn.score(noise(2, 20 * epochs), small_model(), rate_hz=10, scoring=path)
    assert hypnogram.manual.tolist()[: len(expected)] == [known_state(c) for c in expected]
    assert any("empty rows (2 in all)" in text for text in hypnogram.warnings) == warns
    assert "empty rows (2 in all)" in mvgcnn.read_hypnogram(path).warnings[0]


@pytest.mark.parametrize(
    ("before", "after", "start"),
    [
        ("2024-01-31T23:59:56", "2024-02-01T00:00:00", "2024-01-31 23:59:56"),
        ("01/02/2024 11:59:56 PM", "01/03/2024 12:00:00 AM", "2024-01-02 23:59:56"),
        ("01/02/2024 23:59:56", "02/02/2024 00:00:00", "2024-02-01 23:59:56"),
        ("01.02.24 11:59:56", "01.02.24 12:00:00", "2024-02-01 11:59:56"),
        ("01/02/2024 11:59:56 a.m.", "01/02/2024 12:00:00 p.m.", "11:59:56"),
        ("29-Apr-2025 17:46:42", "29-Apr-2025 17:46:46", "2025-04-29 17:46:42"),
        ("2024-10-27 02:59:56+02:00", "2024-10-27 02:00:00+01:00", "2024-10-27 02:59:56"),
        ("12:59:56 pm", "1:00:00 pm", "12:59:56"),
        ("24-03-01 23:59:56", "24-03-02 00:00:00", "2024-03-01 23:59:56"),
        ("12:00:00 AM", "12:00:04 AM", "00:00:00"),
        ("2024-03-01 09:00:00+01", "2024-03-01 08:00:04Z", "2024-03-01 09:00:00"),
        ("0:00:00", "0:00:04", "None"),
    ],
)
def test_dates_and_times_of_day(tmp_path, before, after, start):
    (tmp_path / "s.csv").write_text(f"Zeit;Stage\n{before};W\n{after};N\n")
    scoring = read_manual_scoring(tmp_path / "s.csv")
    assert (scoring.onset_s.tolist(), str(scoring.start)) == ([0, 4], start)


def test_an_artifact_cuts_a_bout_and_takes_an_epoch_that_it_fills(tmp_path):
    (tmp_path / "s.csv").write_text("onset,duration,state\n0,100,W\n40,2,artifact\n100,50,N\n")
    assert read_manual_scoring(tmp_path / "s.csv").duration_s.tolist() == [40, 2, 58, 50]
    rows = "".join(f"{4 * n},4,W\n" for n in range(5))
    (tmp_path / "s.csv").write_text(f"onset,duration,state\n{rows}3,6,artifact\n")
    assert labels(tmp_path / "s.csv") == ["wake", "artifact", "wake", "wake", "wake"]


def test_two_kinds_of_wake_in_bids_stay_apart(tmp_path):
    levels = {
        "1": "Quiet wake",
        "2": "Active wake",
        "3": {"Description": "REM (paradoxical) sleep"},
    }
    (tmp_path / "events.json").write_text(json.dumps({"stage": {"Levels": levels}}))
    (tmp_path / "a_events.tsv").write_text("onset\tduration\tstage\n0\t4\t1\n4\t4\t2\n8\t4\t3\n")
    assert labels(tmp_path / "a_events.tsv")[:3] == ["quiet wake", "active wake", "rem"]


@pytest.mark.parametrize(
    "content",
    [[], {"stage": 1}, {"stage": {"Levels": []}}, {"stage": {"Levels": {"1": {"Description": 2}}}}],
)
def test_an_events_json_of_another_form_is_refused(tmp_path, content):
    (tmp_path / "events.json").write_text(json.dumps(content))
    (tmp_path / "a_events.tsv").write_text("onset\tduration\tstage\n0\t4\t1\n")
    with pytest.raises(InputError, match=r"events\.json: cannot be read as JSON"):
        labels(tmp_path / "a_events.tsv")


def test_visbrains_numbers_are_explained_by_the_file_beside_them(tmp_path):
    (tmp_path / "s.txt").write_text("0\n0\n2\n4\n-1\n")
    (tmp_path / "s_description.txt").write_text("time 4\nW 0\nN1 1\nN2 2\nN3 3\nREM 4\nArt -1\n")
    assert read_manual_scoring(tmp_path / "s.txt").epoch_s == 4
    assert labels(tmp_path / "s.txt") == EXPECTED


def test_a_bad_epoch_length_of_visbrain_is_refused(tmp_path):
    (tmp_path / "s.txt").write_text("0\n2\n")
    (tmp_path / "s_description.txt").write_text("time 4.0.0\nW 0\nN2 2\n")
    with pytest.raises(InputError, match=r"s_description\.txt.*4\.0\.0"):
        read_manual_scoring(tmp_path / "s.txt")


def test_a_table_that_only_repeats_its_header_holds_no_labels(tmp_path):
    (tmp_path / "s.csv").write_text("state\nstate\n")
    assert holds_only_labels(tmp_path / "s.csv")
    with pytest.raises(InputError, match="holds no labels"):
        read_manual_scoring(tmp_path / "s.csv")


def test_sirenia_with_two_scorers(tmp_path):
    rows = "".join(
        f"4/5/25\t9:00:{4 * n:02}\t0\t{4 * n}.0\t1\t{c}\n" for n, c in enumerate([1, 1, 2, 3, 129])
    )
    (tmp_path / "s.tsv").write_text(
        "Count:\t5\nParameters:\t4\nNon REM\t2\nREM\t3\nWake\t1\nWake X\t129\n\n"
        f"Date\tTime\tTime Stamp\tTime from Start\ta_0_Numeric\tb_0_Numeric\n{rows}"
    )
    with pytest.raises(InputError, match=r"Choose one as s\.tsv:a_0_Numeric"):
        labels(tmp_path / "s.tsv")
    assert labels(tmp_path / "s.tsv:b_0_Numeric") == EXPECTED


def test_edf_annotations_beside_signals(tmp_path):
    texts = ["Sleep stage W", "Sleep stage W", "Sleep stage 2", "Sleep stage R", "Artefact"]
    notes = [edfio.EdfAnnotation(2 * at, None, text) for at, text in enumerate(texts)]
    signals = [edfio.EdfSignal(noise(100, seed=ord(name)), 10, label=name) for name in "ab"]
    notes.append(edfio.EdfAnnotation(3, 5, "Lights off"))
    edfio.Edf(signals, annotations=notes).write(tmp_path / "x.edf")
    for _ in ("from the file", "from the cache"):
        assert mvgcnn.score(tmp_path / "x.edf", small_model()).manual.tolist() == EXPECTED


def test_buzcode_without_the_state_of_each_second(tmp_path):
    ints = {"WAKEstate": [[1, 8]], "NREMstate": [[9, 12], [17, 20]], "REMstate": [[13, 16]]}
    scipy.io.savemat(tmp_path / "s.mat", {"SleepState": {"ints": ints | {"THETA": [[2, 9]]}}})
    assert read_manual_scoring(tmp_path / "s.mat").onset_s.tolist() == [0, 8, 12, 16]


SIX = ["wake", "wake", "nrem", "nrem", "rem", "wake"]
BOUTS = np.repeat(["wake", "nrem", "rem", "wake"], [6, 12, 4, 2]).tolist()


@pytest.mark.parametrize(
    ("pattern", "count", "expected"),
    [
        ("bids/**/*_events.tsv", 7, SIX),
        ("mat/*_scoring_*", 4, SIX),
        ("scorings/[hrsvw][!p]*", 5, BOUTS),
        ("scorings/datetime_gap.csv", 1, [*BOUTS[:6], "unscored", "unscored", *BOUTS[8:]]),
    ],
)
def test_the_cases(shared, pattern, count, expected):
    files = list((shared / "cases").glob(pattern))
    assert len(files) == count
    for file in files:
        scoring = read_manual_scoring(file).timed(10)
        first_s = -4 if "negative" in file.name else 0
        assert (scoring.onset_s[0], scoring.end_s) == (first_s, first_s + 10 * len(expected)), file
        assert scoring.labels_at(first_s + 10.0 * np.arange(len(expected)), 10).tolist() == expected


@pytest.mark.parametrize(
    ("name", "counts"),
    [("sirenia-layout.tsv", [3610, 4402, 628]), ("accusleepy.csv", [1949, 3155, 656])],
)
def test_real_exports(shared, name, counts):
    found = read_manual_scoring(shared / "data/scoring-exports" / name).labels
    assert [(found == state).sum() for state in ("wake", "nrem", "rem")] == counts


def test_a_bids_recording_finds_its_events(shared, published_model):
    hypnogram = mvgcnn.score(shared / "cases/bids/ds", published_model, by_position=True)
    assert (hypnogram.manual.tolist(), hypnogram.table.subject[0]) == (SIX, "sub-01")


def test_letters_of_another_task_are_not_sleep_states():
    assert state_names(["W", "N", "WX", "NX", "M"])["N"] == "nrem"
    assert state_names("ZONFS") == {letter: letter.lower() for letter in "ZONFS"}


def test_am_and_pm_in_a_column_of_their_own(tmp_path):
    (tmp_path / "s.csv").write_text("time,half,state\n10:00:00,PM,W\n10:00:04,PM,N\n")
    assert str(read_manual_scoring(tmp_path / "s.csv").start) == "22:00:00"


def test_times_beside_the_labels_in_a_struct(tmp_path):
    states = np.array(["W", "N", "R", "artifact"], object)
    scipy.io.savemat(
        tmp_path / "s.mat",
        {"s": {"state": states, "onset": [0, 8, 12, 16], "end_s": [8, 12, 16, 20]}},
    )
    assert labels(tmp_path / "s.mat") == EXPECTED


@pytest.mark.parametrize(
    ("texts", "expected"),
    [(["R", "N"], None), (["Wake", "Quiet wake", "S2"], ["wake", "quiet wake", "nrem"])],
)
def test_which_edf_annotations_are_states(tmp_path, texts, expected):
    notes = [edfio.EdfAnnotation(at, None, text) for at, text in enumerate(texts)]
    edfio.Edf([edfio.EdfSignal(noise(100), 10)], annotations=notes).write(tmp_path / "x.edf")
    found = mvgcnn.read_traces(tmp_path / "x.edf").scoring
    assert (found and found.labels.tolist()) == expected
