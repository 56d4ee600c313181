"""The paper's database on PhysioNet: listing it, downloading it, and reducing it to traces."""

import hashlib
import html
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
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
MICE, RUNS_PER_MOUSE, EPOCHS_PER_RUN, RUN_BYTES = 12, 11, 94, 2e9

_KEPT_LIST = "files.json"
_RUN = re.compile(r"(.*/)?Ms\d+/[^/]*fc\d+[^/]*\.mat", re.I)
_TRACES_SHARE = 0.005  # of a movie's size: 36 traces for 16,384 pixels, and some room


@dataclass(frozen=True)
class Database:
    """`runs` maps each run's path in the database to the file with its traces or its movie."""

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
    runs = choose_mice([path for path in checksums if _RUN.fullmatch(str(path))], mice, base_url)

    def url_of(path: PurePosixPath) -> str:
        return f"{base_url}/{quote(str(path))}"

    def fetch(path: PurePosixPath, into: str) -> Path | None:
        """Download a file, or return None if the server does not have it.

        Later runs ask for a missing file only once, so they also work without a network.
        """
        url, missing_marker = url_of(path), folder / "missing" / f"{path}.txt"
        if not missing_marker.exists() or is_available(url):
            try:
                download_file(url, folder / into / path, checksums[path])
            except NotFoundError as error:
                write_text(missing_marker, f"{error}\n")
            else:
                remove(missing_marker)
                return folder / into / path
        warn(
            "download_missing",
            "is in the list of files, but the server does not have it (404). The work "
            "goes on without it, and it is asked for again next time.",
            url,
        )
        return None

    listed_atlases = [path for path in checksums if path.name.lower() == "atlas.mat"]
    atlas_file = None
    if listed_atlases and not atlas:
        atlas_file = fetch(min(listed_atlases, key=lambda path: len(path.parts)), "files")
        if not atlas_file:
            notice(
                "published_atlas_used",
                "The published model's atlas is used in place of the database's own.",
            )
    regions = load_atlas(atlas_file or atlas or "published")
    reduced = folder / f"traces-{hashlib.sha256(regions.key.encode()).hexdigest()[:8]}"
    targets = {run: reduced / run.with_suffix(".h5") for run in runs}

    def is_pending(run: PurePosixPath) -> bool:
        return not _is_valid(targets[run]) or (
            keep_movies and not (folder / "files" / run).exists()
        )

    pending = [run for run in runs if is_pending(run)]
    absent = [run for run in pending if not (folder / "files" / run).exists()]
    absent = [run for run in absent if not (folder / "missing" / f"{run}.txt").exists()]
    if absent:
        sizes = [remote_size(url_of(run)) for run in track(absent, "Asking for sizes")]
        _check_space(folder, sizes, keep_movies)
    for number, run in enumerate(pending, 1):
        with locked(targets[run]):
            if not is_pending(run):
                continue  # another process did it meanwhile
            log.info(f"Run {number} of {len(pending)}: {run}")
            # Only files under `passing` are ever deleted; a user may have put one under `files`.
            movie = _kept_movie(run, folder, checksums[run]) or fetch(
                run, "files" if keep_movies else "passing"
            )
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
    """The chosen mice, and those of their runs that are not here yet. It asks no server."""
    base_url, folder = _address_and_folder(base_url)
    runs = [
        PurePosixPath(f"Ms{mouse + 1}/fc{run + 1}.mat")
        for mouse in range(MICE)
        for run in range(RUNS_PER_MOUSE)
    ]
    if (folder / _KEPT_LIST).is_file():
        runs = [path for path in _file_list(base_url, folder) if _RUN.fullmatch(str(path))]
    runs = choose_mice(runs, mice, base_url)

    def is_here(run: PurePosixPath) -> bool:
        is_reduced = any(
            (one / run.with_suffix(".h5")).is_file() for one in folder.glob("traces-*")
        )
        return (folder / "files" / run).is_file() or (is_reduced and not keep_movies)

    names = list(dict.fromkeys(run.parent.name for run in runs))
    return names, [run for run in runs if not is_here(run)]


def _address_and_folder(base_url: str | None) -> tuple[str, Path]:
    base_url = (base_url or os.environ.get("MVGCNN_PHYSIONET_URL") or BASE_URL).rstrip("/")
    suffix = "" if base_url == BASE_URL else "-" + hashlib.sha256(base_url.encode()).hexdigest()[:8]
    return base_url, downloads_folder() / f"physionet{suffix}"


