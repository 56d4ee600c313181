"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Recordings, or folders of one mouse's runs.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]

ModelSource = Annotated[
    str,
    Option(
        "--model",
        metavar="MODEL",
        help="A model.pt, `published`, or one of the authors' checkpoints.",
    ),
]
ModelRegions = Annotated[
    str | None,
    Option(metavar="NAMES", help="Regions of an authors' checkpoint, if not all: left, L-V1+L-M1."),
]
ModelEpoch = Annotated[
    float | None, Option(metavar="SECONDS", help="Epoch of an authors' checkpoint, if not 10 s.")
]
NetworkClass = Annotated[
    str | None,
    Option("--network", metavar="CLASS", help="For a network of your own, such as my_nets.MyNet."),
]
Device = Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda or cuda:N.")]
AtlasSource = Annotated[
    str | None,
    Option("--atlas", metavar="FILE", help="For movies: a label image, `published`, or grid:4x4."),
]

Variable = Annotated[
    str | None, Option(metavar="NAME", help="The array to read, or channels separated by commas.")
]
Rate = Annotated[
    float | None, Option(metavar="HZ", help="Frames a second; overrides the rate in the file.")
]
Axes = Annotated[
    str | None,
    Option(
        metavar="ORDER",
        help="Such as tyx or rt: t frame, y row, x column, c channel, e epoch, r region.",
    ),
]
Channel = Annotated[
    int | None, Option(metavar="N", help="Which channel of a movie with several, from 0.")
]
Mask = Annotated[
    Path | None, Option(metavar="FILE", help="A picture that is not zero on the brain.")
]
RigFile = Annotated[
    Path | None,
    Option("--rig", metavar="FILE", help="For raw movies: a YAML file of `preprocess` options."),
]
Exclude = Annotated[
    Path | None,
    Option(metavar="FILE", help="Intervals to leave out: onset_s, and duration_s or end_s."),
]
ByPosition = Annotated[
    bool, Option("--by-position", help="Take regions in the model's order, whatever their names.")
]
FillMissing = Annotated[
    bool,
    Option("--fill-missing", help="Let a missing region's mirror image or neighbour stand in."),
]
Gain = Annotated[
    float | None,
    Option(metavar="FACTOR", help="Converts to the training units, for scale-sensitive models."),
]

ScoringFile = Annotated[
    Path | None, Option("--scoring", metavar="FILE", help="A manual scoring to compare with.")
]
Codes = Annotated[
    str | None,
    Option(
        metavar="MAP",
        help="What numbered labels mean: 1=wake,2=nrem,3=rem; or physionet, mssv, accusleep.",
    ),
]
ScoringEpoch = Annotated[
    float | None, Option(metavar="SECONDS", help="Epoch length of labels without times.")
]
ScoringOffset = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Added to the scoring's times; positive if it began later."),
]
Start = Annotated[
    str | None, Option(metavar="TIME", help="Time of day at which the recording starts: 10:30.")
]
LightsOn = Annotated[
    str | None, Option(metavar="TIME", help="Such as 07:00, for statistics by light and dark.")
]
LightsOff = Annotated[str | None, Option(metavar="TIME", help="Such as 19:00.")]
Export = Annotated[
    list[str] | None,
    Option(metavar="FORMAT", help="Also write bids, mat or figures. Can be repeated."),
]

Port = Annotated[
    int, Option(min=0, max=65535, metavar="N", help="The page's port; 0 for any free one.")
]
Browser = Annotated[bool, Option(help="Open the page, or only print its address.")]
