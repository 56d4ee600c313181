"""The errors that a user can put right. The command line prints them without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the remedy.

    Example:
        >>> try:
        ...     mvgcnn.read_traces("absent.mat")
        ... except mvgcnn.InputError as error:
        ...     print(error)
        absent.mat: no such file. Check the path.
    """


class AmbiguousError(InputError):
    """A file can be read in several ways, and an option settles which."""


class ChannelError(AmbiguousError):
    """A movie has several channels, and none of them is chosen."""


class StorageError(InputError, OSError):
    """A file cannot be written, as on a full disk or in a read-only folder."""


@contextmanager
def reading(path: str | PathLike[str], kind: str) -> Iterator[None]:
    """Turn whatever a format library raises on a damaged file into one `InputError`."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        missing = error.filename or path
        raise InputError(f"{missing}: no such file. Check the path.") from error
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it. Check its access rights.") from error
    except Exception as error:  # the libraries raise a dozen unrelated types
        cause = str(error).strip().split("\n")[0][:160] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {kind} ({cause}). "
            "It is cut short, damaged or of another format; copy or export it again."
        ) from error


def one_line(error: Exception) -> str:
    """A library's error with its type, for a note or a report."""
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:200]


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return (", ".join(words[:most]) + more) or "none"


def check_choice(name: str, value: object, allowed: Iterable[object]) -> None:
    choices = list(allowed)
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {listing(choices, 40)}.")
