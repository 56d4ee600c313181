"""Time stamps: which frames are missing, and what that does to the epochs."""

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.io import read_signals
from mvgcnn.timing import fit_grid
from tests.builders import noise, small_model

SIGNAL = np.cumsum(noise(2, 120), axis=1)
ALL = np.arange(120)


def write(path, kept, **columns):
    """12 s at 10 Hz, of which the frames `kept` are in the file."""
    columns = columns or {"time_s": kept / 10}
    pd.DataFrame(columns | {"a": SIGNAL[0, kept], "b": SIGNAL[1, kept]}).to_csv(path, index=False)
    return path


def without(*frames):
    return np.delete(ALL, list(frames))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("jitter", [0, 0.05, 0.1])
def test_drops_are_told_from_late_stamps_and_stalls(seed, jitter):
    chance = np.random.default_rng(seed)
    numbers = np.delete(np.arange(3000), [200, 700, 701, *range(1500, 1520 + 40 * seed), 2990])
    late = jitter * chance.standard_normal(len(numbers))
    late[[50, 400, 900]] += chance.uniform(0.5, 2.5, 3)
    late[1100:1130] += 0.98 * np.arange(30, 0, -1)  # the computer stalls, and catches up
    grid = fit_grid(1000 + (numbers + late) / 16.8067)
    assert np.array_equal(grid.numbers, numbers)
    assert grid.frames_per_unit == pytest.approx(16.8067, rel=1e-4)


@pytest.mark.parametrize(
    ("rate_hz", "tick_s"),
    [(16.8, 0.001), (30, 1 / 64), (100, 1 / 64), (20, 1), (16.8, 0.1), (9, 0.1), (60, 1 / 64)],
)
def test_a_coarse_clock_drops_no_frame(rate_hz, tick_s):
    grid = fit_grid(np.floor(np.arange(2000) / rate_hz / tick_s + 1e-9) * tick_s)
    assert np.array_equal(grid.numbers, np.arange(2000))
    assert grid.frames_per_unit == pytest.approx(rate_hz, rel=1e-9 if tick_s < 0.01 else 1e-3)


def test_interleaved_channels_are_counted_and_drop_no_frame():
    grid = fit_grid(np.arange(600) // 2 * 0.1 + np.arange(600) % 2 * 0.01)
    assert (grid.interleaved_channels, grid.frames_per_unit) == (2, 20)
    assert np.array_equal(grid.numbers, np.arange(600))


def test_a_gap_is_described_in_frames_and_seconds(tmp_path):
    with collect_messages() as messages:
        read_signals(write(tmp_path / "x.csv", without(*range(38, 65))))
    said = "1 gap of 27 frames (2.70 s) in all, the first after frame 38 (3.70 s)."
    assert any(said in text for text in messages.notices)


def test_a_wandering_rate_keeps_frames_at_their_times():
    times = np.cumsum(0.05 + 0.0005 * np.sin(np.arange(20_000) / 2000))
    grid = fit_grid(times)
    assert np.abs(grid.numbers - (times - times[0]) * grid.frames_per_unit).max() < 1.1


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (ALL % 60 / 10, "5.9 is followed by 0"),
        (np.append(ALL[:80] / 10, 8 + ALL[:40] / 40), "rate changes"),
        (np.zeros(120), "0 is followed by 0"),
        (np.where(ALL < 60, ALL / 10, np.nan), "frame 61 has none"),
    ],
)
def test_times_that_fit_no_grid_need_a_rate(tmp_path, times, message):
    path = write(tmp_path / "x.csv", ALL, time_s=times)
    with pytest.raises(InputError, match=f"x.csv.*{message}.*--rate"):
        mvgcnn.read_traces(path)
    assert "ignored" in mvgcnn.read_traces(path, rate_hz=10).warnings[0]


def test_one_or_two_dropped_frames_are_interpolated(tmp_path):
    path, interpolated = write(tmp_path / "x.csv", without(25, 70, 71)), SIGNAL.copy()
    for row in interpolated:
        row[:] = np.interp(ALL, without(25, 70, 71), row[without(25, 70, 71)])
    expected = mvgcnn.score(interpolated, small_model(), rate_hz=10).probabilities
    for _ in ("from the file", "from the cache"):
        assert np.allclose(mvgcnn.read_traces(path).times_s, without(25, 70, 71) / 10)
        hypnogram = mvgcnn.score(path, small_model())
        np.testing.assert_allclose(hypnogram.probabilities, expected, atol=1e-6)
        said = "dropped frames are interpolated (3 in all), the first after frame 25 (2.40 s)."
        assert any(said in text for text in hypnogram.notices)


KEPT = without(*range(38, 65))


@pytest.mark.parametrize(
    "columns",
    [
        {"time_s": 500 + KEPT / 10},
        {"Frame Number": KEPT + 1},
        {"#": ALL[: len(KEPT)], "Time Stamp (ms)": KEPT * 100},
        {"Date": "2024-03-01", "Time": [f"09:00:{n / 10:04.1f}" for n in KEPT]},
        {"whatever": KEPT / 10},
    ],
)
def test_epochs_after_a_gap_keep_their_onsets(tmp_path, columns):
    path = write(tmp_path / "x.csv", KEPT, **columns)
    whole = mvgcnn.score(SIGNAL, small_model(), rate_hz=10).probabilities
    for given in (path, pd.read_csv(path), mvgcnn.read_traces(path)):
        hypnogram = mvgcnn.score(given, small_model())
        assert hypnogram.table.reason.tolist() == ["", *["a gap in the recording"] * 3, "", ""]
        np.testing.assert_allclose(hypnogram.probabilities[4:], whole[4:], atol=1e-6)
    assert np.array_equal(np.flatnonzero(np.isfinite(read_signals(path).values[0])), KEPT)


