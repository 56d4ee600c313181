"""Spike2's MAT export, in which each channel is a struct with its own rate, start and unit."""

from typing import NamedTuple

import numpy as np

from mvgcnn.core import InputError, damaged_error, listing, name_key, notice
from mvgcnn.io.arrays.variables import Variables
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.timing import Stamps, TimeBase

SPIKE2_WAVEFORMS = "Spike2 MAT"


class _Waveform(NamedTuple):
    """A channel of evenly spaced samples, and the struct that holds it."""

    struct: str
    title: str
    interval_s: float
    start_s: float


def spike2_recording(variables: Variables, options: ReadOptions) -> Recording | None:
    """Read the chosen waveforms, or all. Return None if the file or the choice is no channel."""
    path = variables.path
    waveforms = _waveforms_in(variables)
    spellings = {
        name_key(name): waveform
        for waveform in waveforms
        for name in (waveform.title, waveform.struct, f"{waveform.struct}.values")
    }
    if not waveforms or (options.names and name_key(options.names[0]) not in spellings):
        return _event_times(variables, options)
    for name in options.names:
        if name_key(name) not in spellings:
            titles = listing(waveform.title for waveform in waveforms)
            raise InputError(f"{path}: has no waveform {name!r}. Choose from {titles}.")
    chosen = [spellings[name_key(name)] for name in options.names] or waveforms
    intervals_s = [waveform.interval_s for waveform in chosen]
    if not np.allclose(intervals_s, intervals_s[0], rtol=1e-9, atol=0):
        rates = listing((f"{w.title} ({1 / w.interval_s:g} Hz)" for w in chosen), 30)
        raise InputError(
            f"{path}: its signals differ in rate: {rates}. "
            "Choose some of one rate with --variable, separated by commas."
        )
    if not options.names:
        _notice_other_channels(variables, waveforms)
    values, timing = _on_one_grid(variables, chosen)
    titles_differ = len({name_key(waveform.title) for waveform in chosen}) == len(chosen)
    return Recording(
        path=path,
        format=SPIKE2_WAVEFORMS,
        content=values,
        variable=",".join(waveform.struct for waveform in chosen),
        regions=tuple(waveform.title if titles_differ else waveform.struct for waveform in chosen),
        units=tuple(_text(variables, f"{waveform.struct}.units") for waveform in chosen),
        timing=timing,
    )


def _event_times(variables: Variables, options: ReadOptions) -> Recording | None:
    """Read the times of the chosen or the only channel of events, such as R waves."""
    matches = []
    for name, times in variables.arrays.items():
        struct = name.removesuffix(".times")
        names = map(name_key, (struct, _text(variables, f"{struct}.title")))
        is_chosen = not options.variable or name_key(options.variable) in names
        if is_chosen and struct != name and f"{struct}.resolution" in variables.arrays:
            matches.append(times)
    if len(matches) != 1:
        return None
    values = variables.read(matches[0]).reshape(1, -1).astype(float)
    return Recording(path=variables.path, format="Spike2 events", content=values, variable="time_s")


def _waveforms_in(variables: Variables) -> list[_Waveform]:
    waveforms = []
    for name, array in variables.arrays.items():
        struct = name.removesuffix(".values")
        interval_s = _number(variables, f"{struct}.interval", 0)
        # Spikes have values and an interval too, and also codes.
        is_waveform = (
            struct != name and array.is_vector and f"{struct}.codes" not in variables.arrays
        )
        if is_waveform and interval_s > 0:
            title = _text(variables, f"{struct}.title") or struct
            start_s = _number(variables, f"{struct}.start", 0)
            waveforms.append(_Waveform(struct, title, interval_s, start_s))
    return waveforms


def _on_one_grid(variables: Variables, chosen: list[_Waveform]) -> tuple[np.ndarray, TimeBase]:
    """Return the values (channel, sample) of the time that all channels share.

    Spike2 samples its channels in turn, so they start and end within a sample of each other.
    """
    first = chosen[0]
    start_s = max(waveform.start_s for waveform in chosen)
    signals = [_values_of(variables, waveform.struct) for waveform in chosen]
    skips = [int((start_s - waveform.start_s) / first.interval_s + 1e-6) for waveform in chosen]
    length = min(len(signal) - skip for signal, skip in zip(signals, skips, strict=True))
    if length < 1:
        raise InputError(f"{variables.path}: its channels share no time. Choose with --variable.")
    if spare := max(map(len, signals)) - length:
        sentence = (
            f"its channels differ in length, so up to {spare:,} samples of each are left out."
        )
        notice("channels_trimmed", sentence, variables.path)
    values = np.stack([signal[skip:][:length] for signal, skip in zip(signals, skips, strict=True)])
    stamps = None
    if times := variables.arrays.get(f"{first.struct}.times"):  # they show any pause
        stamps = Stamps(times.name, variables.read(times).ravel()[skips[0] :][:length])
    return values, TimeBase(1 / first.interval_s, stamps=stamps, first_s=start_s)


def _values_of(variables: Variables, struct: str) -> np.ndarray:
    """Return a waveform in its unit. One that is in integers has a scale and an offset."""
    values = variables.read(variables.arrays[f"{struct}.values"]).ravel()
    if values.dtype.kind == "f":
        return values.astype(float)
    scale = _number(variables, f"{struct}.scale", 1)
    return values * scale + _number(variables, f"{struct}.offset", 0)


def _notice_other_channels(variables: Variables, waveforms: list[_Waveform]) -> None:
    structs = {name.partition(".")[0] for name in variables.arrays} - {"file"}
    if others := sorted(structs - {waveform.struct.partition(".")[0] for waveform in waveforms}):
        sentence = f"its channels {listing(others)} hold no waveform, and are skipped."
        notice("channels_skipped", sentence, variables.path)


def _number(variables: Variables, name: str, default: float) -> float:
    array = variables.arrays.get(name)
    if array is None or array.size != 1:
        return default
    number = float(variables.read(array).item())
    if not abs(number) < 1e12 or 0 < abs(number) < 1e-15:
        raise damaged_error(variables.path, "Spike2's export", f"{name} is {number:g}")
    return number


def _text(variables: Variables, name: str) -> str:
    return "".join(np.ravel(variables.texts.get(name, [])).tolist()).strip()
