"""Markdown from the plain text of help texts, comments and docstrings."""

import posixpath
import re
from pathlib import Path

# What must not be set as prose. Sphinx would make a dash of a flag's hyphens, and curl the quotes.
_LITERAL = re.compile(
    r"""(
        `[^`]+`                                 # code
        | "[^"]+"                               # a Python string
        | (?<![\w-])--[a-z][a-z-]*              # a flag
        | docs/[\w/-]+\.md                      # a page of the manual
    )""",
    re.VERBOSE,
)
# An underscore inside a word means nothing to Markdown.
_SPECIAL = re.compile(r"[\\*<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])")
_STATED_DEFAULT = re.compile(r"(.*\.) By default ((?:(?!\. ).)+)\.")


class Undocumented(Exception):
    """The code and its description differ, so a page would be incomplete or wrong."""


def inline(text):
    """Turn plain text into one line of Markdown that reads the same."""
    pieces = _LITERAL.split(" ".join(text.split()))
    pieces[::2] = [_SPECIAL.sub(r"\\\g<0>", piece) for piece in pieces[::2]]
    pieces[1::2] = [_literal(piece) for piece in pieces[1::2]]
    return "".join(pieces)


def _literal(text):
    if text.startswith("docs/"):
        page = (Path(__file__).parents[2] / text).read_text("utf-8")
        title = re.search("^# (.*)", page, re.M)[1]
        return f"[{title}]({posixpath.relpath(text, 'docs/reference')})"
    return code(text.strip("`"))


def paragraphs(text):
    """Turn plain text with empty lines into paragraphs of Markdown."""
    return [inline(paragraph) for paragraph in re.split(r"\n\s*\n", text)]


def code(text):
    """Set text as code."""
    return f"`{text}`"


def code_block(language, text):
    """Set lines as code."""
    return f"```{language}\n{text}\n```"


def link_to(heading, text=None):
    """Link to a heading on the same page."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def table(header, rows):
    """Make a table from cells of Markdown. It leaves out any column in which all are empty."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    if not columns:
        return ""
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in zip(*columns, strict=True)
    ]
    lines.insert(1, "|---" * len(columns) + "|")
    return "\n".join(lines)


def default_and_meaning(default, text):
    """Return these two cells. If `default` is None, a last sentence "By default X." gives it."""
    if default is not None:
        return code(default), inline(text)
    stated = _STATED_DEFAULT.fullmatch(text)
    if not stated:
        return "", inline(text)
    meaning, default = stated.groups()
    if re.fullmatch(r"[\d.-]+", default):
        return code(default), inline(meaning)
    return inline(default[0].upper() + default[1:]), inline(meaning)


def check_same(what, actual, described):
    """Refuse a description that lacks some of the actual names, or has others."""
    for name in actual:
        if name not in described:
            raise Undocumented(f"{what}: `{name}` is not described. Describe it.")
    for name in described:
        if name not in actual:
            raise Undocumented(f"{what}: `{name}` is described, but does not exist.")
