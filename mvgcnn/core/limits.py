"""Sizes beyond which input is refused at once, each well above the size of real data."""

import psutil

from mvgcnn.core.errors import InputError

MAX_TEXT_FILE_BYTES = 2 * 2**30
MAX_EPOCH_FRAMES = 4_096
MAX_REGIONS = 4_096
MAX_EPOCHS = 5_000_000
MAX_SCORING_SECONDS = 100 * 86_400
MAX_STATES = 64
MAX_EDGES = 500_000_000
MAX_CHECKPOINT_BYTES = 256 * 2**20


def check_limit(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a size that is over its limit. `what` names the file and the quantity."""
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is over the limit of {limit:,}. {remedy}")


def check_fits_memory(what: str, size_bytes: int, remedy: str) -> None:
    """Refuse work that needs more memory than is free."""
    available = psutil.virtual_memory().available
    if size_bytes > available:
        raise InputError(
            f"{what} would need {size_bytes / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is free. {remedy}"
        )
