"""A random recording or scoring, written in each format, reads back the same."""

import tempfile
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import h5py
import matio
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from mvgcnn.io import ReadOptions, open_recording, read_manual_scoring
from mvgcnn.storage import write_new_mat
from tests.io.writers import Nwb, read_movie, write_micro_manager, write_ome

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=8)
STATES = ("wake", "nrem", "rem")


@contextmanager
def scratch(name):
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / name


@st.composite
def recordings(draw):
    """Values (frame, channel, row, column), the frames' numbers and times, and the rate."""
    chance = np.random.default_rng(draw(st.integers(0, 2**16)))
    shape = [draw(st.integers(*limits)) for limits in ((20, 40), (1, 2), (5, 20), (5, 20))]
    numbers = np.arange(shape[0])
    numbers[draw(st.integers(5, 15)) :] += draw(st.sampled_from([0, 1, 2, 50]))
    rate_hz = draw(st.sampled_from([10, 16.8067, 20, 62.5]))
    times_s = draw(st.sampled_from([0, 31.25])) + numbers / rate_hz
    return chance.integers(0, 4000, shape).astype(np.uint16), numbers, times_s, rate_hz


def assert_times(traces, numbers, rate_hz):
    assert traces.rate_hz == pytest.approx(rate_hz, rel=1e-4)
    assert traces.frames == numbers[-1] + 1
    np.testing.assert_allclose(traces.times_s, numbers / rate_hz, atol=1e-5)


def nwb_movie(path, movie, times_s):
    nwb, stored = Nwb(), (movie.transpose(0, 3, 2, 1) - 100.0) * 2
    nwb.add_movie(
        data=stored[..., -1].astype(np.int16), conversion=0.5, offset=100.0, timestamps=times_s
    )
    nwb.write(path)


def hdf5_movie(path, movie, times_s):
    with h5py.File(path, "w") as file:
        file.create_dataset("rig/film", data=movie, compression="gzip").attrs["axes"] = "tcyx"
        file["rig/time_ms"] = 1000 * times_s


MOVIES = {
    "plain.ome.tif": write_ome,
    "lzw.ome.tif": lambda *given: write_ome(
        *given, compression="lzw", predictor=True, rowsperstrip=3
    ),
    "tiled.ome.tif": lambda *given: write_ome(*given, tile=(16, 16), byteorder=">", bigtiff=True),
    "mm1/Pos0": lambda *given: write_micro_manager(*given, version=1, with_log=True),
    "mm2/Default": lambda *given: write_micro_manager(*given, version=2, with_log=False),
    "mm2-log/Default": lambda *given: write_micro_manager(*given, version=2, with_log=True),
    "x.nwb": nwb_movie,
    "x.h5": hdf5_movie,
}


@pytest.mark.parametrize("name", MOVIES)
@seeded
@given(recordings())
def test_movies(name, recording):
    movie, numbers, times_s, rate_hz = recording
    with scratch(name) as path:
        MOVIES[name](path, movie, times_s)
        channel = 0 if name == "x.nwb" else movie.shape[1] - 1
        frames, traces = read_movie(path.parent if "/" in name else path, channel=channel)
    assert np.array_equal(frames, movie[:, -1])
    assert_times(traces, numbers, rate_hz)


@seeded
@given(
    recordings(), st.sampled_from("<>"), st.sampled_from([None, "zstd", "packbits"]), st.booleans()
)
def test_plain_tiff(recording, byteorder, compression, in_blocks):
    movie = recording[0]
    with scratch("x.tif") as path:
        with tifffile.TiffWriter(path, byteorder=byteorder) as tiff:
            for block in np.array_split(movie, 3 if in_blocks else 1):
                tiff.write(block, compression=compression, metadata={"axes": "TCYX"})
        assert np.array_equal(read_movie(path, channel=movie.shape[1] - 1)[0], movie[:, -1])


def nwb_traces(path, table):
    nwb, names = Nwb(), list(table)[1:]
    rows = range(len(names))[::-1]
    nwb.add_traces(table[names].to_numpy(), rows, names[::-1], timestamps=table.time_s.to_numpy())
    nwb.write(path)


TRACES = {
    "x.csv": lambda path, table: table.to_csv(path),
    "german.csv": lambda path, table: table.to_csv(path, sep=";", decimal=",", index=False),
    "x.xlsx": lambda path, table: table.to_excel(path, index=False),
    "x.npz": lambda path, table: np.savez(path, **table),
    "old.mat": lambda path, table: scipy.io.savemat(path, {"run": table.to_dict("list")}),
    "new.mat": lambda path, table: write_new_mat(path, {n: c.to_numpy() for n, c in table.items()}),
    "table.mat": lambda path, table: matio.save_to_mat(path, {"run": table}, "v7"),
    "table73.mat": lambda path, table: matio.save_to_mat(path, {"run": table}, "v7.3"),
    "x.nwb": nwb_traces,
}


def signals_of(movie):
    values = movie[:, 0, :3, 0].T / 8
    return values, {f"r{at}": row for at, row in enumerate(values)}


def read_traces(path):
    with open_recording(path, ReadOptions()) as recording:
        return recording.as_traces(recording.content, recording.regions)


