"""Follow docs/tutorial.md as a reader would, in a terminal and a browser."""

import re
import shlex
import signal
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.browser import LOOPBACK_ONLY, browser_path
from matplotlib.figure import Figure
from playwright.sync_api import Page, expect, sync_playwright

from manual.pictures import from_report, save
from mvgcnn.imaging import load_rig
from mvgcnn.report import mark_simulated, state_colours, state_title, styled

# A block of commands, and the block of what they print.
_STEP = re.compile(r"```sh\n(?P<commands>[^`]*)```\n\n```text\n.*?```", re.DOTALL)
_ADDRESS = re.compile(r"http://127\.0\.0\.1:\d+/\w+/")
# Whether these lines are printed depends on the machine's speed.
_PROGRESS = re.compile(r"Compiling kernels|.*: \d+%")
_SHORTEN_PATH = """(path) => {
    for (const node of document.querySelectorAll("#dialog :is(p, pre, code)")) {
        node.textContent = node.textContent.replaceAll(path, "…");
    }
}"""
_KEYS = {"wake": "w", "nrem": "n", "rem": "r"}
_WIDTH = 92  # characters that the site shows without scrolling


@contextmanager
def open_tab() -> Iterator[Page]:
    """Yield a browser's tab of a laptop's size."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path(), args=[LOOPBACK_ONLY])
        yield browser.new_page(viewport={"width": 1280, "height": 760})


def follow(page: str, folder: Path, tab: Page, pictures: Path) -> str:
    """Run the page's commands in `folder`, and save its pictures. Return it with new output."""
    here = folder

    def step(match: re.Match) -> str:
        nonlocal here
        printed = ""
        for line in match["commands"].replace("\\\n", "").splitlines():
            words = shlex.split(line)
            if words[0] == "cd":
                here = here / words[1]
            else:
                printed += _do(words, here, tab, pictures)
        return f"```sh\n{match['commands']}```\n\n```text\n{_tidy(printed, here)}```"

    return _STEP.sub(step, page)


def run(command: str, folder: Path) -> str:
    """Run an mvgcnn command in `folder`, and return all that it printed."""
    with _started(shlex.split(command), folder) as (process, lines):
        lines += process.stdout
    return "".join(lines)


@contextmanager
def _started(words: list[str], folder: Path) -> Iterator[tuple[subprocess.Popen, list[str]]]:
    """Yield a running command, and a list for its lines. It must succeed."""
    print(shlex.join(words), flush=True)
    assert words[0] == "mvgcnn"
    lines: list[str] = []
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    with subprocess.Popen([sys.executable, "-u", "-m", *words], cwd=folder, **pipes) as process:
        try:
            yield process, lines
        except BaseException:
            process.kill()
            raise
    assert process.returncode == 0, "".join(lines)


def _do(words: list[str], study: Path, tab: Page, pictures: Path) -> str:
    """Do one step, and save the pictures that follow it. Return what its command printed."""
    in_browser = {"align": _align, "review": _review}.get(words[1])
    if not in_browser:
        printed = run(shlex.join(words), study)
        _save_results(words, study, tab, pictures)
        return printed
    with _started([*words, "--no-browser"], study) as (process, lines):
        for line in process.stdout:
            lines.append(line)
            if _ADDRESS.match(line):
                tab.goto(line.strip())
                tab.wait_for_selector("body[data-ready]")
                in_browser(tab, study, pictures)
                process.send_signal(signal.SIGINT)
    return "".join(lines)


def _tidy(printed: str, folder: Path) -> str:
    """Leave out what belongs to this machine, and break long lines as a terminal would."""
    printed = _ADDRESS.sub("http://127.0.0.1:40213/…/", printed.replace(f"{folder}/", ""))
    lines = [line for line in printed.splitlines() if not _PROGRESS.match(line)]
    options = {"subsequent_indent": "    ", "break_on_hyphens": False}
    return "".join(f"{textwrap.fill(line, _WIDTH, **options)}\n" for line in lines)


