"""Training without the cache of graphs."""

import errno
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import mvgcnn
from mvgcnn.data import graph_cache
from tests.builders import same_weights, train, wave, write_cohort, write_subjects


def entries(home):
    return list(home.glob("cache/graphs/*/*.h5"))


def quantised(state, seed):
    """With ties and collinear points, and an offset at which float32 would move them."""
    return 0.1 * np.round(3 * wave(state, seed)) + 1e4


@pytest.mark.parametrize(
    "choices",
    [
        "model=paper",
        "model=paper epoch.seconds=1 regions=b graph=horizontal",
        "model=lag epoch.seconds=5 graph=penetrable trainer.precision=bf16-true",
        "model=sequence augment=rig loader.workers=1 loader.start_method=fork",
    ],
)
def test_the_same_weights_and_metrics(tmp_path, home, choices):
    cohort = write_subjects(tmp_path, ["WWWNNNRRR" * 2] * 3, quantised)
    settings = (*cohort, *choices.split(), "trainer.max_epochs=2")
    uncached = train(tmp_path / "uncached", *settings, "cache.graphs=false")
    assert not entries(home)
    assert train(tmp_path / "cached", *settings) == uncached
    assert len(entries(home)) == 3 and same_weights(tmp_path / "cached", tmp_path / "uncached")


def test_the_same_stacks_for_a_loop_of_ones_own(tmp_path):
    uncached, cached = (
        next(iter(mvgcnn.data_module([*write_cohort(tmp_path), choice]).test_dataloader()))[0]
        for choice in ("cache.graphs=false", "cache.graphs=true")
    )
    assert cached.any() and torch.equal(cached, uncached)


def with_free_bytes(monkeypatch, free):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))


def notes_on_graphs(metrics):
    return [note for note in metrics["notices"] if "built as they are needed" in note]


def test_a_cache_that_would_not_fit_is_not_begun(tmp_path, home, monkeypatch):
    settings, size = (*write_cohort(tmp_path), "trainer.max_epochs=1"), 4 * 24 * 2 * (19 + 11 + 3)
    with_free_bytes(monkeypatch, 2 * size - 10)
    (note,) = notes_on_graphs(train(tmp_path / "tight", *settings))
    assert str(home) in note and not entries(home)
    with_free_bytes(monkeypatch, 2 * size + 10)
    assert not notes_on_graphs(train(tmp_path / "roomy", *settings)) and len(entries(home)) == 4
    with_free_bytes(monkeypatch, 0)
    assert not notes_on_graphs(train(tmp_path / "filled", *settings))
    assert same_weights(tmp_path / "tight", tmp_path / "roomy")


def test_a_quota_that_is_reached_midway(tmp_path, home, monkeypatch):
    build = graph_cache.packed_graphs

    def until_the_quota(*arguments):
        if len(entries(home)) == 2:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return build(*arguments)

    monkeypatch.setattr(graph_cache, "packed_graphs", until_the_quota)
    metrics = train(tmp_path / "run", *write_cohort(tmp_path), "trainer.max_epochs=1")
    assert len(notes_on_graphs(metrics)) == 1 and not list(home.rglob("*.partial"))


def test_the_setting_does_not_make_another_run(tmp_path):
    settings = (*write_cohort(tmp_path), "model=bandpower")
    train(tmp_path / "run", *settings)
    with pytest.raises(mvgcnn.InputError, match="already holds this run's results"):
        train(tmp_path / "run", *settings, "cache.graphs=false")
