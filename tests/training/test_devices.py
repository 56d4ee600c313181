"""What a GPU needs of training, as far as a CPU can show it.

torch's meta device stands in for one: it has no values, so reading one back is an error.
"""

import inspect
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import mvgcnn
from mvgcnn import InputError
from mvgcnn.data import graph_cache, make_splits
from mvgcnn.data.dataset import Draw
from mvgcnn.graphs import gpu, pack_with_torch
from mvgcnn.models import NETWORKS, without_tf32
from mvgcnn.models.network import Shape
from mvgcnn.models.paper import PaperNetwork
from mvgcnn.training import module
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.loading import load_data
from mvgcnn.training.processes import own_device
from tests.builders import noise, same_weights, train, write_cohort
from tests.forks import CONTEXT

CHOICES = [
    "model=paper",
    "model=paper graph=weighted cache.graphs=false",
    "model=lag augment=rig graph=penetrable",
    "model=sequence cache.graphs=false graph=horizontal",
]
WAITING = ("_local_scalar_dense", "nonzero", "masked_select", "equal", "unique", "bincount")
TO_AND_FROM_HOST = ("cpu", "numpy", "tolist", "tensor", "as_tensor", "new_tensor")


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Take the GPU's path through the code, with CPU or meta tensors."""
    monkeypatch.setenv("MVGCNN_FUSED_KERNELS", "0")
    monkeypatch.setattr(gpu, "can_build_on", lambda _: True)
    monkeypatch.setattr(gpu, "builder_for", lambda *_: pack_with_torch)


