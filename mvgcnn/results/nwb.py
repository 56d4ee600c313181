"""Writing each recording's states, probabilities and traces as an NWB file.

pynwb is an extra, and slow to load, so the functions import it themselves.
"""

import gc
import uuid
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd

from mvgcnn import __version__
from mvgcnn.core import (
    InputError,
    Messages,
    collect_messages,
    listing,
    notice,
    readable,
    track,
    warn,
)
from mvgcnn.imaging import describe_steps
from mvgcnn.io import (
    FLAGS_NAME,
    FLAGS_TABLE,
    MODEL,
    PLACEHOLDER_NOTE,
    PLACEHOLDER_START,
    STATES_TABLE,
    Traces,
    split_variable,
)
from mvgcnn.results.folder import CORRECTED, ResultsFolder
from mvgcnn.results.nwb_metadata import (
    SESSION_KEYS,
    SUBJECT_KEYS,
    Metadata,
    missing_for_dandi,
    session_start,
)
from mvgcnn.sleep import Hypnogram, RecordingInfo
from mvgcnn.storage import atomic_path, read_json
from mvgcnn.timing import runs_of

if TYPE_CHECKING:
    from pynwb import NWBFile

_MAX_TIME_ERROR_S = 1e-6  # frames that are this regular are stored with a rate, not with stamps
# The columns of a hypnogram that are written, besides the probabilities.
_COLUMNS = {
    "state": "The state. An interval without one is `artifact` or `unscored`.",
    "source": "Who gave the state: `model` or `person`.",
    "confidence": "The model's probability for this state.",
    "raw_state": "The model's state before smoothing.",
    "manual": "The state in the labels that these states were compared with.",
    "reason": "Why the epoch is unscored.",
    "doubt": "Why the epoch's state is in doubt.",
    "trained_on": "Whether the model has learned from this epoch.",
    "clock": "The local time at the start of the interval.",
    "phase": "The light or the dark phase.",
    "simulated": "The recording, or the model's training data, came from mvgcnn's simulator.",
}

_Columns = dict[str, tuple[Any, str]]  # each with its values and its description


def check_pynwb() -> None:
    """Refuse to go on if pynwb cannot be loaded."""
    try:
        import pynwb  # noqa: F401
    except ImportError as error:
        remedy = 'Run pip install "mvgcnn[nwb]".'
        raise InputError(f"--export nwb needs pynwb ({error}). {remedy}") from None


def write_nwb_files(hypnogram: Hypnogram, paths: Mapping[str, Path], metadata: Metadata) -> None:
    """Write each recording to its path, and tell the user what the files lack.

    `metadata` holds for all of them, unless a recording has its own.
    """
    undated = []
    missing = []
    for name, path in track(paths.items(), "Writing NWB"):
        info = hypnogram.recordings.get(name, RecordingInfo())
        own = metadata | info.nwb
        with collect_messages() as known:
            # Reading the inputs again repeats their messages, which the user has seen.
            known += hypnogram.messages.for_recording("")
            _write_file(path, _nwb_file(hypnogram, name, own, readable(path.stem)), info)
        gc.collect()  # pynwb's objects refer to each other, and would keep the traces in memory
        missing += missing_for_dandi(own)
        if session_start(info.start, own) is None:
            undated.append(name)
    if undated:
        sentence = (
            "the date, time or time zone of its start is not known, so its NWB file has the "
            f"placeholder {PLACEHOLDER_START:%Y-%m-%d}. Give all three with --start, as in "
            "'2024-03-01 19:00+01:00'. If only the zone is missing, give --nwb "
            "timezone=Europe/Berlin, or your own."
        )
        if len(paths) > 1 and "study" not in hypnogram.details:
            sentence += " Several starts need one command each, or a study."
        warn("nwb_start_unknown", sentence, listing(undated, 3))
    if missing:
        sentence = (
            f"For DANDI, the NWB files still lack: {listing(dict.fromkeys(missing))}. Give each "
            "as in --nwb sex=F (nwb= in Python), or in a study's column of that name."
        )
        notice("nwb_metadata_missing", sentence)
    subjects = hypnogram.table.subject.unique()
    if "subject_id" in metadata and len(subjects) > 1:
        sentence = (
            f"{listing(subjects, 3)} are all written to NWB as the subject "
            f"{metadata['subject_id']}. If they are several animals, score them as a study."
        )
        warn("nwb_one_subject", sentence)


