"""Which device each command takes, on machines that are played by mocks."""

import os
from functools import cache

import numpy as np
import pytest
import torch

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import choose_device, devices
from mvgcnn.graphs import visibility
from mvgcnn.storage import cache_folder
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.fitting import make_trainer
from tests.builders import assert_refused, noise, read_json, told, write_cohort

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def cards(monkeypatch):
    """Call it with each GPU's error, or None if it works. Returns the list of those tried."""
    ones, tried = torch.ones, []

    def install(*errors):
        def ones_on(*shape, device=None, **options):
            if str(device).startswith("cuda"):
                tried.append(torch.device(device).index)
                if errors[tried[-1]]:
                    raise RuntimeError(f"{errors[tried[-1]]}\nAnd ten lines of advice.")
            return ones(*shape, **options)

        monkeypatch.setattr(torch, "ones", ones_on)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda number: str(errors[number]))
        monkeypatch.setattr(devices, "gpu_count", lambda: len(errors))
        for name in ("pytorch_lightning", "lightning_fabric"):
            monkeypatch.setattr(f"{name}.accelerators.cuda.num_cuda_devices", lambda: len(errors))
        return tried

    devices._try_operations.cache_clear()
    yield install
    devices._try_operations.cache_clear()


def device_for(*overrides):
    settings = settings_from(compose_config(overrides))
    return str(make_trainer(settings, cache_folder()).strategy.root_device)


def test_on_an_old_card_auto_takes_the_cpu_and_cuda_is_refused(cli, cards, tmp_path):
    cards(NO_KERNEL)
    run, recording = tmp_path / "run", tmp_path / "m0.csv"
    train = "train", *write_cohort(tmp_path), "trainer.max_epochs=1", f"hydra.run.dir={run}"
    commands = [
        (*train, "dry_run=true"),
        train,
        ("score", recording, "--model", run, "--out", tmp_path / "scored"),
        ("explain", recording, "--model", run, "--per-state", "1", "--out", tmp_path / "maps"),
    ]
    for command in commands:
        cuda = "trainer.accelerator=cuda" if command[0] == "train" else "--device=cuda"
        assert_refused(cli(*command, cuda), "cuda:0 cannot compute", NO_KERNEL, "build of torch")
        outcome = cli(*command)
        assert outcome.status == 0, outcome.err
        assert outcome.err.count("so the CPU is used. Install a build of torch") == 1
    assert "gpu_not_usable" in str(read_json(run / "metrics.json")["messages"])


def test_under_an_old_driver_training_on_the_cpu_leaves_cuda_alone(cards, tmp_path, monkeypatch):
    too_old = "The NVIDIA driver on your system is too old"

    def start_cuda():
        raise RuntimeError(too_old)

    def is_available():
        """The driver's own library sees the card, and CUDA does not."""
        return os.environ["PYTORCH_NVML_BASED_CUDA_CHECK"] == "1"

    cards(too_old)
    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", start_cuda)
    run = mvgcnn.train([*write_cohort(tmp_path), "trainer.max_epochs=1"], tmp_path / "run")
    assert too_old in run.metrics["notices"][0] and is_available()


def test_graphs_on_an_old_card(cards, monkeypatch):
    cards(NO_KERNEL)
    monkeypatch.setattr(visibility, "_MIN_PAIRS_FOR_GPU", 1)
    with told("gpu_not_usable"):
        graph = mvgcnn.visibility_graph(noise(9))
    assert np.array_equal(graph, mvgcnn.visibility_graph(noise(9), device="cpu"))
    with pytest.raises(InputError, match="cannot compute"):
        mvgcnn.visibility_graph(noise(9), device="cuda")


def test_a_sound_card_is_tried_once_and_a_full_one_again(cards):
    cards("CUDA error: out of memory")
    with told("gpu_not_usable") as messages:
        assert choose_device("auto") == "cpu"
    assert "Wait until the GPU is free" in messages.notices[0]
    tried = cards(None)
    with told():
        assert [choose_device("auto"), choose_device("cuda:0")] == ["cuda", "cuda:0"]
    assert tried == [0, 0]


def test_a_card_that_computes_wrongly_is_refused(cards, monkeypatch):
    cards(None)
    monkeypatch.setattr(torch.nn.functional, "conv2d", lambda ones, _: 0 * ones)
    with pytest.raises(InputError, match="a trial sum is wrong"):
        choose_device("cuda")


def test_a_device_that_is_not_there_is_refused(cards, monkeypatch):
    monkeypatch.setattr(devices, "has_mps", lambda: False)
    cards(None, None)
    for name, words in {"cuda:2": "only up to cuda:1", "mps": "no Apple", "gpu": "choose"}.items():
        with pytest.raises(InputError, match=words):
            choose_device(name)
    cards()
    with pytest.raises(InputError, match="accelerator is 'cuda', but torch finds no CUDA GPU"):
        device_for("trainer.accelerator=cuda")


def test_training_tries_the_gpus_that_it_will_use(cards):
    tried = cards(NO_KERNEL, None, None)
    assert device_for("trainer.devices=[1]") == device_for("trainer.devices=[1,2]") == "cuda:1"
    assert device_for("trainer.devices=2", "trainer.strategy=ddp_notebook") == "cuda:0"
    assert tried == [1]
    with told("gpu_not_usable"):
        assert device_for("trainer.devices=[0]") == "cpu"
    with pytest.raises(InputError, match="cuda:0 cannot compute"):
        device_for("trainer.devices=[1,0]")


def test_apples_gpu_is_taken_only_on_request(cards, monkeypatch):
    cards()
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(devices, "_try_operations", cache(lambda _: None))
    monkeypatch.setattr("lightning_fabric.accelerators.mps.MPSAccelerator.is_available", lambda: 1)
    assert device_for() == choose_device("auto") == "cpu"
    assert device_for("trainer.accelerator=mps") == device_for("trainer.accelerator=gpu") == "mps:0"
