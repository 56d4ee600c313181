"""The sleep report of a held-out subject: the paper's Table 3 and Fig. 4."""

from dataclasses import replace
from pathlib import Path

from mvgcnn.data import EpochDataModule
from mvgcnn.inference import score_source
from mvgcnn.models import Model
from mvgcnn.sleep import Hypnogram
from mvgcnn.training.paper_results import TABLE_3


def write_holdout_report(
    model: Model, data: EpochDataModule, subjects: list[str], folder: Path
) -> None:
    """Score the whole recordings again, as a user would, so that artifacts leave no gaps."""
    sources = [run.source for run in data.cohort.runs if run.source.subject in subjects]
    hypnogram = Hypnogram.concatenate([score_source(source, model)[0] for source in sources])
    details = {"model": str(folder.parent / "model.pt"), "smoothing": "none"}
    if any(listing.kind == "physionet" for listing in data.listings) and not hypnogram.simulated:
        details["paper"] = TABLE_3
    replace(hypnogram, details=details).write_report(folder, export=["figures"], overwrite=True)
