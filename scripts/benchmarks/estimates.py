"""What `dry_run=true` says of a command on the simulator, beside what it then takes."""

import re
from functools import partial
from pathlib import Path

from benchmarks.timing import header, row, run_python, seconds

COMMANDS = (
    "model=paper",
    "model=lag split=kfold split.folds=3 trainer.max_epochs=4 cache.graphs=false",
    "model=sequence augment=rig trainer.max_epochs=6",
    "model=bandpower",
    "-m epoch.seconds=2,15 regions=L-V1,all trainer.max_epochs=1",
)
UNITS_S = {"s": 1, "min": 60}


def compare_estimates(folder: Path) -> None:
    header("Settings", "Estimate", "Time", "Ratio")
    for number, settings in enumerate(COMMANDS):
        place = f"hydra.{'sweep' if '-m' in settings.split() else 'run'}.dir={folder / str(number)}"
        train = partial(run_python, "-m", "mvgcnn", "train", *settings.split(), place)
        found = re.search(r"Time: +about ([\d.]+) (\w+)", train("dry_run=true"))
        assert found
        estimate_s, real_s = float(found[1]) * UNITS_S[found[2]], seconds(train)
        row(f"`{settings}`", f"{estimate_s:.0f} s", f"{real_s:.0f} s", f"{estimate_s / real_s:.2f}")
