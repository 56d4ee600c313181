"""Which epochs `explain` takes, and what its figures show of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import mvgcnn
from mvgcnn import InputError
from mvgcnn.explanation import report
from mvgcnn.imaging import Atlas
from mvgcnn.models import Amplitude
from tests import naive
from tests.builders import noise, small_model, svg_texts, write_traces

REGIONS = ("R-V1", "L-V1", "L-M1", "L-Barrel")
SHOWN = [2, 3, 1]  # the paper's three regions, in its order
TITLES = {"wake": "Wake", "nrem": "NREM", "rem": "REM"}
# Two recordings (region, frame) of 15 epochs of 20 frames.
RECORDINGS = {
    "first.csv": noise(4, 300).cumsum(axis=1),
    "second.csv": noise(4, 300, seed=1).cumsum(axis=1),
}


def cut(values):
    return values.reshape(4, 15, 20).swapaxes(0, 1)


def undecided_model(**changes):
    """Untrained, with a bias that makes it predict each state for some epochs."""
    model = small_model(REGIONS, **changes)
    logits = np.log(model.predict_proba(cut(RECORDINGS["first.csv"])))
    model.network.dense.bias.data -= torch.tensor(logits.mean(axis=0)).float()
    return model


def most_confident(explanation, state):
    epochs = explanation.epochs
    return epochs[epochs.state == state].sort_values("confidence", ascending=False).index[:3]


def panels(explanation):
    """Yield each Grad-CAM panel that should be filled, with its epoch's row."""
    grid = np.reshape(explanation.figures()["gradcam"].axes[:-1], (3, -1))
    for column, state in zip(grid.T, explanation.region_importance, strict=True):
        assert column[0].texts[0].get_text() == TITLES[state]
        rows = most_confident(explanation, state)
        assert [axes.axison for axes in column] == [line < len(rows) for line in range(3)]
        yield from zip(column, rows, strict=False)


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return [write_traces(folder / name, values, REGIONS) for name, values in RECORDINGS.items()]


@pytest.fixture(scope="module")
def model():
    return undecided_model()


@pytest.fixture(scope="module")
def explanation(paths, model):
    return mvgcnn.explain(paths, model, per_state=4)


@pytest.fixture(scope="module")
def time_only(paths):
    model = undecided_model(network="lag", amplitude=Amplitude(0.8, 0.7, 0.9))
    return mvgcnn.explain(paths, model, per_state=4, gain=1)


def test_each_epoch_is_explained_from_its_own_recording(explanation, model):
    assert set(explanation.epochs.recording) == set(RECORDINGS)
    assert explanation.epochs.state.value_counts().to_dict() == dict.fromkeys(TITLES, 4)
    traces = np.array(
        [cut(RECORDINGS[row.recording])[row.epoch] for row in explanation.epochs.itertuples()]
    )
    np.testing.assert_allclose(explanation.traces, traces, atol=1e-5)
    for state, rows in explanation.rows_by_state.items():
        maps = model.gradcam(traces[rows], state)
        np.testing.assert_allclose(explanation.gradcam[rows], maps, atol=1e-4)
        importance = model.region_importance(traces[rows], state).mean(axis=0)
        np.testing.assert_allclose(explanation.region_importance[state], importance, atol=1e-6)


def test_epochs_are_spread_in_time_and_confirmed_ones_preferred(paths, model, tmp_path):
    predicted = mvgcnn.score(paths[0], model).table.state
    state = predicted.mode()[0]
    own = np.flatnonzero(predicted == state)

    def chosen(**options):
        epochs = mvgcnn.explain(paths[0], model, per_state=2, **options).epochs
        assert set(epochs.state) == set(predicted)
        return epochs.epoch[epochs.state == state].tolist()

    assert chosen() == [own[0], own[-1]]
    manual = predicted.map({"wake": "nrem", "nrem": "rem", "rem": "wake"})
    manual[own[1:4]] = state
    scoring = pd.DataFrame({"onset_s": 2 * np.arange(15), "duration_s": 2, "state": manual})
    scoring.to_csv(tmp_path / "manual.csv", index=False)
    assert chosen(scoring=tmp_path / "manual.csv") == [own[1], own[3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"epochs": [3, 15]}, "epoch 15 is unscored or does not exist"), ({"per_state": 0}, "1 or")],
)
def test_a_choice_that_cannot_be_met_is_refused(paths, model, options, message):
    with pytest.raises(InputError, match=message):
        mvgcnn.explain(paths[0], model, **options)


