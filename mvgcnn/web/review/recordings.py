"""The recordings behind a results folder. They are read when they are first looked at."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, collect_messages, warn
from mvgcnn.inference import predictor_of
from mvgcnn.io import ManualScoring, evenly_spaced
from mvgcnn.models import Predictor
from mvgcnn.results import StoredResults
from mvgcnn.timing import SLACK_S
from mvgcnn.web.review.finding import Finder, Given
from mvgcnn.web.review.signals import Signals

Result = TypeVar("Result")

_KEPT = 2  # recordings in memory
_OTHER_MODEL = 0.02  # in a probability
_LARGEST_MAP = 256


class Recordings:
    def __init__(self, results: StoredResults, given: Given) -> None:
        self.results, self.finder = results, Finder(results, given)
        self._epochs = dict(list(results.table.groupby("recording", sort=False)))
        self._calcium = _one_at_a_time(self._read, _KEPT)
        self._predictor = _one_at_a_time(self._prepare, 1)

    def calcium(self, name: str) -> tuple[Signals | None, list[str]]:
        """Its traces, and why there are none or they may be the wrong ones."""
        return self._calcium(name)

    def gradcam(self, epoch: pd.Series) -> dict[str, Any]:
        """Give Grad-CAM for the model's state: a `map`, and a `strip` if it has only that."""
        model = self.finder.model
        if (layer := model.gradcam_layer()) is None:
            raise InputError("This model has no convolution, and so no Grad-CAM.")
        onset_s, window_from_s, predictor = self._predictor(epoch.recording)
        number = np.flatnonzero((np.abs(onset_s - epoch.onset_s) < SLACK_S) & predictor.is_usable)
        if not len(number):
            raise InputError("This epoch is unscored, so there is nothing to explain.")
        stored = [epoch[f"p_{state}"] for state in self.results.states]
        if model.states != self.results.states or not np.allclose(
            predictor.probabilities(number)[0], stored, atol=_OTHER_MODEL
        ):
            raise InputError(
                f"{model.source} gives this epoch other probabilities than the results have, so "
                "the model or the recording has changed. Name them with --model and --recording."
            )
        found = predictor.gradcam(number, model.states.index(epoch.state), layer, raw=False)[0]
        times = {"fromS": window_from_s[number[0]], "seconds": model.frames / model.rate_hz}
        step = len(found) // _LARGEST_MAP + 1
        strip = found.diagonal().astype(np.float32) if model.spec.attends_to_time_only else None
        return times | {"map": found[::step, ::step].astype(np.float32), "strip": strip}

    def _read(self, name: str) -> tuple[Signals | None, list[str]]:
        epochs, finder = self._epochs[name], self.finder
        with collect_messages() as messages:
            try:
                traces = finder.source(name).read_traces()
                assumed_hz = finder.origin(name).get("assumed_rate_hz")
                assumed_hz = assumed_hz or (finder.model.rate_hz if finder.has_model else None)
                traces.rate_hz = traces.rate_hz or assumed_hz
                traces = evenly_spaced(traces)[0]
                length_s = traces.length_s
            except InputError as error:
                warn("recording_unreadable", str(error))
                return None, [str(error)]
            epoch_s, last_s = float(epochs.duration_s.iloc[-1]), epochs.onset_s.iloc[-1]
            if not 0.5 * epoch_s < length_s - last_s < 2.5 * epoch_s:
                warn(
                    "recording_length_differs",
                    f"lasts {length_s:g} s, and its scoring {last_s + epoch_s:g} s. "
                    "Check that it is the same recording, and its --rate.",
                    traces.path,
                )
        problems = [
            text
            for text in messages.warnings
            if text not in self.results.summary.get("warnings", ())
        ]
        return Signals(traces.regions, traces.values, traces.stored_rate_hz, epoch_s), problems

    def _prepare(self, name: str) -> tuple[np.ndarray, np.ndarray, Predictor]:
        """Return when each epoch starts, when the network's window of it does, and the model."""
        epochs = self._epochs[name]
        # As a manual scoring they put the epochs where they were.
        columns = (epochs[column].to_numpy() for column in ("state", "onset_s", "duration_s"))
        source = replace(self.finder.source(name), scoring=ManualScoring(name, *columns))
        gain = self.finder.origin(name).get("gain")
        cut, predictor = predictor_of(source, self.finder.model, gain)
        return cut.onset_s, cut.starts / cut.rate_hz, predictor


def _one_at_a_time(read: Callable[[str], Result], kept: int) -> Callable[[str], Result]:
    """Keep the last results, and let a second thread wait for the first and not do its work."""
    cached, lock = lru_cache(kept)(read), threading.Lock()

    def read_once(name: str) -> Result:
        with lock:
            return cached(name)

    return read_once
