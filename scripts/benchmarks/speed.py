"""Each fast path beside its baseline."""

import itertools
import logging
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import torch
import ts2vg
from torch import nn

import mvgcnn
from benchmarks.inputs import ATLAS, TEST_DATA, epoch_traces, paper_model, write_cohort, write_run
from benchmarks.timing import Work, compare, header, row, run_python, seconds, spread
from mvgcnn.analyses import potentials
from mvgcnn.analyses.quantile import quantile_graphs, quantile_study
from mvgcnn.data import EpochDataModule, Request, Split, clear_cache
from mvgcnn.graphs import GraphSettings, packed_graphs
from mvgcnn.imaging import load_atlas, traces_of
from mvgcnn.io import open_recording
from mvgcnn.models import NETWORKS
from mvgcnn.models.network import Shape
from mvgcnn.training.callbacks import quiet_lightning
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.fitting import fit_network
from mvgcnn.training.processes import Processes

COLUMNS = ("Work", "Baseline", "mvgcnn", "Times faster")


def graphs(_: Path) -> None:
    header(*COLUMNS)
    traces = epoch_traces(100)[0]
    series = traces.reshape(-1, 168)
    compare(
        lambda: [ts2vg.NaturalVG().build(trace).adjacency_matrix() for trace in series],
        {
            "A graph of 168 points, packed": lambda: packed_graphs(traces, GraphSettings(), "cpu"),
            "The same, dense": lambda: mvgcnn.visibility_graph(traces, device="cpu"),
        },
        len(series),
        "us",
    )
    noise = np.random.default_rng(0).normal(size=10**6)
    for name, long_series in (("noise", noise), ("a random walk", noise.cumsum())):
        ours: dict[str, Work] = {
            f"Edges of 1e6 points of {name}": partial(mvgcnn.visibility_edges, long_series)
        }
        compare(partial(ts2vg.NaturalVG().build, long_series), ours, rounds=3)


def reading(folder: Path) -> None:
    header(*COLUMNS)
    atlas, model, path = load_atlas(ATLAS), paper_model(), folder / "run.mat"

    def load() -> np.ndarray:
        with h5py.File(path) as file:
            return file["data"][()]

    def load_and_average() -> object:
        movie = load()
        return [movie[:, :, at == atlas.labels.T].mean(axis=2) for at in range(36)]

    def reduce() -> object:
        with open_recording(path) as recording:
            return traces_of(recording, atlas)

    def score() -> object:
        clear_cache()
        return mvgcnn.score(path, model, ATLAS)

    for storage in ("frame-wise", "contiguous", "shuffled", "matlab"):
        write_run(path, 48, storage)
        compare(
            load_and_average, {f"A run of 1.06 GB to traces, {storage} storage": reduce}, rounds=3
        )
    compare(load, {"`mvgcnn.score` of that run, cold cache": score}, rounds=3)


def plain_network() -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(36, 32, 3, padding=1), nn.LeakyReLU(0.3), nn.MaxPool2d(2)),
        *(nn.Conv2d(32, 64, 3, padding=1), nn.LeakyReLU(0.3), nn.MaxPool2d(2)),
        *(nn.Conv2d(64, 128, 3, padding=1), nn.LeakyReLU(0.3), nn.AdaptiveAvgPool2d(1)),
        *(nn.Flatten(), nn.Linear(128, 3)),
    )


