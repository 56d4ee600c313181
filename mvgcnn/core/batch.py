"""Working through several inputs, of which some may be bad."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from mvgcnn.core.errors import InputError, StorageError
from mvgcnn.core.messages import log
from mvgcnn.core.progress import track

Item = TypeVar("Item")

Result = TypeVar("Result")


def each_input(
    inputs: Sequence[Item],
    work: Callable[[Item], Result],
    description: str,
    keep_going: bool = True,
) -> tuple[list[Result], list[str]]:
    """Return the results of the good inputs, and a message for each bad one.

    It is an error if all inputs are bad.
    """
    results, failures = [], []
    for item in track(inputs, description):
        try:
            results.append(work(item))
        except InputError as error:
            if not keep_going or len(inputs) == 1 or isinstance(error, StorageError):
                raise
            log.error(f"Error: {error}")
            failures.append(str(error))
    if not results:
        raise InputError(f"None of the {len(inputs)} inputs could be used, so nothing was written.")
    return results, failures
