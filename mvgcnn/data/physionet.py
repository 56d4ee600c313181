"""The paper's database on PhysioNet: listing it, downloading it, and reducing it to traces.

Its download folder holds:
    files.json  The server's list of files, so that later runs need no network.
    files/      The atlas, and the movies that are kept. A user may put movies here too.
    passing/    A movie until it is reduced to traces. No other movie is ever deleted.
    missing/    A marker for each listed file that the server did not have.
    traces-*/   The traces of the runs, with one folder per atlas. They are the only copy once
                the movies are deleted, so these names must not change.
"""

import hashlib
import html
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path, PurePath, PurePosixPath
from urllib.parse import quote, unquote

from mvgcnn.core import (
    InputError,
    NewerFormatError,
    StorageError,
    listing,
    log,
    notice,
    reading,
    track,
    warn,
)
from mvgcnn.imaging import AnyAtlas, load_atlas, traces_of
from mvgcnn.io import natural_key, open_recording, read_traces_file, write_traces_file
from mvgcnn.storage import (
    DownloadError,
    NotFoundError,
    download_file,
    downloads_folder,
    fetch_text,
    free_bytes,
    is_available,
    locked,
    looks_like_html,
    remote_size,
    remove,
    safe_relative_path,
    sha256_of,
    size_text,
    write_json,
    write_text,
)

BASE_URL = "https://physionet.org/files/calcium-imaging-sleep-state/1.0.1"

# Estimated from its description: three hours a mouse, in runs of 16 minutes, as doubles.
MICE = 12
RUNS_PER_MOUSE = 11
EPOCHS_PER_RUN = 94
RUN_BYTES = 2e9

_FILE_LIST = "files.json"
_RUN_PATTERN = re.compile(r"(.*/)?Ms\d+/[^/]*fc\d+[^/]*\.mat", re.I)
_CHECKSUM_LINE = re.compile(r"(?P<sha256>[0-9a-fA-F]{64}) [ *]?(?P<name>.+)")
_TRACES_SHARE = 0.005  # of a movie's size: 36 traces for 16,384 pixels, and some room


@dataclass(frozen=True)
class Database:
    """The runs at hand. `runs` maps each one's path in the database to its traces or its movie."""

    runs: dict[PurePosixPath, Path]
    atlas: AnyAtlas
    folder: Path


def fetch_physionet(
    mice: Iterable[object] | None = None,
    base_url: str | None = None,
    atlas: str | None = None,
    keep_movies: bool = False,
) -> Database:
    """Download the chosen mice and reduce each run to traces as it arrives."""
    base_url, folder = _address_and_folder(base_url)
    checksums = _file_list(base_url, folder)
    runs = _choose_runs(checksums, mice, base_url)

    def fetch(path: PurePosixPath, subfolder: str) -> Path | None:
        url = f"{base_url}/{quote(str(path))}"
        marker = folder / "missing" / f"{path}.txt"
        return _download_listed(url, folder / subfolder / path, checksums[path], marker)

    listed_atlases = [path for path in checksums if path.name.lower() == "atlas.mat"]
    atlas_file = None
    if listed_atlases and not atlas:
        atlas_file = fetch(min(listed_atlases, key=_depth), "files")
        if not atlas_file:
            sentence = "The published model's atlas is used in place of the database's own."
            notice("published_atlas_used", sentence)
    regions = load_atlas(atlas_file or atlas or "published")
    traces_folder = folder / f"traces-{_short_hash(regions.key)}"
    targets = {run: traces_folder / run.with_suffix(".h5") for run in runs}

    def is_pending(run: PurePosixPath) -> bool:
        lacks_movie = keep_movies and not (folder / "files" / run).exists()
        return not _is_valid(targets[run]) or lacks_movie

    pending = [run for run in runs if is_pending(run)]
    absent = [run for run in pending if not (folder / "files" / run).exists()]
    absent = [run for run in absent if not (folder / "missing" / f"{run}.txt").exists()]
    if absent:
        urls = [f"{base_url}/{quote(str(run))}" for run in absent]
        sizes = [remote_size(url) for url in track(urls, "Asking for sizes")]
        _check_space(folder, sizes, keep_movies)
    for number, run in enumerate(pending, 1):
        with locked(targets[run]):
            if not is_pending(run):
                continue  # another process did it meanwhile
            log.info(f"Run {number} of {len(pending)}: {run}")
            subfolder = "files" if keep_movies else "passing"
            movie = _kept_movie(folder / "files" / run, checksums[run]) or fetch(run, subfolder)
            if movie:
                _reduce(movie, targets[run], regions, is_checked=checksums[run] is not None)
            remove(folder / "passing" / run)
    for run in runs:
        remove(folder / "passing" / run)  # left by a crash just after its traces were written
    ready = {run: path for run, path in targets.items() if run not in pending or _is_valid(path)}
    if not ready:
        raise NotFoundError(f"{base_url}: has none of the runs that it lists. Check the address.")
    return Database(ready, regions, folder)