def test_the_epoch_figure_shows_the_most_confident_epochs_traces_and_graphs(explanation):
    figure = explanation.figures()["epoch"]
    row = explanation.epochs.confidence.idxmax()
    epoch = explanation.epochs.loc[row]
    title = f"{TITLES[epoch.state]}: {epoch.recording}, {2 * epoch.epoch} s"
    assert figure.get_suptitle().startswith(title)
    for region, left, right in zip(SHOWN, figure.axes[::2], figure.axes[1::2], strict=True):
        trace = explanation.traces[row, region]
        assert left.get_ylabel() == REGIONS[region]
        np.testing.assert_allclose(left.lines[0].get_data(), [np.arange(20) / 10, trace])
        np.testing.assert_array_equal(right.images[0].get_array(), naive.visibility(trace))
        assert right.images[0].to_rgba(1.0)[:3] == (0, 0, 0)
        assert list(right.images[0].get_extent()) == [0, 2, 2, 0]


def test_the_gradcam_figure_shows_each_states_maps_under_their_edges(explanation):
    assert explanation.gradcam.max() == 1
    for axes, row in panels(explanation):
        attention, edges = axes.images
        np.testing.assert_array_equal(attention.get_array(), explanation.gradcam[row])
        assert attention.get_clim() == (0, 1)
        graphs = mvgcnn.visibility_graph(explanation.traces[row])
        np.testing.assert_allclose(edges.get_array()[..., 3], 0.9 * graphs.mean(axis=0) ** 0.5)
        epoch = explanation.epochs.loc[row]
        assert axes.get_title().endswith(
            f", {2 * epoch.epoch} s\nconfidence {epoch.confidence:.2f}"
        )


def test_strips_show_the_diagonal_over_traces_on_one_scale(time_only):
    drawn = list(panels(time_only))
    traces = time_only.traces[[row for _, row in drawn]][:, SHOWN]
    ranges = np.ptp(traces, axis=2).max(axis=0)[:, None]
    for (axes, row), own in zip(drawn, traces, strict=True):
        strips = [image.get_array()[0] for image in axes.images]
        np.testing.assert_array_equal(strips, [time_only.gradcam[row].diagonal()] * 2)
        lanes = np.arange(3)[:, None] - (own - own.mean(axis=1, keepdims=True)) / ranges
        np.testing.assert_allclose([line.get_ydata() for line in axes.lines], lanes, atol=1e-6)
    labels = [label.get_text() for label in drawn[0][0].get_yticklabels()]
    assert labels == [REGIONS[region] for region in SHOWN]


def test_the_lag_figure_shows_the_means_of_the_diagonals(explanation):
    (axes,) = explanation.figures()["attention_by_lag"].axes
    for line, (state, rows) in zip(axes.lines, explanation.rows_by_state.items(), strict=True):
        mean_map = explanation.gradcam[rows].mean(axis=0)
        means = [(mean_map + mean_map.T).diagonal(lag).mean() / 2 for lag in range(20)]
        assert line.get_label().startswith(f"{TITLES[state]} (n = ")
        np.testing.assert_allclose(line.get_data(), [np.arange(20) / 10, means], atol=1e-6)


@pytest.mark.parametrize("atlas", [None, Atlas(np.array([[0, 1]]), REGIONS[:2], "too small")])
def test_without_an_atlas_of_all_regions_importances_are_bars(explanation, atlas):
    row = replace(explanation, atlas=atlas).figures()["region_importance"].axes
    assert tuple(label.get_text() for label in row[0].get_yticklabels()) == REGIONS
    for axes, (state, values) in zip(row, explanation.region_importance.items(), strict=True):
        assert axes.get_title().startswith(f"{TITLES[state]}\nn = ")
        assert [bar.get_width() for bar in axes.patches] == values.tolist()


