"""`compare`: its measures by hand, its tests against SciPy, and what spoils a comparison."""

import re
from itertools import combinations, groupby, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvgcnn
from mvgcnn import InputError
from mvgcnn.study.animals import Animal
from mvgcnn.study.groups import comparison as comparing
from mvgcnn.study.groups.design import Contrast, Design
from tests.builders import assert_refused, noise, python, read_json, small_model, write_cohort

NAMES = {"W": "wake", "N": "nrem", "R": "rem", "A": "artifact", "U": "unscored"}
LIGHTS = {"lights_on": "08:00", "lights_off": "20:00"}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_scoring(name, letters, epoch_s=10):
    """One letter an epoch. A dot is a gap."""
    rows = [(n * epoch_s, epoch_s, NAMES[c]) for n, c in enumerate(letters) if c != "."]
    pd.DataFrame(rows, columns=["onset_s", "duration_s", "state"]).to_csv(name, index=False)
    return name


def drawn(seed, epochs=900, wake=12):
    random = np.random.default_rng(seed)
    letters = ""
    while len(letters) < epochs:
        letters += "W" * random.geometric(1 / wake) + "N" * random.geometric(1 / 12)
        letters += "R" * random.integers(0, 6)
    return letters[:epochs]


def write_study(rows):
    """Each row is a dictionary. `letters` and `epoch_s` make its scoring."""
    for number, row in enumerate(rows):
        letters = row.pop("letters", None) or drawn(number)
        row["scoring"] = write_scoring(f"s{number}.csv", letters, row.pop("epoch_s", 10))
    pd.DataFrame(rows).to_csv("study.csv", index=False)
    return "study.csv"


def two_groups(first=None, second=None):
    rows = [{"subject": f"a{n}", "group": "WT"} | (first or {}) for n in range(3)]
    return rows + [{"subject": f"b{n}", "group": "KO"} | (second or {}) for n in range(3)]


def codes(comparison):
    return {message.code for message in comparison.messages if message.level == "warning"}


def values(table, **where):
    rows = table.query(" and ".join(f"{key} == {value!r}" for key, value in where.items()))
    return rows.set_index(["state", "measure"]).value.to_dict()


def test_the_measures_by_hand():
    """The wake beside the artifact, the gap and the end of a run is no brief awakening."""
    runs = ["WWWNNNNNWNNNNNNRRWWNWWWNAWN.WNW", "NNNN"]
    rows = [{"subject": "m", "letters": letters} for letters in runs]
    got = values(mvgcnn.compare(write_study(rows)).subjects, phase="all")
    hours = 33 * 10 / 3600
    assert got == pytest.approx(
        {
            ("wake", "percent"): 100 * 12 / 33,
            ("nrem", "percent"): 100 * 19 / 33,
            ("rem", "percent"): 100 * 2 / 33,
            ("wake", "bouts_per_hour"): 7 / hours,
            ("nrem", "bouts_per_hour"): 7 / hours,
            ("rem", "bouts_per_hour"): 1 / hours,
            ("wake", "mean_bout_s"): 120 / 7,
            ("nrem", "mean_bout_s"): 190 / 7,
            ("rem", "mean_bout_s"): 20,
            ("all", "transitions_per_hour"): 11 / hours,
            ("wake", "brief_awakenings_per_sleep_hour"): 2 / (210 / 3600),
            ("nrem", "latency_s"): 90,
        }
    )


@pytest.mark.parametrize("from_start", [False, True])
def test_phases_and_hours_equal_a_count_of_epochs(from_start):
    letters = drawn(1, 30 * 360)
    row = {"subject": "m", "letters": letters, "start": "17:00", "from_s": 1800, "to_s": 100_800}
    comparison = mvgcnn.compare(write_study([row]), from_start=from_start, **LIGHTS)
    epochs = pd.DataFrame({"letter": list(letters)})[180:10_080]
    since_on = (9 + epochs.index / 360) % 24
    epochs["hour"] = ((epochs.index - 180) / 360 if from_start else since_on).astype(int)
    epochs["phase"] = np.where(since_on < 12, "light", "dark")
    for key, table in (("phase", comparison.subjects), ("hour", comparison.hourly)):
        assert set(table[key]) - {"all"} == set(epochs[key])
        for name, own in epochs.groupby(key):
            got = values(table, **{key: name})
            assert got["nrem", "percent"] == pytest.approx(100 * (own.letter == "N").mean())
            steps = zip(own.letter, own.index - np.arange(len(own)), strict=True)
            bouts = sum(letter == "N" for (letter, _), _ in groupby(steps))
            assert got["nrem", "bouts_per_hour"] == pytest.approx(bouts / len(own) * 360)
            changes = (epochs.letter != epochs.letter.shift().bfill())[own.index].sum()
            assert got["all", "transitions_per_hour"] == pytest.approx(changes / len(own) * 360)
    lengths = [10 * len(list(run)) for letter, run in groupby(epochs.letter) if letter == "N"]
    for row in comparison.bout_lengths.query("state == 'nrem'").itertuples():
        assert row.bouts == sum(row.from_s <= length < row.to_s for length in lengths)


