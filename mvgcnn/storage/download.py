"""Downloading a file: streamed, retried, resumed and checked."""

import hashlib
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from mvgcnn.core import InputError, log, show_progress
from mvgcnn.storage.atomic import locked, writing

Result = TypeVar("Result")

MAX_ATTEMPTS = 5
TIMEOUT_S = 60.0
FIRST_WAIT_S = 1.0
_MAX_WAIT_S = 15 * 60
_BLOCK_BYTES = 2**16
_MAX_TEXT_BYTES = 2**24
_UNCOMPRESSED = {"Accept-Encoding": "identity"}
_is_offline = ContextVar("is_offline", default=False)


class DownloadError(InputError):
    """A server did not deliver a file."""


class NotFoundError(DownloadError):
    """A server says that it has no such file."""


class OfflineError(Exception):
    """Something would have to be downloaded, inside `offline`."""


class _TemporaryError(Exception):
    """A failure that is worth another attempt, after at least `wait_s`."""

    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


@contextmanager
def offline() -> Iterator[None]:
    """Contact no server meanwhile. What would be downloaded raises `OfflineError`."""
    token = _is_offline.set(True)
    try:
        yield
    finally:
        _is_offline.reset(token)


def download_file(url: str, target: Path, sha256: str | None) -> None:
    """Download `url` to `target`, unless it is there. An interrupted download is resumed."""
    with locked(target):
        if target.is_file() and sha256 in (None, sha256_of(target)):
            return
        partial = partial_of(target)
        _retry(url, lambda: _transfer(url, partial, sha256), lambda: _size(partial))
        with writing(target):
            partial.replace(target)


def partial_of(target: Path) -> Path:
    """Return the hidden file that holds a download until it is complete."""
    return target.with_name(f".{target.name}.download")


def fetch_text(url: str) -> str:
    """Download a small text, such as a list of files."""

    def attempt() -> str:
        with _request("GET", url, timeout=TIMEOUT_S, stream=True) as response:
            _check_status(url, response)
            content = b""
            for block in response.iter_content(2**20):
                content += block
                if len(content) > _MAX_TEXT_BYTES:
                    raise DownloadError(f"{url}: is too large for a list of files. Check the URL.")
        return content.decode("utf-8-sig", errors="replace")

    return _retry(url, attempt)


def remote_size(url: str) -> int | None:
    """Return a file's size in bytes, or None if the server does not tell it."""
    try:
        response = _request("HEAD", url, timeout=TIMEOUT_S, headers=_UNCOMPRESSED)
    except requests.RequestException:
        return None
    length = response.headers.get("Content-Length", "")
    return int(length) if response.ok and length.isdigit() else None


def is_available(url: str) -> bool:
    """Tell whether the server has a file. This makes one attempt, and does not download it."""
    try:
        with _request("GET", url, timeout=TIMEOUT_S / 6, stream=True) as response:
            return response.ok
    except (requests.RequestException, OfflineError):
        return False


