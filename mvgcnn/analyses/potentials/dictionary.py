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
from mvgcnn.core import InputError

_EVENTS_PER_CLASS = 5


@dataclass(frozen=True)
class Dictionary:
    """The recurring shapes of one channel. `len(dictionary)` is the number of classes.

    Attributes:
        prototypes: The typical shape (class, point) of each class, in microvolts. Class 1 is the
            most common and comes first.
        detector: The settings with which its events were found. Events from another recording must
            be found with the same window and band.
        threshold_uv: The threshold with which its events were found.
        tags: The name of each class that has one, by class number.
        simulated: Whether it was learnt from simulated signals.
        stability: The search that chose the number of classes, if there was one. It is not saved.

    Example:
        >>> from mvgcnn.analyses.potentials import Search, detect, learn_dictionary, simulate
        >>> events = detect(simulate(30).signals_uv[0], rate_hz=1670, threshold_uv=35)
        >>> dictionary = learn_dictionary(events, Search(k_min=4, k_max=4))
        >>> len(dictionary), dictionary.prototypes.shape
        (4, (4, 120))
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
        """Give each event the class of the nearest prototype.

        Args:
            events: Events that were detected with this dictionary's window and band.

        Returns:
            The class (event,) of each event, counted from 1.

        Example:
            >>> from mvgcnn.analyses.potentials import Search, detect, learn_dictionary, simulate
            >>> events = detect(simulate(30).signals_uv[0], rate_hz=1670, threshold_uv=35)
            >>> dictionary = learn_dictionary(events, Search(k_min=4, k_max=4))
            >>> np.bincount(dictionary.classify(events))[1:]  # events in each class
            array([36, 16, 15, 13])
        """
        # The prototypes lie in the space of the principal components, so projecting the events
        # into that space first would give the same classes.
        return self.distances_uv(events).argmin(axis=1) + 1

    def distances_uv(self, events: Events) -> np.ndarray:
        """Measure how far each event is from each prototype.

        Args:
            events: Events that were detected with this dictionary's window and band.

        Returns:
            The root mean square differences (event, class) in microvolts.

        Example:
            >>> from mvgcnn.analyses.potentials import Search, detect, learn_dictionary, simulate
            >>> events = detect(simulate(30).signals_uv[0], rate_hz=1670, threshold_uv=35)
            >>> dictionary = learn_dictionary(events, Search(k_min=4, k_max=4))
            >>> dictionary.distances_uv(events)[0].round()  # of the first event
            array([27., 41., 24.,  4.])
        """
        _check_alike(events.detector, self.detector)
        return cdist(events.shapes, self.prototypes) / np.sqrt(self.prototypes.shape[1])


def learn_dictionary(events: Events | Sequence[Events], search: Search | None = None) -> Dictionary:
    """Sort the events of one channel into classes by their shapes.

    Args:
        events: The result of `detect` for one recording, or a list of them for several.
        search: The numbers of classes to try, and how. The default is `Search()`.

    Returns:
        The dictionary with the largest number of classes that was confirmed. If no number was
        confirmed, the most stable one is used.

    Raises:
        InputError: If there are fewer than five distinct events per class.

    Example:
        >>> from mvgcnn.analyses.potentials import Search, detect, learn_dictionary, simulate
        >>> events = detect(simulate(30).signals_uv[0], rate_hz=1670, threshold_uv=35)
        >>> dictionary = learn_dictionary(events, Search(k_min=4, k_max=4))
        >>> dictionary
        <Dictionary: 4 classes, 0 tagged, threshold 35 uV>
    """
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
