"""The page of commands, from the typer app."""

import inspect
import re
from pathlib import Path

import typer

import mvgcnn
from manual.markup import (
    Undocumented,
    check_same,
    code,
    code_block,
    default_and_meaning,
    inline,
    link_to,
    paragraphs,
    table,
)
from mvgcnn.cli.main import app

INTRODUCTION = (
    "`mvgcnn COMMAND --help` prints a command's options, and `mvgcnn --version` the version. "
    "`python -m mvgcnn` is the same as `mvgcnn`."
)
# Flags of `mvgcnn score` that are described once. A command with only a few of a group lists them.
SHARED = {
    "Reading options": "--atlas --variable --rate --axes --channel --mask --rig --exclude",
    "Manual scoring options": "--scoring --codes --scoring-epoch --scoring-offset",
    "Model options": (
        "--device --gain --network --model-regions --model-epoch --by-position --fill-missing"
    ),
}
MIN_SHARED = 4
VARIABLES = {
    "MVGCNN_HOME": "The folder for downloads and caches. By default your user cache folder.",
    "MVGCNN_PHYSIONET_URL": "A mirror of the paper's database, for all commands.",
    "MVGCNN_PUBLISHED_URL": "A mirror of the authors' weights and atlas, for all commands.",
    "MVGCNN_CODE_PAGE": (
        "The code page of text files that are not Unicode, such as `cp1250`. "
        "By default it is guessed."
    ),
    "MVGCNN_FUSED_KERNELS": (
        "`0` runs the networks in plain torch on a CPU. That is slower, and gives the same results."
    ),
    "MVGCNN_DEBUG": "`1` shows the traceback behind each message.",
}
SWITCH = {True: "On", False: "Off"}
HEADER = ("Option", "Default", "Meaning")


def page():
    """Return the page's paragraphs."""
    root = typer.main.get_command(app)
    score_rows = option_rows("mvgcnn score", root.commands["score"])
    shared = {
        title: [score_rows[flag] for flag in flags.split()] for title, flags in SHARED.items()
    }
    parts = ["# Commands", INTRODUCTION, overview("mvgcnn", root)]
    for name, command in root.commands.items():
        parts += command_section(f"mvgcnn {name}", command, shared)
    for title, rows in shared.items():
        parts += [f"## {title}", table(HEADER, rows)]
    return [*parts, "## Environment variables", variables_table()]


def overview(name, group):
    """Return a table of the commands in a group."""
    rows = []
    for word, command in group.commands.items():
        full_name = f"{name} {word}"
        rows.append((link_to(full_name, code(full_name)), description(full_name, command)[0]))
    return table(("Command", "What it does"), rows)


def command_section(name, command, shared):
    """Describe a command, or a group and each of its commands."""
    parts = [f"## {name}", *description(name, command)]
    if getattr(command, "commands", None):
        parts.append(overview(name, command))
        for word, inner in command.commands.items():
            parts += command_section(f"{name} {word}", inner, shared)
        return parts

    rows = option_rows(name, command)
    links = []
    for title, shared_rows in shared.items():
        flags = [flag for flag, row in rows.items() if row in shared_rows]
        if len(flags) >= MIN_SHARED:
            links.append(f"- {link_to(title)}: {', '.join(map(code, flags))}")
            rows = {flag: row for flag, row in rows.items() if flag not in flags}
    parts += [code_block("text", usage(name, command)), table(HEADER, rows.values())]
    if links:
        parts += ["It also takes:", "\n".join(links)]
    return parts


def description(name, command):
    """Return the paragraphs of a command's help."""
    if not command.help:
        raise Undocumented(f"`{name}` has no help. Give its function a docstring.")
    return paragraphs(inspect.cleandoc(command.help))


def usage(name, command):
    """Return a command with all that it requires."""
    words = [name]
    for parameter in command.params:
        if parameter.required:
            words.append(spelling(parameter))
        elif parameter.param_type_name == "argument":
            words.append(f"[{spelling(parameter)}]")
    if any(one.param_type_name == "option" and not one.required for one in command.params):
        words.append("[OPTIONS]")
    if command.context_settings.get("allow_extra_args"):
        words.append("[-m] [KEY=VALUE...]")
    return " ".join(words)


def spelling(parameter):
    """Return an argument or an option as it is typed, such as `--rate HZ`."""
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    if parameter.is_flag:
        return ", ".join([*parameter.opts, *parameter.secondary_opts])
    return f"{parameter.opts[0]} {value}"


def option_rows(name, command):
    """Return the table's row for each argument and option of a command, by its flag."""
    rows = {}
    for parameter in command.params:
        if not parameter.help:
            raise Undocumented(f"`{name} {spelling(parameter)}` has no help. Give it `help=`.")
        if parameter.required:
            default, meaning = "Required", inline(parameter.help)
        elif isinstance(parameter.default, bool):
            default, meaning = SWITCH[parameter.default], inline(parameter.help)
        else:
            default, meaning = default_and_meaning(parameter.default, parameter.help)
        typed = ", ".join(map(code, spelling(parameter).split(", ")))
        rows[parameter.opts[0]] = (typed, default, meaning)
    return rows


def variables_table():
    """Return the table of environment variables. They must be those that the package names."""
    files = sorted(Path(mvgcnn.__file__).parent.rglob("*.py"))
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    check_same(f"VARIABLES in {Path(__file__).name}", re.findall(r"MVGCNN_\w+", source), VARIABLES)
    rows = [(code(name), inline(meaning)) for name, meaning in VARIABLES.items()]
    return table(("Variable", "Meaning"), rows)
