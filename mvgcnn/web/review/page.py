"""What the scripts in static/review ask for, and the commands that the page offers."""

import itertools
import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, warn
from mvgcnn.data import Source
from mvgcnn.imaging import write_rig
from mvgcnn.inference import Overrides
from mvgcnn.io import ARTIFACT, NOT_STATES, UNSCORED, in_standard_order
from mvgcnn.models import Model
from mvgcnn.report import reference_title, state_colours, state_title
from mvgcnn.results import (
    CORRECTED,
    HYPNOGRAM,
    StoredResults,
    keep_copy,
    start_of,
    stored_blind_check,
    with_corrections,
)
from mvgcnn.sleep import is_trained_on, recorded_time_s, sleep_statistics
from mvgcnn.storage import csv_bytes, write_csv
from mvgcnn.web.encoding import check_index, command_line
from mvgcnn.web.review.labels import Edit, Labels
from mvgcnn.web.review.recordings import Recordings
from mvgcnn.web.review.signals import EegFiles, read_eeg

_MAX_EPOCHS_PER_CALL = 200
_MIN_LABELS_PER_STATE = 3  # for fine-tuning
_MANIFEST = "finetune.csv"


class ReviewPage:
    """The review page of one results folder. An epoch is named by its row in the results."""

    name = "review"
    is_finished = False

    def __init__(
        self, folder: Path, given: Overrides | None = None, eeg: EegFiles | None = None
    ) -> None:
        self._given = given or Overrides()
        self._eeg_files = eeg or EegFiles()
        self._labels = Labels(folder)
        with collect_messages() as self._messages:
            self._open_recordings()
        # Read now, where the terminal shows its progress. The page shows problems with the traces.
        self.tiles([0])

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        """The methods that the page's scripts may call, by name."""
        methods = self.hypnogram, self.save, self.tiles, self.spectra, self.gradcam, self.statistics
        return {method.__name__: method for method in methods}

    def hypnogram(self) -> dict[str, Any]:
        """Return all epochs, with the model's states and the person's labels."""
        with self._labels.up_to_date() as labels:
            results = labels.results
            if results is not self._recordings.results:
                self._open_recordings()
            table = results.table
            names = ("recording", "subject", "state", "reason", "doubt", "clock")
            texts = {name: table[name].tolist() for name in names if name in table}
            if "raw_state" in table:
                texts["rawState"] = table.raw_state.tolist()
            manual = self._manual_labels()
            if manual:
                texts["manual"] = manual
            states = in_standard_order(
                [*results.states, *NOT_STATES, *labels.person.state, *manual]
            )
            colours = state_colours(states)
            simulated = bool(results.summary.get("simulated"))
            stored_messages = Messages.from_json(results.summary)
            messages = Messages(labels.messages + self._messages + stored_messages)
            return {
                "folder": _title(results),
                "simulated": simulated,
                "manualTitle": reference_title(simulated),
                "warnings": messages.warnings,
                "notices": messages.notices,
                "reviewBelow": results.review_below,
                "modelStates": results.states,
                "states": {s: {"title": state_title(s), "colour": colours[s]} for s in states},
                "texts": texts,
                "epoch": table.groupby("recording", sort=False).cumcount().to_numpy(),
                "onset": table.onset_s.to_numpy(),
                "duration": table.duration_s.to_numpy(),
                "time": recorded_time_s(table),
                "confidence": table.confidence.to_numpy(np.float32),
                "probabilities": table[[f"p_{s}" for s in results.states]].to_numpy(np.float32).T,
                "trainedOn": is_trained_on(table).to_numpy(),
                "scoring": labels.scoring,
                "version": labels.version,
                "pieces": labels.pieces(),
            }

    def save(self, tab: str, version: str, edits: list[dict[str, Any]]) -> dict[str, Any]:
        """Write a tab's edits to disk. If its labels differ from those on disk, return these."""
        with self._labels.up_to_date() as labels:
            is_outdated = version != labels.version
            refused = labels.save(tab, [Edit(**edit) for edit in edits])
            return {
                "scoring": labels.scoring,
                "version": labels.version,
                "refused": refused,
                "warnings": labels.messages.warnings,
                "pieces": labels.pieces() if refused or is_outdated else None,
            }

    def tiles(self, rows: list[int]) -> list[dict[str, Any]]:
        """Return each epoch's traces and spectrogram."""
        return [self._tile(self._epoch(row)) for row in rows[:_MAX_EPOCHS_PER_CALL]]

    def spectra(self, first: int, count: int) -> dict[str, Any] | None:
        """Return a spectrum per epoch, within one recording: of the EEG, or else of the calcium."""
        first_epoch = self._epoch(first)
        eeg = self._eeg.get(first_epoch.recording)
        signals = eeg[0] if eeg else self._recordings.calcium(first_epoch.recording)[0]
        if signals is None:
            return None
        epochs = self._recordings.results.table[first : first + min(count, _MAX_EPOCHS_PER_CALL)]
        centres_s = (epochs.onset_s + epochs.duration_s / 2).to_numpy()
        name = signals.names[0] if eeg else "Calcium"
        return signals.spectra(centres_s, first_epoch.duration_s) | {"name": name}

    def gradcam(self, row: int) -> dict[str, Any]:
        """Return Grad-CAM for an epoch's predicted state."""
        return self._recordings.gradcam(self._epoch(row))

    def statistics(self, row: int) -> dict[str, Any]:
        """Return the statistics of that epoch's subject, the blind check, and how to fine-tune."""
        subject = self._epoch(row).subject
        with self._labels.up_to_date() as labels:
            results = labels.results
            person = labels.person
        answer: dict[str, Any] = {}
        tables = {"model": results.table, "corrected": with_corrections(results, person)}
        for name, table in tables.items():
            own = table[table.subject == subject].reset_index(drop=True)
            states = [*results.states, ARTIFACT]
            answer[name] = sleep_statistics(own, own.state.to_numpy(str), states)
        answer["blindCheck"] = stored_blind_check(results, person)
        answer["command"] = _stats_command(results)
        try:
            answer["fineTuning"] = _offer_fine_tuning(self._recordings, person)
        except InputError as error:
            answer["fineTuning"] = {"problem": str(error)}
        return answer

    def _open_recordings(self) -> None:
        results = self._labels.results
        self._recordings = Recordings(results, self._given)
        self._eeg = read_eeg(self._eeg_files, results.table)

    def _epoch(self, row: int) -> pd.Series:
        table = self._recordings.results.table
        check_index("epoch", row, len(table))
        return table.iloc[row]

    def _manual_labels(self) -> list[str]:
        """Return the manual scoring that `score` compared with, else the EEG file's, else none."""
        table = self._labels.results.table
        if "manual" in table:
            return table.manual.replace("", UNSCORED).tolist()
        manual = np.full(len(table), UNSCORED, object)
        for name, channels in self._eeg.items():
            if channels[0].scoring:
                epochs = table[table.recording == name]
                times_s = epochs.onset_s.to_numpy(), epochs.duration_s.to_numpy()
                manual[epochs.index] = channels[0].scoring.labels_at(*times_s)
        return manual.tolist() if (manual != UNSCORED).any() else []

    def _tile(self, epoch: pd.Series) -> dict[str, Any]:
        calcium, problems = self._recordings.calcium(epoch.recording)
        times_s = epoch.onset_s, epoch.duration_s
        return {
            "problems": problems,
            "calcium": calcium and calcium.traces(*times_s),
            "spectrogram": calcium and calcium.spectrogram(*times_s),
            "eeg": [channel.traces(*times_s) for channel in self._eeg.get(epoch.recording, ())],
        }


