"""The results of Zhang et al. 2022, to stand beside ours on PhysioNet data and on no other."""

from collections.abc import Mapping
from typing import Any

from mvgcnn.imaging import PAPER_REGIONS

# Table 6: accuracy and kappa.
_BY_REGIONS = {
    frozenset({"L-V1"}): (0.72, 0.33),
    frozenset({"L-Barrel"}): (0.69, 0.23),
    frozenset({"L-M1"}): (0.71, 0.30),
    frozenset({"L-M1", "L-Barrel", "L-V1"}): (0.78, 0.49),
    frozenset(PAPER_REGIONS[:18]): (0.83, 0.64),
    frozenset(PAPER_REGIONS): (0.84, 0.67),
}
# Tables 2 and 4: precision and recall.
_THREE_STATES = {"wake": (0.87, 0.91), "nrem": (0.80, 0.72), "rem": (0.76, 0.77)}
_TWO_STATES = {"wake": (0.86, 0.85), "sleep": (0.76, 0.78)}
TABLE_3 = (
    "Zhang et al. 2022, Table 3, on one unseen mouse: mean bouts of wake, NREM and REM last 28, "
    "54 and 30 s by the model, with 272 transitions, and 47, 66 and 81 s by hand, with 180."
)
# Fig. 7, as its text gives it: (seconds, values).
PLATEAU = {"accuracy": ((8, 20), (0.85, 0.85)), "kappa": ((8, 20), (0.70, 0.70))}


def is_comparable(metrics: Mapping[str, Any]) -> bool:
    return "physionet" in metrics["data"]["source"] and not metrics["data"]["simulated"]


def paper_results(metrics: Mapping[str, Any]) -> dict[str, Any] | None:
    """What the paper reports for this run's task, regions and epoch length, if anything."""
    model = metrics["model"]
    regions, states = frozenset(model["regions"]), tuple(model["states"])
    if not is_comparable(metrics) or model["epoch_s"] != 10 or regions not in _BY_REGIONS:
        return None
    is_whole = len(regions) == len(PAPER_REGIONS)
    if states == tuple(_TWO_STATES) and is_whole:
        source = "Table 4, which also pools a second cohort that is not on PhysioNet"
        return {"test": _entry(source, (0.82, 0.62), _TWO_STATES)}
    if states != tuple(_THREE_STATES):
        return None
    if not is_whole:
        return {"test": _entry("Table 6", _BY_REGIONS[regions], {})}
    return {
        "test": _entry("Table 2", _BY_REGIONS[regions], _THREE_STATES),
        "holdout": {"source": "Zhang et al. 2022, section 3.1: one unseen mouse.", "kappa": 0.65},
    }


def _entry(
    source: str, overall: tuple[float, float], states: dict[str, tuple[float, float]]
) -> dict[str, Any]:
    return {
        "source": f"Zhang et al. 2022, {source}. Its split is by epoch, pooled over mice.",
        "accuracy": overall[0],
        "kappa": overall[1],
        "states": {
            state: {"precision": precision, "recall": recall}
            for state, (precision, recall) in states.items()
        },
    }
