"""Batches of epochs. A loader's spawned workers import only this, and so not Lightning."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, Sampler

from mvgcnn.data.cohort import Cohort

Batch = tuple[Tensor, Tensor, Tensor]

PADDING = -1


class EpochDataset(Dataset[Batch]):
    """Takes a list of the cohort's rows, and gives packed graphs, traces and labels.

    The traces are divided by `unit`, the training set's mean step from frame to frame.
    The row `PADDING` stands for an epoch that must not be counted; its label is `PADDING` too.
    """

    def __init__(self, cohort: Cohort, unit: float) -> None:
        self.runs, self.unit = cohort.runs, unit
        self.places = cohort.epochs[["run", "epoch"]].to_numpy()
        self.labels = np.append(cohort.epochs.label.to_numpy(), PADDING)

    def __getitem__(self, rows: Any) -> Batch:
        places = [(self.runs[run], epoch) for run, epoch in self.places[rows]]
        graphs = [run.graphs.read(epoch, run.rows) for run, epoch in places if run.graphs]
        traces = [
            run.windows[epoch] / self.unit for run, epoch in places if run.windows is not None
        ]
        packed, scaled = (
            torch.from_numpy(np.stack(arrays)) if arrays else torch.empty(len(rows), 0)
            for arrays in (graphs, traces)
        )
        return packed, scaled, torch.from_numpy(self.labels[rows])


class Batches(Sampler[list[int]]):
    """The batches of one process.

    The order of a pass depends only on the seed and the number of the pass. A resumed run
    therefore sees the same batches as an uninterrupted one.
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
    ) -> None:
        """With `never_alone`, a last batch of one epoch joins the one before, for batch norm."""
        count = -(-len(rows) // processes)
        self.starts = list(range(0, count, size))
        if never_alone and count > size and count % size == 1:
            self.starts.pop()
        self.rows, self.rank, self.processes = rows, rank, processes
        self.seed, self.weights, self.pass_number = seed, weights, 0

    def set_epoch(self, number: int) -> None:
        self.pass_number = number

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[list[int]]:
        # Every process needs as many batches as the others.
        spare = -len(self.rows) % self.processes
        if self.seed is None:
            rows = np.append(self.rows, np.full(spare, PADDING))
        else:
            random = np.random.default_rng([self.seed, self.pass_number])
            rows = random.choice(self.rows, len(self.rows), self.weights is not None, self.weights)
            rows = np.resize(rows, len(rows) + spare)
        share = rows[self.rank :: self.processes].tolist()
        return (share[start:stop] for start, stop in pairwise([*self.starts, len(share)]))