def test_both_factors_against_scipy():
    rows = [
        {"subject": f"{group}{n}", "group": group, "condition": condition}
        for group, n, condition in product(["KO", "WT"], range(4), ["drug", "saline"])
    ]
    del rows[0]  # so that the pairs are not in the order of the rows
    comparison = mvgcnn.compare(write_study(rows[::-1]), control=["wt", "saline"])
    assert codes(comparison) == {"unpaired_animals"}
    rem = comparison.subjects.query("state == 'rem' and measure == 'percent'")
    rem = rem.pivot(index=["group", "subject"], columns="condition", values="value")
    paired = rem.dropna()
    change = paired.drug - paired.saline
    expected = {
        ("saline", "WT", "KO"): stats.ttest_ind(rem.saline.KO, rem.saline.WT, equal_var=False),
        ("drug", "WT", "KO"): stats.ttest_ind(paired.drug.KO, paired.drug.WT, equal_var=False),
        ("WT", "saline", "drug"): stats.ttest_rel(paired.drug.WT, paired.saline.WT),
        ("KO", "saline", "drug"): stats.ttest_rel(paired.drug.KO, paired.saline.KO),
        ("change", "WT", "KO"): stats.ttest_ind(change.KO, change.WT, equal_var=False),
    }
    tests = comparison.tests.query("state == 'rem' and measure == 'percent'")
    assert list(zip(tests.within, tests.control, tests.other, strict=True)) == list(expected)
    assert tests.n_other.tolist() == [4, 3, 4, 3, 3]
    for test, scipys in zip(tests.itertuples(), expected.values(), strict=True):
        assert test.p == pytest.approx(scipys.pvalue)
        assert (test.ci_low, test.ci_high) == pytest.approx(scipys.confidence_interval())
        assert test.difference == pytest.approx((test.ci_low + test.ci_high) / 2)
    ordered = comparison.tests.dropna(subset="p").sort_values("p")
    holm = (ordered.p * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
    np.testing.assert_allclose(ordered.p_adjusted, holm)
    assert (comparison.tests.measure == "hourly_percent").sum() == 3 * 5


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_test_of_a_curve_equals_a_count_of_all_permutations(is_paired):
    control, other = noise(4, 6), noise(4, 6, seed=1) + np.arange(6) / 4
    tables = {"control": pd.DataFrame(control), "other": pd.DataFrame(other)}
    contrast = Contrast(within="", names=("a", "b"), arms=None, is_paired=is_paired, **tables)
    if is_paired:
        changes = other - control
        scaled = changes / np.sqrt((changes**2).mean(axis=0))
        sizes = [np.sum((signs @ scaled) ** 2) for signs in product([1, -1], repeat=4)]
    else:
        both = np.vstack([control, other])
        scaled = (both - both.mean(axis=0)) / both.std(axis=0)
        sizes = [np.sum(scaled[list(own)].sum(axis=0) ** 2) for own in combinations(range(8), 4)]
    expected = np.mean(np.array(sizes) >= sizes[0] - 1e-9)
    assert contrast.curve_test().p[0] == pytest.approx(expected)


def test_runs_are_pooled_and_never_count_as_animals():
    rows = [*two_groups(), {"subject": "A0", "letters": "N" * 100}]
    comparison = mvgcnn.compare(write_study(rows))
    assert set(comparison.tests.query("measure == 'percent'").n_control) == {3}
    share = (drawn(0).count("N") + 100) / 1000
    assert values(comparison.subjects, subject="a0")["nrem", "percent"] == pytest.approx(
        100 * share
    )


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({}, {}, set()),
        ({"start": "09:00"}, {"start": "09:20"}, set()),
        ({"start": "23:30"}, {"start": "00:00"}, set()),
        ({"start": "09:00"}, {"start": "10:30"}, {"unequal_hours"}),
        ({}, {"epoch_s": 4, "letters": drawn(9, 2250)}, {"unequal_epochs"}),
        ({}, {"to_s": 4000}, {"unequal_lengths"}),
        ({}, {"letters": drawn(9, 800) + "A" * 100}, {"unequal_unscored"}),
        ({}, {"letters": drawn(9, 500) + "." * 399 + "W"}, {"unequal_unscored", "much_unscored"}),
        ({}, {"letters": "WWN" * 300}, {"latency_undefined", "state_absent"}),
        ({}, {"letters": "WWRNNNNNN" * 100}, {"implausible_sleep"}),
        ({}, {"to_s": 90_000}, {"part_beyond_end"}),
        ({"to_s": 24}, {"to_s": 24}, {"short_recordings", "latency_undefined"}),
        ({"start": "09:00"}, {}, {"unequal_hours"}),
        ({}, {"letters": drawn(9).replace("R", "N")}, {"state_absent"}),
    ],
)
def test_what_spoils_a_comparison(first, second, expected):
    if "letters" in second:  # which all three then have
        expected = expected | {"identical_scorings"}
    assert codes(mvgcnn.compare(write_study(two_groups(first, second)))) == expected


