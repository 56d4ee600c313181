"""Gathers the commands, and turns bad input into one message."""

from typing import Annotated

import typer

from mvgcnn import __version__
from mvgcnn.cli import (
    align,
    analyze,
    cache,
    doctor,
    explain,
    fetch,
    inspect,
    preprocess,
    review,
    score,
    stats,
    summarize,
)
from mvgcnn.core import command_output, exit_on_error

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
    """Train and test a model, or sweep over settings."""
    from mvgcnn.training import main

    main(context.args)


for command in (
    score.score,
    review.review,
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
    with exit_on_error(), command_output():
        app(prog_name="mvgcnn")