def _write_file(path: Path, file: "NWBFile", info: RecordingInfo) -> None:
    from pynwb import NWBHDF5IO

    if info.read_traces:
        _add_traces(file, info.read_traces())
    # Given a path, pynwb would warn of the temporary name's ending.
    with (
        atomic_path(path) as temporary,
        h5py.File(temporary, "w") as stored,
        NWBHDF5IO(file=stored, mode="w") as writer,
    ):
        writer.write(file)


def _nwb_file(hypnogram: Hypnogram, name: str, metadata: Metadata, session_id: str) -> "NWBFile":
    """Make one recording's file, with all but its traces."""
    from pynwb import NWBFile
    from pynwb.file import Subject

    rows = hypnogram.table[hypnogram.table.recording == name]
    hypnogram = hypnogram.of_subject(rows.subject.iloc[0])
    model = _model_of(hypnogram)
    if model is not None and "source" not in rows:
        rows = rows.assign(source=MODEL)
    origin = _describe_states(hypnogram, rows, model)

    fields: dict[str, Any] = {key: metadata[key] for key in SESSION_KEYS if key in metadata}
    fields.setdefault("session_description", f"Brain states of {name}. {origin}")
    if hypnogram.simulated:
        rows = rows.assign(simulated=True)
        fields["session_description"] = f"SIMULATED. {fields['session_description']}"
        origin = f"SIMULATED. {_COLUMNS['simulated']} {origin}"
    if "experimenter" in metadata:
        fields["experimenter"] = [person.strip() for person in metadata["experimenter"].split(";")]

    start = session_start(hypnogram.starts.get(name), metadata)
    notes = [origin] if start else [origin, PLACEHOLDER_NOTE]
    # What an earlier NWB file said of its model.
    notes += [each.sentence for each in hypnogram.messages if each.code == "model_described"]
    if hypnogram.blind_check:
        notes.append(f"Blind check: {hypnogram.blind_check['verdict']}")
    messages = Messages([*hypnogram.all_messages(), *Messages.from_json(model or {})])
    notes += _warnings(Messages(each for each in messages if each.recording in ("", name)))
    start = start or PLACEHOLDER_START

    subject: dict[str, Any] = {key: metadata[key] for key in SUBJECT_KEYS if key in metadata}
    if "date_of_birth" in subject:  # NWB stores even a date with a time and a zone
        birth = datetime.fromisoformat(subject["date_of_birth"])
        subject["date_of_birth"] = birth.replace(tzinfo=start.tzinfo)
    file = NWBFile(
        identifier=str(uuid.uuid4()),
        session_id=session_id,
        session_start_time=start,
        file_create_date=datetime.now(UTC),
        notes=readable("\n".join(notes)),
        was_generated_by=[["mvgcnn", __version__]],
        subject=Subject(**subject) if subject else None,
        **fields,
    )
    descriptions = _COLUMNS | {
        f"p_{state}": f"The model's probability of {state}, before any smoothing."
        for state in hypnogram.states
    }
    columns = {key: (rows[key], text) for key, text in descriptions.items() if key in rows}
    times_s = np.column_stack([rows.onset_s, rows.onset_s + rows.duration_s]).round(9)
    _add_intervals(file, STATES_TABLE, origin, times_s, columns)
    return file


def _model_of(hypnogram: Hypnogram) -> dict[str, Any] | None:
    """Return what is known of the model behind the states, as in summary.json; None without one.

    A hypnogram that was read from a file keeps only its states, so that file is looked at again.
    """
    if "confidence" in hypnogram.table:
        return hypnogram.details
    path, column = split_variable(Path(hypnogram.details.get("scoring", "")).absolute())
    if column == "manual":
        return None
    for folder in path.parents[:2]:  # exports lie in a subfolder
        if path == folder / CORRECTED or ResultsFolder(folder).has_written(path):
            summary = read_json(folder / "summary.json")
            if "model" in summary:
                return summary
    return {} if hypnogram.is_predicted else None


def _describe_states(hypnogram: Hypnogram, rows: pd.DataFrame, model: dict[str, Any] | None) -> str:
    """Say who gave the states."""
    if model is None:
        labels = Path(hypnogram.details.get("scoring", "a table")).name
        return readable(f"The states are the labels in {labels}, converted by mvgcnn.")
    text = "The states were predicted by a model, not scored by a person"
    if (rows.source != MODEL).any():
        text += ", except where `source` is `person`"
    stated = {key: model[key] for key in ("model", "smoothing", "min_bout_s") if key in model}
    if "model" in stated:  # a shared file need not show the user's folders
        stated["model"] = "/".join(Path(str(stated["model"])).parts[-2:])
    settings = "; ".join(f"{key}: {value}" for key, value in stated.items())
    return readable(f"{text} ({settings})." if settings else f"{text}.")


