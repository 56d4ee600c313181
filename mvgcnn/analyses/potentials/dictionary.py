"""Dictionaries of the recurring shapes of a channel: learning, saving and loading them.

The number of classes is a peak in the stability of repeated clusterings. A peak is confirmed if
repeated dictionaries are equivalent there.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

from mvgcnn.analyses.potentials.clustering import equivalent, k_means, mean_ami
from mvgcnn.analyses.potentials.detection import SHAPE_POINTS, Detector, Events
from mvgcnn.core import InputError, check_version, damaged_error, reading, threaded_map, track
from mvgcnn.storage import write_json

_MAX_CLASSES = 64
_MIN_EVENTS_PER_CLASS = 5

_FORMAT = "mvgcnn potentials dictionary"
_FORMAT_VERSION = 1
_FILE_KIND = "a dictionary of potentials"
_ENTRY_TYPES = {"detector": dict, "simulated": int, "tags": dict, "prototypes_uv": list}


@dataclass(frozen=True)
class Search:
    """How `learn_dictionary` chooses the number of classes, k. The defaults are the paper's.

    Attributes:
        k_min: The smallest k to try.
        k_max: The largest k to try. If it equals `k_min`, that k is used without a search.
        components: The number of principal components that describe a shape.
        repeats: The number of clusterings for each k. The mean adjusted mutual information between
            them is the stability of that k.
        starts: The number of k-means++ starts for each of those clusterings.
        confirmations: The number of dictionaries that must be equivalent to confirm a peak of
            stability.
        confirmation_starts: The number of k-means++ starts for each of those dictionaries, and for
            the final one.
        overlap: Two dictionaries are equivalent if their matched classes share more than this
            fraction of their events.
        seed: The seed of the random starts.

    Example:
        >>> from mvgcnn.analyses.potentials import Search, detect, learn_dictionary, simulate
        >>> events = detect(simulate(30).signals_uv[0], rate_hz=1670, threshold_uv=35)
        >>> quick = Search(k_min=4, k_max=6, repeats=5, confirmations=2)
        >>> list(learn_dictionary(events, quick).stability.ami)  # the values of k that were tried
        [4, 5, 6]
    """

    k_min: int = 4
    k_max: int = 25
    components: int = 10
    repeats: int = 40
    starts: int = 10
    confirmations: int = 10
    confirmation_starts: int = 100
    overlap: float = 0.9
    seed: int = 0

    def __post_init__(self) -> None:
        if not 2 <= self.k_min <= self.k_max <= _MAX_CLASSES:
            raise InputError(
                f"k runs from {self.k_min} to {self.k_max}; give a rising range within 2 to "
                f"{_MAX_CLASSES}."
            )
        minimums = {"components": 1, "repeats": 2, "starts": 1, "confirmations": 2, "seed": 0}
        minimums["confirmation_starts"] = 1
        for name, minimum in minimums.items():
            if getattr(self, name) < minimum:
                raise InputError(f"{name} is {getattr(self, name)}; give {minimum} or more.")
        if not 0 < self.overlap < 1:
            raise InputError(f"The overlap is {self.overlap:g}; give a share, such as 0.9.")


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
    recordings = [events] if isinstance(events, Events) else list(events)
    if not recordings:
        raise InputError("There are no events to learn from. Give those of at least one recording.")
    first = recordings[0]
    for recording in recordings:
        _check_alike(recording.detector, first.detector)
    shapes = np.concatenate([recording.shapes for recording in recordings])
    distinct = len(np.unique(shapes.round(6), axis=0))
    k_values = range(search.k_min, min(search.k_max, distinct // _MIN_EVENTS_PER_CLASS) + 1)
    if not k_values:
        raise InputError(
            f"{distinct} distinct events are too few for {search.k_min} classes, which need "
            f"{search.k_min * _MIN_EVENTS_PER_CLASS}. Lower the threshold or k, check the "
            "polarity, or give a longer recording."
        )
    pca = PCA(min(search.components, *shapes.shape), svd_solver="full").fit(shapes)
    features = pca.transform(shapes)
    stability = _measure_stability(features, k_values, search) if len(k_values) > 1 else None
    k = stability.best_k if stability else k_values[0]
    labels, centres = k_means(features, k, search.confirmation_starts, search.seed)
    commonest_first = np.argsort(-np.bincount(labels, minlength=k), kind="stable")
    prototypes = pca.inverse_transform(centres[commonest_first])
    return Dictionary(prototypes, first.detector, first.threshold_uv, stability=stability)


def save_dictionaries(path: Path | str, dictionaries: Mapping[str, Dictionary]) -> None:
    """Write dictionaries to a JSON file that `load_dictionaries` and `--dictionary` can read.

    Args:
        path: The file to write.
        dictionaries: The dictionary of each channel, by the channel's name.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, Dictionary, save_dictionaries
        >>> prototypes = np.zeros((2, 120))  # (class, point)
        >>> dictionary = Dictionary(prototypes, Detector(), threshold_uv=35, tags={1: "nCDP"})
        >>> save_dictionaries("dictionary.json", {"L6": dictionary})
        >>> list(pd.read_json("dictionary.json", typ="series")["channels"])
        ['L6']
    """
    channels = {
        channel: {
            "detector": asdict(dictionary.detector),
            "threshold_uv": dictionary.threshold_uv,
            "simulated": dictionary.simulated,
            "tags": dictionary.tags,
            "prototypes_uv": dictionary.prototypes,
        }
        for channel, dictionary in dictionaries.items()
    }
    content = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "channels": channels}
    write_json(Path(path), content)


def load_dictionaries(path: Path | str) -> dict[str, Dictionary]:
    """Read a file that `save_dictionaries` or `mvgcnn analyze potentials` wrote.

    Args:
        path: The JSON file.

    Returns:
        The dictionary of each channel, by the channel's name.

    Raises:
        InputError: If the file is damaged, or has a newer format version.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, Dictionary
        >>> from mvgcnn.analyses.potentials import load_dictionaries, save_dictionaries
        >>> prototypes = np.zeros((2, 120))  # (class, point)
        >>> dictionary = Dictionary(prototypes, Detector(), threshold_uv=35, tags={1: "nCDP"})
        >>> save_dictionaries("dictionary.json", {"L6": dictionary})
        >>> load_dictionaries("dictionary.json")
        {'L6': <Dictionary: 2 classes, 1 tagged, threshold 35 uV>}
    """
    with reading(path, _FILE_KIND):
        content = json.loads(Path(path).read_bytes())
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(
            f"{path}: is not a dictionary of potentials. "
            "Give a dictionary.json that `mvgcnn analyze potentials` wrote."
        )
    if not _is_number(content.get("format_version")):
        raise damaged_error(path, _FILE_KIND, "it has no format version")
    check_version(path, int(content["format_version"]), _FORMAT_VERSION)
    channels = content.get("channels")
    if not channels or not isinstance(channels, dict):
        raise damaged_error(path, _FILE_KIND, "it has no channel")
    return {channel: _dictionary_from_json(path, entry) for channel, entry in channels.items()}


def _check_alike(first: Detector, second: Detector) -> None:
    if (first.window_s, first.band_hz) != (second.window_s, second.band_hz):
        raise InputError(
            f"Shapes of {first.window_s:g} s below {first.band_hz:g} Hz cannot be compared with "
            f"those of {second.window_s:g} s below {second.band_hz:g} Hz. "
            "Use the same detector for both."
        )


def _measure_stability(features: np.ndarray, k_values: range, search: Search) -> Stability:
    """Cluster `features` (event, component) many times for each k, and compare the results."""

    def cluster(k: int, starts: int, repeat: int) -> np.ndarray:
        return k_means(features, k, starts, search.seed, repeat)[0]

    def stability_of(k: int) -> float:
        labellings = [cluster(k, search.starts, repeat) for repeat in range(search.repeats)]
        return round(mean_ami(labellings), 9)  # rounding errors must not make peaks on a plateau

    def is_confirmed(k: int) -> bool:
        earlier: list[np.ndarray] = []
        for repeat in range(search.confirmations):
            labels = cluster(k, search.confirmation_starts, repeat)
            if not all(equivalent(labels, other, search.overlap) for other in earlier):
                return False
            earlier.append(labels)
        return True

    scores = track(threaded_map(stability_of, k_values), "Stability of each k", len(k_values))
    ami = dict(zip(k_values, scores, strict=True))
    peaks = [k for k in k_values if ami[k] >= max(ami.get(k - 1, -1), ami.get(k + 1, -1))]
    verdicts = list(track(threaded_map(is_confirmed, peaks), "Confirming peaks", len(peaks)))
    return Stability(ami, tuple(peaks), tuple(compress(peaks, verdicts)))


def _dictionary_from_json(path: Path | str, entry: Any) -> Dictionary:
    """Check one channel's entry of the file at `path`, and return its dictionary."""
    damaged = partial(damaged_error, path, _FILE_KIND)
    for key, kind in _ENTRY_TYPES.items():
        if not isinstance(entry, dict) or not isinstance(entry.get(key), kind):
            raise damaged(f"a channel has no valid `{key}`")
    with reading(path, _FILE_KIND):
        prototypes = np.array(entry["prototypes_uv"], np.float64)
    if prototypes.shape[1:] != (SHAPE_POINTS,) or not np.isfinite(prototypes).all():
        raise damaged(f"a prototype is not {SHAPE_POINTS} numbers")
    if not set(entry["tags"]) <= {str(index + 1) for index in range(len(prototypes))}:
        raise damaged("a tag belongs to no class")
    threshold_uv = entry.get("threshold_uv")
    if not _is_number(threshold_uv) or threshold_uv <= 0:
        raise damaged("a threshold is not above 0")
    for name, value in entry["detector"].items():
        if name not in asdict(Detector()) or not (name == "invert" or _is_number(value)):
            raise damaged(f"the detector's `{name}` is unknown or not a number")
    try:
        detector = Detector(**entry["detector"])
    except InputError as error:
        raise damaged(str(error)) from error
    tags = {int(number): str(tag) for number, tag in entry["tags"].items()}
    return Dictionary(prototypes, detector, float(threshold_uv), tags, bool(entry["simulated"]))


def _is_number(value: object) -> bool:
    """Tell whether a value from JSON is a finite number that a float can hold."""
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max
