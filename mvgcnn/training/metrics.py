"""The dictionary in metrics.json."""

from typing import Any, TypedDict

from mvgcnn.sleep import Agreement, Change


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
