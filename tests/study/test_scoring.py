"""`score --study`: its table, its folders, and running it again."""

import os
import re
import signal
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import Manifest
from tests.builders import assert_refused, noise, read_json, small_model, write_traces
from tests.forks import started
from tests.test_crashes import die_at_rename

COMMAND = ("score", "--study", "study.csv", "--model", "model.pt", "--out", "out")
PERSON = "recording,onset_s,duration_s,state,source\nm0.csv,4,2,rem,person\n"


def statuses(**options):
    animals = mvgcnn.score_study("study.csv", "model.pt", "out", **options)
    return dict(zip(animals.subject, animals.status, strict=True))


def scored_again(**options):
    return [subject for subject, status in statuses(**options).items() if status != "unchanged"]


def table_of(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_each_animal_gets_what_score_gives_it(cli, study):
    outcome = cli(*COMMAND, "--smooth", "hmm", "--export", "mat")
    assert (outcome.status, outcome.out) == (0, "3 scored\nResults: out/report.html\n")
    assert table_of("out/study.csv").to_dict("list") == {
        "subject": ["a", "b", "c"],
        "group": ["WT", "WT", "KO"],
        "condition": ["", "", ""],
        "scoring": ["a", "b", "c"],
        "sex": ["f", "m", "f"],
    }
    alone = mvgcnn.score(["m1.csv", "m2.csv"], "model.pt", smooth="hmm")
    alone.write_report("alone", export=["mat"])
    expected = table_of("alone/hypnogram.csv").assign(subject="b")
    pd.testing.assert_frame_equal(table_of("out/b/hypnogram.csv"), expected)
    assert sorted(os.listdir("out/b")) == sorted(os.listdir("alone"))


def test_each_row_has_its_own_options_and_the_flags_fill_empty_cells(study):
    np.save("bare.npy", noise(2, 400))
    np.save("bare2.npy", noise(2, 400))
    study.write_text(
        "recording,subject,condition,rate_hz,start,from_s,to_s,include\n"
        "bare.npy,a,before,20,18:59:50,,12,\n"
        "bare.npy,a,after,20,18:59:50,12,,yes\n"
        "bare2.npy,b,before,,07:00,,,1\n"
        "lost.npy,b,after,nonsense,,,,No\n"
    )
    mvgcnn.score_study(study, "model.pt", "out", rate_hz=10, lights_on="7:00", lights_off="19:00")
    assert table_of("out/study.csv").scoring.tolist() == ["a/before", "a/after", "b/before"]
    after = pd.read_csv("out/a/after/hypnogram.csv")
    assert after.onset_s.tolist() == [12, 14, 16, 18]
    assert (after.clock[0], after.phase[0]) == ("19:00:02", "dark")
    assert len(pd.read_csv("out/a/before/hypnogram.csv")) == 6
    assert len(pd.read_csv("out/b/before/hypnogram.csv")) == 20
    assert "leaves out lost.npy (line 5)" in Path("out/report.html").read_text()


def test_all_the_faults_of_the_table_are_listed_before_any_work(cli, study):
    Path("bad.yaml").write_text("channels: many\n")
    study.write_text(
        "recording,subject,group,condition,rate_hz,start,from_s,to_s,include,rig,codes\n"
        "m0.csv,a,WT,,,,,,,,\n"
        "absent.csv,b,WT,,fast,noon,,,,,\n"
        "m1.csv,a,KO,,,,9,3,maybe,,\n"
        "m0.csv,,WT,,,,,,,,\n"
        "m2.csv,c,WT,day 1,,,,,,bad.yaml,\n"
        "m3.csv,c,WT,,,,,,,,what\n"
        "m2.csv,d,WT,,,,,10,,,\n"
        "m2.csv,d,WT,,,,20,,,,\n"
    )
    outcome = cli(*COMMAND)
    assert_refused(outcome, "study.csv: has 12 faults")
    for line, words in [
        (3, "absent.csv does not exist"),
        (3, "fast"),
        (3, "`start` is 'noon'"),
        (4, "`include` is 'maybe'"),
        (4, "from 9 s to 3 s"),
        (4, "a is in the group KO here, and in WT on line 2"),
        (5, "`subject` is empty"),
        (5, "m0.csv is on line 2 too"),
        (6, "`channels` is 'many'"),
        (7, "`condition` is empty"),
        (7, "what"),
        (9, "d has m2.csv on line 8 too"),
    ]:
        assert re.search(rf"\n  line {line}\b.*{re.escape(words)}", outcome.err), (line, words)
    assert not Path("out").exists()


def test_names_stay_text_and_inside_the_folder(study, tmp_path):
    names = ["007", "7", "1e3", "NA", "..", "../x", "/abs", "a\\b", "a%5Cb", "=1+1", "<b>", "con"]
    names += ["study.csv", "Report.html", ".locks", "~", "# 5", "Maus ♀ #1?"]
    files = [write_traces(tmp_path / f"r{n}.csv", noise(2, 40)).name for n in range(len(names))]
    pd.DataFrame({"recording": files, "subject": names}).to_csv(study, index=False)
    before = set(tmp_path.iterdir())
    animals = mvgcnn.score_study(study, "model.pt", "out")
    assert animals.subject.tolist() == names and set(animals.status) == {"scored"}
    assert set(tmp_path.iterdir()) - before == {tmp_path / "out"}
    assert {folder.resolve().parent for folder in animals.folder} == {tmp_path.resolve() / "out"}
    assert len({str(folder).lower() for folder in animals.folder}) == len(names)
    rows = Manifest(Path("out/study.csv"), "scoring").rows
    assert [row.text("subject") for row in rows] == names
    assert [row.file("scoring") for row in rows] == animals.folder.tolist()
    assert not re.search("(^|,)=", Path("out/study.csv").read_text("utf-8"), re.M)
    page = Path("out/report.html").read_text("utf-8")
    links = {Path("out", unquote(href)) for href in re.findall('href="(.*?)"', page)}
    assert links == {folder / "report.html" for folder in animals.folder} and "<b>" not in page


@pytest.mark.draws
def test_the_index_has_the_animals_with_warnings_first(study):
    mvgcnn.train(["data=manifest", "data.path=cohort.csv", "model=bandpower"], out="run")
    write_traces(Path("m3.csv"), pd.read_csv("m3.csv")[["a", "b"]].to_numpy().T * 4)
    for scoring in Path().glob("m*_scoring.csv"):
        scoring.unlink()
    animals = mvgcnn.score_study(study, "run", "out")
    assert animals.warnings.map(bool).tolist() == [False, False, True]
    page = Path("out/report.html").read_text()
    assert re.findall('<h2><a href="(.)/', page) == ["c", "a", "b"]
    assert page.count("<img") == 3 and "1 of 3 results have warnings: c." in page
    assert page.index("unlike the training data") < page.index("<img")


def test_an_unreadable_recording_stops_only_its_animal(cli, study):
    good = Path("m2.csv").read_bytes()
    assert cli(*COMMAND).status == 0
    Path("m2.csv").write_bytes(b"\0\1\2" * 50)
    outcome = cli(*COMMAND)
    assert outcome.status == 1 and "Error: b: " in outcome.err and "m2.csv" in outcome.err
    assert table_of("out/study.csv").subject.tolist() == ["a", "c"]  # not b's older results
    assert read_json(Path("out/summary.json"))["failed"][0].startswith("b: ")
    assert "m2.csv" in Path("out/report.html").read_text()
    Path("m2.csv").write_bytes(good)
    assert statuses() == {"a": "unchanged", "b": "scored", "c": "unchanged"}


def test_a_bug_stops_only_its_animal_and_all_may_fail(study, monkeypatch):
    monkeypatch.setattr("mvgcnn.study.job.score_sources", lambda *_: 1 / 0)
    animals = mvgcnn.score_study(study, "model.pt", "out")
    assert animals.error.str.contains("This is a bug").all()
    assert table_of("out/study.csv").empty


def test_a_remedy_names_the_column_and_not_the_flag(study):
    np.save("bare.npy", noise(400, 2, 3, 3))
    study.write_text("recording,subject\nm0.csv,a\n")
    animals = mvgcnn.score_study(study, "model.pt", "out", lights_on="7:00", lights_off="19:00")
    assert "the study's `start`" in animals.error[0] and "--start" not in animals.error[0]


def test_only_what_has_changed_is_scored_again(study):
    assert scored_again() == ["a", "b", "c"]
    stamps = {path: path.stat().st_mtime_ns for path in Path("out").glob("?/*")}
    study.write_text(study.read_text().replace("KO,f", "HET,f"))
    assert scored_again() == [] and table_of("out/study.csv").group[2] == "HET"
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}

    write_traces(Path("m0.csv"), noise(2, 480, seed=9))
    assert scored_again() == ["a"]
    Path("m2_scoring.csv").write_text(Path("m2_scoring.csv").read_text().replace("nrem", "rem"))
    assert scored_again() == ["b"]
    Path("m3_scoring.csv").unlink()
    assert scored_again() == ["c"]
    Path("out/a/bouts.csv").unlink()
    assert scored_again() == ["a"]
    for options in ({"smooth": "hmm"}, {"export": ["bids"]}, {"to_s": 20}, {}, {"overwrite": True}):
        assert len(scored_again(**options)) == 3, options
    model = small_model()
    model.network.dense.bias.data += 1e-3
    model.save("model.pt")
    assert len(scored_again()) == 3 and scored_again() == []


