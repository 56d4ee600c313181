"""`mvgcnn analyze heartbeat`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish

_INPUTS_HELP = "RR series, WFDB records or ECGs; one folder per group; or a manifest."


def heartbeat(
    inputs: Annotated[list[Path], Argument(metavar="INPUT...", help=_INPUTS_HELP)],
    out: o.Out,
    length: Annotated[
        int, Option(metavar="N", help="How many clean intervals to use; 0 for all.")
    ] = 1500,
    skip: Annotated[int, Option(metavar="N", help="Intervals to skip at the start.")] = 0,
    clean: Annotated[bool, Option(help="Remove ectopic beats and artifacts.")] = True,
    shortest: Annotated[float, Option(metavar="SECONDS", help="Shortest interval kept.")] = 0.3,
    longest: Annotated[float, Option(metavar="SECONDS", help="Longest interval kept.")] = 2.0,
    tolerance: Annotated[
        float,
        Option(
            metavar="SHARE",
            help="How far an interval may lie from the median of the 11 around it, as a share.",
        ),
    ] = 0.2,
    unit: Annotated[
        str, Option(metavar="NAME", help="The unit of the numbers: `s`, `ms`, `samples` or `auto`.")
    ] = "auto",
    beat_times: Annotated[
        bool, Option("--beat-times", help="The numbers are times of beats, not intervals.")
    ] = False,
    annotator: Annotated[
        str | None, Option(metavar="ENDING", help="Which WFDB annotations, such as `atr`.")
    ] = None,
    detect: Annotated[
        bool, Option("--detect", help="Find the beats in the ECG, even if it is annotated.")
    ] = False,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The column, array or ECG channel.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Sampling rate of an ECG, or of sample numbers.")
    ] = None,
    noise: Annotated[
        int,
        Option(
            metavar="N", help="How many series of each colour of noise to compare with; 0 for none."
        ),
    ] = 100,
    seed: Annotated[int, Option(metavar="N", help="Seed of the noise.")] = 0,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure the visibility graphs of RR intervals: k-M slope, mean degree and path length."""
    from mvgcnn.analyses.heartbeat import Settings, Source, run_heartbeat

    settings = Settings(length, skip, clean, shortest, longest, tolerance)
    source = Source(unit, beat_times, annotator, detect, variable, rate)
    run = run_heartbeat(
        inputs, out, settings, source, noise_series=noise, seed=seed, overwrite=overwrite
    )
    print(run.summary.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    print(f"Intervals removed by cleaning: {run.table['removed'].sum():,}")
    finish(out / "report.html", run.failures)
