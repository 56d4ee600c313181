from unittest import mock

import numpy as np
import pytest
from scipy import signal

from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import (
    PADDING,
    AugmentSettings,
    DataSettings,
    EpochDataModule,
    Request,
    SplitSettings,
    make_splits,
    simulate_run,
    sources,
)
from mvgcnn.data.dataset import Batches
from mvgcnn.data.listing import manifest_sources
from tests.builders import noise, write_cohort, write_traces


def prepared(settings, request=None, **options):
    data = EpochDataModule([settings], request or Request(), **options)
    data.prepare_data()
    return data


def test_a_manifest_as_people_type_it(tmp_path):
    for name in ("Mäuse/A.csv", "b.csv"):
        write_traces(tmp_path / name, noise(2, 50))
    text = "Cohort 2\n Recording ;SUBJECT;State;Rate (Hz);Split\n"
    text += "mäuse\\a.csv;M1;Awake;16,8;Training\n;;;;\nb.csv;m1 ;SWS;;VAL\n"
    (tmp_path / "m.csv").write_text(text, encoding="cp1252")
    found = [
        (s.path, s.subject, s.state, s.rate_hz, s.split)
        for s in manifest_sources(tmp_path / "m.csv", DataSettings())
    ]
    assert found == [
        (tmp_path / "Mäuse/A.csv", "M1", "wake", 16.8, "train"),
        (tmp_path / "b.csv", "M1", "nrem", None, "val"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording,state\na.csv,wake", "no column 'subject'"),
        ("recording,subject\ngone.csv,m1", "line 2: .*gone.csv does not exist"),
        ("recording,subject\na.csv,m1\n./a.csv,m2", "line 3: .*on line 2 too"),
        ("recording,subject,split\na.csv,m1,dev", "train, val or test"),
        ("recording,subject,rate_hz\na.csv,m1,0", "above 0"),
        ("recording,subject\na.csv,m1", "a.csv: has no manual scoring"),
    ],
)
def test_a_bad_manifest(tmp_path, text, message):
    write_traces(tmp_path / "a.csv", noise(2, 150))
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        prepared(DataSettings(source="manifest", path=str(tmp_path / "m.csv")))


def test_recordings_are_matched_by_name_and_resampled(tmp_path):
    write_cohort(tmp_path, subjects=3)
    wave = np.sin(np.arange(960) / 20)
    write_traces(tmp_path / "m2.csv", np.stack([wave, 5 * wave]), names=("B", "A"), rate_hz=20)
    cohort = prepared(
        DataSettings(source="manifest", path=str(tmp_path / "cohort.csv")),
        Request(keep_traces=True),
    ).cohort
    windows = cohort.runs[2].windows
    assert windows.shape == (24, 2, 20)
    np.testing.assert_allclose(windows[:, 0], 5 * windows[:, 1], atol=1e-5)


def test_each_manual_scoring_is_read_once(tmp_path, monkeypatch):
    write_cohort(tmp_path, subjects=2)
    reader = mock.Mock(wraps=sources.read_manual_scoring)
    monkeypatch.setattr(sources, "read_manual_scoring", reader)
    cohort = prepared(DataSettings(source="manifest", path=str(tmp_path / "cohort.csv"))).cohort
    assert (reader.call_count, len(cohort.epochs)) == (2, 48)


def test_a_recording_without_an_epoch_needs_no_labels(tmp_path):
    write_cohort(tmp_path, subjects=2)
    stub = write_traces(tmp_path / "m0.csv", noise(2, 12))
    (tmp_path / "m0_scoring.csv").unlink()
    with collect_messages() as messages:
        cohort = prepared(DataSettings(source="manifest", path=str(tmp_path / "cohort.csv"))).cohort
    assert set(cohort.epochs.subject) == {"m1"}
    assert [(one.code, one.about) for one in messages] == [("recording_too_short", str(stub))]


