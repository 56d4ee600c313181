from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o


def preprocess(
    file: Annotated[Path, Argument(metavar="INPUT", help="A raw movie.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="A movie (.h5); or, with --atlas, traces (.csv or .h5).")
    ],
    atlas: o.AtlasSource = None,
    rig: o.RigFile = None,
    channels: Annotated[
        int | None, Option(min=1, metavar="N", help="How many channels take turns; by default 1.")
    ] = None,
    fluorescence: Annotated[
        int | None, Option(metavar="N", help="The calcium channel, from 0; by default 0.")
    ] = None,
    reference: Annotated[
        int | None, Option(metavar="N", help="The green or violet channel, to correct for blood.")
    ] = None,
    correction: Annotated[
        str | None, Option(metavar="METHOD", help="ratio (the default), regression or none.")
    ] = None,
    dark: Annotated[
        str | None, Option(metavar="FILE|LEVEL", help="The dark frame or movie, or a constant.")
    ] = None,
    motion: Annotated[bool | None, Option(help="Correct rigid motion; by default not.")] = None,
    detrend: Annotated[
        bool | None, Option(help="Divide each pixel by its polynomial trend, as by default.")
    ] = None,
    detrend_order: Annotated[
        int | None, Option(metavar="N", help="The polynomial's order; by default 4.")
    ] = None,
    log_ratio: Annotated[
        bool | None, Option(help="Take the log of each pixel's ratio to its mean, as by default.")
    ] = None,
    sigma: Annotated[
        float | None, Option(metavar="PIXELS", help="Of the 5 x 5 Gaussian: 1.2, or 0 for none.")
    ] = None,
    gsr: Annotated[
        bool | None, Option(help="Regress out the global signal, as by default.")
    ] = None,
    suture: Annotated[
        str | None, Option(metavar="X,Y", help="The anterior suture, counting from 1.")
    ] = None,
    lambda_: Annotated[
        str | None,
        Option("--lambda", metavar="X,Y", help="Lambda. With --suture, registers the movie."),
    ] = None,
    flip: Annotated[bool | None, Option(help="The frames are a mirror image.")] = None,
    mask: Annotated[
        str | None, Option(metavar="FILE|auto", help="A picture that is not zero on the brain.")
    ] = None,
    exclude: o.Exclude = None,
    hemoglobin: Annotated[
        bool | None, Option(help="Also write each region's HbO and HbR, to a file of their own.")
    ] = None,
    wavelengths: Annotated[
        str | None, Option(metavar="NM,...", help="Of the reflectance channels: 523,595,640.")
    ] = None,
    extinction: Annotated[
        str | None, Option(metavar="HBO,HBR,...", help="Your own for each, in 1/(cm M).")
    ] = None,
    path_lengths: Annotated[
        str | None, Option(metavar="CM,...", help="Your own path of the light for each.")
    ] = None,
    variable: o.Variable = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Frames a second of each channel.")
    ] = None,
    axes: o.Axes = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Check, correct and register a raw movie as the paper did, with a picture to check."""
    from mvgcnn.imaging import check_picture, hemoglobin_file

    mvgcnn.preprocess(
        file,
        atlas,
        out=out,
        rig=rig,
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
        rate_hz=rate,
        axes=axes,
        overwrite=overwrite,
    )
    print(f"Results: {out}\nCheck:   {check_picture(out)}")
    if hemoglobin_file(out).exists() and hemoglobin is not False:
        print(f"HbO, HbR: {hemoglobin_file(out)}")
