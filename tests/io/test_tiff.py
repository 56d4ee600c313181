import shutil
import tracemalloc

import numpy as np
import pytest
import tifffile

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import ReadOptions, open_recording, recordings_in
from tests.builders import assert_refused
from tests.io.writers import read_movie

MOVIE = np.random.default_rng(0).integers(0, 4000, (30, 6, 8)).astype(np.uint16)


def write_parts(folder, names, cuts=(10, 20)):
    folder.mkdir(exist_ok=True)
    for name, part in zip(names, np.split(MOVIE, cuts), strict=True):
        tifffile.imwrite(folder / f"{name}.tif", part)
    return folder


@pytest.mark.parametrize(
    "names",
    [
        ("run", "run_1", "run_2"),
        ("m1", "m1_X2", "m1_X3"),
        ("run", "run@0001", "run@0002"),
        ("day3_part9", "day3_part10", "day3_part11"),
        ("file1_chan0", "file11_chan0", "file21_chan0"),
    ],
)
def test_a_run_in_parts(tmp_path, names):
    assert np.array_equal(read_movie(write_parts(tmp_path, names))[0], MOVIE)
    assert recordings_in(tmp_path) == [tmp_path]


@pytest.mark.parametrize(
    "names", [("run1", "run2", "run3"), ("m_10", "m_11", "m_30"), ("a", "a_1", "b")]
)
def test_other_stacks_are_runs_of_their_own(tmp_path, names):
    assert [path.stem for path in recordings_in(write_parts(tmp_path, names))] == list(names)


def test_a_missing_part_shifts_nothing(tmp_path):
    with pytest.raises(InputError, match=r"run_1\.tif is followed by run_3\.tif"):
        read_movie(write_parts(tmp_path / "a", ("run", "run_1", "run_3")))
    traces = read_movie(write_parts(tmp_path / "b", ("f0", "f10", "f30")), rate_hz=10)[1]
    assert traces.times_s[19:21].tolist() == [1.9, 3.0]


def test_a_missing_frame_shifts_nothing(tmp_path):
    for number in np.delete(range(30), [9, 20, 21, 22]):
        tifffile.imwrite(tmp_path / f"m7_{number}_z1.tif", MOVIE[number])
    assert read_movie(tmp_path, rate_hz=1)[1].times_s[[8, 9, 18, 19]].tolist() == [8, 10, 19, 23]


def test_pages_that_are_stored_differently_stay_in_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "x.tif") as tiff:
        tiff.write(MOVIE[0, :3, :3], metadata=None)  # a thumbnail
        for at, frame in enumerate(MOVIE):
            tiff.write(frame, compression=[None, "lzw"][at % 2], metadata=None)
    assert np.array_equal(read_movie(tmp_path / "x.tif")[0], MOVIE)


def test_a_set_is_scored_once_and_a_missing_file_is_named(shared, tmp_path):
    for name in ("split", "split_channels"):
        shutil.copytree(
            shared / "cases/tiff" / name, tmp_path / name, copy_function=shutil.copyfile
        )
        (tmp_path / name).chmod(0o755)
    tifffile.imwrite(tmp_path / "split/second.tif", MOVIE)
    assert [path.name[:3] for path in recordings_in(tmp_path / "split")] == ["run", "sec"]
    first, second = "run_MMStack_Pos0.ome.tif", "run_MMStack_Pos0_1.ome.tif"
    assert mvgcnn.read_traces(tmp_path / "split" / first, "grid:1x1").frames == 40
    for name in ("split", "split_channels"):
        (tmp_path / name / second).unlink()
    with pytest.raises(InputError, match=f"{second} is missing"):
        mvgcnn.read_traces(tmp_path / "split" / first, "grid:1x1")
    with collect_messages() as messages:
        assert len(read_movie(tmp_path / "split_channels" / first, channel=1)[0]) == 200
    assert "of the 672 planes" in messages.warnings[0]


@pytest.mark.parametrize("channels", [1, 2])
def test_inspect_does_not_pass_a_damaged_page(tmp_path, cli, channels):
    path = tmp_path / "x.tif"
    tifffile.imwrite(path, MOVIE.reshape(-1, channels, 6, 8), compression="zlib")
    with tifffile.TiffFile(path) as tiff, path.open("rb+") as file:
        file.seek(tiff.pages[25].dataoffsets[0])
        file.write(bytes(20))
    assert_refused(cli("inspect", path), "x.tif", "damaged")


