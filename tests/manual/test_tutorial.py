"""The tutorial works from its first line to its last, and shows what the commands print."""

import re
from itertools import filterfalse

import pandas as pd
from manual import tutorial

from tests.builders import ROOT, read_json

# Rounding differs between processors, and with it the weights, and then these sentences.
DEPENDS_ON_WEIGHTS = re.compile(
    "The model agrees|kappa went from|how a mouse sleeps|adjusted p|significant|tests.csv has"
    "|No lasting NREM|needs bouts"
)


def printed(page):
    """Each step's lines, without their numbers."""
    blocks = re.findall("```text\n(.*?)```", page, re.S)
    steps = [re.sub(r"[-+]?\d[\d.]*", "0", block.replace("\n    ", " ")) for block in blocks]
    return [list(filterfalse(DEPENDS_ON_WEIGHTS.search, step.splitlines())) for step in steps]


def is_marked(path):
    if path.suffix == ".csv":
        return "simulated" in pd.read_csv(path)
    if path.suffix == ".json":
        return read_json(path)["simulated"]
    return "simulated" in path.read_text("utf-8").lower()


def test_the_tutorial(browser, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    pictures = tmp_path / "pictures"
    pictures.mkdir()
    again = tutorial.follow(page, tmp_path.resolve(), browser.new_page(), pictures)
    assert len(printed(page)) == page.count("```sh") == 11
    assert printed(again) == printed(page), "Run: python scripts/remake_docs.py pictures"
    assert {path.name for path in pictures.iterdir()} == set(re.findall(r"pictures/(\S+png)", page))

    # The story holds: a good model fails on the noisy movie, and 30 labels mend it.
    study = tmp_path / "study"
    before, after = map(float, re.findall(r"transitions; kappa (\S+)", again))
    assert read_json(study / "trained/metrics.json")["test"]["kappa"] > 0.45
    assert before < 0.45 and after > 0.6

    tests = pd.read_csv(study / "compared/tests.csv").set_index(["measure", "state", "phase"])
    assert tests.ci_low["percent", "wake", "all"] > 10

    # These only say where other files are, or how they were made.
    no_results = {"sources.json", ".mvgcnn.json", "finetune.csv", "metrics.csv"}
    made = [
        path
        for name in ("trained", "results", "maps", "scored", "compared", "cortex")
        for path in (study / name).rglob("*")
    ]
    made = [path for path in made if path.suffix in (".csv", ".json", ".html", ".svg")]
    assert len(made) > 20
    assert [path for path in made if path.name not in no_results and not is_marked(path)] == []
