import itertools
import os
import re
import sys
from types import SimpleNamespace

import pytest
import torch

import mvgcnn
from mvgcnn.core import devices
from mvgcnn.doctor import checks, machine
from mvgcnn.graphs import cpu, gpu
from mvgcnn.models import Network
from mvgcnn.models.fused import winograd


@pytest.fixture(autouse=True)
def few_epochs(monkeypatch):
    monkeypatch.setattr(checks, "EPOCHS", 4)
    monkeypatch.delenv("MVGCNN_FUSED_KERNELS", raising=False)


def results(out):
    return re.findall(r"^(\S+(?: \w+)?) +(cpu|cuda:\d) .*?(ok|FAILED): ", out, re.M)


@pytest.mark.cuda
def test_every_gpu(cli):
    outcome = cli("doctor")
    assert outcome.status == 0 and ("model=paper", "cuda:0", "ok") in results(outcome.out)


def test_a_sound_machine(cli, home, monkeypatch):
    monkeypatch.setenv("HOME", str(home.parent))
    monkeypatch.setenv("MVGCNN_PUBLISHED_URL", "http://name:secret@127.0.0.1:9")
    outcome = cli("doctor")
    assert outcome.status == 0 and outcome.out.endswith("All checks passed.\n"), outcome.out
    assert len(results(outcome.out)) == 9 * len(checks.devices())
    for line in (f"mvgcnn +{mvgcnn.__version__}", r"torch +2\.", rf"Home +~/{home.name}, .* free"):
        assert re.search(f"^{line}", outcome.out, re.M)
    assert "MVGCNN_FUSED_KERNELS" not in os.environ
    assert "secret" not in outcome.out and str(home) not in outcome.out


def test_wrong_results_and_errors_are_all_listed(cli, monkeypatch):
    def crash(*_):
        raise RuntimeError("no kernel image is available\nand advice")

    filters = winograd.transform_filters
    # As much as TF32 rounds.
    monkeypatch.setattr(
        winograd, "transform_filters", lambda weight: filters(weight.astype("f2").astype("f4"))
    )
    monkeypatch.setattr(gpu, "TOLERANCE", 0.0)
    monkeypatch.setattr(cpu, "_any_visibility", crash)
    outcome = cli("doctor")
    verdicts = [verdict for _, device, verdict in results(outcome.out) if device == "cpu"]
    assert outcome.status == 1 and verdicts[:4] == ["FAILED"] * 4 and verdicts[5:] == ["ok"] * 4
    assert "RuntimeError: no kernel image is available\n" in outcome.out


def test_a_device_without_triton(cli, monkeypatch):
    """A second CPU device plays the GPU."""
    played = torch.device("cpu", 1)
    monkeypatch.setattr(checks, "devices", lambda: [played])
    monkeypatch.setattr(gpu, "can_build_on", lambda device: device == played)
    monkeypatch.setitem(sys.modules, "mvgcnn.graphs.gpu_triton", None)
    gpu.builder_for.cache_clear()
    outcome = cli("doctor")
    gpu.builder_for.cache_clear()
    assert outcome.status == 0 and outcome.out.count("bits, from numba on the CPU") == 3
    assert "\nNote: Triton" in outcome.out


def failed(outcome):
    return [name for name, _, verdict in results(outcome.out) if verdict == "FAILED"]


@pytest.mark.parametrize("factor", [1.1, 0.0, float("nan")])
def test_a_device_with_wrong_gradients_fails(cli, monkeypatch, factor):
    """A second CPU device plays a GPU that predicts rightly, and errs in one layer's gradient."""
    played, move = torch.device("cpu", 1), Network.to

    def to(network, device):
        if device == played:
            next(network.parameters()).register_hook(lambda gradient: factor * gradient)
        return move(network, device)

    monkeypatch.setattr(checks, "devices", lambda: [played])
    monkeypatch.setattr(Network, "to", to)
    outcome = cli("doctor")
    assert outcome.status == 1
    assert outcome.out.endswith(
        "Failed: training paper on cpu:1; training lag on cpu:1; training sequence on cpu:1\n"
    )


def test_a_device_whose_optimizer_does_nothing_fails(cli, monkeypatch):
    step, calls = torch.optim.AdamW.step, itertools.count()
    # The device steps first, and then its twin.
    monkeypatch.setattr(torch.optim.AdamW, "step", lambda self: next(calls) % 2 and step(self))
    monkeypatch.setattr(checks, "_NETWORKS", ["lag"])
    outcome = cli("doctor")
    assert outcome.status == 1 and failed(outcome)[0] == "training lag"
    assert "updates by 1e+00" in outcome.out


def test_a_gpu_that_cannot_compute_fails_once_with_the_remedy(cli, monkeypatch):
    def crash(_):
        raise RuntimeError("no kernel image is available")

    for module in (checks, devices):
        monkeypatch.setattr(module, "gpu_count", lambda: 1)
    monkeypatch.setattr(devices, "_try_operations", crash)
    monkeypatch.setattr(checks, "_NETWORKS", [])
    outcome = cli("doctor")
    assert outcome.status == 1 and failed(outcome) == ["first operation"]
    assert "Install a build of torch" in outcome.out


def test_a_cache_that_cannot_be_written(cli, home, monkeypatch):
    monkeypatch.setattr(checks, "run_checks", list)
    (home / "cache").touch()
    outcome = cli("doctor")
    assert outcome.status == 1 and "cannot be written" in outcome.out


def test_gpus_are_listed_or_their_absence_explained(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    monkeypatch.setattr("shutil.which", lambda _: "nvidia-smi")
    assert "Install its CUDA build" in dict(machine.describe_machine())["CUDA GPU"]
    card = SimpleNamespace(name="Tesla T4", major=7, minor=5, total_memory=15.8e9)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: card)
    monkeypatch.setattr(torch.backends.cudnn, "version", lambda: 1 / 0)
    lines = dict(machine.describe_machine())
    assert lines["cuDNN"].startswith("ZeroDivisionError")
    assert lines["cuda:1"] == "Tesla T4, sm75, 15.8 GB"
    assert list(map(str, checks.devices())) == ["cpu", "cuda:0", "cuda:1"]
