"""Starting a command sooner."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def slow_imports() -> Iterator[None]:
    """Keep the garbage collector away from what is imported meanwhile, then and later.

    torch and the other libraries make a million objects that stay, and walking through them again
    and again takes a sixth of a short command's time.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield  # the garbage of earlier work, as of a sweep's last job, must not be kept for good
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
