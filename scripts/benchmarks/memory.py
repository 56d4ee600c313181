"""Time and peak memory of whole commands, at one and ten times the size."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.inputs import ATLAS, paper_model, write_cohort, write_run
from benchmarks.timing import header, row

# A child inherits its parent's peak, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


def measure(*arguments: object) -> tuple[str, str]:
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "mvgcnn", *map(str, arguments)]
    start = time.perf_counter()
    peak = int(subprocess.check_output(command))
    return f"{time.perf_counter() - start:.1f} s", f"{peak / 1e9:.2f} GB"


def scaling(folder: Path) -> None:
    header("Command, from a cold cache", "Size", "Time", "Peak memory")
    paper_model().save(folder / "model.pt")
    for epochs in (1, 48, 480):
        run = write_run(folder / "run.mat", epochs)
        options = (
            "--model",
            folder / "model.pt",
            "--atlas",
            ATLAS,
            "--out",
            folder / f"scored{epochs}",
        )
        row(
            "`mvgcnn score`",
            f"{epochs} epochs, {epochs * 0.022:.2f} GB",
            *measure("score", run, *options),
        )
        run.unlink()
    for runs in (11, 110):
        manifest = write_cohort(folder / f"cohort{runs}", runs, 100)
        settings = (
            "data=manifest",
            f"data.path={manifest}",
            "trainer.max_epochs=1",
            f"hydra.run.dir={folder}/run{runs}",
        )
        row("`mvgcnn train`, one pass", f"{runs * 100:,} epochs", *measure("train", *settings))


def study_scaling(folder: Path) -> None:
    header("Command, from a cold cache", "Size", "Time", "Peak memory")
    paper_model().save(folder / "model.pt")
    for animals in (10, 100):
        table = write_cohort(folder / f"study{animals}", animals, 100)
        options = "--model", folder / "model.pt", "--out", folder / f"scored{animals}"
        size = f"{animals} animals of 100 epochs"
        row("`mvgcnn score --study`", size, *measure("score", "--study", table, *options))
