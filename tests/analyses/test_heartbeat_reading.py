import numpy as np
import pandas as pd
import pytest
import scipy.io
import wfdb

from mvgcnn.analyses.heartbeat import Source, analyze_heartbeat, detection, read_intervals
from mvgcnn.analyses.heartbeat.run import list_inputs
from mvgcnn.core import InputError
from tests.builders import noise, told

MS = np.random.default_rng(0).integers(700, 1100, 60)


def text(header, line):
    rows = enumerate(zip(MS.tolist(), MS.cumsum().tolist(), strict=True))
    return header + "".join(line.format(n=n, ms=ms, s=ms / 1000, t=t / 1000) for n, (ms, t) in rows)


@pytest.mark.parametrize(
    ("content", "source"),
    [
        (text("", "{s}\n"), {}),
        (text("", "{ms}\r\n"), {}),
        (text("RR\n", "{s}\n").replace(".", ","), {}),
        (text("", "{t} {s}\n"), {}),
        (text("", "{t}\tN\t{s}\tN\n"), {}),
        (text("time;HR;RR (ms)\n", "{t};7{n};{ms}\n"), {}),
        (text("interval,rr\n", "{n},{ms}\n"), {}),
        (text("time,rr,beat\n", "{n},{ms},N\n").replace("\n0,", "\n#REF!,"), {}),
        (text("a,b\n", "{s},{ms}\n"), {"variable": "b"}),
        (text("", "0.5 {s}\n"), {"variable": "2"}),
        (text("0\n", "{t}\n"), {"beat_times": True}),
    ],
    ids=range(11),
)
def test_tables_give_the_same_seconds(tmp_path, content, source):
    (tmp_path / "rr.txt").write_text(content)
    intervals = read_intervals(tmp_path / "rr.txt", Source(**source))
    np.testing.assert_array_equal(intervals.seconds, MS / 1000)


def test_an_array_in_a_stated_unit(tmp_path):
    np.save(tmp_path / "mouse.npy", MS / 8)
    intervals = read_intervals(tmp_path / "mouse.npy", Source(unit="ms"))
    np.testing.assert_array_equal(intervals.seconds, MS / 8000)


@pytest.mark.parametrize(
    ("content", "source", "message"),
    [
        (text("a,b\n", "{s},{ms}\n"), {}, "--variable"),
        (text("", "{t}\n"), {}, "--beat-times"),
        (text("", "{s}\n"), {"beat_times": True}, "do not rise"),
        (text("", "{t} {s}\n") + "99.0 oops\n", {}, "line 61"),
        (text("ECG\n", "{ms}\n"), {}, "--detect"),
        (text("", "{ms}\n"), {"rate_hz": 360}, "--detect"),
        (text("", "{ms}\n"), {"detect": True}, "--rate"),
    ],
    ids=range(7),
)
def test_doubtful_tables_are_refused(tmp_path, content, source, message):
    (tmp_path / "rr.txt").write_text(content)
    with pytest.raises(InputError, match=rf"rr\.txt.*{message}"):
        read_intervals(tmp_path / "rr.txt", Source(**source))


@pytest.fixture
def record(tmp_path):
    (tmp_path / "r.hea").write_text("r 0 100 0\n")
    samples = np.array([10, 90, 95, 171, 220, 330, 412])
    wfdb.wrann("r", "atr", samples, list("NN~NVNN"), write_dir=str(tmp_path))
    wfdb.wrann("r", "mine", samples[:2] * 2, list("NN"), write_dir=str(tmp_path))
    return tmp_path / "r"


@pytest.mark.parametrize("ending", ["", ".hea", ".atr"])
def test_annotations_by_any_name_of_the_record(record, ending):
    intervals = read_intervals(record.with_suffix(ending))
    assert intervals.seconds.tolist() == [0.8, 0.81, 0.49, 1.1, 0.82]
    assert intervals.ectopic.tolist() == [False, False, True, True, False]


def test_choosing_annotations(record):
    assert read_intervals(record, Source(annotator="mine")).seconds.tolist() == [1.6]
    with pytest.raises(InputError, match=r"r\.qrs: no such file"):
        read_intervals(record, Source(annotator="qrs"))
    with pytest.raises(InputError, match="holds no ECG"):
        read_intervals(record, Source(detect=True))


def test_damaged_annotations_are_refused(record):
    file = record.with_suffix(".atr")
    record.with_suffix(".hea").unlink()
    with pytest.raises(InputError, match="no sampling rate"):
        read_intervals(file)
    file.write_bytes(file.read_bytes()[:-4])
    with pytest.raises(InputError, match="cut short"):
        read_intervals(file)


def test_a_record_counts_once(record):
    parts = [record.with_suffix(ending) for ending in (".atr", ".dat", ".hea")]
    for paths in ([record.parent], parts):
        assert [file.name for file in list_inputs(paths)] == ["r.hea"]


