"""Choosing the number of classes: peaks of AMI stability, confirmed by equivalent dictionaries."""

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from mvgcnn.analyses.potentials.kmeans import k_means
from mvgcnn.analyses.potentials.partitions import equivalent, mean_ami
from mvgcnn.analyses.potentials.settings import Search
from mvgcnn.kernels import threaded_map
from mvgcnn.progress import track


@dataclass(frozen=True)
class Stability:
    """The mean AMI for each k, the k at which it peaks, and those of them that were confirmed."""

    ami: dict[int, float]
    peaks: tuple[int, ...]
    confirmed: tuple[int, ...]

    @property
    def best_k(self) -> int:
        """The largest confirmed k, or failing that the most stable."""
        return max(self.confirmed or [max(self.ami, key=self.ami.__getitem__)])


def measure_stability(features: np.ndarray, ks: range, search: Search) -> Stability:
    """`features` is (event, component)."""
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
    return round(mean_ami(labelings), 9)  # so that a plateau at 1 is level


def _is_confirmed(features: np.ndarray, search: Search, k: int) -> bool:
    earlier: list[np.ndarray] = []
    for repeat in range(search.confirmations):
        labels = k_means(features, k, search.confirmation_starts, search.seed, repeat).labels
        if not all(equivalent(labels, other, search.overlap) for other in earlier):
            return False
        earlier.append(labels)
    return True
