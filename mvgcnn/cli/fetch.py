from typing import Annotated

import typer

from mvgcnn.cli import options as o

app = typer.Typer(help="Download the paper's database or its trained model.", no_args_is_help=True)

BaseUrl = Annotated[str | None, typer.Option(metavar="URL", help="A mirror to download from.")]


@app.command()
def physionet(
    mice: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="The mice to download, such as `Ms1,Ms2`. By default all."
        ),
    ] = None,
    keep_movies: Annotated[
        bool, typer.Option("--keep-movies", help="Keep the movies, which take over 200 GB.")
    ] = False,
    base_url: BaseUrl = None,
    atlas: o.AtlasSource = None,
) -> None:
    """Download the twelve mice of the paper. Each run is reduced to traces as it arrives."""
    from mvgcnn.data import fetch_physionet

    database = fetch_physionet(mice.split(",") if mice else None, base_url, atlas, keep_movies)
    print(f"{len(database.runs)} runs are ready in {next(iter(database.runs.values())).parents[1]}")


@app.command()
def published(base_url: BaseUrl = None) -> None:
    """Download the authors' weights and atlas (1.3 MB)."""
    from mvgcnn.storage import fetch_published

    print(f"The published model is ready in {fetch_published(base_url).parent}")
