from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o

RIG = {name: flag for name, flag in o.READING.items() if name != "channel"} | {
    "channels": o.flag(int, "N", "How many channels are interleaved; by default 1."),
    "fluorescence": o.flag(int, "N", "The calcium channel, from 0; by default 0."),
    "reference": o.flag(int, "N", "The green or violet channel, to correct for blood."),
    "correction": o.flag(str, "METHOD", "ratio (the default), regression or none."),
    "dark": o.flag(str, "FILE|LEVEL", "The dark frame or movie, or a constant."),
    "motion": o.flag(bool, None, "Correct rigid motion; by default not."),
    "detrend": o.flag(bool, None, "Divide each pixel by its polynomial trend, as by default."),
    "detrend_order": o.flag(int, "N", "The polynomial's order; by default 4."),
    "log_ratio": o.flag(bool, None, "Take the log of a pixel's ratio to its mean, as by default."),
    "sigma": o.flag(float, "PIXELS", "Of the 5 x 5 Gaussian: 1.2, or 0 for none."),
    "gsr": o.flag(bool, None, "Regress out the global signal, as by default."),
    "suture": o.flag(str, "X,Y", "The anterior suture, counting from 1."),
    "lambda_": o.flag(str, "X,Y", "Lambda. With --suture, registers the movie.", "--lambda"),
    "flip": o.flag(bool, None, "The frames are a mirror image."),
    "hemoglobin": o.flag(bool, None, "Also write each region's HbO and HbR, to their own file."),
    "wavelengths": o.flag(str, "NM,...", "Of the reflectance channels: 523,595,640."),
    "extinction": o.flag(str, "HBO,HBR,...", "Your own for each, in 1/(cm M)."),
    "path_lengths": o.flag(str, "CM,...", "Your own path of the light for each."),
}


@o.with_flags(RIG, "rig", "exclude")
def preprocess(
    file: Annotated[Path, Argument(metavar="INPUT", help="A raw movie.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="A movie (.h5); or, with --atlas, traces (.csv or .h5).")
    ],
    atlas: o.AtlasSource = None,
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Check, correct and register a raw movie as the paper did, with a picture to check."""
    from mvgcnn.imaging import check_picture, hemoglobin_file

    mvgcnn.preprocess(file, atlas, out=out, overwrite=overwrite, **options)
    print(f"Results: {out}\nCheck:   {check_picture(out)}")
    if hemoglobin_file(out).exists() and options["hemoglobin"] is not False:
        print(f"HbO, HbR: {hemoglobin_file(out)}")
