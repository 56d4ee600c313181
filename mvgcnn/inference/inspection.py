"""Describing what a file holds, for `mvgcnn inspect`."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from mvgcnn.core import (
    AmbiguousError,
    ChannelError,
    InputError,
    collect_messages,
    listing,
    show_progress,
    threaded_map,
)
from mvgcnn.data import Source
from mvgcnn.imaging import AnyAtlas, Grid, describe_steps, fit_atlas, published_atlas_or_none
from mvgcnn.io import (
    TIME_SLACK_S,
    ChunkedArray,
    ManualScoring,
    Movie,
    ReadOptions,
    Recording,
    SvdMovie,
    Traces,
    describe_axes,
    groups_with,
    holds_arrays,
    holds_only_labels,
    open_arrays,
    open_recording,
    read_manual_scorings,
    resolve_recording,
    series_in,
    source_files,
    split_variable,
)
from mvgcnn.timing import describe_gaps

# Titles with their texts. A function returns none for a file that is not of its kind.
Facts = dict[str, str]
Show = Callable[[Facts], None]


def inspect_file(source: Source, picture: Path | None, show: Show) -> None:
    """Describe a recording, a manual scoring or a model. `show` gets the facts as they come."""
    path = source.path
    with collect_messages():  # so that a file that is opened twice gives each message once
        if source.rig:
            _inspect_raw_movie(source, picture, show)
            return
        options = replace(source.for_reader, prefers_movie=bool(picture))
        try:
            facts = _describe_model(path) or _describe_label_file(path, source.codes)
            if facts:
                show(facts)
                return
            show(_describe_arrays(path))
            _inspect_recording(source, options, picture, show)
        except AmbiguousError as error:
            if picture:
                raise
            show({"Not settled": str(error)})  # this is what the user asked to learn
            if isinstance(error, ChannelError):
                _inspect_recording(source, replace(options, channel=0), picture, show)
            else:
                show(_check_arrays(path))


def _inspect_recording(
    source: Source, options: ReadOptions, picture: Path | None, show: Show
) -> None:
    with open_recording(source.path, options) as recording:
        show(_describe_recording(recording, source.atlas))
        show(_check_frames(recording))
        if picture:
            show(_draw(recording, source.atlas, picture))


def _inspect_raw_movie(source: Source, picture: Path | None, show: Show) -> None:
    """Reduce a raw movie as `score` would. With landmarks, the atlas is by default the paper's."""
    show(_describe_arrays(source.path))
    atlas = source.atlas
    if atlas is None and source.rig and source.rig.landmarks:
        atlas = published_atlas_or_none("No atlas is checked or drawn")
    traces = replace(source, atlas=atlas or Grid(1, 1)).read_traces()
    if traces.checks and not atlas:
        traces.checks = replace(traces.checks, labels=None)
    show(_describe_raw_traces(traces))
    if picture:
        from mvgcnn.imaging import checks_figure
        from mvgcnn.report import save_picture

        save_picture(checks_figure(traces), picture)
        show({"Picture": str(picture)})


def _describe_model(path: Path) -> Facts:
    if path.suffix not in (".pt", ".index") and not Path(f"{path}.index").is_file():
        return {}
    from mvgcnn.models import load_model, read_model_file

    spec = read_model_file(path).spec if path.suffix == ".pt" else load_model(path, "cpu").spec
    name = f"custom ({spec.class_name})" if spec.class_name else spec.network
    return {
        "Model": f"{name}, trained on simulated data" if spec.simulated else name,
        "States": listing(spec.states),
        "Regions": f"{len(spec.regions)}: {listing(spec.regions, 40)}",
        "Epoch": f"{spec.epoch_s:g} s at {spec.rate_hz:g} Hz ({spec.layout.frames} frames)",
        "Graph": listing(f"{name} {value}" for name, value in vars(spec.graph).items() if value),
    }


