"""Dividing a cohort's epochs into train, val and test."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml
from scipy.ndimage import maximum_filter1d

from mvgcnn.core import InputError, check_choice, listing, notice, warn
from mvgcnn.data.epochs import EpochLayout
from mvgcnn.data.settings import SplitSettings

METHODS = ("auto", "subject", "epoch", "block", "manifest", "loso", "kfold")
PARTS = ("train", "val", "test", "holdout")
MARGIN = "margin"  # the part of the epochs that keep the other parts apart
_MIN_SUBJECTS = 3
_BLOCK_COUNTS = (30, 20, 10)
# Both are shares of the epochs that train would have without margins.
_ENOUGH_TRAIN_SHARE = 0.8
_MIN_TRAIN_SHARE = 0.45


@dataclass(frozen=True)
class Split:
    """Which epochs belong to which part.

    Attributes:
        parts: The name of each epoch's part, (epoch,): one of `PARTS`, or `MARGIN`.
        fold: Its number, in a cross-validation over subjects.
        fits_on_all: Whether val and test are the training epochs themselves. Each must then be
            predicted by a fit that has not seen it.
    """

    method: str
    parts: np.ndarray
    fold: int | None = None
    fits_on_all: bool = False

    def rows(self, part: str) -> np.ndarray:
        """Return the cohort's rows that belong to one part."""
        if self.fits_on_all and part in ("val", "test"):
            part = "train"
        return np.flatnonzero(self.parts == part)


class Reach(NamedTuple):
    """How many epochs on either side of an epoch are its context, and how many share frames."""

    context: int
    overlap: int

    @property
    def smallest_unit(self) -> str:
        """What a split inside recordings assigns. A network with context needs whole blocks."""
        return "block" if self.context else "epoch"


_NO_REACH = Reach(0, 0)


def make_splits(
    epochs: pd.DataFrame,
    settings: SplitSettings,
    cover_states: bool = True,
    reach: Reach = _NO_REACH,
) -> list[Split]:
    """Return one split of a cohort's epochs, or one for each fold of a cross-validation.

    With `cover_states`, every part gets every state where the data allow it. Without it, the
    splits are those of version 0.1.0, which is needed to resume its runs.
    """
    check_choice("split.method", settings.method, METHODS)
    if not (settings.val > 0 and settings.test > 0 and settings.val + settings.test < 1):
        raise InputError("split.val and split.test must be above 0, and leave some to train on.")
    is_held_out = _is_held_out(epochs, settings.holdout)
    rest = epochs[~is_held_out]
    method = _choose_method(rest, settings.method, reach)
    splitter = _Splitter(settings, np.random.default_rng(settings.seed), cover_states, reach)
    if method == "manifest":
        folds = [splitter.from_manifest(rest)]
    elif method in ("loso", "kfold"):
        folds = splitter.folds(rest, method)
    else:
        folds = [splitter.assign(rest, method, test=settings.test, val=settings.val)]
    splits = []
    for number, fold_parts in enumerate(folds, 1):
        parts = np.full(len(epochs), "holdout")
        parts[~is_held_out] = fold_parts
        empty = [part for part in ("train", "val", "test") if part not in parts]
        if empty:
            raise InputError(
                f"The {method} split of {len(rest)} labelled epochs leaves none for "
                f"{listing(empty)}. Add recordings, or check the manifest's `split` column."
            )
        splits.append(Split(method, parts, number if len(folds) > 1 else None))
    return splits


def has_few_labels(epochs: pd.DataFrame) -> bool:
    """Tell whether these epochs come mostly from recordings that are labelled only in part."""
    return bool(epochs.is_sparse.mean() > 0.5)


