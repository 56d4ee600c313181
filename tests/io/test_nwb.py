import numpy as np
import pytest
import tifffile
from pynwb import NWBHDF5IO, TimeSeries

import mvgcnn
from mvgcnn import InputError
from tests.builders import noise, small_model
from tests.io.writers import Nwb, read_movie

TRACES = np.cumsum(noise(120, 2), axis=0)
MOVIE = np.random.default_rng(0).integers(0, 4000, (120, 6, 8)).astype(np.uint16)


def test_traces_come_before_the_movie_unless_an_atlas_asks_for_that(tmp_path):
    nwb = Nwb()
    camera = nwb.add_movie(data=MOVIE, timestamps=np.arange(120) / 10)
    nwb.add_traces(TRACES + 5, [0, 1], kind="Fluorescence", timestamps=camera)
    nwb.add_traces(TRACES, [2, 0], names="bca", timestamps=camera)
    path = nwb.write(tmp_path / "x.nwb")
    assert mvgcnn.read_traces(path, "grid:1x2").regions == ("row1_col1", "row1_col2")
    traces = mvgcnn.read_traces(path)
    assert (traces.regions, traces.rate_hz) == (("a", "b"), 10)
    assert np.array_equal(traces.values, TRACES.T)
    assert mvgcnn.score(path, small_model(), "grid:1x2").table.clock[1] == "2024-03-01 09:00:02"
    for name in ("Fluorescence", "processing/ophys/Fluorescence/traces/data"):
        assert np.array_equal(mvgcnn.read_traces(path, variable=name).values, TRACES.T + 5)
    assert mvgcnn.read_traces(path, variable="wheel").rate_hz == 50


def test_regions_without_names_are_in_their_tables_order(tmp_path):
    nwb = Nwb()
    nwb.add_traces(TRACES, [1, 0], rate=10.0)
    assert np.array_equal(mvgcnn.read_traces(nwb.write(tmp_path / "x.nwb")).values, TRACES.T[::-1])


def test_a_file_that_pynwb_has_open_can_be_read(tmp_path):
    nwb = Nwb()
    nwb.add_traces(TRACES, [0, 1], rate=10.0)
    path = nwb.write(tmp_path / "x.nwb")
    with NWBHDF5IO(path):
        assert np.array_equal(mvgcnn.read_traces(path).values, TRACES.T)


def test_two_movies_are_offered_by_name(tmp_path, cli):
    nwb = Nwb()
    for name in ("blue", "violet"):
        nwb.add_movie(name, data=MOVIE, rate=10.0)
    shown = cli("inspect", nwb.write(tmp_path / "x.nwb")).out
    assert "Not settled" in shown and "acquisition/violet (OnePhotonSeries, 120 x 6 x 8)" in shown
    assert "@" not in shown and len(shown.splitlines()) < 9


def test_frames_in_other_files(tmp_path):
    nwb, names = Nwb(), ["parts/a.tif", "D:\\data\\b.tif"]
    nwb.add_movie(
        external_file=names,
        starting_frame=[0, 50],
        format="external",
        timestamps=np.arange(120) / 10,
    )
    path = nwb.write(tmp_path / "x.nwb")
    (tmp_path / "parts").mkdir()
    tifffile.imwrite(tmp_path / "parts/a.tif", MOVIE[:50])
    with pytest.raises(InputError, match=r"b\.tif, which is missing"):
        read_movie(path)
    for gain in (1, 2):  # the cache must notice
        tifffile.imwrite(tmp_path / "b.tif", gain * MOVIE[50:])
        means = np.append(MOVIE[:50], gain * MOVIE[50:], axis=0).mean(axis=(1, 2))
        np.testing.assert_allclose(mvgcnn.read_traces(path, "grid:1x1").values[0], means)
    found = mvgcnn.score(tmp_path, small_model(), "grid:1x2", by_position=True)
    assert found.table.recording.unique().tolist() == ["x.nwb"]


def test_states_are_on_the_files_clock(tmp_path):
    nwb = Nwb()
    nwb.add_traces(TRACES, [0, 1], rate=10.0, starting_time=4.0)
    nwb.add_intervals("choices", [1, 5], [2, 6], side=["L", "R"], rewarded=["Y", "N"])
    nwb.add_intervals("blocks", [0, 9], [9, 20], tags=[["sleep"], ["run"]])
    nwb.add_intervals("scored", [0, 8, 14], [8, 14, 99], tags=[["day", "WAKE"], ["NREM"], ["REM"]])
    nwb.file.add_invalid_time_interval(10.0, 12.0)
    path, expected = (
        nwb.write(tmp_path / "x.nwb"),
        ["wake", "wake", "nrem", "artifact", "nrem", "rem"],
    )
    for scoring in (None, None, path, f"{path}:scored"):
        assert mvgcnn.score(path, small_model(), scoring=scoring).manual.tolist() == expected
    later = mvgcnn.score(path, small_model(), scoring_offset_s=2)
    assert later.manual.tolist() == ["wake", *expected[:-1]]


@pytest.mark.parametrize(
    "name", ["linked_timestamps", "rois_in_order", "rois_reordered", "conversion"]
)
def test_the_cases_read_as_the_plain_one(shared, published_model, name):
    plain, found = (
        mvgcnn.score(shared / f"cases/nwb/{n}.nwb", published_model) for n in ("plain", name)
    )
    assert plain.probabilities[0, 0] == pytest.approx(0.785, abs=1e-3)
    # The conversion rounds the traces, which moves a few edges.
    np.testing.assert_allclose(
        found.probabilities, plain.probabilities, atol=0.01 * (name == "conversion")
    )


def test_the_other_cases(shared, published_model):
    folder = shared / "cases/nwb"
    late, exported = folder / "late_start.nwb", folder / "late_start_states.csv"
    for options in ({}, {"scoring": exported, "scoring_offset_s": -30}):
        assert (
            mvgcnn.score(late, published_model, **options).manual.tolist()
            == ["nrem"] * 3 + ["rem"] * 3
        )
    assert mvgcnn.read_traces(folder / "transposed.nwb").values.shape == (36, 504)
    for name in ("one_plane_4d", "movie_offset"):
        assert np.array_equal(
            read_movie(folder / f"{name}.nwb")[0], read_movie(folder / "one_photon.nwb")[0]
        )
    frames, traces = read_movie(folder / "external.nwb")
    assert np.array_equal(frames, tifffile.imread(folder / "raw.tif")) and traces.rate_hz == 16.8


def test_other_columns_and_groups_are_not_taken_for_names_states_or_data(tmp_path):
    nwb = Nwb()
    nwb.add_traces(TRACES, [0, 1], rate=10.0)
    nwb.ophys["DfOverFRegions"]["regions"].add_column("comments", "remarks", ["dim", "ok"])
    nwb.add_intervals("scored", [0, 6], [6, 12], auto=["wake", "rem"], state=["wake", "artifact"])
    nwb.file.create_processing_module("behavior", "b").add(
        TimeSeries(name="data", data=np.ones(9), unit="m", rate=1.0)
    )
    traces = mvgcnn.read_traces(nwb.write(tmp_path / "x.nwb"))
    assert (traces.regions[0], traces.scoring.labels[1]) == ("channel_1", "artifact")
