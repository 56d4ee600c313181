"""A dictionary: the recurring shapes of one channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

from mvgcnn.analyses.potentials.detection import Events
from mvgcnn.analyses.potentials.kmeans import k_means
from mvgcnn.analyses.potentials.settings import Detector, Search
from mvgcnn.analyses.potentials.stability import Stability, measure_stability
from mvgcnn.errors import InputError

_EVENTS_PER_CLASS = 5


@dataclass(frozen=True)
class Dictionary:
    """
    Attributes:
        prototypes: (class, point) in microvolts; class 1, the commonest, comes first.
        detector: How its events were found, and how those of another recording must be.
        tags: The names of the classes that have one.
        stability: The search that chose k, if there was one. It is not saved.
    """

    prototypes: np.ndarray
    detector: Detector
    threshold_uv: float
    tags: dict[int, str] = field(default_factory=dict)
    simulated: bool = False
    stability: Stability | None = None

    def __repr__(self) -> str:
        classes = f"{len(self)} classes, {len(self.tags)} tagged"
        return f"<Dictionary: {classes}, threshold {self.threshold_uv:g} uV>"

    def __len__(self) -> int:
        return len(self.prototypes)

    def classify(self, events: Events) -> np.ndarray:
        """The class of each event, from 1."""
        # The prototypes lie in the space of the components, so projecting would change nothing.
        return self.distances_uv(events).argmin(axis=1) + 1

    def distances_uv(self, events: Events) -> np.ndarray:
        """(event, class): the root mean square difference from each prototype."""
        _check_alike(events.detector, self.detector)
        return cdist(events.shapes, self.prototypes) / np.sqrt(self.prototypes.shape[1])


def learn_dictionary(events: Events | Sequence[Events], search: Search | None = None) -> Dictionary:
    """Cluster one channel's events, from one recording or from several."""
    search = search or Search()
    parts = [events] if isinstance(events, Events) else list(events)
    if not parts:
        raise InputError("There are no events to learn from. Give those of at least one recording.")
    for part in parts:
        _check_alike(part.detector, parts[0].detector)
    shapes = np.concatenate([part.shapes for part in parts])
    distinct = len(np.unique(shapes.round(6), axis=0))
    ks = range(search.k_min, min(search.k_max, distinct // _EVENTS_PER_CLASS) + 1)
    if not ks:
        raise InputError(
            f"{distinct} distinct events are too few for {search.k_min} classes, which need "
            f"{search.k_min * _EVENTS_PER_CLASS}. Lower the threshold or k, check the polarity, "
            "or give a longer recording."
        )
    pca = PCA(min(search.components, *shapes.shape), svd_solver="full").fit(shapes)
    features = pca.transform(shapes)
    stability = measure_stability(features, ks, search) if len(ks) > 1 else None
    k = stability.best_k if stability else ks[0]
    clusters = k_means(features, k, search.confirmation_starts, search.seed)
    commonest_first = np.argsort(-np.bincount(clusters.labels, minlength=k), kind="stable")
    prototypes = pca.inverse_transform(clusters.centres[commonest_first])
    return Dictionary(prototypes, parts[0].detector, parts[0].threshold_uv, stability=stability)


def _check_alike(first: Detector, second: Detector) -> None:
    if (first.window_s, first.band_hz) != (second.window_s, second.band_hz):
        raise InputError(
            f"Shapes of {first.window_s:g} s below {first.band_hz:g} Hz cannot be compared with "
            f"those of {second.window_s:g} s below {second.band_hz:g} Hz. "
            "Use the same detector for both."
        )
