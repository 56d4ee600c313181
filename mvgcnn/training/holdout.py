"""The sleep report of a held-out subject: the paper's Table 3 and Fig. 4."""

from dataclasses import replace
from pathlib import Path

from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.inference.inputs import Input, Reading
from mvgcnn.inference.scoring import ManualScorings, score_input
from mvgcnn.io.labels.files import read_manual_scoring
from mvgcnn.models.model import Model
from mvgcnn.sleep.hypnogram import Hypnogram
from mvgcnn.sleep.report import write_results
from mvgcnn.training.paper_results import TABLE_3


def write_holdout_report(
    model: Model, data: EpochDataModule, subjects: list[str], folder: Path
) -> None:
    """Scored from the recordings, as a user would, so that artifacts leave no gaps."""
    parts, details = [], {"model": str(folder.parent / "model.pt"), "smoothing": "none"}
    for listing in data.listings:
        for source in listing.sources:
            if source.subject not in subjects or source.name in data.cohort.too_short:
                continue
            given = (
                {source.name: read_manual_scoring(source.scoring, source.codes, source.name)}
                if source.scoring
                else {}
            )
            manual = ManualScorings(given, source.codes, source.scoring_epoch_s)
            recording = Input(source.path, source.name, source.subject)
            part = score_input(recording, model, Reading(source.options, listing.atlas), manual)
            if source.state:
                state = model.spec.merged_states.get(source.state, source.state)
                part = replace(part, table=part.table.assign(manual=state))
            parts.append(part)
            if listing.kind == "physionet" and not data.cohort.simulated:
                details["paper"] = TABLE_3
    write_results(Hypnogram.concatenate(parts), folder, details, ["figures"])
