import numpy as np
import pandas as pd
import pytest
import wfdb

from mvgcnn.analyses.heartbeat import Source, analyze_heartbeat, read_intervals, reading
from mvgcnn.analyses.heartbeat.run import list_inputs
from mvgcnn.core import InputError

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
    monkeypatch.setattr(reading, "_BLOCK_S", 20)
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
