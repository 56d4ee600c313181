"""The settings of the detector and of the search for classes. The defaults are the paper's."""

import math
import re
from dataclasses import dataclass

from mvgcnn.core import InputError

SHAPE_POINTS = 120  # whatever the sampling rate, so that a dictionary suits any recording
STEPS_PER_WINDOW = 12
MOST_CLASSES = 64


@dataclass(frozen=True)
class Detector:
    """The settings of `detect`. The defaults are the paper's.

    Attributes:
        window_s: The length of the sliding window, and of an event's shape.
        band_hz: Frequencies below this count as signal, and the others as noise.
        smoothness: A peak must be this many times higher than either outer quarter of its window.
        invert: Whether to look for minima instead of maxima.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, detect, simulate
        >>> downward_uv = -simulate(30).signals_uv[0]
        >>> detect(downward_uv, 1670, threshold_uv=35, detector=Detector(invert=True))
        <Events: 80 potentials, threshold 35 uV>
    """

    window_s: float = 0.18
    band_hz: float = 50.0
    smoothness: float = 1.5
    invert: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.window_s <= 10:
            raise InputError(f"The window is {self.window_s:g} s; give seconds, such as 0.18.")
        if not 2 < self.window_s * self.band_hz <= SHAPE_POINTS / 2:
            raise InputError(
                f"The band is {self.band_hz:g} Hz; for a window of {self.window_s:g} s give over "
                f"{2 / self.window_s:.3g} and up to {SHAPE_POINTS / 2 / self.window_s:.3g} Hz."
            )
        if not 0 <= self.smoothness < math.inf:
            raise InputError(f"The smoothness is {self.smoothness:g}; give 0 or more, such as 1.5.")

    @property
    def harmonics(self) -> int:
        """The number of a window's frequencies below `band_hz`, not counting 0 Hz."""
        return math.ceil(self.window_s * self.band_hz - 1e-9) - 1

    def window_samples(self, rate_hz: float) -> int:
        return math.floor(self.window_s * rate_hz + 1e-6)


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
        if not 2 <= self.k_min <= self.k_max <= MOST_CLASSES:
            raise InputError(
                f"k runs from {self.k_min} to {self.k_max}; give a rising range within 2 to "
                f"{MOST_CLASSES}."
            )
        least = {"components": 1, "repeats": 2, "starts": 1, "confirmations": 2, "seed": 0}
        for name, lowest in (least | {"confirmation_starts": 1}).items():
            if getattr(self, name) < lowest:
                raise InputError(f"{name} is {getattr(self, name)}; give {lowest} or more.")
        if not 0 < self.overlap < 1:
            raise InputError(f"The overlap is {self.overlap:g}; give a share, such as 0.9.")


def k_range(text: str) -> tuple[int, int]:
    """Return the first and last k of a range such as "4-25". The text "12" gives (12, 12)."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text)
    if not match:
        raise InputError(f"--k is {text!r}; give a number such as 12, or a range such as 4-25.")
    return int(match[1]), int(match[2] or match[1])
