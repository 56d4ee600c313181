"""HMM smoothing on real hypnograms, with a simulated classifier.

The classifier sees the true state plus Gaussian noise that is correlated from epoch to epoch. The
noise is just strong enough to lower its kappa to the paper's 0.67. Its outputs are as flat as those
of a network trained with the paper's focal loss.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import expit, softmax

from benchmarks.inputs import TEST_DATA
from benchmarks.timing import header, row
from mvgcnn import Hypnogram
from mvgcnn.io import SLEEP_STATES, read_manual_scoring
from mvgcnn.sleep import (
    PAPER_GAMMA,
    Transitions,
    follows_on,
    paper_transitions,
    undo_focal_loss,
    with_fitted_weight,
)

PAPER_KAPPA = 0.67


def real_epochs(folder: Path) -> pd.DataFrame:
    """The experts' 4-s labels as 10-s epochs, without the artifacts."""
    tables = []
    for file in sorted(folder.glob("sub-*_events.tsv")):
        scoring = read_manual_scoring(file)
        onset_s = np.arange(0, scoring.onset_s[-1] - 6, 10)
        columns = {"recording": file.name, "subject": file.name.split("_")[0], "duration_s": 10.0}
        tables.append(
            pd.DataFrame({"onset_s": onset_s, "manual": scoring.labels_at(onset_s, 10), **columns})
        )
    table = pd.concat(tables).rename_axis("epoch").reset_index()
    table = table[table.manual.isin(SLEEP_STATES)].reset_index(drop=True)
    return table.assign(label=table.manual.map(SLEEP_STATES.index))


def focal_outputs(probabilities: np.ndarray) -> np.ndarray:
    """The outputs (epoch, state) that minimise the expected focal loss, by a numerical search.

    At the minimum, probability times the slope of the loss is the same for every state.
    """
    outputs = expit(np.linspace(16, -30, 20_000))
    slopes = -np.gradient(-((1 - outputs) ** PAPER_GAMMA) * np.log(outputs), outputs)
    low, high = np.full((2, len(probabilities), 1), [[[-40.0]], [[5.0]]])
    for _ in range(40):
        middle = (low + high) / 2
        found = np.interp(middle - np.log(probabilities), np.log(slopes), outputs)
        too_large = found.sum(axis=1, keepdims=True) > 1
        low, high = np.where(too_large, middle, low), np.where(too_large, high, middle)
    return found / found.sum(axis=1, keepdims=True)


def classified(
    table: pd.DataFrame, priors: np.ndarray, correlation: float, seed: int = 0
) -> np.ndarray:
    white = np.random.default_rng(seed).normal(size=(len(table), 3))
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)

    def probabilities(signal: float) -> np.ndarray:
        return softmax(signal * (signal * np.eye(3)[table.label] + noise) + np.log(priors), axis=1)

    def excess(signal: float) -> float:
        return as_hypnogram(table, probabilities(signal)).agreement()["kappa"] - PAPER_KAPPA

    return focal_outputs(probabilities(brentq(excess, 0.1, 10, xtol=1e-3)))


def as_hypnogram(
    table: pd.DataFrame, probabilities: np.ndarray, transitions: Transitions | None = None
) -> Hypnogram:
    return Hypnogram.from_probabilities(
        table, probabilities, SLEEP_STATES, transitions=transitions, focal_gamma=PAPER_GAMMA
    )


def smoothed_by_other_mice(table: pd.DataFrame, probabilities: np.ndarray) -> Hypnogram:
    """Each mouse is smoothed with what was learned from the others: the transitions from their
    labels, and the evidence weight from their simulated probabilities."""
    parts, priors = [], np.bincount(table.label)
    for _, mouse in table.groupby("subject"):
        others = table.drop(mouse.index)
        labels, follows = others.label.to_numpy(), follows_on(others, others.manual.to_numpy())
        learned = Transitions.learn(labels, follows, priors, 10.0)
        meant = undo_focal_loss(probabilities[others.index], PAPER_GAMMA)
        learned = with_fitted_weight(learned, others, meant)
        parts.append(as_hypnogram(mouse, probabilities[mouse.index], learned).smooth())
    return Hypnogram.concatenate(parts)


def simulate(_: Path) -> None:
    table = real_epochs(TEST_DATA / "data/mouse-hypnograms")
    true_count = as_hypnogram(table, np.eye(3)[table.label]).statistics()["transitions"]
    print(f"{len(table):,} epochs with {true_count:,} true transitions")
    print(f"and {(table.manual == 'rem').mean():.1%} REM\n")
    header("Error correlation", "Smoothing", "Kappa", "REM", "Transitions, times the truth")
    published = paper_transitions()
    for correlation in (0, 0.5, 0.8):
        outputs = classified(table, np.bincount(table.label) / len(table), correlation)
        as_published = classified(table, np.array(published.priors), correlation)
        for name, hypnogram in {
            "none": as_hypnogram(table, outputs),
            "hmm, learned from the other mice": smoothed_by_other_mice(table, outputs),
            "hmm, the published model's": as_hypnogram(table, as_published, published).smooth(),
        }.items():
            ratio = hypnogram.statistics()["transitions"] / true_count
            kappa, rem = hypnogram.agreement()["kappa"], (hypnogram.labels == "rem").mean()
            row(correlation, name, f"{kappa:.3f}", f"{rem:.1%}", f"{ratio:.2f}")