def _save_results(words: list[str], study: Path, tab: Page, pictures: Path) -> None:
    if "hydra.run.dir=trained" in words:
        save(study / "trained/confusion.png", pictures / "confusion.png")
    elif "--study" in words:
        tab.goto((study / "scored/report.html").as_uri())
        page = {"x": 130, "y": 0, "width": 1020, "height": 1000}
        save(tab.screenshot(full_page=True, clip=page), pictures / "study.png")
    elif words[1] == "score":
        name = "hypnogram-after.png" if "--overwrite" in words else "hypnogram-before.png"
        save(from_report(study / "results/report.html", "Hypnogram"), pictures / name)
    elif words[1] == "compare":
        save(study / "compared/figures/percent.png", pictures / "compare.png")
    elif words[1] == "activity":
        save(study / "cortex/power_0.4-4Hz.png", pictures / "activity.png")
    elif words[1] == "explain":
        save(study / "maps/gradcam.png", pictures / "gradcam.png")


def _align(tab: Page, study: Path, pictures: Path) -> None:
    tab.locator(".channel").nth(1).get_by_label("Reference").check()
    tab.fill("#rate", "16.8")
    box = tab.locator("#frame").bounding_box()
    centre = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
    zoom = (min(box["width"], box["height"]) - 16) / 48  # as the page draws 48 x 48 pixels
    for landmark in load_rig(study / "rig.yaml").landmarks:
        tab.mouse.click(*(centre + zoom * (np.array(landmark) - 24.5)))
    _screenshot(tab, pictures / "align.png")
    tab.click("#save")
    expect(tab.locator("#dialog")).to_contain_text("mvgcnn score")
    expect(tab.locator("#dialog .note")).to_have_count(0)


def _review(tab: Page, study: Path, pictures: Path) -> None:
    states = pd.read_csv(study / "raw_scoring.csv").state
    save(_eeg_figure(pd.read_csv(study / "eeg.csv"), states), pictures / "eeg.png")
    for _ in range(22):
        tab.keyboard.press("ArrowRight")
    _screenshot(tab, pictures / "review.png")

    # The page hides which epoch it shows. So we make its draws, and then know the true states.
    left = list(states.index)
    draws = np.random.default_rng(0).random(30).tolist()
    rows = [left.pop(int(draw * len(left))) for draw in draws]
    tab.evaluate("(draws) => { Math.random = () => draws.shift() ?? 0; }", draws)
    tab.keyboard.press("b")
    for state in states[rows]:
        tab.keyboard.press(_KEYS[state])
    expect(tab.locator("#blind-verdict")).to_contain_text("kappa", timeout=60_000)
    tab.evaluate(_SHORTEN_PATH, str(study))
    _screenshot(tab, pictures / "blind-check.png", "#dialog")


def _screenshot(tab: Page, path: Path, part: str = "body") -> None:
    tab.wait_for_timeout(1500)  # until the signals have come and are drawn
    save(tab.locator(part).screenshot(), path)


@styled
def _eeg_figure(signals: pd.DataFrame, states: pd.Series) -> Figure:
    """Draw the EEG and EMG of one epoch of each state, under the key that labels it."""
    figure = Figure(figsize=(8, 2.3))
    grid = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=[2, 1])
    colours = state_colours(list(_KEYS))
    for column, (state, key) in zip(grid.T, _KEYS.items(), strict=True):
        epoch = signals[signals.time_s // 10 == (states == state).idxmax()]
        for axes, name in zip(column, ("EEG", "EMG"), strict=True):
            axes.plot(epoch.time_s % 10, epoch[f"{name} (uV)"], color=colours[state], linewidth=0.6)
        column[0].set_title(f"{state_title(state)}: press {key}")
        column[1].set_xlabel("Time (s)")
    grid[0, 0].set_ylabel("EEG (µV)")
    grid[1, 0].set_ylabel("EMG (µV)")
    return mark_simulated(figure, True)
