from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish


def stats(
    scoring: Annotated[Path, Argument(metavar="SCORING", help="Any scoring, or a hypnogram.csv.")],
    out: o.Out,
    against: Annotated[
        Path | None, Option(metavar="FILE", help="A second scoring, as the reference.")
    ] = None,
    codes: o.Codes = None,
    against_codes: Annotated[
        str | None, Option(metavar="MAP", help="Its codes, if they differ.")
    ] = None,
    scoring_epoch: o.ScoringEpoch = None,
    export: o.Export = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Sleep statistics of a scoring, or its agreement with another."""
    from mvgcnn.sleep.reading import read_hypnogram
    from mvgcnn.sleep.report import check_exports, headline, write_results
    from mvgcnn.storage.results import results_folder

    check_exports(export)
    with results_folder(out, overwrite) as folder:
        hypnogram = read_hypnogram(
            scoring, against, codes=codes, against_codes=against_codes, epoch_s=scoring_epoch
        )
        details = {"scoring": str(scoring)} | ({"other_scoring": str(against)} if against else {})
        summary = write_results(hypnogram, folder, details, export or ())
    print(headline(summary))
    finish(out / "report.html")
