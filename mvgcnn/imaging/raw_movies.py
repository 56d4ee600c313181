"""Preprocessing a file: from a raw movie to the result and its check picture."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, Messages, collect_messages, notice
from mvgcnn.imaging.atlas import load_atlas
from mvgcnn.imaging.output_files import write_movie, write_region_traces
from mvgcnn.imaging.raw.figure import checks_figure
from mvgcnn.imaging.raw.reduction import Reduction
from mvgcnn.imaging.raw.rig import Rig
from mvgcnn.imaging.raw.rig_file import RigSource, load_rig
from mvgcnn.imaging.raw.traces import for_recording, raw_traces
from mvgcnn.imaging.registration import Point
from mvgcnn.io import Expected, Traces, open_untimed, read_exclusions
from mvgcnn.report import save_picture
from mvgcnn.storage import refuse_existing


def preprocess(
    path: str | Path,
    atlas: str | Path | None = None,
    *,
    out: str | Path | None = None,
    rig: RigSource | None = None,
    channels: int | None = None,
    fluorescence: int | None = None,
    reference: int | None = None,
    correction: str | None = None,
    dark: str | Path | float | np.ndarray | None = None,
    motion: bool | None = None,
    detrend: bool | None = None,
    detrend_order: int | None = None,
    log_ratio: bool | None = None,
    sigma: float | None = None,
    gsr: bool | None = None,
    suture: Point | str | None = None,
    lambda_: Point | str | None = None,
    flip: bool | None = None,
    mask: str | Path | None = None,
    exclude: str | Path | None = None,
    hemoglobin: bool | None = None,
    wavelengths: Sequence[float | None] | Mapping[int, float] | str | None = None,
    extinction: Sequence[Point] | str | None = None,
    path_lengths: Sequence[float] | str | None = None,
    variable: str | None = None,
    rate_hz: float | None = None,
    axes: str | None = None,
    overwrite: bool = False,
) -> Traces | None:
    """Check, correct and register a raw movie, as in section 2.3 of the paper.

    Args:
        path: The raw movie: a file, or a folder of TIFFs.
        atlas: A label image, "published", or a grid such as "grid:4x4", to get region traces.
        out: A file to write, with a picture to check beside it. With an atlas it holds the traces
            (.csv or .h5), and without one the corrected movie (.h5).
        rig: A YAML file or a dictionary with any of the options below, which override it.
        channels: How many channels take turns in the frames. By default 1.
        fluorescence: Which of them is the calcium signal, counted from 0. By default 0.
        reference: Which one corrects for blood, such as a green reflectance or a violet channel.
        correction: "ratio", "regression" or "none". By default "ratio" if there is a reference.
        dark: The camera's dark level: a number, an array (row, column), a picture or a movie.
        motion: Whether to correct rigid motion. By default it is only looked for.
        detrend: Whether to divide each pixel by its polynomial trend. By default true.
        detrend_order: The order of that polynomial. By default 4.
        log_ratio: Whether to take the log of each pixel's ratio to its mean. By default true.
        sigma: The width of the 5 x 5 Gaussian in pixels; 0 for no smoothing. By default 1.2.
        gsr: Whether to regress out the mean over the mask. By default true.
        suture: The anterior suture in the raw frame, as (x, y) counted from 1.
        lambda_: The same for lambda. With both, the movie is registered to the paper's atlas.
        flip: Whether the frames are a mirror image. The landmarks and the mask stay in their place.
        mask: A picture that is not zero on the brain, or "auto" to draw it from the mean frame.
        exclude: A table of intervals to leave out, with onset_s, and duration_s or end_s.
        hemoglobin: Also write each region's HbO and HbR, to `out` with _hemoglobin in its name.
        wavelengths: Those of the reflectance channels in nm, in order.
        extinction: For each of them, the molar extinction of HbO and of HbR in 1/(cm M).
        path_lengths: For each of them, the length of the light's path in cm.
        variable: The array to read, where a file holds several.
        rate_hz: Frames a second of each channel.
        axes: The order of the axes, such as "tyx", where it is not clear.
        overwrite: Replace `out` if it exists.

    Returns:
        The `Traces`, ready for `score`. Without an atlas there are none, and it returns None.

    Example:
        >>> mvgcnn.preprocess("raw.npy", atlas="grid:2x2", rate_hz=10)
        <Traces of raw.npy: 4 regions x 100 frames at 10 Hz>
    """
    path, out = Path(path), Path(out) if out else None
    settings = load_rig(
        rig,
        atlas=atlas,
        channels=channels,
        fluorescence=fluorescence,
        reference=reference,
        correction=correction,
        dark=dark,
        motion=motion,
        detrend=detrend,
        detrend_order=detrend_order,
        log_ratio=log_ratio,
        sigma=sigma,
        gsr=gsr,
        suture=suture,
        lambda_=lambda_,
        flip=flip,
        mask=mask,
        exclude=exclude,
        hemoglobin=hemoglobin,
        wavelengths=wavelengths,
        extinction=extinction,
        path_lengths=path_lengths,
        variable=variable,
        rate_hz=rate_hz,
        axes=axes,
    )
    _check_out(path, out, settings, overwrite)
    with collect_messages():  # so that each is logged once
        return _preprocess(path, out, settings)


def check_picture(out: Path) -> Path:
    return out.with_name(f"{out.stem}_check.png")


def hemoglobin_file(out: Path) -> Path:
    return out.with_stem(f"{out.stem}_hemoglobin")


def _check_out(path: Path, out: Path | None, rig: Rig, overwrite: bool) -> None:
    if rig.hemoglobin and not (out and rig.atlas):
        raise InputError(f"{path}: haemoglobin is written for each region. Give --atlas and --out.")
    if out is None:
        if not rig.atlas:
            raise InputError(f"{path}: give atlas= to get its traces, or out= to write the movie.")
        return
    if out.suffix.lower() not in (".h5", ".hdf5", *([".csv"] if rig.atlas else [])):
        raise InputError(
            f"{out}: a movie is written as .h5, and traces (with --atlas) as .csv or .h5."
        )
    if out.resolve() == path.resolve():
        raise InputError(f"{out}: is the raw movie itself. Choose another --out.")
    others = [hemoglobin_file(out)] if rig.hemoglobin else []
    refuse_existing([out, check_picture(out), *others], overwrite)


def _preprocess(path: Path, out: Path | None, rig: Rig) -> Traces | None:
    atlas = load_atlas(rig.atlas) if rig.atlas else None
    excluded = read_exclusions(rig.exclude, path.name) if rig.exclude else None
    with (
        collect_messages() as messages,
        open_untimed(path, rig.read_options, Expected(movie=True)) as recording,
    ):
        if atlas and not rig.hemoglobin:
            traces, reduction = raw_traces(recording, rig, atlas, excluded), None
        else:
            reduction = Reduction(recording, for_recording(rig, recording), atlas, excluded)
            traces = reduction.traces()
        if traces.rate_hz is None:
            notice(
                "no_rate",
                "states no rate, so the result has none either. --rate gives it one.",
                path,
            )
        traces = replace(rig.with_steps(traces), messages=Messages(messages))
        if out is None:
            return traces
        if reduction and not atlas:
            write_movie(out, reduction.frames(), reduction.projection.covered, traces)
        else:
            write_region_traces(out, traces)
        save_picture(checks_figure(traces), check_picture(out))
        if reduction and rig.hemoglobin:
            blood = reduction.hemoglobin()
            write_region_traces(hemoglobin_file(out), replace(blood, messages=Messages(messages)))
    return traces if atlas else None
