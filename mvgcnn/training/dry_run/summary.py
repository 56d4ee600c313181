"""The dry run as it is printed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mvgcnn.core import InputError, collect_messages, log, track, warn
from mvgcnn.models import importing_from_working_directory
from mvgcnn.storage import free_bytes, home_folder, nearest_existing, offline, size_text
from mvgcnn.training.callbacks import quiet_lightning
from mvgcnn.training.config import settings_from
from mvgcnn.training.dry_run.costs import Cost, Study
from mvgcnn.training.dry_run.jobs import Job
from mvgcnn.training.run_folder import AlreadyFinishedError

_COLUMNS: tuple[str, ...] = (
    "Job",
    "Settings",
    "Training epochs",
    "Regions x frames",
    "Folds",
    "Passes",
)
_COLUMNS += ("New cache", "Time")
_UNITS_S = {"days": 86_400, "h": 3_600, "min": 60}


def print_dry_run(jobs: list[Job], start_up_s: float = 0.0) -> None:
    """Raises at the end if a job would fail. Those of a sweep are all listed first."""
    print(
        "Dry run: nothing is trained or downloaded. Recordings that are not in the cache yet are "
        "read into it now,\nso their time and room are not counted below.\n",
        flush=True,
    )
    study, costs, failures, rows = Study(start_up_s), list[Cost](), list[str](), []
    with (
        offline(),
        quiet_lightning(),
        _without_steps(),
        importing_from_working_directory(),
        collect_messages(),
    ):
        for number, job in enumerate(track(jobs, "Estimating jobs")):
            row = {"Job": str(number), "Settings": job.name}
            try:
                costs.append(study.cost_of(settings_from(job.config), job.folder))
                row |= _cells(costs[-1])
            except InputError as error:
                if len(jobs) == 1:
                    raise
                is_finished = isinstance(error, AlreadyFinishedError)
                failures += [] if is_finished else [f"Job {number} would fail: {error}"]
                row["Time"] = "finished" if is_finished else "would fail"
            rows.append(row)
    print(_table(rows), end="\n\n")
    downloads = study.downloads.describe()
    totals = {
        "Download": "; ".join(downloads) or "nothing",
        "Disk": _disk(study, sum(cost.results_bytes for cost in costs), jobs),
        "Time": _time(costs, start_up_s, bool(downloads)),
    }
    for title, text in totals.items():
        print(f"{title + ':':<10}{text}", flush=True)
    if failures:
        raise InputError("\n".join(failures))


@contextmanager
def _without_steps() -> Iterator[None]:
    """A line such as "Downloading" would not be true here."""

    def is_note(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    log.addFilter(is_note)
    try:
        yield
    finally:
        log.removeFilter(is_note)


def _cells(cost: Cost) -> dict[str, str]:
    return {
        "Training epochs": f"{cost.epochs:,}",
        "Regions x frames": " x ".join(map(str, cost.shape)),
        "Folds": str(cost.folds) if cost.folds > 1 else "",
        "Passes": f"{cost.passes:,}",
        "New cache": size_text(cost.cache_bytes) if cost.cache_bytes else "none",
        "Time": duration_text(cost.seconds),
    }


def _table(rows: list[dict[str, str]]) -> str:
    """Without the columns that are empty."""
    lines = [""] * (len(rows) + 1)
    for name in _COLUMNS:
        if any(cells := [row.get(name, "") for row in rows]):
            width, side = max(map(len, (name, *cells))), "<" if name == "Settings" else ">"
            lines = [
                f"{line}{cell:{side}{width}}  "
                for line, cell in zip(lines, (name, *cells), strict=True)
            ]
    return "\n".join(map(str.rstrip, lines))


def _disk(study: Study, results_bytes: float, jobs: list[Job]) -> str:
    results = jobs[0].folder if len(jobs) == 1 else jobs[0].folder.parent
    needs = [
        (home_folder(), study.downloads.disk_bytes + study.cache.size_bytes),
        (results, results_bytes),
    ]
    for folder, _ in needs:
        on_its_disk = sum(size for other, size in needs if _disk_of(other) == _disk_of(folder))
        if on_its_disk > free_bytes(folder):
            warn(
                "disk_too_small",
                f"has {size_text(free_bytes(folder))} free, and its disk needs "
                f"{size_text(on_its_disk)}. Free some space, or choose another place.",
                folder,
            )
    return f"\n{'':<10}".join(
        f"{size_text(size)} in {folder} ({size_text(free_bytes(folder))} free)"
        for folder, size in needs
    )


def _disk_of(folder: Path) -> int:
    return nearest_existing(folder).stat().st_dev


def _time(costs: list[Cost], start_up_s: float, has_downloads: bool) -> str:
    if not costs:
        return "none"
    text = f"about {duration_text(start_up_s + sum(cost.seconds for cost in costs))} on "
    text += " and ".join(dict.fromkeys(cost.device for cost in costs))
    text += ", one job after another" if len(costs) > 1 else ""
    text += ", without the downloads" if has_downloads else ""
    return text + ("; less if a run stops early" if any(c.may_stop_early for c in costs) else "")


def duration_text(seconds: float) -> str:
    """Two digits, which is more than the estimate can promise."""
    unit, size = next((pair for pair in _UNITS_S.items() if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
