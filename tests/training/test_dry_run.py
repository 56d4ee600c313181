"""The benchmark compares estimated times with real ones. Here the speed is given."""

import re
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from hydra.experimental.callback import Callback
from hydra.utils import get_class

import mvgcnn
from mvgcnn.training.dry_run import costs, timing
from mvgcnn.training.dry_run.costs import duration_text
from tests.builders import assert_refused, noise, read_json, train, write_cohort
from tests.data.test_physionet import copy, site  # noqa: F401


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(timing, "MEASURED_S", 0)


@pytest.fixture
def found(monkeypatch):
    """Fills with the jobs' costs. An epoch takes 100 s to train on and 10 s to predict."""
    monkeypatch.setattr(timing, "measure_training", lambda *_: 100.0)
    monkeypatch.setattr(timing, "measure_predicting", lambda *_: 10.0)
    collected, cells = [], costs._cells
    monkeypatch.setattr(costs, "_cells", lambda cost: collected.append(cost) or cells(cost))
    return collected


def graph_bytes(home):
    sizes = []
    for path in home.glob("cache/graphs/*/*.h5"):
        with h5py.File(path) as file:
            sizes.append(file["graphs"].size)
    return sum(sizes)


@pytest.mark.parametrize(
    "choices", ["model=paper", "model=sequence augment=rig", "model=bandpower"]
)
def test_it_measures_steps_and_leaves_nothing(cli, tmp_path, home, choices):
    outcome = cli("train", *write_cohort(tmp_path), *choices.split(), "dry_run=true")
    assert outcome.status == 0, outcome.err
    assert re.search(r"Download: nothing\n.*\nTime: +about [\d.]+ s on", outcome.out, re.S)
    assert not list((tmp_path / "work").iterdir()) and not graph_bytes(home)


def test_the_stopwatch_counts_only_the_steps_after_the_warm_up(monkeypatch):
    clock, watch = iter([10.0, 11.0, 13.0, 14.0]), timing._Stopwatch()
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    monkeypatch.setattr(timing, "MEASURED_S", 2)
    trainer, module = SimpleNamespace(should_stop=False), SimpleNamespace(loss_sum=torch.zeros(()))
    for trainer.global_step, size in enumerate([8, 8, 8, 8, 3], 1):
        assert not trainer.should_stop
        watch.on_train_batch_end(trainer, module, None, (np.zeros(size),), 0)
    watch.on_train_end(trainer, module)
    assert (trainer.should_stop, watch.epochs, watch.seconds) == (True, 11, 4)


class CountEpochs(pl.Callback):
    seconds = 0

    def on_train_batch_end(self, trainer, module, loss, batch, *_):
        CountEpochs.seconds += 100 * len(batch[-1])

    def on_validation_batch_end(self, trainer, module, outputs, batch, *_):
        CountEpochs.seconds += 10 * len(batch[-1])


@pytest.mark.parametrize(
    "choices",
    [
        "trainer.max_epochs=3",
        "trainer.max_epochs=2 split=loso",
        "trainer.max_epochs=2 +trainer.limit_train_batches=3",
        "trainer.max_epochs=9 +trainer.max_steps=12 +trainer.limit_train_batches=0.5",
    ],
)
def test_it_counts_the_work_that_a_run_then_does(tmp_path, found, monkeypatch, choices):
    monkeypatch.setattr(CountEpochs, "seconds", 0)
    settings = (*write_cohort(tmp_path), *choices.split())
    settings += (f"callbacks.count._target_={__name__}.CountEpochs",)
    run = mvgcnn.train([*settings, "dry_run=true"], out="run")
    assert not run.folder.exists() and CountEpochs.seconds == 0
    with pytest.raises(mvgcnn.InputError, match="dry run trains none"):
        run.model.predict_proba(noise(1, 2, 20))
    run = mvgcnn.train(settings, out="run")
    folds = run.folds or [run]
    tested = sum(fold.metrics[part]["epochs"] for fold in folds for part in ("val", "test"))
    assert found[0].seconds == pytest.approx(CountEpochs.seconds + 10 * tested, rel=0.01)
    assert found[0].passes == sum(len(fold.metrics["history"]) for fold in folds)
    assert (found[0].epochs, found[0].shape, found[0].folds) == (48, (2, 20), len(folds))


