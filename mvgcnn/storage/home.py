"""Where downloads and caches live, and the room on their disk."""

import os
import shutil
from pathlib import Path

import platformdirs


def home_folder() -> Path:
    """Return the folder for downloads and caches: MVGCNN_HOME, or the user's cache folder."""
    chosen = os.environ.get("MVGCNN_HOME")
    if chosen:
        return Path(chosen).expanduser().absolute()
    return platformdirs.user_cache_path("mvgcnn")


def cache_folder() -> Path:
    """Return the folder for what can be computed again. It is safe to clear."""
    return home_folder() / "cache"


def downloads_folder() -> Path:
    """Return the folder for downloads, and for the traces of downloaded movies."""
    return home_folder() / "downloads"


def free_bytes(path: Path) -> int:
    """Return the free space on the disk where `path` is, or would be."""
    return shutil.disk_usage(nearest_existing(path)).free


def nearest_existing(path: Path) -> Path:
    """Return `path` if it exists, or else the closest folder above it that does."""
    return next(folder for folder in (path, *path.absolute().parents) if folder.exists())


def files_in(folder: Path) -> tuple[int, int]:
    """Return the number of files under a folder and their bytes, without hidden files.

    Locks and unfinished files are hidden.
    """
    sizes = [path.stat().st_size for path in folder.rglob("[!.]*") if path.is_file()]
    return len(sizes), sum(sizes)


def size_text(size: float) -> str:
    """Return a number of bytes as text, such as "1.3 MB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size, 0) / 1e6:,.1f} MB"
