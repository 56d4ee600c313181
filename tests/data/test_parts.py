"""`from_s` and `to_s`: a part of a recording is used, and keeps the recording's own times."""

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from mvgcnn import InputError
from mvgcnn.data import Source, prepare
from tests.builders import noise, small_model, told, write_traces


@pytest.fixture
def recording(tmp_path):
    return write_traces(tmp_path / "run.csv", noise(2, 400).cumsum(axis=1))


@pytest.mark.parametrize(
    ("part", "onsets_s"),
    [
        ({"from_s": 10, "to_s": 16}, [10, 12, 14]),
        ({"from_s": 9, "to_s": 15.9}, [10, 12]),
        ({"from_s": 34}, [34, 36, 38]),
        ({"from_s": 0, "to_s": 4}, [0, 2]),
    ],
)
def test_a_part_has_the_whole_recordings_epochs(recording, part, onsets_s):
    model = small_model()
    whole = mvgcnn.score(recording, model)
    hypnogram = mvgcnn.score(recording, model, **part)
    assert hypnogram.table.onset_s.tolist() == onsets_s
    expected = whole.probabilities[whole.table.onset_s.isin(onsets_s)]
    np.testing.assert_allclose(hypnogram.probabilities, expected, atol=1e-6)
    assert hypnogram.statistics()["seconds"] == 2 * len(onsets_s)


def test_a_long_window_does_not_reach_out_of_the_part(recording):
    network_input = small_model(epoch_s=6.0).spec.network_input
    network_input = type(network_input)(**vars(network_input) | {"for_scoring": False})
    epochs = prepare(Source.make(recording, from_s=10, to_s=20), network_input)
    assert epochs.starts.tolist() == [100, 100, 120, 140, 140]


def test_the_clock_and_the_manual_scoring_count_from_the_first_frame(recording):
    labels = ["wake"] * 10 + ["nrem"] * 10
    hypnogram = mvgcnn.score(recording, small_model(), scoring=labels, start="08:00", from_s=18)
    assert hypnogram.manual[:2].tolist() == ["wake", "nrem"]
    assert hypnogram.table.clock[0] == "08:00:18"
    assert hypnogram.plot().axes[0].get_xlim() == (18, 40)


def test_a_part_that_the_recording_lacks(recording):
    model = small_model()
    with told("part_beyond_end", "no_training_profile", "near_ties"):
        assert len(mvgcnn.score(recording, model, from_s=30, to_s=400)) == 5
    with pytest.raises(InputError, match="lasts 40 s, and has no whole epoch"):
        mvgcnn.score(recording, model, from_s=50)
    for part in ({"from_s": 8, "to_s": 8}, {"from_s": -1}):
        with pytest.raises(InputError, match="is no part of a recording"):
            mvgcnn.score(recording, model, **part)


def test_the_flags(cli, recording, tmp_path):
    small_model().save(tmp_path / "model.pt")
    out = tmp_path / "out"
    arguments = [recording, "--model", tmp_path / "model.pt", "--from", 4, "--to", 8, "--out", out]
    assert cli("score", *arguments).status == 0
    assert pd.read_csv(out / "hypnogram.csv").onset_s.tolist() == [4, 6]
