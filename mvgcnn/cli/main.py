"""Gathers the commands, and turns bad input into one message."""

import sys
from typing import Annotated, Any

import typer

from mvgcnn import __version__
from mvgcnn.cli import (
    activity,
    align,
    analyze,
    cache,
    compare,
    doctor,
    example,
    explain,
    fetch,
    inspect,
    preprocess,
    review,
    score,
    stats,
    summarize,
)
from mvgcnn.core import advising, command_output, exit_on_error

_RIG_KEYS = {
    "--rate": "the rig's `rate_hz`",
    "--mask": "the rig's `mask`",
    "--exclude": "the rig's `exclude`",
    "--channel": "the rig's `fluorescence`",
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mvgcnn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Score sleep from wide-field calcium imaging. MVGCNN_HOME moves downloads and caches."""


@app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def train(context: typer.Context) -> None:
    """Train and test a model, or sweep over settings.

    Settings are written `key=value`, and `-m` sweeps over values such as `seed=0,1,2`. In a
    checkout, `python train.py` is the same command. For all settings, see docs/reference/config.md.
    """
    from mvgcnn.training import main

    main(context.args)


for command in (
    example.example,
    score.score,
    review.review,
    compare.compare,
    activity.activity,
    explain.explain,
    stats.stats,
    inspect.inspect,
    align.align,
    preprocess.preprocess,
    summarize.summarize,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(analyze.app, name="analyze")
app.add_typer(fetch.app, name="fetch")
app.add_typer(cache.app, name="cache")


def main() -> None:
    """Run the command in `sys.argv`."""
    flags = flags_of(sys.argv[1:])
    # A rig file has what `align` and `preprocess` lack flags for. Training names its own settings.
    spellings = {flag: key for flag, key in _RIG_KEYS.items() if flag not in flags}
    advice = advising(spellings if "--rig" in flags else {}, flags or None)
    with exit_on_error(), command_output(), advice:
        app(prog_name="mvgcnn")


def flags_of(arguments: list[str]) -> set[str]:
    """Return the flags of the subcommand that the arguments begin with."""
    command: Any = typer.main.get_command(app)
    for word in arguments:
        command = getattr(command, "commands", {}).get(word, command)
    return {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