def test_whole_days_that_begin_at_other_hours_and_one_short_animal():
    rows = two_groups({"start": "08:00", "epoch_s": 96}, {"start": "20:00", "epoch_s": 96})
    rows[0]["to_s"] = 42_000
    warnings = " ".join(mvgcnn.compare(write_study(rows)).warnings)
    assert "a0: under half or over twice the usual 24 h" in warnings
    rows = two_groups({"start": "08:00", "epoch_s": 96}, {"start": "20:00", "epoch_s": 96})
    warnings = " ".join(mvgcnn.compare(write_study(rows)).warnings)
    assert "they begin, WT and KO are 12.0 h apart" in warnings


def test_the_latency_counts_from_the_first_run_and_from_the_start_of_its_part():
    later = {"subject": "m", "letters": "N" * 10, "start": "2024-01-02 09:00"}
    earlier = {"subject": "m", "letters": "...WWNNNNNN", "start": "2024-01-01 14:00", "from_s": 0}
    subjects = mvgcnn.compare(write_study([later, earlier])).subjects
    assert values(subjects, phase="all")["nrem", "latency_s"] == 50


def test_a_study_where_one_animal_is_wanted(cli, scored):
    for command, path in product(("stats", "activity", "score"), ("out", scored)):
        model = ["--model", "model.pt"] * (command == "score")
        assert_refused(cli(command, path, *model, "--out", "x"), "holds a whole study")
    assert_refused(cli("score", "cohort.csv", "--model", "model.pt", "--out", "x"), "--study")
    assert_refused(cli("stats", "out/m0", "--out", "x"), "such as its hypnogram.csv")
    assert_refused(cli("compare", "cohort.csv", "--out", "x"), "that `mvgcnn score --study` wrote")
    assert len(mvgcnn.compare("out").animals) == 6


def test_corrections_follow_a_recording_that_moves_or_are_named(scored):
    rows = "recording,onset_s,duration_s,state,source\nm0.csv,0,12,rem,person\n"
    Path("out/m0/corrected.csv").write_text(rows)
    Path("disk").mkdir()
    Path("m0.csv").rename("disk/first.csv")
    table = pd.read_csv("cohort.csv").replace("m0.csv", "disk/first.csv")
    table.assign(include=[1] * 5 + [0]).to_csv("cohort.csv", index=False)
    mvgcnn.score_study("cohort.csv", "model.pt", "out")
    comparison = mvgcnn.compare(scored)
    assert comparison.animals.corrected_percent[0] == 25
    assert "leaves out m5.csv" in " ".join(comparison.messages.notices)

    table.assign(subject=["m1", "m0", *table.subject[2:]]).to_csv("cohort.csv", index=False)
    for _ in range(2):  # also when nothing is scored again
        animals = mvgcnn.score_study("cohort.csv", "model.pt", "out").set_index("subject")
        assert "fit no recording" in " ".join(animals.warnings["m0"])
    assert "corrections_without_recording" in codes(mvgcnn.compare(scored))


def test_too_few_animals():
    comparison = mvgcnn.compare(write_study(two_groups()[:4]))
    assert codes(comparison) == {"few_animals"} and comparison.tests.p.isna().all()


