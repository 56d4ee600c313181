"""Where downloads and caches live, and the room on their disk."""

import os
import shutil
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


def free_bytes(path: Path) -> int:
    """On the disk where `path` is, or would be."""
    return shutil.disk_usage(nearest_existing(path)).free


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def files_in(folder: Path) -> tuple[int, int]:
    """How many there are, and their bytes. Locks and unfinished ones are left out."""
    sizes = [path.stat().st_size for path in folder.rglob("[!.]*") if path.is_file()]
    return len(sizes), sum(sizes)


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:,.1f} MB"
