"""Recordings in, hypnograms out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.errors import InputError, listing
from mvgcnn.imaging.atlas import find_atlas
from mvgcnn.inference.inputs import Input, Prepared, Reading, list_inputs, prepare
from mvgcnn.io.folders import manual_scoring_beside
from mvgcnn.io.labels.files import (
    OWN_CODES,
    read_manual_scoring,
    read_manual_scorings,
    scoring_named,
)
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import NOT_STATES, in_usual_order
from mvgcnn.io.recording import ReadOptions
from mvgcnn.models.loading import load_model
from mvgcnn.models.model import Model
from mvgcnn.notices import collect_notices, collect_warnings, notice, warn
from mvgcnn.progress import progress
from mvgcnn.sleep.hypnogram import Hypnogram, check_smoothing
from mvgcnn.sleep.spectra import Spectra, epoch_power


def score(
    path: str | Path | Sequence[str | Path],
    model: Model | str | Path = "published",
    atlas: str | Path | None = None,
    *,
    scoring: str | Path | None = None,
    codes: str | None = None,
    scoring_epoch_s: float | None = None,
    smooth: str | None = None,
    min_bout_s: float = 0.0,
    variable: str | None = None,
    rate_hz: float | None = None,
    axes: str | None = None,
    channel: int | None = None,
    mask: str | Path | None = None,
    by_position: bool = False,
    gain: float | None = None,
) -> Hypnogram:
    """Score a recording, a folder of one mouse's runs, or a list of either.

    Args:
        model: A `Model`, or anything that `load_model` takes.
        atlas: For movies: a label image, "published" or a grid. By default the model's own.
        scoring: A manual scoring to compare with, in place of one in or beside the recording.
        codes: What that scoring's bare numbers mean, as in "1=wake,2=nrem,3=rem".
        scoring_epoch_s: Its epoch length, if it is a bare list; by default the model's.
        smooth: "hmm" for the most likely path under the model's transitions.
        min_bout_s: Shorter bouts are given to a neighbour.
        variable: The array or the channels to read, where a file holds several.
        rate_hz: Frames a second, in place of the file's own.
        axes: The axis order, such as "tyx" or "rt", where it is not clear.
        channel: The colour channel of a movie that has several, from 0.
        mask: A picture that is not zero on the brain, in place of the file's own.
        by_position: Take regions in the model's order, whatever their names.
        gain: The factor to the training data's units, for a model that minds them.
    """
    model = model if isinstance(model, Model) else load_model(model)
    check_smoothing(smooth, min_bout_s, model.spec.transitions)
    inputs = list_inputs([Path(p) for p in ([path] if isinstance(path, str | Path) else path)])
    if not inputs:
        raise InputError("There is nothing to score. Name at least one recording.")
    options = ReadOptions(variable, rate_hz, axes, channel, Path(mask) if mask else None)
    reading = Reading(options, find_atlas(atlas) if atlas else None, by_position, gain)
    manual = ManualScorings.for_inputs(inputs, scoring, codes, scoring_epoch_s)
    with collect_notices():
        parts = [score_input(own, model, reading, manual) for own in inputs]
    hypnogram = Hypnogram.concatenate(parts).smooth(smooth, min_bout_s)
    for message in hypnogram.night_warnings():
        warn(message)
    return hypnogram


@dataclass(frozen=True)
class ManualScorings:
    """Finds each recording's manual scoring: a given one, else one beside it, else its own."""

    given: dict[str, ManualScoring]
    codes: str | None
    epoch_s: float | None

    @classmethod
    def for_inputs(
        cls, inputs: list[Input], path: str | Path | None, codes: str | None, epoch_s: float | None
    ) -> "ManualScorings":
        if epoch_s is not None and not 0 < epoch_s < 1e6:
            raise InputError(f"The scoring's epoch length is {epoch_s}; give seconds, above 0.")
        if path and len(inputs) == 1:
            return cls(
                {inputs[0].name: read_manual_scoring(Path(path), codes, inputs[0].name)},
                codes,
                epoch_s,
            )
        scorings = read_manual_scorings(Path(path), codes) if path else {}
        given = {own.name: found for own in inputs if (found := scoring_named(scorings, own.name))}
        unscored = listing((own.name for own in inputs if own.name not in given), 4)
        if scorings and not given:
            raise InputError(
                f"{path}: does not say which of {unscored} it scores. "
                "Add a `recording` column, or put run1_scoring.csv beside each run1.mat."
            )
        if scorings and len(given) < len(inputs):
            notice(f"{path}: has no rows for {unscored}.")
        return cls(given, codes, epoch_s)

    def find(self, recording: Input, embedded: ManualScoring | None) -> ManualScoring | None:
        scoring = self.given.get(recording.name)
        if scoring is None and (beside := manual_scoring_beside(recording.path)):
            scoring = read_manual_scoring(beside, self.codes, recording.name)
        if self.codes and embedded and not scoring:
            notice(
                f"{recording.path}: the codes do not apply to the scoring inside it. {OWN_CODES}"
            )
        scoring = scoring or embedded
        return scoring.timed(self.epoch_s) if scoring and self.epoch_s else scoring


def score_input(
    recording: Input, model: Model, reading: Reading, manual: ManualScorings
) -> Hypnogram:
    with collect_notices() as notices, collect_warnings() as warnings:
        prepared = prepare(recording.path, model, reading)
        epochs = prepared.epochs
        table = pd.DataFrame(
            {
                "recording": recording.name,
                "epoch": np.arange(len(epochs)),
                "onset_s": epochs.onset_s,
                "duration_s": epochs.layout.step_s,
            }
        )
        if scoring := manual.find(recording, epochs.traces.scoring):
            table["manual"] = _comparable(epochs.labels(scoring, model.spec.step_s), model, scoring)
        probabilities, power = predict(prepared, model)
    return Hypnogram.from_probabilities(
        table.assign(subject=recording.subject, reason=prepared.faults, doubt=prepared.doubts),
        probabilities,
        model.states,
        simulated=epochs.traces.simulated or model.spec.simulated,
        notices=tuple(notices),
        recording_warnings={recording.name: tuple(warnings)},
        spectra=Spectra(np.fft.rfftfreq(model.frames, 1 / model.rate_hz), power),
        transitions=model.spec.transitions,
        focal_gamma=model.spec.focal_gamma,
    )


def predict(prepared: Prepared, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's probabilities and spectrum; NaN where it cannot be scored."""
    epochs = prepared.epochs
    probabilities = np.full((len(epochs), len(model.states)), np.nan)
    power = np.full((len(epochs), model.frames // 2 + 1), np.nan)
    with progress(f"Scoring {epochs.traces.path.name}", len(prepared.sound)) as advance:
        for block in epochs.blocks(prepared.sound):
            windows = prepared.windows(block)
            probabilities[block] = model.predict_proba(windows, prepared.gain)
            power[block] = epoch_power(windows, model.rate_hz)
            advance(len(block))
    if epochs.is_upsampled:
        frequency_hz = np.fft.rfftfreq(model.frames, 1 / model.rate_hz)
        power[:, frequency_hz > epochs.traces.clock_hz / 2 + 1e-9] = np.nan
    return probabilities, power


def _comparable(labels: np.ndarray, model: Model, scoring: ManualScoring) -> np.ndarray:
    merged = np.array([model.spec.merged_states.get(label, label) for label in labels])
    if foreign := in_usual_order(set(merged) - {*model.states, *NOT_STATES}):
        notice(
            f"{scoring.source}: the model has no state {listing(foreign)}, so those "
            f"{np.isin(merged, foreign).sum()} epochs are left out of the agreement."
        )
    return merged