@pytest.mark.parametrize("options", [{}, {"compression": "zstd"}])
def test_memory_stays_flat(tmp_path, options):
    tifffile.imwrite(tmp_path / "x.tif", np.ones((400, 256, 512), np.uint16), **options)
    tracemalloc.start()
    with open_recording(tmp_path / "x.tif") as recording:
        assert (recording.content.mean_frame() == 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # of 105


@pytest.mark.parametrize(
    ("name", "options", "rate_hz"),
    [
        ("asked_10ms_got_50ms.ome.tif", {}, 20),
        ("deltat_only.ome.tif", {}, 20),
        ("dropped.ome.tif", {}, 20),
        ("ij_tunit_seconds.tif", {}, 20),
        ("two_images.ome.tif", {"variable": "GCaMP"}, None),
        ("ctyx.ome.tif", {"channel": 0}, None),
        ("ctyx.ome.tif", {"channel": 0, "axes": "ctyx"}, None),
        ("appended_tcyx.tif", {"channel": 0}, None),
        ("split", {}, 20),
        ("split/run_MMStack_Pos0_1.ome.tif", {}, 20),
        ("mm14_frames", {}, None),
        ("lzw_libtiff.tif", {}, None),
        ("zstd.tif", {}, None),
        ("packed12.tif", {}, None),
    ],
)
def test_the_cases(shared, name, options, rate_hz):
    frames, traces = read_movie(shared / "cases/tiff" / name, **options)
    expected = tifffile.imread(shared / "cases/nwb/raw.tif")[: 10 if "mm14" in name else 40]
    assert np.array_equal(frames, expected)
    assert traces.rate_hz == rate_hz or rate_hz is None
    assert traces.frames == len(expected) + 20 * ("dropped" in name)


def test_the_other_cases(shared):
    folder = shared / "cases/tiff"
    for name in ("ctyx.ome.tif", "appended_tcyx.tif"):
        assert read_movie(folder / name, channel=1)[0][0, 0, 0] == 3000
    for name, files in (
        ("chunks", ["file000_chan0", "file250_chan0"]),
        ("part_order", ["run", "run_1"]),
    ):
        frames = read_movie(folder / name)[0]
        start = np.concatenate([tifffile.imread(folder / name / f"{file}.tif") for file in files])
        assert len(frames) == 1008 and np.array_equal(frames[: len(start)], start)
    whole = tifffile.imread(folder / "split_channels/run_MMStack_Pos0.ome.tif")
    assert np.array_equal(read_movie(folder / "split_channels", channel=1)[0], whole[:, 1])
    with open_recording(folder / "zstd.tif", ReadOptions(mask=folder / "mask_lzw.tif")) as one:
        assert one.mask.sum() == 141


def test_a_real_micro_manager_folder(shared):
    folder = shared / "data/micro-manager"
    traces = mvgcnn.read_traces(folder, "grid:1x1")
    np.testing.assert_allclose(traces.times_s[:4], [0, 0.05001, 0.99911, 1.04912], atol=1e-6)
    assert "groups of 2" in traces.warnings[0]
    options = {
        "channels": 2,
        "dark": folder / "dark.tif",
        "sigma": 0,
        "gsr": False,
        "detrend": False,
    }
    traces = mvgcnn.preprocess(folder / "Default", "grid:1x1", **options)
    assert (traces.frames, traces.rate_hz) == (8, pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize(
    "metadata",
    [
        {"TimeIncrement": "0,05"},
        {"TimeIncrement": 0.05, "Plane": {"DeltaT": list(range(0, 1500, 50))}},
        {
            "TimeIncrement": 0.05,
            "Plane": [{"DeltaT": 0.01 * n} if n < 9 else {} for n in range(30)],
        },
    ],
)
def test_odd_ome_times(tmp_path, metadata):
    tifffile.imwrite(tmp_path / "x.ome.tif", MOVIE, metadata={"axes": "TYX", **metadata})
    assert read_movie(tmp_path / "x.ome.tif")[1].rate_hz == 20


def test_parts_and_series_that_do_not_belong_together(tmp_path):
    def write(name, step_s, minute):
        about = {
            "axes": "TYX",
            "TimeIncrement": step_s,
            "AcquisitionDate": f"2024-03-01T09:{minute}:00",
        }
        tifffile.imwrite(tmp_path / f"a_part{name}.ome.tif", MOVIE, metadata=about)

    write(2, 0.05, 10)
    write(3, 0.05, 20)
    warnings = " ".join(mvgcnn.read_traces(tmp_path, "grid:1x1").warnings)
    assert "began 598 s after" in warnings and "starts with a_part2" in warnings
    write(3, 0.1, 10)
    with pytest.raises(InputError, match="states 10 Hz, and the part before it 20 Hz"):
        read_movie(tmp_path)
    with tifffile.TiffWriter(tmp_path / "two.tif") as tiff:
        for name in ("blue", "green"):
            tiff.write(MOVIE, metadata={"Name": name})
    with pytest.raises(InputError, match=r"blue \(30 x 6 x 8\), green"):
        read_movie(tmp_path / "two.tif")


def test_frames_that_are_named_by_the_time_of_day_get_no_false_gap(tmp_path):
    for name in (105_959_900, 105_959_950, 110_000_000, 110_000_050):
        tifffile.imwrite(tmp_path / f"img_{name}.tif", MOVIE[0])
    with pytest.raises(InputError, match="not clear whether frames are missing"):
        read_movie(tmp_path)


@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [
        ("TileLength", 2**30, "larger than the file can hold"),
        ("ImageWidth", 2**30, "larger than the file can hold"),
        ("ImageWidth", 0, "have no size"),
        ("ImageLength", 40, "lacks some of its pixels"),
    ],
)
def test_a_wrong_size_in_the_header_is_refused(tmp_path, tag, value, cause):
    path = tmp_path / "x.tif"
    tifffile.imwrite(path, MOVIE, tile=(16, 16), compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for page in tiff.pages:
            page.tags[tag].overwrite(value)
    with pytest.raises(InputError, match=cause):
        read_movie(path)