def local_physionet(folder: Path, mice: Iterable[object] | None, atlas: str | None) -> Database:
    """Use a copy that the user already has. Nothing is written into it."""
    found = {PurePosixPath(p.relative_to(folder).as_posix()): p for p in folder.rglob("[!.]*.mat")}
    runs = choose_mice([path for path in found if _RUN.fullmatch(str(path))], mice, str(folder))
    beside = sorted(folder.rglob("atlas.mat"), key=lambda path: len(path.parts))
    regions = load_atlas(atlas or (beside[0] if beside else "published"))
    return Database({run: found[run] for run in runs}, regions, folder)


def choose_mice(
    runs: list[PurePosixPath], mice: Iterable[object] | None, source: str
) -> list[PurePosixPath]:
    """`mice` holds names or numbers, such as Ms2 or 2."""
    present = sorted({run.parent.name for run in runs}, key=natural_key)
    if not present:
        raise InputError(f"{source}: has no runs such as Ms2/Ms2-fc10.mat. Check the location.")
    names = {
        f"ms{str(mouse).strip().lower().removeprefix('ms')}": mouse for mouse in mice or present
    }
    for name, given in names.items():
        if name not in map(str.lower, present):
            raise InputError(f"{source}: has no mouse {given!r}. Choose from {listing(present)}.")
    return sorted((run for run in runs if run.parent.name.lower() in names), key=natural_key)


def _kept_movie(run: PurePosixPath, folder: Path, checksum: str | None) -> Path | None:
    path = folder / "files" / run
    if not path.exists():
        return None
    if checksum not in (None, sha256_of(path)):
        raise InputError(
            f"{path}: its SHA-256 checksum is not PhysioNet's. Move it out of the way."
        )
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
    known = [size for size in sizes if size is not None]
    if not known:
        log.info(f"Downloading {len(sizes)} runs; the server does not say how large they are.")
        return
    total = sum(known) / len(known) * len(sizes)
    needed = total * _TRACES_SHARE + (total if keep_movies else max(known))
    needed -= sum(path.stat().st_size for path in folder.rglob(".*.download"))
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
    """Each file's checksum, if known. The list is kept, so later runs need no network."""
    kept = folder / _KEPT_LIST
    names: dict[str, str | None]
    if kept.is_file():
        with reading(kept, "a list of files (deleting it is safe)"):
            names = dict(json.loads(kept.read_text(encoding="utf-8")))
    else:
        try:
            names = _parse_checksums(f"{base_url}/SHA256SUMS.txt")
        except NotFoundError:
            names = dict.fromkeys(_browse(base_url))
    files = {safe_relative_path(name, base_url): digest for name, digest in names.items()}
    if not kept.is_file() and any(_RUN.fullmatch(str(path)) for path in files):
        write_json(kept, names)
    if None in files.values():
        notice(
            "no_checksums",
            "has no SHA256SUMS.txt, so downloads cannot be checked by checksum.",
            base_url,
        )
    return files


def _parse_checksums(url: str) -> dict[str, str | None]:
    text = fetch_text(url)
    lines = [
        re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(.+)", line) for line in text.strip().splitlines()
    ]
    if not lines or not all(lines):
        found = "a web page (HTML)" if looks_like_html(text.encode()) else "something else"
        raise DownloadError(
            f"{url}: should be a list of checksums, and is {found}. "
            "Check the address, and whether a proxy or a login page is in the way."
        )
    return {line[2].strip(): line[1].lower() for line in lines if line}


def _browse(base_url: str) -> list[str]:
    """The files that the server's folder listings show, where it has no checksum list."""

    def links(folder: str) -> list[str]:
        page = fetch_text(f"{base_url}/{quote(folder)}")
        return [
            folder + unquote(html.unescape(link)) for link in re.findall(r'href="([^"?#]+)"', page)
        ]

    try:
        top = links("")
        mice = [link for link in top if re.fullmatch(r"Ms\d+/", link, re.I)]
        return [link for link in top + [f for m in mice for f in links(m)] if link.endswith(".mat")]
    except DownloadError as error:
        raise DownloadError(
            f"{base_url}: has neither SHA256SUMS.txt nor a folder listing, so its files are not "
            "known. Check the address, or download the database yourself and give data.path."
        ) from error
