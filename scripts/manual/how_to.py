"""The pictures of the how-to pages, from commands that run in the tutorial's finished study."""

import re
from pathlib import Path

import pandas as pd
from playwright.sync_api import Page

from manual.pictures import save
from manual.tutorial import run

_COHORT = "data=manifest data.path=cohort.csv"
# For each picture, the commands and the file that they draw.
_DRAWN = {
    "importance": ([], "maps/region_importance.png"),
    "stats": (
        [
            "stats raw_scoring.csv --start 18:52 --lights-on 07:00 --lights-off 19:00 "
            "--export figures --out stats"
        ],
        "stats/figures/*_hypnogram.png",
    ),
    "quantile": (
        ["analyze quantile wake nrem rem --samples 0 --out quantile"],
        "quantile/figures/curves.png",
    ),
    "sweep": (
        [
            "train -m model=lag epoch.seconds=2,5,10 seed=0,1,2 hydra.sweep.dir=lengths",
            "summarize lengths",
        ],
        "lengths/epoch_length.png",
    ),
    "four-state": (
        [
            "train experiment=four_state trainer.max_epochs=8 model.lr=0.001 model.schedule=cosine "
            "hydra.run.dir=four"
        ],
        "four/confusion.png",
    ),
    "own-network": (
        [
            f"train {_COHORT} model=custom model._target_=my_nets.MyNet model.options.width=32 "
            "hydra.run.dir=mine",
            "explain cohort/sim6.csv --model mine/model.pt --network my_nets.MyNet --per-state 1 "
            "--out my-maps",
        ],
        "my-maps/gradcam.png",
    ),
}


def draw(study: Path, tab: Page, pictures: Path) -> None:
    """Run the commands in `study`, and save their pictures."""
    page = (pictures.parent / "how-to/own-network.md").read_text("utf-8")
    (study / "my_nets.py").write_text(re.search("```python\n(.*?)```", page, re.S)[1], "utf-8")
    _write_eeg_by_state(study)
    for name, (commands, pattern) in _DRAWN.items():
        for command in commands:
            run(f"mvgcnn {command}", study)
        (file,) = study.glob(pattern)
        save(file, pictures / f"{name}.png")
    save(study / "trained/learning_curves.png", pictures / "learning.png")
    run("mvgcnn score cohort/sim6.csv --model trained/model.pt --smooth hmm --out sim6", study)
    tab.goto((study / "sim6/report.html").as_uri())
    save(tab.screenshot(), pictures / "report.png")


def _write_eeg_by_state(study: Path) -> None:
    """Write ten epochs of each state's EEG into a folder that is named after the state."""
    eeg = pd.read_csv(study / "eeg.csv").drop(columns="EMG (uV)")
    for state, rows in pd.read_csv(study / "raw_scoring.csv").groupby("state"):
        (study / state).mkdir(exist_ok=True)
        for epoch in rows.index[:10]:
            eeg[eeg.time_s // 10 == epoch].to_csv(study / state / f"{epoch}.csv", index=False)
