"""Recordings in, Grad-CAM maps and region importances out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, process_inputs
from mvgcnn.data import Source
from mvgcnn.imaging import AnyAtlas
from mvgcnn.inference import Inputs, input_names, list_inputs, list_sources, score_source
from mvgcnn.io import takes_options
from mvgcnn.models import Model, load_model
from mvgcnn.results import ResultsFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

from collections.abc import Iterator
from itertools import groupby

from mvgcnn.models import Predictor
from mvgcnn.sleep import Hypnogram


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
    """Show why a model calls each state: Grad-CAM over time, and the importance of each region.

    Args:
        path: Anything that `score` takes. The arguments not listed here are as in `score` too.
        model: A `Model`, or anything that `load_model` takes.
        out: A folder for the report, the figures and the arrays.
        per_state: How many epochs of each state to explain. They are spread evenly in time, and
            those that a manual scoring confirms are preferred.
        epochs: Explain just these epochs of each recording, counted from 0.
        layer: The layer for Grad-CAM, by its name in `model.network`. By default the last
            convolution.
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
    with collect_messages() as messages:
        loaded = model if isinstance(model, Model) else load_model(model)
        module = loaded.gradcam_layer(layer)
        inputs = list_inputs(path)
        sources = list_sources(inputs, loaded, atlas, options)
        parts, failures = process_inputs(
            sources,
            lambda source: choose_examples(*score_source(source, loaded, gain), per_state, chosen),
            "Recordings",
            keep_going,
        )
    examples = join_examples(parts, None if chosen else per_state)
    maps = np.zeros((len(examples.table), loaded.frames, loaded.frames), np.float32)
    importance = pd.DataFrame(index=pd.Index(loaded.regions, name="region"))
    for index, state in enumerate(loaded.states):
        drops = []
        for rows, predictor, numbers in examples.of_state(state):
            if module is not None:
                maps[rows] = predictor.gradcam(numbers, index, module, raw=False)
            drops.append(predictor.region_importance(numbers, index))
        if drops:
            importance[state] = np.concatenate(drops).mean(axis=0)
    explanation = Explanation(
        examples.table,
        examples.traces,
        None if module is None else maps,
        importance,
        messages,
        tuple(failures),
        examples.simulated,
        loaded,
        sources[0].atlas,
        {"inputs": input_names(inputs), "model": loaded.source}
        | ({"layer": layer} if layer else {}),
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
        region_importance: One row a region and one column a state: how far that state's log-odds
            fall, on average, when that region's frames are shuffled.
        messages, failures, simulated: As in a `Hypnogram`.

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

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(rows)} {state}" for state, rows in self.rows_by_state.items())
        found = "region importance" if self.gradcam is None else "Grad-CAM and region importance"
        simulated = "; simulated" if self.simulated else ""
        return f"<Explanation of {len(self.epochs)} epochs ({counts}): {found}{simulated}>"

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust it; empty if there are none."""
        return self.messages.warnings

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed or skipped on the way."""
        return tuple(self.messages.notices)

    @property
    def rows_by_state(self) -> dict[str, np.ndarray]:
        """Where each state's epochs are in `epochs`, `traces` and `gradcam`."""
        return {
            state: np.flatnonzero(self.epochs.state == state) for state in self.region_importance
        }

    @property
    def attention_by_lag(self) -> pd.DataFrame | None:
        """The mean of each state's maps at each distance from the diagonal, indexed by lag_s.

        It means nothing for `lag` and `sequence`, whose maps have only a time axis.
        """
        if self.gradcam is None:
            return None
        frames = np.arange(self.model.frames)
        lag = np.abs(frames - frames[:, None]).ravel()
        means = {
            state: np.bincount(lag, self.gradcam[rows].mean(axis=0).ravel()) / np.bincount(lag)
            for state, rows in self.rows_by_state.items()
        }
        return pd.DataFrame(means, pd.Index(frames / self.model.rate_hz, name="lag_s"))

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures. For `lag` and `sequence` the report leaves out attention_by_lag.

        Returns:
            The matplotlib figures, by the names of their files.

        Example:
            >>> list(mvgcnn.explain("mouse1.csv", "run/model.pt", epochs=[0]).figures())
            ['epoch', 'gradcam', 'attention_by_lag', 'region_importance']
        """
        from mvgcnn.explanation.report import draw

        return draw(self)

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


@dataclass(frozen=True)
class Examples:
    """Rows of a hypnogram, and for each row the predictor of its recording."""

    table: pd.DataFrame
    predictors: list[Predictor]
    simulated: bool

    @property
    def traces(self) -> np.ndarray:
        """(epoch, region, frame), in the training data's units."""
        found = zip(self.predictors, self.table.epoch, strict=True)
        return np.concatenate([one.windows(np.array([at])) * one.gain for one, at in found])

    def of_state(self, state: str) -> Iterator[tuple[np.ndarray, Predictor, np.ndarray]]:
        """For each recording: the rows of that state, their predictor and their epochs."""
        rows = np.flatnonzero(self.table.state == state)
        for _, group in groupby(rows, lambda row: id(self.predictors[row])):
            own = np.array(list(group))
            yield own, self.predictors[own[0]], self.table.epoch.to_numpy()[own]


def choose_examples(
    hypnogram: Hypnogram, predictor: Predictor, most: int, chosen: Sequence[int]
) -> Examples:
    """The epochs `chosen`, or else up to `most` of each state."""
    table = hypnogram.table
    scorable = table[table.reason == ""]
    if absent := sorted(set(chosen) - set(scorable.epoch)):
        raise InputError(
            f"{table.recording.iloc[0]}: epoch {absent[0]} is unscored or does not exist. "
            f"Choose from 0 to {len(table) - 1}."
        )
    table = (
        table.iloc[list(chosen)] if chosen else scorable.iloc[_evenly_spaced_rows(scorable, most)]
    )
    predictor = predictor.keeping(table.epoch.to_numpy())
    return Examples(table, [predictor] * len(table), hypnogram.simulated)


def join_examples(parts: list[Examples], most: int | None) -> Examples:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if table.empty:
        raise InputError(
            "No epoch could be scored, so there is nothing to explain. Check the input."
        )
    rows = _evenly_spaced_rows(table, most) if most else np.arange(len(table))
    predictors = [predictor for part in parts for predictor in part.predictors]
    simulated = any(part.simulated for part in parts)
    return Examples(
        table.iloc[rows].reset_index(drop=True), [predictors[row] for row in rows], simulated
    )


def _evenly_spaced_rows(table: pd.DataFrame, most: int) -> np.ndarray:
    """Choose up to `most` rows of each state, evenly spaced in time.

    If a manual scoring confirms some rows of a state, only those are used.
    """
    chosen: list[int] = []
    for state in table.state.unique():
        called = (table.state == state).to_numpy()
        confirmed = called & (table.manual == state).to_numpy() if "manual" in table else called
        rows = np.flatnonzero(confirmed if confirmed.any() else called)
        chosen += list(
            rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
        )
    return np.array(sorted(chosen), int)