def test_a_name_in_two_pooled_cohorts_is_one_animal(tmp_path):
    for name in "ab":
        write_cohort(tmp_path / name, subjects=2)
    data = EpochDataModule(
        [
            DataSettings(source="manifest", path=str(tmp_path / name / "cohort.csv"))
            for name in "ab"
        ],
        Request(),
    )
    data.prepare_data()
    assert data.cohort.epochs.groupby("subject").recording.nunique().to_dict() == {"m0": 2, "m1": 2}


def test_a_folder_of_subjects_in_numeric_order(tmp_path):
    for name in ("m10/run1", "m2/run10", "m2/run9"):
        write_traces(tmp_path / f"{name}.csv", noise(2, 300))
        (tmp_path / f"{name}_scoring.txt").write_text("W\nartifact\nN\n")
    epochs = prepared(DataSettings(source="folder", path=str(tmp_path))).cohort.epochs
    assert epochs.recording.unique().tolist() == ["m2/run9.csv", "m2/run10.csv", "m10/run1.csv"]
    assert epochs[["epoch", "state"]].to_numpy().tolist() == [[0, "wake"], [2, "nrem"]] * 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_workers_give_the_same_batches(tmp_path, start_method):
    write_cohort(tmp_path)
    settings, batches = DataSettings(source="manifest", path=str(tmp_path / "cohort.csv")), []
    augment = AugmentSettings(name="rig", share=1, noise=1, lowest_rate=0.5, slower=3)
    request = Request(keep_traces=True, augment=augment, context=2)
    for workers in (0, 1):
        data = prepared(settings, request, workers=workers, start_method=start_method)
        data.use(make_splits(data.cohort.epochs, SplitSettings())[0])
        batches.append([[part.tolist() for part in batch] for batch in data.train_dataloader()])
    assert batches[0] == batches[1] != []


def test_stretches_keep_neighbours_together_and_every_epoch_once():
    draws = [
        d
        for rank in (0, 1)
        for d in Batches(rows=np.arange(200), size=20, rank=rank, processes=2, seed=0, stretch=10)
    ]
    assert sorted(row for draw in draws for row in draw.rows) == list(range(200))
    assert all((np.diff(draw.rows) != 1).sum() <= 3 for draw in draws)
    assert len({draw.seed for draw in draws}) == 10 and draws[0].rows != list(range(20))


@pytest.mark.parametrize("stretch", [1, 4])
def test_processes_share_an_odd_number_of_epochs_without_repeats(stretch):
    samplers = [
        Batches(rows=np.arange(9), size=2, rank=rank, processes=2, stretch=stretch)
        for rank in (0, 1)
    ]
    shares = [[draw.rows for draw in sampler] for sampler in samplers]
    assert len(shares[0]) == len(shares[1]) == len(samplers[0]) == 3
    assert sorted(row for share in shares for batch in share for row in batch) == [
        PADDING,
        *range(9),
    ]


def test_balanced_sampling_draws_rare_states_as_often():
    data = prepared(DataSettings(mice=3, runs=2, epochs=60), Request(graph=None), batch_size=1000)
    data.use(make_splits(data.cohort.epochs, SplitSettings(method="epoch"))[0], balanced=True)
    drawn = next(iter(data.train_dataloader()))[2].numpy()
    assert np.bincount(data.cohort.epochs.label).min() / len(data.cohort.epochs) < 0.22
    assert np.bincount(drawn).min() / len(drawn) > 0.27
    assert data.cohort.simulated and data.cohort.runs[0].source.atlas.simulated


def test_the_simulator_is_seeded_and_its_states_differ_but_overlap():
    traces, labels = simulate_run(np.random.default_rng(0), "sleep", 400)
    assert np.array_equal(traces, simulate_run(np.random.default_rng(0), "sleep", 400)[0])
    frequency, power = signal.periodogram(traces.reshape(36, 400, 168), 16.8)
    labels = np.array(labels)
    for state, (low, high) in {"nrem": (1, 4), "rem": (6, 8)}.items():
        band = power[..., (frequency >= low) & (frequency <= high)].mean(axis=(0, 2))
        assert np.median(band[labels == state]) > 1.3 * np.median(band[labels == "wake"])
        assert band[labels == state].min() < band[labels == "wake"].max()
    assert 4 < 400 / (labels[1:] != labels[:-1]).sum() < 12