def test_the_faults_of_the_table_are_listed_together(cli):
    rows = two_groups({"start": "9:00"}, {"start": "9:00"})
    rows[1]["subject"] = "b0"
    rows[2]["group"] = ""
    rows[4]["start"] = ""
    rows[5]["from_s"] = 10**6
    Path(write_study(rows)).write_text(Path("study.csv").read_text() + "c,KO,9:00,s0.csv,\n")
    outcome = cli("compare", "study.csv", "--lights-on", 7, "--lights-off", 19, "--out", "out")
    assert_refused(outcome, "5 faults", "b0 is in the group KO here", "`group` is empty")
    assert_refused(outcome, "has no clock times", "has nothing between", "s0.csv is on line 2 too")
    for control, words in [("het", "no group or condition"), (["WT", "KO"], "Keep one")]:
        with pytest.raises(InputError, match=words):
            mvgcnn.compare(write_study(two_groups()), control)


@pytest.fixture
def scored(tmp_path):
    """The study.csv of six animals' results."""
    write_cohort(tmp_path, 6)
    small_model().save("model.pt")
    table = pd.read_csv("cohort.csv").assign(group=["WT"] * 3 + ["KO"] * 3, start="19:59:40")
    table.to_csv("cohort.csv", index=False)
    mvgcnn.score_study("cohort.csv", "model.pt", "out", **LIGHTS)
    return Path("out/study.csv")


