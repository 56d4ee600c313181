"""`mvgcnn analyze quantile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish


def quantile(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Signals; one folder per group; or a manifest."),
    ],
    out: o.Out,
    quantiles: Annotated[
        int, Option(metavar="Q", help="The number of quantiles, which are the nodes of each graph.")
    ] = 30,
    lag: Annotated[
        int,
        Option(metavar="K", help="The lag, in samples, at which `mean_jump` compares the groups."),
    ] = 4,
    max_lag: Annotated[int, Option(metavar="K", help="Longest lag of the curves.")] = 100,
    samples: Annotated[int, Option(metavar="N", help="How many samples to use; 0 for all.")] = 4096,
    skip: Annotated[int, Option(metavar="N", help="Samples to skip at the start.")] = 0,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The column, array or channel.")
    ] = None,
    rate: o.Rate = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure the quantile graphs of EEG or other signals: mean jump length by lag and group."""
    from mvgcnn.analyses.quantile import Settings, run_quantile
    from mvgcnn.io import ReadOptions

    settings = Settings(quantiles, lag, max_lag, samples, skip)
    run = run_quantile(inputs, out, settings, ReadOptions(variable, rate), overwrite=overwrite)
    print(run.summary.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    finish(out / "report.html", run.failures)