@pytest.mark.parametrize("name", TRACES)
@seeded
@given(recordings())
def test_traces(name, recording):
    movie, numbers, times_s, rate_hz = recording
    values, columns = signals_of(movie)
    with scratch(name) as path:
        TRACES[name](path, pd.DataFrame({"time_s": times_s} | columns))
        traces = read_traces(path)
    assert traces.regions == tuple(columns) and np.array_equal(traces.values, values)
    assert_times(traces, numbers, rate_hz)


@pytest.mark.parametrize("name", ["x.edf", "x.hea"])
@seeded
@given(recordings())
def test_biosignals(name, recording):
    values, columns = signals_of(recording[0][:20])
    with scratch(name) as path:
        if name == "x.edf":
            edfio.Edf([edfio.EdfSignal(row, 10, label=n) for n, row in columns.items()]).write(path)
        else:
            wfdb.wrsamp(
                "x",
                10,
                ["mV"] * 3,
                list(columns),
                values.T,
                fmt=["16"] * 3,
                write_dir=str(path.parent),
            )
        traces = read_traces(path)
    assert (traces.regions, traces.rate_hz) == (tuple(columns), 10)
    np.testing.assert_allclose(traces.values, values, atol=0.02)


def bouts_of(epochs):
    runs = epochs.groupby((epochs.state != epochs.state.shift()).cumsum())
    return runs.agg(onset=("onset", "first"), end=("end", "last"), state=("state", "first"))


def sirenia(path, epochs):
    rows = "".join(
        f"{row.clock:%m/%d/%y\t%H:%M:%S}\t0\t{row.onset:.1f}\t{STATES.index(row.state) + 1}\n"
        for row in epochs.itertuples()
    )
    path.write_text(
        "Channels:\t1\nParameters:\t3\nNonRem\t2\nREM\t3\nWake\t1\n\n"
        f"Date\tTime\tTime Stamp\tTime from Start\tx_0_Numeric\n{rows}"
    )


def visbrain(path, epochs):
    rows = bouts_of(epochs)[["state", "end"]].to_csv(sep="\t", header=False, index=False)
    path.write_text(f"*Duration_sec\t{epochs.end.max()}\n*Datafile\tUnspecified\n{rows}")


def edf_hypnogram(path, epochs):
    rows = bouts_of(epochs).itertuples()
    notes = [edfio.EdfAnnotation(r.onset, r.end - r.onset, f"Sleep stage {r.state}") for r in rows]
    edfio.Edf([], annotations=notes).write(path)


def buzcode(path, epochs):
    states = (2 * epochs.state.map(STATES.index) + 1).repeat(epochs.end - epochs.onset).to_numpy()
    seconds = {"states": states, "timestamps": np.arange(len(states)) + 1}
    names = np.array(["WAKE", "", "NREM", "", "REM"], object)
    scipy.io.savemat(path, {"SleepState": {"idx": seconds | {"statenames": names}}})


def nwb_states(path, epochs):
    nwb, bouts = Nwb(), bouts_of(epochs)
    nwb.add_intervals("states", bouts.onset, bouts.end, label=bouts.state.tolist())
    nwb.write(path)


def dated(pattern):
    return lambda path, e: e.assign(when=e.clock.dt.strftime(pattern))[["when", "state"]].to_csv(
        path
    )


SCORINGS = {
    "sirenia.tsv": sirenia,
    "visbrain.txt": visbrain,
    "accusleepy.csv": lambda path, epochs: (
        epochs.state.map({"rem": 1, "wake": 2, "nrem": 3})
        .rename("brain_state")
        .to_csv(path, index=False)
    ),
    "x.edf": edf_hypnogram,
    "buzcode.mat": buzcode,
    "x.nwb": nwb_states,
    "american.csv": dated("%m/%d/%Y %I:%M:%S %p"),
    "british.csv": dated("%d/%m/%Y %H:%M:%S"),
    "undated.csv": dated("%I:%M:%S %p"),
    "clock.xlsx": lambda path, epochs: epochs[["clock", "state"]].to_excel(path, index=False),
    "x_events.tsv": lambda path, epochs: epochs.assign(duration="n/a")[
        ["onset", "duration", "state"]
    ].to_csv(path, sep="\t", index=False),
    "table.mat": lambda path, epochs: matio.save_to_mat(
        path, {"scored": bouts_of(epochs).reset_index(drop=True)}
    ),
}


@pytest.mark.parametrize("name", SCORINGS)
@seeded
@given(
    st.lists(st.sampled_from(STATES), min_size=2, max_size=40),
    st.sampled_from([4, 10]),
    st.dates(datetime(2020, 1, 1).date(), datetime(2030, 1, 1).date()),
    st.sampled_from([-8, 43_190, 46_790, 20_000]),
)
def test_scorings(name, states, epoch_s, day, first_s):
    onset = np.arange(len(states)) * epoch_s
    clock = pd.Timestamp(day) + timedelta(seconds=first_s) + pd.to_timedelta(onset, "s")
    epochs = pd.DataFrame({"onset": onset, "end": onset + epoch_s, "state": states, "clock": clock})
    with scratch(name) as path:
        SCORINGS[name](path, epochs)
        scoring = read_manual_scoring(path).timed(epoch_s)
    assert (scoring.onset_s[0], scoring.end_s) == (0, epoch_s * len(states))
    assert scoring.labels_at(onset, epoch_s).tolist() == states
    if name.partition(".")[0] in ("sirenia", "american", "british", "undated", "clock"):
        assert scoring.start.time_of_day_s == first_s % 86_400