def _describe_label_file(path: Path, codes: str | None) -> Facts:
    """Describe a file that holds only labels."""
    file, variable = split_variable(path)
    if not (variable or holds_only_labels(file)):
        return {}
    scorings = read_manual_scorings(path, codes)
    if len(scorings) == 1:
        return _describe_labels(*scorings.values())
    texts = (f"{name}: {_describe_labels(scoring)['Labels']}" for name, scoring in scorings.items())
    return {"Labels": "; ".join(texts)}


def _describe_arrays(path: Path) -> Facts:
    path = resolve_recording(path)
    if not holds_arrays(path):
        return {}
    with open_arrays(path) as variables:
        facts = {"Format": variables.format}
        files = source_files(path)
        if len(files) > 1:
            facts["Files"] = f"{len(files):,}: {listing((file.name for file in files), 3)}"
        if variables.format == "NWB":
            intervals = groups_with(variables.file, "start_time", "stop_time")
            facts["Series"] = "\n".join(map(str, series_in(variables))) or "none"
            if intervals:
                facts["Intervals"] = listing(intervals)
            return facts
        # List the top-level arrays first.
        arrays = sorted(variables.arrays.values(), key=lambda array: array.name.count("."))
        facts["Arrays"] = listing(arrays, 30)
        if variables.texts:
            facts["Texts"] = listing(variables.texts)
        if variables.tables:
            facts["Tables"] = listing(variables.tables)
        if variables.unread:
            facts["Unreadable"] = variables.describe_unread()
        return facts


def _describe_recording(recording: Recording, atlas: AnyAtlas | None) -> Facts:
    content = recording.content
    facts = {"Read": recording.variable or recording.format}
    if recording.axes:
        facts["Read"] += f" as ({describe_axes(recording.axes)})"
    if recording.simulated:
        facts["Read"] += ", simulated"
    frames = recording.stored_frames
    if isinstance(content, Movie):
        height, width = content.frame_shape
        facts["Movie"] = f"{frames:,} frames of {height} x {width}, {content.array.dtype.name}"
        facts["Mask"] = "none" if recording.mask is None else f"{recording.mask.sum():,} pixels"
        if atlas:
            fitted = fit_atlas(atlas, recording, content.frame_shape, recording.mask)
            facts["Atlas"] = _atlas_text(fitted.regions, fitted.regions_outside(recording.mask))
    else:
        names = listing(recording.regions or ["unnamed"])
        facts["Traces"] = f"{len(content)} x {frames:,} frames: {names}"
        finite = content[np.isfinite(content)]
        facts["Values"] = f"{content.size - finite.size:,} missing"
        if finite.size:
            extent = f"{finite.min():.6g} to {finite.max():.6g}, mean {finite.mean():.6g}"
            facts["Values"] = f"{extent}; {facts['Values']}"
    facts |= _describe_times(recording)
    epoch_frames = recording.timing.epoch_frames
    if epoch_frames:
        facts["Epochs"] = f"{frames // epoch_frames} of {epoch_frames} frames"
    if recording.flags is not None:
        counts = Counter(recording.flags[recording.flags != ""]).most_common()
        facts["Flagged"] = listing(f"{flag} in {count:,} of the frames" for flag, count in counts)
    if recording.scoring:
        facts["Labels"] = _describe_labels(recording.scoring)["Labels"]
    return facts


def _describe_raw_traces(traces: Traces) -> Facts:
    checks = traces.checks
    assert checks is not None
    height, width = checks.mask.shape
    facts = {
        "Movie": f"{traces.frames:,} frames of {height} x {width} in each channel",
        "Rate": _rate_text(traces),
        "Rig": describe_steps(checks.steps),
        "Mask": f"{checks.mask.sum():,} pixels",
    }
    if checks.labels is not None:
        facts["Atlas"] = _atlas_text(traces.regions, traces.empty_regions)
        if traces.empty_regions:
            facts["Atlas"] += (
                "\nCorrect the mask in `mvgcnn align`, or use `mvgcnn score --fill-missing`."
            )
    if checks.results:
        facts["Checked"] = "\n".join(f"{check}: {text}" for check, text in checks.results.items())
    return facts


def _atlas_text(regions: Sequence[str], empty_regions: Sequence[str]) -> str:
    return f"{len(regions)} regions; without pixels under the mask: {listing(empty_regions, 40)}"