def test_corrections_are_kept_and_those_left_behind_are_named(study):
    statuses()
    Path("out/a/corrected.csv").write_text(PERSON)
    assert scored_again() == [] and Path("out/a/corrected.csv").read_text() == PERSON
    for options in ({"smooth": "hmm"}, {"overwrite": True}):
        statuses(**options)
        rows = pd.read_csv("out/a/corrected.csv").query("source == 'person'")
        assert rows[["onset_s", "state"]].to_numpy().tolist() == [[4, "rem"]]
    study.write_text(study.read_text().replace("m0.csv,a", "m0.csv,renamed"))
    with collect_messages() as messages:
        statuses()
    assert [m.about for m in messages if m.code == "corrections_left_behind"] == ["out/a"]
    assert "person" in Path("out/a/corrected.csv").read_text()


def test_what_other_commands_wrote_is_not_replaced_unasked(cli, study):
    assert_refused(cli(*COMMAND[:-1], "."), "would replace this table")
    assert_refused(cli(*COMMAND[:-1], ".", "--overwrite"), "would replace this table")
    mvgcnn.score("m0.csv", "model.pt").write_report("plain")
    assert_refused(cli(*COMMAND[:-1], "plain"), "already holds report.html")
    Path("mine").mkdir()
    Path("mine/study.csv").write_text("mine")
    assert_refused(cli(*COMMAND[:-1], "mine", "--overwrite"), "mvgcnn did not write it")

    statuses()
    mvgcnn.score("m0.csv", "model.pt", smooth="hmm").write_report("out/a", overwrite=True)
    Path("out/study.csv").write_text("edited")
    assert statuses() == {"a": "failed", "b": "unchanged", "c": "unchanged"}
    assert "raw_state" in table_of("out/a/hypnogram.csv")
    assert Path("out/study.edited.csv").read_text() == "edited"
    assert statuses(overwrite=True)["a"] == "scored"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([*COMMAND, "m0.csv"], "Name either"),
        (["score", *COMMAND[3:]], "Name either"),
        ([*COMMAND, "--start", "10:00"], "column `start`"),
        ([*COMMAND, "--scoring", "m0_scoring.csv"], "column `scoring`"),
        (["score", "m0.csv", *COMMAND[3:], "--slurm", "a=b"], "--study"),
        ([*COMMAND, "--slurm", "cpu"], "KEY=VALUE"),
    ],
)
def test_flags_that_do_not_go_together(cli, study, arguments, words):
    assert_refused(cli(*arguments), words)


