import matio
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from matio.utils.matclass import MatlabOpaque

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import ReadOptions, open_recording, read_manual_scoring
from tests.builders import noise

pytestmark = pytest.mark.parametrize("version", ["v7", "v7.3"])
TRACES = noise(2, 60)


def strings(*texts):
    return np.array([texts], np.dtypes.StringDType(na_object=np.nan))


def struct(*elements):
    rows = [tuple(element.values()) for element in elements]
    return np.array([rows], [(name, object) for name in elements[0]])


@pytest.mark.parametrize(
    "scoring",
    [
        strings("W", np.nan, "NREM"),
        pd.Categorical(["W", None, "NREM"]),
        np.array(["W N"]),
        np.array(["W", " ", "N"]),
        pd.DataFrame({"Stage": pd.Categorical(["W", "N"]), "onset_s": [0.0, 4], "duration_s": 2.0}),
    ],
    ids=["string", "categorical", "char row", "char column", "table"],
)
def test_labels_and_names_inside_a_struct(tmp_path, version, scoring):
    run = {"x": TRACES, "regions": strings("L-V1", "R-V1"), "scoring": scoring}
    matio.save_to_mat(tmp_path / "x.mat", {"run": struct(run)}, version)
    traces = mvgcnn.read_traces(tmp_path / "x.mat")
    assert traces.regions == ("L-V1", "R-V1")
    for found in (traces.scoring, read_manual_scoring(tmp_path / "x.mat")):
        assert found.timed(2).labels_at(np.arange(3) * 2, 2).tolist() == [
            "wake",
            "unscored",
            "nrem",
        ]


def test_a_timetable_of_traces(tmp_path, version):
    times = pd.Timestamp("2024-03-01 09:00") + pd.to_timedelta(50 * np.arange(60), "ms")
    table = pd.DataFrame(TRACES.T, pd.Index(times, name="Time"), ["a", "b"])
    matio.save_to_mat(tmp_path / "x.mat", {"run": table}, version)
    traces = mvgcnn.read_traces(tmp_path / "x.mat")
    assert (traces.regions, traces.rate_hz, str(traces.timing.start)) == (
        ("a", "b"),
        20,
        "2024-03-01 09:00:00",
    )
    assert np.array_equal(mvgcnn.read_traces(tmp_path / "x.mat", variable="b").values[0], TRACES[1])


def test_a_struct_array_and_a_sparse_mask(tmp_path, version):
    runs = struct({"film": noise(4, 4, 9)}, {"film": noise(4, 4, 12)})
    matio.save_to_mat(
        tmp_path / "x.mat", {"runs": runs, "mask": scipy.sparse.csc_array(np.eye(4))}, version
    )
    with open_recording(tmp_path / "x.mat", ReadOptions("runs(2).film")) as recording:
        assert (recording.stored_frames, recording.mask.sum()) == (12, 4)


def test_what_cannot_be_read_is_named(tmp_path, version):
    content = {"x": TRACES, "spectrum": TRACES * 1j, "rig": MatlabOpaque({"a": np.ones(1)}, "Rig")}
    matio.save_to_mat(tmp_path / "x.mat", content, version)
    with collect_messages() as messages:
        assert np.array_equal(mvgcnn.read_traces(tmp_path / "x.mat").values, TRACES)
    assert "rig (Rig)" in messages.notices[0] and "spectrum (" in messages.notices[0]
    with pytest.raises(InputError, match="spectrum cannot be read"):
        mvgcnn.read_traces(tmp_path / "x.mat", variable="spectrum")


def test_the_cases(shared, version):
    if version == "v7":
        with open_recording(shared / "cases/mat/sparse_mask_v7.mat") as recording:
            assert (recording.axes, recording.mask.sum()) == ("yxt", 130)
    else:
        traces = mvgcnn.read_traces(shared / "cases/mat/string_in_run_v73.mat")
        assert (traces.regions[0], traces.scoring.labels[4]) == ("R-Frontal", "rem")


def test_a_duration_is_in_seconds_whatever_its_name(tmp_path, version):
    matio.save_to_mat(
        tmp_path / "x.mat", {"x": TRACES, "time_ms": (50 * np.arange(60)).astype("m8[ms]")}, version
    )
    assert mvgcnn.read_traces(tmp_path / "x.mat").rate_hz == 20
