"""What the user should know that does not stop the work. It goes to the log and into reports.

A notice is routine: what was assumed or left out. A warning is a reason to distrust the result.
"""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from mvgcnn.core.names import readable

log = logging.getLogger("mvgcnn")


def _make_readable(record: logging.LogRecord) -> bool:
    """A file name that the locale cannot decode would break whichever handler gets it."""
    record.msg = readable(str(record.msg))
    return True


log.addFilter(_make_readable)

_Collectors = ContextVar[tuple[list[str], ...]]
_notices: _Collectors = ContextVar("notices", default=())
_warnings: _Collectors = ContextVar("warnings", default=())
_WARNING = "Warning: "


def notice(message: str) -> None:
    if _is_new(message, _notices):
        log.warning(message)


def warn(message: str) -> None:
    if _is_new(message, _warnings):
        log.warning(_WARNING + message)


def collect_notices() -> AbstractContextManager[list[str]]:
    """Yield a list that fills with the notices given meanwhile. A repeated one is logged once."""
    return _collecting(_notices)


def collect_warnings() -> AbstractContextManager[list[str]]:
    """The same for warnings."""
    return _collecting(_warnings)


def _is_new(message: str, collectors: _Collectors) -> bool:
    """Add the message to every list that is collecting, and return whether none had it yet."""
    lacking = [collected for collected in collectors.get() if message not in collected]
    for collected in lacking:
        collected.append(message)
    return len(lacking) == len(collectors.get())


@contextmanager
def _collecting(collectors: _Collectors) -> Iterator[list[str]]:
    collected: list[str] = []
    token = collectors.set((*collectors.get(), collected))
    try:
        yield collected
    finally:
        collectors.reset(token)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        message = record.getMessage()
        if record.levelno == logging.WARNING and not message.startswith(_WARNING):
            message = f"Note: {message}"
        tqdm.write(message, file=sys.stderr)  # above any progress bar


@contextmanager
def showing_log(always: bool = False) -> Iterator[None]:
    """Print notices, warnings and steps on standard error meanwhile.

    Unless `always`, a program that has set up its own logging is left to that.
    """
    if log.hasHandlers() and not always:
        yield
        return
    handler, level = _ToStandardError(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if always else level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def command_output() -> Iterator[None]:
    """For commands: show the log, and print names that the locale lacks letters for."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    is_shown = any(isinstance(handler, _ToStandardError) for handler in log.handlers)
    with showing_log(always=not is_shown):
        yield