def test_results_folders_count_with_a_persons_corrections(scored):
    before = mvgcnn.compare(scored)
    assert "near_ties" in codes(before) and set(before.subjects.phase) == {"all", "light", "dark"}
    assert not codes(before) & {"unequal_scorers", "unequal_corrections", "unequal_epochs"}
    states = pd.read_csv("out/m0/hypnogram.csv").state
    other = min({"wake", "nrem", "rem"} - set(states))
    Path("out/m0/corrected.csv").write_text(
        f"recording,onset_s,duration_s,state,source\nm0.csv,0,12,{other},person\n"
    )
    edited = pd.read_csv("out/m1/hypnogram.csv")
    edited.loc[:2, "state"] = other
    edited.to_csv("out/m1/hypnogram.csv", index=False)
    files = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    after = mvgcnn.compare(scored)
    assert values(after.subjects, subject="m0", phase="all")[other, "percent"] == pytest.approx(25)
    assert values(after.subjects, subject="m1", phase="all")[other, "percent"] == pytest.approx(
        12.5
    )
    assert "unequal_corrections" in codes(after)
    assert files == {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    # The advice of that warning.
    table = pd.read_csv(scored)
    table.assign(scoring=table.scoring + "/hypnogram.csv").to_csv(scored, index=False)
    pd.testing.assert_frame_equal(mvgcnn.compare(scored).subjects, before.subjects)


def test_another_model_in_the_same_file_or_a_failed_animal_is_named(scored):
    model = small_model()
    model.network.dense.bias.data += 0.1
    model.save("model.pt")
    mvgcnn.score("m5.csv", "model.pt").write_report("out/m5", overwrite=True)
    assert {"unequal_scorers", "lights_unknown"} <= codes(mvgcnn.compare(scored))
    mvgcnn.score_study("cohort.csv", "model.pt", "out")
    assert "lacks m5, whose scoring failed" in " ".join(mvgcnn.compare(scored).warnings)
    with pytest.raises(InputError, match="holds a scoring"):
        mvgcnn.compare(scored, out="out", overwrite=True)


def test_a_folder_of_several_animals_is_never_taken_for_one(scored):
    mvgcnn.score([f"m{n}.csv" for n in range(3)], "model.pt").write_report("all")
    Path("study.csv").write_text("scoring,subject,recording\nall,M0,\nall,x,m1.csv\n")
    assert mvgcnn.compare("study.csv").animals.hours.tolist() == [48 / 3600] * 2
    Path("study.csv").write_text("scoring,subject\nall,x\n")
    with pytest.raises(InputError, match="has the subjects m0, m1, m2, and no x"):
        mvgcnn.compare("study.csv")


@pytest.mark.draws("svg", "pdf")
def test_the_report_and_its_figures(cli):
    rows = two_groups({"start": "19:00"}, {"start": "19:00", "group": "<KO$1$>"})
    for number, row in enumerate(rows):
        row["letters"] = drawn(number, wake=4 if number < 3 else 60)
    rows.append({"subject": "gone", "include": "no"})
    lights = ["--lights-on", "08:00", "--lights-off", "20:00"]
    outcome = cli("compare", write_study(rows), "--control", "WT", *lights, "--out", "out")
    assert outcome.status == 0 and "significant after Holm's adjustment" in outcome.out
    page = Path("out/report.html").read_text("utf-8")
    assert "<KO" not in page and "leaves out s6.csv" in page
    methods = page.partition("<h2>Methods")[2]
    assert f"mvgcnn {mvgcnn.__version__}" in methods and "Holm S" in methods
    assert "Zhang" not in methods and "paired" not in methods
    stems = {path.stem for path in Path("out/figures").iterdir()}
    assert len(stems) == 6 and len(list(Path("out/figures").iterdir())) == 24
    for stem in stems:
        texts = re.findall("<text.*?>(.*?)</text>", Path(f"out/figures/{stem}.svg").read_text())
        assert any("n = 3" in text for text in texts) and any("KO$1$" in text for text in texts)
        assert pd.read_csv(f"out/figures/{stem}.csv").subject.nunique() == 6
    assert list(pd.read_csv("out/subjects.csv"))[3:] == ["phase", "state", "measure", "value"]
    assert read_json(Path("out/summary.json"))["verdict"][0] in outcome.out


def test_comparing_labels_does_not_wait_for_torch(tmp_path):
    write_study(two_groups())
    program = "import sys, mvgcnn; mvgcnn.compare('study.csv'); print('torch' in sys.modules)"
    assert python("-c", program, cwd=tmp_path).stdout == "False\n"


@pytest.fixture(scope="module")
def deprivation(shared):
    return mvgcnn.compare(shared / "data/sleep-deprivation/study.csv", **LIGHTS)


@pytest.mark.parametrize(
    ("state", "phase", "expected", "p"),
    [
        ("nrem", "light", [56.320, 30.680, -26.711, -24.570], 1.41e-14),
        ("nrem", "dark", [25.962, 33.262, 4.952, 9.647], 2.78e-05),
        ("rem", "light", [8.393, 4.724, -4.382, -2.956], 2.10e-07),
        ("rem", "dark", [1.941, 4.298, 1.914, 2.799], 1.49e-07),
    ],
)
def test_twelve_real_mice_after_sleep_deprivation(deprivation, state, phase, expected, p):
    test = deprivation.tests.set_index(["measure", "state", "phase"]).loc["percent", state, phase]
    got = test[["mean_control", "mean_other", "ci_low", "ci_high"]].tolist()
    assert got == pytest.approx(expected, abs=5e-4) and test.p == pytest.approx(p, rel=5e-3)


def test_the_real_baselines_flicker_more_than_the_deprived_days(deprivation):
    (warning,) = deprivation.warnings
    assert "baseline: 10 of 12; deprived: 0 of 12" in warning


def shuffled_tests(comparison, shuffles, conditions):
    """Yield the tests between two made-up groups."""
    random = np.random.default_rng(0)
    subjects = comparison.subjects.subject.unique()
    for _ in range(shuffles):
        groups = dict(zip(random.permutation(subjects), "ab" * 6, strict=True))
        animals = [Animal(s, groups[s], condition) for s in subjects for condition in conditions]
        tables = (
            table[table.condition.isin(conditions)].assign(group=table.subject.map(groups))
            for table in (comparison.subjects, comparison.hourly)
        )
        tests = comparing._test(Design.of(animals, []), *tables)
        yield tests[tests.control.isin(["a", "b"])]


@pytest.mark.parametrize(
    ("shuffles", "conditions"),
    [
        (200, ["baseline"]),
        pytest.param(1000, ["baseline"], marks=pytest.mark.slow),
        pytest.param(1000, ["baseline", "deprived"], marks=pytest.mark.slow),
    ],
)
def test_made_up_groups_differ_no_more_often_than_chance(deprivation, shuffles, conditions):
    tests = pd.concat(dict(enumerate(shuffled_tests(deprivation, shuffles, conditions))))
    unadjusted = (tests.p < 0.05).mean()
    with_any = (tests.p_adjusted < 0.05).groupby(level=0).any().mean()
    print(f"{unadjusted:.3f} unadjusted; {with_any:.3f} of the shuffles have an adjusted one")
    assert 0.03 < unadjusted < 0.065 and with_any < 0.06
