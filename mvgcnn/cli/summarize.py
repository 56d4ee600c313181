from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish
from mvgcnn.core import notice


def summarize(
    sweep_dir: Annotated[Path, Argument(metavar="SWEEP_DIR", help="The folder of a sweep.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the results. By default SWEEP_DIR.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Summarize a sweep in a table and figures. Each seed is a point."""
    from mvgcnn.report import shown
    from mvgcnn.results import ResultsFolder
    from mvgcnn.training import read_sweep, readable_table, write_summary

    sweep = read_sweep(sweep_dir)
    with ResultsFolder(out or sweep_dir).replacing(overwrite) as folder:
        write_summary(sweep, folder)
    if sweep.simulated:
        print("Simulated data")
    print(readable_table(sweep).map(shown).to_string(index=False))
    for failure in sweep.failures:
        notice("job_failed", f"Failed: {failure}")
    finish((out or sweep_dir) / "report.html")
