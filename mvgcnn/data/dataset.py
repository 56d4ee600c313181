"""Reading batches of epochs. A loader's spawned workers import only this, and so not Lightning."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor
from torch.utils.data import Dataset

from mvgcnn.data.augmentation import changed, draw_changes
from mvgcnn.data.batches import PADDING, Draw
from mvgcnn.data.cohort import Cohort, Request, Run
from mvgcnn.data.context import change_of_spread, with_neighbours
from mvgcnn.data.margins import MARGIN
from mvgcnn.data.splits import Split
from mvgcnn.graphs import as_series, graphs_on

Batch = tuple[Tensor, ...]  # a network's inputs, and then the labels


class EpochDataset(Dataset[Batch]):
    """Takes a `Draw`, and gives graphs, traces and labels, which `on_device` makes ready.

    The graphs are packed if they come from the cache, and are otherwise still series.
    The traces are divided by `unit`. With context, the graphs and traces are also those of the
    neighbours, and the result of `with_neighbours` comes before the labels.
    The row `PADDING` stands for an epoch that must not be counted; its label is `PADDING` too.
    """

    def __init__(self, cohort: Cohort, request: Request, split: Split, unit: float) -> None:
        self.runs, self.request, self.unit = cohort.runs, request, unit
        self.labels = np.append(cohort.epochs.label.to_numpy(), PADDING)
        # All runs on one line, with an unusable place after each, which no context crosses.
        self.is_usable = np.concatenate([np.append(run.is_usable, False) for run in self.runs])
        self.starts = np.cumsum([0, *(len(run.is_usable) + 1 for run in self.runs)])
        self.places = self.starts[cohort.epochs.run] + cohort.epochs.epoch.to_numpy()
        is_held_out = np.zeros(len(self.is_usable), bool)
        is_held_out[self.places[~np.isin(split.parts, ["train", MARGIN])]] = True
        shares_frames = maximum_filter1d(
            is_held_out, 2 * cohort.layout.overlap + 1, mode="constant"
        )
        self.is_for_training = self.is_usable & ~shares_frames

    def __getitem__(self, draw: Draw) -> Batch:
        labels = torch.from_numpy(self.labels[draw.rows])
        return *self.inputs_at(self.places[draw.rows], draw), labels

    def inputs_at(self, places: np.ndarray, draw: Draw) -> Batch:
        """Give a network's inputs for epochs with or without a label, by their places."""
        neighbours = list[np.ndarray]()
        if context := self.request.context:
            is_usable = self.is_for_training if draw.seed else self.is_usable
            is_usable = is_usable & draw.has_neighbours
            places, *neighbours = with_neighbours(places, is_usable, context)
        numbers = np.searchsorted(self.starts, places, "right") - 1
        runs = [self.runs[number] for number in numbers]
        epochs = list(zip(runs, places - self.starts[numbers], strict=True))
        traces = _stacked([run.windows[at] for run, at in epochs if run.windows is not None])
        if draw.seed and self.request.augment.is_on:
            traces = self._augmented(traces, runs, places, np.random.default_rng(draw.seed))
            graphs = as_series(traces) if self.request.graph else _stacked([])
        else:
            graphs = _stacked([run.graphs.read(at, run.rows) for run, at in epochs if run.graphs])
        if graphs.dtype != np.uint8:
            # As bits, since Lightning rounds the floats of a batch to the trainer's precision.
            graphs = graphs.astype(np.float64, order="C").view(np.int64)
        return tuple(
            torch.from_numpy(array) if array.size else torch.empty(len(places), 0)
            for array in (graphs, traces / self.unit, *neighbours)
        )

    def on_device(self, batch: Batch, device: torch.device) -> Batch:
        """Move a batch without waiting for the device, and build there the graphs that it lacks."""
        graphs, *others = batch
        if self.request.graph and graphs.dtype == torch.int64:
            graphs = graphs_on(device, graphs.view(torch.float64), self.request.graph)
        is_cuda = device.type == "cuda"
        return tuple(part.to(device, non_blocking=is_cuda) for part in (graphs, *others))

    def _augmented(
        self, traces: np.ndarray, runs: list[Run], places: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        changes = draw_changes(self.request.augment, traces.shape, random)
        sds = np.array([run.sds for run in runs])
        if not self.request.context:
            return changed(traces, sds, changes, random)
        # Neighbours come from one rig, whose recording would have had a spread of its own.
        is_first = np.append(True, np.diff(places) > 1)
        stretch = np.cumsum(is_first) - 1
        without_gain = replace(changes, gain=np.ones(len(traces)))
        result = changed(traces, sds, without_gain[stretch], random)

        def mean_squares(values: np.ndarray) -> np.ndarray:
            axes = 2 if self.request.scales_each_region else (1, 2)
            squares = np.square(values).mean(axis=axes, keepdims=True)
            sums = np.add.reduceat(squares, np.flatnonzero(is_first))
            return sums / np.bincount(stretch)[:, None, None]

        growth = change_of_spread(mean_squares(traces), mean_squares(result))
        return result / growth[stretch].astype(np.float32)


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return np.stack(arrays) if arrays else np.empty(0)