def _rate_text(recording: Recording | Traces) -> str:
    if not recording.rate_hz:
        return "not stated; give --rate"
    return f"{recording.rate_hz:g} Hz, so {recording.frames / recording.rate_hz:,.1f} s"


def _describe_times(recording: Recording) -> Facts:
    timing = recording.timing
    facts = {"Rate": _rate_text(recording)}
    if timing.rate_hz and timing.measured_s is not None:
        facts["Rate"] += "; frames have time stamps"
    if timing.stamps or timing.measured_s is not None or timing.numbers is not None:
        facts["Gaps"] = "\n".join(describe_gaps(timing.numbers, timing.rate_hz)) or "none"
    starts = [str(timing.start)] if timing.start else []
    if abs(timing.first_s) >= 0.1:
        starts.append(f"{timing.first_s:.10g} s on the file's clock")
    if starts:
        facts["Start"] = ", which is ".join(starts)
    return facts


def _describe_labels(scoring: ManualScoring) -> Facts:
    counts = listing(f"{count:,} {label}" for label, count in Counter(scoring.labels).most_common())
    if scoring.onset_s is None:
        facts = {
            "Labels": f"{counts} (no times; `mvgcnn score --scoring-epoch` gives their length)"
        }
        if scoring.with_blanks is not None:
            blanks = len(scoring.with_blanks) - len(scoring.labels)
            rows = "row" if blanks == 1 else "rows"
            facts["Gaps"] = f"{blanks} empty {rows}, which the recording's length may explain"
        return facts
    onset_s, duration_s = scoring.times()
    kind = f"epochs of {scoring.epoch_s:g} s" if scoring.epoch_s else "bouts"
    gaps_s = onset_s[1:] - (onset_s + duration_s)[:-1]
    gaps_s = gaps_s[gaps_s > TIME_SLACK_S]
    facts = {
        "Labels": f"{counts} ({kind})",
        "Times": f"{onset_s[0]:.10g} to {scoring.end_s:.10g} s",
        "Gaps": f"{len(gaps_s):,}, of {gaps_s.sum():,.10g} s in all" if len(gaps_s) else "none",
    }
    if scoring.start:
        facts["Start"] = str(scoring.start)
    return facts


def _check_frames(recording: Recording) -> Facts:
    """Read a movie to its end, so that no later command is the first to find it damaged."""
    if not isinstance(recording.content, Movie) or isinstance(recording.content, SvdMovie):
        return {}
    _read_through(recording.path, recording.content.array)
    return {"Checked": "every frame can be read"}


def _check_arrays(path: Path) -> Facts:
    """Read all arrays to their ends, if it is not settled which of them is the recording."""
    if not path.exists() or not holds_arrays(path):
        return {}
    with open_arrays(path) as variables:
        for variable in variables.arrays.values():
            _read_through(path, variable.array)
    return {"Checked": "every array can be read"}


def _read_through(path: Path, array: ChunkedArray) -> None:
    origins = [range(0, size, step) for size, step in zip(array.shape, array.chunks, strict=True)]
    with show_progress(f"Checking {path.name}", math.prod(map(len, origins))) as advance:
        for _ in threaded_map(array.read_chunk, product(*origins)):
            advance(1)


def _draw(recording: Recording, atlas: AnyAtlas | None, path: Path) -> Facts:
    from mvgcnn.imaging import direction_of_right, frame_figure, outlines
    from mvgcnn.report import mark_simulated, save_picture

    movie = recording.content
    if not isinstance(movie, Movie):
        raise InputError(f"{recording.path}: holds no movie to draw. Leave out --picture.")
    labels = right = None
    if atlas:
        fitted = fit_atlas(atlas, recording, movie.frame_shape, recording.mask)
        labels = fitted.labels
        right = direction_of_right(labels, fitted.regions)
    title = f"Mean frame of {recording.path.name}"
    figure = frame_figure(movie.picture(), title, outlines(recording.mask, labels), right)
    save_picture(mark_simulated(figure, recording.simulated), path)
    return {"Picture": f"{path} (mask in blue, atlas in orange)"}
