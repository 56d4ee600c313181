"""The model that sees its neighbours."""

import numpy as np
import pytest
import torch

import mvgcnn
from mvgcnn.data import ABSENT, Baseline, with_neighbours
from mvgcnn.models import predictor_for
from tests.builders import noise, small_model

CONTEXT = 3


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def model(request):
    options = {"context": CONTEXT, "version": request.param}
    return small_model(network="sequence", network_options=options)


def some_epochs(epochs, seed=0):
    return noise(epochs, 2, 20, seed=seed) + noise(epochs, 2, 1, seed=seed + 1)


def as_recording(epochs):
    return epochs.swapaxes(0, 1).reshape(2, -1)


def plain_neighbours(target, is_usable, context):
    found = {0: target}
    for direction in (-1, 1):
        for distance in range(1, context + 1):
            at = target + direction * distance
            if not (0 <= at < len(is_usable) and is_usable[at]):
                break
            found[direction * distance] = at
    return [found.get(offset, ABSENT) for offset in range(-context, context + 1)]


@pytest.mark.parametrize("context", [0, 1, 4, 50])
def test_neighbours_equal_a_walk_outwards(context):
    random = np.random.default_rng(context)
    is_usable, targets = random.random(40) < 0.8, random.integers(40, size=25)
    needed, neighbours = with_neighbours(targets, is_usable, context)
    expected = [plain_neighbours(target, is_usable, context) for target in targets]
    assert np.where(neighbours == ABSENT, ABSENT, needed[neighbours]).tolist() == expected
    assert set(needed) == set(np.ravel(expected)) - {ABSENT}


def test_the_baseline_takes_no_notice_of_blocks_or_of_an_artifact():
    epochs = 5 + 2 * noise(200, 2, 20)
    whole, in_blocks = Baseline.measure([epochs]), Baseline.measure(np.array_split(epochs, 7))
    assert whole.spread == in_blocks.spread == pytest.approx(2, rel=0.03)
    epochs[7] *= 1000
    spoilt = Baseline.measure([epochs])
    assert spoilt.spread == pytest.approx(2, rel=0.03) and np.allclose(spoilt.level, 5, atol=0.15)


def test_batches_equal_a_gru_over_each_epochs_own_neighbours(model):
    epochs, network = some_epochs(300), model.network
    predictor = predictor_for(model, epochs.__getitem__, np.ones(300, bool), 1)
    found = model.predict_proba(epochs)
    for target in (0, 2, 255, 256, 299):
        with torch.no_grad():
            rows = range(max(0, target - CONTEXT), min(300, target + CONTEXT + 1))
            lonely = np.array([[ABSENT] * CONTEXT + [0] + [ABSENT] * CONTEXT])
            alone = {
                r: network.embed(*predictor._inputs(epochs[[r]], lonely))[:, :32] for r in rows
            }
            before = after = None
            for row in (row for row in rows if row <= target):
                before = network.from_before(alone[row], before)
            for row in (row for row in reversed(rows) if row >= target):
                after = network.from_after(alone[row], after)
            expected = network.dense(torch.cat([alone[target], before, after], 1)).softmax(1)
        np.testing.assert_allclose(found[[target]], expected, atol=1e-6)


def changed_by_reversing(score, epochs, at):
    """Reversing an epoch in time leaves the recording's baseline as it is."""
    other = epochs.copy()
    other[at] = other[at, :, ::-1]
    return np.flatnonzero(np.abs(score(other) - score(epochs)).max(axis=1) > 1e-6).tolist()


def test_context_reaches_so_far_and_stops_at_a_gap_or_a_recordings_end(model):
    epochs = some_epochs(30)
    assert changed_by_reversing(model.predict_proba, epochs, 10) == list(range(7, 14))

    def in_two_recordings(values):
        parts = [as_recording(part) for part in np.split(values, [12])]
        return mvgcnn.score(parts, model, rate_hz=10).probabilities

    assert changed_by_reversing(in_two_recordings, epochs, 10) == [7, 8, 9, 10, 11]
    epochs[12] = np.nan
    assert changed_by_reversing(
        lambda values: mvgcnn.score(as_recording(values), model, rate_hz=10).probabilities,
        epochs,
        10,
    ) == [7, 8, 9, 10, 11]


