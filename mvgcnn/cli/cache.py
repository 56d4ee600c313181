import typer

from mvgcnn.storage import cache_folder, downloads_folder, files_in

app = typer.Typer(help="Show or clear the cached traces, graphs and simulated cohorts.")


@app.callback(invoke_without_command=True)
def _default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        show()


@app.command()
def show() -> None:
    """Show where the cache is, and how large. `mvgcnn cache` alone does the same."""
    from mvgcnn.data import LEVELS

    for folder in (*(cache_folder() / level for level in LEVELS), downloads_folder()):
        count, size = files_in(folder)
        print(f"{count:7,} files {size / 1e6:11,.1f} MB  {folder}")


@app.command()
def clear() -> None:
    """Delete what can be computed again. Downloads are kept."""
    from mvgcnn.data import clear_cache

    clear_cache()
    print(f"Cleared {cache_folder()}")
