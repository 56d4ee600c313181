"""Listing and reading recordings, and detecting the events of each of their channels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

import numpy as np

from mvgcnn.analyses.inputs import AnalysisInput, list_analysis_inputs, prefixing_errors
from mvgcnn.analyses.potentials.detection import Detector, Events, detect
from mvgcnn.analyses.potentials.dictionary import Dictionary
from mvgcnn.core import InputError, listing, name_key, notice, track, warn
from mvgcnn.io import RECORDING_SUFFIXES, TIFF_SUFFIXES, ReadOptions, Traces, read_signals

_MICROVOLTS_PER_UNIT = {"uV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3}
_GUESSED_UNITS = ("uV", "mV", "V")
_MIN_SD_UV = 0.5  # a cord recording's SD lies between this and a thousand times as much
_MAX_SD_RATIO = 200  # between channels of one unit
_EXCERPT_S = 5.0


@dataclass(frozen=True, kw_only=True)
class RecordingEvents:
    """The events of each channel of a file. `excerpts_uv` holds their first seconds (sample,)."""

    source: AnalysisInput
    rate_hz: float
    duration_s: float
    simulated: bool
    events: dict[str, Events]
    excerpts_uv: dict[str, np.ndarray]


def channel_names(recordings: Sequence[RecordingEvents]) -> list[str]:
    """Return the name of every channel, in the order in which they first appear."""
    return list(dict.fromkeys(channel for recording in recordings for channel in recording.events))


def recordings_with(recordings: Sequence[RecordingEvents], channel: str) -> list[RecordingEvents]:
    """Return the recordings that have this channel."""
    return [recording for recording in recordings if channel in recording.events]


def list_recordings(
    paths: Sequence[Path], tables: Sequence[Path], out: Path
) -> list[AnalysisInput]:
    """List the recordings. The user's `tables` and earlier results in their folder are skipped."""
    suffixes = [suffix for suffix in RECORDING_SUFFIXES if suffix not in TIFF_SUFFIXES]
    table_paths = {table.resolve() for table in tables}
    is_out_separate = not any(path.resolve().is_relative_to(out.resolve()) for path in paths)
    sources = [
        source
        for source in list_analysis_inputs(paths, suffixes, [["unit"]])
        if source.path.resolve() not in table_paths
        and not (is_out_separate and source.path.resolve().is_relative_to(out.resolve()))
    ]
    if not sources:
        raise InputError(f"{listing(paths)}: holds no recording. Check the path.")
    names = [source.name for source in sources]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise InputError(
            f"{listing(repeated)}: is listed more than once. List each file once, and divide it "
            "with --periods."
        )
    return sources


