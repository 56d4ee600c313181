"""Things the user should know that do not stop the work. They go to the log and into reports."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("mvgcnn")

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def notice(message: str) -> None:
    collectors = _collectors.get()
    if not any(message in collected for collected in collectors):
        log.warning(message)
    for collected in collectors:
        if message not in collected:
            collected.append(message)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Yield a list that fills with the notices given meanwhile. A repeated one is logged once."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "Note: " if record.levelno == logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)  # above any progress bar


def show_log() -> None:
    """For commands: print notices and steps on standard error."""
    if not any(isinstance(handler, _ToStandardError) for handler in log.handlers):
        log.addHandler(_ToStandardError())
    log.setLevel(logging.INFO)
