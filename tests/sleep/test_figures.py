"""Each figure plots the numbers that it is given."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

import mvgcnn
from mvgcnn.io import SLEEP_STATES
from mvgcnn.report import state_colours
from mvgcnn.sleep import confusion_figure, hours_figure, phases_figure, spectra_figure
from tests.sleep.test_hypnogram import hypnogram

COLOURS = state_colours(SLEEP_STATES)


def texts(labels):
    return [label.get_text() for label in labels]


def bars_by_state(axes):
    """Return the start and the end of each bar of a hypnogram's panel, by the name of its level."""
    names = texts(axes.get_yticklabels())
    bars = {}
    for collection in axes.collections:
        for path in collection.get_paths():
            box = path.get_extents()
            bars.setdefault(names[round(box.intervaly.mean())], []).append((box.x0, box.x1))
    return bars


@pytest.fixture
def two_hours(tmp_path):
    """From 06:30 on, so that the first half hour is dark."""
    path = tmp_path / "labels.csv"
    path.write_text("onset,duration,state\n0,1200,W\n1200,3000,N\n4200,300,R\n4500,2700,W\n")
    return mvgcnn.read_hypnogram(path, start="06:30", lights_on="07:00", lights_off="19:00")


def test_a_hypnogram_shows_each_bout_and_probability():
    raw = hypnogram("WWNWW?R|NN", confidence=0.8)
    unsmoothed, model, probabilities = raw.smooth(None, 20).plot().axes
    rest = {"REM": [(60, 70)], "Unscored": [(50, 60)]}
    assert bars_by_state(model) == {"Wake": [(0, 50)], "NREM": [(70, 90)], **rest}
    before = {"Wake": [(0, 20), (30, 50)], "NREM": [(20, 30), (70, 90)]}
    assert bars_by_state(unsmoothed) == before | rest
    assert [to_hex(bars.get_facecolor()[0]).upper() for bars in model.collections[:3]] == [
        COLOURS[state] for state in SLEEP_STATES
    ]
    assert [line.get_xdata()[0] for line in model.lines] == [70]  # where the second run starts

    layers = [layer.get_paths()[0] for layer in probabilities.collections]
    heights = np.arange(0.005, 1, 0.01)
    for epoch, expected in enumerate(np.nan_to_num(raw.probabilities)):
        points = np.column_stack([np.full(100, 10 * epoch + 5), heights])
        drawn = [layer.contains_points(points).mean() for layer in layers]
        assert drawn == pytest.approx(expected)


def test_a_hypnogram_shades_the_dark_phase_and_shows_the_time_of_day(two_hours):
    [axes] = two_hours.plot().axes
    assert axes.get_xlabel() == "Recorded time (min)"
    assert bars_by_state(axes) == {
        "Wake": [(0, 20), (75, 120)],
        "NREM": [(20, 70)],
        "REM": [(70, 75)],
    }
    [shade] = axes.patches
    edges = (shade.get_transform() - axes.get_xaxis_transform()).transform(
        shade.get_path().vertices
    )
    assert (edges[:, 0].min(), edges[:, 0].max()) == pytest.approx((0, 30))
    [clock] = axes.child_axes
    ticks = dict(zip(clock.get_xticks(), texts(clock.get_xticklabels()), strict=True))
    assert ticks == {0: "06:30", 30: "07:00", 60: "07:30", 90: "08:00", 120: "08:30"}


def test_spectra_are_in_decibels_up_to_the_highest_known_frequency():
    frequency_hz = np.arange(9.0)
    wake = np.array([1, 10, 100, 1000, 100, 10, np.nan, np.nan, np.nan])
    curves = {"Model": {"wake": wake, "nrem": 10 * wake}, "Manual": {"rem": wake / 10}}
    model, manual = spectra_figure(frequency_hz, curves, False).axes
    assert (model.get_title(), manual.get_title(), model.get_xlim()) == ("Model", "Manual", (0, 5))
    assert texts(model.texts) == ["delta"]
    lines = [*model.lines, *manual.lines]
    assert [line.get_label() for line in lines] == ["Wake", "NREM", "REM"]
    for line, shift, state in zip(lines, (0, 10, -10), SLEEP_STATES, strict=True):
        expected = np.column_stack([range(1, 6), np.array([10, 20, 30, 20, 10]) + shift])
        np.testing.assert_allclose(line.get_xydata()[:5], expected)
        assert line.get_color() == COLOURS[state]


def test_a_confusion_matrix_shows_counts_and_shares_of_each_reference_row():
    confusion = np.array([[1500, 500, 0], [1, 3, 6], [0, 0, 0]])
    [axes] = confusion_figure(confusion, SLEEP_STATES, ("Model", "Manual")).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Model", "Manual")
    assert texts(axes.get_xticklabels()) == texts(axes.get_yticklabels()) == ["Wake", "NREM", "REM"]
    shares = [[0.75, 0.25, 0], [0.1, 0.3, 0.6], [0, 0, 0]]
    np.testing.assert_allclose(axes.images[0].get_array(), shares)
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    assert [cells[column, 0] for column in range(3)] == ["1,500\n75%", "500\n25%", "0\n0%"]
    assert (cells[2, 1], cells[2, 2]) == ("6\n60%", "0")


def test_hours_stack_the_minutes_of_each_state(two_hours):
    [axes] = hours_figure(two_hours.statistics()["hours"]).axes
    steps = {patch.get_label(): patch.get_data() for patch in axes.patches}
    stacks = {name: (step.baseline.tolist(), step.values.tolist()) for name, step in steps.items()}
    assert stacks == {
        "Wake": ([0, 0], [20, 45]),
        "NREM": ([20, 45], [60, 55]),
        "REM": ([60, 55], [60, 60]),
    }
    assert steps["REM"].edges.tolist() == [0.5, 1.5, 2.5]


def test_phases_show_each_states_share(two_hours):
    light, dark = phases_figure(two_hours.statistics()["phases"], False).axes
    assert (light.get_title(), dark.get_title()) == ("Light, 1.5 h", "Dark, 0.5 h")
    assert texts(light.get_xticklabels()) == ["Wake", "NREM", "REM"]
    for axes, minutes in ((light, [45, 40, 5]), (dark, [20, 10, 0])):
        shares = 100 * np.array(minutes) / sum(minutes)
        assert [bar.get_height() for bar in axes.patches] == pytest.approx(shares)
