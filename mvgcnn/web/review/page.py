"""What the scripts in static/review ask for."""

import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, warn
from mvgcnn.data import Source
from mvgcnn.imaging import write_rig
from mvgcnn.io import ARTIFACT, NOT_STATES, UNSCORED, in_standard_order
from mvgcnn.report import reference_title, state_colours, state_title
from mvgcnn.results import (
    CORRECTED,
    HYPNOGRAM,
    StoredResults,
    keep_copy,
    start_of,
    stored_blind_check,
)
from mvgcnn.sleep import is_trained_on, recorded_time_s, sleep_statistics
from mvgcnn.storage import csv_bytes, write_csv
from mvgcnn.web.encoding import check_index, command_line
from mvgcnn.web.review.labels import Edit, Labels
from mvgcnn.web.review.recordings import Given, Recordings
from mvgcnn.web.review.signals import EegFiles, read_eeg

_MOST_EPOCHS = 200  # in one call


class ReviewPage:
    """An epoch is named by its row in the results."""

    name, is_finished = "review", False

    def __init__(
        self, folder: Path, given: Given | None = None, eeg: EegFiles | None = None
    ) -> None:
        self._given, self._eeg_files = given or Given(), eeg or EegFiles()
        self._labels = Labels(folder)
        with collect_messages() as self._messages:
            self._open_recordings()
        # Read now, where the terminal shows its progress. The page shows problems with the traces.
        self.tiles([0])

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        methods = self.hypnogram, self.save, self.tiles, self.spectra, self.gradcam, self.statistics
        return {method.__name__: method for method in methods}

    def hypnogram(self) -> dict[str, Any]:
        """All epochs, with the model's states and the person's labels."""
        with self._labels.up_to_date():
            labels, results = self._labels, self._labels.results
            if results is not self._recordings.results:
                self._open_recordings()
            table, summary, manual = results.table, results.summary, self._manual()
            others = {*labels.person.state, *(() if manual is None else manual)}
            states = in_standard_order([*results.states, *NOT_STATES, *others])
            colours = state_colours(states)
            texts = {name: table[name] for name in ("recording", "subject", "state", "reason")}
            texts |= {"doubt": table.doubt, "manual": manual, "clock": table.get("clock")}
            texts["rawState"] = table.get("raw_state")
            messages = Messages(labels.messages + self._messages + Messages.from_json(summary))
            return {
                "folder": results.folder.absolute().name,
                "simulated": bool(summary.get("simulated")),
                "manualTitle": reference_title(bool(summary.get("simulated"))),
                "warnings": messages.warnings,
                "notices": messages.notices,
                "reviewBelow": results.review_below,
                "modelStates": results.states,
                "states": {s: {"title": state_title(s), "colour": colours[s]} for s in states},
                "texts": {key: list(column) for key, column in texts.items() if column is not None},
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
        """Answers once the edits are on disk. If the tab's labels are not those, it gets them."""
        with self._labels.up_to_date():
            labels = self._labels
            made_on, refused = labels.save(tab, [Edit(**edit) for edit in edits])
            return {
                "scoring": labels.scoring,
                "version": labels.version,
                "refused": refused,
                "warnings": labels.messages.warnings,
                "pieces": labels.pieces() if refused or made_on != version else None,
            }

    def tiles(self, rows: list[int]) -> list[dict[str, Any]]:
        """Each epoch's traces and spectrogram."""
        return [self._tile(self._epoch(row)) for row in rows[:_MOST_EPOCHS]]

    def spectra(self, first: int, count: int) -> dict[str, Any] | None:
        """One spectrum for each of some epochs of one recording: the EEG's, else the calcium's."""
        start, table = self._epoch(first), self._recordings.results.table
        epochs, eeg = (
            table[first : first + min(count, _MOST_EPOCHS)],
            self._eeg.get(start.recording),
        )
        signals = eeg.channels[0] if eeg else self._recordings.calcium(start.recording)[0]
        centres_s = (epochs.onset_s + epochs.duration_s / 2).to_numpy()
        name = {"name": eeg.channels[0].names[0] if eeg else "Calcium"}
        return signals.spectra(centres_s, start.duration_s) | name if signals else None

    def gradcam(self, row: int) -> dict[str, Any]:
        return self._recordings.gradcam(self._epoch(row))

    def statistics(self, row: int) -> dict[str, Any]:
        """Give the statistics of that epoch's subject, the blind check, and how to fine-tune."""
        subject = self._epoch(row).subject
        with self._labels.up_to_date():
            results, person = self._labels.results, self._labels.person
            tables = {"model": results.table, "corrected": self._labels.corrected()}
        found: dict[str, Any] = {}
        for name, table in tables.items():
            own = table[table.subject == subject].reset_index(drop=True)
            found[name] = sleep_statistics(
                own, own.state.to_numpy(str), [*results.states, ARTIFACT]
            )
        folder = results.folder.absolute()
        found["blindCheck"] = stored_blind_check(results, person)
        found["command"] = _stats_command(results)
        try:
            found["fineTuning"] = offer_fine_tuning(folder, self._recordings, person)
        except InputError as error:
            found["fineTuning"] = {"problem": str(error)}
        return found

    def _open_recordings(self) -> None:
        results = self._labels.results
        self._recordings = Recordings(results, self._given)
        self._eeg = read_eeg(self._eeg_files, results.table)

    def _epoch(self, row: int) -> pd.Series:
        table = self._recordings.results.table
        check_index("epoch", row, len(table))
        return table.iloc[row]

    def _manual(self) -> np.ndarray | None:
        """The manual scoring that `score` compared with, else one inside the EEG's file."""
        table = self._labels.results.table
        if "manual" in table:
            return table.manual.replace("", UNSCORED).to_numpy()
        manual = np.full(len(table), UNSCORED, object)
        for name, eeg in self._eeg.items():
            if eeg.scoring:
                epochs = table[table.recording == name]
                times = epochs.onset_s.to_numpy(), epochs.duration_s.to_numpy()
                manual[epochs.index] = eeg.scoring.labels_at(*times)
        return manual if (manual != UNSCORED).any() else None

    def _tile(self, epoch: pd.Series) -> dict[str, Any]:
        calcium, problems = self._recordings.calcium(epoch.recording)
        eeg, times = self._eeg.get(epoch.recording), (epoch.onset_s, epoch.duration_s)
        return {
            "problems": problems,
            "calcium": calcium and {"names": calcium.names, "traces": calcium.traces(*times)},
            "spectrogram": calcium and calcium.spectrogram(*times),
            "eeg": [
                {"names": channel.names, "traces": channel.traces(*times)}
                for channel in (eeg.channels if eeg else ())
            ],
        }


def _stats_command(results: StoredResults) -> str:
    folder, table = results.folder.absolute(), results.table
    scoring = folder / (CORRECTED if (folder / CORRECTED).exists() else HYPNOGRAM)
    words: list[object] = ["mvgcnn", "stats", scoring, "--out", folder / "statistics"]
    if start := table.recording.nunique() == 1 and start_of(table):
        words += ["--start", start]
        if results.lights:
            words += [
                "--lights-on",
                results.lights.times[0],
                "--lights-off",
                results.lights.times[1],
            ]
    return command_line(*words)


MANIFEST = "finetune.csv"

_FEWEST_LABELS = 3


def offer_fine_tuning(folder: Path, recordings: Recordings, person: pd.DataFrame) -> dict[str, Any]:
    """Write the manifest, and return it with the command."""
    folder = Path(os.path.abspath(folder))
    labelled = person[~person.state.isin(NOT_STATES) & person.recording.isin(recordings.names)]
    if (labelled.state.value_counts() >= _FEWEST_LABELS).sum() < 2:
        raise InputError(f"Fine-tuning needs at least {_FEWEST_LABELS} labels for two states each.")
    with_labels = set(labelled.recording)
    model, names = recordings.model, [name for name in recordings.names if name in with_labels]
    sources = [recordings.source(name) for name in names]
    manifest = pd.DataFrame([_row(source, recordings) for source in sources])
    if rig := sources[0].rig:  # one command has scored them all
        write_rig(folder / "finetune_rig.yaml", rig, "The rig that these results were scored with.")
        manifest["rig"] = "finetune_rig.yaml"
    _write_manifest(folder / MANIFEST, manifest)

    initial, gain = model.loaded_with["source"], recordings.origin(names[0]).get("gain")
    if gain and (amplitude := model.spec.amplitude):
        # The same model, in the recording's own units.
        model = copy(model)
        model.spec = replace(model.spec, amplitude=amplitude.scaled(1 / gain))
    # `init` cannot state these.
    if (
        model is not recordings.model
        or model.loaded_with["regions"]
        or model.loaded_with["epoch_s"]
    ):
        model.save(initial := folder / "finetune_init.pt")
    outs = (folder / f"finetuned-{number}" for number in count(1))
    out = next(out for out in outs if not out.exists())
    settings = ["experiment=finetune", f"init={initial}", "freeze=true"]
    settings += ["data=manifest", f"data.path={folder / MANIFEST}"]
    settings.append("split=epoch")  # by subject, it would not learn from some of these mice
    if atlas := recordings.origin(names[0]).get("atlas"):
        settings.append(f"data.atlas={os.path.abspath(atlas) if os.path.exists(atlas) else atlas}")
    if recordings.given.network:
        settings += ["model=custom", f"model._target_={recordings.given.network}"]
    no_gain = ["--gain", 1] if gain else []  # the new model takes the recording's own units
    return {
        "command": command_line("mvgcnn", "train", *settings, f"hydra.run.dir={out}"),
        "manifest": (folder / MANIFEST).read_text(encoding="utf-8-sig"),
        "manifestPath": folder / MANIFEST,
        "scoreAgain": command_line("--model", out / "model.pt", *no_gain, "--overwrite"),
    }


def _write_manifest(path: Path, manifest: pd.DataFrame) -> None:
    """Rows that a person has added or changed are kept in a copy."""
    lines = set(csv_bytes(manifest).splitlines())
    if path.is_file() and not lines.issuperset(path.read_bytes().splitlines()):
        warn("edited_table_kept", f"had other rows, and is kept as {keep_copy(path)}.", path)
    write_csv(path, manifest)


def _row(source: Source, recordings: Recordings) -> dict[str, Any]:
    stored = source.to_json()
    row = {"recording": stored["path"], "subject": source.subject, "scoring": CORRECTED}
    for name in source.changed_options():
        row[name] = "true" if stored[name] is True else stored[name]
    if not recordings.has_rate(source):
        row["rate_hz"] = recordings.model.rate_hz
    return row