class WaitingOperations(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        name = operation.__name__.split(".")[0]
        indices = arguments[1] if name in ("index", "index_put", "index_put_") else ()
        if name in WAITING or any(getattr(one, "dtype", 0) == torch.bool for one in indices):
            CountWaits.steps[-1].append(name)
        return operation(*arguments, **options or {})


class HostCopies(TorchFunctionMode):
    def __torch_function__(self, function, types, arguments=(), options=None):
        # The optimizer makes its step counters once.
        is_setup = inspect.currentframe().f_back.f_code.co_name == "_init_group"
        if function.__name__ in TO_AND_FROM_HOST and not is_setup:
            CountWaits.steps[-1].append(function.__name__)
        return function(*arguments, **options or {})


class CountWaits(pl.Callback):
    """From each step's start to the next one's: the loader, the graphs and Lightning included."""

    steps = None

    def on_train_batch_start(self, trainer, model, batch, number):
        self.steps.append([])
        if number == 0:
            self.modes = [mode().__enter__() for mode in (WaitingOperations, HostCopies)]

    def on_train_batch_end(self, trainer, *_):
        if trainer.is_last_batch:
            for mode in reversed(self.modes):
                mode.__exit__(None, None, None)


@pytest.mark.parametrize("choices", CHOICES)
def test_only_the_occasional_check_waits_for_the_device(
    tmp_path, as_on_a_gpu, monkeypatch, choices
):
    monkeypatch.setattr(CountWaits, "steps", [])
    monkeypatch.setattr(module, "STEPS_PER_CHECK", 5)
    settings = (
        *write_cohort(tmp_path),
        *choices.split(),
        f"callbacks.c._target_={__name__}.CountWaits",
    )
    train(tmp_path / "run", *settings, "model.batch_size=6", "trainer.max_epochs=1")
    assert CountWaits.steps == [[]] * 4 + [["_local_scalar_dense"]] + [[]] * 3


@pytest.mark.parametrize("choices", CHOICES)
def test_a_step_stays_on_the_device_that_lightning_names(tmp_path, as_on_a_gpu, choices):
    settings = settings_from(compose_config([*write_cohort(tmp_path), *choices.split()]))
    data = load_data(settings, None)
    data.use(make_splits(data.cohort.epochs, settings.split, reach=data.reach)[0])
    loaded = data.dataset[Draw([0, 1], seed=(0,))]
    assert (loaded[0].dtype == torch.uint8) == (choices == "model=paper")
    *inputs, labels = data.transfer_batch_to_device(loaded, torch.device("meta"), 0)
    assert all(part.is_meta for part in (*inputs, labels)) and inputs[0].dtype == torch.uint8
    shape = Shape(2, 20, 3, settings.graph_settings())
    NETWORKS[settings.model.name](shape).to("meta")(*inputs).sum().backward()


def test_graphs_built_on_the_device_give_the_same_weights(tmp_path, monkeypatch, request):
    settings = (*write_cohort(tmp_path), "model=lag", "augment=rig", "trainer.max_epochs=2")
    monkeypatch.setenv("MVGCNN_FUSED_KERNELS", "0")
    train(tmp_path / "host", *settings)
    request.getfixturevalue("as_on_a_gpu")
    monkeypatch.delattr(gpu, "pack_on_cpu")
    train(tmp_path / "device", *settings, "cache.graphs=false")
    assert same_weights(tmp_path / "host", tmp_path / "device")


@pytest.fixture
def four_gpus(monkeypatch):
    for name in ("pytorch_lightning", "lightning_fabric"):
        monkeypatch.setattr(f"{name}.accelerators.cuda.num_cuda_devices", lambda: 4)
    monkeypatch.setattr("mvgcnn.core.devices.gpu_count", lambda: 4)
    monkeypatch.setattr("mvgcnn.core.devices._try_operations", lambda _: None)


@pytest.mark.parametrize(
    ("devices", "rank", "expected"),
    [("1", None, "cuda:0"), ("[1]", None, "cuda:1"), ("4", 2, "cuda:2"), ("[3,1]", 1, "cuda:1")],
)
def test_each_process_has_its_own_gpu(tmp_path, four_gpus, monkeypatch, devices, rank, expected):
    if rank:
        for name, value in {"TORCHELASTIC_RUN_ID": "a", "LOCAL_RANK": rank, "RANK": rank}.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setenv("WORLD_SIZE", "4" if devices == "4" else "2")
    settings = settings_from(compose_config([f"trainer.devices={devices}"]))
    trainer = make_trainer(settings, tmp_path)
    assert str(own_device(trainer)) == expected
    assert isinstance(trainer.strategy, pl.strategies.SingleDeviceStrategy) == (rank is None)


def test_a_process_that_will_fork_leaves_the_gpus_alone(tmp_path, four_gpus):
    settings = settings_from(compose_config(["trainer.devices=2", "trainer.strategy=ddp_notebook"]))
    assert own_device(make_trainer(settings, tmp_path)).type == "cpu"


def test_the_cpu_fills_the_cache_and_the_gpu_gets_pinned_batches(tmp_path, four_gpus, monkeypatch):
    asked, build, seen = [], graph_cache.packed_graphs, SimpleNamespace()

    def watched(series, settings, device):
        asked.append(device)
        return build(series, settings, device)

    def stop(job, split, folder):
        data = job.data
        data.use(split)
        seen.is_pinned = data.train_dataloader().pin_memory, data.val_dataloader().pin_memory
        raise InterruptedError

    monkeypatch.setattr(graph_cache, "packed_graphs", watched)
    monkeypatch.setattr("mvgcnn.training.run.run_split", stop)
    with pytest.raises(InterruptedError):
        train(tmp_path / "run", *write_cohort(tmp_path), "trainer.devices=[1]")
    assert (asked, seen.is_pinned) == (["cpu"] * 4, (True, True))


def uses_tf32():
    parts = torch.backends.cudnn.conv, torch.backends.cuda.matmul
    return [part.fp32_precision == "tf32" for part in parts]


def test_results_come_without_tf32_and_training_may_keep_it(tmp_path, monkeypatch):
    seen, layers = [], PaperNetwork._plain_features

    def watched(*inputs):
        seen.append(uses_tf32()[0])
        with torch.backends.cudnn.flags(enabled=False):  # as a network of one's own might
            return layers(*inputs)

    monkeypatch.setenv("MVGCNN_FUSED_KERNELS", "0")
    monkeypatch.setattr(PaperNetwork, "_plain_features", watched)
    model = mvgcnn.train([*write_cohort(tmp_path), "trainer.max_epochs=1"], tmp_path / "run").model
    assert seen[0] and seen[-2:] == [False, False]  # val and test
    seen.clear()
    mvgcnn.score(noise(2, 40), model, rate_hz=10)
    model.gradcam(noise(1, 2, 20), "wake")
    model.region_importance(noise(1, 2, 20), "wake")
    assert len(seen) >= 3 and not any(seen) and uses_tf32()[0]


def with_a_users_switch(part):
    if part in ("high", "medium"):
        torch.set_float32_matmul_precision(part)
    else:
        attrgetter(part)(torch).fp32_precision = "tf32"
    with without_tf32():
        assert uses_tf32() == [False, False]
    assert uses_tf32() == [True, True]
    assert part not in ("high", "medium") or torch.get_float32_matmul_precision() == part


@pytest.mark.parametrize("part", ["high", "medium", "backends", "backends.cuda.matmul"])
def test_either_set_of_tf32_switches_is_overridden_and_put_back(part):
    process = CONTEXT.Process(target=with_a_users_switch, args=(part,))  # they cannot be reset
    process.start()
    process.join(100)
    assert process.exitcode == 0


class Spoil(pl.Callback):
    """Makes a weight NaN after one step of the first pass."""

    def __init__(self, step):
        self.step = step

    def on_train_batch_end(self, trainer, model, *_):
        Spoil.steps_done = trainer.global_step
        if trainer.global_step == self.step:
            model.network.dense.bias.data[0] = torch.nan


@pytest.mark.parametrize(
    ("step", "limit", "noticed"), [(2, -1, 5), (11, -1, 12), (12, -1, 12), (7, 8, 8)]
)
def test_divergence_is_noticed_before_anything_is_saved(
    tmp_path, monkeypatch, step, limit, noticed
):
    monkeypatch.setattr(module, "STEPS_PER_CHECK", 5)
    spoil = f"callbacks.s._target_={__name__}.Spoil", f"callbacks.s.step={step}"
    with pytest.raises(InputError, match="Training diverged"):
        train(tmp_path / "run", *write_cohort(tmp_path), *spoil, f"+trainer.max_steps={limit}")
    assert Spoil.steps_done == noticed and not list(tmp_path.rglob("*.ckpt"))


def test_gradients_can_be_clipped_under_mixed_precision(tmp_path):
    settings = (
        "trainer.precision=bf16-mixed",
        "+trainer.gradient_clip_val=1",
        "trainer.max_epochs=1",
    )
    assert train(tmp_path / "run", *write_cohort(tmp_path), *settings)["history"]


class ForbidWaits(pl.Callback):
    def on_train_batch_start(self, trainer, model, batch, number):
        is_watched = 2 <= number < trainer.num_training_batches - 1
        torch.cuda.set_sync_debug_mode("error" if is_watched else "default")

    def on_exception(self, *_):
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.cuda
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
@pytest.mark.parametrize("choices", CHOICES)
def test_on_a_gpu_no_step_waits_and_the_cpu_agrees(tmp_path, choices, precision):
    settings = (*write_cohort(tmp_path), *choices.split(), f"trainer.precision={precision}")
    settings += (f"callbacks.c._target_={__name__}.ForbidWaits", "model.batch_size=6")
    train(tmp_path / "run", *settings, "trainer.max_epochs=2", "trainer.accelerator=cuda")
    on_cpu, on_gpu = (
        mvgcnn.load_model(tmp_path / "run", device).predict_proba(noise(9, 2, 20), gain=1)
        for device in ("cpu", "cuda")
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=2e-5)
