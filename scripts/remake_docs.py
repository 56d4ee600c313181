"""Make the generated parts of the manual again: the reference, outputs, pictures and notebooks.

    .venv/bin/python scripts/remake_docs.py [PART ...]

It needs what scripts/test.sh installs, and Chromium. The pictures take ten minutes on two cores.
"""

import argparse
import os
import tempfile
from pathlib import Path

from manual import how_to, method, notebooks, reference, tutorial

ROOT = Path(__file__).resolve().parents[1]


def remake_pictures() -> None:
    """Follow the tutorial, and draw the other pages' pictures from the study that it leaves."""
    page = ROOT / "docs/tutorial.md"
    pictures = ROOT / "docs/pictures"
    with tempfile.TemporaryDirectory() as temporary, tutorial.open_tab() as tab:
        folder = Path(temporary).resolve()
        os.environ["MVGCNN_HOME"] = str(folder / "home")
        page.write_text(tutorial.follow(page.read_text("utf-8"), folder, tab, pictures), "utf-8")
        method.draw(folder / "study", pictures)
        how_to.draw(folder / "study", tab, pictures)


PARTS = {
    "reference": reference.write_all,
    "pictures": remake_pictures,
    "notebooks": notebooks.run_all,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
    for name in chosen:
        PARTS[name]()


if __name__ == "__main__":
    main()
