"""What wide-field rigs write."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
import scipy.io
import tifffile

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import recordings_in
from mvgcnn.timing import interleaved_channels
from tests.builders import noise, told
from tests.io.writers import read_movie

MOVIE = np.random.default_rng(0).integers(0, 250, (30, 6, 8)).astype(np.uint16)
TIMES_S = np.delete(np.arange(35), range(12, 17)) / 20  # with a gap


def test_ndtiff(shared):
    folder = shared / "data/ndtiff"
    file = next(folder.glob("*.tif"))
    with tifffile.TiffFile(file) as tiff:
        planes = np.array([page.asarray() for page in tiff.pages])
        times_ms = np.array([page.tags[51123].value["ElapsedTime-ms"] for page in tiff.pages])
    for path, channel in ((folder, 0), (file, 1)):
        frames, traces = read_movie(path, channel=channel)
        assert np.array_equal(frames, planes[channel::2]) and frames.shape == (4, 64, 64)
        assert traces.times_s == pytest.approx((times_ms[channel::2] - times_ms[channel]) / 1000)
    assert recordings_in(folder) == [folder]


def test_other_pictures_in_an_ndtiff_folder(shared, tmp_path):
    for file in (shared / "data/ndtiff").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    first = next(tmp_path.glob("*.tif"))
    tifffile.imwrite(tmp_path / "0_snapshot.tif", MOVIE[0])
    shutil.copyfile(first, first.with_stem(f"{first.stem}_1"))
    with collect_messages() as messages:
        assert len(read_movie(tmp_path, channel=0)[0]) == 4
    assert "0_snapshot.tif, 12_bit" in messages.warnings[0]


def test_an_incomplete_copy_of_ndtiff(shared, tmp_path):
    file = next((shared / "data/ndtiff").glob("*.tif"))
    copy = shutil.copyfile(file, tmp_path / file.name)
    with told("index_missing"):
        read_movie(copy)
    index = file.with_name("NDTiff.index").read_bytes()
    (tmp_path / "NDTiff.index").write_bytes(index[: len(index) * 3 // 4])
    with collect_messages() as messages:
        assert len(read_movie(copy, channel=0, rate_hz=30)[0]) == 4
    assert "pages_beyond_header" in [message.code for message in messages]
    copy.write_bytes(file.read_bytes()[:-9000])
    (tmp_path / "NDTiff.index").write_bytes(index)
    with pytest.raises(InputError, match="cut short"):
        read_movie(copy, channel=1)


def write_labcams(folder, stamps, run="run000", **options):
    for part, frames in enumerate(np.split(np.arange(30), [10, 20, 29])):
        with tifffile.TiffWriter(folder / f"20240101_{run}_{part:08}.tif") as tiff:
            for frame in frames:
                description = f"id:{round(TIMES_S[frame] * 20) + 7};timestamp:{stamps[frame]}"
                tiff.write(MOVIE[frame], description=description, **options)


@pytest.mark.parametrize("options", [{}, {"metadata": None}])
@pytest.mark.parametrize(
    ("stamps", "given_hz"),
    [
        (TIMES_S + 500, None),
        ([datetime(2024, 1, 1, 23, 59, 59) + timedelta(seconds=s) for s in TIMES_S], None),
        ((TIMES_S * 1e9).astype(int), 20),
        (0 * TIMES_S, 20),
    ],
    ids=["seconds", "dates", "ticks", "none"],
)
def test_a_run_of_labcams_is_one_recording(tmp_path, stamps, given_hz, options):
    write_labcams(tmp_path, stamps, **options)
    frames, traces = read_movie(tmp_path, rate_hz=given_hz)
    assert np.array_equal(frames, MOVIE)
    assert traces.times_s == pytest.approx(TIMES_S, abs=1e-5)
    write_labcams(tmp_path, stamps, "run001", **options)
    runs = recordings_in(tmp_path)
    assert [path.stem[9:] for path in runs] == ["run000_00000000", "run001_00000000"]
    assert np.array_equal(read_movie(runs[1], rate_hz=given_hz)[0], MOVIE)


def test_a_missing_part_of_labcams_shifts_nothing(tmp_path):
    write_labcams(tmp_path, TIMES_S)
    (tmp_path / "20240101_run000_00000001.tif").unlink()
    assert read_movie(tmp_path)[1].times_s == pytest.approx(np.delete(TIMES_S, range(10, 20)))
    (tmp_path / "20240101_run000_00000000.tif").unlink()
    with told("first_part_missing", "parts_joined"):
        read_movie(tmp_path)


def test_the_ticks_of_a_camera_are_not_taken_for_seconds(tmp_path):
    write_labcams(tmp_path, TIMES_S * 1000)
    with pytest.raises(InputError, match="--rate"):
        read_movie(tmp_path)


@pytest.mark.parametrize("program", ["labcams", "WidefieldImager"])
def test_a_headerless_movie_takes_its_times_from_beside_it(tmp_path, program):
    def write(times_s):
        if program == "labcams":
            rows = "".join(f"{n},{s}\n#LED:3,{n},0\n" for n, s in enumerate(times_s))
            (tmp_path / "run000_00000000.camlog").write_text(f"# Log header:frame_id,time\n{rows}")
        else:
            days = 739252.5 + times_s[:, None] / 86400
            scipy.io.savemat(tmp_path / "frameTimes_0001.mat", {"frameTimes": days})

    is_labcams = program == "labcams"
    name = "run000_00000000_2_6_8_uint16" if is_labcams else "Frames_2_6_8_uint16_0001"
    MOVIE.tofile(path := tmp_path / f"{name}.dat")
    write(np.arange(30) / 20)
    assert recordings_in(tmp_path) == [path]
    assert np.array_equal(read_movie(path, channel=1)[0], MOVIE[1::2])
    assert mvgcnn.read_traces(path, "grid:1x1", channel=0).rate_hz == pytest.approx(10, rel=1e-4)
    write(np.arange(28) / 20)
    with told("stamps_of_wrong_length"):
        assert mvgcnn.read_traces(path, "grid:1x1", channel=0).rate_hz is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"imagej": True},
        {"compression": "lzw", "rowsperstrip": 4},
        {"tile": (16, 16)},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "metadata": None},
        {"extrasamples": ["unassalpha"]},
    ],
    ids=str,
)
def test_grey_that_was_saved_as_rgb(tmp_path, options):
    def write(path, colours):
        colours = np.moveaxis(colours, -1, -3) if "planarconfig" in options else colours
        tifffile.imwrite(path, colours, photometric="rgb", **options)

    planes = [MOVIE] * 3 + [0 * MOVIE + 255] * ("extrasamples" in options)
    colours = np.stack(planes, axis=-1).astype(np.uint8)
    write(tmp_path / "x.tif", colours)
    assert np.array_equal(read_movie(tmp_path / "x.tif")[0], MOVIE)
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(colours):
        write(tmp_path / f"frames/{number}.tif", frame)
    assert np.array_equal(read_movie(tmp_path / "frames")[0], MOVIE)
    colours[17, 3, 3, 1] += 1
    write(tmp_path / "x.tif", colours)
    with pytest.raises(InputError, match="not a grey movie"):
        read_movie(tmp_path / "x.tif")


@pytest.mark.parametrize(
    ("name", "options", "shape", "rate_hz", "codes"),
    [
        ("header_200_pages_340.tif", {}, (340, 16, 16), 16.8, ["pages_beyond_header"]),
        ("labcams", {}, (256, 8, 12), 16.8, ["parts_joined"]),
        ("Frames_2_16_16_uint16_0001.dat", {"channel": 1}, (100, 16, 16), None, []),
        ("grey_as_rgb.tif", {}, (200, 16, 16), 16.8, []),
    ],
)
def test_the_cases(shared, name, options, shape, rate_hz, codes):
    with told(*codes):
        frames, traces = read_movie(shared / "cases/cameras" / name, **options)
    assert (frames.shape, traces.rate_hz) == (shape, pytest.approx(rate_hz))


def test_neurocaas(shared):
    folder = shared / "cases/cameras/neurocaas"
    spatial, temporal = (np.load(folder / f"{name}.npy") for name in ("U_atlas", "SVTcorr"))
    with told("rate_assumed"):
        traces = mvgcnn.read_traces(folder, "grid:1x1")
    assert traces.rate_hz == 30
    np.testing.assert_allclose(traces.values[0], spatial.mean((0, 1)) @ temporal, atol=1e-5)
    assert mvgcnn.read_traces(folder / "U_atlas.npy", "grid:1x1", rate_hz=15).rate_hz == 15


def test_an_svd_whose_channels_only_show_in_its_values(shared):
    folder = shared / "cases/cameras/svd"
    with pytest.raises(InputError, match="holds 2 channels"):
        mvgcnn.read_traces(folder, "grid:1x1")
    whole = np.load(folder / "U.npy").mean((0, 1)) @ np.load(folder / "SVT.npy")
    for channel in (0, 1):
        traces = mvgcnn.read_traces(folder, "grid:1x1", channel=channel)
        np.testing.assert_allclose(traces.values[0], whole[channel::2], atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_interleaved_channels_are_found_by_their_values(awake_mouse, count):
    channels = awake_mouse.reshape(4, 9, -1)[:count]
    assert interleaved_channels(channels.transpose(1, 2, 0).reshape(9, -1)) == count


def test_two_leds_that_are_alike(awake_mouse):
    blue, other = awake_mouse[:10, :1200:2].reshape(2, 5, -1)
    assert interleaved_channels(np.dstack([blue, 0.7 * blue + 0.1 * other]).reshape(5, -1)) == 2
    assert {interleaved_channels(noise(1, 80, seed=seed)) for seed in range(200)} == {1}


@pytest.mark.parametrize("hz", [4.2, 5.6, 7, 7.5, 8, 8.4])
def test_a_fast_rhythm_is_no_interleaving(hz):
    phase = np.cumsum(2 * np.pi * hz / 16.8 + 0.6 * noise(3000))
    assert interleaved_channels(np.sin(phase) + 0.9 * noise(5, 3000)) == 1


def test_a_movie_of_two_leds_without_a_rig_draws_a_warning(shared):
    for name, codes in (("two_leds", ["interleaved_channels"]), ("lit", [])):
        traces = mvgcnn.read_traces(shared / f"cases/raw/{name}.tif", "grid:2x2")
        assert [message.code for message in traces.messages.only_warnings()] == codes


@pytest.mark.parametrize(
    ("suffix", "words"),
    [("AVI", "AVI.*ffmpeg"), ("nd2", "Nikon"), ("czi", "Zeiss"), ("dcimg", "Hamamatsu.*TIFF")],
)
def test_a_foreign_format_is_named_with_its_export(tmp_path, suffix, words):
    (tmp_path / f"run1.{suffix}").write_bytes(bytes(99))
    with pytest.raises(InputError, match=words):
        mvgcnn.read_traces(tmp_path / f"run1.{suffix}")
    tifffile.imwrite(tmp_path / "run2.tif", MOVIE)
    with told("foreign_files_skipped"):
        assert recordings_in(tmp_path) == [tmp_path / "run2.tif"]
