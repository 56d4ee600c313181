"""A run's folder: a finished run is kept, and an interrupted one is resumed."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypedDict, cast

import yaml

from mvgcnn.core import InputError, listing, reading
from mvgcnn.results import CORRECTED, HYPNOGRAM, ResultsFolder, keep_hand_edits
from mvgcnn.sleep import Agreement, Change
from mvgcnn.storage import remove, write_text
from mvgcnn.training.settings import Settings


class PartMetrics(Agreement):
    subjects: dict[str, dict[str, float | None]]
    calibration: dict[str, Any]


class Metrics(TypedDict, total=False):
    """A cross-validation has `folds` and a pooled `test`; the rest is in each fold's metrics."""

    mvgcnn: str
    data: dict[str, Any]
    seed: int
    simulated: bool
    method: dict[str, Any]  # augment, init and freeze
    model: dict[str, Any]
    split: dict[str, Any]
    history: list[dict[str, float]]
    best_pass: int
    select: str | None
    val_before_training: Agreement
    test_before_training: Agreement
    change: Change  # by fine-tuning
    train_sample: Agreement
    val: PartMetrics
    test: PartMetrics
    holdout: PartMetrics
    folds: list[dict[str, Any]]
    paper: dict[str, Any] | None
    verdict: list[str]
    notices: list[str]
    warnings: list[str]


METRICS = "metrics.json"  # written last, so it marks a finished run
CONFIG = "config.yaml"
FAILURE = "failure.txt"
_RESULTS: tuple[str, ...] = (METRICS, "model.pt", "report.html", "predictions*.csv", "confusion.*")
_RESULTS += ("checkpoints", "logs", "holdout", "fold-[0-9]*")
_DIGEST = ".data-digest"
_REMEDY = "Choose another hydra.run.dir (out= in Python), or add overwrite=true to replace them."
_WITHOUT_EFFECT = ("overwrite", "dry_run", "loader.", "cache.", "logger", "callbacks")


class AlreadyFinishedError(InputError):
    """The folder holds the results of a run with the very same settings."""


def as_begun(folder: Path, settings: Settings) -> Settings:
    """Let a run that was begun before the sequence network had versions keep its network."""
    if settings.overwrite or settings.model.name != "sequence" or not _existing_results(folder):
        return settings
    if "model.options.version" in read_config(folder):
        return settings
    options = {key: value for key, value in settings.model.options.items() if key != "version"}
    return replace(settings, model=replace(settings.model, options=options))


def check_free(folder: Path, settings: Settings) -> None:
    """Refuse at once a folder that holds other work."""
    replaced = folder.resolve(), (folder / "model.pt").resolve()
    if settings.init and Path(settings.init).resolve() in replaced:
        raise InputError(
            f"{settings.init}: would be replaced by this run. Choose another hydra.run.dir."
        )
    if settings.overwrite:
        return
    before, now = read_config(folder), flattened(asdict(settings))
    is_ours = "data.source" in before
    if (before or _existing_results(folder)) and not is_ours:
        raise InputError(f"{folder}: holds results of other work. {_REMEDY}")
    if not _existing_results(folder):
        return
    before.setdefault("augment.name", "none")  # which earlier versions do not state
    # Other new keys may be those of a later version, or a limit such as trainer.max_time.
    keys = [*before, *(key for key in now if key.startswith(("optimizer.", "model.options.")))]
    differing = [key for key in dict.fromkeys(keys) if before.get(key) != now.get(key)]
    if changed := [key for key in differing if not key.startswith(_WITHOUT_EFFECT)]:
        raise InputError(
            f"{folder}: holds a run with other settings ({listing(changed, 4)}). {_REMEDY}"
        )
    if (folder / METRICS).exists():
        raise AlreadyFinishedError(f"{folder}: already holds this run's results. {_REMEDY}")


def check_same_data(folder: Path, data_digest: str) -> None:
    if digest_of_begun_run(folder) not in (None, data_digest):
        raise InputError(
            f"{folder}: holds a broken-off run whose data or split has changed since. {_REMEDY}"
        )


def claim(folder: Path, settings: Settings, data_digest: str) -> None:
    """Prepare the folder. Call it after reading the data, so that a typo deletes no results."""
    if settings.overwrite:
        for path in _existing_results(folder):
            _remove_result(path)
    remove(folder / FAILURE)
    write_text(folder / _DIGEST, data_digest)
    write_text(
        folder / CONFIG, yaml.safe_dump(asdict(settings), sort_keys=False, allow_unicode=True)
    )


def _remove_result(path: Path) -> None:
    """A held-out subject's report may have been reviewed, and what a person did there stays."""
    for report in {file.parent for file in path.rglob(HYPNOGRAM)} if path.is_dir() else ():
        keep_hand_edits(report)
        ResultsFolder(report).keep_edited_tables()
    kept = [*path.rglob(CORRECTED), *path.rglob("*.edited*.csv")] if path.is_dir() else []
    for part in list(path.rglob("*")) if kept else [path]:
        if not any(file.is_relative_to(part) for file in kept):
            remove(part)


def last_checkpoint(folder: Path) -> Path:
    return folder / "checkpoints" / "last.ckpt"


def fold_folder(folder: Path, fold: int | None) -> Path:
    return folder / f"fold-{fold:02d}" if fold else folder


def digest_of_begun_run(folder: Path) -> str | None:
    digest = folder / _DIGEST
    return digest.read_text() if _existing_results(folder) and digest.is_file() else None


def _existing_results(folder: Path) -> list[Path]:
    return [path for pattern in _RESULTS for path in folder.glob(pattern)]


def read_config(folder: Path) -> dict[str, Any]:
    """Read a run's settings by dotted key. They are empty if the folder has no config."""
    if not (folder / CONFIG).is_file():
        return {}
    with reading(folder / CONFIG, "a run's settings"):
        return flattened(yaml.safe_load((folder / CONFIG).read_text(encoding="utf-8")))


def read_metrics(folder: Path) -> Metrics:
    with reading(folder / METRICS, "a run's metrics"):
        return cast(Metrics, dict(json.loads((folder / METRICS).read_text(encoding="utf-8"))))


def flattened(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {prefix + key: value}
        )
    return flat
