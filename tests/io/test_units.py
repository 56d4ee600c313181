"""A unit belongs to a column or a channel: in tables, Spike2's export and Axon's text files."""

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

import mvgcnn
from mvgcnn import InputError
from mvgcnn.analyses.inputs import AnalysisInput
from mvgcnn.analyses.potentials import simulate
from mvgcnn.analyses.potentials.detection import Detector
from mvgcnn.analyses.potentials.recordings import EventFinder
from mvgcnn.data import Source
from mvgcnn.io import ReadOptions, read_manual_scoring, read_signals
from tests.builders import noise, told
from tests.io.writers import write_atf

TIMES_S = np.arange(200) / 20


@pytest.mark.parametrize("position", [0, 2])
@pytest.mark.parametrize(
    ("name", "unit_s"),
    [
        ("min", 60),
        ("ms", 1e-3),
        ("Sec", 1),
        ("[h]", 3600),
        ("Zeit (ms)", 1e-3),
        ("hrs", 3600),
        ("Time (days)", 86400),
    ],
)
def test_a_time_column_that_is_named_by_its_unit(tmp_path, name, unit_s, position):
    table = pd.DataFrame({"a": noise(200), "MS_left": noise(200, seed=1)})
    table.insert(position, name, TIMES_S / unit_s)
    table.to_csv(tmp_path / "x.csv", index=False)
    for recording in (read_signals(tmp_path / "x.csv"), _in_memory(table)):
        assert (recording.rate_hz, recording.regions) == (20, ("a", "MS_left"))


def _in_memory(table):
    return Source.make(table).read_traces()


def test_other_times_that_have_only_a_unit(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"min": TIMES_S / 60, "a": noise(200), "ms": noise(200)})
    traces = read_signals(tmp_path / "x.mat")
    assert (traces.rate_hz, traces.regions) == (20, ("a", "ms"))
    np.savetxt(tmp_path / "x.txt", np.c_[1000 * TIMES_S, noise(200)], header="ms mV", comments="")
    traces = read_signals(tmp_path / "x.txt")
    assert (traces.rate_hz, traces.units) == (20, ("mV",))


def test_only_a_unit_in_brackets_is_a_unit(tmp_path):
    names = ["L5 (left)", "L6 [µV]", "L7_mV", "layer V", "I (pA)"]
    pd.DataFrame(noise(20, 5), columns=names).to_csv(tmp_path / "x.csv", index=False)
    assert read_signals(tmp_path / "x.csv").units == ("", "µV", "mV", "", "pA")


def test_the_case_of_minutes(shared):
    traces = mvgcnn.read_traces(shared / "cases/traces/time_in_min.csv")
    assert (traces.rate_hz, traces.regions) == (pytest.approx(20, rel=1e-5), ("a", "b", "c"))


