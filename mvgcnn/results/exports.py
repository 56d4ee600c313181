"""Hypnograms for other programs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import InputError
from mvgcnn.io import in_standard_order
from mvgcnn.storage import atomic_path, write_csv, write_json


def write_bids(path: Path, table: pd.DataFrame, simulated: bool) -> None:
    if table.recording.nunique() > 1:
        raise InputError(f"{path}: BIDS events describe one recording. Export them one by one.")
    events = pd.DataFrame(
        {"onset": table.onset_s, "duration": table.duration_s, "stage": table.state}
    )
    origin = "Scored by mvgcnn" if "confidence" in table else "Converted by mvgcnn"
    description = {
        "stage": {
            "Description": origin + ("; simulated" if simulated else ""),
            "Levels": {state: state for state in in_standard_order(table.state)},
        }
    }
    if "confidence" in table:
        events["confidence"] = table.confidence.map("{:.6g}".format).replace("nan", "n/a")
        description["confidence"] = {"Description": "The network's probability for this stage"}
    write_csv(path, events, separator="\t")
    write_json(path.with_suffix(".json"), description)


def write_mat(path: Path, table: pd.DataFrame, states: Sequence[str], simulated: bool) -> None:
    """One column vector or cell array for each column, and `probabilities` (epoch, state)."""
    import scipy.io

    probability_columns = [name for state in states if (name := f"p_{state}") in table]
    content = {
        name: column.to_numpy(float if pd.api.types.is_numeric_dtype(column) else object)
        for name, column in table.drop(columns=probability_columns).items()
    }
    content |= {"states": np.array(states, dtype=object), "simulated": np.array(simulated)}
    if probability_columns:
        content["probabilities"] = table[probability_columns].to_numpy()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, content, oned_as="column", do_compression=True)