@pytest.mark.parametrize(("rate_hz", "gain"), [(250, 1e-3), (1000, -800)])
def test_detection_finds_planted_beats_across_blocks(tmp_path, monkeypatch, rate_hz, gain):
    monkeypatch.setattr(detection, "_BLOCK_S", 20)
    beats_s = MS.cumsum() / 1000
    times = np.arange(0, beats_s[-1] + 1, 1 / rate_hz)
    since = times[:, None] - beats_s
    ecg = (np.exp(-((since / 0.012) ** 2)) + 0.2 * np.exp(-(((since - 0.25) / 0.05) ** 2))).sum(1)
    ecg[round((beats_s[30] + 0.5) * rate_hz)] = np.nan
    np.save(tmp_path / "ecg.npy", gain * (ecg + 3))
    intervals = read_intervals(tmp_path / "ecg.npy", Source(detect=True, rate_hz=rate_hz))
    expected = np.where(np.arange(59) == 30, np.nan, MS[1:] / 1000)
    np.testing.assert_allclose(intervals.seconds, expected, atol=1.01 / rate_hz)


def test_the_detector_agrees_with_the_annotations_of_record_100(shared):
    annotated = read_intervals(shared / "data/readers/100")
    detected = read_intervals(shared / "data/readers/100", Source(detect=True))
    assert (annotated.origin, detected.origin) == ("annotations .atr", "detected in MLII")
    assert len(annotated.seconds) == 2272
    np.testing.assert_allclose(detected.seconds, annotated.seconds, atol=0.02)


def test_fantasia_records_match_plain_cleaning(shared):
    inputs = list_inputs([shared / "data/fantasia"])
    assert len(inputs) == 10
    for file in inputs:
        rr = np.diff(wfdb.rdann(str(file.path.with_suffix("")), "qrs").sample[:1700]) / 250
        rr = rr[(rr >= 0.3) & (rr <= 2)]
        medians = pd.Series(rr).rolling(11, center=True, min_periods=1).median().to_numpy()
        expected = rr[np.abs(rr - medians) <= 0.2 * medians][:1500]
        result = analyze_heartbeat(read_intervals(file.path))
        np.testing.assert_array_equal(result.graph.values, expected)


def ecg_of(intervals_s, rate_hz, hum=0.0, t_wave=0.25):
    """P, QRS and T waves, whose widths go with the species, on a wandering and noisy baseline."""
    size = np.median(intervals_s) / 0.8
    beats_s = intervals_s.cumsum()
    times = np.arange(0, beats_s[-1] + 0.5 * size, 1 / rate_hz)
    ecg = 0.03 * noise(len(times)) + 0.3 * np.sin(2 * times) + hum * np.sin(100 * np.pi * times)
    waves = ((-0.16, 0.03, 0.12), (0, 0.022, 1), (0.04, 0.02, -0.25), (0.26, 0.06, t_wave))
    for beat_s in beats_s:
        near = slice(*np.searchsorted(times, [beat_s - 0.4 * size, beat_s + 0.5 * size]))
        for delay, width, height in waves:
            ecg[near] += height * np.exp(-((((times[near] - beat_s) / size - delay) / width) ** 2))
    return ecg


@pytest.mark.parametrize(
    ("per_minute", "rate_hz", "spread", "options"),
    [
        (45, 250, 0.04, {"hum": 0.15}),
        (75, 500, 0.15, {"t_wave": 0.7}),  # irregular, so that the T wave is the steadiest rhythm
        (170, 500, 0.02, {}),
        (230, 1000, 0.02, {}),
        (400, 2000, 0.05, {"hum": 0.1}),
        (600, 1000, 0.04, {}),
        (600, 500, 0.04, {}),
        (750, 4000, 0.08, {"t_wave": 0.5}),
    ],
)
def test_the_detector_finds_any_heart_rate(tmp_path, per_minute, rate_hz, spread, options):
    intervals_s = 60 / per_minute * (1 + spread * noise(200).clip(-2, 2))
    np.save(tmp_path / "ecg.npy", -ecg_of(intervals_s, rate_hz, **options))
    found_s = read_intervals(tmp_path / "ecg.npy", Source(detect=True, rate_hz=rate_hz)).seconds
    # The detector may take an end of the signal for a beat.
    candidates = [found_s] if len(found_s) == 199 else [found_s[1:], found_s[:-1]]
    tolerance_s = max(2.01 / rate_hz, 0.03 * 60 / per_minute)
    errors_s = [np.abs(each - intervals_s[1:]) for each in candidates]
    assert min((errors > tolerance_s).sum() for errors in errors_s) <= 2  # one misplaced beat


def test_a_rat_whose_rate_crosses_the_fastest_of_people(tmp_path):
    intervals_s = np.repeat([0.315, 0.19], 400) * (1 + 0.02 * noise(800))
    np.save(tmp_path / "ecg.npy", ecg_of(intervals_s, 1000))
    found_s = read_intervals(tmp_path / "ecg.npy", Source(detect=True, rate_hz=1000)).seconds
    assert len(found_s) == pytest.approx(799, abs=1)