def networks(folder: Path) -> None:
    header(*COLUMNS)
    count = 384
    manifest, numbers = write_cohort(folder, 1, count + 1), itertools.count()
    traces = epoch_traces(count)[0]
    stacks = torch.from_numpy(mvgcnn.visibility_graph(traces).view(np.uint8))
    plain, labels = plain_network(), torch.arange(count) % 3
    optimizer = torch.optim.Adam(plain.parameters(), 1e-4)

    def plain_pass() -> None:
        for batch in torch.arange(count).split(8):
            optimizer.zero_grad()
            nn.functional.cross_entropy(plain(stacks[batch].float()), labels[batch]).backward()
            optimizer.step()

    def our_pass(name: str, augment: str = "none") -> Work:
        """A whole Lightning fit of one pass with the shipped settings, checkpoint included."""
        given = ["data=manifest", f"data.path={manifest}", "trainer.accelerator=cpu"]
        given += [f"model={name}", f"augment={augment}", "trainer.max_epochs=1"]
        settings = settings_from(compose_config(given))
        request = Request(
            keep_traces=NETWORKS[name].needs_traces,
            augment=settings.augment,
            context=settings.model.context,
        )
        data = EpochDataModule([settings.data], request, batch_size=settings.model.batch_size)
        data.prepare_data()
        data.use(Split("epoch", np.array(["train"] * count + ["val"])))
        network = NETWORKS[name](Shape(36, 168, 3, GraphSettings()))

        @quiet_lightning()
        def one_pass() -> None:
            out = folder / str(next(numbers))
            fit_network(
                network,
                data,
                np.ones(3),
                settings,
                select="kappa",
                folder=out,
                processes=Processes(),
            )

        return one_pass

    def plain_predictions() -> object:
        with torch.inference_mode():
            return [plain(batch.float()).softmax(dim=1) for batch in stacks.split(8)]

    logging.getLogger("mvgcnn").setLevel(logging.ERROR)
    passes = {name: our_pass(name) for name in ("paper", "lag", "sequence")}
    titled = {f"Training `model={name}`, an epoch": work for name, work in passes.items()}
    compare(plain_pass, titled, count, "ms", rounds=3)
    for name, work in passes.items():
        work()
        compare(
            work, {f"`model={name} augment=rig` against none": our_pass(name, "rig")}, count, "ms"
        )
    predict = partial(paper_model().predict_proba, traces)
    compare(plain_predictions, {"`predict_proba`, an epoch": predict}, count, "ms", rounds=3)
    entry = next(folder.glob("home/cache/graphs/*/*.h5"))
    size = entry.stat().st_size / (count + 1)
    row(
        "Graph cache, an epoch",
        "8,129 kB as doubles",
        f"{size / 1e3:.1f} kB",
        f"{36 * 168**2 * 8 / size:.0f} smaller",
    )


def start_up(folder: Path) -> None:
    header("Work", "Importing torch", "mvgcnn", "Times as long")
    run, model = TEST_DATA / "reference/run-v73.mat", TEST_DATA / "data/mvg-cnn/ckpt_38"
    command = (
        "-m",
        "mvgcnn",
        "score",
        run,
        "--model",
        model,
        "--out",
        folder / "out",
        "--overwrite",
    )
    run_python(*command)
    rounds = [
        [seconds(partial(run_python, *words)) for words in (("-c", "import torch"), command)]
        for _ in range(7)
    ]
    times = (spread(list(column), " s") for column in zip(*rounds, strict=True))
    row("`mvgcnn score` of six epochs", *times, spread([ours / base for base, ours in rounds]))


def commands(_: Path) -> None:
    header("Work", "Time")
    works: dict[str, Work] = {"`mvgcnn --help`": partial(run_python, "-m", "mvgcnn", "--help")}
    signals = [np.loadtxt(file) for file in sorted(TEST_DATA.glob("data/bonn-eeg/*/*.[tT]*"))]
    groups = [str(at // 100) for at in range(len(signals))]
    works[f"Quantile graphs of {len(signals)} Bonn segments at 100 lags"] = lambda: quantile_study(
        [quantile_graphs(signal) for signal in signals], groups
    )
    run = potentials.simulate(1200, channels=11, rate_hz=1670, seed=111)
    works["Cord potentials: detection on 20 min of 11 channels at 1,670 Hz"] = lambda: [
        potentials.detect(signal, run.rate_hz) for signal in run.signals_uv
    ]
    events = potentials.detect(run.signals_uv[0], run.rate_hz)
    works[f"Cord potentials: choosing k for one channel's {len(events.shapes):,} events"] = partial(
        potentials.learn_dictionary, events
    )
    for name, work in works.items():
        work()
        row(name, spread([seconds(work) for _ in range(3)], " s"))
