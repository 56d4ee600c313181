"""Finding again the recordings and the model that a results folder was made from."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from mvgcnn.core import InputError, as_file_name, listing, notice, warn
from mvgcnn.data import Source, change_paths, content_digest
from mvgcnn.inference import name_files
from mvgcnn.io import split_variable
from mvgcnn.models import Model, checkpoint_prefix, load_model
from mvgcnn.results import StoredResults
from mvgcnn.web.encoding import command_line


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