def split_for_few_labels(epochs: pd.DataFrame, settings: SplitSettings) -> Split | None:
    """Return the split that fits on all labels, if a split by epoch would waste some of a few."""
    is_held_out = _is_held_out(epochs, settings.holdout)
    rest = epochs[~is_held_out]
    is_by_epoch = _resolve_auto(rest, settings.method) == "epoch"
    if not (is_by_epoch and has_few_labels(rest)) or (rest.given_split != "").any():
        return None
    return Split("epoch", np.where(is_held_out, "holdout", "train"), fits_on_all=True)


def describe_split(epochs: pd.DataFrame, split: Split, layout: EpochLayout) -> dict[str, Any]:
    """Describe a split for metrics.json, and report test data that overlap the training data."""
    used = [part for part in PARTS if len(split.rows(part))]
    subjects = {part: list(epochs.subject.iloc[split.rows(part)].unique()) for part in used}
    shared = [subject for subject in subjects["test"] if subject in subjects["train"]]
    if shared and split.method == "manifest":
        fact = f"The manifest puts {listing(shared)} in both train and test"
        warn("subject_in_train_and_test", f"{fact}, which inflates the test metrics.")
    overlapping = _count_overlapping_epochs(epochs, split, layout)
    if overlapping:
        cause = f"Windows of {layout.window_s:g} s reach into neighbouring epochs"
        sentence = f"{cause}, so {overlapping} epochs share frames with another split."
        notice("windows_overlap_splits", f"{sentence} split=subject avoids that.")
    return {
        "method": split.method,
        "epochs": {part: len(split.rows(part)) for part in used},
        "subjects": subjects,
        "epochs_sharing_frames": overlapping,
        "epochs_in_margins": len(split.rows(MARGIN)),
        "fits_on_all": split.fits_on_all,
    }


def missing_states(epochs: pd.DataFrame, split: Split, part: str) -> list[str]:
    """Return the states that train has, and `part` lacks."""
    present = set(epochs.state.iloc[split.rows(part)])
    trained = epochs.state[split.parts == "train"].unique()
    return [state for state in trained if state not in present]


def _count_overlapping_epochs(epochs: pd.DataFrame, split: Split, layout: EpochLayout) -> int:
    """Count the epochs whose window shares frames with that of an epoch in another part."""
    is_used = split.parts != MARGIN
    parts = split.parts[is_used]
    run = epochs.run.to_numpy()[is_used]
    onset_s = epochs.onset_s.to_numpy()[is_used]
    overlaps = np.zeros(len(parts), bool)
    for lag in range(1, layout.overlap + 1):
        is_pair = (run[lag:] == run[:-lag]) & (parts[lag:] != parts[:-lag])
        is_pair &= onset_s[lag:] - onset_s[:-lag] < layout.window_s
        overlaps[lag:] |= is_pair
        overlaps[:-lag] |= is_pair
    return int(overlaps.sum())


def _is_held_out(epochs: pd.DataFrame, holdout: Any) -> np.ndarray:
    """Mark the epochs of the subjects that `holdout` names: none, one, a list, or "last"."""
    subjects = list(epochs.subject.unique())
    if holdout == "last" and len(subjects) == 1:
        notice("no_holdout", "There is only one subject, so none is held out.")
        holdout = []
    elif holdout == "last":
        holdout = subjects[-1:]
    elif not isinstance(holdout, list):
        holdout = [] if holdout is None else [holdout]
    names = [_subject_name(value, subjects) for value in holdout]
    for name in names:
        check_choice("split.holdout", name, [*subjects, "last"])
    return epochs.subject.isin(names).to_numpy()


def _subject_name(value: object, subjects: list[str]) -> str:
    """Return the subject that a value means. A YAML file has already made 12 of an unquoted 1_2."""
    if isinstance(value, str):
        return value
    meant = []
    for subject in subjects:
        with suppress(ValueError, yaml.YAMLError):
            if yaml.safe_load(subject) == value or float(subject) == value:
                meant.append(subject)
    if len(meant) > 1:
        raise InputError(
            f"split.holdout is the number {value}, which may be any of the subjects "
            f"{', '.join(meant)}. Put the name in quotes, as in '{meant[0]}'."
        )
    return meant[0] if meant else str(value)