def _stats_command(results: StoredResults) -> str:
    """Return the command that writes the report of the corrected labels."""
    folder = results.folder.absolute()
    labels = folder / (CORRECTED if (folder / CORRECTED).exists() else HYPNOGRAM)
    words = ["mvgcnn", "stats", labels, "--out", folder / "statistics"]
    start = start_of(results.table) if results.table.recording.nunique() == 1 else None
    if start:
        words += ["--start", start]
    if start and results.lights:
        on, off = results.lights.times
        words += ["--lights-on", on, "--lights-off", off]
    return command_line(*words)


def _offer_fine_tuning(recordings: Recordings, person: pd.DataFrame) -> dict[str, Any]:
    """Write a manifest of a person's labels, and return it with the command that fine-tunes."""
    folder = Path(os.path.abspath(recordings.results.folder))
    labelled = person[~person.state.isin(NOT_STATES) & person.recording.isin(recordings.names)]
    if (labelled.state.value_counts() >= _MIN_LABELS_PER_STATE).sum() < 2:
        raise InputError(
            f"Fine-tuning needs at least {_MIN_LABELS_PER_STATE} labels for two states each."
        )
    model = recordings.model
    labelled_names = set(labelled.recording)
    sources = [recordings.source(name) for name in recordings.names if name in labelled_names]
    manifest = _write_manifest(folder, recordings, sources)

    origin = recordings.origin(sources[0].name)
    gain = origin.get("gain")
    candidates = (folder / f"finetuned-{number}" for number in itertools.count(1))
    out = next(path for path in candidates if not path.exists())
    settings = ["experiment=finetune", f"init={_initial_model(model, gain, folder)}", "freeze=true"]
    settings += ["data=manifest", f"data.path={manifest}"]
    settings.append("split=epoch")  # by subject, it would not learn from some of these mice
    atlas = origin.get("atlas")
    if atlas:
        settings.append(f"data.atlas={os.path.abspath(atlas) if os.path.exists(atlas) else atlas}")
    if recordings.given.network:
        settings += ["model=custom", f"model._target_={recordings.given.network}"]
    no_gain = ["--gain", 1] if gain else []  # the new model takes the recording's own units
    return {
        "command": command_line("mvgcnn", "train", *settings, f"hydra.run.dir={out}"),
        "manifest": manifest.read_text(encoding="utf-8-sig"),
        "manifestPath": manifest,
        "scoreAgain": command_line("--model", out / "model.pt", *no_gain, "--overwrite"),
    }