@dataclass
class EventFinder:
    """The detector of a whole analysis, which keeps a channel's threshold the same in all files.

    Attributes:
        unit: That of the channels that state none, and of the threshold.
        threshold: Without `unit`, it is in that of the first channel. If it is None, that of a
            saved dictionary is used, or else it is estimated from the first file with the channel.
        invert: If given, it overrides the polarity of `detector` or of the saved dictionaries.
        saved: The saved dictionary of each channel. It is empty if the classes are to be learnt.
    """

    options: ReadOptions
    detector: Detector
    unit: str | None
    threshold: float | None
    invert: bool | None
    _: KW_ONLY
    saved: Mapping[str, Dictionary] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.unit = self.unit and _parse_unit(self.unit, "--unit")
        if self.threshold is not None and not 0 < self.threshold < np.inf:
            raise InputError(f"--threshold is {self.threshold:g}; give a height above 0.")
        self._spellings = {name_key(channel): channel for channel in self.saved}
        self._estimated_thresholds_uv: dict[str, float] = {}
        self._guessed_unit: str | None = None
        self._threshold_unit = self.unit

    def find_events(self, source: AnalysisInput) -> RecordingEvents:
        """Read a file, and detect the events in each of its usable channels."""
        traces = read_signals(source.path, source.with_row_options(self.options))
        rate_hz = traces.rate_hz
        if rate_hz is None:
            raise InputError(f"{source.path}: states no sampling rate. Give it with --rate.")
        signals = self._usable_signals(traces)
        units = self._units(source, traces, signals)
        names = {channel: channel for channel in units}  # the file's, by those of the results
        if self.saved:
            names = self._match_to_dictionary(traces.path, list(units))
        events = {}
        excerpts_uv = {}
        for channel in track(names, f"Detecting in {source.name}"):
            unit = units[names[channel]]
            signal_uv = signals[names[channel]] * _MICROVOLTS_PER_UNIT[unit]
            with prefixing_errors(f"{source.path}, {channel}"):
                events[channel] = self._detect(channel, signal_uv, rate_hz, unit)
            excerpts_uv[channel] = signal_uv[: round(_EXCERPT_S * rate_hz)].copy()
        return RecordingEvents(
            source=source,
            rate_hz=rate_hz,
            duration_s=traces.values.shape[1] / rate_hz,
            simulated=traces.simulated,
            events=events,
            excerpts_uv=excerpts_uv,
        )

    def _usable_signals(self, traces: Traces) -> dict[str, np.ndarray]:
        """Return each signal (sample,) that is not flat, by its name as it was first spelt."""
        signals = {}
        for name, values in zip(traces.regions, traces.values, strict=True):
            known = values[np.isfinite(values)]
            if not len(known) or known.min() == known.max():
                notice("flat_channel", f"{name} is flat or empty, and is left out.", traces.path)
                continue
            missing = len(values) - len(known)
            if missing:
                sentence = f"{name} lacks {missing:,} samples; no events are found there."
                notice("missing_samples", sentence, traces.path)
            signals[self._spellings.setdefault(name_key(name), name)] = values
        if not signals:
            raise InputError(f"{traces.path}: every channel is flat or empty. Check the export.")
        return signals

    def _match_to_dictionary(self, path: Path, channels: list[str]) -> dict[str, str]:
        """Return a file's channels by their saved dictionaries. A single one fits by any name."""
        if len(channels) == len(self.saved) == 1 and channels != list(self.saved):
            sentence = f"{listing(channels)} is taken as the dictionary's {listing(self.saved)}."
            notice("channel_matched_by_position", sentence, path)
            return dict(zip(self.saved, channels, strict=True))
        unknown = [channel for channel in channels if channel not in self.saved]
        if len(unknown) == len(channels):
            raise InputError(
                f"{path}: has the channels {listing(channels)}, and the dictionary "
                f"{listing(self.saved)}. Rename them to match."
            )
        if unknown:
            sentence = f"the dictionary lacks {listing(unknown)}, so these are left out."
            notice("channel_not_in_dictionary", sentence, path)
        return {channel: channel for channel in channels if channel in self.saved}

    def _units(
        self, source: AnalysisInput, traces: Traces, signals: dict[str, np.ndarray]
    ) -> dict[str, str]:
        """Return the unit of each of the file's `signals`. One that is no voltage is left out."""
        by_key = dict(zip(map(name_key, traces.regions), traces.units, strict=False))
        texts = {channel: by_key.get(name_key(channel), "").strip() for channel in signals}
        stated = {channel: _as_unit(text) for channel, text in texts.items()}
        given = self.unit
        if source.row and (cell := source.row.text("unit")):
            given = _parse_unit(cell, f"{source.row.table.path}, line {source.row.row.line}: unit")
        for channel, unit in stated.items():
            if given and unit and unit != given:
                stated[channel] = _settle_unit(source.path, channel, signals[channel], unit, given)
        others = [channel for channel in signals if texts[channel] and not stated[channel]]
        described = listing(f"{channel} ({texts[channel]})" for channel in others)
        if len(others) == len(signals) and not given:
            raise InputError(
                f"{source.path}: states no unit of voltage for {described}. If its values are in "
                "uV, mV or V all the same, say so with --unit."
            )
        if len(others) == len(signals):
            sentence = f"{described} is read as {given}, as asked."
            warn("stated_unit_overridden", sentence, source.path)
        elif others:
            notice("channels_skipped", f"{described} is no voltage, and is left out.", source.path)
            stated = {channel: unit for channel, unit in stated.items() if channel not in others}
        unstated = {channel: signals[channel] for channel, unit in stated.items() if not unit}
        if unstated and not given:
            given = self._guess_unit(source, unstated)
        sds = {channel: _sd(values) for channel, values in unstated.items()}
        if sds and max(sds.values()) > _MAX_SD_RATIO * min(sds.values()):
            sentence = (
                f"{max(sds, key=sds.__getitem__)} is hundreds of times as large as "
                f"{min(sds, key=sds.__getitem__)}, and both are read as {given}. If their units "
                "differ, put them in the columns' names, as in 'L5 (mV)'."
            )
            warn("amplitudes_differ", sentence, source.path)
        return {channel: unit or str(given) for channel, unit in stated.items()}

    def _threshold_uv(self, unit: str) -> float | None:
        """Return the user's threshold for a channel in `unit`. It is one voltage for all."""
        if self.threshold is None:
            return None
        self._threshold_unit = self._threshold_unit or unit
        if unit != self._threshold_unit:
            sentence = (
                "The channels differ in unit, and each is converted by its own. The threshold is "
                f"{self.threshold:g} {self._threshold_unit} for all of them."
            )
            notice("threshold_unit", sentence)
        return self.threshold * _MICROVOLTS_PER_UNIT[self._threshold_unit]

    def _guess_unit(self, source: AnalysisInput, signals: dict[str, np.ndarray]) -> str:
        """Return the unit that makes the signals' SD plausible. All files must agree on it."""
        sd = np.median([_sd(values) for values in signals.values()])
        unit = next((unit for unit in _GUESSED_UNITS if _is_plausible(float(sd), unit)), None)
        subject = f"{source.path}: its SD of {sd:.3g}"
        remedy = "Give --unit, or a manifest with a column `unit`."
        if unit is None:
            raise InputError(f"{subject} fits no unit of cord potentials. {remedy}")
        if self._guessed_unit not in (None, unit):
            raise InputError(
                f"{subject} does not fit {self._guessed_unit} as earlier files do. {remedy}"
            )
        self._guessed_unit = unit
        sentence = f"By their size, the signals are taken to be in {unit}. If not, give --unit."
        notice("unit_assumed", sentence)
        return unit

    def _detect(self, channel: str, signal_uv: np.ndarray, rate_hz: float, unit: str) -> Events:
        """Detect a channel's events. `unit` is the one that it was recorded in."""
        detector = self.detector
        threshold_uv = self._estimated_thresholds_uv.get(channel)
        if channel in self.saved:
            detector = self.saved[channel].detector
            threshold_uv = self.saved[channel].threshold_uv
        threshold_uv = self._threshold_uv(unit) or threshold_uv
        if self.invert is not None:
            detector = replace(detector, invert=self.invert)
        events = detect(signal_uv, rate_hz, threshold_uv, detector)
        if threshold_uv is None:
            self._estimated_thresholds_uv[channel] = events.threshold_uv
            outcome = "it is estimated for each channel from the noise"
            notice("threshold_estimated", f"No --threshold was given, so {outcome}.")
        return events


