"""The page on which a person marks the landmarks, the mask and the channels of a raw movie."""

import base64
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
from mvgcnn.storage import atomic_path, check_writable, refuse_existing
from mvgcnn.web.encoding import command_line

_MAX_CHANNELS = 8
# The keys of a rig that the page sets.
_LANDMARK_KEYS = ("suture", "lambda", "flip")
_PAGE_KEYS = ("channels", "fluorescence", "reference", "correction", "rate_hz", *_LANDMARK_KEYS)


@contextmanager
def opened_for_alignment(
    path: Path, out: Path, start: Path | None = None, overwrite: bool = False, **settings: Any
) -> Iterator["AlignPage"]:
    """Open a raw movie, and yield the page that writes its rig to `out`.

    The page starts from the rig file `start`, or else from `out`. `settings` override that file.
    """
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{out}: a rig file ends in .yaml. Choose another --out.")
    refuse_existing([out, _mask_file(out)], overwrite)
    check_writable(out.parent)
    if start is None and out.exists():
        start = out
    rig = load_rig(start, **settings)
    with open_untimed(path, rig) as recording:
        yield AlignPage(recording, rig, out)


class AlignPage:
    """The server's side of the page. `recording` must stay open while it is in use.

    The keys of `rig` that the page does not set are kept.
    """

    name = "align"
    is_finished = False

    def __init__(self, recording: Recording, rig: Rig, out: Path) -> None:
        movie = recording.content
        if not isinstance(movie, Movie):
            raise InputError(f"{recording.path}: holds traces, not a raw movie. Score it as it is.")
        self._recording = recording
        self._movie = movie
        self._out = out
        self._lock = threading.Lock()
        self._pictures: dict[int, dict[str, Any]] = {}
        self._has_rate = bool(recording.rate_hz or recording.timing.stamps)
        self._dark = dark_frame(0.0 if isinstance(movie, SvdMovie) else rig.dark, movie)
        with collect_messages() as self._messages:
            if rig.channels == 1 and (likely := likely_channels(movie)) > 1:
                rig = replace(rig, channels=likely)
                sentence = f"seems to have {likely} channels. Check their pictures."
                notice("channels_guessed", sentence, recording.path)
            self._rig = replace(rig, channels=check_channels(recording, rig, movie.size("c")))
            self._atlas = _atlas_to_draw(rig)
            self.pictures(self._rig.channels)

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        """The methods that the browser may call, by name."""
        methods = self.start, self.pictures, self.empty_regions, self.save
        return {method.__name__: method for method in methods}

    def start(self) -> dict[str, Any]:
        """Return what the page shows when it opens."""
        rig = self._rig
        atlas = self._atlas
        return {
            "recording": self._recording.path.name,
            "simulated": self._recording.simulated,
            "out": self._out.name,
            "notices": self._messages.warnings + self._messages.notices,
            "settings": {key: getattr(rig, key.replace("lambda", "lambda_")) for key in _PAGE_KEYS},
            "corrections": CORRECTIONS,
            "channelCounts": self._channel_counts(),
            "hasRate": self._has_rate,
            "mask": None if rig.mask == AUTO else self._recording.mask,
            "atlas": (atlas.labels + 1).astype(np.float32) if atlas else None,
            "regions": atlas.regions if atlas else (),
            "atlasLandmarks": ATLAS_LANDMARKS,
        }

    def pictures(self, channels: int) -> dict[str, Any]:
        """Return each channel's mean frame above the dark level, and its automatic mask."""
        self._check_count(channels)
        with self._lock:
            if channels not in self._pictures:
                dark = self._dark.reshape(self._movie.frame_shape)
                means = list((channel_means(self._movie, channels) - dark).astype(np.float32))
                self._pictures[channels] = {"means": means, "masks": [*map(automatic_mask, means)]}
        return self._pictures[channels]

    def empty_regions(self, settings: dict[str, Any], mask: str) -> tuple[str, ...]:
        """Name the regions that the mask leaves without a pixel. The arguments are as in `save`."""
        rig = load_rig({key: settings[key] for key in _LANDMARK_KEYS})
        return self._regions_outside(rig, self._decode_mask(mask))

    def save(self, settings: dict[str, Any], mask: str) -> dict[str, Any]:
        """Write the rig file and the mask. Return any problems, and the command to run next.

        `mask` has a byte for each pixel, in base64.
        """
        recording = self._recording
        brain = self._decode_mask(mask)
        if not brain.any():
            raise InputError("The mask is empty. Paint the brain, or start from the automatic one.")
        rig = load_rig(rig_settings(self._rig) | {key: settings[key] for key in _PAGE_KEYS})
        self._check_count(rig.channels)
        check_channels(recording, rig, self._movie.size("c"))
        empty_regions = self._regions_outside(rig, brain)
        rig = replace(rig, mask=_mask_file(self._out))
        with self._lock:
            with atomic_path(_mask_file(self._out)) as temporary:
                Image.fromarray(brain.astype(np.uint8) * 255).save(temporary, "PNG")
            origin = ", a simulated movie" if recording.simulated else ""
            write_rig(self._out, rig, f"Aligned on {recording.path.name}{origin}.")
            self._rig = rig
            recording.mask = brain
        log.info(f"Saved {self._out} and {rig.mask}")
        atlas = self._atlas
        suits_published = atlas is None or (is_paper_atlas(atlas) and not atlas.simulated)
        model = "published" if suits_published else "model.pt"
        words = [recording.path, "--rig", self._out, "--model", model, "--out", "results"]
        if empty_regions:
            words.append("--fill-missing")
        problems = self._problems(rig, empty_regions)
        return {"problems": problems, "command": command_line("mvgcnn", "score", *words)}

    def _decode_mask(self, mask: str) -> np.ndarray:
        return np.frombuffer(base64.b64decode(mask), np.uint8).reshape(self._movie.frame_shape) != 0

    def _regions_outside(self, rig: Rig, mask: np.ndarray) -> tuple[str, ...]:
        if not rig.landmarks:
            return ()
        # Also without an atlas, since this refuses landmarks that cannot be used.
        registration = Registration(*rig.landmarks, mask, rig.flip)
        return self._atlas.regions_outside(registration.covered) if self._atlas else ()

    def _check_count(self, channels: int) -> None:
        if channels not in self._channel_counts():
            raise InputError(f"{self._recording.path}: cannot have {channels!r} channels.")

    def _channel_counts(self) -> list[int]:
        if self._movie.size("c") > 1:
            return [self._movie.size("c")]
        most = min(max(_MAX_CHANNELS, self._rig.channels), self._movie.frames)
        return list(range(1, most + 1))

    def _problems(self, rig: Rig, empty_regions: tuple[str, ...]) -> list[str]:
        """List what would make `score` fail or guess."""
        problems = []
        if not (rig.rate_hz or self._has_rate):
            problems.append("The file states no rate, so the model's would be assumed. Enter it.")
        if rig.channels > 1 and rig.reference is None:
            problems.append("No channel is the reference, so blood is not corrected for.")
        if not rig.landmarks:
            problems.append("Without the landmarks, frames are taken to fit the atlas as they are.")
        if empty_regions:
            problems.append(
                f"No pixel of the mask lies in {listing(empty_regions, 6)}. Paint them in if they "
                "are brain. If not, `mvgcnn score --fill-missing` lets other regions stand in, "
                "which costs accuracy."
            )
        return problems


def _mask_file(out: Path) -> Path:
    return out.with_name(f"{out.stem}_mask.png")


def _atlas_to_draw(rig: Rig) -> Atlas | None:
    consequence = "Only the atlas's frame is drawn"
    chosen = load_atlas(rig.atlas) if rig.atlas else published_atlas_or_none(consequence)
    atlas = chosen.for_frames(ATLAS_SHAPE, None) if chosen else None
    if atlas and atlas.frame_shape != ATLAS_SHAPE:
        sentence = "is not of the size that landmarks register to, so it is not drawn."
        notice("atlas_not_drawn", sentence, rig.atlas)
        return None
    return atlas
