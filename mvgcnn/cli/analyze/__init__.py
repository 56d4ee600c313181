"""`mvgcnn analyze`: one file for each companion method."""

import typer

app = typer.Typer(help="Four companion methods for physiological signals.", no_args_is_help=True)
