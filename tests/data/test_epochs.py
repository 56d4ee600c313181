from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import EpochLayout
from mvgcnn.data.epochs import cut_epochs
from mvgcnn.io import Traces
from tests.builders import noise


def cut(values, rate_hz, window_s=10, epoch_frames=None):
    traces = Traces(Path("x"), np.atleast_2d(values), None, rate_hz, epoch_frames)
    return cut_epochs(traces, EpochLayout(16.8, window_s, 10))


def test_three_hours_at_the_true_rate_do_not_drift():
    time_s = np.arange(int(10_805 * 16.8067)) / 16.8067
    epochs = cut(time_s, 16.8067)
    assert len(epochs) == 1080
    assert np.abs(epochs.windows(slice(None))[:, 0, 0] - np.arange(1080) * 10).max() < 0.03


def test_a_file_cut_into_epochs_keeps_them_at_the_true_rate():
    epochs = cut(np.arange(168.0 * 90), 16.8067, epoch_frames=168)
    assert np.array_equal(epochs.starts, np.arange(90) * 168)


@pytest.mark.parametrize(
    ("seconds", "frames", "starts"),
    [(1, 16, [0, 168, 336, 504]), (5, 84, [0, 168, 336, 504]), (20, 336, [0, 84, 252, 336])],
)
def test_other_windows_stay_within_the_run(seconds, frames, starts):
    windows = cut(np.arange(672.0), 16.8, seconds).windows(slice(None))
    assert (windows.shape[2], windows[:, 0, 0].tolist()) == (frames, starts)


@pytest.mark.parametrize("rate_hz", [10, 25, 29.97, 305])
def test_another_rate_is_resampled_with_a_notice(rate_hz):
    time_s = np.arange(round(601 * rate_hz)) / rate_hz
    too_fast = np.sin(2 * np.pi * 12 * time_s) * (rate_hz > 24)
    with collect_messages() as messages:
        epochs = cut(1000 + np.sin(2 * np.pi * 0.7 * time_s) + too_fast, rate_hz)
    expected = 1000 + np.sin(2 * np.pi * 0.7 * (590 + np.arange(168) / 16.8))
    np.testing.assert_allclose(epochs.windows(slice(59, 60))[0, 0], expected, atol=0.03)
    assert f"resampled from {rate_hz} Hz to 16.8 Hz" in messages.notices[0]


@pytest.mark.parametrize("rate_hz", [16.8, 25])
def test_faults_are_found_and_do_not_spread(rate_hz):
    values, frames = noise(3, round(40 * rate_hz)), round(10 * rate_hz)
    values[0, frames + 5], values[1, 2 * frames : 3 * frames], values[2] = np.nan, 7, np.nan
    epochs = cut(values, rate_hz)
    assert replace(epochs, rows=np.array([0, 1])).faults() == [
        "",
        "NaN or infinite frames: channel_1",
        "flat: channel_2",
        "",
    ]
    assert np.isfinite(epochs.values).all()


@pytest.mark.parametrize(
    ("seconds", "message"),
    [(0.1, "too short"), (999, "over the limit"), (20, "less than one epoch")],
)
def test_impossible_lengths(seconds, message):
    with pytest.raises(InputError, match=message):
        cut(noise(200), 16.8, seconds)