def safe_relative_path(name: str, source: str) -> PurePosixPath:
    """Return a path from a downloaded list. Refuse one that leads out of the download folder."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts or re.search(r"[\\:\0]", name):
        raise DownloadError(
            f"{source}: lists {name!r}, which leads out of the download folder. Check the URL."
        )
    return path


def sha256_of(path: Path) -> str:
    """Return the SHA-256 checksum of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def looks_like_html(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is a web page."""
    return start.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith((b"<!doctype", b"<html"))


def _request(method: str, url: str, **options: Any) -> requests.Response:
    if _is_offline.get():
        raise OfflineError(url)
    return requests.request(method, url, **options)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _retry(url: str, attempt: Callable[[], Result], progress: Callable[[], int] = int) -> Result:
    """Call `attempt` until it succeeds. A failure counts only if `progress()` has not grown."""
    failures = 0
    furthest = progress()
    while True:
        try:
            return attempt()
        except (requests.RequestException, _TemporaryError) as error:
            if progress() > furthest:
                furthest = progress()
            else:
                failures += 1
            is_hopeless = isinstance(error, ValueError)  # such as a malformed URL
            if failures >= MAX_ATTEMPTS or is_hopeless:
                cause = error if isinstance(error, _TemporaryError) else type(error).__name__
                raise DownloadError(
                    f"{url}: could not be downloaded ({cause}). Check the address and the "
                    "connection, then run the command again; it goes on where it stopped."
                ) from error
            wait_s = error.wait_s if isinstance(error, _TemporaryError) else 0.0
            if wait_s > _MAX_WAIT_S:
                raise DownloadError(
                    f"{url}: the server asks to wait {wait_s / 60:,.0f} minutes. Run the command "
                    "again then; it goes on where it stopped."
                ) from error
            if wait_s:
                log.info(f"Waiting {wait_s:.0f} s, as the server asks")
            time.sleep(max(wait_s, FIRST_WAIT_S * (2**failures - 1)))


def _check_status(url: str, response: requests.Response) -> None:
    status = response.status_code
    if status >= 500 or status in (408, 429):
        raise _TemporaryError(f"the server answers {status}", _retry_after_s(response))
    if status >= 400:
        kind = NotFoundError if status in (404, 410) else DownloadError
        raise kind(f"{url}: the server answers {status} {response.reason}. Check the address.")


def _retry_after_s(response: requests.Response) -> float:
    """Read the Retry-After header, which holds seconds or a date."""
    try:
        return Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except (InvalidHeader, ValueError, OverflowError):
        return 0.0


def _is_encoded(response: requests.Response) -> bool:
    """Tell whether the reply is compressed. Its length and range then count compressed bytes."""
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _transfer(url: str, partial: Path, sha256: str | None) -> None:
    """Make one attempt to complete `partial`. Delete it if it turns out to be wrong."""
    offset = _size(partial)
    headers = dict(_UNCOMPRESSED)
    if offset:
        headers["Range"] = f"bytes={offset}-"
    with _request("GET", url, headers=headers, timeout=TIMEOUT_S, stream=True) as response:
        extent = response.headers.get("Content-Range", "")
        if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            fits = sha256 is not None or extent == f"bytes */{offset}"  # it may be complete
        else:
            _check_status(url, response)
            if response.status_code == HTTPStatus.PARTIAL_CONTENT:
                fits = extent.startswith(f"bytes {offset}-") and not _is_encoded(response)
            else:  # the server may ignore Range, and start again
                fits = True
                offset = 0
            if fits:
                _receive(url, response, partial, offset)
    if fits and sha256 in (None, sha256_of(partial)):
        return
    partial.unlink(missing_ok=True)
    if offset:
        raise _TemporaryError("the part from before does not fit the server's file")
    raise DownloadError(
        f"{url}: its SHA-256 checksum is not the expected one, so it was discarded. "
        "Try again later, or from another address."
    )


def _receive(url: str, response: requests.Response, partial: Path, offset: int) -> None:
    """Write the body of a reply to `partial`, which holds `offset` bytes already."""
    if "text/html" in response.headers.get("Content-Type", ""):
        raise _web_page_error(url)
    length = int(response.headers.get("Content-Length", 0))
    total = offset + length if length and not _is_encoded(response) else 0
    with show_progress(url.rsplit("/", 1)[-1], total, unit="B") as advance:
        advance(offset)
        with writing(partial):
            file = partial.open("ab" if offset else "wb", buffering=0)
        with file:
            for block in response.iter_content(_BLOCK_BYTES):
                if file.tell() == 0 and looks_like_html(block):
                    raise _web_page_error(url)
                with writing(partial):
                    unwritten = memoryview(block)
                    while unwritten:
                        unwritten = unwritten[file.write(unwritten) :]
                advance(len(block))
    if response.raw.tell() < length:
        raise _TemporaryError("the transfer was cut")


def _web_page_error(url: str) -> DownloadError:
    remedy = "Check the address, and whether a proxy or a login page is in the way."
    return DownloadError(f"{url}: the server sent a web page (HTML) in place of the data. {remedy}")
