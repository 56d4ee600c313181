"""`mvgcnn analyze`: one file for each companion method."""

from importlib import import_module
from pkgutil import iter_modules

import typer

app = typer.Typer(help="Analyze other signals, by four companion methods.", no_args_is_help=True)

for module in iter_modules(__path__):
    app.command()(getattr(import_module(f"{__name__}.{module.name}"), module.name))
