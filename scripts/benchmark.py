"""Measure speed, memory, smoothing and the models, and print Markdown tables for docs/.

    .venv/bin/python scripts/benchmark.py [SECTION ...]

Run it on a quiet machine, after scripts/test.sh has installed ts2vg. On two cores `models` takes
four hours and the rest one, with 11 GB in the temporary folder.
"""

import argparse
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks import estimates, memory, models, pages, raw, smoothing, speed

from mvgcnn.core import thread_count

SECTIONS = {
    "graphs": speed.graphs,
    "reading": speed.reading,
    "raw": raw.raw_movies,
    "networks": speed.networks,
    "start-up": speed.start_up,
    "estimates": estimates.compare_estimates,
    "commands": speed.commands,
    "pages": pages.review,
    "memory": memory.scaling,
    "study": memory.study_scaling,
    "smoothing": smoothing.simulate,
    "models": models.compare_models,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--keep", type=Path, help="work in this folder, where `models` can resume")
    arguments = parser.parse_args()
    chosen = arguments.sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {thread_count()} threads, torch {version('torch')}")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as temporary:
            folder = (arguments.keep or Path(temporary)).absolute() / name
            folder.mkdir(parents=True, exist_ok=True)
            os.environ["MVGCNN_HOME"] = str(folder / "home")
            SECTIONS[name](folder)


if __name__ == "__main__":
    main()
