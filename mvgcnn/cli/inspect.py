from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.core import AmbiguousError, ChannelError, InputError, collect_messages

if TYPE_CHECKING:
    from mvgcnn.imaging import AnyAtlas
    from mvgcnn.io import ReadOptions, Recording


def inspect(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, a manual scoring or a model.")
    ],
    atlas: o.AtlasSource = None,
    rig: o.RigFile = None,
    picture: Annotated[
        Path | None,
        Option(metavar="PNG", help="Draw the mean frame, with the mask and the atlas over it."),
    ] = None,
    variable: o.Variable = None,
    rate: o.Rate = None,
    axes: o.Axes = None,
    channel: o.Channel = None,
    mask: o.Mask = None,
    codes: o.Codes = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Show what a file holds and how it would be read."""
    from mvgcnn.imaging import load_atlas
    from mvgcnn.inference import (
        check_arrays,
        check_frames,
        describe_arrays,
        describe_label_file,
        describe_model,
        describe_recording,
    )
    from mvgcnn.io import Expected, ReadOptions, open_recording
    from mvgcnn.storage import refuse_existing

    refuse_existing([picture] if picture else [], overwrite)
    options = ReadOptions(variable, rate, axes, channel, mask)
    if rig:
        _inspect_with_rig(file, rig, atlas, options, picture)
        return
    regions = load_atlas(atlas) if atlas else None
    expected = Expected(regions.frame_shape if regions else None, movie=bool(picture))

    def describe(options: ReadOptions) -> None:
        with open_recording(file, options, expected) as recording:
            _print(describe_recording(recording, regions))
            _print(check_frames(recording))
            if picture:
                _draw(recording, regions, picture)

    with collect_messages():  # so that each is printed once, though the file is opened again
        try:
            if other := describe_model(file) or describe_label_file(file, codes):
                _print(other)
                return
            _print(describe_arrays(file))
            describe(options)
        except AmbiguousError as error:
            if picture:
                raise
            _print({"Not settled": str(error)})  # this is what the user asked to learn
            if isinstance(error, ChannelError):
                describe(replace(options, channel=0))
            else:
                _print(check_arrays(file))


def _inspect_with_rig(
    file: Path, rig: Path, atlas: str | None, options: "ReadOptions", picture: Path | None
) -> None:
    from mvgcnn.imaging import checks_figure
    from mvgcnn.inference import describe_arrays, describe_raw_traces, traces_by_rig
    from mvgcnn.report import save_picture

    with collect_messages():  # so that each is printed once
        _print(describe_arrays(file))
        traces = traces_by_rig(file, rig, atlas, options)
    _print(describe_raw_traces(traces))
    if picture:
        save_picture(checks_figure(traces), picture)
        _print({"Picture": str(picture)})


def _print(facts: dict[str, str]) -> None:
    for name, text in facts.items():
        print(f"{name + ':':<13}{text}".replace("\n", "\n" + " " * 13), flush=True)


def _draw(recording: "Recording", atlas: "AnyAtlas | None", path: Path) -> None:
    from mvgcnn.imaging import direction_of_right, fit_atlas, frame_figure, outlines
    from mvgcnn.io import Movie
    from mvgcnn.report import mark_simulated, save_picture

    movie = recording.content
    if not isinstance(movie, Movie):
        raise InputError(f"{recording.path}: holds no movie to draw. Leave out --picture.")
    labels, right = None, None
    if atlas:
        fitted = fit_atlas(atlas, recording, movie.frame_shape, recording.mask)
        labels, right = fitted.labels, direction_of_right(fitted.labels, fitted.regions)
    title = f"Mean frame of {recording.path.name}"
    figure = frame_figure(movie.picture(), title, outlines(recording.mask, labels), right)
    save_picture(mark_simulated(figure, recording.simulated), path)
    _print({"Picture": f"{path} (mask in blue, atlas in orange)"})
