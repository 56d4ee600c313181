import shutil

import numpy as np
import pandas as pd
import pytest

from mvgcnn.training import read_sweep
from mvgcnn.training.sweep_report import region_kappas
from tests.builders import TINY, assert_refused, read_json, train, write_cohort

FAST = (*TINY[:3], "data=simulated", "model=bandpower")


def test_a_failed_job_is_listed_and_loses_no_other(cli, tmp_path):
    sweep = tmp_path / "sweep"
    outcome = cli(
        "train",
        "-m",
        *write_cohort(tmp_path),
        "model=bandpower",
        "epoch.seconds=0.1,0.5,2",
        "seed=0,1",
        f"hydra.sweep.dir={sweep}",
    )
    assert outcome.status != 0
    outcome = cli("summarize", sweep)
    assert outcome.status == 0 and outcome.err.count("too short") == 2
    assert "Epoch length (s)" in outcome.out and "val_kappa" not in outcome.out
    assert "leave out 2 unfinished jobs" in (sweep / "report.html").read_text()
    table = pd.read_csv(sweep / "summary.csv")
    kappas = np.reshape(
        [read_json(sweep / f"{job}/metrics.json")["test"]["kappa"] for job in range(2, 6)], (2, 2)
    )
    assert table["epoch.seconds"].tolist() == [0.5, 2]
    np.testing.assert_allclose(
        table[["kappa", "kappa_sd"]].T, [kappas.mean(axis=1), kappas.std(axis=1, ddof=1)], atol=1e-9
    )
    assert (sweep / "epoch_length.pdf").is_file() and "too short" in (
        sweep / "report.html"
    ).read_text()


def test_table_6_and_the_painted_atlas(cli, drawing, tmp_path):
    assert cli("train", "experiment=region_sets", *FAST, f"hydra.sweep.dir={tmp_path}").status == 0
    with drawing():
        assert cli("summarize", tmp_path).status == 0
    table = pd.read_csv(tmp_path / "summary.csv")
    assert table.regions.tolist() == [
        "L-V1",
        "L-Barrel",
        "L-M1",
        "L-M1+L-Barrel+L-V1",
        "left",
        "all",
    ]
    assert table.simulated.all() and "paper_kappa" not in table
    assert (tmp_path / "region_kappa.svg").is_file()
    written = pd.read_csv(tmp_path / "region_kappa.csv")
    assert written.region.tolist() == ["L-V1", "L-Barrel", "L-M1"]
    figure, _ = region_kappas(read_sweep(tmp_path))
    for axes, column in zip(figure.axes, ["val_kappa", "kappa"], strict=False):
        painted = np.ma.masked_invalid(axes.images[0].get_array()).compressed()
        np.testing.assert_allclose(np.unique(painted), np.unique(written[column]), atol=1e-6)
        np.testing.assert_allclose(written[column], table[column][:3])
    assert {text.get_text().strip() for text in figure.axes[0].texts} == set(written.region)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("metrics.json", "{"),
        ("metrics.json", '{"seed": 0}'),
        ("metrics.json", "[]"),
        ("config.yaml", "words"),
    ],
)
def test_a_job_with_a_damaged_file_is_listed_as_failed(tmp_path, name, text):
    train(tmp_path / "sweep/0", *write_cohort(tmp_path), "model=bandpower")
    shutil.copytree(tmp_path / "sweep/0", tmp_path / "sweep/1")
    (tmp_path / "sweep/1" / name).write_text(text)
    sweep = read_sweep(tmp_path / "sweep")
    assert sweep.jobs.job.tolist() == ["0"] and f"{name}: cannot be read" in sweep.failures[0]


def test_nothing_to_summarize(cli, tmp_path):
    assert_refused(cli("summarize", tmp_path), "no finished training run")


def test_four_states(tmp_path):
    metrics = train(tmp_path, "experiment=four_state", *FAST)
    assert set(metrics["data"]["epochs"]) == {"wake", "sleep", "anesthesia", "movement"}


def test_wake_and_sleep_pooled_over_two_cohorts(tmp_path):
    second = (
        "data@pool=simulated",
        "pool.protocol=anesthesia",
        "pool.mice=2",
        "pool.runs=1",
        "pool.epochs=20",
    )
    metrics = train(tmp_path, "experiment=wake_sleep", *TINY, "data=simulated", *second)
    assert metrics["model"]["states"] == ["wake", "sleep"]
    assert len(metrics["split"]["subjects"]["train"]) == 5


def test_parallel_submitit_jobs_share_one_cache(cli, tmp_path, home):
    launcher = ("hydra/launcher=submitit_local", f"hydra.sweep.dir={tmp_path}")
    outcome = cli("train", "-m", *TINY, "regions=L-V1,left", *launcher)
    assert outcome.status == 0, outcome.err
    assert [
        len(read_json(tmp_path / f"{job}/metrics.json")["model"]["regions"]) for job in (0, 1)
    ] == [1, 18]
    assert len(list(home.rglob("*.h5"))) == 6
