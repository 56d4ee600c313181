import h5py
import numpy as np
import pytest
import tifffile
from scipy import signal

import mvgcnn
from mvgcnn.imaging import Grid, Registration
from mvgcnn.io import Movie, open_recording, read_signals
from tests import naive_raw
from tests.builders import assert_refused, noise

FRAMES, DARK = 300, 100
# The camera sees the atlas turned by 30 degrees and at 0.4 of its size. Points are x + iy, from 1.
TURN, CENTRE = 0.4 * np.exp(1j * np.radians(30)), 33 + 31j


def to_camera(point):
    return CENTRE + TURN * (point - (64 + 66.5j))


def quadrant_atlas():
    labels = np.zeros((128, 128), np.uint8)
    for number, (top, left) in enumerate([(30, 28), (30, 72), (74, 28), (74, 72)], 1):
        labels[top : top + 28, left : left + 28] = number
    return labels


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    """Four interleaved channels with known calcium, blood of the same size, and bleaching."""
    folder = tmp_path_factory.mktemp("raw")
    y, x = np.indices((64, 64)) + 1
    in_atlas = (x + 1j * y - CENTRE) / TURN
    quadrant = (in_atlas.real > 0) + 2 * (in_atlas.imag > 0)
    calcium, blood = 0.02 * noise(4, FRAMES), 0.03 * noise(4, FRAMES, seed=1)
    absorbed = 1 + blood.T[:, quadrant]
    bleaching = np.exp(-np.linspace(0, 0.5, FRAMES))[:, None, None]
    brightness = 4000 + 40 * x
    fluorescence = brightness * bleaching * (1 + calcium.T[:, quadrant]) * absorbed
    channels = np.stack([fluorescence, 9000 * absorbed, absorbed * 500, absorbed * 700], axis=1)
    frames = (channels + DARK + 10 * noise(*channels.shape, seed=2)).reshape(-1, 64, 64)
    tifffile.imwrite(folder / "raw.tif", frames.astype(np.uint16))
    np.save(folder / "atlas.npy", quadrant_atlas())
    np.save(folder / "dark.npy", np.full((64, 64), DARK))
    points = [to_camera(point) for point in (64 + 19j, 64 + 114j)]
    landmarks = [
        f"--{name}={p.real},{p.imag}" for name, p in zip(("suture", "lambda"), points, strict=True)
    ]
    common = [
        folder / "raw.tif",
        "--channels=4",
        "--no-gsr",
        "--rate=16.8",
        f"--dark={folder / 'dark.npy'}",
    ]
    return [*common, *landmarks], folder / "atlas.npy", calcium


def test_known_signals_come_out_of_a_raw_turned_movie(cli, raw, tmp_path):
    arguments, atlas, calcium = raw

    def recovered(name, *more):
        assert (
            cli("preprocess", *arguments, "--atlas", atlas, "--out", tmp_path / name, *more).status
            == 0
        )
        traces = read_signals(tmp_path / name)
        assert traces.rate_hz == pytest.approx(16.8)
        return traces.values, np.corrcoef(traces.values, calcium).diagonal(4)

    values, correlation = recovered("corrected.csv", "--reference=1")
    assert correlation.min() > 0.98
    np.testing.assert_allclose(values.std(axis=1), calcium.std(axis=1), rtol=0.03)
    assert recovered("uncorrected.h5")[1].max() < 0.7
    assert (tmp_path / "corrected_check.png").is_file()


def test_the_written_movie_reads_back_without_options(cli, raw, tmp_path):
    assert cli("preprocess", *raw[0], "--reference=1", "--out", tmp_path / "m.h5").status == 0
    with open_recording(tmp_path / "m.h5") as recording:
        movie = recording.content
        assert (movie.frames, movie.frame_shape, recording.rate_hz) == (FRAMES, (128, 128), 16.8)
        assert np.array_equal(np.isfinite(movie.mean_frame()), recording.mask)
    assert_refused(cli("preprocess", *raw[0], "--out", tmp_path / "m.h5"), "--overwrite")


def test_landmarks_land_where_the_atlas_has_them():
    y, x = np.indices((200, 300)) + 1.0
    registration = Registration((250, 90), (40, 120), np.ones((200, 300), bool))
    moved = registration.apply(np.stack([x, y]))
    np.testing.assert_allclose(
        [moved[:, 18, 63], moved[:, 113, 63]], [(250, 90), (40, 120)], atol=1e-6
    )


