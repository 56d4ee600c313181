"""What a model with context takes from a recording: its baseline, and each epoch's neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

ABSENT = -1

_LOUDEST = 0.98  # the quantile at which epochs are capped, so that an artifact sets no spread
# Frame-to-frame steps, which the lag features expect near 1, are about a quarter of the spread.
_STEPS_A_SPREAD = 4


@dataclass(frozen=True)
class Baseline:
    """A recording's level (region, 1), and its spread around that: one, or one a region."""

    level: np.ndarray
    spread: np.ndarray | float

    @classmethod
    def measure(cls, blocks: Iterable[np.ndarray], each_region: bool = False) -> "Baseline":
        """Measure it on blocks (epoch, region, frame) of all usable epochs. It needs no labels.

        Without `each_region`, the regions share their mean spread.
        """
        moments = [
            (block.mean(axis=-1, dtype=float), block.var(axis=-1, dtype=float)) for block in blocks
        ]
        if not sum(len(means) for means, _ in moments):
            return cls(np.zeros((1, 1)), 1.0)
        means, variances = (np.concatenate(parts) for parts in zip(*moments, strict=True))
        level = np.median(means, axis=0)
        squares = variances + np.square(means - level)
        squares = np.minimum(squares, np.quantile(squares, _LOUDEST, axis=0))
        spreads = np.sqrt(squares.mean(axis=0))
        if each_region:
            return cls(level[:, None], np.where(spreads > 0, spreads, 1)[:, None])
        return cls(level[:, None], float(spreads.mean()) or 1.0)

    def relative(self, windows: np.ndarray) -> np.ndarray:
        """The same epochs without units, as float32."""
        return ((windows - self.level) * (_STEPS_A_SPREAD / self.spread)).astype(np.float32)


def change_of_spread(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Estimate the factor by which a filter or noise would change a whole recording's spread.

    `before` and `after` are mean squares of some of its epochs, relative to its baseline. A filter
    takes the same share from every epoch. Noise adds the same power to loud and quiet ones.
    """
    kept = np.minimum(after / before, 1)
    added = np.maximum(after - before, 0) / _STEPS_A_SPREAD**2
    return np.sqrt(kept + added)


def with_neighbours(
    targets: np.ndarray, is_usable: np.ndarray, context: int
) -> tuple[np.ndarray, np.ndarray]:
    """The epochs that are needed to judge `targets`, and where each target's are among them.

    The second is (target, 2 * context + 1), with the target in the middle. The context ends before
    the first epoch that is not usable, and is `ABSENT` from there on.
    """
    around = targets[:, None] + np.arange(-context, context + 1)
    is_there = np.pad(is_usable, context)[around + context]
    is_there[:, context] = True
    for outwards in (is_there[:, context:], is_there[:, context::-1]):
        outwards[:] = np.logical_and.accumulate(outwards, axis=1)
    needed = np.unique(around[is_there])
    return needed, np.where(is_there, np.searchsorted(needed, around), ABSENT)
