"""Format versions of the files that mvgcnn stores."""

from pathlib import Path

from mvgcnn.core import InputError


class NewerFormatError(InputError):
    """A file comes from a later release. It must be neither read nor replaced."""


def check_version(path: Path | str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(
            f"{path}: has format version {found}, and this mvgcnn knows versions up to {known}. "
            "Upgrade mvgcnn."
        )
