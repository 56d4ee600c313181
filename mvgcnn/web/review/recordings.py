"""The recordings and the model behind a results folder."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, as_file_name, collect_messages, listing, notice, warn
from mvgcnn.data import Source, change_paths, content_digest
from mvgcnn.inference import name_files, predictor_of
from mvgcnn.io import ManualScoring, evenly_spaced, split_variable
from mvgcnn.models import Model, Predictor, checkpoint_prefix, load_model
from mvgcnn.results import StoredResults
from mvgcnn.timing import SLACK_S
from mvgcnn.web.encoding import command_line
from mvgcnn.web.review.signals import Signals


@dataclass(frozen=True)
class Given:
    """What the user names, in place of what the folder has stored.

    `reading` has the keys of sources.json, such as `atlas` and `rate_hz`.
    """

    recordings: Sequence[Path] = ()
    model: str | None = None
    network: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)


class Finder:
    def __init__(self, results: StoredResults, given: Given) -> None:
        self._results, self.given = results, given
        self.names: list[str] = results.table.recording.unique().tolist()
        self._named = self._matched(given.recordings)
        if absent := [path for path in given.recordings if not path.exists()]:
            raise InputError(f"{absent[0]}: no such file. Check the path.")
        if given.recordings and not self._named:
            raise InputError(
                f"{listing(given.recordings, 3)}: is none of the recordings in {results.folder} "
                f"({listing(self.names, 4)}). Give files or folders of those names."
            )

    @property
    def model(self) -> Model:
        if isinstance(self._model, InputError):
            raise self._model
        return self._model

    @property
    def has_model(self) -> bool:
        return isinstance(self._model, Model)

    def origin(self, name: str) -> dict[str, Any]:
        """What was stored, with its paths as they are now, and with what the user has named."""
        stored = change_paths(self._results.origins.get(name, {}), self._moved)
        path = self._named.get(name) or stored.get("path") or self._among_inputs.get(name)
        given = {key: value for key, value in self.given.reading.items() if value is not None}
        return stored | given | {"path": path and Path(path)}

    def source(self, name: str) -> Source:
        origin = self.origin(name)
        path = origin["path"]
        if not (path and path.exists()):
            command = command_line("mvgcnn", "review", self._results.folder, "--recording", "PATH")
            raise InputError(
                f"The recording {path or name} cannot be found. Start again with `{command}`, "
                "where PATH is that file or its folder. Labelling works without it."
            )
        if origin.get("digest") and origin["digest"] != content_digest(path):
            warn(
                "recording_changed",
                f"differs from the file that was scored. Check that it is {name}.",
                path,
            )
        model = self.model if self.has_model else None
        table = self._results.table
        changes = {
            "name": name,
            "subject": table.subject[table.recording == name].iloc[0],
            "expected_regions": len(model.spec.source_regions) if model else None,
        }
        # The page has the labels already, on the recording's own time axis.
        changes |= dict.fromkeys(("scoring", "codes", "scoring_epoch_s", "scoring_offset_s"))
        return Source.from_json(origin | changes, model.atlas if model else None)

    @cached_property
    def _model(self) -> Model | InputError:
        stored = self.origin(self.names[0]).get("model") or {
            "source": self._as_typed(self._results.summary.get("model") or "model.pt")
        }
        arguments = stored | ({"source": self.given.model} if self.given.model else {})
        try:
            return load_model(**arguments, network=self.given.network)
        except InputError as error:
            if self.given.model or self.given.network:
                raise
            return InputError(f"The model cannot be loaded; --model names it. {error}")

    @cached_property
    def _among_inputs(self) -> dict[str, Path]:
        """Version 0.1.0 stored only the paths as they were typed."""
        paths = [Path(self._as_typed(text)) for text in self._results.summary.get("inputs", ())]
        found = self._matched([path for path in paths if path.exists()])
        if found:
            notice(
                "recordings_found_by_name",
                f"does not say how its recordings were read, so they are "
                f"found by name: {listing(found.values(), 3)}.",
                self._results.folder,
            )
        return found

    def _as_typed(self, text: str) -> str:
        """The folder in which it was typed is not known; it is most likely above the results."""
        folders = (*self._results.folder.absolute().parents, Path())
        paths = (folder / as_file_name(text) for folder in folders if text != "published")
        found = (path for path in paths if path.exists() or checkpoint_prefix(path))
        return str(next(found, text))

    def _moved(self, text: str) -> str:
        """A file that is gone may have been moved along with the results."""
        path = as_file_name(text)
        if split_variable(Path(path))[0].exists() or checkpoint_prefix(Path(path)):
            return path
        try:
            beside = os.path.relpath(path, as_file_name(str(self._results.written_in)))
        except ValueError:  # on another drive
            return path
        return os.path.abspath(self._results.folder / ".." / beside)

    def _matched(self, paths: Sequence[Path]) -> dict[str, Path]:
        """The files among `paths` that end as the recordings are named."""
        files = [file for file, _, _ in name_files(paths)] if paths else []
        if len(files) == len(self.names) == 1:
            return {self.names[0]: files[0]}
        found = {}
        for name in self.names:
            parts = PurePosixPath(as_file_name(name)).parts
            fitting = [file for file in files if file.absolute().parts[-len(parts) :] == parts]
            if len(fitting) == 1:
                found[name] = fitting[0]
        return found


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
