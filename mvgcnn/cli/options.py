"""What several commands share: their options, and how they end."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from mvgcnn.core import InputError

Command = TypeVar("Command", bound=Callable[..., None])

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Recordings, or folders of one mouse's runs.")
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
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
    Option(
        metavar="NAMES",
        help="An authors' checkpoint's regions, such as `left` or `L-V1+L-M1`. By default all.",
    ),
]
ModelEpoch = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The epoch length of an authors' checkpoint. By default 10."),
]
NetworkClass = Annotated[
    str | None,
    Option(
        "--network",
        metavar="CLASS",
        help="The class of a network of your own, such as `my_nets.MyNet`.",
    ),
]
Device = Annotated[
    str,
    Option(
        metavar="NAME",
        help="Where the model runs: `cpu`, `cuda`, `cuda:N`, `mps`, or `auto` (CUDA if it works).",
    ),
]
AtlasSource = Annotated[
    str | None,
    Option(
        "--atlas",
        metavar="FILE",
        help="The regions of a movie: a label image, `published`, or a grid such as `grid:4x4`.",
    ),
]

Variable = Annotated[
    str | None, Option(metavar="NAME", help="The array to read, or channels separated by commas.")
]
Rate = Annotated[
    float | None,
    Option(
        "--rate", metavar="HZ", help="Frames per second of one channel, in place of the file's."
    ),
]
Axes = Annotated[
    str | None,
    Option(
        metavar="ORDER",
        help="The order of the axes, such as `tyx` or `rt`: "
        "t frame, y row, x column, c channel, e epoch, r region.",
    ),
]
Gain = Annotated[
    float | None,
    Option(
        metavar="FACTOR",
        help="The factor to the training data's units, for a model that is sensitive to scale.",
    ),
]

Codes = Annotated[
    str | None,
    Option(
        metavar="MAP",
        help="What numbered labels mean, as in `1=wake,2=nrem,3=rem`; "
        "or `physionet`, `mssv` or `accusleep`.",
    ),
]
ScoringEpoch = Annotated[
    float | None,
    Option(
        "--scoring-epoch", metavar="SECONDS", help="The epoch length of labels that have no times."
    ),
]
ScoringOffset = Annotated[
    float | None,
    Option(
        "--scoring-offset",
        metavar="SECONDS",
        help="Added to the manual scoring's times; positive if it began later.",
    ),
]
Start = Annotated[
    str | None,
    Option(metavar="TIME", help="The time of day at which the recording starts, such as 10:30."),
]
LightsOn = Annotated[
    str | None,
    Option(
        metavar="TIME",
        help="When the lights go on, such as 07:00, for statistics by light and dark.",
    ),
]
LightsOff = Annotated[
    str | None, Option(metavar="TIME", help="When the lights go off, such as 19:00.")
]
Export = Annotated[
    list[str] | None,
    Option(metavar="FORMAT", help="Also write `bids`, `mat`, `figures` or `nwb`. Can be repeated."),
]
Nwb = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="Metadata for `--export nwb`, as in `sex=F`. DANDI needs `subject_id`, `species`, "
        "`sex` and `age`. Can be repeated.",
    ),
]
Bands = Annotated[
    list[str] | None,
    Option(
        "--band",
        metavar="LOW-HIGH",
        help="A band in Hz, such as `6-8`. Can be repeated. By default 0.01-0.08 and 0.4-4.",
    ),
]

Port = Annotated[
    int, Option(min=0, max=65535, metavar="N", help="The page's port; 0 for any free one.")
]
Browser = Annotated[bool, Option(help="Open the page, or only print its address.")]


def flag(kind: type, metavar: str | None, help: str, *names: str) -> Any:
    """Declare a flag that may be left out. It is named as its keyword, unless `names` are given."""
    return Annotated[kind | None, Option(*names, metavar=metavar, help=help)]


# The flags of `ReadOptions`, and of a `Source`, by their keywords in Python.
READING: dict[str, Any] = {
    "variable": Variable,
    "rate_hz": Rate,
    "axes": Axes,
    "channel": flag(int, "N", "The channel to read of a movie that has several, counted from 0."),
    "mask": flag(
        str, "FILE", "A picture that is not zero on the brain. For a raw movie, `auto` draws one."
    ),
}
SOURCE = READING | {
    "rig": flag(Path, "FILE", "For raw movies: a rig file, which holds options of `preprocess`."),
    "exclude": flag(
        Path,
        "FILE",
        "A table of intervals to leave out, with `onset_s`, and `duration_s` or `end_s`.",
    ),
    "scoring": flag(Path, "FILE", "A manual scoring to compare with."),
    "codes": Codes,
    "scoring_epoch_s": ScoringEpoch,
    "scoring_offset_s": ScoringOffset,
    "from_s": flag(
        float,
        "SECONDS",
        "Use only the epochs from this second on.",
        "--from",
    ),
    "to_s": flag(float, "SECONDS", "Use only the epochs up to this second.", "--to"),
    "by_position": flag(
        bool,
        None,
        "Take regions in the model's order, whatever their names. By default off.",
        "--by-position",
    ),
    "fill_missing": flag(
        bool,
        None,
        "Let a missing region's mirror image or neighbour stand in. By default off.",
        "--fill-missing",
    ),
}


def with_flags(flags: Mapping[str, Any], *names: str) -> Callable[[Command], Command]:
    """Give a command's `**options` these flags, and those of `SOURCE` that are named."""
    flags = {**flags, **{name: SOURCE[name] for name in names}}

    def decorate(command: Command) -> Command:
        *parameters, _ = signature(command).parameters.values()
        parameters += [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in flags.items()
        ]
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def parse_bands(texts: Sequence[str] | None) -> list[tuple[float, float]]:
    """Parse the values of --band."""
    bands = []
    for text in texts or ():
        match = re.fullmatch(r"(\d*\.?\d+)[-,](\d*\.?\d+)", text.replace(" ", ""))
        if not match:
            raise InputError(f"--band is {text!r}. Give two frequencies in Hz, as in 0.4-4.")
        bands.append((float(match[1]), float(match[2])))
    return bands


def parse_pairs(name: str, pairs: Sequence[str] | None, example: str) -> dict[str, str]:
    """Read the values of a flag that takes KEY=VALUE."""
    settings = {}
    for pair in pairs or ():
        key, _, value = pair.partition("=")
        if not (key and value):
            raise InputError(f"{name} is {pair!r}. Write KEY=VALUE, as in {example}.")
        settings[key] = value
    return settings


def finish(report: object, failures: Sequence[str] = ()) -> None:
    """Print where the results are. Exit with status 1 if some inputs failed."""
    print(f"Results: {report}")
    if failures:
        sys.exit(f"{len(failures)} failed, as listed above and in the report. The rest is done.")
