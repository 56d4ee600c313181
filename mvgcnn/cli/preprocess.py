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
    channels: Annotated[
        int, Option(min=1, metavar="N", help="How many channels take turns in the frames.")
    ] = 1,
    fluorescence: Annotated[int, Option(metavar="N", help="The calcium channel, from 0.")] = 0,
    reference: Annotated[
        int | None, Option(metavar="N", help="The green reflectance channel, to correct for blood.")
    ] = None,
    dark: Annotated[
        str | None, Option(metavar="FILE|LEVEL", help="The dark frame or movie, or a constant.")
    ] = None,
    detrend: Annotated[bool, Option(help="Divide each pixel by its polynomial trend.")] = True,
    detrend_order: Annotated[int, Option(metavar="N", help="The polynomial's order.")] = 4,
    log_ratio: Annotated[
        bool, Option(help="Take the log of each pixel's ratio to its mean.")
    ] = True,
    sigma: Annotated[
        float, Option(metavar="PIXELS", help="Width of the 5 x 5 Gaussian; 0 for no smoothing.")
    ] = 1.2,
    gsr: Annotated[bool, Option(help="Regress out the global signal.")] = True,
    suture: Annotated[
        str | None, Option(metavar="X,Y", help="The anterior suture, counting from 1.")
    ] = None,
    lambda_: Annotated[
        str | None,
        Option("--lambda", metavar="X,Y", help="Lambda. With --suture, registers the movie."),
    ] = None,
    mask: o.Mask = None,
    variable: o.Variable = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Frames a second of each channel.")
    ] = None,
    axes: o.Axes = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Correct and register a raw movie as the paper did, with a picture to check."""
    from mvgcnn.imaging.raw_movies import check_picture

    mvgcnn.preprocess(
        file,
        atlas,
        out=out,
        channels=channels,
        fluorescence=fluorescence,
        reference=reference,
        dark=dark,
        detrend=detrend,
        detrend_order=detrend_order,
        log_ratio=log_ratio,
        sigma=sigma,
        gsr=gsr,
        suture=suture,
        lambda_=lambda_,
        mask=mask,
        variable=variable,
        rate_hz=rate,
        axes=axes,
        overwrite=overwrite,
    )
    print(f"Results: {out}\nCheck:   {check_picture(out)}")
