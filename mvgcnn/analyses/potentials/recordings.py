"""From files to the events of each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mvgcnn.analyses.inputs import AnalysisInput, list_analysis_inputs
from mvgcnn.analyses.potentials.detection import Detector, Events, detect
from mvgcnn.analyses.potentials.dictionary import Dictionary
from mvgcnn.core import InputError, listing, name_key, notice, track
from mvgcnn.io import RECORDING_SUFFIXES, TIFF_SUFFIXES, ReadOptions, Traces, read_signals

_MICROVOLTS = {"uV": 1.0, "mV": 1e3, "V": 1e6}
_MIN_SD_UV = 0.5  # a cord recording's SD lies between this and a thousand times as much
_EXCERPT_S = 5.0


@dataclass(frozen=True)
class Detected:
    """The events of one file. `excerpts_uv` holds the first seconds of each channel."""

    name: str
    path: Path
    group: str
    rate_hz: float
    duration_s: float
    simulated: bool
    events: dict[str, Events]
    excerpts_uv: dict[str, np.ndarray]


def channel_names(recordings: Sequence[Detected]) -> list[str]:
    return list(dict.fromkeys(channel for recording in recordings for channel in recording.events))


def with_channel(recordings: Sequence[Detected], channel: str) -> list[Detected]:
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
        for source in list_analysis_inputs(paths, suffixes)
        if source.path.resolve() not in table_paths
        and not (is_out_separate and source.path.resolve().is_relative_to(out.resolve()))
    ]
    if not sources:
        raise InputError(f"{listing(paths)}: holds no recording. Check the path.")
    names = [source.name for source in sources]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"{listing(repeated)}: is listed more than once. List each file once, and divide it "
            "with --periods."
        )
    return sources


@dataclass
class Detection:
    """Detects events in one file after another, with the same threshold for a channel in all.

    Attributes:
        threshold: The threshold in the recording's unit. If it is None, that of a saved dictionary
            is used, or else it is estimated from the first file that has the channel.
        invert: If given, it overrides the polarity of `detector` or of the saved dictionaries.
    """

    options: ReadOptions
    detector: Detector
    unit: str | None = None
    threshold: float | None = None
    invert: bool | None = None
    saved: Mapping[str, Dictionary] = field(default_factory=dict)
    _spellings: dict[str, str] = field(default_factory=dict, init=False)
    _estimates_uv: dict[str, float] = field(default_factory=dict, init=False)
    _guessed_unit: str | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.unit = self.unit and _known_unit(self.unit, "--unit")
        if self.threshold is not None and not 0 < self.threshold < np.inf:
            raise InputError(f"--threshold is {self.threshold:g}; give a height above 0.")
        self._spellings = {name_key(channel): channel for channel in self.saved}

    def __call__(self, source: AnalysisInput) -> Detected:
        traces = read_signals(source.path, source.with_row_options(self.options))
        if traces.rate_hz is None:
            raise InputError(f"{source.path}: states no sampling rate. Give it with --rate.")
        signals = self._usable_signals(traces)
        scale = _MICROVOLTS[self._unit_of(source, signals, set(traces.units))]
        events, excerpts = {}, {}
        for channel in track(signals, f"Detecting in {source.name}"):
            signal_uv = signals[channel] * scale
            try:
                events[channel] = self._detect(channel, signal_uv, traces.rate_hz, scale)
            except InputError as error:
                raise InputError(f"{source.path}, {channel}: {error}") from error
            excerpts[channel] = signal_uv[: round(_EXCERPT_S * traces.rate_hz)].copy()
        duration_s = traces.values.shape[1] / traces.rate_hz
        about = (source.name, source.path, source.group, traces.rate_hz, duration_s)
        return Detected(*about, traces.simulated, events, excerpts)

    def _usable_signals(self, traces: Traces) -> dict[str, np.ndarray]:
        signals = {}
        for name, values in zip(traces.regions, traces.values, strict=True):
            known = values[np.isfinite(values)]
            if not len(known) or known.min() == known.max():
                notice("flat_channel", f"{name} is flat or empty, and is left out.", traces.path)
                continue
            if missing := len(values) - len(known):
                notice(
                    "missing_samples",
                    f"{name} lacks {missing:,} samples; no events are found there.",
                    traces.path,
                )
            signals[self._spellings.setdefault(name_key(name), name)] = values
        if not signals:
            raise InputError(f"{traces.path}: every channel is flat or empty. Check the export.")
        return self._in_dictionary(traces.path, signals) if self.saved else signals

    def _in_dictionary(self, path: Path, signals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if len(signals) == len(self.saved) == 1 and signals.keys() != self.saved.keys():
            notice(
                "channel_matched_by_position",
                f"{listing(signals)} is taken as the dictionary's {listing(self.saved)}.",
                path,
            )
            return dict(zip(self.saved, signals.values(), strict=True))
        unknown = [channel for channel in signals if channel not in self.saved]
        if len(unknown) == len(signals):
            raise InputError(
                f"{path}: has the channels {listing(signals)}, and the dictionary "
                f"{listing(self.saved)}. Rename them to match."
            )
        if unknown:
            notice(
                "channel_not_in_dictionary",
                f"the dictionary lacks {listing(unknown)}, so these are left out.",
                path,
            )
        return {channel: signals[channel] for channel in signals if channel in self.saved}

    def _unit_of(
        self, source: AnalysisInput, signals: dict[str, np.ndarray], units: set[str]
    ) -> str:
        if source.row and (stated := source.row.text("unit")):
            return _known_unit(stated, f"{source.row.table.path}, line {source.row.row.line}: unit")
        if self.unit:
            return self.unit
        if len(units) > 1:
            raise InputError(
                f"{source.path}: its channels differ in unit "
                f"({listing(map(repr, sorted(units)))}). "
                "Choose those of one unit with --variable, or give --unit."
            )
        if any(units):
            return _known_unit(units.pop(), f"{source.path}: its unit (--unit overrides it)")
        sd = np.median([values[np.isfinite(values)].std() for values in signals.values()])
        fitting = [
            unit for unit, scale in _MICROVOLTS.items() if 1 <= sd * scale / _MIN_SD_UV < 1000
        ]
        if not fitting or self._guessed_unit not in (None, fitting[0]):
            fits = f"does not fit {self._guessed_unit} as earlier files do" if fitting else ""
            raise InputError(
                f"{source.path}: its SD of {sd:.3g} {fits or 'fits no unit of cord potentials'}. "
                "Give --unit, or a manifest with a column `unit`."
            )
        self._guessed_unit = fitting[0]
        notice(
            "unit_assumed",
            f"By their size, the signals are taken to be in {fitting[0]}. If not, give --unit.",
        )
        return fitting[0]

    def _detect(self, channel: str, signal_uv: np.ndarray, rate_hz: float, scale: float) -> Events:
        detector, threshold_uv = self.detector, self._estimates_uv.get(channel)
        if saved := self.saved.get(channel):
            detector, threshold_uv = saved.detector, saved.threshold_uv
        if self.threshold is not None:
            threshold_uv = self.threshold * scale
        if self.invert is not None:
            detector = replace(detector, invert=self.invert)
        events = detect(signal_uv, rate_hz, threshold_uv, detector)
        if threshold_uv is None:
            self._estimates_uv[channel] = events.threshold_uv
            notice(
                "threshold_estimated",
                "No --threshold was given, so it is estimated for each channel from the noise.",
            )
        return events


def _known_unit(text: str, where: str) -> str:
    for unit in _MICROVOLTS:
        if text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u") == unit.casefold():
            return unit
    raise InputError(f"{where} is {text!r}; choose one of {listing(_MICROVOLTS)}.")
