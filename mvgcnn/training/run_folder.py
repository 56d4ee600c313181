"""A run's folder: a finished run is kept, and a broken one goes on."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.atomic import remove, write_text
from mvgcnn.training.settings import Settings

METRICS = "metrics.json"  # written last, so it marks a finished run
CONFIG = "config.yaml"
FAILURE = "failure.txt"
_RESULTS: tuple[str, ...] = (METRICS, "model.pt", "report.html", "predictions*.csv", "confusion.*")
_RESULTS += ("checkpoints", "logs", "holdout", "fold-[0-9]*")
_WITHOUT_EFFECT = ("overwrite", "loader.", "logger")


class AlreadyFinishedError(InputError):
    """The folder holds the results of a run with the very same settings."""


def claim(folder: Path, settings: Settings) -> None:
    begun = [path for pattern in _RESULTS for path in folder.glob(pattern)]
    remedy = "Choose another hydra.run.dir, or add overwrite=true to replace them."
    if settings.overwrite:
        for path in begun:
            remove(path)
    elif begun:
        before, now = read_config(folder), flattened(asdict(settings))
        changed = [
            k for k in before if before[k] != now.get(k) and not k.startswith(_WITHOUT_EFFECT)
        ]
        if changed or not before:
            cause = f"a run with other settings ({listing(changed, 4)})" if before else "other work"
            raise InputError(f"{folder}: holds results of {cause}. {remedy}")
        if (folder / METRICS).exists():
            raise AlreadyFinishedError(f"{folder}: already holds this run's results. {remedy}")
    remove(folder / FAILURE)
    write_text(
        folder / CONFIG, yaml.safe_dump(asdict(settings), sort_keys=False, allow_unicode=True)
    )


def read_config(folder: Path) -> dict[str, Any]:
    """By dotted key; empty if there is none."""
    if not (folder / CONFIG).is_file():
        return {}
    with reading(folder / CONFIG, "a run's settings"):
        return flattened(yaml.safe_load((folder / CONFIG).read_text(encoding="utf-8")))


def read_metrics(folder: Path) -> dict[str, Any]:
    with reading(folder / METRICS, "a run's metrics"):
        return dict(json.loads((folder / METRICS).read_text(encoding="utf-8")))


def flattened(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat
