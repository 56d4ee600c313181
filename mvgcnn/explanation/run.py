"""Recordings in, Grad-CAM maps and region importances out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, collect_messages, process_inputs
from mvgcnn.data import Source
from mvgcnn.explanation.examples import choose_examples, join_examples
from mvgcnn.explanation.explanation import Explanation
from mvgcnn.inference import Inputs, input_names, list_inputs, list_sources, score_source
from mvgcnn.io import takes_options
from mvgcnn.models import Model, load_model
from mvgcnn.results import ResultsFolder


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
) -> Explanation:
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
