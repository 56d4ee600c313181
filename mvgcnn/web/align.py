"""The page on which a person marks the landmarks, the mask and the channels of a raw movie."""

import base64
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mvgcnn.core import InputError, collect_messages, listing, log, notice
from mvgcnn.imaging import (
    ATLAS_LANDMARKS,
    ATLAS_SHAPE,
    CORRECTIONS,
    Atlas,
    Registration,
    Rig,
    automatic_mask,
    channel_means,
    check_channels,
    dark_frame,
    is_paper_atlas,
    likely_channels,
    load_atlas,
    load_rig,
    published_atlas_or_none,
    rig_settings,
    write_rig,
)
from mvgcnn.io import AUTO, Movie, Recording, SvdMovie, open_untimed
from mvgcnn.storage import check_writable, refuse_existing, write_bytes
from mvgcnn.web.encoding import command_line

MOST_CHANNELS = 8

# The keys of a rig that the page sets.
_CHOSEN = ["channels", "fluorescence", "reference", "correction", "rate_hz"]
_CHOSEN += ["suture", "lambda", "flip"]


def mask_file(out: Path) -> Path:
    return out.with_name(f"{out.stem}_mask.png")


@contextmanager
def opened_for_alignment(
    path: Path, out: Path, start: Path | None = None, overwrite: bool = False, **settings: Any
) -> Iterator["AlignPage"]:
    """The page starts from the rig file `start`, or else from `out`. `settings` override it."""
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{out}: a rig file ends in .yaml. Choose another --out.")
    refuse_existing([out, mask_file(out)], overwrite)
    check_writable(out.parent)
    rig = load_rig(start or (out if out.exists() else None), **settings)
    with open_untimed(path, rig) as recording:
        yield AlignPage(recording, rig, out)