def missing_runs(
    mice: Iterable[object] | None, base_url: str | None, keep_movies: bool
) -> tuple[list[str], list[PurePosixPath]]:
    """Return the chosen mice, and those of their runs that are not here yet. Ask no server."""
    base_url, folder = _address_and_folder(base_url)
    if (folder / _FILE_LIST).is_file():
        paths = list(_file_list(base_url, folder))
    else:
        numbers = product(range(1, MICE + 1), range(1, RUNS_PER_MOUSE + 1))
        paths = [PurePosixPath(f"Ms{mouse}/fc{run}.mat") for mouse, run in numbers]
    runs = _choose_runs(paths, mice, base_url)

    def is_here(run: PurePosixPath) -> bool:
        files = [folder / "files" / run]
        if not keep_movies:
            files += [traces / run.with_suffix(".h5") for traces in folder.glob("traces-*")]
        return any(file.is_file() for file in files)

    names = list(dict.fromkeys(run.parent.name for run in runs))
    return names, [run for run in runs if not is_here(run)]


def local_physionet(folder: Path, mice: Iterable[object] | None, atlas: str | None) -> Database:
    """List a copy of the database that the user already has. Nothing is written into it."""
    paths = [PurePosixPath(*file.relative_to(folder).parts) for file in folder.rglob("[!.]*.mat")]
    runs = _choose_runs(paths, mice, str(folder))
    own_atlas = min(folder.rglob("atlas.mat"), key=_depth, default=None)
    regions = load_atlas(atlas or own_atlas or "published")
    return Database({run: folder / run for run in runs}, regions, folder)


def _address_and_folder(base_url: str | None) -> tuple[str, Path]:
    """Return the server's address and its download folder. Each mirror has its own."""
    base_url = (base_url or os.environ.get("MVGCNN_PHYSIONET_URL") or BASE_URL).rstrip("/")
    suffix = "" if base_url == BASE_URL else f"-{_short_hash(base_url)}"
    return base_url, downloads_folder() / f"physionet{suffix}"


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _depth(path: PurePath) -> int:
    return len(path.parts)


def _choose_runs(
    paths: Iterable[PurePosixPath], mice: Iterable[object] | None, source: str
) -> list[PurePosixPath]:
    """Return the paths that are runs of `mice`, which are names or numbers such as Ms2 or 2."""
    runs = sorted((path for path in paths if _RUN_PATTERN.fullmatch(str(path))), key=natural_key)
    present = sorted({run.parent.name for run in runs}, key=natural_key)
    if not present:
        raise InputError(f"{source}: has no runs such as Ms2/Ms2-fc10.mat. Check the location.")
    names = []
    for mouse in mice or present:
        names.append("ms" + str(mouse).strip().lower().removeprefix("ms"))
        if names[-1] not in map(str.lower, present):
            raise InputError(f"{source}: has no mouse {mouse!r}. Choose from {listing(present)}.")
    return [run for run in runs if run.parent.name.lower() in names]


def _download_listed(url: str, target: Path, sha256: str | None, marker: Path) -> Path | None:
    """Download a file. If the server does not have it, write `marker` and return None.

    A later run makes only one attempt for such a file, so it also works without a network.
    """
    if not marker.exists() or is_available(url):
        try:
            download_file(url, target, sha256)
        except NotFoundError as error:
            write_text(marker, f"{error}\n")
        else:
            remove(marker)
            return target
    sentence = "is in the list of files, but the server does not have it (404)."
    outcome = "The work goes on without it, and it is asked for again next time."
    warn("download_missing", f"{sentence} {outcome}", url)
    return None


