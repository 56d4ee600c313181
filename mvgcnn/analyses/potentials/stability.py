"""Choosing the number of classes: peaks of AMI stability, confirmed by equivalent dictionaries."""

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from mvgcnn.analyses.potentials.kmeans import k_means
from mvgcnn.analyses.potentials.partitions import equivalent, mean_ami
from mvgcnn.analyses.potentials.settings import Search
from mvgcnn.core import threaded_map, track


@dataclass(frozen=True)
class Stability:
    """The result of the search for the number of classes, k.

    Attributes:
        ami: The mean adjusted mutual information of repeated clusterings, for each k.
        peaks: The values of k at which `ami` has a peak.
        confirmed: The peaks at which repeated dictionaries were equivalent.
    """

    ami: dict[int, float]
    peaks: tuple[int, ...]
    confirmed: tuple[int, ...]

    @property
    def best_k(self) -> int:
        """The largest confirmed k, or the most stable k if none was confirmed."""
        return max(self.confirmed or [max(self.ami, key=self.ami.__getitem__)])


def measure_stability(features: np.ndarray, ks: range, search: Search) -> Stability:
    """Cluster `features` (event, component) many times for each k, and compare the results."""
    scores = threaded_map(partial(_stability_at, features, search), ks)
    ami = dict(zip(ks, track(scores, "Stability of each k", len(ks)), strict=True))
    peaks = [k for k in ks if ami[k] >= max(ami.get(k - 1, -1), ami.get(k + 1, -1))]
    is_confirmed = threaded_map(partial(_is_confirmed, features, search), peaks)
    confirmed = compress(peaks, list(track(is_confirmed, "Confirming peaks", len(peaks))))
    return Stability(ami, tuple(peaks), tuple(confirmed))


def _stability_at(features: np.ndarray, search: Search, k: int) -> float:
    labelings = [
        k_means(features, k, search.starts, search.seed, repeat).labels
        for repeat in range(search.repeats)
    ]
    return round(mean_ami(labelings), 9)  # rounding errors must not make peaks on a plateau


def _is_confirmed(features: np.ndarray, search: Search, k: int) -> bool:
    earlier: list[np.ndarray] = []
    for repeat in range(search.confirmations):
        labels = k_means(features, k, search.confirmation_starts, search.seed, repeat).labels
        if not all(equivalent(labels, other, search.overlap) for other in earlier):
            return False
        earlier.append(labels)
    return True