def processed(folder, frames, **options):
    """The movie that `preprocess` writes."""
    np.save(folder / "raw.npy", frames)
    mvgcnn.preprocess(
        folder / "raw.npy", out=folder / "m.h5", axes="tyx", overwrite=True, **options
    )
    with h5py.File(folder / "m.h5") as file:
        return file["movie"][()]


@pytest.mark.parametrize("landmarks", [None, ((40, 8), (33, 66))])
@pytest.mark.parametrize(("channels", "reference"), [(1, None), (3, 2)])
def test_two_passes_equal_the_steps_done_one_by_one(
    tmp_path, monkeypatch, landmarks, channels, reference
):
    monkeypatch.setattr("mvgcnn.imaging.raw.frames._BLOCK_BYTES", 1)
    monkeypatch.setattr("mvgcnn.imaging.raw.frames._MIN_BLOCK_CYCLES", 7)
    brightness = (
        1000 * (1 + np.arange(61 * channels + 1) % channels) - np.arange(61 * channels + 1)
    )[:, None, None]
    frames = (brightness + 30 * noise(len(brightness), 70, 75)).astype(np.uint16)
    frames[20 * channels] = 0
    kept = np.delete(np.arange(len(frames) // channels), 20)
    mask, dark = noise(70, 75) > -1, 50 + noise(70, 75, seed=1)
    np.save(tmp_path / "mask.npy", mask)
    expected = naive_raw.processed_movie(frames, channels, dark, mask, reference, landmarks, kept)
    options = {
        "channels": channels,
        "reference": reference,
        "dark": dark,
        "mask": tmp_path / "mask.npy",
    }
    options |= dict(zip(("suture", "lambda_"), landmarks or (), strict=False))
    movie = processed(tmp_path, frames, **options)
    np.testing.assert_allclose(movie[kept], expected, atol=1e-6)
    assert np.isnan(movie[20]).all()
    labels = Grid(3, 3).for_frames(expected.shape[1:], None).labels
    traces = naive_raw.region_traces(expected, labels)
    found = mvgcnn.preprocess(tmp_path / "raw.npy", "grid:3x3", axes="tyx", **options).values
    assert (np.abs(found[:, kept] - traces).max(axis=1) < 1e-3 * traces.std(axis=1)).all()


def test_every_step_can_be_left_out(tmp_path):
    frames = noise(20, 4, 4).astype(np.float32)
    result = processed(tmp_path, frames, detrend=False, log_ratio=False, sigma=0, gsr=False)
    assert np.array_equal(result, frames)


def test_an_empty_frame_spoils_no_other(tmp_path):
    frames = 500 + noise(40, 4, 4)
    frames[7] = np.nan
    assert np.flatnonzero(np.isnan(processed(tmp_path, frames)).any(axis=(1, 2))).tolist() == [7]


def test_a_clean_movie_is_read_twice(raw, cli, tmp_path, monkeypatch):
    read, real = [], Movie.read_frames
    monkeypatch.setattr(
        Movie, "read_frames", lambda m, n, *rest: read.append(len(n)) or real(m, n, *rest)
    )
    assert (
        cli(
            "preprocess", *raw[0], "--reference=1", "--atlas", raw[1], "--out", tmp_path / "t.csv"
        ).status
        == 0
    )
    assert sum(read) == FRAMES * (4 + 2)  # the second time, only the channels that are used


def test_a_movie_that_is_not_raw_is_refused(cli, tmp_path):
    np.save(tmp_path / "dff.npy", noise(50, 6, 6))
    assert_refused(
        cli("preprocess", tmp_path / "dff.npy", "--out", tmp_path / "m.h5"),
        "dff.npy",
        "`detrend: false`",
    )


@pytest.mark.parametrize("regression", ["--gsr", "--no-gsr"])
def test_slow_waves_of_a_real_anesthetised_mouse(cli, shared, tmp_path, regression):
    movie, out = shared / "data/anesthesia-movie", tmp_path / "traces.csv"
    assert (
        cli("preprocess", movie, "--rate=25", "--atlas=grid:4x4", regression, "--out", out).status
        == 0
    )
    frequency, power = signal.welch(read_signals(out).values, 25, nperseg=250)
    assert 1 <= frequency[power.mean(axis=0).argmax()] <= 2
