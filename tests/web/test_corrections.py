"""corrected.csv, and what every command does with it."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvgcnn
from mvgcnn.timing import outside
from mvgcnn.web import ReviewPage
from tests.builders import (
    noise,
    read_json,
    small_model,
    train,
    wave,
    write_cohort,
    write_subjects,
    write_traces,
)
from tests.web.pages import by_person, edit_table, label, scored

LABELS = {1: "rem", 2: "artifact", 7: "nrem"}
ROWS = [(2, 2, "rem"), (4, 2, "artifact"), (14, 2, "nrem")]


@pytest.fixture
def out(tmp_path):
    label(ReviewPage(scored(tmp_path)), LABELS)
    return tmp_path / "out"


def score_again(cli, out, *more, **model):
    other = small_model(**model)
    other.network.dense.bias.data += other.network.dense.bias.new_tensor([0, 0, 9])  # all REM
    other.save(out.parent / "other.pt")
    inputs = more or [out.parent / "night.csv"]
    outcome = cli("score", *inputs, "--model", out.parent / "other.pt", "--out", out, "--overwrite")
    assert outcome.status == 0, outcome.err
    return outcome.err


def test_it_has_one_row_an_epoch(out):
    table, states = pd.read_csv(out / "corrected.csv"), pd.read_csv(out / "hypnogram.csv").state
    assert list(table)[:5] == ["recording", "onset_s", "duration_s", "state", "source"]
    assert table.state.tolist() == [LABELS.get(at, state) for at, state in enumerate(states)]
    assert table.source.tolist() == ["person" if at in LABELS else "model" for at in range(20)]


@pytest.mark.parametrize("epoch_s", [2.0, 1.0, 3.0, 8.0])
def test_a_new_scoring_leaves_a_persons_rows_and_fills_the_rest(cli, out, epoch_s):
    assert "Warning: " + str(out) not in score_again(cli, out, epoch_s=epoch_s, step_s=epoch_s)
    table = pd.read_csv(out / "corrected.csv")
    assert by_person(out) == ROWS and set(table.state[table.source == "model"]) == {"rem"}
    assert table.onset_s.tolist() == [0, *(table.onset_s + table.duration_s)[:-1]]
    assert (
        mvgcnn.read_hypnogram(out / "corrected.csv").statistics()["states"]["nrem"]["seconds"] == 2
    )


def test_rows_follow_a_recording_whose_name_grows(cli, out):
    (out.parent / "b").mkdir()
    other = shutil.copy(out.parent / "night.csv", out.parent / "b")
    score_again(cli, out, other, out.parent / "night.csv")
    table = pd.read_csv(out / "corrected.csv").query("source == 'person'")
    assert by_person(out) == ROWS and set(table.recording) == {f"{out.parent.name}/night.csv"}


def test_rows_of_a_recording_that_is_not_scored_again_stay(cli, out):
    other = write_traces(out.parent / "day.csv", noise(2, 400, seed=1))
    assert "night.csv fit no recording" in score_again(cli, out, other)
    score_again(cli, out)
    assert by_person(out) == ROWS and len(pd.read_csv(out / "corrected.csv")) == 20


def test_rows_never_pass_to_another_recording_of_the_same_name(cli, out):
    other = write_traces(out.parent / "b/night.csv", noise(2, 400, seed=1))
    assert "fit no recording" in score_again(cli, out, other)
    assert ReviewPage(out).hypnogram()["pieces"] == []
    score_again(cli, out, other, out.parent / "night.csv")
    table = pd.read_csv(out / "corrected.csv").query("source == 'person'")
    assert by_person(out) == ROWS and set(table.recording) == {f"{out.parent.name}/night.csv"}


def test_a_recording_that_has_changed_is_noticed(cli, out):
    write_traces(out.parent / "night.csv", noise(2, 400, seed=1))
    assert "If it is another recording" in score_again(cli, out)


def test_a_models_own_states_are_not_taken_for_those_of_sleep(tmp_path):
    out = scored(tmp_path, states=("f", "n", "s"))
    label(ReviewPage(out), dict.fromkeys(range(14), "n"))
    label(page := ReviewPage(out), {15: "f"})
    assert {state for *_, state in by_person(out)} == {"n", "f"}
    assert not any("corrected.csv" in text for text in page.hypnogram()["warnings"])


def test_a_typed_state_is_taken_in_once_and_a_conflict_is_said(out):
    edit_table(out / "hypnogram.csv", [1, 5], state=["artifact", "nrme"])
    page = ReviewPage(out)
    said = " ".join(page.hypnogram()["warnings"])
    assert "'nrme' is no state" in said and "corrected.csv in 1 edited state, first at 2 s" in said
    edit = {"number": 0, "recording": "night.csv", "onset_s": 10, "duration_s": 2, "after": []}
    page.save("tab", "", [edit | {"before": [[10, 2, "nrme"]]}])
    ReviewPage(out)
    assert by_person(out) == ROWS
    edit_table(out / "corrected.csv", [10], state="artifact")
    assert "set back" in page.save("tab", "", [])["warnings"][-1]


def test_labels_on_moved_epochs_are_used_where_they_were_given(cli, out):
    (out.parent / "grid.csv").write_text("onset_s,duration_s,state\n1,2,wake\n3,2,wake\n")
    score_again(cli, out, out.parent / "night.csv", "--scoring", out.parent / "grid.csv")
    edits = [
        {"number": at, "recording": "night.csv", "onset_s": at, "duration_s": 2, "before": []}
        | {"after": [[at, 2, state]]}
        for at, state in ((21, "rem"), (23, "wake"), (25, "rem"), (27, "nrem"))
    ]
    ReviewPage(out).save("tab", "", edits)
    hypnogram = mvgcnn.score(out.parent / "night.csv", out.parent, scoring=out / "corrected.csv")
    used = hypnogram.table.query("manual != 'unscored'").set_index("onset_s").manual.to_dict()
    assert used == {21: "rem", 23: "wake", 25: "rem", 27: "nrem"}
    assert any("only 8 of its 14 s" in text for text in hypnogram.notices)


def test_the_offered_commands_keep_the_lights_and_drop_the_gain(cli, out):
    lights = {"start": "06:59:50", "lights_on": "07:00", "lights_off": "19:00", "gain": 3}
    mvgcnn.score(out.parent / "night.csv", out.parent, **lights).write_report(out, overwrite=True)
    label(page := ReviewPage(out), dict(enumerate(["wake", "nrem"] * 3, 10)))
    (out / "finetune.csv").write_text("recording,subject\nmine.csv,m\n")
    found = page.statistics(0)
    assert cli(*shlex.split(found["command"])[1:]).status == 0
    assert read_json(out / "statistics/summary.json")["phases"]["dark"]["seconds"] == 10
    assert "--gain 1" in found["fineTuning"]["scoreAgain"]
    assert "mine.csv" in (out / "finetune.edited.csv").read_text()
    assert cli(*shlex.split(found["fineTuning"]["command"])[1:]).status == 0


def test_a_read_only_folder_opens_and_says_so(out, monkeypatch):
    edit_table(out / "hypnogram.csv", [5], state="artifact")
    monkeypatch.setattr("os.access", lambda *_: False)
    page = ReviewPage(out)
    assert "read-only" in page.hypnogram()["warnings"][0] and by_person(out) == ROWS
    with pytest.raises(mvgcnn.InputError, match="read-only"):
        label(page, {0: "rem"})


@pytest.mark.parametrize("command", ["stats", "explain"])
def test_other_commands_keep_it_and_keep_edited_tables(cli, out, command):
    edit_table(out / "hypnogram.csv", [9], doubt="look again")
    before = {name: (out / name).read_bytes() for name in ("corrected.csv", "hypnogram.csv")}
    given = [out.parent / "night.csv", "--model", out.parent / "model.pt", "--per-state", 1]
    given = given if command == "explain" else [out / "corrected.csv"]
    assert "hypnogram.edited.csv" in cli(command, *given, "--out", out, "--overwrite").err
    assert (out / "corrected.csv").read_bytes() == before["corrected.csv"]
    assert (out / "hypnogram.edited.csv").read_bytes() == before["hypnogram.csv"]


def test_training_again_keeps_the_review_of_a_held_out_subject(tmp_path):
    settings = *write_cohort(tmp_path), "model=bandpower", "split.holdout=m0", "overwrite=true"
    train(tmp_path / "run", *settings)
    label(ReviewPage(tmp_path / "run/holdout"), LABELS, "m0.csv")
    train(tmp_path / "run", *settings)
    assert by_person(tmp_path / "run/holdout") == ROWS


@pytest.mark.parametrize("smooth", [None, "hmm"])
@pytest.mark.parametrize("is_old", [False, True])
def test_states_typed_into_the_hypnogram_become_a_persons_rows(cli, tmp_path, smooth, is_old):
    out = scored(tmp_path)
    hypnogram = mvgcnn.score(tmp_path / "night.csv", tmp_path / "model.pt", smooth=smooth)
    hypnogram.write_report(out, overwrite=True)
    if is_old:
        (out / ".mvgcnn-files").write_text("\n".join(read_json(out / ".mvgcnn.json")["files"]))
        (out / ".mvgcnn.json").unlink()
        (out / "sources.json").unlink()
    other = "nrem" if hypnogram.labels[3] == "wake" else "wake"
    edit_table(out / "hypnogram.csv", [3, 5], state=[other[0].upper(), "Artefact"])
    table = pd.read_csv(out / "hypnogram.csv")[::-1]  # as a German Excel saves it, sorted
    table.to_csv(out / "hypnogram.csv", sep=";", decimal=",", index=False)
    assert "has 2 states edited by hand" in score_again(cli, out)
    assert by_person(out) == [(6, 2, other), (10, 2, "artifact")]
    assert [path.name for path in out.glob("*edited*")] == ["hypnogram.edited.csv"]


def test_results_that_nobody_touched_are_replaced_without_a_word(cli, tmp_path):
    assert "edited" not in score_again(cli, scored(tmp_path))
    assert not list(tmp_path.glob("out/corrected*")) + list(tmp_path.glob("out/*edited*"))


def test_edits_in_a_spreadsheet_are_never_lost(cli, out):
    edit_table(out / "corrected.csv", [10], state="artifact")
    edit_table(out / "corrected.csv", [11], state="R", source="Person", note="twitch")
    assert "set its source to `person`" in score_again(cli, out)
    assert by_person(out) == [*ROWS, (22, 2, "rem")]
    assert pd.read_csv(out / "corrected.csv").note.dropna().to_dict() == {11: "twitch"}
    assert pd.read_csv(out / "corrected.edited.csv").state[10] == "artifact"


@pytest.mark.parametrize(
    "change", [{"onset_s": "3"}, {"duration_s": ""}, {"onset_s": "soon"}, {"source": ""}]
)
def test_a_damaged_file_is_left_alone(cli, out, change):
    edit_table(out / "corrected.csv", [2], **change)
    before = (out / "corrected.csv").read_bytes()
    assert "left as it is" in score_again(cli, out)
    assert "corrected.csv" in cli("review", out).err
    assert (out / "corrected.csv").read_bytes() == before


def test_statistics_take_all_rows_and_agreement_a_persons(out):
    corrected, recording = out / "corrected.csv", out.parent / "night.csv"
    alone = mvgcnn.read_hypnogram(corrected)
    assert len(alone) == 20 and "unscored" not in alone.labels
    assert not any("picked" in text for text in alone.warnings)
    for hypnogram in (
        mvgcnn.score(recording, out.parent / "model.pt", scoring=corrected),
        mvgcnn.read_hypnogram(out / "hypnogram.csv", corrected),
        mvgcnn.read_hypnogram(corrected, out / "hypnogram.csv"),
    ):
        assert len(hypnogram) == 20 and hypnogram.agreement()["epochs"] == 2
        assert any("picked by hand" in text and "trained" in text for text in hypnogram.warnings)


def test_score_correct_fine_tune_and_score_again(cli, tmp_path):
    first = write_subjects(tmp_path / "first", ["WWWNNNRRR" * 4] * 3, wave)
    train(tmp_path / "initial", *first, "model=lag")
    # Another rig, on which that model is always wrong. Its two runs have one name.
    letters, other = "WWWWNNNNRRRR" * 4, {"W": "R", "N": "W", "R": "N"}
    mouse, out = tmp_path / "Mäuse (neu), 1", tmp_path / "my results"
    for run in (mouse / "a", mouse / "b"):
        write_subjects(run, [letters], lambda state, seed: wave(other[state], seed))
        (run / "m0_scoring.csv").unlink()
        table = pd.read_csv(run / "m0.csv").drop(columns="time_s")
        table.set_axis(["x", "y"], axis=1).to_csv(run / "m0.csv", index=False)
    score = ["score", mouse / "a/m0.csv", mouse / "b/m0.csv", "--by-position", "--out", out]
    truth = [{"W": "wake", "N": "nrem", "R": "rem"}[state] for state in letters * 2]
    assert cli(*score, "--model", tmp_path / "initial").status == 0
    assert (pd.read_csv(out / "hypnogram.csv").state == truth).mean() < 0.5

    page = ReviewPage(out)
    label(page, dict(enumerate(truth[:24])), "a/m0.csv")
    label(page, dict(enumerate(truth[:12])), "b/m0.csv")
    offer, labelled = page.statistics(0)["fineTuning"], by_person(out)
    outcome = cli(*shlex.split(offer["command"])[1:])
    assert outcome.status == 0, outcome.err
    metrics = read_json(out / "finetuned-1/metrics.json")
    assert metrics["data"]["epochs"] == {"wake": 12, "nrem": 12, "rem": 12}

    assert cli(*score, *shlex.split(offer["scoreAgain"])).status == 0
    assert (pd.read_csv(out / "corrected.csv").state == truth).mean() > 0.95
    assert by_person(out) == labelled
    page.hypnogram()
    assert "finetuned-2" in page.statistics(0)["fineTuning"]["command"]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(*[st.lists(st.integers(0, 30), min_size=2, unique=True).map(sorted)] * 2)
def test_cutting_rows_is_the_same_as_going_second_by_second(edges, other_edges):
    def rows(times):
        table = {"recording": "a", "onset_s": times[:-1], "duration_s": np.diff(times)}
        return pd.DataFrame(table).assign(state=range(len(times) - 1))

    def by_second(table):
        spans = table[["onset_s", "duration_s", "state"]].astype(int).to_numpy()
        return [
            (at, state) for onset, length, state in spans for at in range(onset, onset + length)
        ]

    others = rows(other_edges).query("state % 3 != 1")
    expected = [pair for pair in by_second(rows(edges)) if pair[0] not in dict(by_second(others))]
    assert by_second(outside(rows(edges), others)) == expected


def test_a_row_of_totals_is_no_epoch(cli, out):
    table = pd.read_csv(out / "hypnogram.csv").rename(columns=str.upper)
    table.to_csv(out / "hypnogram.csv", index=False)
    assert len(ReviewPage(out).hypnogram()["onset"]) == 20
    table.loc[20] = table.sum(numeric_only=True)
    table.to_csv(out / "hypnogram.csv", index=False)
    assert "row 21 below the header is no epoch" in cli("review", out).err


def test_rows_stay_with_their_file_when_the_old_hypnogram_is_damaged(cli, out):
    (out / "hypnogram.csv").write_text("recording\n")
    other = write_traces(out.parent / "b/night.csv", noise(2, 400, seed=1))
    assert "fit no recording" in score_again(cli, out, other)
    assert by_person(out) == ROWS and ReviewPage(out).hypnogram()["pieces"] == []


def test_a_state_that_was_changed_in_python_is_kept_although_its_file_is_unchanged(cli, tmp_path):
    out = scored(tmp_path)
    hypnogram = mvgcnn.score(tmp_path / "night.csv", tmp_path / "model.pt")
    hypnogram.table.loc[3, "state"] = "artifact"
    hypnogram.write_report(out, overwrite=True)
    score_again(cli, out)
    assert by_person(out) == [(6, 2, "artifact")]
