"""The GPU's builders against the CPU kernel. Without a GPU they run on CPU tensors."""

import importlib
import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from mvgcnn import visibility_graph
from mvgcnn.core import collect_messages
from mvgcnn.graphs import (
    GraphSettings,
    awkward_series,
    gpu,
    graphs_on,
    pack_by,
    pack_with_torch,
    packed_graphs,
    visibility,
)
from mvgcnn.graphs.gpu import builder_for
from mvgcnn.graphs.packing import unpack
from mvgcnn.models import predictor
from tests import naive
from tests.builders import noise, python, small_model

KERNEL = "mvgcnn.graphs.gpu_triton"
VARIANTS = [("natural", 0), ("horizontal", 0), ("natural", 1), ("natural", 4), ("horizontal", 2)]
every_graph = pytest.mark.parametrize(
    "settings", [GraphSettings(*variant) for variant in VARIANTS], ids=map(str, VARIANTS)
)


@pytest.fixture(autouse=True)
def first_use():
    builder_for.cache_clear()
    yield
    builder_for.cache_clear()


@pytest.fixture
def cpu_as_gpu(monkeypatch):
    monkeypatch.setattr(gpu, "can_build_on", lambda _: True)
    return torch.device("cpu")


@pytest.fixture
def interpreted():
    # Triton reads this on import, and Lightning has imported it by now.
    assert os.environ.get("TRITON_INTERPRET") == "1", "Run these with scripts/test_triton.sh"
    return importlib.import_module(KERNEL).pack_with_triton


def near_lines(count):
    """Points within rounding of a line, where two kernels would most easily differ."""
    ramps = np.linspace(-1, 3, 100) * noise(count, 1) + noise(count, 1, seed=1)
    return np.vstack([ramps + noise(count, 100) * size for size in (0, 1e-16, 1e-15, 1e-14, 1)])


def assert_same_bits(builder, series, settings, device="cpu"):
    packed = pack_by(builder, torch.tensor(series, device=device), settings)
    assert (packed.device.type, packed.dtype) == (device, torch.uint8)
    assert np.array_equal(packed.cpu().numpy(), packed_graphs(series, settings, "cpu"))


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
@every_graph
def test_torch_operations_give_the_cpus_bits_within_any_budget(settings, device, monkeypatch):
    monkeypatch.setattr(gpu, "MEMORY_BUDGET_BYTES", 2**20)
    for series in (near_lines(40), awkward_series(), noise(2, 3, 9).astype(np.float32)):
        assert_same_bits(pack_with_torch, series, settings, device)


@pytest.mark.triton
@every_graph
def test_tritons_kernel_gives_the_cpus_bits(interpreted, settings, monkeypatch):
    assert_same_bits(interpreted, awkward_series(35), settings)
    monkeypatch.setattr(f"{KERNEL}._SERIES", 256)  # the interpreter's time goes by the programs
    for series in (near_lines(40), awkward_series(), noise(2, 3, 20).astype(np.float32)):
        assert_same_bits(interpreted, series, settings)


@pytest.mark.triton
@pytest.mark.parametrize("n", [1, 2, 8, 9, 10, 32, 33, 34, 41, 65])
def test_tritons_kernel_at_the_edges_of_its_blocks(interpreted, n):
    for count in (0, 1, 5):
        assert_same_bits(interpreted, noise(count, n).cumsum(axis=1) ** 2, GraphSettings())


@pytest.mark.triton
def test_tritons_kernel_gives_every_edge_of_the_authors_pipeline(
    interpreted, reference, monkeypatch, cpu_as_gpu
):
    monkeypatch.setattr(f"{KERNEL}._SERIES", 256)
    with collect_messages() as messages:
        packed = graphs_on(cpu_as_gpu, torch.tensor(reference["traces"]), GraphSettings())
    assert builder_for(packed.device, GraphSettings()) is interpreted and not messages.notices
    assert np.array_equal(unpack(packed.numpy(), 168), reference["adjacency"])


# Our own call, as far as the launch, with a driver that only names its GPU.
COMPILE = """
import sys, torch, triton
from unittest.mock import Mock
from triton.backends.compiler import GPUTarget
from mvgcnn.graphs.gpu import pack_by
from mvgcnn.graphs.gpu_triton import pack_with_triton, visibility_kernel
from mvgcnn.graphs.definition import GraphSettings

target = GPUTarget("cuda", int(sys.argv[1]), 32)
triton.runtime.driver.set_active(Mock(get_current_target=lambda: target, get_current_device=int))
run, compiled = visibility_kernel.run, []
visibility_kernel.run = lambda *arguments, warmup, **options: compiled.append(
    run(*arguments, warmup=True, **options)
)
for graph in [("natural", 0), ("horizontal", 0), ("natural", 1), ("horizontal", 64)]:
    for shape in [(11, 75), (1, 16), (144, 168)]:
        pack_by(pack_with_triton, torch.ones(shape), GraphSettings(*graph))
    assert compiled[-1] is compiled[-2] is compiled[-3], "a size has a kernel of its own"
    assert compiled[-1].asm["cubin"].startswith(b"\\x7fELF")
    print(compiled[-1].asm["ptx"])
"""


