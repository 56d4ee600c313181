"""What the user should know that does not stop the work. It goes to the log and into reports.

A notice is routine: what was assumed or skipped. A warning is a reason to distrust the result.
Scripts tell messages apart by their codes, so a sentence may be reworded but a code never changes.
"""

import io
import logging
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from mvgcnn.core.advice import fitted_advice
from mvgcnn.core.errors import is_debugging
from mvgcnn.core.names import readable

log = logging.getLogger("mvgcnn")


def _make_readable(record: logging.LogRecord) -> bool:
    """Mend a file name that the locale cannot decode, which would break any handler."""
    record.msg = readable(str(record.msg))
    return True


log.addFilter(_make_readable)

_WARNING = "Warning: "


@dataclass(frozen=True)
class Message:
    """One notice or warning. `str` gives it as the user reads it.

    Attributes:
        code: The kind of message, such as "near_ties". See docs/reference/warnings.md.
        about: The file or the subject that the sentence is about, if there is one.
        recording: The name of its recording in hypnogram.csv, if it belongs to one.
    """

    level: Literal["notice", "warning"]
    code: str
    sentence: str
    about: str = ""
    recording: str = ""

    def __str__(self) -> str:
        return f"{self.about}: {self.sentence}" if self.about else self.sentence


class Messages(list[Message]):
    """Messages in the order in which they were given."""

    @property
    def warnings(self) -> list[str]:
        """The text of each different warning."""
        return list(dict.fromkeys(str(message) for message in self if message.level == "warning"))

    @property
    def notices(self) -> list[str]:
        """The text of each different notice."""
        return list(dict.fromkeys(str(message) for message in self if message.level == "notice"))

    def only_warnings(self) -> "Messages":
        """Return a copy without the notices."""
        return Messages(message for message in self if message.level == "warning")

    def for_recording(self, name: str) -> "Messages":
        """Return a copy in which each belongs to the recording of this name."""
        return Messages(replace(message, recording=name) for message in self)

    def to_json(self) -> dict[str, Any]:
        """Return the keys `warnings`, `notices` and `messages` of summary.json and metrics.json."""
        messages = [asdict(message) for message in self]
        return {"warnings": self.warnings, "notices": self.notices, "messages": messages}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Messages":
        """Read what `to_json` wrote. Releases up to 0.2 stored only the texts."""
        if "messages" in stored:
            return cls(Message(**message) for message in stored["messages"])
        notices = [Message("notice", "uncoded", text) for text in stored.get("notices", ())]
        warnings = [Message("warning", "uncoded", text) for text in stored.get("warnings", ())]
        return cls(notices + warnings)


# Each with whether it takes the messages as they are written.
_collectors: ContextVar[tuple[tuple[Messages, bool], ...]] = ContextVar("collectors", default=())


def notice(code: str, sentence: str, about: object = "") -> None:
    """Tell the user what was assumed or skipped."""
    tell(Message("notice", code, sentence, str(about)))


def warn(code: str, sentence: str, about: object = "") -> None:
    """Tell the user a reason to distrust the result, and its remedy."""
    tell(Message("warning", code, sentence, str(about)))


def tell(*messages: Message) -> None:
    """Add messages to all open collectors, and log those that none of them had yet."""
    for written in messages:
        message = replace(written, sentence=fitted_advice(written.sentence))
        is_new = True
        for collected, as_written in _collectors.get():
            entry = written if as_written else message
            if entry in collected:
                is_new = False
            else:
                collected.append(entry)
        if is_new:
            prefix = _WARNING if message.level == "warning" else ""
            log.warning(f"{prefix}{message}")


@contextmanager
def collect_messages(as_written: bool = False) -> Iterator[Messages]:
    """Yield a list that fills with the messages given meanwhile. A repeated one is logged once.

    `as_written` keeps their advice from being fitted, for messages that another command may repeat.
    """
    collected = Messages()
    token = _collectors.set((*_collectors.get(), (collected, as_written)))
    try:
        yield collected
    finally:
        _collectors.reset(token)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        message = record.getMessage()
        if record.levelno == logging.WARNING and not message.startswith(_WARNING):
            message = f"Note: {message}"
        if is_debugging() and record.levelno >= logging.WARNING:
            trace = traceback.format_exc() if sys.exception() else "".join(traceback.format_stack())
            message = trace + message
        tqdm.write(message, file=sys.stderr)  # above any progress bar


@contextmanager
def showing_log(always: bool = False) -> Iterator[None]:
    """Print notices, warnings and steps on standard error meanwhile.

    Unless `always`, a program that has set up its own logging is left to that.
    """
    if log.hasHandlers() and not always:
        yield
        return
    handler = _ToStandardError()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if always else level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def command_output() -> Iterator[None]:
    """Show the log during a command, and let it print names that the locale lacks letters for."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    is_shown = any(isinstance(handler, _ToStandardError) for handler in log.handlers)
    with showing_log(always=not is_shown):
        yield
