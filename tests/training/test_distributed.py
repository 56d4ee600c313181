"""Two real processes, talking over loopback."""

import socket
import sys

import pandas as pd
import pytest
import torch

import mvgcnn
from tests.builders import python, read_json, write_cohort


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.mark.parametrize("launcher", ["own", "torchrun"])
def test_two_processes_report_what_one_would(tmp_path, home, monkeypatch, launcher):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    torchrun = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    run, odd = tmp_path / "run", ("split=epoch", "split.test=0.2", "split.val=0.2")
    settings = (
        *write_cohort(tmp_path),
        *odd,
        "trainer.devices=2",
        "trainer.accelerator=cpu",
        "trainer.max_epochs=2",
    )
    done = python(
        *torchrun * (launcher == "torchrun"), "train.py", *settings, f"hydra.run.dir={run}"
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results:") == done.stderr.count("Pass 2 of 2: loss") == 1
    assert len(list(home.rglob("*.h5"))) == 8

    metrics, predictions = read_json(run / "metrics.json"), pd.read_csv(run / "predictions.csv")
    assert metrics["test"]["epochs"] == metrics["val"]["epochs"] == len(predictions) == 19
    # 58 training epochs in batches of 4 on each of two processes.
    assert torch.load(run / "checkpoints/last.ckpt", weights_only=True)["global_step"] == 2 * 8
    together = metrics["history"][metrics["best_pass"] - 1]
    assert together["val_accuracy"] == pytest.approx(metrics["val"]["accuracy"])
    alone = mvgcnn.score([tmp_path / f"m{n}.csv" for n in range(4)], run).table
    alone = predictions[["recording", "epoch"]].merge(alone)
    assert alone.p_wake.to_numpy() == pytest.approx(predictions.p_wake.to_numpy(), abs=1e-5)
    assert (alone.state == alone.manual).mean() == pytest.approx(metrics["test"]["accuracy"])