def _write_manifest(folder: Path, recordings: Recordings, sources: list[Source]) -> Path:
    """Write the manifest and return its path. If a person has edited it, a copy is kept."""
    rows = []
    rig_files: dict[str, str] = {}  # in a study, each recording may have its own rig
    for source in sources:
        stored = source.to_json()
        row = {"recording": stored["path"], "subject": source.subject, "scoring": CORRECTED}
        for name in source.changed_options():
            row[name] = "true" if stored[name] is True else stored[name]
        if not recordings.has_rate(source):
            row["rate_hz"] = recordings.model.rate_hz
        if source.rig:
            number = f"_{len(rig_files) + 1}" if rig_files else ""
            row["rig"] = rig_files.setdefault(source.rig.key, f"finetune_rig{number}.yaml")
            write_rig(folder / row["rig"], source.rig, "A rig that these results were scored with.")
        rows.append(row)
    manifest = pd.DataFrame(rows)
    path = folder / _MANIFEST
    lines = set(csv_bytes(manifest).splitlines())
    if path.is_file() and not lines.issuperset(path.read_bytes().splitlines()):
        warn("edited_table_kept", f"had other rows, and is kept as {keep_copy(path)}.", path)
    write_csv(path, manifest)
    return path


def _initial_model(model: Model, gain: float | None, folder: Path) -> str | Path:
    """Return the value of `init=`.

    It cannot state a gain, regions or an epoch length, so a model that has one is saved with it.
    """
    if gain and model.spec.amplitude:
        # The same model, in the recording's own units.
        amplitude = model.spec.amplitude.scaled(1 / gain)
        model = copy(model)
        model.spec = replace(model.spec, amplitude=amplitude)
    elif not (model.loaded_with["regions"] or model.loaded_with["epoch_s"]):
        return model.loaded_with["source"]
    path = folder / "finetune_init.pt"
    model.save(path)
    return path


def _title(results: StoredResults) -> str:
    """Name the folder. In a study it may be named only after a condition, so add the animal."""
    name = results.folder.absolute().name
    subject = results.table.subject[0]
    return f"{subject}, {name}" if "study" in results.summary and name != subject else name
