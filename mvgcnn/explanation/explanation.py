"""What `explain` finds."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvgcnn.core import Messages
from mvgcnn.imaging import AnyAtlas
from mvgcnn.models import Model
from mvgcnn.results import ResultsFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