@pytest.mark.parametrize(
    "text",
    [
        "min,state\n0,W\n1,W\n2,N\n",
        "onset_ms,duration (ms),state\n0,60000,W\n60000,60000,W\n120000,60000,N\n",
        "time,state\nmin,-\n0,W\n1,W\n2,N\n",
        "Start (min),duration_s,state\n0,60,W\n1,60,W\n2,60,N\n",
    ],
)
def test_a_manual_scoring_in_another_unit(tmp_path, text):
    (tmp_path / "x.csv").write_text(text)
    onset_s, duration_s = read_manual_scoring(tmp_path / "x.csv").times()
    assert (onset_s.tolist(), duration_s.tolist()) == ([0, 60, 120], [60] * 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start_min,duration,state\n0,30,W\n30,20,N\n", "'duration' may be in seconds"),
        ("state,minutes\nR,2\nN,20\nW,30\n", "'minutes' seems to hold times"),
        ("state,min\nR,2\nN,1\nW,30\n", "'min' seems to hold times"),
    ],
)
def test_a_unit_that_is_not_certain_is_asked_about(tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_manual_scoring(tmp_path / "x.csv")


def waveform(title, values, interval=0.002, start=0.0, units="mV", **fields):
    sizes = {"interval": interval, "start": start, "length": len(values)}
    return {"title": title, "units": units, "values": values[:, None], **sizes, **fields}


def test_spike2(tmp_path):
    counts = np.arange(100, dtype=np.int16)
    channels = {
        "cat_Ch1": waveform("L5", noise(101)),
        "cat_Ch2": waveform("L6", counts, start=0.0005, units="uV", scale=0.5, offset=3.0),
        "cat_Ch31": {"title": "Keyboard", "times": np.arange(9.0), "codes": np.ones((9, 4))},
    }
    scipy.io.savemat(tmp_path / "x.mat", channels)
    with told("channels_trimmed", "channels_skipped"):
        traces = read_signals(tmp_path / "x.mat")
    assert (traces.regions, traces.units, traces.rate_hz) == (("L5", "L6"), ("mV", "uV"), 500)
    assert np.array_equal(traces.values, [noise(101)[:100], 0.5 * counts + 3])
    scipy.io.savemat(tmp_path / "x.mat", channels | {"cat_Ch3": waveform("BP", noise(20), 0.01)})
    with pytest.raises(InputError, match=r"L6 \(500 Hz\), BP \(100 Hz\)"):
        read_signals(tmp_path / "x.mat")
    for name in ("BP", "cat_Ch3", "cat_Ch3.values"):
        assert read_signals(tmp_path / "x.mat", ReadOptions(name)).rate_hz == 100


def test_the_case_of_spike2(shared):
    traces = read_signals(shared / "cases/signals/spike2.mat")
    assert (traces.regions, traces.units, traces.rate_hz) == (("L5",), ("mV",), 500)


def test_atf(tmp_path):
    sweeps = noise(3, 2, 50)
    write_atf(tmp_path / "x.atf", sweeps[:1], [0])
    with told():
        traces = read_signals(tmp_path / "x.atf")
    assert (traces.regions, traces.units, traces.rate_hz) == (("IN 0", "IN 1"), ("mV", "uV"), 1000)
    assert np.array_equal(traces.values, sweeps[0])
    write_atf(tmp_path / "x.atf", sweeps, [21, 221, 421])
    [values] = read_signals(tmp_path / "x.atf", ReadOptions("in 1")).values
    assert np.array_equal(np.r_[values, [0] * 150].reshape(3, 200)[:, :50], sweeps[:, 1])
    assert np.isnan(values).sum() == 300
    write_atf(tmp_path / "x.atf", sweeps, [])
    with told("sweeps_as_signals"):
        assert np.array_equal(read_signals(tmp_path / "x.atf").values, sweeps.reshape(6, 50))


SIMULATION = simulate(20, seed=3)
MICROVOLTS = SIMULATION.signals_uv[0]


def heights_uv(*paths, unit=None, threshold=None):
    """Each channel's largest value and its threshold."""
    finder = EventFinder(ReadOptions(), Detector(), unit, threshold, None)
    results = [finder.find_events(AnalysisInput(path, path.name, "")) for path in paths]
    return [
        (
            result.excerpts_uv[name].max() / MICROVOLTS[: len(result.excerpts_uv[name])].max(),
            events.threshold_uv,
        )
        for result in results
        for name, events in result.events.items()
    ]


def write_edf(path, **factors):
    signals = [
        edfio.EdfSignal(
            MICROVOLTS * factor, SIMULATION.rate_hz, label=unit, physical_dimension=unit
        )
        for unit, factor in factors.items()
    ]
    edfio.Edf(signals).write(path)
    return path


def same(*pairs):
    return [pytest.approx(pair, rel=1e-3) for pair in pairs]


@pytest.mark.parametrize(("unit", "threshold"), [(None, 20), ("uV", 20), ("mV", 0.02)])
def test_each_channel_is_converted_by_its_own_unit(tmp_path, unit, threshold):
    path = write_edf(tmp_path / "x.edf", uV=1, mV=1e-3, degC=1)
    with told("threshold_unit", "channels_skipped", *["stated_unit_kept"] * bool(unit)):
        assert heights_uv(path, unit=unit, threshold=threshold) == same((1, 20), (1, 20))


def test_a_threshold_is_one_voltage_for_all_files(tmp_path):
    first = write_edf(tmp_path / "a.edf", mV=1e-3)
    table = {"time_s": np.arange(len(MICROVOLTS)) / SIMULATION.rate_hz, "L5 (µV)": MICROVOLTS}
    pd.DataFrame(table | {"L6 [V]": MICROVOLTS / 1e6}).to_csv(tmp_path / "b.csv", index=False)
    assert heights_uv(first, tmp_path / "b.csv", threshold=0.02) == same(*[(1, 20)] * 3)


def test_the_users_unit_leaves_a_file_of_another_unit_right(tmp_path):
    paths = write_edf(tmp_path / "a.edf", uV=1), write_edf(tmp_path / "b.edf", mV=1e-3)
    assert heights_uv(*paths, unit="uV", threshold=20) == same((1, 20), (1, 20))


def test_channels_of_unstated_units_that_differ_draw_a_warning(tmp_path):
    np.savez(tmp_path / "x.npz", a=MICROVOLTS, b=MICROVOLTS / 1000, fs=SIMULATION.rate_hz)
    with told("amplitudes_differ"):
        heights_uv(tmp_path / "x.npz", unit="uV", threshold=20)


def test_a_stated_unit_is_overruled_only_with_a_warning(tmp_path):
    with told("stated_unit_overridden"):
        assert heights_uv(write_edf(tmp_path / "x.edf", mV=1), unit="uV", threshold=20) == same(
            (1, 20)
        )


@pytest.mark.parametrize("unit", [[], ["--unit=uV"], ["--unit=mV"]])
def test_the_case_of_two_units(shared, cli, tmp_path, unit):
    path = shared / "cases/signals/uv_and_mv.edf"
    assert cli("analyze", "potentials", path, *unit, "--k=4", "--out", tmp_path).status == 0
    medians = pd.read_csv(tmp_path / "results.csv").groupby("channel").amplitude_uv.median()
    assert medians.tolist() == pytest.approx([72, 72], abs=1)