@pytest.mark.triton
@pytest.mark.parametrize("capability", [75, 80, 90])
def test_tritons_kernel_compiles_to_unfused_float64(capability, tmp_path, monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    done = python("-c", COMPILE, capability, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(f".target sm_{capability}") == 4
    arithmetic = set(re.findall(r"\b(add|sub|mul|fma|mad|div)[.\w]*\.(f\d+)", done.stdout))
    assert arithmetic == {("add", "f64"), ("sub", "f64"), ("mul", "f64")}


@pytest.mark.cuda
@every_graph
def test_on_a_gpu(settings):
    with collect_messages() as messages:
        builder = builder_for(torch.device("cuda", 0), settings)
    assert all("Triton is not installed" in message for message in messages.notices)
    if not builder:
        pytest.skip("needs Triton")
    for series in (near_lines(40), awkward_series(336), noise(8, 36, 168).astype(np.float32)):
        assert_same_bits(builder, series, settings, "cuda")


@pytest.mark.cuda
def test_the_public_function_on_a_gpu():
    series = noise(300, 36, 168)
    assert np.array_equal(
        visibility_graph(series, device="cuda"), visibility_graph(series, device="cpu")
    )


def without_tolerance(heights, per_steps, settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gpu, "TOLERANCE", 0.0)
        return pack_with_torch(heights, per_steps, settings)


def in_float32(heights, per_steps, settings):
    return pack_with_torch(heights.float(), per_steps.float(), settings)


def without_a_compiler(*_):
    raise RuntimeError("Failed to find C compiler.\nAnd forty lines more.")


@pytest.mark.parametrize(
    ("kernel", "reason"),
    [
        (None, "Triton is not installed, so"),
        (without_a_compiler, "Triton failed (RuntimeError: Failed to find C compiler.), so"),
        (without_tolerance, "gave other graphs than the CPU"),
        (in_float32, "gave other graphs than the CPU"),
    ],
)
def test_the_cpu_takes_over_from_a_kernel_that_is_missing_broken_or_wrong(
    kernel, reason, monkeypatch, cpu_as_gpu
):
    monkeypatch.setitem(sys.modules, "triton", None)
    monkeypatch.setitem(sys.modules, KERNEL, SimpleNamespace(pack_with_triton=kernel))
    if not kernel:
        monkeypatch.delitem(sys.modules, KERNEL)
    series, notes = near_lines(2), []
    monkeypatch.setattr(gpu, "notice", lambda _, sentence: notes.append(sentence))
    for weight in (None, "angle"):
        packed = graphs_on(cpu_as_gpu, torch.tensor(series), GraphSettings(weight=weight))
        assert np.array_equal(packed, packed_graphs(series, GraphSettings(), "cpu"))
    assert np.array_equal(gpu.pack_in_blocks(series, GraphSettings(), "cpu"), packed)
    assert builder_for(cpu_as_gpu, GraphSettings()) is None
    assert len(notes) == 1 and reason in notes[0]


def test_an_error_of_the_cpus_kernel_is_not_blamed_on_triton(monkeypatch):
    monkeypatch.setitem(sys.modules, KERNEL, SimpleNamespace(pack_with_triton=pack_with_torch))
    monkeypatch.setattr(gpu, "pack_on_cpu", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        builder_for(torch.device("cpu"), GraphSettings())


def test_a_sound_kernel_is_checked_once_and_then_used(monkeypatch, cpu_as_gpu):
    counts = []

    def kernel(heights, *others):
        counts.append(len(heights))
        return pack_with_torch(heights, *others)

    monkeypatch.setitem(sys.modules, KERNEL, SimpleNamespace(pack_with_triton=kernel))
    with collect_messages() as messages:
        for count in (2, 3):
            graphs_on(cpu_as_gpu, torch.tensor(noise(count, 20)), GraphSettings())
    assert (counts, messages.notices) == ([len(awkward_series()), 2, 3], [])


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "f2", "i8", "u1", "?"])
def test_arrays_of_any_type_go_to_the_device_in_blocks(dtype, monkeypatch, cpu_as_gpu):
    monkeypatch.setattr(gpu, "builder_for", lambda *_: pack_with_torch)
    monkeypatch.setattr(gpu, "MEMORY_BUDGET_BYTES", 3000)
    series = (9 * abs(noise(7, 30))).round().astype(dtype)[:, ::-1]
    packed = gpu.pack_in_blocks(series, GraphSettings(), "cpu")
    assert np.array_equal(packed, packed_graphs(series, GraphSettings(), "cpu"))


def test_integers_too_wide_for_floats_are_exact_on_a_device(monkeypatch, cpu_as_gpu):
    monkeypatch.setattr(gpu, "builder_for", lambda *_: pack_with_torch)
    series = np.array([[[0, 2, 1, 3], [-(2**62), -1, 2**62, 0]]])
    adjacency = unpack(gpu.pack_in_blocks(series, GraphSettings(), "cpu"), 4)
    assert np.array_equal(adjacency, [[naive.visibility(row) for row in series[0]]])


def test_auto_takes_the_gpu_only_for_work_that_repays_its_start(monkeypatch):
    asked = []
    monkeypatch.setattr(visibility, "choose_device", lambda name: asked.append(name) or "cpu")
    monkeypatch.setattr(visibility, "pack_on_cpu", lambda *_: None)
    for hours in (1, 24):
        packed_graphs(np.broadcast_to(np.int8(0), (360 * hours, 36, 168)), GraphSettings())
    assert asked == ["cpu", "auto"]


@pytest.mark.parametrize(("epochs", "builder"), [(9, "cpu"), (10, "meta")])
def test_scoring_builds_graphs_on_the_gpu_only_for_a_long_recording(monkeypatch, epochs, builder):
    def stop(device, *_):
        raise InterruptedError(device.type)

    monkeypatch.setattr(visibility, "_MIN_PAIRS_FOR_GPU", 10 * 2 * 20**2 / 2)
    monkeypatch.setattr(predictor, "graphs_on", stop)
    model = small_model()
    model.network.to("meta")
    with pytest.raises(InterruptedError, match=builder):
        model.predict_proba(noise(epochs, 2, 20))
