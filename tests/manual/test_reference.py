"""The generated reference is current and complete, and its generator refuses a gap."""

import doctest
import html
import inspect
import re
import shutil
from dataclasses import dataclass
from typing import Annotated

import interface
import pytest
import typer
from manual import commands_page, config_page, python_pages, reference, rig_page
from manual.markup import Undocumented, default_and_meaning, inline, table
from markdown_it import MarkdownIt

import mvgcnn
from mvgcnn.imaging import Rig
from mvgcnn.io import options_of
from tests.builders import ROOT


def committed(name):
    return (ROOT / "docs/reference" / name).read_text(encoding="utf-8")


def sections(name, level="##"):
    """Return the text under each heading of one level, with that of its lower headings."""
    _, *pieces = re.split(rf"^{level} (.*)\n", committed(name), flags=re.M)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def rows(text):
    """Return the further cells of each table row, by the first word of code in its first cell."""
    matches = re.findall(r"^\| `([^` ]+)[^|]*\| (.*) \|$", text, re.M)
    return {name: cells.split(" | ") for name, cells in matches}


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_page_is_what_the_code_gives(name):
    remedy = f"docs/reference/{name} is out of date. Run `{reference.COMMAND}`."
    assert committed(name) == reference.page_text(name), remedy


def test_every_flag_stands_under_its_command():
    commands = sections("commands.md")
    for command, flags in interface.command_flags().items():
        lines = commands[f"mvgcnn {command}"].splitlines()
        listed = " ".join(line.split(" | ")[0] for line in lines if line.startswith(("|", "-")))
        assert set(re.findall(r"`(--[\w-]+)", listed)) == set(flags) - {"--help"}, command


def test_a_shared_flag_is_described_where_its_link_leads():
    commands = sections("commands.md")
    links = re.findall(r"^- \[(.*?)\]\S+ (.*)", committed("commands.md"), re.M)
    assert len(links) > 5
    for title, flags in links:
        assert set(re.findall(r"--[\w-]+", flags)) <= set(rows(commands[title]))


def test_every_config_option_and_key_has_a_row():
    groups = sections("config.md")
    described = rows(committed("config.md"))
    for choice, keys in interface.config_keys().items():
        if choice:
            group, option = choice.split("=")
            assert option in rows(groups[group]), choice
        for key in keys:
            is_section = any(other.startswith(f"{key}.") for other in keys)
            assert key in described or is_section or key.startswith("task.merge."), key


def test_every_key_of_a_rig_has_a_row_and_a_flag_with_the_same_default():
    keys = rows(committed("rig.md"))
    assert set(keys) == {name.rstrip("_") for name in options_of(Rig)}
    flags = {f"--{key}".replace("_", "-").replace("rate-hz", "rate"): key for key in keys}
    assert set(flags) <= set(interface.command_flags()["preprocess"])
    stated = rows(sections("commands.md")["mvgcnn preprocess"])
    as_in_help = {"`true`": "On", "`false`": "Off", "`0.0`": "`0`"}
    for flag in flags.keys() & stated.keys():
        default = keys[flags[flag]][0].replace('"', "")
        if default.startswith("`"):
            assert stated[flag][0] == as_in_help.get(default, default), flag


def test_every_public_name_and_argument_is_described():
    main = sections("python.md")
    methods = sections("python.md", "###+")
    analyses = sections("python-analyses.md", "###")
    for full_name, parameters in interface.python_names().items():
        module, name = full_name.split(":")
        owner, _, member = name.partition(".")
        if name.isupper():
            assert name in rows(committed("python-analyses.md"))
        elif member and parameters is None:
            assert member in rows(main[owner].split("\n###")[0]), name
        else:
            heading = f"{module}.{name}".removeprefix("mvgcnn.").removeprefix("analyses.")
            text = (main | methods | analyses)[heading]
            arguments = parameters["positional"] + parameters["keyword"] if parameters else []
            assert set(arguments) - {"self"} <= set(rows(text)), full_name


def test_no_internal_member_is_shown():
    text = committed("python.md")
    for name in ("all_messages", "concatenate", "focal_gamma", "rows_by_state", "messages"):
        assert name not in rows(text) and f".{name}\n" not in text


