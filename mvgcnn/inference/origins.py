"""How a recording was read and scored, as sources.json keeps it, so that it can be read again."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import readable
from mvgcnn.data import Source, content_digest
from mvgcnn.imaging import AUTO, Atlas, rig_settings
from mvgcnn.models import Model

Origin = dict[str, Any]

_FILES = ("path", "mask", "atlas", "exclude", "dark", "source")


def origin_of(source: Source, model: Model, gain: float | None) -> Origin:
    """`path` is None for what was given in memory."""
    rig, options, atlas = source.rig, source.options, source.atlas
    is_file = isinstance(source.content, Path) and not (rig and isinstance(rig.dark, np.ndarray))
    atlas_name = atlas.source if isinstance(atlas, Atlas) else atlas and atlas.key
    origin = {
        "path": source.path if is_file else None,
        "digest": content_digest(source.path) if is_file else None,
        "variable": options.variable,
        "rate_hz": options.rate_hz,
        "assumed_rate_hz": model.rate_hz,  # if the file states none
        "axes": options.axes,
        "channel": options.channel,
        "mask": options.mask,
        "atlas": None if atlas is model.atlas else atlas_name,
        "rig": rig_settings(rig) if rig and is_file else None,
        "exclude": source.exclude,
        "is_alone": source.is_alone,
        "by_position": source.by_position,
        "fill_missing": source.fill_missing,
        "gain": gain,
        "model": model.loaded_with,
    }
    return with_paths(origin, lambda path: readable(os.path.abspath(path)))


def with_paths(origin: Origin, change: Callable[[str], str]) -> Origin:
    """Apply `change` to each path in it."""

    def changed(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return with_paths(value, change)
        if key not in _FILES or not isinstance(value, str | Path):
            return value
        text = str(value)
        return text if text in (AUTO, "published") or text.startswith("grid:") else change(text)

    return {key: changed(key, value) for key, value in origin.items()}