def _kept_movie(path: Path, checksum: str | None) -> Path | None:
    if not path.exists():
        return None
    if checksum not in (None, sha256_of(path)):
        remedy = "Move it out of the way."
        raise InputError(f"{path}: its SHA-256 checksum is not PhysioNet's. {remedy}")
    return path


def _reduce(movie: Path, target: Path, atlas: AnyAtlas, is_checked: bool) -> None:
    try:
        with open_recording(movie) as recording:
            traces = traces_of(recording, atlas)
    except InputError:
        if not is_checked and "passing" in movie.parts:
            remove(movie)  # it may have been damaged on the way, so fetch it afresh next time
        raise
    write_traces_file(target, traces)


def _is_valid(traces: Path) -> bool:
    try:
        return traces.is_file() and bool(read_traces_file(traces))
    except NewerFormatError:
        raise
    except InputError:
        return False


def _check_space(folder: Path, sizes: list[int | None], keep_movies: bool) -> None:
    """Say how much will be downloaded, and refuse to begin if the disk cannot take it."""
    known = [size for size in sizes if size is not None]
    if not known:
        log.info(f"Downloading {len(sizes)} runs; the server does not say how large they are.")
        return
    total = sum(known) / len(known) * len(sizes)
    needed = total * _TRACES_SHARE + (total if keep_movies else max(known))
    needed -= sum(partial.stat().st_size for partial in folder.rglob(".*.download"))
    free = free_bytes(folder)
    log.info(
        f"Downloading {len(sizes)} runs, {size_text(total)} in all. That needs "
        f"{size_text(needed)} in {folder}, where {size_text(free)} is free."
    )
    if needed > free:
        raise StorageError(
            f"{folder}: has {size_text(free)} free, and the download needs {size_text(needed)}. "
            "Free some space, choose fewer mice, or move MVGCNN_HOME to a larger disk."
        )


def _file_list(base_url: str, folder: Path) -> dict[PurePosixPath, str | None]:
    """Return the server's files, each with its checksum if that is known."""
    list_file = folder / _FILE_LIST
    checksums: dict[str, str | None]
    if list_file.is_file():
        with reading(list_file, "a list of files (deleting it is safe)"):
            checksums = dict(json.loads(list_file.read_text(encoding="utf-8")))
    else:
        try:
            checksums = _fetch_checksums(f"{base_url}/SHA256SUMS.txt")
        except NotFoundError:
            checksums = dict.fromkeys(_browse(base_url))
    files = {safe_relative_path(name, base_url): sha256 for name, sha256 in checksums.items()}
    if not list_file.is_file() and any(_RUN_PATTERN.fullmatch(str(path)) for path in files):
        write_json(list_file, checksums)
    if None in files.values():
        sentence = "has no SHA256SUMS.txt, so downloads cannot be checked by checksum."
        notice("no_checksums", sentence, base_url)
    return files


def _fetch_checksums(url: str) -> dict[str, str | None]:
    text = fetch_text(url)
    matches = [_CHECKSUM_LINE.fullmatch(line) for line in text.strip().splitlines()]
    if not matches or not all(matches):
        kind = "a web page (HTML)" if looks_like_html(text.encode()) else "something else"
        remedy = "Check the address, and whether a proxy or a login page is in the way."
        raise DownloadError(f"{url}: should be a list of checksums, and is {kind}. {remedy}")
    return {match["name"].strip(): match["sha256"].lower() for match in matches if match}


def _browse(base_url: str) -> list[str]:
    """Return the MAT files in the server's folder listings, for a server without checksums."""

    def links_in(folder: str) -> list[str]:
        links = re.findall(r'href="([^"?#]+)"', fetch_text(f"{base_url}/{quote(folder)}"))
        return [folder + unquote(html.unescape(link)) for link in links]

    try:
        links = links_in("")
        for mouse in [link for link in links if re.fullmatch(r"Ms\d+/", link, re.I)]:
            links += links_in(mouse)
    except DownloadError as error:
        raise DownloadError(
            f"{base_url}: has neither SHA256SUMS.txt nor a folder listing, so its files are not "
            "known. Check the address, or download the database yourself and give data.path."
        ) from error
    return [link for link in links if link.endswith(".mat")]
