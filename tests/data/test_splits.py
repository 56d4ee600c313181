import numpy as np
import pandas as pd
import pytest

from mvgcnn import InputError
from mvgcnn.data.epochs import EpochLayout
from mvgcnn.data.settings import SplitSettings
from mvgcnn.data.splits import describe_split, make_splits
from mvgcnn.notices import collect_notices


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
        splits = make_splits(epochs, SplitSettings(method, folds=3, seed=seed))
        for split in splits:
            assert set(split.parts) == {"train", "val", "test"}
            assert pd.Series(split.parts).groupby(epochs.subject).nunique().max() == 1
        if method in ("loso", "kfold"):
            assert len(splits) == (subjects if method == "loso" else 3)
            assert (sum(split.parts == "test" for split in splits) == 1).all()


def test_the_papers_protocol():
    epochs = cohort(11)
    (split,) = make_splits(epochs, SplitSettings("epoch", holdout="last"))
    described = describe_split(epochs, split, EpochLayout(16.8, 10, 10))
    assert described["epochs"] == {"train": 160, "val": 20, "test": 20, "holdout": 20}
    assert described["subjects"]["holdout"] == ["m10"]
    assert described["epochs_sharing_frames"] == 0


def test_windows_that_reach_into_another_split_are_reported():
    epochs = cohort(3)
    (split,) = make_splits(epochs, SplitSettings("epoch"))
    parts = split.parts.reshape(3, 20)
    expected = sum(len(set(run[max(0, at - 1) : at + 2])) > 1 for run in parts for at in range(20))
    with collect_notices() as notices:
        described = describe_split(epochs, split, EpochLayout(16.8, 15, 10))
    assert described["epochs_sharing_frames"] == expected > 0
    assert "share frames" in notices[0]


def test_too_few_subjects():
    with collect_notices() as notices:
        assert make_splits(cohort(2), SplitSettings())[0].method == "epoch"
    assert "falls back" in notices[0]
    with pytest.raises(InputError, match="needs 3 subjects"):
        make_splits(cohort(2), SplitSettings("loso"))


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