def test_spike2s_waveforms_are_an_ecg_and_its_events_are_beat_times(tmp_path):
    intervals_s = 0.1 + 0.003 * noise(200)
    ecg = {"title": "ECG", "units": "V", "interval": 5e-4, "values": 1 + ecg_of(intervals_s, 2000)}
    waves = {"title": "R wave", "resolution": 1e-6, "times": intervals_s.cumsum()}
    scipy.io.savemat(tmp_path / "x.mat", {"a_Ch1": ecg, "a_Ch401": waves})
    for source in (Source(), Source(beat_times=True, variable="R wave")):
        found_s = read_intervals(tmp_path / "x.mat", source).seconds
        np.testing.assert_allclose(found_s[-190:], intervals_s[-190:], atol=0.003)


def test_a_rat_needs_no_option(shared, cli, tmp_path):
    folder = shared / "cases/signals"
    true_s = np.loadtxt(folder / "rat_true_rr.txt")
    found_s = read_intervals(folder / "rat.edf").seconds
    assert len(true_s) - 1 <= len(found_s) <= len(true_s)
    np.testing.assert_allclose(found_s, true_s[-len(found_s) :], atol=0.0021)
    done = cli("analyze", "heartbeat", folder / "rat.edf", "--noise=0", "--out", tmp_path)
    assert "as a rat or a mouse has" in done.err
    assert pd.read_csv(tmp_path / "results.csv").intervals[0] == len(found_s)


PEAKS = "\n".join(map(str, MS.cumsum() // 2 * 2))
EVEN_S = np.diff(MS.cumsum() // 2 * 2) / 1000
SAMPLES = "\n".join(map(str, MS.cumsum() // 2))


@pytest.mark.parametrize(
    ("content", "source", "codes"),
    [
        (f"ECG_R_Peaks\n{SAMPLES}", {"rate_hz": 500}, ["unit_assumed"]),
        (f"sample\n{SAMPLES}", {"rate_hz": 500}, []),
        (f"# sampling rate: 0.5 kHz\n{SAMPLES}", {}, ["unit_assumed"]),
        ("peak,fs\n" + SAMPLES.replace("\n", ",500\n") + ",500", {}, ["unit_assumed"]),
        (f"time_ms\n{PEAKS}", {"rate_hz": 500}, []),
        (PEAKS, {"unit": "ms"}, []),
        (f"# fs=5.000000e+02\n{SAMPLES}", {}, ["unit_assumed"]),
        (f"# Sampling rate (kHz): 0.5\n{SAMPLES}", {}, ["unit_assumed"]),
        (f"# Sampling rate: 1,000 Hz\n{PEAKS}", {}, ["beat_times_may_be_samples"]),
        (f"R_times\n{SAMPLES}", {"rate_hz": 500}, ["unit_assumed"]),
        (SAMPLES.replace("\n", ".5\n") + ".5", {"rate_hz": 500}, ["unit_assumed"]),
        ("time_us\n" + PEAKS.replace("\n", "000\n") + "000", {}, []),
        ("SampleTime\n" + PEAKS.replace("\n", "e-3\n") + "e-3", {}, []),
        (PEAKS, {}, ["beat_times_may_be_samples"]),
        (f"time (s)\n{PEAKS}", {"unit": "ms"}, ["stated_unit_overridden"]),
    ],
    ids=range(15),
)
def test_beat_times_in_samples_or_milliseconds(tmp_path, content, source, codes):
    (tmp_path / "beats.csv").write_text(content)
    with told(*codes):
        intervals = read_intervals(tmp_path / "beats.csv", Source(beat_times=True, **source))
    np.testing.assert_allclose(intervals.seconds, EVEN_S)


def test_other_files_in_samples(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"peaks": MS.cumsum() // 2, "fs": 500})
    assert read_intervals(tmp_path / "x.mat", Source(beat_times=True)).seconds == pytest.approx(
        EVEN_S
    )
    np.savetxt(tmp_path / "rr.txt", EVEN_S * 500)
    intervals = read_intervals(tmp_path / "rr.txt", Source(unit="samples", rate_hz=500))
    assert intervals.seconds == pytest.approx(EVEN_S)
    (tmp_path / "x.csv").write_text(f"sample\n{SAMPLES}")
    with pytest.raises(InputError, match="counts samples, and states no rate"):
        read_intervals(tmp_path / "x.csv", Source(beat_times=True))


def test_the_case_of_sample_numbers(shared):
    folder = shared / "cases/signals"
    intervals = read_intervals(folder / "peaks_500hz.csv", Source(beat_times=True, rate_hz=500))
    np.testing.assert_allclose(intervals.seconds, np.loadtxt(folder / "peaks_500hz_true_rr.txt"))
