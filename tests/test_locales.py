"""Names with accents, where the locale knows only ASCII or the name is not UTF-8."""

import os
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from tests.builders import noise, python, write_cohort

# One process for all commands, since the locale is fixed when Python starts. The other case
# draws the figures, which get the same undecodable names.
PROGRAM = """
import sys
from mvgcnn.cli.main import main
from mvgcnn.report import page, style
page.rendered = style.rendered = lambda *_: b""
for command in " ".join(sys.argv[1:]).split(" ; "):
    sys.argv[1:] = command.split()
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, (command, stop.code)
"""
COMMANDS = (
    "train -m data=manifest data.path=Mäuse/cohort.csv model=bandpower hydra.sweep.dir=Läufe",
    "train data=folder data.path=Höfe model=bandpower hydra.run.dir=Hof",
    "summarize Läufe",
    "inspect Mäuse/mäus_scoring.csv",
    "score Mäuse/mäus.csv --model Läufe/0 --out Schön --export mat --export bids",
    "score Mäuse/mäus.csv --model Läufe/0 --out Schön --overwrite",
    "stats Mäuse/mäus_scoring.csv --out Zählung --export mat",
    "explain Mäuse/mäus.csv --model Läufe/0 --out Erklärt --per-state 1",
    "analyze quantile Mäuse/mäus.csv --variable a --samples 0 --out Größen",
    "preprocess Füße.npy --axes tyx --rate 10 --atlas grid:1x2 --out Füße.h5",
)
DRAW_NAMES = ("explain", "analyze")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_every_command_takes_them(cli, drawing, tmp_path, monkeypatch, encoding):
    def named(text):
        return os.fsdecode(text.encode(encoding))

    folder = tmp_path / named("Mäuse")
    write_cohort(folder)
    for file in folder.glob("m0*"):
        (tmp_path / named("Höfe/Jörg")).mkdir(parents=True, exist_ok=True)
        content = file.read_text().replace("nrem", "döst").encode()
        (tmp_path / named("Höfe/Jörg") / file.name).write_bytes(content)
        (folder / named(file.name.replace("m0", "mäus"))).write_bytes(content)
    with (folder / "cohort.csv").open("a", encoding="utf-8") as manifest:
        manifest.write("mäus.csv,Jörg\n")
    np.save(tmp_path / named("Füße.npy"), 100 + noise(60, 6, 8))

    monkeypatch.chdir(tmp_path)
    if encoding == "utf-8":
        ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}
        done = python(
            "-c", PROGRAM, " ; ".join(COMMANDS), cwd=tmp_path, env=ascii_only, errors="replace"
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr[-3000:]
    else:
        for command in COMMANDS:
            with drawing() if command.startswith(DRAW_NAMES) else nullcontext():
                outcome = cli(*named(command).split())
            assert outcome.status == 0 and "Traceback" not in outcome.err, outcome.err
    assert pd.read_csv(tmp_path / named("Schön/hypnogram.csv")).recording[0] == "mäus.csv"
    assert not list((tmp_path / named("Schön")).glob("bids/*"))
