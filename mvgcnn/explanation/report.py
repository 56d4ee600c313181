"""The arrays, figures and page of an explanation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mvgcnn.explanation import figures
from mvgcnn.explanation.explanation import Explanation
from mvgcnn.graphs import visibility_graph
from mvgcnn.imaging import Atlas, painted_atlas_figure, positions_of
from mvgcnn.report import Page, save_figure, state_title
from mvgcnn.storage import atomic_path, write_csv

_ROWS_SHOWN = 3
_PAPERS_THREE = ("L-M1", "L-Barrel", "L-V1")
_SECTIONS = {
    "epoch": ("One epoch", "From regions to graphs, as in the paper's Fig. 1."),
    "gradcam": (
        "Grad-CAM",
        "The most confident epochs of each state, as in the paper's Fig. 6. Edges are darker the "
        "more regions have them.",
    ),
    "attention_by_lag": (
        "Attention by time lag",
        "The mean of the maps at each distance from the diagonal.",
    ),
    "region_importance": (
        "Region importance",
        "How far each state's log-odds fall when one region's frames are shuffled in time.",
    ),
}
_STRIPS = (
    "The most confident epochs of each state, with the traces of a few regions. Darker moments "
    "speak more for that state. This network's maps tell when, and not in which region or at "
    "which lag."
)
_WITH_CONTEXT = {
    "gradcam": " They leave out what the neighbouring epochs and the regions' levels contribute.",
    "region_importance": " That is done in the neighbouring epochs too, and the level is removed.",
}


def write_results(explanation: Explanation, folder: Path) -> None:
    table = explanation.epochs
    write_csv(
        folder / "epochs.csv", table.assign(simulated=True) if explanation.simulated else table
    )
    write_csv(folder / "region_importance.csv", explanation.region_importance.reset_index())
    if explanation.gradcam is not None and (by_lag := explanation.attention_by_lag) is not None:
        write_csv(folder / "attention_by_lag.csv", by_lag.reset_index())
        with atomic_path(folder / "gradcam.npz") as temporary, temporary.open("wb") as file:
            texts = {name: table[name].to_numpy(str) for name in ("recording", "state")}
            np.savez_compressed(
                file, gradcam=explanation.gradcam, epoch=table.epoch.to_numpy(), **texts
            )

    title = "What the model looks at"
    page = Page(
        title,
        explanation.simulated,
        explanation.messages,
        explanation.failures,
    )
    page.details(explanation.details)
    counts = ", ".join(
        f"{len(rows)} {state_title(state)}" for state, rows in explanation.rows_by_state.items()
    )
    page.text(f"Each epoch is explained for the state that the model gives it: {counts}.")
    spec = explanation.model.spec
    for name, figure in draw(explanation).items():
        heading, caption = _SECTIONS[name]
        if spec.attends_to_time_only and name == "attention_by_lag":
            continue
        if spec.attends_to_time_only and name == "gradcam":
            caption = _STRIPS
        if spec.has_context:
            caption += _WITH_CONTEXT.get(name, "")
        save_figure(figure, folder / name)
        page.heading(heading)
        page.figure(figure, caption)
    page.write(folder / "report.html")


def draw(explanation: Explanation) -> dict[str, Figure]:
    model, drawn = explanation.model, {"epoch": _epoch_figure(explanation)}
    if explanation.gradcam is not None and (by_lag := explanation.attention_by_lag) is not None:
        drawn["gradcam"] = _gradcam_figure(explanation, explanation.gradcam)
        drawn["attention_by_lag"] = figures.lag_figure(
            by_lag.index, by_lag, explanation.simulated, not model.spec.attends_to_time_only
        )
    return drawn | {"region_importance": _importance_figure(explanation)}


def _gradcam_figure(explanation: Explanation, maps: np.ndarray) -> Figure:
    model, shown = explanation.model, _regions_to_show(explanation.model.regions)

    def panel(row: int) -> tuple[str, np.ndarray, np.ndarray]:
        if model.spec.attends_to_time_only:
            return _title(explanation, row), explanation.traces[row, shown], maps[row].diagonal()
        return _title(explanation, row), _graphs(explanation, row).mean(axis=0), maps[row]

    panels = {
        state: [
            panel(row) for row in explanation.epochs.confidence[rows].nlargest(_ROWS_SHOWN).index
        ]
        for state, rows in explanation.rows_by_state.items()
    }
    seconds = model.frames / model.rate_hz
    if model.spec.attends_to_time_only:
        names = [model.regions[index] for index in shown]
        return figures.gradcam_strips_figure(panels, names, seconds, explanation.simulated)
    return figures.gradcam_figure(panels, seconds, explanation.simulated)


def _regions_to_show(regions: tuple[str, ...]) -> list[int]:
    if set(_PAPERS_THREE) <= set(regions):
        return [regions.index(name) for name in _PAPERS_THREE]
    return sorted({0, len(regions) // 2, len(regions) - 1})


def _graphs(explanation: Explanation, row: int) -> np.ndarray:
    graph = explanation.model.spec.graph
    return visibility_graph(
        explanation.traces[row], graph.kind, penetrable_limit=graph.penetrable_limit
    )


def _title(explanation: Explanation, row: int) -> str:
    epoch = explanation.epochs.iloc[row]
    name = epoch.recording
    name = name if len(name) < 22 else f"\N{HORIZONTAL ELLIPSIS}{name[-20:]}"
    return f"{name}, {epoch.onset_s:g} s, p = {epoch.confidence:.2f}"


def _atlas_with_all_regions(explanation: Explanation) -> tuple[Atlas, np.ndarray] | None:
    """Return the atlas and the indices of the model's regions in it; None if it lacks any."""
    if not isinstance(explanation.atlas, Atlas):
        return None
    places = positions_of(explanation.model.regions, explanation.atlas.regions)
    return None if None in places else (explanation.atlas, np.array(places))


def _epoch_figure(explanation: Explanation) -> Figure:
    regions, row = explanation.model.regions, int(explanation.epochs.confidence.argmax())
    shown = _regions_to_show(regions)
    on_atlas = _atlas_with_all_regions(explanation)
    return figures.epoch_figure(
        [regions[at] for at in shown],
        explanation.traces[row, shown],
        _graphs(explanation, row)[shown],
        explanation.model.frames / explanation.model.rate_hz,
        (on_atlas[0], on_atlas[1][shown].tolist()) if on_atlas else None,
        f"{state_title(explanation.epochs.state[row])}: {_title(explanation, row)}",
        explanation.simulated,
    )


def _importance_figure(explanation: Explanation) -> Figure:
    drops, scale = explanation.region_importance, "Fall in log-odds"
    if not (on_atlas := _atlas_with_all_regions(explanation)):
        by_state = {state: drops[state].to_numpy() for state in drops}
        return figures.importance_bars_figure(
            explanation.model.regions, by_state, scale, explanation.simulated
        )
    atlas, places = on_atlas
    painted = drops.set_axis(places).reindex(range(len(atlas.regions)))
    panels = {state_title(state): painted[state].to_numpy() for state in painted}
    return painted_atlas_figure(atlas, panels, scale, explanation.simulated, signed=True)
