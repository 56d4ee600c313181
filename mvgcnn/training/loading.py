"""From a run's settings to its data and their splits."""

import hashlib
from collections.abc import Iterator

import torch

from mvgcnn.core import listing, log
from mvgcnn.data import CPU, EpochDataModule, Request, Split, make_splits, split_for_few_labels
from mvgcnn.models import Model
from mvgcnn.training.settings import Settings

# Keep this order: the digests in the unfinished runs of earlier versions depend on it.
_DIGESTED_COLUMNS = ["subject", "recording", "epoch", "onset_s", "state", "mean_step"]
_DIGESTED_COLUMNS += ["given_split", "run", "label"]


def load_data(
    settings: Settings, initial: Model | None, device: torch.device = CPU
) -> EpochDataModule:
    """Read the cohort, and fill the cache. `initial` is the model to fine-tune, if there is one."""
    data = unloaded_data(settings, initial, device)
    data.prepare_data()
    cohort = data.cohort
    title = "Simulated data" if cohort.simulated else "Data"
    log.info(
        f"{title}: {len(cohort.epochs):,} epochs of {len(cohort.regions)} x {cohort.layout.frames} "
        f"(regions x frames); subjects: {cohort.epochs.subject.nunique()}; "
        f"states: {listing(cohort.states)}"
    )
    return data


def unloaded_data(
    settings: Settings, initial: Model | None, device: torch.device
) -> EpochDataModule:
    """Make the DataModule for what the network needs, without reading anything."""
    network = settings.model.network_type
    graph = settings.graph_settings()
    request = Request(
        task=settings.task,
        regions=settings.regions,
        window_s=settings.epoch.seconds,
        graph=graph if network.needs_graphs else None,
        keep_traces=network.needs_traces or graph.weight is not None,
        rate_hz=initial.rate_hz if initial else None,
        source_regions=initial.spec.source_regions if initial else None,
        augment=settings.augment,
        context=settings.model.context,
        initial_step_s=initial.spec.step_s if initial else None,
        cache_graphs=settings.cache.graphs,
        scales_each_region=network.scales_each_region(settings.model.options),
    )
    return EpochDataModule(
        [settings.data, settings.pool] if settings.pool else [settings.data],
        request,
        batch_size=settings.model.batch_size,
        workers=settings.loader.workers,
        start_method=settings.loader.start_method,
        seed=settings.seed,
        atlas=initial.atlas if initial else None,
        device=device,
        never_alone=network.avoids_batches_of_one,
    )


def possible_splits(
    data: EpochDataModule, settings: Settings, may_fit_on_all: bool
) -> Iterator[list[Split]]:
    """Yield the splits for a new run, and then those that earlier versions would have made.

    `may_fit_on_all` says that the run only corrects a last layer, which can be cross-validated.
    """
    epochs = data.cohort.epochs
    if may_fit_on_all and (split := split_for_few_labels(epochs, settings.split)):
        yield [split]
    for cover_states in (True, False):
        yield make_splits(epochs, settings.split, cover_states, reach=data.reach)


def data_digest(data: EpochDataModule, splits: list[Split]) -> str:
    """Return a hash that changes with the signals, their labels or the splits."""
    text = data.cohort.epochs[_DIGESTED_COLUMNS].to_csv(float_format="%.6g")
    text += "".join("".join(split.parts) for split in splits)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