def test_it_sees_levels_but_no_units(model):
    epochs = some_epochs(30)
    expected = model.predict_proba(epochs)
    other_units = 1e-6 * (epochs + np.array([[500], [-20]]))
    np.testing.assert_allclose(model.predict_proba(other_units), expected, atol=1e-5)
    scored = mvgcnn.score(as_recording(epochs), model, rate_hz=10)
    np.testing.assert_allclose(scored.probabilities, expected, atol=1e-6)
    epochs[10] += 2
    assert np.abs(model.predict_proba(epochs) - expected)[10].max() > 1e-3


def test_only_version_2_ignores_each_regions_own_gain(model):
    epochs = some_epochs(30)
    change = model.predict_proba(epochs * np.array([[1], [50]])) - model.predict_proba(epochs)
    assert (np.abs(change).max() < 1e-5) == (model.network.version == 2)


def test_the_summaries_equal_their_plain_definitions():
    network = small_model(network="sequence", network_options={"version": 2}).network
    traces = some_epochs(1)[0]
    by_region = []
    for trace in traces:
        taper = np.hanning(21)[:-1]
        power = np.abs(np.fft.rfft((trace - trace.mean()) * taper)) ** 2 / 20
        bands = [power[band].mean() ** 0.5 for band in np.s_[1:2, 2:3, 3:6, 6:11]]
        sizes = np.array([trace.std(ddof=1), np.abs(np.diff(trace)).mean(), *bands])
        levels = np.array([trace.mean(), trace[10:].mean() - trace[:10].mean()])
        by_region.append([*np.arcsinh(levels / 2), *np.log(sizes + 0.05)])
    expected = np.column_stack([*by_region, np.mean(by_region, axis=0)])
    found = network._summaries(torch.tensor(traces[None]).float())
    np.testing.assert_allclose(found.reshape(8, 3), expected, atol=1e-5)


def test_one_epoch_scores_and_so_does_none(model):
    assert mvgcnn.score(some_epochs(1)[0], model, rate_hz=10).labels[0] in model.states
    assert mvgcnn.score(np.zeros((2, 40)), model, rate_hz=10).labels.tolist() == ["unscored"] * 2


def test_an_epoch_is_explained_in_its_context(model):
    epochs = some_epochs(40)
    found = mvgcnn.explain(as_recording(epochs), model, rate_hz=10, epochs=[30, 5])
    assert np.array_equal(found.traces, epochs[[30, 5]])
    for state, rows in found.rows_by_state.items():
        chosen = found.epochs.epoch.to_numpy()[rows]
        np.testing.assert_allclose(
            found.gradcam[rows], model.gradcam(epochs, state)[chosen], atol=1e-5
        )
        np.testing.assert_allclose(
            found.region_importance[state],
            model.region_importance(epochs, state)[chosen].mean(axis=0),
            atol=1e-5,
        )
    with pytest.raises(mvgcnn.InputError, match="convolutions"):
        model.gradcam(epochs, "wake", layer="dense")


def test_a_region_that_speaks_by_its_level_alone_is_important(model):
    network = model.network
    network.mix.weight.data[:] = 0
    network.levels.weight.data[:, 1:] = 0
    importance = np.abs(model.region_importance(some_epochs(10), "wake"))
    assert importance[:, 1].max() < 1e-6 and importance[:, 0].mean() > 1e-3


@pytest.mark.draws
def test_its_gradcam_is_drawn_as_strips_and_the_lags_disown_themselves(model, tmp_path):
    found = mvgcnn.explain(
        as_recording(some_epochs(10)), model, rate_hz=10, epochs=[4], out=tmp_path
    )
    figures = found.figures()
    (axes, _) = figures["gradcam"].axes
    np.testing.assert_array_equal(axes.images[-1].get_array(), [found.gradcam[0].diagonal()])
    assert np.corrcoef(axes.lines[0].get_ydata(), found.traces[0, 0])[0, 1] == pytest.approx(-1)
    assert "cannot show which lags" in figures["attention_by_lag"].axes[0].get_title()
    assert "time lag" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.glob("attention_by_lag.*")] == ["attention_by_lag.csv"]
