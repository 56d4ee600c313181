"""Finding the recordings and the model behind a results folder again."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from mvgcnn.core import InputError, as_file_name, listing, notice, warn
from mvgcnn.data import Source, change_paths, content_digest
from mvgcnn.inference.scoring import name_files
from mvgcnn.io import split_variable
from mvgcnn.models import Model, checkpoint_prefix, load_model
from mvgcnn.results import StoredResults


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


class StoredRecordings:
    """The recordings of one results folder, by name. `remedy` ends the error for one that is lost.

    Attributes:
        epochs: Each recording's rows of hypnogram.csv.
    """

    def __init__(self, results: StoredResults, given: Overrides, remedy: str) -> None:
        self.results = results
        self.given = given
        self.epochs = dict(list(results.table.groupby("recording", sort=False)))
        self.names: list[str] = list(self.epochs)
        self._remedy = remedy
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

    @property
    def has_model(self) -> bool:
        """Whether the model can be loaded."""
        return isinstance(self._model_or_error, Model)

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
            raise InputError(f"The recording {path or name} cannot be found. {self._remedy}")
        if origin.get("digest") and origin["digest"] != content_digest(path):
            sentence = f"differs from the file that was scored. Check that it is {name}."
            warn("recording_changed", sentence, path)
        # The results have the labels already, on the recording's own time axis.
        origin |= dict.fromkeys(("scoring", "codes", "scoring_epoch_s", "scoring_offset_s"))
        origin.update(name=name, subject=self.epochs[name].subject.iloc[0], expected_regions=None)
        if not self.has_model:
            return Source.from_json(origin)
        origin["expected_regions"] = len(self.model.spec.source_regions)
        return Source.from_json(origin, self.model.atlas)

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
