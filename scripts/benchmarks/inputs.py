"""Simulated inputs of the paper's sizes."""

import os
from itertools import product
from pathlib import Path

import deflate
import h5py
import numpy as np

from mvgcnn.data import simulate_run
from mvgcnn.models import Model, paper_spec
from mvgcnn.storage import write_new_mat
from mvgcnn.storage.atomic import matlab_chunks

TEST_DATA = Path(os.environ.get("MVGCNN_TEST_DATA", Path(__file__).resolve().parents[3] / "shared"))
ATLAS = TEST_DATA / "data/mvg-cnn/atlas.mat"


def epoch_traces(epochs: int, seed: int = 0) -> tuple[np.ndarray, list[str]]:
    """(epoch, 36, 168), and the labels."""
    traces, labels = simulate_run(np.random.default_rng(seed), "sleep", epochs)
    return np.ascontiguousarray(traces.reshape(36, epochs, 168).swapaxes(0, 1)), labels


def paper_model() -> Model:
    spec = paper_spec()
    return Model(spec.build_network(), spec)


def write_run(path: Path, epochs: int, storage: str = "matlab") -> Path:
    """A run of noise as doubles in PhysioNet's layout: 22 MB per epoch.

    A few chunks are compressed once and stored many times, which only makes writing quicker.
    """
    write_new_mat(path, {"xform_mask": np.ones((128, 128)), "scoringindex_file": np.zeros(epochs)})
    shape, random = (epochs, 168, 128, 128), np.random.default_rng(0)
    chunks = (1, 1, 128, 128) if storage == "frame-wise" else matlab_chunks(shape, 8)
    with h5py.File(path, "a") as file:
        if storage == "contiguous":
            dataset, epoch = file.create_dataset("data", shape, "f8"), random.normal(size=shape[1:])
            for at in range(epochs):
                dataset[at] = epoch
            return path
        shuffle = storage == "shuffled"
        dataset = file.create_dataset(
            "data", shape, "f8", chunks=chunks, compression="gzip", shuffle=shuffle
        )
        raw = 0.01 * random.normal(size=(61, np.prod(chunks), 1))
        raw = raw.view(np.uint8).swapaxes(1, 2) if shuffle else raw
        stored = [bytes(deflate.zlib_compress(chunk.tobytes(), 3)) for chunk in raw]
        origins = product(*(range(0, size, step) for size, step in zip(shape, chunks, strict=True)))
        for at, origin in enumerate(origins):
            dataset.id.write_direct_chunk(origin, stored[at % len(stored)])
    return path


def write_cohort(folder: Path, runs: int, epochs: int) -> Path:
    """Traces of 36 x 168, one subject a run, in which every epoch has a state."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["recording,subject,rate_hz,axes"]
    for run in range(runs):
        traces, labels = epoch_traces(epochs, run)
        np.save(folder / f"run{run}.npy", traces)
        (folder / f"run{run}_scoring.txt").write_text("\n".join(labels).replace("artifact", "wake"))
        lines.append(f"run{run}.npy,mouse{run},16.8,ert")
    (folder / "cohort.csv").write_text("\n".join(lines))
    return folder / "cohort.csv"
