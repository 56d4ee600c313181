"""Small inputs for the tests."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch

import mvgcnn
from mvgcnn.core import collect_messages
from mvgcnn.io import SLEEP_STATES
from mvgcnn.models import Model, ModelSpec
from mvgcnn.sleep import paper_transitions

ROOT = Path(__file__).resolve().parents[1]
# Three simulated mice, and epochs of 33 frames.
TINY = ("data.mice=3", "data.runs=1", "data.epochs=31", "epoch.seconds=2", "trainer.max_epochs=1")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def small_model(regions=("a", "b"), states=SLEEP_STATES, **changes):
    """Untrained: 2-s epochs at 10 Hz."""
    fields = {"rate_hz": 10.0, "epoch_s": 2.0, "step_s": 2.0, "source_regions": tuple(regions)}
    fields |= {"transitions": paper_transitions() if states == SLEEP_STATES else None}
    spec = ModelSpec(tuple(states), tuple(regions), **(fields | changes))
    torch.manual_seed(0)
    return Model(spec.build_network(), spec)


def write_traces(path, values, names=("a", "b"), rate_hz=10):
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = {
        "time_s": np.arange(values.shape[1]) / rate_hz,
        **dict(zip(names, values, strict=True)),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def write_cohort(folder, subjects=4, gain=1.0, rate_hz=10, stem="m", regions=("a", "b")):
    """A manifest of subjects with 24 scored 2-s epochs: noise awake, and a slow wave in NREM."""
    rows = []
    for subject in range(subjects):
        states = np.repeat(["wake", "nrem"] * 3, 4)
        time_s = np.arange(48 * rate_hz) / rate_hz
        wave = np.sin(2 * np.pi * time_s) * np.repeat(states == "nrem", 2 * rate_hz)
        values = gain * (0.3 * noise(2, len(time_s), seed=subject) + 2 * wave)
        write_traces(folder / f"{stem}{subject}.csv", values, regions, rate_hz)
        scoring = pd.DataFrame({"onset_s": np.arange(24) * 2, "duration_s": 2, "state": states})
        scoring.to_csv(folder / f"{stem}{subject}_scoring.csv", index=False)
        rows.append({"recording": f"{stem}{subject}.csv", "subject": f"{stem}{subject}"})
    pd.DataFrame(rows).to_csv(folder / "cohort.csv", index=False)
    return "data=manifest", f"data.path={folder / 'cohort.csv'}"


def write_subjects(folder, labels, signal, first_onset_s=0):
    """`labels` has each subject's 2-s epochs, and `signal(state, seed)` gives (2, 20) frames."""
    for subject, states in enumerate(labels):
        epochs = [signal(state, 1000 * subject + at) for at, state in enumerate(states)]
        lead = [noise(2, round(10 * first_onset_s))]
        write_traces(folder / f"m{subject}.csv", np.hstack(lead + epochs))
        onset_s = first_onset_s + 2 * np.arange(len(states))
        scoring = pd.DataFrame({"onset_s": onset_s, "duration_s": 2, "state": list(states)})
        scoring.to_csv(folder / f"m{subject}_scoring.csv", index=False)
    rows = "".join(f"m{subject}.csv,m{subject}\n" for subject in range(len(labels)))
    (folder / "cohort.csv").write_text("recording,subject\n" + rows)
    return "data=manifest", f"data.path={folder / 'cohort.csv'}"


def wave(state, seed):
    """A slow wave in NREM, and a fast one in REM."""
    frequency_hz = {"W": 0, "N": 1, "R": 3}[state]
    return 0.3 * noise(2, 20, seed=seed) + 2 * np.sin(2 * np.pi * frequency_hz * np.arange(20) / 10)


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{path} holds {constant}, which is not JSON")

    return json.loads(path.read_text(encoding="utf-8"), parse_constant=refuse)


def train(folder, *settings):
    """The function, not the command, which composes its config three times over."""
    mvgcnn.train(settings, out=folder)
    return read_json(folder / "metrics.json")


class Interrupt(pl.Callback):
    """Ctrl+C in the second pass."""

    def on_train_batch_start(self, trainer, *_):
        if trainer.current_epoch == 1:
            raise KeyboardInterrupt


def weights_of(folder):
    return torch.load(folder / "model.pt", weights_only=True)["weights"]


def same_weights(first, second):
    one, other = weights_of(first), weights_of(second)
    return all(torch.equal(one[name], other[name]) for name in one)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    options = {"cwd": ROOT, "timeout": 400} | options
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def assert_refused(outcome, *words):
    assert outcome.status != 0
    assert outcome.err.count("Error:") == 1, outcome.err
    for word in words:
        assert str(word) in outcome.err, outcome.err


@contextmanager
def told(*codes):
    """The block must give messages of exactly these codes. Yields them."""
    with collect_messages() as messages:
        yield messages
    assert {message.code for message in messages} == set(codes), messages


def svg_texts(path):
    """The words that an SVG file has as text, and not as outlines."""
    return {node.text for node in ElementTree.parse(path).iterfind(".//{*}text")}
