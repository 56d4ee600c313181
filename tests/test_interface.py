"""A program written against any release keeps working. tests/interface has a record of each."""

import re
from functools import cache

import interface
import pytest

from tests.builders import ROOT, read_json

config_keys = cache(interface.config_keys)


@pytest.fixture(params=sorted(ROOT.glob("tests/interface/*.json")), ids=lambda path: path.stem)
def release(request):
    return read_json(request.param)


def broken_calls(before, now):
    """List why a call that fitted the parameters `before` may not fit those of `now`."""
    reasons = []
    if now["positional"][: len(before["positional"])] != before["positional"]:
        reasons.append("positional arguments changed")
    reasons += [
        f"lost {k}" for k in before["keyword"] if k not in now["positional"] + now["keyword"]
    ]
    reasons += [f"needs {name}" for name in now["required"] if name not in before["required"]]
    return reasons


def lost(before, now):
    return [f"{key} {item}" for key in before for item in before[key] if item not in now[key]]


def test_python_names_and_arguments(release):
    now = interface.python_names()
    assert [name for name in release["python"] if name not in now] == []
    for name, before in release["python"].items():
        assert before is None or broken_calls(before, now[name]) == [], name


def test_commands_and_flags(release):
    assert lost(release["flags"], interface.command_flags()) == []


def test_config_keys(release):
    assert lost(release["config"], config_keys()) == []


def test_message_codes(release):
    now = {code for codes in interface.message_codes().values() for code in codes}
    before = {code for codes in release.get("codes", {}).values() for code in codes}
    assert len(now) > 100 and before <= now


def test_the_docs_list_every_warning_and_no_other():
    page = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", page, re.M)
    assert sorted(re.findall(r"\w+", " ".join(cells))) == interface.message_codes()["warning"]


def test_the_check_finds_each_kind_of_break():
    before = interface.parameters(lambda a, b=1, *, c=2: 0)
    changed = {
        "positional arguments changed": lambda a, *, b=1, c=2: 0,
        "lost c": lambda a, b=1: 0,
        "needs d": lambda a, b=1, *, c=2, d: 0,
    }
    for reason, function in changed.items():
        assert broken_calls(before, interface.parameters(function)) == [reason]
    assert broken_calls(before, interface.parameters(lambda a, b=1, c=2, d=3: 0)) == []
    assert lost({"score": ["--rate"]}, {"score": ["--rate-hz"]}) == ["score --rate"]