def _settle_unit(path: Path, channel: str, values: np.ndarray, stated: str, given: str) -> str:
    """Keep the unit that a channel states, unless only the user's fits the size of its values."""
    if _is_plausible(_sd(values), given) and not _is_plausible(_sd(values), stated):
        sentence = (
            f"{channel} states that it is in {stated}, which does not fit its size. It is read as "
            f"{given}, as asked."
        )
        warn("stated_unit_overridden", sentence, path)
        return given
    notice("stated_unit_kept", f"{channel} is read as {stated}, as it states, not {given}.", path)
    return stated


def _sd(values: np.ndarray) -> float:
    return float(values[np.isfinite(values)].std())


def _is_plausible(sd: float, unit: str) -> bool:
    return 1 <= sd * _MICROVOLTS_PER_UNIT[unit] / _MIN_SD_UV < 1000


def _as_unit(text: str) -> str | None:
    """Return the unit of voltage that a text such as "µV" or "Volts" spells, or None."""
    key = re.sub("volts?", "v", name_key(text)).replace("\N{GREEK SMALL LETTER MU}", "u")
    key = key.replace("micro", "u").replace("milli", "m").replace("nano", "n")
    return next((unit for unit in _MICROVOLTS_PER_UNIT if unit.casefold() == key), None)


def _parse_unit(text: str, subject: str) -> str:
    unit = _as_unit(text)
    if unit is None:
        raise InputError(f"{subject} is {text!r}; choose one of {listing(_MICROVOLTS_PER_UNIT)}.")
    return unit