def test_regions_are_found_on_the_atlas_by_their_names(explanation):
    labels = np.tile(np.arange(-1, 5), (3, 1))
    atlas = Atlas(labels, ("R-M1", *REGIONS[::-1]), "reversed")
    figures = replace(explanation, atlas=atlas).figures()
    row = figures["region_importance"].axes[:-1]
    for axes, (_, values) in zip(row, explanation.region_importance.items(), strict=True):
        painted = axes.images[0].get_array().filled(np.nan)
        np.testing.assert_allclose(painted[0], [np.nan, np.nan, *values[::-1]])
    named = {}
    for axes in (row[0], row[-1]):
        pointers = [line for line in axes.lines if line.get_marker() == "o"]
        names = [text.get_text().strip() for text in axes.texts[3:]]  # after L, R and a note
        named |= zip(names, [line.get_xdata()[0] for line in pointers], strict=True)
    assert named == {name: 5 - index for index, name in enumerate(REGIONS)}
    assert "region_spread" in figures
    for image, region in zip(figures["epoch"].axes[0].images[:3], SHOWN, strict=True):
        np.testing.assert_array_equal(~image.get_array().mask, labels == 4 - region)


def test_the_report_does_not_draw_lags_that_it_would_leave_out(time_only, tmp_path, monkeypatch):
    monkeypatch.delattr(report, "_lag_figure")
    time_only.write_report(tmp_path)
    names = {path.stem for path in tmp_path.glob("*.png")}
    assert names == {"epoch", "gradcam", "region_importance"}


@pytest.mark.parametrize("recordings", [1, 2])
def test_a_point_is_a_subject_or_else_an_epoch(paths, model, tmp_path, recordings):
    explanation = mvgcnn.explain(paths[:recordings], model, per_state=3, out=tmp_path)
    figures = explanation.figures()
    regions = pd.read_csv(tmp_path / "region_spread.csv")
    lags = pd.read_csv(tmp_path / "attention_spread.csv")
    unit = "epoch" if recordings == 1 else "subject"
    panels = figures["region_importance"].axes
    bundles = figures["attention_by_lag"].axes[0].collections
    for axes, lines, (state, rows) in zip(
        panels, bundles, explanation.rows_by_state.items(), strict=True
    ):
        each = pd.DataFrame(model.region_importance(explanation.traces[rows], state))
        expected = each.groupby(explanation.epochs[unit].to_numpy()[rows]).mean()
        written = regions.query("state == @state").pivot(
            index=unit, columns="region", values="importance"
        )
        np.testing.assert_allclose(written[list(REGIONS)], expected, atol=1e-6)
        plotted = axes.collections[0].get_offsets()[:, 0]
        np.testing.assert_allclose(plotted, expected.to_numpy().ravel(), atol=1e-6)
        assert f"n = {len(expected)} {unit}" in axes.get_title()
        written = lags.query("state == @state").pivot(index=unit, columns="lag_s", values="gradcam")
        np.testing.assert_allclose(np.array(lines.get_segments())[..., 1], written, atol=1e-6)


def test_the_tables_hold_what_the_figures_show_and_the_page_says_why(
    explanation, tmp_path, drawing
):
    with drawing("svg"):
        explanation.write_report(tmp_path)
    table = pd.read_csv(tmp_path / "gradcam.csv")
    for axes, row in panels(explanation):
        epoch = explanation.epochs.loc[row]
        own = table[(table.recording == epoch.recording) & (table.epoch == epoch.epoch)]
        attention, edges = (image.get_array() for image in axes.images)
        np.testing.assert_allclose(own[own.kind == "gradcam"].loc[:, "0":], attention, atol=1e-4)
        shares = own[own.kind == "edge_share"].loc[:, "0":]
        np.testing.assert_allclose(0.9 * shares**0.5, edges[..., 3], atol=1e-4)
    table = pd.read_csv(tmp_path / "epoch.csv")
    axes = explanation.figures()["epoch"].axes
    for left, right in zip(axes[::2], axes[1::2], strict=True):
        values = table[table.region == left.get_ylabel()].loc[:, "0":].to_numpy()
        np.testing.assert_allclose(values[0], left.lines[0].get_ydata(), atol=1e-6)
        np.testing.assert_array_equal(values[1:], right.images[0].get_array())
    assert set(REGIONS) <= svg_texts(tmp_path / "region_importance.svg")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("12 of 30 scored epochs", "Up to 4 per state", "Selvaraju RR", "Captum"):
        assert words in page


def test_the_table_of_strips_has_their_diagonals(time_only, tmp_path):
    time_only.write_report(tmp_path)
    strips = pd.read_csv(tmp_path / "gradcam.csv").query("kind == 'gradcam'").loc[:, "0":]
    drawn = [axes.images[0].get_array()[0] for axes, _ in panels(time_only)]
    np.testing.assert_allclose(strips, drawn, atol=1e-4)
