"""Where downloads and caches live."""

import os
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    chosen = os.environ.get("MVGCNN_HOME")
    return (
        Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("mvgcnn")
    )


def cache_folder() -> Path:
    """Holds only what can be computed again, so it is safe to clear."""
    return home_folder() / "cache"


def downloads_folder() -> Path:
    return home_folder() / "downloads"
