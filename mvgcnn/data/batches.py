"""Which epochs make each batch."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from torch.utils.data import Sampler

PADDING = -1


class Draw(NamedTuple):
    """The cohort's rows in one batch.

    Attributes:
        seed: For the augmentation of a training batch.
        has_neighbours: False leaves out the context, even if the network takes one.
    """

    rows: list[int]
    seed: tuple[int, ...] | None = None
    has_neighbours: bool = True


class Batches(Sampler[Draw]):
    """The batches of one process.

    The order of a pass depends only on the seed and the number of the pass. A resumed run
    therefore sees the same batches as an uninterrupted one, whichever worker reads them.
    """

    def __init__(
        self,
        rows: np.ndarray,
        size: int,
        rank: int = 0,
        processes: int = 1,
        seed: int | None = None,
        weights: np.ndarray | None = None,
        never_alone: bool = False,
        stretch: int = 1,
    ) -> None:
        """With `never_alone`, a last batch of one epoch joins the one before, for batch norm.

        `stretch` consecutive rows stay together, so that they share their neighbours.
        """
        count = -(-len(rows) // processes)
        self.starts = list(range(0, count, size))
        if never_alone and count > size and count % size == 1:
            self.starts.pop()
        self.rows, self.rank, self.processes = rows, rank, processes
        self.seed, self.weights, self.pass_number = seed, weights, 0
        self.stretch = stretch

    def set_epoch(self, number: int) -> None:
        self.pass_number = number

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[Draw]:
        # Every process needs as many batches as the others.
        spare = -len(self.rows) % self.processes
        if self.seed is None:
            rows = np.append(self.rows, np.full(spare, PADDING))
        else:
            random = np.random.default_rng([self.seed, self.pass_number])
            rows = random.choice(self.rows, len(self.rows), self.weights is not None, self.weights)
            rows = self._in_stretches(rows, random) if self.stretch > 1 else rows
            rows = np.resize(rows, len(rows) + spare)
        shares = rows.reshape(self.processes, -1, order="C" if self.stretch > 1 else "F")
        share = shares[self.rank].tolist()
        for start, stop in pairwise([*self.starts, len(share)]):
            seed = (
                None if self.seed is None else (self.seed, self.pass_number, self.rank, start + 1)
            )
            yield Draw(share[start:stop], seed)

    def _in_stretches(self, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        cuts = np.arange(random.integers(self.stretch), len(rows), self.stretch)
        stretches = np.split(np.sort(rows), cuts)
        return np.concatenate([stretches[at] for at in random.permutation(len(stretches))])
