"""The recordings and the model behind a results folder: finding them again, and reading them."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, as_file_name, collect_messages, listing, notice, warn
from mvgcnn.data import Source, change_paths, content_digest
from mvgcnn.inference import name_files, prepare_predictor
from mvgcnn.io import ManualScoring, evenly_spaced, split_variable
from mvgcnn.models import Model, Predictor, checkpoint_prefix, load_model
from mvgcnn.results import StoredResults
from mvgcnn.timing import SLACK_S
from mvgcnn.web.encoding import command_line
from mvgcnn.web.review.signals import Signals

Result = TypeVar("Result")

_MAX_RECORDINGS_IN_MEMORY = 2
_MAX_PROBABILITY_CHANGE = 0.02  # a larger one means that the model or the recording has changed
_MAX_MAP_SIZE = 256


@dataclass(frozen=True)
class Overrides:
    """What the user names in place of what the folder has stored.

    Attributes:
        recordings: The files or folders where the recordings are now.
        model: Where the model is now.
        network: The class of a network that is the user's own.
        reading: Values that replace those in sources.json: a `Source`'s options, and `gain`.
    """

    recordings: Sequence[Path] = ()
    model: str | None = None
    network: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)


class Recordings:
    """The recordings of one results folder, by name. Each is read when it is first needed.

    Attributes:
        calcium: Takes a name, and returns that recording's traces, or None, and their problems.
    """

    def __init__(self, results: StoredResults, given: Overrides) -> None:
        self.results = results
        self.given = given
        self._epochs = dict(list(results.table.groupby("recording", sort=False)))
        self.names: list[str] = list(self._epochs)
        self._has_rate: dict[str, bool] = {}
        self.calcium = _cached_with_lock(self._read_calcium, _MAX_RECORDINGS_IN_MEMORY)
        self._predictor = _cached_with_lock(self._make_predictor, 1)

        self._given_files = self._match_files(given.recordings)
        for path in given.recordings:
            if not path.exists():
                raise InputError(f"{path}: no such file. Check the path.")
        if given.recordings and not self._given_files:
            raise InputError(
                f"{listing(given.recordings, 3)}: is none of the recordings in {results.folder} "
                f"({listing(self.names, 4)}). Give files or folders of those names."
            )

    @property
    def model(self) -> Model:
        """The model that scored them. It is an `InputError` if that cannot be loaded."""
        if isinstance(self._model_or_error, InputError):
            raise self._model_or_error
        return self._model_or_error

    def origin(self, name: str) -> dict[str, Any]:
        """Return a recording's entry in sources.json, with today's paths and the user's options."""
        stored = change_paths(self.results.origins.get(name, {}), self._current_path)
        path = self._given_files.get(name) or stored.get("path") or self._input_files.get(name)
        options = {key: value for key, value in self.given.reading.items() if value is not None}
        return stored | options | {"path": path and Path(path)}

    def source(self, name: str) -> Source:
        """Find a recording's file, and return how to read it as `score` did."""
        origin = self.origin(name)
        path = origin["path"]
        if not (path and path.exists()):
            command = command_line("mvgcnn", "review", self.results.folder, "--recording", "PATH")
            raise InputError(
                f"The recording {path or name} cannot be found. Start again with `{command}`, "
                "where PATH is that file or its folder. Labelling works without it."
            )
        if origin.get("digest") and origin["digest"] != content_digest(path):
            sentence = f"differs from the file that was scored. Check that it is {name}."
            warn("recording_changed", sentence, path)
        # The page has the labels already, on the recording's own time axis.
        origin |= dict.fromkeys(("scoring", "codes", "scoring_epoch_s", "scoring_offset_s"))
        origin.update(name=name, subject=self._epochs[name].subject.iloc[0], expected_regions=None)
        if not isinstance(self._model_or_error, Model):
            return Source.from_json(origin)
        origin["expected_regions"] = len(self.model.spec.source_regions)
        return Source.from_json(origin, self.model.atlas)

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
        last_epoch = self._epochs[name].iloc[-1]
        epoch_s = float(last_epoch.duration_s)
        with collect_messages() as messages:
            try:
                traces = self.source(name).read_traces()
                self._has_rate[name] = bool(traces.rate_hz)
                traces.rate_hz = traces.rate_hz or self.origin(name).get("assumed_rate_hz")
                if not traces.rate_hz and isinstance(self._model_or_error, Model):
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
        rows = self._epochs[name]
        # Given as a manual scoring, the stored rows put the epochs where they were.
        columns = (rows[column].to_numpy() for column in ("state", "onset_s", "duration_s"))
        source = replace(self.source(name), scoring=ManualScoring(name, *columns))
        epochs, predictor = prepare_predictor(source, self.model, self.origin(name).get("gain"))
        return epochs.onset_s, epochs.starts / epochs.rate_hz, predictor

    @cached_property
    def _model_or_error(self) -> Model | InputError:
        arguments = self.origin(self.names[0]).get("model") or {
            "source": self._find_typed_path(self.results.summary.get("model") or "model.pt")
        }
        if self.given.model:
            arguments["source"] = self.given.model
        try:
            return load_model(**arguments, network=self.given.network)
        except InputError as error:
            if self.given.model or self.given.network:
                raise
            return InputError(f"The model cannot be loaded; --model names it. {error}")

    @cached_property
    def _input_files(self) -> dict[str, Path]:
        """The files of a folder of version 0.1.0, which stored only the paths as typed."""
        inputs = self.results.summary.get("inputs", ())
        paths = [Path(self._find_typed_path(text)) for text in inputs]
        files = self._match_files([path for path in paths if path.exists()])
        if files:
            cause = "does not say how its recordings were read"
            sentence = f"{cause}, so they are found by name: {listing(files.values(), 3)}."
            notice("recordings_found_by_name", sentence, self.results.folder)
        return files

    def _find_typed_path(self, text: str) -> str:
        """Find a path that was typed in an unknown folder, most likely one above the results."""
        if text == "published":
            return text
        folders = (*self.results.folder.absolute().parents, Path())
        candidates = (folder / as_file_name(text) for folder in folders)
        return str(next(filter(_exists, candidates), text))

    def _current_path(self, text: str) -> str:
        """Return where a stored path is now. If it is gone, it may have moved with the results."""
        path = as_file_name(text)
        if _exists(Path(path)):
            return path
        try:
            relative = os.path.relpath(path, as_file_name(str(self.results.written_in)))
        except ValueError:  # on another drive
            return path
        return os.path.abspath(self.results.folder / ".." / relative)

    def _match_files(self, paths: Sequence[Path]) -> dict[str, Path]:
        """Find for each recording the one file in `paths` whose path ends in its name."""
        files = [file for file, _, _ in name_files(paths)] if paths else []
        if len(files) == len(self.names) == 1:
            return {self.names[0]: files[0]}
        matches = {}
        for name in self.names:
            parts = PurePosixPath(as_file_name(name)).parts
            candidates = [file for file in files if file.absolute().parts[-len(parts) :] == parts]
            if len(candidates) == 1:
                matches[name] = candidates[0]
        return matches


def _exists(path: Path) -> bool:
    """Tell whether a path names a file or folder, a variable in a file, or a checkpoint."""
    return split_variable(path)[0].exists() or checkpoint_prefix(path) is not None


def _cached_with_lock(read: Callable[[str], Result], max_size: int) -> Callable[[str], Result]:
    """Cache the last results. A second thread waits for the first, and does not repeat its work."""
    cached = lru_cache(max_size)(read)
    lock = threading.Lock()

    def read_once(name: str) -> Result:
        with lock:
            return cached(name)

    return read_once
