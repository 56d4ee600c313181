"""A run's folder: a finished run is kept, and an interrupted one is resumed."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml

from mvgcnn.core import InputError, damaged_error, listing, reading
from mvgcnn.results import CORRECTED, HYPNOGRAM, ResultsFolder, keep_hand_edits
from mvgcnn.storage import remove, write_text
from mvgcnn.training.config import flattened
from mvgcnn.training.settings import Settings

Metrics = dict[str, Any]  # metrics.json, or a section of it; see docs/reference/formats.md

METRICS = "metrics.json"  # written last, so it marks a finished run
CONFIG = "config.yaml"
FAILURE = "failure.txt"
# The beginnings of the keys whose values change no result.
KEYS_WITHOUT_EFFECT = ("overwrite", "dry_run", "loader.", "cache.", "logger")

_FIGURES = ("confusion.*", "learning_curves.*", "calibration_curve.*", "test_subjects.*")
_RESULT_FILES = (METRICS, "model.pt", "report.html", "predictions*.csv", *_FIGURES)
_RESULT_FOLDERS = ("checkpoints", "logs", "holdout", "fold-[0-9]*")
_DIGEST = ".data-digest"
_REMEDY = "Choose another hydra.run.dir (out= in Python), or add overwrite=true to replace them."


class AlreadyFinishedError(InputError):
    """The folder holds the results of a run with the very same settings."""


def settings_for_folder(folder: Path, settings: Settings) -> Settings:
    """Refuse a folder that holds other work, and return the settings with which to run in it.

    They are `settings`, without any option that the network lacked when the run there was begun.
    """
    replaced_paths = folder.resolve(), (folder / "model.pt").resolve()
    if settings.init and Path(settings.init).resolve() in replaced_paths:
        raise InputError(
            f"{settings.init}: would be replaced by this run. Choose another hydra.run.dir."
        )
    if settings.overwrite:
        return settings
    stored = read_config(folder)
    has_results = bool(_existing_results(folder))
    if (stored or has_results) and "data.source" not in stored:
        raise InputError(f"{folder}: holds results of other work. {_REMEDY}")
    if not has_results:
        return settings
    options = dict(settings.model.options)
    for name in settings.model.network_type.added_options:
        if f"model.options.{name}" not in stored:
            options.pop(name, None)
    settings = replace(settings, model=replace(settings.model, options=options))
    changed = _changed_keys(stored, flattened(asdict(settings)))
    if changed:
        raise InputError(
            f"{folder}: holds a run with other settings ({listing(changed, 4)}). {_REMEDY}"
        )
    if is_finished(folder):
        raise AlreadyFinishedError(f"{folder}: already holds this run's results. {_REMEDY}")
    return settings


def claim(folder: Path, settings: Settings, data_digest: str) -> None:
    """Prepare the folder. Call it after reading the data, so that a typo deletes no results."""
    if settings.overwrite:
        for path in _existing_results(folder):
            _remove_result(path)
    remove(folder / FAILURE)
    write_text(folder / _DIGEST, data_digest)
    config = yaml.safe_dump(asdict(settings), sort_keys=False, allow_unicode=True)
    write_text(folder / CONFIG, config)


def digest_of_begun_run(folder: Path) -> str | None:
    """Return the digest that `claim` stored, or None if the run has no results yet."""
    path = folder / _DIGEST
    return path.read_text() if _existing_results(folder) and path.is_file() else None


def changed_data_error(folder: Path) -> InputError:
    """Return the error for data whose digest is not that of the run in this folder."""
    return InputError(
        f"{folder}: holds a broken-off run whose data or split has changed since. {_REMEDY}"
    )


def is_finished(folder: Path) -> bool:
    """Tell whether the run or fold in this folder is complete."""
    return (folder / METRICS).exists()


def fold_folder(folder: Path, fold: int | None) -> Path:
    """Return the folder of a fold. A single run, whose `fold` is None, has the job's own."""
    return folder / f"fold-{fold:02d}" if fold else folder


def read_config(folder: Path) -> dict[str, Any]:
    """Read a run's settings by dotted key. They are empty if the folder has no config."""
    path = folder / CONFIG
    if not path.is_file():
        return {}
    with reading(path, "a run's settings"):
        config = yaml.safe_load(path.read_text(encoding="utf-8"))
    if not isinstance(config, dict):
        raise damaged_error(path, "a run's settings", "it holds no keys")
    return flattened(config)


def read_metrics(folder: Path) -> Metrics:
    """Read the metrics.json of a finished run."""
    path = folder / METRICS
    with reading(path, "a run's metrics"):
        metrics = json.loads(path.read_text(encoding="utf-8"))
    keys = flattened(metrics) if isinstance(metrics, dict) else {}
    for key in ("seed", "simulated", "model.epoch_s", "test.accuracy", "test.kappa"):
        if key not in keys:
            raise damaged_error(path, "a run's metrics", f"it lacks {key}")
    return metrics


def read_fits(folder: Path, metrics: Metrics) -> list[Metrics]:
    """Return the metrics of each fold of the job that has these `metrics`, or else just these."""
    folds = [fold_folder(folder, fold["fold"]) for fold in metrics.get("folds", [])]
    return [read_metrics(fold) for fold in folds if is_finished(fold)] or [metrics]


def _changed_keys(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """List the keys whose new values would make this another run."""
    stored.setdefault("augment.name", "none")  # which earlier versions do not state
    # Other new keys may be those of a later version, or a limit such as trainer.max_time.
    new_keys = [key for key in current if key.startswith(("optimizer.", "model.options."))]
    keys = dict.fromkeys([*stored, *new_keys])
    differing = [key for key in keys if stored.get(key) != current.get(key)]
    # Up to version 0.3, a subject such as 12 was stored as a number.
    holdouts = {str(config.get("split.holdout")).replace("'", "") for config in (stored, current)}
    differing = [key for key in differing if key != "split.holdout" or len(holdouts) > 1]
    return [key for key in differing if not key.startswith((*KEYS_WITHOUT_EFFECT, "callbacks"))]


def _existing_results(folder: Path) -> list[Path]:
    return [path for pattern in _RESULT_FILES + _RESULT_FOLDERS for path in folder.glob(pattern)]


def _remove_result(path: Path) -> None:
    """Remove a file or folder, but keep what a person edited in a held-out subject's report."""
    for report in {file.parent for file in path.rglob(HYPNOGRAM)}:
        keep_hand_edits(report)
        ResultsFolder(report).keep_edited_tables()
    edited = [*path.rglob(CORRECTED), *path.rglob("*.edited*.csv")]
    candidates = list(path.rglob("*")) if edited else [path]
    for candidate in candidates:
        if not any(file.is_relative_to(candidate) for file in edited):
            remove(candidate)