def test_a_sweep_shares_its_cache_and_skips_what_is_done(cli, tmp_path, home, found):
    sweep = ("train", "-m", *write_cohort(tmp_path), "epoch.seconds=1,2,5,3", "model=lag")
    sweep += ("trainer.max_epochs=1", "hydra.sweep.dir=sweep")
    outcome = cli(*sweep, "dry_run=true")
    assert re.findall(r"\n +(\d)  (\S+) ", outcome.out) == [
        (str(job), f"epoch.seconds={seconds}") for job, seconds in enumerate((1, 2, 5, 3))
    ]
    assert [bool(cost.cache_bytes) for cost in found] == [True, False, True, False]
    assert cli(*sweep).status == 0
    assert sum(cost.cache_bytes for cost in found) == graph_bytes(home)

    found.clear()
    (tmp_path / "work/sweep/2/metrics.json").unlink()
    assert cli(*sweep, "dry_run=true").out.count("finished") == 3
    assert [(cost.passes, cost.cache_bytes) for cost in found] == [(0, 0)]
    assert cli(*sweep, "dry_run=true", "overwrite=true").status == 0
    assert [cost.passes for cost in found[1:]] == [1] * 4
    assert read_json(tmp_path / "work/sweep/0/metrics.json")["history"]


def test_jobs_that_would_fail_are_named_after_the_table(cli, tmp_path, found):
    outcome = cli("train", "-m", *write_cohort(tmp_path), "regions=a,nowhere,b", "dry_run=true")
    assert_refused(outcome, "Job 1 would fail", "nowhere")
    assert len(found) == 2 and "would fail" in outcome.out
    assert_refused(cli("train", "model.lr=0", "dry_run=true"), "model.lr is 0.0")


def test_what_the_real_run_would_refuse_is_refused(cli, tmp_path, found):
    settings = ("train", *write_cohort(tmp_path), "model=bandpower", "hydra.run.dir=run")
    assert_refused(cli(*settings, "optimizer._target_=no.Such", "dry_run=true"), "no.Such")
    assert_refused(cli(*settings, "callbacks.x._target_=no.Such", "dry_run=true"), "no.Such")
    assert cli(*settings).status == 0
    assert_refused(cli(*settings, "dry_run=true"), "already holds")
    (tmp_path / "work/run/metrics.json").unlink()
    write_cohort(tmp_path, gain=2)
    for choice in ("dry_run=true", "dry_run=false"):
        assert_refused(cli(*settings, choice), "has changed since")


def test_no_job_goes_to_a_cluster(cli, tmp_path, found):
    sweep = ("-m", *write_cohort(tmp_path), "seed=0,1", "hydra/launcher=submitit_local")
    assert cli("train", *sweep, "dry_run=true").status == 0
    assert len(found) == 2 and not list((tmp_path / "work").iterdir())


def test_the_papers_sweep_without_the_database(cli, server, found, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10e9))
    sweep = ("experiment=epoch_length", "epoch.seconds=5,10,19,20", "dry_run=true")
    outcome = cli("train", *sweep, f"data.base_url={server.url}")
    assert outcome.status == 0 and not server.requests
    assert "132 runs from PhysioNet, about 264.0 GB" in outcome.out
    assert "not downloaded yet" in outcome.err and "simulated epochs" in outcome.err
    assert [cost.shape[1] for cost in found] == [84, 168, 319, 336]
    assert found[0].epochs == pytest.approx(8592, rel=0.05)  # the paper's
    assert [cost.cache_bytes // (132 * 94 * 36) for cost in found] == [1827, 0, 6480, 0]
    assert "too full to cache all graphs" in outcome.err and "Warning" not in outcome.err

    outcome = cli("train", "experiment=paper", "data.keep_movies=true", "dry_run=true")
    assert re.search(r"Warning: .* has 10.0 GB free, and its disk needs 265.2 GB", outcome.err)


def test_a_database_that_is_partly_or_wholly_there(cli, site, found):  # noqa: F811
    assert cli("fetch", "physionet", "--mice", "Ms1", "--base-url", site.url).status == 0
    site.requests.clear()
    settings = ("train", "data=physionet", f"data.base_url={site.url}", "dry_run=true")
    assert "Download: 2 runs from PhysioNet" in cli(*settings).out
    outcome = cli(*settings, "data.mice=Ms1")
    assert "Download: nothing" in outcome.out and "simulated" not in outcome.err
    assert found[-1].epochs < 10 and not site.requests


def test_fine_tuning_the_published_model_before_it_is_downloaded(
    cli, tmp_path, server, found, monkeypatch
):
    monkeypatch.setenv("MVGCNN_PUBLISHED_URL", server.url)
    (tmp_path / "cohort/m1").mkdir(parents=True)
    np.save(tmp_path / "cohort/m1/run.npy", noise(10 * 20, 128, 128).astype(np.float32))
    (tmp_path / "cohort/m1/run_scoring.txt").write_text("wake\nnrem\n" * 5)
    settings = ("data=folder", f"data.path={tmp_path / 'cohort'}", "data.rate_hz=2")
    settings += ("data.scoring_epoch_s=10", "dry_run=true")
    for choice in ("experiment=finetune", "data.atlas=published"):
        outcome = cli("train", *settings, choice)
        assert "Download: the published model and atlas, 1.3 MB" in outcome.out, outcome.err
        assert "Downloading" not in outcome.err and not server.requests
    assert [cost.shape for cost in found] == [(36, 168), (36, 20)]


class Pooled(torch.nn.Sequential):
    """It ends in no linear layer, so even with freeze=true it is trained in passes."""

    def __init__(self, regions, frames, states):
        layers = torch.nn.Conv2d(regions, 4, 3), torch.nn.Conv2d(4, states, 1)
        super().__init__(*layers, torch.nn.AdaptiveAvgPool2d(1), torch.nn.Flatten())


def test_a_frozen_network_is_timed_with_its_last_layer_alone(cli, tmp_path, monkeypatch):
    settings = (*write_cohort(tmp_path), "model=custom", f"model._target_={__name__}.Pooled")
    train(tmp_path / "first", *settings, "trainer.max_epochs=1")
    trained_tensors = []
    run_trainer = timing.run_trainer

    def watched(trainer, *arguments, **options):
        run_trainer(trainer, *arguments, **options)
        trained_tensors.append(len(trainer.optimizers[0].param_groups[0]["params"]))

    monkeypatch.setattr(timing, "run_trainer", watched)
    sweep = ("-m", *settings, f"init={tmp_path / 'first'}", "freeze=true,false", "dry_run=true")
    assert cli("train", *sweep).status == 0
    assert trained_tensors == [2, 4]


def test_the_callback_that_stored_sweeps_name_is_still_there():
    assert issubclass(get_class("mvgcnn.training.dry_run.jobs.StopForDryRun"), Callback)


def test_a_time_limit_bounds_the_estimate(tmp_path, found):
    train_for = ["+trainer.max_time=00:00:10:00", "dry_run=true"]
    mvgcnn.train([*write_cohort(tmp_path), *train_for], out="run")
    assert found[0].seconds == pytest.approx(600 + 480 + timing._REPORT_S, rel=0.02)


def test_old_and_new_jobs_are_summarized_as_one_setting(cli, tmp_path):
    for seed, cached in enumerate(("true", "false")):
        settings = (f"seed={seed}", "model=bandpower", f"cache.graphs={cached}")
        train(tmp_path / f"sweep/{seed}", *write_cohort(tmp_path), *settings)
    config = tmp_path / "sweep/0/config.yaml"
    config.write_text(config.read_text().replace("dry_run: false\n", ""))
    assert cli("summarize", tmp_path / "sweep").status == 0
    assert len((tmp_path / "sweep/summary.csv").read_text().splitlines()) == 2


def test_durations():
    texts = [duration_text(seconds) for seconds in (4.26, 119, 125, 7300, 100_000, 1_500_000)]
    assert texts == ["4.3 s", "120 s", "2.1 min", "2 h", "28 h", "17 days"]
