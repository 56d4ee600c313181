"""A rig: how a lab's raw frames are laid out, and how they are to be corrected."""

import hashlib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import InputError, check_choice
from mvgcnn.imaging.registration import Point
from mvgcnn.io import ReadOptions, Traces, split_variable

AUTO = "auto"
CORRECTIONS = ("ratio", "regression", "none")
# The steps that change what a model sees. The others only put the pixels in their places.
SIGNAL_STEPS = (
    "detrending",
    "haemodynamic correction",
    "log ratio",
    "smoothing",
    "global signal regression",
)
MIRRORING = "mirroring"
_HIGHEST_ORDER = 12


@dataclass(frozen=True, eq=False)
class Rig:
    """The options of `preprocess`. The defaults are the paper's, for a movie of one channel.

    `wavelengths`, `extinction` and `path_lengths` are in the order of the reflectance channels,
    or by channel number.
    """

    channels: int = 1
    fluorescence: int = 0
    reference: int | None = None
    correction: str | None = None
    dark: float | Path | np.ndarray = 0.0
    mask: Path | str | None = None
    motion: bool = False
    detrend: bool = True
    detrend_order: int = 4
    log_ratio: bool = True
    sigma: float = 1.2
    gsr: bool = True
    suture: Point | None = None
    lambda_: Point | None = None
    flip: bool = False
    rate_hz: float | None = None
    variable: str | None = None
    axes: str | None = None
    atlas: str | None = None
    exclude: Path | None = None
    hemoglobin: bool = False
    wavelengths: tuple[float | None, ...] | None = None
    extinction: tuple[Point, ...] | None = None
    path_lengths: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check_choice("correction", self.correction or "none", CORRECTIONS)
        if self.method != "none" and self.reference is None:
            raise InputError(
                f"The correction {self.method} needs a reference channel. Give `reference`."
            )
        if (self.suture is None) != (self.lambda_ is None):
            missing = "suture" if self.suture is None else "lambda"
            raise InputError(f"Registration needs --{missing} too, as x,y, such as 64,19.")
        if self.flip and self.suture is None:
            raise InputError("`flip` mirrors about the midline. Give `suture` and `lambda` too.")
        if self.sigma < 0 or not 0 <= self.detrend_order <= _HIGHEST_ORDER or self.channels < 1:
            raise InputError(
                f"There cannot be {self.channels} channels, a trend of order {self.detrend_order} "
                f"and a sigma of {self.sigma:g}. Give 1 or more channels, an order from 0 to "
                f"{_HIGHEST_ORDER} and a sigma of 0 or more."
            )

    @property
    def method(self) -> str:
        """The correction for blood."""
        return self.correction or ("none" if self.reference is None else "ratio")

    @property
    def used(self) -> list[int]:
        """The channels that go into the signal: the fluorescence, and then any reference."""
        has_reference = self.reference is not None and self.method != "none"
        return [self.fluorescence, *([self.reference or 0] if has_reference else [])]

    @property
    def divides(self) -> bool:
        """Whether the frames must be light, and so above the dark level."""
        return self.detrend or self.log_ratio or self.method != "none"

    @property
    def landmarks(self) -> tuple[Point, Point] | None:
        return (self.suture, self.lambda_) if self.suture and self.lambda_ else None

    @property
    def read_options(self) -> ReadOptions:
        mask = self.mask if isinstance(self.mask, Path) else None
        return ReadOptions(self.variable, self.rate_hz, self.axes, 0, mask)

    def overridden(self, options: ReadOptions) -> "Rig":
        """With the reading options of `score` or of a manifest, where those are set."""
        given: dict[str, Any] = {
            "variable": options.variable,
            "rate_hz": options.rate_hz,
            "axes": options.axes,
            "fluorescence": options.channel,
            "mask": AUTO if str(options.mask) == AUTO else options.mask,
        }
        return replace(self, **{name: value for name, value in given.items() if value is not None})

    @property
    def files(self) -> list[Path]:
        """The dark frame and the mask, where they are files or folders."""
        return [split_variable(one)[0] for one in (self.dark, self.mask) if isinstance(one, Path)]

    def with_steps(self, traces: Traces) -> Traces:
        """Note in the traces that this rig has made which steps it took."""
        if traces.checks is None:
            return traces
        is_done = self.detrend, self.method != "none", self.log_ratio, self.sigma > 0, self.gsr
        steps = dict(zip(SIGNAL_STEPS, is_done, strict=True))
        steps = {"motion correction": self.motion, **steps}
        if traces.checks.levels is None:  # an SVD, to which its own program did the first steps
            steps = {step: steps[step] for step in SIGNAL_STEPS[-2:]}
        steps |= {"registration": bool(self.landmarks), MIRRORING: self.flip}
        return replace(traces, checks=replace(traces.checks, steps=steps))

    def owns(self, recording: object) -> bool:
        """Whether a file that lies among the recordings is really one of the rig's own."""
        own = {file.resolve() for file in (*self.files, self.exclude) if file}
        return isinstance(recording, Path) and recording.resolve() in own

    @property
    def key(self) -> str:
        """Differs between rigs that give different traces, apart from what their files hold."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(self.dark, np.ndarray):
            values["dark"] = self.dark.shape, hashlib.sha256(self.dark.tobytes()).hexdigest()
        return repr(values)


def describe_steps(steps: dict[str, bool]) -> str:
    """Put the steps of `Rig.with_steps` into words."""
    lists = {
        "with": [step for step, is_done in steps.items() if is_done],
        "without": [step for step, is_done in steps.items() if not is_done],
    }
    return "; ".join(f"{word} {', '.join(names)}" for word, names in lists.items() if names)