def _resolve_auto(epochs: pd.DataFrame, method: str) -> str:
    """Return the method that "auto" stands for with these epochs, and any other as it is."""
    if method != "auto":
        return method
    if (epochs.given_split != "").any():
        return "manifest"
    return "subject" if epochs.subject.nunique() >= _MIN_SUBJECTS else "epoch"


def _choose_method(epochs: pd.DataFrame, requested: str, reach: Reach) -> str:
    """Return the method to use. Refuse one that the data do not allow, and report any fallback."""
    method = _resolve_auto(epochs, requested)
    subjects = epochs.subject.nunique()
    has_part = epochs.given_split != ""
    if method == "manifest":
        if not has_part.all():
            raise InputError("split=manifest needs a manifest with a `split` column. Add one.")
        return method
    if has_part.any():
        sentence = f"split={method} is used as asked, not the manifest's `split` column."
        notice("manifest_split_ignored", sentence)
    if method not in ("epoch", "block") and subjects < _MIN_SUBJECTS:
        raise InputError(
            f"split={method} needs {_MIN_SUBJECTS} subjects, and the data has {subjects}. "
            f"Add subjects, or choose split={reach.smallest_unit}."
        )
    if method != "epoch":
        return method
    if requested == "auto":
        cause = f"A split by subject needs {_MIN_SUBJECTS} subjects and there are {subjects}"
        sentence = f"{cause}, so it falls back to a split by {reach.smallest_unit}."
        caveat = "Its test metrics do not tell how a new subject will do."
        notice("too_few_subjects", f"{sentence} {caveat}")
    elif reach.context:
        sentence = "This model sees neighbouring epochs, so it is split by block, not by epoch."
        notice("split_by_block", sentence)
    return reach.smallest_unit


