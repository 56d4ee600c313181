"""A cohort as dense adjacency stacks, for users who write their own training loop."""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Subset, WeightedRandomSampler

from mvgcnn.data.datamodule import CPU, EpochDataModule
from mvgcnn.data.dataset import Draw
from mvgcnn.graphs import adjacency_stacks

Example = tuple[Tensor, Tensor]


class StackDataset(Dataset[Example]):
    """Each epoch of a cohort as its stack (region, frame, frame) and its label."""

    def __init__(self, data: EpochDataModule, is_training: bool) -> None:
        self.is_augmented = is_training and data.request.augment.is_on
        self.dataset = data.dataset
        self.frames = data.cohort.layout.frames
        self.weight = data.request.graph.weight if data.request.graph else None

    def __getitem__(self, row: int) -> Example:
        # The user's loop seeds torch, and torch seeds each worker.
        seed = (int(torch.randint(2**62, ())),) if self.is_augmented else None
        packed, traces, labels = self.dataset.on_device(self.dataset[Draw([row], seed)], CPU)
        return adjacency_stacks(packed, traces, self.frames, self.weight)[0], labels[0]


class StackDataModule(pl.LightningDataModule):
    """Batches of `(stacks, labels)`. Made by `data_module`.

    The stacks are float32 (batch, region, frame, frame), and the labels int64 (batch,).

    Attributes:
        regions: The names of the regions, in order.
        frames: The number of frames in an epoch.
        states: The names of the states, to which the labels point.
        epochs: One row per epoch, with its recording, onset, state and `part` of the split.

    Example:
        >>> data = mvgcnn.data_module(["data=manifest", "data.path=cohort.csv"])
        >>> len(data.regions), data.frames, data.states
        (2, 20, ('wake', 'nrem', 'rem'))
    """

    def __init__(self, data: EpochDataModule) -> None:
        super().__init__()
        self._data = data
        self.regions = data.cohort.regions
        self.frames = data.cohort.layout.frames
        self.states = data.cohort.states
        columns = ["recording", "subject", "epoch", "onset_s", "state", "label"]
        self.epochs = data.cohort.epochs[columns].assign(part=data.split.parts)

    def __repr__(self) -> str:
        parts = ", ".join(f"{n:,} {part}" for part, n in self.epochs.part.value_counts().items())
        return f"<StackDataModule: {parts} epochs of {len(self.regions)} x {self.frames} frames>"

    __str__ = __repr__  # Lightning's version would build every loader

    def train_dataloader(self) -> DataLoader[Example]:
        """Return shuffled batches, which follow `augment` and `loss.balance=sampling`."""
        weights = self._data.sampling_weights()
        if weights is None:
            return self._loader("train", shuffle=True)
        return self._loader("train", sampler=WeightedRandomSampler(list(weights), len(weights)))

    def val_dataloader(self) -> DataLoader[Example]:
        """Return the validation batches, in the order of `epochs`."""
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Example]:
        """Return the test batches, in the order of `epochs`."""
        return self._loader("test")

    def _loader(self, part: str, **order: Any) -> DataLoader[Example]:
        data = self._data
        rows = Subset(StackDataset(data, part == "train"), data.split.rows(part).tolist())
        options = order | data.worker_options() | {"pin_memory": torch.cuda.is_available()}
        return DataLoader(rows, data.batch_size, **options)
