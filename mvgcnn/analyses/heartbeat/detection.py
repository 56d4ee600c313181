"""RR intervals from an ECG, through wfdb's XQRS beat detector."""

import math
import re
from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.intervals import Intervals, Source
from mvgcnn.core import AmbiguousError, InputError, listing, name_key, notice, reading, track
from mvgcnn.io import Traces, read_signals

_LEAD_NAME = re.compile(r".*e[ck]g.*|(lead|ml)?i{1,3}|av[rlf]|(v|mcl|mv|cm)\d?")
_SLOWEST_HZ = 50
_FASTEST_HZ = 400  # the detector's wavelet has a fixed width in samples, and fails far above this
_SHORTEST_S = 10
_BLOCK_S = 600
_OVERLAP_S = 10


def detect_intervals(path: Path, source: Source) -> Intervals:
    if path.suffix.lower() == ".hea":
        _require_signals(path)
    traces = read_signals(path, source.read_options)
    lead, rate_hz = _lead(traces), traces.rate_hz
    if rate_hz is None or rate_hz < _SLOWEST_HZ:
        raise InputError(
            f"{path}: finding beats needs an ECG of at least {_SLOWEST_HZ} Hz, and its rate is "
            f"{rate_hz or 'not stated'}. Give it with --rate."
        )
    ecg = traces.values[lead]
    known = np.flatnonzero(np.isfinite(ecg))
    if len(known) < _SHORTEST_S * rate_hz or np.ptp(ecg[known]) == 0:
        raise InputError(
            f"{path}: {traces.regions[lead]} is flat or under {_SHORTEST_S} s long. "
            "Choose another channel with --variable."
        )
    gaps = np.flatnonzero(~np.isfinite(ecg))
    if len(gaps):
        notice(
            "missing_samples",
            f"{len(gaps):,} samples are missing, and so are the intervals around them.",
            path,
        )
        ecg[gaps] = np.interp(gaps, known, ecg[known])
    beats = _beats(ecg, rate_hz)
    if len(beats) < 2:
        raise InputError(
            f"{path}: no beats were found in {traces.regions[lead]}. Check the channel."
        )
    seconds = np.diff(beats) / rate_hz
    seconds[np.diff(np.searchsorted(gaps, beats)) > 0] = np.nan
    return Intervals(seconds, str(path), f"detected in {traces.regions[lead]}")


def _require_signals(header: Path) -> None:
    import wfdb

    with reading(header, "a WFDB header"):
        signals = wfdb.rdheader(str(header.absolute().with_suffix(""))).n_sig
    if not signals:
        raise InputError(
            f"{header}: this record holds no ECG to find beats in. Use its annotation file: "
            "put it beside the header, and name an unusual ending with --annotator."
        )


def _lead(traces: Traces) -> int:
    names = map(name_key, traces.regions)
    leads = [index for index, name in enumerate(names) if _LEAD_NAME.fullmatch(name)]
    if not leads and len(traces.regions) > 1:
        raise AmbiguousError(
            f"{traces.path}: none of its signals is named like an ECG "
            f"({listing(traces.regions, 8)}). Choose one with --variable."
        )
    return leads[0] if leads else 0


def _beats(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the sample number of each beat in `ecg` (sample,).

    The work is done in blocks, which shows progress and lets the detector adapt to each block.
    """
    step = math.ceil(rate_hz / _FASTEST_HZ)
    block, overlap = (step * round(seconds * rate_hz / step) for seconds in (_BLOCK_S, _OVERLAP_S))
    found = []
    for start in track(range(0, len(ecg), block), "Finding beats"):
        first = max(0, start - overlap)
        beats = first + _beats_of_block(ecg[first : start + block + overlap], rate_hz, step)
        found.append(beats[(beats >= start) & (beats < start + block)])
    return np.concatenate(found)


def _beats_of_block(ecg: np.ndarray, rate_hz: float, step: int) -> np.ndarray:
    from scipy.signal import resample_poly
    from wfdb.processing import xqrs_detect

    centred = ecg - np.median(ecg)
    # If the detector cannot learn the size of the beats, it expects peaks of about 1.
    scaled = centred / (np.quantile(np.abs(centred), 0.995) or 1)
    slow = resample_poly(scaled, 1, step)
    beats = step * xqrs_detect(slow, rate_hz / step, verbose=False).astype(np.int64)
    if step == 1 or not len(beats):
        return np.asarray(beats)
    # Back at the full rate, each beat moves to the peak next to it.
    near = np.clip(beats[:, None] + np.arange(-2 * step, 2 * step + 1), 0, len(ecg) - 1)
    upright = scaled[near] * np.sign(np.median(scaled[beats]))
    return np.asarray(near[np.arange(len(beats)), upright.argmax(axis=1)])