@dataclass(frozen=True)
class _Splitter:
    """The random choices of `make_splits`. Its methods give the name of each epoch's part."""

    settings: SplitSettings
    random: np.random.Generator
    cover_states: bool
    reach: Reach

    def from_manifest(self, epochs: pd.DataFrame) -> np.ndarray:
        """Take the manifest's parts. If it has no val, take that from train."""
        parts = epochs.given_split.to_numpy(dtype="<U7")
        is_train = parts == "train"
        if "val" not in parts and is_train.any():
            has_enough = epochs.subject[is_train].nunique() >= _MIN_SUBJECTS
            unit = "subject" if has_enough else self.reach.smallest_unit
            sentence = f"The manifest has no val rows, so some of train is set aside, by {unit}."
            notice("validation_taken_from_train", sentence)
            parts[is_train] = self.assign(epochs[is_train], unit, val=self.settings.val)
        return parts

    def folds(self, epochs: pd.DataFrame, method: str) -> list[np.ndarray]:
        """Return the parts of each fold of a cross-validation over subjects."""
        if method == "loso":
            subjects = np.array(list(epochs.subject.unique()))
            count = len(subjects)
        else:
            subjects = self._shuffle_subjects(epochs)
            count = self.settings.folds
        if not 2 <= count <= len(subjects):
            raise InputError(
                f"split.folds is {count}; with these subjects give 2 to {len(subjects)}."
            )
        fold_of_epoch = np.zeros(len(epochs), int)
        for fold, group in enumerate(np.array_split(subjects, count)):
            fold_of_epoch[epochs.subject.isin(group)] = fold
        if self.cover_states and method == "kfold":
            units = epochs.subject.to_numpy()
            labels = epochs.label.to_numpy()
            fold_of_epoch = with_every_state(fold_of_epoch, units, labels, subjects)
        folds = [np.full(len(epochs), "test", "<U7") for _ in range(count)]
        for fold, parts in enumerate(folds):
            is_rest = fold_of_epoch != fold
            parts[is_rest] = self.assign(epochs[is_rest], "subject", val=self.settings.val)
        return folds

    def assign(self, epochs: pd.DataFrame, unit: str, **shares: float) -> np.ndarray:
        """Give each part its share of the subjects, blocks or epochs. The rest is for train."""
        if epochs.empty:  # as when all subjects are held out; `make_splits` says so
            return np.empty(0, "<U7")
        if unit == "block":
            return self._assign_blocks(epochs, shares)
        if unit == "subject":
            units = epochs.subject.to_numpy()
            order = self._shuffle_subjects(epochs)
        else:
            units = np.arange(len(epochs))
            order = self.random.permutation(units)
        return _assign_in_order(epochs, units, order, shares, self.cover_states)

    def _assign_blocks(self, epochs: pd.DataFrame, shares: dict[str, float]) -> np.ndarray:
        """Try several sizes of block, and take the widest margins that leave enough to train on.

        Small blocks sample the recordings better, and large ones lose less to margins.
        """
        full_train_size = len(epochs) * (1 - sum(shares.values()))
        full_margin = self.reach.context + self.reach.overlap

        def count_states(parts: np.ndarray) -> tuple[int, int]:
            counts = [epochs.label[parts == part].nunique() for part in ("train", *shares)]
            return counts[0], sum(counts)

        def merit(parts: np.ndarray) -> tuple[tuple[int, int], float]:
            train_share = (parts == "train").sum() / full_train_size
            return count_states(parts), min(train_share, _ENOUGH_TRAIN_SHARE)

        candidates = []
        index_in_run = epochs.groupby("run").cumcount().to_numpy()
        for count in _BLOCK_COUNTS:
            # A block is a row of consecutive labelled epochs. Each run begins a new one.
            blocks = np.cumsum(index_in_run % max(1, len(epochs) // count) == 0) - 1
            order = self.random.permutation(np.unique(blocks))
            candidates.append(_assign_in_order(epochs, blocks, order, shares))
        for margin in range(full_margin, self.reach.overlap - 1, -1):
            parts = max((_with_margins(epochs, parts, margin) for parts in candidates), key=merit)
            states, train_share = merit(parts)
            is_complete = states >= max(map(count_states, candidates)) and {*shares} <= {*parts}
            if is_complete and train_share >= _MIN_TRAIN_SHARE:
                break
        if margin < full_margin:
            cause = f"{len(epochs)} labelled epochs are too few for margins of {full_margin}"
            sentence = f"{cause} between the parts, which are {margin} apart."
            notice("narrow_margins", f"{sentence} Training sees no epoch of validation or test.")
        return parts

    def _shuffle_subjects(self, epochs: pd.DataFrame) -> np.ndarray:
        """Return the subjects in random order.

        If each subject has a single label, any stretch of the order holds the labels in proportion.
        """
        labels = epochs.groupby("subject", sort=False).label
        strata = labels.first().where(labels.nunique() == 1, -1)
        strata = strata.iloc[self.random.permutation(len(strata))]
        position = (strata.groupby(strata).cumcount() + 0.5) / strata.map(strata.value_counts())
        return np.array(list(position.sort_values(kind="stable").index))


def _assign_in_order(
    epochs: pd.DataFrame,
    units: np.ndarray,
    order: np.ndarray,
    shares: dict[str, float],
    cover_states: bool = True,
) -> np.ndarray:
    """Give each part the next units of `order`, and at least one. `units` is (epoch,)."""
    parts = np.full(len(epochs), "train", "<U7")
    start = 0
    for part, share in shares.items():
        stop = start + max(1, round(share * len(order)))
        parts[pd.Series(units).isin(order[start:stop])] = part
        start = stop
    if cover_states:
        return with_every_state(parts, units, epochs.label.to_numpy(), order)
    return parts


def _with_margins(epochs: pd.DataFrame, parts: np.ndarray, width: int) -> np.ndarray:
    """Set aside the epochs of train within `width` of val or test, and those of val near test."""
    # Lay the runs end to end, too far apart for a margin to reach from one to the next.
    run_length = epochs.epoch.max() + width + 1
    positions = epochs.run.to_numpy() * run_length + epochs.epoch.to_numpy()
    parts = parts.copy()
    for kept, trimmed in (("test", ["train", "val"]), ("val", ["train"])):
        is_kept = np.bincount(positions, parts == kept) > 0
        is_near = maximum_filter1d(is_kept, 2 * width + 1, mode="constant")[positions]
        parts[is_near & np.isin(parts, trimmed)] = MARGIN
    return parts


def with_every_state(
    parts: np.ndarray, units: np.ndarray, labels: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Move as few units (subjects or epochs) as possible, so that every part has every state.

    This ignores a state that has fewer units than there are parts. Swaps are preferred, since they
    keep the parts' sizes. `parts`, `units` and `labels` are (epoch,). `order` lists the units in
    random order, and decides which of several equal units is moved.
    """
    names = np.unique(parts)
    unit_of_epoch = pd.Index(order).get_indexer(units)
    has_state = np.zeros((len(order), labels.max() + 1), bool)
    has_state[unit_of_epoch, labels] = True
    has_state = has_state[:, has_state.sum(axis=0) >= len(names)]
    part_of_unit = np.zeros(len(order), int)
    part_of_unit[unit_of_epoch] = np.searchsorted(names, parts)
    if all(has_state[part_of_unit == part].any(axis=0).all() for part in range(len(names))):
        return parts

    # Units with the same part and states are of one kind, which keeps the problem small.
    kinds, kind_of_unit, sizes = np.unique(
        np.column_stack([part_of_unit, has_state]), axis=0, return_inverse=True, return_counts=True
    )
    # Train comes first, because a state that it lacks cannot be learned.
    priority = np.where(names.astype(str) == "train", 2, 1)
    for kind, counts in enumerate(_best_counts(kinds[:, 0], kinds[:, 1:], sizes, priority)):
        part_of_unit[kind_of_unit.ravel() == kind] = np.repeat(np.arange(len(names)), counts)
    return names[part_of_unit[unit_of_epoch]]


def _best_counts(
    part_now: np.ndarray, has_state: np.ndarray, sizes: np.ndarray, priority: np.ndarray
) -> np.ndarray:
    """Return how many units of each kind go to each part (kind, part), by integer programming.

    `part_now` and `sizes` are (kind,), `has_state` is (kind, state), and `priority` is (part,).
    The unknowns are those counts, whether each part has each state, and how much each part grows.
    """
    from scipy.optimize import LinearConstraint, milp

    kinds, states = has_state.shape
    parts = len(priority)
    # Each row of these matrices picks one of the unknowns.
    counts, covered, growth = np.split(
        np.eye((kinds + states + 1) * parts), [kinds * parts, (kinds + states) * parts]
    )
    counts = counts.reshape(kinds, parts, -1)
    in_part = counts.sum(axis=0)
    with_state = np.einsum("ks,kpu->spu", has_state, counts).reshape(states * parts, -1)
    constraints = [
        LinearConstraint(counts.sum(axis=1), sizes, sizes),
        LinearConstraint(in_part, lb=1),
        LinearConstraint(in_part - growth, ub=np.bincount(part_now, sizes)),
        LinearConstraint(with_state - covered, lb=0),
        LinearConstraint(covered, ub=1),
    ]
    moved = counts[part_now[:, None] != np.arange(parts)].sum(axis=0)
    cost = moved + 2 * growth.sum(axis=0) - 100 * np.tile(priority, states) @ covered
    solution = milp(cost, constraints=constraints, integrality=1, options={"mip_rel_gap": 0}).x
    return np.rint(counts @ solution).astype(int)
