"""From a run's settings to its data."""

import torch

from mvgcnn.core import listing, log
from mvgcnn.data import CPU, EpochDataModule, Request
from mvgcnn.models import NETWORKS, Model
from mvgcnn.training.settings import Settings


def load_data(
    settings: Settings, initial: Model | None, device: torch.device = CPU
) -> EpochDataModule:
    data = unloaded_data(settings, initial, device)
    data.prepare_data()
    cohort = data.cohort
    log.info(
        f"{'Simulated data' if cohort.simulated else 'Data'}: {len(cohort.epochs):,} epochs of "
        f"{cohort.epochs.subject.nunique()} subject(s), {len(cohort.regions)} region(s) x "
        f"{cohort.layout.frames} frames; states {listing(cohort.states)}"
    )
    return data


def unloaded_data(
    settings: Settings, initial: Model | None, device: torch.device
) -> EpochDataModule:
    request = Request(
        settings.task,
        settings.regions,
        settings.epoch.seconds,
        settings.graph_settings() if NETWORKS[settings.model.name].needs_graphs else None,
        settings.needs_traces,
        initial.rate_hz if initial else None,
        initial.spec.source_regions if initial else None,
        settings.augment,
        settings.model.context,
        initial.spec.step_s if initial else None,
        settings.cache.graphs,
        settings.model.scales_each_region,
    )
    data = EpochDataModule(
        [settings.data, settings.pool] if settings.pool else [settings.data],
        request,
        settings.model.batch_size,
        settings.loader.workers,
        settings.loader.start_method,
        settings.seed,
        initial.atlas if initial else None,
        device,
    )
    data.never_alone = settings.model.name == "custom"
    return data
