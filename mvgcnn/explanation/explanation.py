"""`explain` and its result: choosing epochs, and computing their maps and region importances."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from torch import nn

from mvgcnn.core import InputError, Messages, collect_messages, process_inputs
from mvgcnn.data import Source
from mvgcnn.imaging import AnyAtlas
from mvgcnn.inference import Inputs, input_names, list_inputs, list_sources, score_source
from mvgcnn.io import takes_options
from mvgcnn.models import Model, Predictor, load_model
from mvgcnn.results import ResultsFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@takes_options(Source)
def explain(
    path: Inputs,
    model: Model | str | Path = "published",
    atlas: str | Path | None = None,
    *,
    out: str | Path | None = None,
    per_state: int = 20,
    epochs: Sequence[int] | None = None,
    layer: str | None = None,
    gain: float | None = None,
    keep_going: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> "Explanation":
    """Show why a model predicts each state: Grad-CAM over time, and each region's importance.

    Its command is `mvgcnn explain`.

    Args:
        path: Anything that `score` takes.
        model: A `Model`, or anything that `load_model` takes.
        atlas: For movies: a label image, "published" or a grid. By default the model's own.
        out: A folder for the report, the figures and the arrays.
        per_state: How many epochs of each state to explain. They are spread evenly in time, and
            those that a manual scoring confirms are preferred.
        epochs: Explain just these epochs of each recording, counted from 0.
        layer: The layer for Grad-CAM, by its name in `model.network`. By default the last
            convolution.
        gain: The factor to the training data's units, for a model that is sensitive to scale.
        keep_going: Explain the other recordings if one is bad, and list it in `failures`.
        overwrite: Replace earlier results in `out`.
        **options: Those of a `Source`, such as `rig`, `scoring` and `rate_hz`.

    Returns:
        An `Explanation` with the maps and the importances.

    Example:
        >>> mvgcnn.explain("mouse1.csv", "run/model.pt", per_state=2)
        <Explanation of 4 epochs (2 wake, 2 nrem): Grad-CAM and region importance>
    """
    if out:
        ResultsFolder(Path(out)).check_free(overwrite)
    if per_state < 1:
        raise InputError(f"per_state is {per_state}; give 1 or more.")
    chosen = [] if epochs is None else np.atleast_1d(epochs).tolist()
    scored_counts: list[int] = []

    def score_and_choose(source: Source) -> tuple[pd.DataFrame, Predictor, bool]:
        hypnogram, predictor = score_source(source, loaded, gain, shows_agreement=False)
        table = _choose_epochs(hypnogram.table, per_state, chosen)
        scored_counts.append(int((hypnogram.table.reason == "").sum()))
        return table, predictor.keeping(table.epoch.to_numpy()), hypnogram.simulated

    with collect_messages() as messages:
        loaded = model if isinstance(model, Model) else load_model(model)
        module = loaded.gradcam_layer(layer)
        inputs = list_inputs(path)
        sources = list_sources(inputs, loaded, atlas, options)
        results, failures = process_inputs(sources, score_and_choose, "Recordings", keep_going)
    tables, predictors, simulated = zip(*results, strict=True)
    table = pd.concat(tables, keys=range(len(tables)))
    if table.empty:
        raise InputError(
            "No epoch could be scored, so there is nothing to explain. Check the input."
        )
    if not chosen:
        table = _spread_evenly(table, per_state)
    traces, maps, drops = _explain_epochs(table, predictors, loaded, module)
    importance = pd.DataFrame(index=pd.Index(loaded.regions, name="region"))
    for state in loaded.states:
        if (table.state == state).any():
            importance[state] = drops[table.state == state].mean(axis=0)

    details = {"inputs": input_names(inputs), "model": loaded.source}
    if layer:
        details["layer"] = layer
    explanation = Explanation(
        epochs=table.reset_index(drop=True),
        traces=traces,
        gradcam=maps,
        region_importance=importance,
        messages=messages,
        failures=tuple(failures),
        simulated=any(simulated),
        model=loaded,
        atlas=sources[0].atlas,
        details=details,
        importance_by_epoch=drops,
        scored_epochs=sum(scored_counts),
        per_state=None if chosen else per_state,
    )
    if out:
        explanation.write_report(out, overwrite=overwrite)
    return explanation


@dataclass(frozen=True, eq=False)
class Explanation:
    """What a model looks at in some epochs. Made by `explain`.

    Attributes:
        epochs: The epochs' rows of the hypnogram. Each is explained for its `state`.
        traces: Their traces (epoch, region, frame), in the units of the training data.
        gradcam: Their maps (epoch, frame, frame), each scaled to [0, 1]. None if the model has no
            convolution. For `lag` and `sequence` only a map's diagonal means something.
        region_importance: A DataFrame with one row per region and one column per state: how far
            that state's log-odds fall, on average, when that region's frames are shuffled.
        importance_by_epoch: The falls (epoch, region) of which those are the means.
        scored_epochs: How many scored epochs there were to choose from.
        per_state: The most epochs that were taken of a state. None if you named the epochs.
        simulated: Whether a recording or the model's training data came from the simulator.
        failures: Why some recordings are missing, if it was made with `keep_going`.
        messages: The notices and warnings given while it was made.

    Example:
        >>> explanation = mvgcnn.explain("mouse1.csv", "run/model.pt", per_state=2)
        >>> explanation.gradcam.shape, list(explanation.region_importance.index)
        ((4, 20, 20), ['L-V1', 'R-V1'])
    """

    epochs: pd.DataFrame
    traces: np.ndarray
    gradcam: np.ndarray | None
    region_importance: pd.DataFrame
    messages: Messages
    failures: tuple[str, ...]
    simulated: bool
    model: Model
    atlas: AnyAtlas | None
    details: dict[str, Any]
    importance_by_epoch: np.ndarray
    scored_epochs: int
    per_state: int | None

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(rows)} {state}" for state, rows in self.rows_by_state.items())
        content = "region importance" if self.gradcam is None else "Grad-CAM and region importance"
        simulated = "; simulated" if self.simulated else ""
        return f"<Explanation of {len(self.epochs)} epochs ({counts}): {content}{simulated}>"

    @property
    def warnings(self) -> list[str]:
        """A list of reasons to distrust it; empty if there are none."""
        return self.messages.warnings

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or skipped on the way."""
        return tuple(self.messages.notices)

    @property
    def rows_by_state(self) -> dict[str, np.ndarray]:
        """The indices of each state's epochs in `epochs`, `traces` and `gradcam`."""
        return {
            state: np.flatnonzero(self.epochs.state == state) for state in self.region_importance
        }

    @property
    def attention_by_lag(self) -> pd.DataFrame | None:
        """The mean of each state's maps at each distance from the diagonal, indexed by lag_s.

        It is None if the model has no convolution. It means nothing for `lag` and `sequence`, whose
        maps have only a time axis.
        """
        if self.gradcam is None:
            return None
        curves = means_by_lag(self.gradcam)
        means = {state: curves[rows].mean(axis=0) for state, rows in self.rows_by_state.items()}
        lag_s = np.arange(self.model.frames) / self.model.rate_hz
        return pd.DataFrame(means, pd.Index(lag_s, name="lag_s"))

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures. For `lag` and `sequence` the report leaves out attention_by_lag.

        Returns:
            The matplotlib figures, by the names of their files.

        Example:
            >>> list(mvgcnn.explain("mouse1.csv", "run/model.pt", epochs=[0]).figures())
            ['epoch', 'gradcam', 'attention_by_lag', 'region_importance']
        """
        from mvgcnn.explanation.report import draw_figures

        return draw_figures(self, with_lags=True)

    def write_report(self, out: str | Path, *, overwrite: bool = False) -> None:
        """Write all that `mvgcnn explain --out` writes: report.html, the figures and the arrays.

        Args:
            out: The folder. It is made if it does not exist.
            overwrite: Replace earlier results in that folder.

        Example:
            >>> mvgcnn.explain("mouse1.csv", "run/model.pt", epochs=[0]).write_report("figures")
        """
        from mvgcnn.explanation.report import write_results

        with ResultsFolder(Path(out)).replacing(overwrite) as folder:
            write_results(self, folder)


def means_by_lag(maps: np.ndarray) -> np.ndarray:
    """Average maps (epoch, frame, frame) at each distance from the diagonal: (epoch, lag)."""
    frames = np.arange(maps.shape[-1])
    lag = np.abs(frames - frames[:, None]).ravel()
    return np.array([np.bincount(lag, weights=one.ravel()) for one in maps]) / np.bincount(lag)


def _choose_epochs(table: pd.DataFrame, per_state: int, chosen: list[int]) -> pd.DataFrame:
    """Return the rows `chosen` of one recording, or else up to `per_state` of each state."""
    scored = table[table.reason == ""]
    absent = set(chosen) - set(scored.epoch)
    if absent:
        raise InputError(
            f"{table.recording.iloc[0]}: epoch {min(absent)} is unscored or does not exist. "
            f"Choose from 0 to {len(table) - 1}."
        )
    return table.iloc[chosen] if chosen else _spread_evenly(scored, per_state)


def _spread_evenly(table: pd.DataFrame, per_state: int) -> pd.DataFrame:
    """Return up to `per_state` rows of each predicted state, evenly spaced in time.

    If a manual scoring confirms some rows of a state, only those are used.
    """
    kept: list[int] = []
    for state in table.state.unique():
        is_candidate = table.state == state
        if "manual" in table and (table.manual[is_candidate] == state).any():
            is_candidate &= table.manual == state
        rows = np.flatnonzero(is_candidate)
        positions = np.linspace(0, len(rows) - 1, min(per_state, len(rows)))
        kept.extend(rows[positions.round().astype(int)])
    return table.iloc[sorted(kept)]


def _explain_epochs(
    table: pd.DataFrame, predictors: Sequence[Predictor], model: Model, layer: nn.Module | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Return the traces, the maps and the importances (epoch, region) of these epochs.

    The first level of the table's index says which of the `predictors` belongs to a row.
    """
    recordings = table.index.get_level_values(0)
    epochs = table.epoch.to_numpy()
    traces = [
        predictors[recording].windows(np.array([epoch])) * predictors[recording].gain
        for recording, epoch in zip(recordings, epochs, strict=True)
    ]
    maps = np.zeros((len(table), model.frames, model.frames), np.float32)
    drops = np.zeros((len(table), len(model.regions)))
    for state_index, state in enumerate(model.states):
        is_state = (table.state == state).to_numpy()
        for recording in recordings[is_state].unique():
            predictor = predictors[recording]
            rows = is_state & (recordings == recording)
            if layer is not None:
                maps[rows] = predictor.gradcam(epochs[rows], state_index, layer, raw=False)
            drops[rows] = predictor.region_importance(epochs[rows], state_index)
    return np.concatenate(traces), None if layer is None else maps, drops
