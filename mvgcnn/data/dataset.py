"""Choosing and reading batches of epochs.

A loader's spawned workers import this module, so it must not import Lightning.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor
from torch.utils.data import Dataset, Sampler

from mvgcnn.data.augmentation import apply_changes, draw_changes
from mvgcnn.data.cohort import Cohort, CohortRun, Request
from mvgcnn.data.epochs import change_of_spread, with_neighbours
from mvgcnn.data.splits import MARGIN, Split
from mvgcnn.graphs import as_series, graphs_on

PADDING = -1  # the row, and the label, of an epoch that only fills a batch

Batch = tuple[Tensor, ...]  # a network's inputs, and then the labels
Seed = tuple[int, ...]


class Draw(NamedTuple):
    """The cohort's rows in one batch.

    Attributes:
        seed: For the augmentation of a training batch; None for any other batch.
        has_neighbours: False leaves out the context, even if the network takes one.
    """

    rows: list[int]
    seed: Seed | None = None
    has_neighbours: bool = True


@dataclass(kw_only=True, eq=False)
class Batches(Sampler[Draw]):
    """The batches of one process.

    The order of a pass depends only on the seed and the number of the pass. A resumed run
    therefore sees the same batches as an uninterrupted one, whichever worker reads them.

    Attributes:
        rows: The cohort's rows to draw from.
        size: The number of epochs in a batch.
        rank: The number of this process among all `processes`.
        seed: For shuffling. With None the rows stay in order.
        weights: The chance of drawing each row. With None each is drawn once.
        never_alone: Whether a last batch of one epoch joins the one before it, for batch norm.
        stretch: How many consecutive rows stay together, so that they share their neighbours.
    """

    rows: np.ndarray
    size: int
    rank: int = 0
    processes: int = 1
    seed: int | None = None
    weights: np.ndarray | None = None
    never_alone: bool = False
    stretch: int = 1
    pass_number: int = 0

    def set_epoch(self, number: int) -> None:
        """Set the number of the pass. Lightning calls this method by its name."""
        self.pass_number = number

    def __len__(self) -> int:
        return len(self._starts())

    def __iter__(self) -> Iterator[Draw]:
        # Every process needs as many batches as the others.
        shortfall = -len(self.rows) % self.processes
        if self.seed is None:
            rows = np.append(self.rows, np.full(shortfall, PADDING))
        else:
            rows = np.resize(self._shuffle(self.seed), len(self.rows) + shortfall)
        by_process = rows.reshape(self.processes, -1, order="C" if self.stretch > 1 else "F")
        own_rows = by_process[self.rank].tolist()
        for start, stop in pairwise([*self._starts(), len(own_rows)]):
            seed = None
            if self.seed is not None:
                seed = (self.seed, self.pass_number, self.rank, start + 1)
            yield Draw(own_rows[start:stop], seed)

    def _starts(self) -> range:
        count = math.ceil(len(self.rows) / self.processes)
        starts = range(0, count, self.size)
        is_last_alone = count > self.size and count % self.size == 1
        return starts[:-1] if self.never_alone and is_last_alone else starts

    def _shuffle(self, seed: int) -> np.ndarray:
        random = np.random.default_rng([seed, self.pass_number])
        rows = random.choice(self.rows, len(self.rows), self.weights is not None, self.weights)
        if self.stretch == 1:
            return rows
        cuts = np.arange(random.integers(self.stretch), len(rows), self.stretch)
        stretches = np.split(np.sort(rows), cuts)
        return np.concatenate([stretches[index] for index in random.permutation(len(stretches))])


class EpochDataset(Dataset[Batch]):
    """A cohort's epochs, read one batch at a time. A `Draw` gives graphs, traces and labels.

    The graphs are packed if they come from the cache. Otherwise they are still series, from which
    `on_device` builds them. With context, the graphs and traces include those of the neighbours,
    and the indices from `with_neighbours` come before the labels.

    Each epoch has a position on one line, on which all runs lie end to end. One unusable position
    follows each run, so that no context reaches into the next.

    Attributes:
        unit: What the traces are divided by.
        labels: The label of each row of the cohort, and last that of the row `PADDING`.
        places: The position of each row of the cohort.
        starts: The first position of each run.
        is_usable: Whether the epoch at each position can be scored.
        is_for_training: Whether it also shares no frame with a held-out epoch.
    """

    def __init__(self, cohort: Cohort, request: Request, split: Split) -> None:
        self.runs = cohort.runs
        self.request = request
        self.unit = 1.0
        self.labels = np.append(cohort.epochs.label.to_numpy(), PADDING)
        self.is_usable = np.concatenate([np.append(run.is_usable, False) for run in self.runs])
        self.starts = np.cumsum([0, *(len(run.is_usable) + 1 for run in self.runs)])
        self.places = self.starts[cohort.epochs.run] + cohort.epochs.epoch.to_numpy()
        is_held_out = np.zeros(len(self.is_usable), bool)
        is_held_out[self.places[~np.isin(split.parts, ["train", MARGIN])]] = True
        width = 2 * cohort.layout.overlap + 1
        shares_frames = maximum_filter1d(is_held_out, width, mode="constant")
        self.is_for_training = self.is_usable & ~shares_frames

    def __getitem__(self, draw: Draw) -> Batch:
        inputs = self.inputs_at(self.places[draw.rows], draw.seed, draw.has_neighbours)
        return *inputs, torch.from_numpy(self.labels[draw.rows])

    def inputs_at(
        self, positions: np.ndarray, seed: Seed | None = None, has_neighbours: bool = True
    ) -> Batch:
        """Return a network's inputs for the epochs at `positions`, which need not have labels.

        `seed` and `has_neighbours` are as in `Draw`.
        """
        neighbours = list[np.ndarray]()
        if self.request.context:
            is_visible = self.is_for_training if seed else self.is_usable
            if not has_neighbours:
                is_visible = np.broadcast_to(False, len(is_visible))
            positions, *neighbours = with_neighbours(positions, is_visible, self.request.context)
        run_numbers = self.run_numbers(positions)
        runs = [self.runs[number] for number in run_numbers]
        epochs = list(zip(runs, positions - self.starts[run_numbers], strict=True))
        traces = _stack([run.windows[epoch] for run, epoch in epochs if run.windows is not None])
        if seed and self.request.augment.is_on:
            traces = self._augment(traces, runs, positions, seed)
            graphs = as_series(traces) if self.request.graph else np.empty(0)
        else:
            graphs = _stack([run.graphs.read(i, run.rows) for run, i in epochs if run.graphs])
        if graphs.dtype != np.uint8:
            # As bits, since Lightning rounds the floats of a batch to the trainer's precision.
            graphs = graphs.astype(np.float64, order="C").view(np.int64)
        return tuple(
            torch.from_numpy(array) if array.size else torch.empty(len(positions), 0)
            for array in (graphs, traces / self.unit, *neighbours)
        )

    def run_numbers(self, positions: np.ndarray) -> np.ndarray:
        """Return the index in `runs` for each of `positions`."""
        return np.searchsorted(self.starts, positions, "right") - 1

    def on_device(self, batch: Batch, device: torch.device) -> Batch:
        """Move a batch without waiting for the device, and build there the graphs that it lacks."""
        graphs, *others = batch
        if self.request.graph and graphs.dtype == torch.int64:
            graphs = graphs_on(device, graphs.view(torch.float64), self.request.graph)
        is_cuda = device.type == "cuda"
        return tuple(tensor.to(device, non_blocking=is_cuda) for tensor in (graphs, *others))

    def _augment(
        self, traces: np.ndarray, runs: list[CohortRun], positions: np.ndarray, seed: Seed
    ) -> np.ndarray:
        """Change `traces` (epoch, region, frame) at random. `runs` has the run of each epoch."""
        random = np.random.default_rng(seed)
        changes = draw_changes(self.request.augment, traces.shape, random)
        sds = np.array([run.sds for run in runs])
        if not self.request.context:
            return apply_changes(traces, sds, changes, random)
        # Neighbours come from one rig, so each stretch of consecutive epochs gets the same changes.
        is_first = np.append(True, np.diff(positions) > 1)
        stretch = np.cumsum(is_first) - 1
        without_gain = replace(changes, gain=np.ones(len(traces)))
        augmented = apply_changes(traces, sds, without_gain[stretch], random)

        def mean_squares(values: np.ndarray) -> np.ndarray:
            axes = 2 if self.request.scales_each_region else (1, 2)
            squares = np.square(values).mean(axis=axes, keepdims=True)
            sums = np.add.reduceat(squares, np.flatnonzero(is_first))
            return sums / np.bincount(stretch)[:, None, None]

        # A recording from that rig would have been divided by its own spread.
        growth = change_of_spread(mean_squares(traces), mean_squares(augmented))
        return augmented / growth[stretch].astype(np.float32)


def _stack(arrays: list[np.ndarray]) -> np.ndarray:
    return np.stack(arrays) if arrays else np.empty(0)
