import numpy as np
import pytest
import torch
import ts2vg

import mvgcnn
from mvgcnn import InputError, visibility_edges, visibility_graph
from mvgcnn.graphs import GraphSettings, crop, pack_by, pack_with_torch, packed_graphs
from mvgcnn.graphs.definition import WEIGHTS
from mvgcnn.graphs.packing import pack, unpack
from tests import naive
from tests.builders import noise

VARIANTS = [("natural", 0), ("horizontal", 0), ("natural", 1), ("natural", 3), ("horizontal", 2)]
TS2VG = {"natural": ts2vg.NaturalVG, "horizontal": ts2vg.HorizontalVG}


def with_torch(series, kind="natural", penetrable_limit=0):
    packed = pack_by(pack_with_torch, torch.tensor(series), GraphSettings(kind, penetrable_limit))
    return unpack(packed.numpy(), len(series))


def with_numba(series, kind="natural", penetrable_limit=0):
    return visibility_graph(series, kind, "cpu", penetrable_limit=penetrable_limit)


both_kernels = pytest.mark.parametrize("build", [with_numba, with_torch])


def random_series(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 28)
    steps = random.integers(-1, 2, n)
    return [random.normal(size=n), random.normal(size=n).cumsum(), steps, steps.cumsum()][seed % 4]


@both_kernels
@pytest.mark.parametrize(("kind", "limit"), VARIANTS)
def test_equals_the_exact_definition(build, kind, limit):
    for series in map(random_series, range(32)):
        assert np.array_equal(build(series, kind, limit), naive.visibility(series, kind, limit))


@both_kernels
@pytest.mark.parametrize(("kind", "limit"), VARIANTS)
def test_equals_ts2vg_on_continuous_data(build, kind, limit):
    for series in (*noise(3, 168), *noise(3, 201).cumsum(axis=1)):
        expected = TS2VG[kind](penetrable_limit=limit).build(series).adjacency_matrix()
        assert np.array_equal(build(series, kind, limit), expected.astype(bool))


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("kind", TS2VG)
def test_weights_equal_ts2vg(kind, weight):
    series = noise(60)
    graph = TS2VG[kind](weighted=weight).build(series)
    expected = graph.adjacency_matrix(use_weights=True, no_weight_value=0)
    np.testing.assert_allclose(visibility_graph(series, kind, weight=weight), expected, atol=1e-12)


@both_kernels
@pytest.mark.parametrize("ends", [(0, 1), (-1, 1), (1e6, 1e6 + 1), (3e-200, -1e-200), (2, 2)])
def test_a_ramp_gives_a_path(build, ends):
    path = np.eye(168, k=1) + np.eye(168, k=-1)
    assert np.array_equal(build(np.linspace(*ends, 168)), path)


@both_kernels
@pytest.mark.parametrize(("gain", "offset"), [(0.1, 0), (1e-300, 0), (1e300, 0), (1 / 3, 1e4)])
def test_gain_and_offset_change_nothing(build, gain, offset):
    series = np.random.default_rng(0).integers(-3, 4, 168).cumsum()
    assert np.array_equal(build(series * gain + offset), build(series))


@pytest.mark.parametrize(
    "series",
    [
        np.array([0, 2, 1, 3, 4, 1, 6]) + 2**62,
        np.array([-(2**62), -1, 2**62, 0, 1, 3]),
        np.array([0, 2**63 - 2, 2**64 - 2, 7], np.uint64),
        np.array([127, -128, 0, -128, 127], np.int8),
        np.array([True, False, False, True, True]),
    ],
)
@pytest.mark.parametrize(("kind", "limit"), VARIANTS)
def test_integers_are_exact(series, kind, limit):
    expected = naive.visibility(series, kind, limit)
    assert np.array_equal(with_numba(series, kind, limit), expected)
    if not limit:
        assert np.array_equal(visibility_edges(series, kind), np.argwhere(np.triu(expected)))


@pytest.mark.parametrize("shape", [(0,), (1,), (2,), (0, 5), (2, 3, 9), (2, 0)])
def test_any_batch_shape(shape):
    adjacency = visibility_graph(noise(*shape))
    assert (adjacency.shape, adjacency.dtype) == ((*shape, shape[-1]), bool)


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_what_is_not_finite_is_refused_with_its_index(value, name):
    series = noise(2, 3, 10)
    series[1, 2, 7] = value
    with pytest.raises(ValueError, match=rf"{name} at index \(1, 2, 7\)"):
        visibility_graph(series)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([1, 2], {"kind": "diagonal"}, "natural, horizontal"),
        ([1, 2], {"device": "tpu"}, "auto, cpu, cuda"),
        ([1, 2], {"penetrable_limit": -1}, "whole number"),
        ([1j, 2], {}, "real numbers"),
        ([[1, 2], [3]], {}, "differ in length"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, "masked"),
        (np.zeros(10**7), {}, "visibility_edges"),
    ],
)
def test_bad_arguments(series, options, message):
    with pytest.raises(InputError, match=message):
        visibility_graph(series, **options)


@pytest.mark.parametrize(("start", "length"), [(0, 67), (0, 9), (13, 84), (160, 8), (0, 168)])
def test_a_cropped_graph_is_the_graph_of_the_window(start, length):
    series, settings = noise(5, 168), GraphSettings()
    cropped = crop(packed_graphs(series, settings), 168, start, length)
    assert np.array_equal(cropped, packed_graphs(series[:, start : start + length], settings))


def test_packing_loses_nothing():
    upper = np.triu(noise(4, 27, 27) > 0, 1)
    adjacency = upper | upper.swapaxes(1, 2)
    assert np.array_equal(unpack(pack(adjacency), 27), adjacency)


@pytest.mark.parametrize("kind", TS2VG)
def test_edge_lists_equal_the_definition_and_ts2vg(kind):
    for series in map(random_series, range(32)):
        expected = np.argwhere(np.triu(naive.visibility(series, kind)))
        assert np.array_equal(visibility_edges(series, kind), expected)
    walk = noise(5000).cumsum()
    expected = sorted(sorted(edge) for edge in TS2VG[kind]().build(walk).edges)
    assert visibility_edges(walk, kind).tolist() == expected


def test_a_long_ramp_is_a_path_and_a_bowl_is_refused(monkeypatch):
    assert len(visibility_edges(np.linspace(-1, 1, 10**6))) == 10**6 - 1
    monkeypatch.setattr("mvgcnn.graphs.edges.MAX_EDGES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        visibility_edges(np.arange(500) ** 2)


def test_every_edge_of_the_authors_pipeline(reference):
    assert np.array_equal(mvgcnn.visibility_graph(reference["traces"]), reference["adjacency"])
