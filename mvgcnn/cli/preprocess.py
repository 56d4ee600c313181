from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o

RIG = {name: flag for name, flag in o.READING.items() if name != "channel"} | {
    "channels": o.flag(int, "N", "How many channels are interleaved. By default 1."),
    "fluorescence": o.flag(int, "N", "The calcium channel, counted from 0. By default 0."),
    "reference": o.flag(int, "N", "The green or violet channel, to correct for blood."),
    "correction": o.flag(
        str,
        "METHOD",
        "How to correct for blood: `ratio`, `regression` or `none`. "
        "By default `ratio` if there is a reference.",
    ),
    "dark": o.flag(
        str,
        "FILE|LEVEL",
        "The dark level to subtract: a picture, a movie or a number. By default 0.",
    ),
    "motion": o.flag(bool, None, "Correct rigid motion. By default off."),
    "detrend": o.flag(bool, None, "Divide each pixel by its polynomial trend. By default on."),
    "detrend_order": o.flag(int, "N", "The polynomial's order. By default 4."),
    "log_ratio": o.flag(bool, None, "Take the log of a pixel's ratio to its mean. By default on."),
    "sigma": o.flag(
        float, "PIXELS", "The SD of the 5 x 5 Gaussian that smooths; 0 for none. By default 1.2."
    ),
    "gsr": o.flag(bool, None, "Regress out the global signal. By default on."),
    "suture": o.flag(str, "X,Y", "The anterior suture in the raw frame, counted from 1."),
    "lambda_": o.flag(
        str, "X,Y", "Lambda in the raw frame. With --suture, it registers the movie.", "--lambda"
    ),
    "flip": o.flag(bool, None, "The frames are a mirror image. By default off."),
    "hemoglobin": o.flag(
        bool, None, "Also write each region's HbO and HbR, to their own file. By default off."
    ),
    "wavelengths": o.flag(
        str, "NM,...", "The wavelengths of the reflectance channels, as in `523,595,640`."
    ),
    "extinction": o.flag(
        str, "HBO,HBR,...", "The molar extinction of HbO and HbR at each wavelength, in 1/(cm M)."
    ),
    "path_lengths": o.flag(str, "CM,...", "The length of the light's path at each wavelength."),
}


@o.with_flags(RIG, "rig", "exclude")
def preprocess(
    file: Annotated[Path, Argument(metavar="INPUT", help="A raw movie.")],
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The file to write: a movie (.h5), or with --atlas traces (.csv or .h5).",
        ),
    ],
    atlas: o.AtlasSource = None,
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Check, correct and register a raw movie as the paper did, with a picture to check.

    A flag overrides the key of the same name in the rig file.
    """
    from mvgcnn.imaging import check_picture, hemoglobin_file

    mvgcnn.preprocess(file, atlas, out=out, overwrite=overwrite, **options)
    print(f"Results: {out}\nCheck:   {check_picture(out)}")
    if hemoglobin_file(out).exists() and options["hemoglobin"] is not False:
        print(f"HbO, HbR: {hemoglobin_file(out)}")
