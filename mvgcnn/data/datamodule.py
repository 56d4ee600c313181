"""The Lightning DataModule with which mvgcnn trains."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader

from mvgcnn.data.cohort import Request, build_cohort
from mvgcnn.data.dataset import Batch, Batches, Draw, EpochDataset
from mvgcnn.data.listing import Listing, list_cohort, pooled
from mvgcnn.data.settings import DataSettings
from mvgcnn.data.splits import Reach, Split
from mvgcnn.imaging import AnyAtlas

CPU: torch.device = torch.device("cpu")
EVALUATION_BATCH = 32
_STRETCH_EPOCHS = 16  # longer stretches need fewer extra neighbours, but mix a batch less
_SAMPLED_SHARE = 0.1  # of the training epochs, so that the sample adds little to a pass
_SAMPLE_LIMITS = (64, 512)


class EpochDataModule(pl.LightningDataModule):
    """A cohort's batches. Call `prepare_data` to read the cohort, and `use` to choose a split.

    `atlas` is for a cohort that names none. `device` does the work outside the trainer.
    """

    def __init__(
        self,
        cohorts: list[DataSettings],
        request: Request,
        *,
        batch_size: int = 8,
        workers: int = 0,
        start_method: str | None = None,
        seed: int = 0,
        atlas: AnyAtlas | None = None,
        device: torch.device = CPU,
        never_alone: bool = False,
    ) -> None:
        super().__init__()
        self.cohorts = cohorts
        self.request = request
        self.batch_size = batch_size
        self.workers = workers
        self.start_method = start_method
        self.seed = seed
        self.atlas = atlas
        self.device = device
        self.listings: list[Listing] = []
        self.passes_done = 0
        self.never_alone = never_alone  # see `Batches`

    def prepare_data(self) -> None:
        """List and read the cohorts, and fill the cache. A second call does nothing."""
        if not self.listings:
            task = self.request.task
            self.load([list_cohort(cohort, task, self.atlas) for cohort in self.cohorts])

    def load(self, listings: list[Listing]) -> None:
        """Read the listed recordings as one cohort."""
        listings = pooled(listings)
        sources = [source for listing in listings for source in listing.sources]
        self.cohort = build_cohort(sources, self.request)
        self.listings = listings

    @property
    def reach(self) -> Reach:
        """How far the network looks beyond an epoch."""
        return Reach(self.request.context, self.cohort.layout.overlap)

    def use(self, split: Split, balanced: bool = False) -> None:
        """Choose the split. With `balanced`, training draws every state equally often."""
        self.split = split
        self.balanced = balanced
        self.mean_step = float(self.train_epochs.mean_step.mean())
        self.dataset = EpochDataset(self.cohort, self.request, split)
        self.measure_in(self.mean_step)

    def measure_in(self, unit: float) -> None:
        """Divide the traces by `unit`. Those of a model with context have no units."""
        self.unit = unit
        self.dataset.unit = 1.0 if self.request.context else unit

    @property
    def train_epochs(self) -> pd.DataFrame:
        """The rows of `Cohort.epochs` that are for training."""
        return self.cohort.epochs.iloc[self.split.rows("train")]

    def sampling_weights(self) -> np.ndarray | None:
        """Return the chance of drawing each training epoch, or None if all have the same."""
        if not self.balanced:
            return None
        labels = self.train_epochs.label.to_numpy()
        return 1 / (np.bincount(labels)[labels] * len(set(labels)))

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(
            "train",
            size=self.batch_size,
            seed=self.seed,
            weights=self.sampling_weights(),
            never_alone=self.never_alone,
            # On resuming, Lightning starts the loader before it has restored this number.
            pass_number=self.passes_done,
        )

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader("val", size=EVALUATION_BATCH)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, _: int) -> Batch:
        return self.dataset.on_device(batch, device)

    def batches(self, part: str, pass_number: int = 0) -> Iterator[Batch]:
        """Yield all batches of one part in order, on `device`. Each process gets all of them.

        Those of train are as training gets them in that pass: they are augmented, and their
        context holds no epoch of another part.
        """
        draws = Batches(rows=self.split.rows(part), size=EVALUATION_BATCH)
        for number, draw in enumerate(draws, 1):
            seed = (self.seed, pass_number, 0, number) if part == "train" else None
            yield self.dataset.on_device(self.dataset[Draw(draw.rows, seed)], self.device)

    def batches_at(self, positions: np.ndarray) -> Iterator[Batch]:
        """Yield the inputs for any positions in the dataset, on `device`, as scoring would."""
        for start in range(0, len(positions), EVALUATION_BATCH):
            inputs = self.dataset.inputs_at(positions[start : start + EVALUATION_BATCH])
            yield self.dataset.on_device(inputs, self.device)

    def usable_places(self) -> np.ndarray:
        """Return the positions of all epochs that training may see, with or without a label."""
        positions = np.flatnonzero(self.dataset.is_for_training)
        return positions[np.isin(self.dataset.run_numbers(positions), self.train_epochs.run)]

    def training_sample(self, pass_number: int) -> Iterator[Batch]:
        """Yield a small sample of the training epochs, on the CPU, augmented as in that pass.

        Each batch holds the states and the recordings in the shares in which training draws them.
        The sample is the same in every process.
        """
        rows = self.split.rows("train")
        weights = self.sampling_weights()
        if weights is None:
            weights = np.full(len(rows), 1 / len(rows))
        count = min(len(rows), int(np.clip(len(rows) * _SAMPLED_SHARE, *_SAMPLE_LIMITS)))
        by_state = np.argsort(self.dataset.labels[rows], kind="stable")
        quantiles = (np.arange(count) + 0.5) / count
        sample = rows[by_state][np.searchsorted(weights[by_state].cumsum(), quantiles)]
        batches = math.ceil(count / EVALUATION_BATCH)
        for number in range(batches):
            seed = (self.seed, pass_number, number)
            yield self.dataset[Draw(sample[number::batches].tolist(), seed, has_neighbours=False)]

    def worker_options(self) -> dict[str, Any]:
        """Return the arguments of a `DataLoader` that concern its workers."""
        return {
            "num_workers": self.workers,
            "persistent_workers": self.workers > 0,
            "multiprocessing_context": self.start_method if self.workers else None,
        }

    def _loader(self, part: str, **options: Any) -> DataLoader[Batch]:
        if self.trainer:
            options.update(rank=self.trainer.global_rank, processes=self.trainer.world_size)
        stretch = _STRETCH_EPOCHS if self.request.context else 1
        return DataLoader(
            self.dataset,
            batch_size=None,
            sampler=Batches(rows=self.split.rows(part), stretch=stretch, **options),
            # A separate generator keeps the loader from using up the random numbers of dropout.
            generator=torch.Generator(),
            pin_memory=self.device.type == "cuda",
            **self.worker_options(),
        )