def test_one_table_of_exclusions_must_name_its_recordings(study):
    Path("skip.csv").write_text("onset_s,duration_s\n0,4\n")
    animals = mvgcnn.score_study(study, "model.pt", "out", exclude="skip.csv")
    assert animals.error.str.contains("Add a `recording` column").all()
    Path("skip.csv").write_text("recording,onset_s,duration_s\nm3,0,4\n")
    statuses(exclude="skip.csv")
    unscored = [(table_of(f"out/{a}/hypnogram.csv").state == "unscored").sum() for a in "abc"]
    assert unscored == [0, 0, 2]
    with pytest.raises(InputError, match=r"^`rate_hz` is -1"):
        statuses(rate_hz=-1)


def test_a_kill_at_any_moment_loses_only_the_work_in_flight(study):
    study.write_text("recording,subject\nm3.csv,c\nm0.csv,a\n")
    mvgcnn.score_study(study, "model.pt", "whole", smooth="hmm")
    statuses()
    Path("out/a/corrected.csv").write_text(PERSON)
    for count in range(1, 100):
        statuses()  # without smoothing, so that both are to be replaced
        die = partial(die_at_rename, "out/a/", count)
        with started(*COMMAND, "--smooth", "hmm", prepare=die) as wait:
            status, _, err = wait()
        if status == 0:
            break
        assert status == -signal.SIGKILL, err
        assert scored_again(smooth="hmm") == ["a"], count
        hypnogram = table_of("out/a/hypnogram.csv")
        pd.testing.assert_frame_equal(hypnogram, table_of("whole/a/hypnogram.csv"))
        expected = [*hypnogram.state[:2], "rem", *hypnogram.state[3:]]
        assert table_of("out/a/corrected.csv").state.tolist() == expected
    assert 15 < count < 99


def test_training_on_the_same_table_reads_no_movie_and_honours_its_parts(study, monkeypatch):
    rows = []
    for number in range(4):
        np.save(f"raw{number}.npy", 1000 + 5 * noise(480, 8, 8, seed=number))
        Path(f"rig{number}.yaml").write_text(f"rate_hz: 10\nsigma: {number}\natlas: grid:2x2\n")
        rows.append(f"raw{number}.npy,m{number},rig{number}.yaml,m{number}_scoring.csv")
    cells = [",8,40", "no,,", ",,16", ",,"]
    lines = [
        "recording,subject,rig,scoring,include,from_s,to_s",
        *map(",".join, zip(rows, cells, strict=True)),
    ]
    study.write_text("\n".join(lines))
    small_model(regions=[f"r{n}" for n in range(4)]).save("model.pt")
    assert set(statuses(by_position=True).values()) == {"scored"}

    monkeypatch.setattr("mvgcnn.data.cache.open_untimed", None)
    data = mvgcnn.data_module(["data=manifest", "data.path=study.csv"])
    assert (
        sum(
            len(loader().dataset)
            for loader in (data.train_dataloader, data.val_dataloader, data.test_dataloader)
        )
        == 16 + 8 + 24
    )