def test_the_examples_are_those_that_the_doctests_run():
    def steps(text):
        return [(one.source, one.want) for one in doctest.DocTestParser().get_examples(text)]

    blocks = re.findall(r"```pycon\n(.*?)```", committed("python.md"), re.S)
    for name in mvgcnn.__all__:
        assert steps(inspect.getdoc(getattr(mvgcnn, name))) in map(steps, blocks), name


def test_special_characters_survive_in_a_table():
    text = r"a <b> | *c* _d_ e_f [g](h) &amp; \ ~~i~~ $j$ `k|<l>`"
    markdown = MarkdownIt().enable(["table", "strikethrough"])
    (cell,) = re.findall("<td>(.*)</td>", markdown.render(table(["x"], [[inline(text)]])))
    assert html.unescape(re.sub("</?code>", "`", cell)) == text


def test_flags_strings_and_pages_are_set_apart():
    text = 'With --min-bout, "hmm". See docs/how-to/train.md.'
    assert inline(text) == ('With `--min-bout`, `"hmm"`. See [Train a model](../how-to/train.md).')


def test_only_a_last_sentence_states_a_default():
    assert default_and_meaning(None, "A width. By default 1.2.") == ("`1.2`", "A width.")
    assert default_and_meaning(None, "A rate. By default the file's.") == ("The file's", "A rate.")
    assert default_and_meaning(None, "A. By default b. C.") == ("", "A. By default b. C.")


# What the generator refuses


def command_from(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return typer.main.get_command(app)


def test_a_command_or_a_flag_without_help_is_refused():
    def silent(size: Annotated[int, typer.Option(help="A size.")] = 1):
        pass

    def vague(size: int = 1):
        """Do something."""

    with pytest.raises(Undocumented, match="`silent` has no help"):
        commands_page.command_section("silent", command_from(silent), {})
    with pytest.raises(Undocumented, match="`vague --size SIZE` has no help"):
        commands_page.command_section("vague", command_from(vague), {})


def test_a_variable_or_a_rig_key_without_a_place_is_refused(monkeypatch):
    monkeypatch.delitem(commands_page.VARIABLES, "MVGCNN_HOME")
    with pytest.raises(Undocumented, match="`MVGCNN_HOME` is not described"):
        commands_page.page()
    monkeypatch.delitem(rig_page.STEPS, "Haemoglobin")
    with pytest.raises(Undocumented, match="`hemoglobin` is not described"):
        rig_page.page()


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("split/new.yaml", "# An option.\nshare: 1\n", r"`split.share` has no meaning"),
        ("split/new.yaml", "method: new\n", "begin it with a comment"),
        ("experiment/new.yaml", "# @package _global_\n# An option.\n\n# Why.\nsed: 1\n", "`sed`"),
        ("sampler/new.yaml", "# An option.\n\n# A key.\nsize: 1\n", "list `sampler` in defaults"),
    ],
)
def test_a_config_without_its_comment_is_refused(name, text, complaint, tmp_path):
    conf = shutil.copytree(ROOT / "conf", tmp_path / "conf")
    (conf / name).parent.mkdir(exist_ok=True)
    (conf / name).write_text(text)
    with pytest.raises(Undocumented, match=complaint):
        config_page.page(conf)


@pytest.mark.parametrize(
    ("docstring", "complaint"),
    [
        ("Read.", "`path` is not described"),
        ("Read.\n\nArgs:\n    path: A file.\n    rate: A rate.", "`rate` is described, but does"),
    ],
)
def test_a_docstring_that_differs_from_the_signature_is_refused(docstring, complaint):
    def read(path):
        pass

    read.__doc__ = docstring
    with pytest.raises(Undocumented, match=complaint):
        python_pages.function_section("read", read)


def test_a_member_that_is_gone_or_not_described_is_refused(monkeypatch):
    @dataclass
    class Result:
        """A result."""

        size: int

    with pytest.raises(Undocumented, match="`size` is not described"):
        python_pages.class_section("Result", Result, ["size"], "###")
    Result.__doc__ = "A result.\n\nAttributes:\n    length: Its length."
    with pytest.raises(Undocumented, match="`length` is described, but does not exist"):
        python_pages.class_section("Result", Result, [], "###")
    monkeypatch.setitem(interface.PUBLIC_MEMBERS, "Run", "folder directory")
    with pytest.raises(ValueError, match=r"Run\.directory is public, but does not exist"):
        interface.public_members(mvgcnn.Run)