def _warnings(messages: Messages) -> list[str]:
    """Return a line for each warning about the results. It names a file without its folders."""
    kept = [each for each in messages.only_warnings() if not each.code.startswith("nwb_")]
    short = Messages(replace(each, about=Path(each.about).name) for each in kept)
    return [f"Warning: {text}" for text in short.warnings]


def _add_traces(file: "NWBFile", traces: Traces) -> None:
    """Add the traces, with the regions' names and the frames' flags.

    The regions get a plain table. A `PlaneSegmentation` would need masks, an indicator and
    wavelengths, which would have to be made up.
    """
    from hdmf.common import DynamicTable
    from pynwb import H5DataIO
    from pynwb.ophys import RoiResponseSeries

    count, frames = traces.values.shape
    rate_hz = traces.stored_rate_hz
    times_s = np.asarray(traces.times_s, float)
    timing: dict[str, Any] = {"rate": float(rate_hz), "starting_time": 0.0}
    if np.abs(times_s - np.arange(frames) / rate_hz).max() > _MAX_TIME_ERROR_S:
        timing = {"timestamps": times_s}

    columns: _Columns = {"region": (traces.regions, "The region's name.")}
    description = f"The traces of {traces.path.name} in their own units, before any resampling."
    if traces.rig_steps:
        description += f" Made from a raw movie {describe_steps(traces.rig_steps)}."
    if traces.simulated:
        columns["simulated"] = ([True] * count, "The traces came from mvgcnn's simulator.")
        description = f"SIMULATED. {description}"
    regions = DynamicTable(
        name="regions", description="One row per trace.", columns=_vectors(columns)
    )
    module = file.create_processing_module("ophys", "The traces that were scored.")
    module.add(regions)
    series = RoiResponseSeries(
        name="traces",
        description=readable(description),
        comments=readable("\n".join(_warnings(traces.messages))) or "no comments",
        data=H5DataIO(traces.values.T, compression="gzip", compression_opts=1, shuffle=True),
        unit="n.a.",
        rois=regions.create_region("rois", list(range(count)), "The region of each column."),
        **timing,
    )
    module.add(series)
    if traces.flags is not None and any(traces.flags):
        _add_flags(file, traces.flags, times_s, rate_hz)


def _add_flags(file: "NWBFile", flags: np.ndarray, times_s: np.ndarray, rate_hz: float) -> None:
    """Add a row for each run of frames that have the same flag."""
    runs = sorted((*run, flag) for flag in set(flags) - {""} for run in runs_of(flags == flag))
    first, stop, texts = map(np.array, zip(*runs, strict=True))
    columns: _Columns = {
        FLAGS_NAME: (texts, "What is wrong with the frames."),
        "first_frame": (first, "The first of their rows in the traces, from 0."),
        "frames": (stop - first, "Their number."),
    }
    spans_s = np.column_stack([times_s[first], times_s[stop - 1] + 1 / rate_hz])
    _add_intervals(file, FLAGS_TABLE, "Frames that are left out or in doubt.", spans_s, columns)


def _add_intervals(
    file: "NWBFile", name: str, description: str, times_s: np.ndarray, columns: _Columns
) -> None:
    """Add a table of intervals. `times_s` is (interval, start and stop)."""
    from pynwb.epoch import TimeIntervals

    times: _Columns = {
        "start_time": (times_s[:, 0].astype(float), "The start, in seconds."),
        "stop_time": (times_s[:, 1].astype(float), "The end, in seconds."),
    }
    table = TimeIntervals(name=name, description=description, columns=_vectors(times | columns))
    file.add_time_intervals(table)


def _vectors(columns: _Columns) -> list[Any]:
    from hdmf.common import VectorData

    vectors = []
    for name, (values, description) in columns.items():
        column = pd.Series(values)
        data: Any = column.to_numpy()
        if not pd.api.types.is_numeric_dtype(column):
            data = [readable(str(text)) for text in column.fillna("")]
        # NWB forbids these in a name, and a state may have them.
        safe_name = name.replace("/", "_").replace(":", "_")
        vectors.append(VectorData(name=safe_name, description=description, data=data))
    return vectors
