"""EDF and EDF+ files: their signals, and the hypnogram among their annotations."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mvgcnn.core import InputError, listing, notice, reading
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
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import chosen_signals
from mvgcnn.timing import Clock, Stamps, TimeBase

if TYPE_CHECKING:
    from edfio import Edf

_RECORD_COUNT = slice(236, 244)  # in the header
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


class Annotation(NamedTuple):
    onset: float
    duration: float
    text: str


def read_edf(path: Path, options: ReadOptions) -> Recording:
    with _opened(path) as edf:
        if not edf.signals:
            raise InputError(f"{path}: holds annotations and no signals. Give it as --scoring.")
        signals = [edf.signals[at] for at in chosen_signals(path, edf.labels, options)]
        rates = {signal.sampling_frequency for signal in signals}
        if len(rates) != 1:
            found = listing((f"{s.label} ({s.sampling_frequency:g} Hz)" for s in signals), 30)
            raise InputError(
                f"{path}: its signals differ in rate: {found}. "
                "Choose some of one rate with --variable, separated by commas."
            )
        recording = Recording(
            path=path,
            format="EDF",
            content=np.stack([signal.data for signal in signals]),
            regions=tuple(signal.label for signal in signals),
            units=tuple(signal.physical_dimension for signal in signals),
            timing=TimeBase(signals[0].sampling_frequency, start=_start(edf)),
        )
        if edf.reserved.startswith("EDF+D"):
            within = np.arange(signals[0].samples_per_data_record) / signals[0].sampling_frequency
            recording.set_timing(
                stamps=Stamps("its records", (_record_onsets(edf) + within).ravel())
            )
        try:
            recording.scoring = _scoring(path, edf, {})
        except InputError as error:
            notice("inner_labels_unusable", f"{error} The labels inside it are not used.")
    return recording


def signal_names(path: Path) -> tuple[str, ...]:
    with _opened(path) as edf:
        return tuple(edf.labels)


def read_edf_scoring(path: Path, mapping: dict[str, str]) -> ManualScoring:
    with _opened(path) as edf:
        if scoring := _scoring(path, edf, mapping):
            return replace(scoring, start=_start(edf))
        texts = listing(sorted({annotation.text for annotation in _annotations(edf)}))
    raise InputError(
        f"{path}: none of its annotations ({texts}) is a sleep state. If some are, say which "
        "with --codes, as in 1=wake,2=nrem,3=rem."
    )


@contextmanager
def _opened(path: Path) -> Iterator["Edf"]:
    import edfio

    with reading(path, "an EDF file"), warnings.catch_warnings():
        with path.open("rb") as file:
            is_open_ended = file.read(256)[_RECORD_COUNT].strip() == b"-1"
        # edfio only warns of a file that is cut short.
        warnings.simplefilter("ignore" if is_open_ended else "error", UserWarning)
        edf = edfio.read_edf(path, header_encoding="latin-1")
        if is_open_ended:
            notice(
                "length_not_stated",
                f"does not state its length; it holds {edf.num_data_records} records.",
                path,
            )
        yield edf


def _start(edf: "Edf") -> Clock | None:
    """An anonymised file has no date, and starts at midnight if it has no time either."""
    with suppress(ValueError, OverflowError, UserWarning):
        return Clock.at(edf.startdatetime)
    with suppress(ValueError, OverflowError):
        return Clock.at(edf.starttime) if edf.starttime != time() else None
    return None


def _record_onsets(edf: "Edf") -> np.ndarray:
    """(record, 1). EDF+ starts each record's annotations with its time, which edfio hides."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    return np.array([[float(_TIMED_TEXTS.findall(row.tobytes())[0][0])] for row in records])


def _annotations(edf: "Edf") -> list[Annotation]:
    """edfio gives none at all if one is not in UTF-8, and many programs write Latin-1."""
    content = b"\0".join(signal.digital.tobytes() for signal in edf._annotation_signals)
    lists = _TIMED_TEXTS.findall(content)
    return [
        Annotation(float(onset) - float(lists[0][0]), float(duration or "nan"), _decoded(text))
        for onset, duration, texts in lists
        for text in texts.split(b"\x14")
        if text
    ]


def _decoded(text: bytes) -> str:
    try:
        return text.decode().strip()
    except UnicodeDecodeError:
        return text.decode("latin-1").strip()


def _scoring(path: Path, edf: "Edf", mapping: dict[str, str]) -> ManualScoring | None:
    """Annotations that are no states, such as "Lights off", are passed over."""
    annotations = _annotations(edf)
    texts, given = {annotation.text for annotation in annotations}, mapping
    if not (given or is_hypnogram(texts) or any("stage" in text.lower() for text in texts)):
        return None
    mapping = nrem_stages(str(path), [t for t in texts if code_key(t) not in given]) | given
    # "Quiet wake" is a state of the lab's own.
    states = {t for t in texts if code_key(t) in mapping or known_state(t) or described_state(t)}
    if not states:
        return None
    if others := sorted(texts - states):
        notice(
            "annotations_skipped",
            f"the annotations {listing(map(repr, others), 5)} are no states.",
            path,
        )
    kept = [annotation for annotation in annotations if annotation.text in states]
    labels = as_states(str(path), [annotation.text for annotation in kept], mapping)
    onset, duration = np.array([(a.onset, a.duration) for a in kept], float).T
    return checked_scoring(str(path), labels, onset, duration)
