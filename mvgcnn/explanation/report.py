"""The arrays, figures and page that `mvgcnn explain` writes."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.explanation.examples import Examples
from mvgcnn.explanation.figures import (
    epoch_figure,
    gradcam_figure,
    importance_bars_figure,
    lag_figure,
)
from mvgcnn.graphs.visibility import visibility_graph
from mvgcnn.imaging.atlas import AnyAtlas, Atlas
from mvgcnn.imaging.figures import painted_atlas_figure
from mvgcnn.imaging.regions import positions_of
from mvgcnn.models.model import Model
from mvgcnn.report.page import Page
from mvgcnn.report.style import save_figure, state_title
from mvgcnn.storage.atomic import atomic_path
from mvgcnn.storage.results import write_csv

_ROWS_SHOWN = 3
_PAPERS_THREE = ("L-M1", "L-Barrel", "L-V1")


def attention_by_lag(maps: np.ndarray) -> np.ndarray:
    """Maps (epoch, frame, frame) -> their mean at each distance from the diagonal (frame,)."""
    frames = np.arange(maps.shape[1])
    lag = np.abs(frames - frames[:, None]).ravel()
    return np.bincount(lag, maps.mean(axis=0).ravel()) / np.bincount(lag)


class Explanation:
    def __init__(self, model: Model, examples: Examples, atlas: AnyAtlas | None) -> None:
        self.model, self.examples, self.simulated = model, examples, examples.simulated
        rows = {state: examples.of_state(state) for state in model.states}
        self.rows = {state: own for state, own in rows.items() if len(own)}
        self.seconds = model.frames / model.rate_hz
        places = positions_of(model.regions, atlas.regions) if isinstance(atlas, Atlas) else [None]
        self.atlas = atlas if isinstance(atlas, Atlas) and None not in places else None
        self.places = np.array(places)

    def write(self, folder: Path, page: Page) -> None:
        counts = ", ".join(f"{len(own)} {state_title(state)}" for state, own in self.rows.items())
        page.text(f"Each epoch is explained for the state that the model gives it: {counts}.")
        table = self.examples.table
        write_csv(folder / "epochs.csv", table.assign(simulated=True) if self.simulated else table)
        figures = {"epoch": self._epoch()}
        if self.model.network.attention_layer() is not None:
            figures |= self._gradcam(folder)
        figures["region_importance"] = self._importance(folder)
        for name, (heading, figure, caption) in figures.items():
            save_figure(figure, folder / name)
            page.heading(heading)
            page.figure(figure, caption)
        page.write(folder / "report.html")

    def _adjacency(self, traces: np.ndarray) -> np.ndarray:
        graph = self.model.spec.graph
        return visibility_graph(traces, graph.kind, penetrable_limit=graph.penetrable_limit)

    def _title(self, row: int) -> str:
        own = self.examples.table.iloc[row]
        name = (
            own.recording
            if len(own.recording) < 22
            else "\N{HORIZONTAL ELLIPSIS}" + own.recording[-20:]
        )
        return f"{name}, {own.onset_s:g} s, p = {own.confidence:.2f}"

    def _epoch(self) -> tuple[str, Figure, str]:
        regions, row = self.model.regions, int(self.examples.table.confidence.argmax())
        shown = [regions.index(name) for name in _PAPERS_THREE if name in regions]
        if len(shown) < len(_PAPERS_THREE):
            shown = sorted({0, len(regions) // 2, len(regions) - 1})
        traces, state = self.examples.traces[row, shown], self.examples.table.state[row]
        figure = epoch_figure(
            [regions[at] for at in shown],
            traces,
            self._adjacency(traces),
            self.seconds,
            (self.atlas.labels, self.places[shown].tolist()) if self.atlas else None,
            f"{state_title(state)}: {self._title(row)}",
            self.simulated,
        )
        return "One epoch", figure, "From regions to graphs, as in the paper's Fig. 1."

    def _gradcam(self, folder: Path) -> dict[str, tuple[str, Figure, str]]:
        table, traces, frames = self.examples.table, self.examples.traces, self.model.frames
        maps = np.zeros((len(table), frames, frames), np.float32)
        for state, rows in self.rows.items():
            maps[rows] = self.model.gradcam(traces[rows], state, gain=1)
        with atomic_path(folder / "gradcam.npz") as temporary, temporary.open("wb") as file:
            texts = {name: table[name].to_numpy(str) for name in ("recording", "state")}
            np.savez_compressed(file, gradcam=maps, epoch=table.epoch.to_numpy(), **texts)
        panel = {
            state: [
                (self._title(row), self._adjacency(traces[row]).mean(axis=0), maps[row])
                for row in table.confidence[rows].nlargest(_ROWS_SHOWN).index
            ]
            for state, rows in self.rows.items()
        }
        lag_s = np.arange(frames) / self.model.rate_hz
        by_lag = {state: attention_by_lag(maps[rows]) for state, rows in self.rows.items()}
        write_csv(folder / "attention_by_lag.csv", pd.DataFrame({"lag_s": lag_s} | by_lag))
        limit = " This network's last layer has only a time axis: its maps tell when, not the lag."
        limit *= self.model.spec.network == "lag"
        return {
            "gradcam": (
                "Grad-CAM",
                gradcam_figure(panel, self.seconds, self.simulated),
                "The most confident epochs of each state, as in the paper's Fig. 6. Edges are "
                "darker the more regions have them." + limit,
            ),
            "attention_by_lag": (
                "Attention by time lag",
                lag_figure(lag_s, by_lag, self.simulated),
                "The mean of the maps at each distance from the diagonal." + limit,
            ),
        }

    def _importance(self, folder: Path) -> tuple[str, Figure, str]:
        drops = {
            state: self.model.region_importance(self.examples.traces[rows], state, gain=1).mean(
                axis=0
            )
            for state, rows in self.rows.items()
        }
        write_csv(
            folder / "region_importance.csv", pd.DataFrame({"region": self.model.regions} | drops)
        )
        scale = "Fall in log-odds"
        if self.atlas:
            panels = {
                state_title(state): np.full(len(self.atlas.regions), np.nan) for state in drops
            }
            for values, own in zip(panels.values(), drops.values(), strict=True):
                values[self.places] = own
            figure = painted_atlas_figure(
                self.atlas.labels, panels, scale, self.simulated, signed=True
            )
        else:
            figure = importance_bars_figure(self.model.regions, drops, scale, self.simulated)
        caption = (
            "How far each state's log-odds fall when one region's frames are shuffled in time."
        )
        return "Region importance", figure, caption
