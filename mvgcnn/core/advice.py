"""Fitting a message's remedy to the command that is running.

A reader serves many commands, and its messages name the flags of `mvgcnn score`. Another command
may call that option something else, or lack it.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from mvgcnn.core.errors import InputError

_FLAG = re.compile(r"(?<![^\s(`])--[a-z][a-z-]*")

_WHOLE_COMMAND = re.compile(r"(`mvgcnn [^`]*`)")  # whose flags are that command's own
_CLAUSE_END = re.compile(r"(?<=[.;]) ")

_Options = tuple[Mapping[str, str], Collection[str] | None]
_running: ContextVar[tuple[_Options, ...]] = ContextVar("options", default=())


@contextmanager
def advising(spellings: Mapping[str, str], flags: Collection[str] | None = None) -> Iterator[None]:
    """Fit the notices, warnings and errors that are given meanwhile.

    Args:
        spellings: What to write in place of some flags.
        flags: The other flags that may be named. By default all.
    """
    token = _running.set(((spellings, flags), *_running.get()))
    try:
        yield
    except InputError as error:
        error.args = (_fitted(str(error), spellings, flags),)
        raise
    finally:
        _running.reset(token)


def fitted_advice(text: str) -> str:
    """Return a message with only the options that the user can give here."""
    for spellings, flags in _running.get():
        text = _fitted(text, spellings, flags)
    return text


def flags_named(text: str) -> list[str]:
    """Return the flags that a message advises for the command that gave it."""
    return _FLAG.findall(_WHOLE_COMMAND.sub("", text))


def _fitted(text: str, spellings: Mapping[str, str], flags: Collection[str] | None) -> str:
    """Respell the flags, and leave out the clauses that advise one which does not exist."""
    cause, *clauses = _CLAUSE_END.split(text)
    kept = [cause]
    for clause in clauses:
        allowed = [*spellings, *(flags_named(clause) if flags is None else flags)]
        for flag in set(flags_named(clause)) - set(allowed):
            clause = re.sub(f"{flag} or (?=--)| or {flag}(?=[.;,])", "", clause)
        if set(flags_named(clause)) <= set(allowed):
            kept.append(clause)
        elif kept[-1].endswith(";"):
            kept[-1] = kept[-1][:-1] + clause[-1]
    parts = _WHOLE_COMMAND.split(" ".join(kept))
    parts[::2] = [_FLAG.sub(lambda flag: spellings.get(flag[0], flag[0]), p) for p in parts[::2]]
    return "".join(parts)
