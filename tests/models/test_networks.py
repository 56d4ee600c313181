import numpy as np
import pytest
import torch

from mvgcnn import visibility_graph
from mvgcnn.graphs import GraphSettings
from mvgcnn.graphs.packing import pack
from mvgcnn.models import FocalLoss, state_logits, without_tf32
from mvgcnn.models.fused import sparse, winograd
from mvgcnn.models.fused.vectors import aligned_empty, multiply
from mvgcnn.models.lag_layout import dense_lag_layout, lag_layout
from mvgcnn.models.network import Shape
from mvgcnn.models.paper import PaperNetwork
from tests import naive
from tests.builders import noise

NO_TRACES = torch.empty(0)


@pytest.fixture(autouse=True)
def poisoned_scratch(monkeypatch):
    """So that a kernel cannot rely on memory that happens to be zero."""

    def full_of_nan(shape):
        array = aligned_empty(shape)
        assert array.ctypes.data % 64 == 0
        array.fill(np.nan)
        return array

    for module in (sparse, winograd):
        monkeypatch.setattr(module, "aligned_empty", full_of_nan)


def network_for(regions, frames, states=3, bias=0.05, graph=None):
    torch.manual_seed(0)
    network = PaperNetwork(Shape(regions, frames, states, graph or GraphSettings()))
    for layer in (network.conv1, network.conv2, network.conv3):
        layer.bias.data = bias * torch.randn_like(layer.bias)
    return network


def with_gradients(network, outputs):
    weights = torch.linspace(-1, 2, outputs.numel(), device=outputs.device).view_as(outputs)
    gradients = torch.autograd.grad((outputs * weights).sum(), list(network.parameters()))
    return [tensor.detach().cpu() for tensor in (outputs, *gradients)]


def assert_same_function(network, adjacency, device="cpu"):
    expected = with_gradients(network, naive.paper_layers(network)(torch.tensor(adjacency).float()))
    packed = torch.from_numpy(pack(adjacency)).to(device)
    for forward in (network.to(device), network.plain):
        for actual, wanted in zip(
            with_gradients(network, forward(packed, NO_TRACES)), expected, strict=True
        ):
            assert (actual - wanted).abs().max() <= 2e-4 * wanted.abs().max()


@pytest.mark.parametrize(
    ("epochs", "regions", "frames", "states"),
    [
        (2, 36, 168, 3),
        (3, 1, 67, 3),
        (1, 3, 33, 2),
        (5, 2, 16, 4),
        (2, 2, 50, 3),
        (2, 1, 4, 3),
        (2, 2, 7, 3),
    ],
)
def test_the_fast_network_is_the_plain_one(epochs, regions, frames, states):
    network = network_for(regions, frames, states)
    assert network.runs_fused()
    assert_same_function(network, visibility_graph(noise(epochs, regions, frames).cumsum(axis=2)))


@pytest.mark.parametrize("bias", [0, 0.05])
@pytest.mark.parametrize("graph", ["path", "empty", "full"])
def test_ties_in_empty_and_regular_areas(graph, bias):
    graphs = {"path": np.eye(41, k=1), "empty": np.zeros((41, 41)), "full": 1 - np.tri(41)}
    adjacency = graphs[graph]
    assert_same_function(
        network_for(2, 41, bias=bias), np.tile(adjacency + adjacency.T, (2, 2, 1, 1))
    )


def test_ties_between_different_edges_go_to_the_first_corner():
    network = network_for(2, 30)
    network.conv1.weight.data = torch.randint(-1, 2, network.conv1.weight.shape) / 4
    network.conv1.bias.data[:] = 1 / 8  # so that every sum is exact, in any order
    assert_same_function(network, visibility_graph(noise(3, 2, 30)))


@pytest.mark.cuda
@without_tf32()
def test_cuda_gives_the_same():
    assert_same_function(network_for(4, 67), visibility_graph(noise(3, 4, 67)), "cuda")


@pytest.mark.parametrize("columns", [32, 96, 128])
def test_the_compiled_product_equals_numpys(columns):
    for rows in range(1, 14):
        left, right = noise(7, rows).astype(np.float32), noise(7, columns).astype(np.float32)
        out = np.ones((rows + 1, columns), np.float32)
        multiply(out[:-1], left.T, right, True)
        np.testing.assert_allclose(out[:-1], 1 + left.T @ right, atol=1e-5)
        assert (out[-1] == 1).all()


def test_the_papers_parameter_count():
    assert sum(parameter.numel() for parameter in network_for(36, 168).parameters()) == 103_139


@pytest.mark.parametrize("weight", ["angle", "abs_slope", "h_distance"])
def test_a_weighted_network_sees_the_weighted_matrices(weight):
    network, traces = network_for(2, 20, graph=GraphSettings(weight=weight)), noise(2, 2, 20)
    actual = network(torch.from_numpy(pack(visibility_graph(traces))), torch.tensor(traces).float())
    matrices = torch.tensor(visibility_graph(traces, weight=weight)).float()
    torch.testing.assert_close(actual, naive.paper_layers(network)(matrices))


@pytest.mark.parametrize("layout", [lag_layout, dense_lag_layout])
@pytest.mark.parametrize("frames", [9, 33, 168])
def test_the_lag_layout_equals_the_matrix_read_by_diagonals(frames, layout):
    traces = noise(1, 2, frames).cumsum(axis=2)
    adjacency, angles = visibility_graph(traces), visibility_graph(traces, weight="angle")
    expected = np.zeros((1, 2, frames, 68))
    for lag in range(1, frames):
        edges = adjacency.diagonal(lag, 2, 3)
        if lag <= 32:
            expected[..., :-lag, lag - 1], expected[..., :-lag, 31 + lag] = (
                edges,
                angles.diagonal(lag, 2, 3),
            )
        else:
            expected[..., :-lag, 64 + (lag > 48) + (lag > 72) + (lag > 112)] += edges
    expected[..., 64:] = np.log1p(expected[..., 64:])
    actual = layout(torch.from_numpy(pack(adjacency)), torch.tensor(traces).float(), "angle")
    np.testing.assert_allclose(actual, expected, atol=1e-5)


def test_focal_loss():
    logits, labels = torch.tensor([[0.5, 0.25, 0.25], [0.1, 0.1, 0.8]]).log(), torch.tensor([1, 2])
    expected = -0.25 * (0.75**2 * np.log(0.25) + 0.2**2 * np.log(0.8)) / 2
    assert FocalLoss(2, torch.full([3], 0.25))(logits, labels).item() == pytest.approx(expected)
    single = torch.tensor([[0.3], [-2.0]])
    binary = torch.nn.functional.binary_cross_entropy_with_logits(
        single[:, 0], torch.tensor([1.0, 0])
    )
    torch.testing.assert_close(
        FocalLoss(0, torch.ones(2))(state_logits(single), torch.tensor([1, 0])), binary
    )