class AlignPage:
    """`recording` stays open meanwhile. The keys of `rig` that the page does not set are kept."""

    name, is_finished = "align", False

    def __init__(self, recording: Recording, rig: Rig, out: Path) -> None:
        movie = recording.content
        if not isinstance(movie, Movie):
            raise InputError(f"{recording.path}: holds traces, not a raw movie. Score it as it is.")
        self._recording, self._movie, self._out = recording, movie, out
        self._lock, self._pictures = threading.Lock(), dict[int, dict[str, Any]]()
        self._dark = dark_frame(0.0 if isinstance(movie, SvdMovie) else rig.dark, movie)
        with collect_messages() as self._messages:
            if rig.channels == 1 and (likely := likely_channels(movie)) > 1:
                rig = replace(rig, channels=likely)
                notice(
                    "channels_guessed",
                    f"seems to have {likely} channels. Check their pictures.",
                    recording.path,
                )
            self._rig = replace(rig, channels=check_channels(recording, rig, movie.size("c")))
            self._atlas = _atlas_to_draw(rig)
            self.pictures(self._rig.channels)

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        methods = self.start, self.pictures, self.empty_regions, self.save
        return {method.__name__: method for method in methods}

    def start(self) -> dict[str, Any]:
        rig, recording, atlas = self._rig, self._recording, self._atlas
        return {
            "recording": recording.path.name,
            "out": self._out.name,
            "notices": self._messages.warnings + self._messages.notices,
            "settings": {
                key: getattr(rig, "lambda_" if key == "lambda" else key) for key in _CHOSEN
            },
            "corrections": CORRECTIONS,
            "channelCounts": self._channel_counts(),
            "hasRate": bool(recording.rate_hz or recording.timing.stamps),
            "mask": None if rig.mask == AUTO else recording.mask,
            "atlas": (atlas.labels + 1).astype(np.float32) if atlas else None,
            "regions": atlas.regions if atlas else (),
            "atlasLandmarks": ATLAS_LANDMARKS,
        }

    def pictures(self, channels: int) -> dict[str, Any]:
        """Each channel's mean frame above the dark level, and its automatic mask."""
        self._check_count(channels)
        with self._lock:
            if channels not in self._pictures:
                dark = self._dark.reshape(self._movie.frame_shape)
                means = list((channel_means(self._movie, channels) - dark).astype(np.float32))
                self._pictures[channels] = {"means": means, "masks": [*map(automatic_mask, means)]}
        return self._pictures[channels]

    def empty_regions(self, settings: dict[str, Any], mask: str) -> tuple[str, ...]:
        """Name the regions that the mask leaves without a pixel. The arguments are as in `save`."""
        rig = load_rig({key: settings[key] for key in ("suture", "lambda", "flip")})
        return self._regions_outside(rig, self._decoded(mask))

    def save(self, settings: dict[str, Any], mask: str) -> dict[str, Any]:
        """`mask` has a byte for each pixel, in base64."""
        recording, brain = self._recording, self._decoded(mask)
        if not brain.any():
            raise InputError("The mask is empty. Paint the brain, or start from the automatic one.")
        rig = load_rig(rig_settings(self._rig) | {key: settings[key] for key in _CHOSEN})
        self._check_count(rig.channels)
        check_channels(recording, rig, self._movie.size("c"))
        empty = self._regions_outside(rig, brain)
        problems = self._problems(rig, empty)
        rig, picture = replace(rig, mask=mask_file(self._out)), io.BytesIO()
        Image.fromarray(brain.astype(np.uint8) * 255).save(picture, "PNG")
        with self._lock:
            write_bytes(mask_file(self._out), picture.getvalue())
            write_rig(self._out, rig, f"Aligned on {recording.path.name}.")
            self._rig, recording.mask = rig, brain
        log.info(f"Saved {self._out} and {mask_file(self._out)}")
        model = "model.pt" if self._atlas and not is_paper_atlas(self._atlas) else "published"
        words = recording.path, "--rig", self._out, "--model", model, "--out", "results"
        fill = ["--fill-missing"] if empty else []
        return {"problems": problems, "command": command_line("mvgcnn", "score", *words, *fill)}

    def _decoded(self, mask: str) -> np.ndarray:
        return np.frombuffer(base64.b64decode(mask), np.uint8).reshape(self._movie.frame_shape) != 0

    def _regions_outside(self, rig: Rig, mask: np.ndarray) -> tuple[str, ...]:
        if not rig.landmarks:
            return ()
        # Also without an atlas, since this refuses landmarks that cannot be used.
        registration = Registration.from_landmarks(*rig.landmarks, mask, rig.flip)
        return self._atlas.regions_outside(registration.covered) if self._atlas else ()

    def _check_count(self, channels: int) -> None:
        if channels not in self._channel_counts():
            raise InputError(f"{self._recording.path}: cannot have {channels!r} channels.")

    def _channel_counts(self) -> list[int]:
        movie = self._movie
        if movie.size("c") > 1:
            return [movie.size("c")]
        return list(range(1, min(max(MOST_CHANNELS, self._rig.channels), movie.frames) + 1))

    def _problems(self, rig: Rig, empty: tuple[str, ...]) -> list[str]:
        """What `score` would stumble over."""
        problems = []
        if not (rig.rate_hz or self._recording.rate_hz or self._recording.timing.stamps):
            problems.append("The file states no rate, so the model's would be assumed. Enter it.")
        if rig.channels > 1 and rig.reference is None:
            problems.append("No channel is the reference, so blood is not corrected for.")
        if not rig.landmarks:
            return [
                *problems,
                "Without the landmarks, frames are taken to fit the atlas as they are.",
            ]
        if empty:
            problems.append(
                f"No pixel of the mask lies in {listing(empty, 6)}. Paint them in if they are "
                "brain. If not, --fill-missing lets other regions stand in, which costs accuracy."
            )
        return problems


def _atlas_to_draw(rig: Rig) -> Atlas | None:
    chosen = (
        load_atlas(rig.atlas)
        if rig.atlas
        else published_atlas_or_none("Only the atlas's frame is drawn")
    )
    if chosen is None:
        return None
    atlas = chosen.for_frames(ATLAS_SHAPE, None)
    if atlas.frame_shape != ATLAS_SHAPE:
        notice(
            "atlas_not_drawn",
            "is not of the size that landmarks register to, so it is not drawn.",
            rig.atlas,
        )
        return None
    return atlas