def test_an_epoch_that_is_largely_interpolated_is_unscored(tmp_path):
    hypnogram = mvgcnn.score(write(tmp_path / "x.csv", without(*range(21, 39, 3))), small_model())
    assert hypnogram.table.reason.tolist() == ["", "too many dropped frames", "", "", "", ""]


def test_the_users_rate_wins_over_the_measured_one_over_the_stated_one(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": SIGNAL, "fs": 100, "t": np.arange(121) / 20})
    with collect_messages() as messages:
        assert mvgcnn.read_traces(tmp_path / "x.mat").rate_hz == 20
    assert "spare time stamp" in messages.notices[1] and "states 100 Hz, but" in messages.notices[2]
    assert not mvgcnn.read_traces(tmp_path / "x.mat", rate_hz=20.01).warnings
    for _ in ("from the file", "from the cache"):
        traces = mvgcnn.read_traces(tmp_path / "x.mat", rate_hz=10)
        assert np.allclose(traces.times_s, ALL / 10)
        assert "stamps give 20 Hz; taking 10 Hz" in mvgcnn.score(traces, small_model()).warnings[0]


@pytest.mark.parametrize("times", [ALL, ALL * 100, ALL / 600, 739_000 + ALL / 864_000])
def test_times_without_a_unit_are_in_that_which_fits_the_stated_rate(tmp_path, times):
    scipy.io.savemat(tmp_path / "x.mat", {"x": SIGNAL, "fs": 10, "t": times})
    assert mvgcnn.read_traces(tmp_path / "x.mat").rate_hz == pytest.approx(10, rel=1e-5)


def test_a_last_row_with_only_a_time_is_dropped(tmp_path):
    path = write(tmp_path / "x.csv", ALL)
    path.write_text(path.read_text() + "12.0,,\n")
    assert mvgcnn.read_traces(path).values.shape == (2, 120)


@pytest.mark.parametrize(
    ("name", "regions", "rate_hz", "epochs"),
    [("dropped", 36, 16.8, 4), ("one_late", 36, 30, 2), ("frame_counter", 36, 16.8, 2)],
)
def test_the_cases(shared, published_model, name, regions, rate_hz, epochs):
    traces = mvgcnn.read_traces(shared / f"cases/traces/{name}.csv")
    assert (len(traces.regions), traces.rate_hz) == (regions, rate_hz)
    table = mvgcnn.score(traces, published_model, by_position=True).table
    assert table.reason.tolist() == [""] * epochs


def test_edf_of_unknown_length_and_with_gaps(tmp_path):
    signals = [edfio.EdfSignal(row, 10, label=name) for row, name in zip(SIGNAL, "ab", strict=True)]
    content = bytearray(edfio.Edf(signals, annotations=[]).to_bytes())
    content[192:197], content[236:244] = b"EDF+D", b"-1      "
    for record in (11, 10):
        content = content.replace(b"+%d\x14\x14" % record, b"+%d\x14\x14" % (record + 20))
    (tmp_path / "x.edf").write_bytes(content + b"half a record")
    assert mvgcnn.read_traces(tmp_path / "x.edf").times_s[99:101] == pytest.approx([9.9, 30])


def test_times_with_units_in_their_cells_are_refused(tmp_path):
    path = write(tmp_path / "x.csv", ALL, frame=ALL, time=[f"{100 * n} ms" for n in ALL])
    with pytest.raises(InputError, match="'0 ms' is not a number"):
        mvgcnn.read_traces(path)


def test_a_gap_shows_through_a_coarse_clock():
    grid = fit_grid((np.delete(np.arange(2000), range(900, 1000)) / 16.8).round(1))
    assert (
        grid.frames_per_unit == pytest.approx(16.8, rel=1e-3) and abs(grid.numbers[-1] - 1999) <= 1
    )
    assert set(np.flatnonzero(np.diff(grid.numbers) != 1)) <= {899, 900}  # within one tick


@pytest.mark.parametrize("every", [5, 8])
def test_frames_that_are_dropped_regularly(every):
    numbers = np.delete(np.arange(999), range(every - 1, 990, every))
    grid = fit_grid(numbers / 16.8)
    assert (grid.frames_per_unit, grid.numbers.tolist()) == (16.8, numbers.tolist())


def test_a_counter_that_skips_beside_even_times_draws_a_warning(tmp_path):
    path = write(tmp_path / "x.csv", ALL, time_s=ALL / 10, frame=ALL + 100 * (ALL >= 50))
    assert "skips after frame 50" in mvgcnn.read_traces(path).warnings[0]


def test_units_that_are_stated_elsewhere_or_not_at_all(tmp_path):
    (tmp_path / "x.csv").write_text("time,a\nms,uV\n" + "".join(f"{n / 2},{n % 3}\n" for n in ALL))
    assert mvgcnn.read_traces(tmp_path / "x.csv").rate_hz == 2000
    with pytest.raises(InputError, match="days or a count"):
        mvgcnn.read_traces(write(tmp_path / "y.csv", ALL, time=45_000 + ALL / 864_000))
