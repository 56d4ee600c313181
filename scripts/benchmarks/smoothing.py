"""HMM smoothing on real hypnograms, with a simulated classifier.

The classifier sees the true state plus Gaussian noise that is correlated from epoch to epoch. The
noise is as strong as brings its kappa down to the paper's 0.67.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import softmax

from benchmarks.inputs import TEST_DATA
from benchmarks.timing import header, row
from mvgcnn import Hypnogram
from mvgcnn.io.scoring_files import read_scoring
from mvgcnn.io.states import SLEEP_STATES
from mvgcnn.sleep.bouts import follows_on
from mvgcnn.sleep.smoothing import Transitions, paper_transitions, with_fitted_weight

PAPER_KAPPA = 0.67


def real_epochs(folder: Path) -> pd.DataFrame:
    """The experts' 4-s labels as 10-s epochs, without the artifacts."""
    tables = []
    for file in sorted(folder.glob("sub-*_events.tsv")):
        scoring = read_scoring(file)
        onset_s = np.arange(0, scoring.onset_s[-1] - 6, 10)
        columns = {"recording": file.name, "subject": file.name.split("_")[0], "duration_s": 10.0}
        tables.append(
            pd.DataFrame({"onset_s": onset_s, "manual": scoring.labels_at(onset_s, 10), **columns})
        )
    table = pd.concat(tables).rename_axis("epoch").reset_index()
    table = table[table.manual.isin(SLEEP_STATES)].reset_index(drop=True)
    return table.assign(label=table.manual.map(SLEEP_STATES.index))


def classified(
    table: pd.DataFrame, priors: np.ndarray, correlation: float, seed: int = 0
) -> np.ndarray:
    white = np.random.default_rng(seed).normal(size=(len(table), 3))
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)

    def probabilities(signal: float) -> np.ndarray:
        return softmax(signal * (signal * np.eye(3)[table.label] + noise) + np.log(priors), axis=1)

    def excess(signal: float) -> float:
        return as_hypnogram(table, probabilities(signal)).agreement()["kappa"] - PAPER_KAPPA

    return probabilities(brentq(excess, 0.1, 10, xtol=1e-3))


def as_hypnogram(
    table: pd.DataFrame, probabilities: np.ndarray, transitions: Transitions | None = None
) -> Hypnogram:
    return Hypnogram.from_probabilities(table, probabilities, SLEEP_STATES, transitions=transitions)


def smoothed_by_other_mice(table: pd.DataFrame, probabilities: np.ndarray) -> Hypnogram:
    """Each mouse is smoothed with what was learned from the others: the transitions from their
    labels, and the evidence weight from their simulated probabilities."""
    parts, priors = [], np.bincount(table.label)
    for _, own in table.groupby("subject"):
        others = table.drop(own.index)
        labels, follows = others.label.to_numpy(), follows_on(others, others.manual.to_numpy())
        learned = Transitions.learn(labels, follows, priors, 10.0)
        learned = with_fitted_weight(learned, others, probabilities[others.index])
        parts.append(as_hypnogram(own, probabilities[own.index], learned).smooth())
    return Hypnogram.concatenate(parts)


def simulate(_: Path) -> None:
    table = real_epochs(TEST_DATA / "data/mouse-hypnograms")
    true_count = as_hypnogram(table, np.eye(3)[table.label]).statistics()["transitions"]
    print(f"{len(table):,} epochs with {true_count:,} true transitions\n")
    header("Error correlation", "Smoothing", "Kappa", "Transitions, times the truth")
    published = paper_transitions()
    for correlation in (0, 0.5, 0.8):
        own = classified(table, np.bincount(table.label) / len(table), correlation)
        as_published = classified(table, np.array(published.priors), correlation)
        for name, hypnogram in {
            "none": as_hypnogram(table, own),
            "hmm, learned from the other mice": smoothed_by_other_mice(table, own),
            "hmm, the published model's": as_hypnogram(table, as_published, published).smooth(),
        }.items():
            ratio = hypnogram.statistics()["transitions"] / true_count
            row(correlation, name, f"{hypnogram.agreement()['kappa']:.3f}", f"{ratio:.2f}")
