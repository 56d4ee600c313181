from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import EpochLayout, SplitSettings, describe_split, make_splits
from mvgcnn.data.splits import Reach


def cohort(subjects, given=""):
    run = np.repeat(np.arange(subjects), 20)
    columns = {"run": run, "subject": [f"m{n}" for n in run], "label": np.arange(len(run)) % 2}
    return pd.DataFrame(
        columns | {"onset_s": np.tile(np.arange(20) * 10.0, subjects), "given_split": given}
    )


@pytest.mark.parametrize("method", ["auto", "subject", "loso", "kfold"])
@pytest.mark.parametrize("subjects", [3, 7, 12])
def test_no_subject_is_on_two_sides(method, subjects):
    epochs = cohort(subjects)
    for seed in range(3):
        splits = make_splits(epochs, SplitSettings(method=method, folds=3, seed=seed))
        for split in splits:
            assert set(split.parts) == {"train", "val", "test"}
            assert pd.Series(split.parts).groupby(epochs.subject).nunique().max() == 1
        if method in ("loso", "kfold"):
            assert len(splits) == (subjects if method == "loso" else 3)
            assert (sum(split.parts == "test" for split in splits) == 1).all()


def test_the_papers_protocol():
    epochs = cohort(11)
    (split,) = make_splits(epochs, SplitSettings(method="epoch", holdout="last"))
    described = describe_split(epochs, split, EpochLayout(16.8, 10, 10))
    assert described["epochs"] == {"train": 160, "val": 20, "test": 20, "holdout": 20}
    assert described["subjects"]["holdout"] == ["m10"]
    assert described["epochs_sharing_frames"] == 0


def test_windows_that_reach_into_another_split_are_reported():
    epochs = cohort(3)
    (split,) = make_splits(epochs, SplitSettings(method="epoch"))
    parts = split.parts.reshape(3, 20)
    expected = sum(len(set(run[max(0, at - 1) : at + 2])) > 1 for run in parts for at in range(20))
    with collect_messages() as messages:
        described = describe_split(epochs, split, EpochLayout(16.8, 15, 10))
    assert described["epochs_sharing_frames"] == expected > 0
    assert "share frames" in messages.notices[0]


def test_too_few_subjects():
    with collect_messages() as messages:
        assert make_splits(cohort(2), SplitSettings())[0].method == "epoch"
    assert "falls back" in messages.notices[0]
    with pytest.raises(InputError, match="needs 3 subjects"):
        make_splits(cohort(2), SplitSettings(method="loso"))


@pytest.mark.parametrize("method", ["auto", "epoch", "block"])
def test_holding_out_every_subject_is_refused(method):
    epochs = cohort(1).assign(epoch=range(20))
    with pytest.raises(InputError, match="0 labelled epochs leaves none for train"):
        make_splits(epochs, SplitSettings(method=method, holdout="m0"), reach=Reach(2, 0))


def test_a_manifests_column_decides():
    given = np.repeat(["test", "train", "val", "train"], 20)
    assert make_splits(cohort(4, given), SplitSettings())[0].parts.tolist() == given.tolist()
    given = np.repeat(["test", "train", "train", "train"], 20)
    parts = make_splits(cohort(4, given), SplitSettings())[0].parts
    assert np.array_equal(parts == "test", given == "test")
    assert (parts == "val").sum() == 20


def test_subjects_with_one_label_each_are_dealt_in_proportion():
    epochs = cohort(30).assign(label=lambda table: table.run // 10)
    (split,) = make_splits(epochs, SplitSettings())
    assert epochs.label[split.parts == "test"].value_counts().tolist() == [20, 20, 20]


def of_subjects(states):
    """Each subject has 12 epochs, with the labels that its string of digits lists."""
    labels = np.concatenate([np.resize([int(digit) for digit in text], 12) for text in states])
    subjects = np.repeat([f"m{n}" for n in range(len(states))], 12)
    return pd.DataFrame({"subject": subjects, "label": labels, "given_split": ""})


def labels_by_part(epochs, split):
    return [set(epochs.label[split.parts == part]) for part in ("train", "val", "test")]


@pytest.mark.parametrize(
    ("method", "states"),
    [
        ("subject", ["0"] * 5 + ["1"] * 4 + ["2"] * 3),
        ("subject", ["0", "0", "01", "01", "012", "012", "012"]),
        ("kfold", ["0"] * 4 + ["01"] * 2 + ["012"] * 6),
        ("epoch", ["000000000012"] * 3),
    ],
)
def test_every_part_gets_every_state(method, states):
    epochs, mended = of_subjects(states), 0
    for seed in range(10):
        settings = SplitSettings(method=method, folds=3, seed=seed)
        splits, drawn = (
            make_splits(epochs, settings),
            make_splits(epochs, settings, cover_states=False),
        )
        for split in splits:
            assert labels_by_part(epochs, split) == [{0, 1, 2}] * 3
            if method != "epoch":
                assert pd.Series(split.parts).groupby(epochs.subject).nunique().max() == 1
        if all(labels_by_part(epochs, split) == [{0, 1, 2}] * 3 for split in drawn):
            assert all((a.parts == b.parts).all() for a, b in zip(splits, drawn, strict=True))
        else:
            mended += 1
    assert mended


def test_mending_finds_a_full_split_whenever_trying_all_does():
    random, names = np.random.default_rng(0), np.array(["train", "val", "test"])
    for _ in range(30):
        states = random.choice(["0", "1", "2", "01", "02", "12", "012"], 6)
        epochs = of_subjects(states)
        is_possible = any(
            all(len(set("".join(states[np.array(parts) == part]))) == 3 for part in names)
            for parts in product(names, repeat=6)
        )
        (split,) = make_splits(epochs, SplitSettings(method="subject"))
        assert (labels_by_part(epochs, split) == [{0, 1, 2}] * 3) == is_possible


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("runs", "length"), [(1, 180), (2, 1000)])
@pytest.mark.parametrize("method", ["auto", "epoch", "block"])
def test_blocks_are_a_margin_apart(method, runs, length, seed):
    epoch = np.tile(np.arange(length), runs)
    run = np.repeat(np.arange(runs), length)
    columns = {"run": run, "subject": run, "epoch": epoch, "onset_s": 10.0 * epoch}
    epochs = pd.DataFrame(columns | {"label": epoch // 13 % 3, "given_split": ""})
    (split,) = make_splits(epochs, SplitSettings(method=method, seed=seed), reach=Reach(8, 1))
    places = {part: (epoch + 10**6 * run)[split.rows(part)] for part in ("train", "val", "test")}
    for one, other in combinations(places.values(), 2):
        assert np.abs(one[:, None] - other).min() > 9
    assert (
        len(places["train"]) > 0.35 * len(epochs)
        and epochs.label[split.rows("train")].nunique() == 3
    )
    assert (np.diff(places["test"]) > 1).sum() < 4
    assert describe_split(epochs, split, EpochLayout(10, 20, 10))["epochs_sharing_frames"] == 0
