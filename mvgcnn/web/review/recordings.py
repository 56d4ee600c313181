"""The recordings behind a results folder, read for the review page."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, warn
from mvgcnn.data import Source
from mvgcnn.inference import Overrides, StoredRecordings, prepare_predictor
from mvgcnn.io import ManualScoring, evenly_spaced
from mvgcnn.models import Predictor
from mvgcnn.results import StoredResults
from mvgcnn.timing import SLACK_S
from mvgcnn.web.encoding import command_line
from mvgcnn.web.review.signals import Signals

Result = TypeVar("Result")

_MAX_RECORDINGS_IN_MEMORY = 2
_MAX_PROBABILITY_CHANGE = 0.02  # a larger one means that the model or the recording has changed
_MAX_MAP_SIZE = 256


class Recordings(StoredRecordings):
    """The recordings of one results folder, by name. Each is read when it is first needed.

    Attributes:
        calcium: Takes a name, and returns that recording's traces, or None, and their problems.
    """

    def __init__(self, results: StoredResults, given: Overrides) -> None:
        command = command_line("mvgcnn", "review", results.folder, "--recording", "PATH")
        remedy = f"Start again with `{command}`, where PATH is that file or its folder."
        super().__init__(results, given, f"{remedy} Labelling works without it.")
        self._has_rate: dict[str, bool] = {}
        self.calcium = _cached_with_lock(self._read_calcium, _MAX_RECORDINGS_IN_MEMORY)
        self._predictor = _cached_with_lock(self._make_predictor, 1)

    def has_rate(self, source: Source) -> bool:
        """Tell whether a recording's rate is known. It is read for that once at most."""
        if source.name not in self._has_rate:
            self._has_rate[source.name] = bool(source.rate_hz or source.read_traces().rate_hz)
        return self._has_rate[source.name]

    def gradcam(self, epoch: pd.Series) -> dict[str, Any]:
        """Compute Grad-CAM for an epoch's predicted state.

        It is a `map` (frame, frame). If the model attends to time only, it is also a `strip`.
        """
        model = self.model
        layer = model.gradcam_layer()
        if layer is None:
            raise InputError("This model has no convolution, and so no Grad-CAM.")
        onset_s, window_start_s, predictor = self._predictor(epoch.recording)
        rows = np.flatnonzero((np.abs(onset_s - epoch.onset_s) < SLACK_S) & predictor.is_usable)
        if not len(rows):
            raise InputError("This epoch is unscored, so there is nothing to explain.")
        stored = [epoch[f"p_{state}"] for state in self.results.states]
        if model.states != self.results.states or not np.allclose(
            predictor.probabilities(rows)[0], stored, atol=_MAX_PROBABILITY_CHANGE
        ):
            raise InputError(
                f"{model.source} gives this epoch other probabilities than the results have, so "
                "the model or the recording has changed. Name them with --model and --recording."
            )
        maps = predictor.gradcam(rows, model.states.index(epoch.state), layer, raw=False)
        heat_map = maps[0].astype(np.float32)
        step = len(heat_map) // _MAX_MAP_SIZE + 1
        return {
            "fromS": window_start_s[rows[0]],
            "seconds": model.frames / model.rate_hz,
            "map": heat_map[::step, ::step],
            "strip": heat_map.diagonal() if model.spec.attends_to_time_only else None,
        }

    def _read_calcium(self, name: str) -> tuple[Signals | None, list[str]]:
        """Read a recording's traces. Also return why there are none, or why they may be wrong."""
        last_epoch = self.epochs[name].iloc[-1]
        epoch_s = float(last_epoch.duration_s)
        with collect_messages() as messages:
            try:
                traces = self.source(name).read_traces()
                self._has_rate[name] = bool(traces.rate_hz)
                traces.rate_hz = traces.rate_hz or self.origin(name).get("assumed_rate_hz")
                if not traces.rate_hz and self.has_model:
                    traces.rate_hz = self.model.rate_hz
                traces = evenly_spaced(traces)[0]
                length_s = traces.length_s
            except InputError as error:
                warn("recording_unreadable", str(error))
                return None, [str(error)]
            used_s = min(length_s, self.origin(name).get("to_s") or length_s)
            if not 0.5 * epoch_s < used_s - last_epoch.onset_s < 2.5 * epoch_s:
                end_s = last_epoch.onset_s + epoch_s
                problem = f"lasts {length_s:g} s, and its scoring {end_s:g} s."
                remedy = "Check that it is the same recording, and its --rate."
                warn("recording_length_differs", f"{problem} {remedy}", traces.path)
        signals = Signals(traces.regions, traces.values, traces.stored_rate_hz, epoch_s)
        return signals, self._unreported(messages, name).warnings

    def _unreported(self, messages: Messages, recording: str) -> Messages:
        """Leave out what `score` said of the recording too. Older folders have only texts."""
        reported = Messages.from_json(self.results.summary)
        texts = {str(old) for old in reported}
        codes = {old.code for old in reported if old.recording == recording}
        return Messages(new for new in messages if str(new) not in texts and new.code not in codes)

    def _make_predictor(self, name: str) -> tuple[np.ndarray, np.ndarray, Predictor]:
        """Return each epoch's onset, the start of the network's window of it, and the predictor."""
        rows = self.epochs[name]
        # Given as a manual scoring, the stored rows put the epochs where they were.
        columns = (rows[column].to_numpy() for column in ("state", "onset_s", "duration_s"))
        source = replace(self.source(name), scoring=ManualScoring(name, *columns))
        epochs, predictor = prepare_predictor(source, self.model, self.origin(name).get("gain"))
        return epochs.onset_s, epochs.starts / epochs.rate_hz, predictor


def _cached_with_lock(read: Callable[[str], Result], max_size: int) -> Callable[[str], Result]:
    """Cache the last results. A second thread waits for the first, and does not repeat its work."""
    cached = lru_cache(max_size)(read)
    lock = threading.Lock()

    def read_once(name: str) -> Result:
        with lock:
            return cached(name)

    return read_once
