"""Errors. An `InputError` is one that the user can put right; any other is a bug of ours."""

import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

DEBUG_VARIABLE = "MVGCNN_DEBUG"


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the remedy.

    It is a `ValueError`.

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
    """Turn whatever a format library raises on a damaged file into one `InputError`.

    Put only the library's calls inside, or a bug of ours would be blamed on the user's file.
    """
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
        raise damaged_error(path, kind, cause) from error


def damaged_error(path: str | PathLike[str], kind: str, cause: str) -> InputError:
    """Return the error for a file that is not a valid `kind`, such as "a TIFF file"."""
    return InputError(
        f"{path}: cannot be read as {kind} ({cause}). "
        "It is cut short, damaged or of another format; copy or export it again."
    )


def is_bug(error: BaseException) -> bool:
    """Tell whether an error is ours, and not one of the user's input or machine."""
    is_about_a_file = isinstance(error, OSError) and error.filename is not None
    return not (is_about_a_file or isinstance(error, InputError | MemoryError))


def describe_error(error: Exception) -> str:
    """Return what the user is told of any error, without the word "Error"."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or cut the recording into runs."
    if isinstance(error, OSError) and not is_bug(error):
        return f"{error.filename}: {error.strerror}. Check the path and its access rights."
    frames = traceback.extract_tb(error.__traceback__)
    place = f", at {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return (
        f"This is a bug in mvgcnn, unless it comes from code of your own ({one_line(error)}"
        f"{place}). Please report it in mvgcnn's issue tracker. Run the command again with "
        f"{DEBUG_VARIABLE}=1 before it, and add that output and that of `mvgcnn doctor`."
    )


def is_debugging() -> bool:
    """Tell whether the user wants the traceback behind each message."""
    return os.environ.get(DEBUG_VARIABLE, "") not in ("", "0")


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End a command that fails with one message, in place of a traceback."""
    try:
        yield
    except Exception as error:
        if is_debugging():
            traceback.print_exc()
        raise SystemExit(f"Error: {describe_error(error)}") from error


def one_line(error: Exception) -> str:
    """Return a library's error with its type in one line, for a notice or a report."""
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:200]


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return (", ".join(words[:most]) + more) or "none"


def check_choice(name: str, value: object, allowed: Iterable[object]) -> None:
    """Refuse a value that is not among those allowed, and list them."""
    choices = list(allowed)
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {listing(choices, 40)}.")


class NewerFormatError(InputError):
    """A file comes from a later release. It must be neither read nor replaced."""


def check_version(path: Path | str, version: int, known: int) -> None:
    """Refuse a file whose format version is newer than the `known` one."""
    if version > known:
        raise NewerFormatError(
            f"{path}: has format version {version}, and this mvgcnn knows versions up to {known}. "
            "Upgrade mvgcnn."
        )
