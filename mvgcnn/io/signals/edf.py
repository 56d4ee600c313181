"""EDF and EDF+ files: their signals, and the hypnogram among their annotations."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mvgcnn.core import InputError, damaged_error, listing, notice, reading
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import (
    as_states,
    code_key,
    described_state,
    is_hypnogram,
    known_state,
    nrem_stages,
)
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording, ignoring_unusable_labels
from mvgcnn.io.signals.columns import chosen_signals
from mvgcnn.timing import Clock, Stamps, TimeBase

if TYPE_CHECKING:
    from edfio import Edf

_KIND = "an EDF file"
_RECORD_COUNT = slice(236, 244)  # in the header
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


def read_edf(path: Path, options: ReadOptions) -> Recording:
    """Read the chosen signals, or all. They must have one rate."""
    with _open_edf(path) as edf:
        labels = edf.labels
        if not labels:
            raise InputError(f"{path}: holds annotations and no signals. Give it as --scoring.")
        signals = [edf.signals[index] for index in chosen_signals(path, labels, options)]
        if len({signal.sampling_frequency for signal in signals}) > 1:
            rates = listing((f"{s.label} ({s.sampling_frequency:g} Hz)" for s in signals), 30)
            raise InputError(
                f"{path}: its signals differ in rate: {rates}. "
                "Choose some of one rate with --variable, separated by commas."
            )
        with reading(path, _KIND):
            values = np.stack([signal.data for signal in signals])
            is_discontinuous = edf.reserved.startswith("EDF+D")
            units = tuple(signal.physical_dimension for signal in signals)
        rate_hz = signals[0].sampling_frequency
        timing = TimeBase(rate_hz=rate_hz, start=_start(path, edf))
        if is_discontinuous:
            in_record_s = np.arange(signals[0].samples_per_data_record) / rate_hz
            times_s = _record_onsets(path, edf)[:, None] + in_record_s
            timing = replace(timing, stamps=Stamps("its records", times_s.ravel()))
        texts, times = _annotations(path, edf)
    regions = tuple(signal.label for signal in signals)
    recording = Recording(
        path=path, format="EDF", content=values, regions=regions, units=units, timing=timing
    )
    with ignoring_unusable_labels(path):
        recording.scoring = _scoring(path, texts, times, {})
    return recording


def signal_names(path: Path) -> tuple[str, ...]:
    """Return the labels of an EDF file's signals, without reading the signals."""
    with _open_edf(path) as edf:
        return tuple(edf.labels)


def read_edf_scoring(path: Path, mapping: dict[str, str]) -> ManualScoring:
    """Read the sleep states among a file's annotations. `mapping` says what codes mean."""
    with _open_edf(path) as edf:
        texts, times = _annotations(path, edf)
        scoring = _scoring(path, texts, times, mapping)
        if scoring:
            return replace(scoring, start=_start(path, edf))
    raise InputError(
        f"{path}: none of its annotations ({listing(sorted(set(texts)))}) is a sleep state. If "
        "some are, say which with --codes, as in 1=wake,2=nrem,3=rem."
    )


@contextmanager
def _open_edf(path: Path) -> Iterator["Edf"]:
    import edfio

    with reading(path, _KIND), path.open("rb") as file:
        is_open_ended = file.read(256)[_RECORD_COUNT].strip() == b"-1"
    # edfio only warns of a file that is cut short, or of a signal that it cannot scale.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if is_open_ended else "error", UserWarning)
        with reading(path, _KIND):
            edf = edfio.read_edf(path, header_encoding="latin-1")
            records = edf.num_data_records
        if is_open_ended:
            sentence = f"does not state its length; it holds {records} records."
            notice("length_not_stated", sentence, path)
        yield edf


def _start(path: Path, edf: "Edf") -> Clock | None:
    """Return the start. An anonymised file has no date, and says midnight if it has no time."""
    moment: datetime | time = time()
    with reading(path, _KIND):
        try:
            moment = edf.startdatetime
        except (ValueError, OverflowError, UserWarning):
            with suppress(ValueError, OverflowError):
                moment = edf.starttime
    return None if moment == time() else Clock.at(moment)


def _record_onsets(path: Path, edf: "Edf") -> np.ndarray:
    """Return each record's time. EDF+ puts it first among the annotations, and edfio hides it."""
    with reading(path, _KIND):
        records = np.reshape(edf._timekeeping_signal.digital, (edf.num_data_records, -1))
    matches = [_TIMED_TEXTS.search(record.tobytes()) for record in records]
    if not all(matches):
        raise damaged_error(path, _KIND, "one of its records has no time")
    return np.array([float(match[1]) for match in matches if match])


def _annotations(path: Path, edf: "Edf") -> tuple[list[str], np.ndarray]:
    """Return the annotations' texts, and their onsets and durations as (annotation, 2).

    edfio gives none at all if one is not in UTF-8, and many programs write Latin-1.
    """
    with reading(path, _KIND):
        signals = [signal.digital for signal in edf._annotation_signals]
    entries = _TIMED_TEXTS.findall(b"\0".join(signal.tobytes() for signal in signals))
    texts = []
    times = []
    for onset, duration, joined_texts in entries:
        for text in filter(None, joined_texts.split(b"\x14")):
            try:
                texts.append(text.decode().strip())
            except UnicodeDecodeError:
                texts.append(text.decode("latin-1").strip())
            times.append((float(onset) - float(entries[0][0]), float(duration or "nan")))
    return texts, np.array(times)


def _scoring(
    path: Path, texts: list[str], times: np.ndarray, mapping: dict[str, str]
) -> ManualScoring | None:
    """Make a manual scoring of the annotations that are states. "Lights off" is skipped."""
    distinct = set(texts)
    if not (mapping or is_hypnogram(distinct) or any("stage" in t.lower() for t in distinct)):
        return None
    mapping = nrem_stages(str(path), [t for t in distinct if code_key(t) not in mapping]) | mapping
    # "Quiet wake" is a state of the lab's own.
    states = {t for t in distinct if code_key(t) in mapping or known_state(t) or described_state(t)}
    if not states:
        return None
    if distinct != states:
        others = listing(map(repr, sorted(distinct - states)), 5)
        notice("annotations_skipped", f"the annotations {others} are no states.", path)
    labels = as_states(str(path), [text for text in texts if text in states], mapping)
    onset, duration = times[[text in states for text in texts]].T
    return checked_scoring(str(path), labels, onset, duration)
