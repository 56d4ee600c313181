"""Dividing a cohort's epochs into train, val and test."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from mvgcnn.core import InputError, check_choice, listing, notice, warn
from mvgcnn.data.epochs import EpochLayout
from mvgcnn.data.settings import SplitSettings

METHODS = ("auto", "subject", "epoch", "block", "manifest", "loso", "kfold")
PARTS = ("train", "val", "test", "holdout")
_FEWEST_SUBJECTS = 3
_BLOCK_COUNTS = (30, 20, 10)
_ENOUGH_TO_TRAIN, _LEAST_TO_TRAIN = 0.8, 0.45  # of the epochs that train would have without margins


@dataclass(frozen=True)
class Split:
    """Which epochs belong to which part.

    Attributes:
        parts: The name of each epoch's part.
        fold: Its number, in a cross-validation over subjects.
        fits_on_all: Whether val and test are the training epochs themselves. Each must then be
            predicted by a fit that has not seen it.
    """

    method: str
    parts: np.ndarray
    fold: int | None = None
    fits_on_all: bool = False

    def rows(self, part: str) -> np.ndarray:
        if self.fits_on_all and part in ("val", "test"):
            part = "train"
        return np.flatnonzero(self.parts == part)


class Reach(NamedTuple):
    """On either side of an epoch: how many are its context, and how many share frames with it."""

    context: int
    overlap: int


_ALONE = Reach(0, 0)


def make_splits(
    epochs: pd.DataFrame, settings: SplitSettings, cover_states: bool = True, reach: Reach = _ALONE
) -> list[Split]:
    """One split, or one for each fold.

    With `cover_states`, every part gets every state where the data allow it. Without it, the
    splits are those of version 0.1.0, which is needed to resume its runs.
    """
    check_choice("split.method", settings.method, METHODS)
    if not (settings.val > 0 and settings.test > 0 and settings.val + settings.test < 1):
        raise InputError("split.val and split.test must be above 0, and leave some to train on.")
    is_held_out = epochs.subject.isin(_held_out_subjects(epochs, settings.holdout)).to_numpy()
    rest, random = epochs[~is_held_out], np.random.default_rng(settings.seed)
    method = _choose_method(rest, settings.method, "block" if reach.context else "epoch")
    if method == "manifest":
        folds = [_parts_from_manifest(rest, settings, random, cover_states, reach)]
    elif method in ("loso", "kfold"):
        folds = _folds(rest, method, settings, random, cover_states)
    else:
        shares = {"test": settings.test, "val": settings.val}
        folds = [_assign_parts(rest, method, shares, random, cover_states, reach)]
    splits = []
    for number, fold_parts in enumerate(folds, 1):
        parts = np.full(len(epochs), "holdout")
        parts[~is_held_out] = fold_parts
        if empty := [part for part in PARTS[:3] if part not in parts]:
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
    """Return the split that fits on all labels, where a split by epoch would waste a few."""
    is_held_out = epochs.subject.isin(_held_out_subjects(epochs, settings.holdout)).to_numpy()
    rest = epochs[~is_held_out]
    falls_back = settings.method == "auto" and rest.subject.nunique() < _FEWEST_SUBJECTS
    is_by_epoch = settings.method == "epoch" or falls_back
    if not (is_by_epoch and has_few_labels(rest)) or (rest.given_split != "").any():
        return None
    return Split("epoch", np.where(is_held_out, "holdout", "train"), fits_on_all=True)


def describe_split(epochs: pd.DataFrame, split: Split, layout: EpochLayout) -> dict[str, Any]:
    """Describe a split for metrics.json, and report test data that overlap the training data."""
    used = [part for part in PARTS if len(split.rows(part))]
    subjects = {part: list(epochs.subject.iloc[split.rows(part)].unique()) for part in used}
    shared = [subject for subject in subjects["test"] if subject in subjects["train"]]
    if shared and split.method == "manifest":
        warn(
            "subject_in_train_and_test",
            f"The manifest puts {listing(shared)} in both train and test, "
            "which inflates the test metrics.",
        )
    overlapping = _count_overlapping_epochs(epochs, split, layout)
    if overlapping:
        notice(
            "windows_overlap_splits",
            f"Windows of {layout.window_s:g} s reach into neighbouring epochs, so {overlapping} "
            "epochs share frames with another split. split=subject avoids that.",
        )
    return {
        "method": split.method,
        "epochs": {part: len(split.rows(part)) for part in used},
        "subjects": subjects,
        "epochs_sharing_frames": overlapping,
        "epochs_in_margins": len(split.rows(MARGIN)),
        "fits_on_all": split.fits_on_all,
    }


def missing_states(epochs: pd.DataFrame, split: Split, part: str) -> list[str]:
    """The states that train has, and `part` lacks."""
    present = set(epochs.state.iloc[split.rows(part)])
    return [
        state for state in epochs.state[split.parts == "train"].unique() if state not in present
    ]


def _count_overlapping_epochs(epochs: pd.DataFrame, split: Split, layout: EpochLayout) -> int:
    epochs, parts = epochs[split.parts != MARGIN], split.parts[split.parts != MARGIN]
    run, onset_s = epochs.run.to_numpy(), epochs.onset_s.to_numpy()
    shares = np.zeros(len(epochs), bool)
    for apart in range(1, layout.overlap + 1):
        pairs = (run[apart:] == run[:-apart]) & (parts[apart:] != parts[:-apart])
        pairs &= onset_s[apart:] - onset_s[:-apart] < layout.window_s
        shares[apart:] |= pairs
        shares[:-apart] |= pairs
    return int(shares.sum())


def _held_out_subjects(epochs: pd.DataFrame, holdout: Any) -> list[str]:
    subjects = list(epochs.subject.unique())
    if holdout is None:
        return []
    if holdout == "last" and len(subjects) == 1:
        notice("no_holdout", "There is only one subject, so none is held out.")
        return []
    chosen = subjects[-1:] if holdout == "last" else holdout
    names = [str(name) for name in (chosen if isinstance(chosen, list) else [chosen])]
    for name in names:
        check_choice("split.holdout", name, [*subjects, "last"])
    return names


def _choose_method(epochs: pd.DataFrame, asked: str, inside: str) -> str:
    """`inside` is the method for a split inside recordings."""
    subjects, given = epochs.subject.nunique(), epochs.given_split != ""
    if asked == "manifest" and not given.all():
        raise InputError("split=manifest needs a manifest with a `split` column. Add one.")
    if asked != "auto":
        if given.any() and asked != "manifest":
            notice(
                "manifest_split_ignored",
                f"split={asked} is used as asked, not the manifest's `split` column.",
            )
        if asked == "epoch" != inside:
            notice(
                "split_by_block",
                "This model sees neighbouring epochs, so it is split by block, not by epoch.",
            )
            return inside
        if asked not in ("epoch", "block", "manifest") and subjects < _FEWEST_SUBJECTS:
            raise InputError(
                f"split={asked} needs {_FEWEST_SUBJECTS} subjects, and the data has {subjects}. "
                f"Add subjects, or choose split={inside}."
            )
        return asked
    if given.any():
        return _choose_method(epochs, "manifest", inside)
    if subjects >= _FEWEST_SUBJECTS:
        return "subject"
    notice(
        "too_few_subjects",
        f"A split by subject needs {_FEWEST_SUBJECTS} subjects and there are {subjects}, so it "
        f"falls back to a split by {inside}. "
        "Its test metrics do not tell how a new subject will do.",
    )
    return inside


def _parts_from_manifest(
    epochs: pd.DataFrame,
    settings: SplitSettings,
    random: np.random.Generator,
    cover_states: bool,
    reach: Reach,
) -> np.ndarray:
    parts = epochs.given_split.to_numpy(dtype="<U7")
    is_train = parts == "train"
    if "val" not in parts and is_train.any():
        inside = "block" if reach.context else "epoch"
        unit = "subject" if epochs.subject[is_train].nunique() >= _FEWEST_SUBJECTS else inside
        notice(
            "validation_taken_from_train",
            f"The manifest has no val rows, so some of train is set aside, by {unit}.",
        )
        parts[is_train] = _assign_parts(
            epochs[is_train], unit, {"val": settings.val}, random, cover_states, reach
        )
    return parts


def _folds(
    epochs: pd.DataFrame,
    method: str,
    settings: SplitSettings,
    random: np.random.Generator,
    cover_states: bool,
) -> list[np.ndarray]:
    subjects = (
        list(epochs.subject.unique()) if method == "loso" else _shuffled_subjects(epochs, random)
    )
    count = len(subjects) if method == "loso" else settings.folds
    if not 2 <= count <= len(subjects):
        raise InputError(f"split.folds is {count}; with these subjects give 2 to {len(subjects)}.")
    groups = np.array_split(np.array(subjects), count)
    fold_of = epochs.subject.map(
        {subject: fold for fold, group in enumerate(groups) for subject in group}
    ).to_numpy()
    if cover_states and method == "kfold":
        fold_of = with_every_state(
            fold_of, epochs.subject.to_numpy(), epochs.label.to_numpy(), np.array(subjects)
        )
    folds = []
    for fold in range(count):
        is_test = fold_of == fold
        parts = np.full(len(epochs), "test", "<U7")
        parts[~is_test] = _assign_parts(
            epochs[~is_test], "subject", {"val": settings.val}, random, cover_states
        )
        folds.append(parts)
    return folds


def _assign_parts(
    epochs: pd.DataFrame,
    unit: str,
    shares: dict[str, float],
    random: np.random.Generator,
    cover_states: bool,
    reach: Reach = _ALONE,
) -> np.ndarray:
    """Give each part its share of the subjects, blocks or epochs. The rest is for train."""
    if unit == "block":
        return _parts_by_block(epochs, shares, random, reach)
    by_subject = unit == "subject"
    units = epochs.subject.to_numpy() if by_subject else np.arange(len(epochs))
    order = _shuffled_subjects(epochs, random) if by_subject else random.permutation(units).tolist()
    return _deal(epochs, units, order, shares, cover_states)


def _parts_by_block(
    epochs: pd.DataFrame, shares: dict[str, float], random: np.random.Generator, reach: Reach
) -> np.ndarray:
    """Small blocks sample the recordings better, and large ones lose less to margins."""
    expected, margin = len(epochs) * (1 - sum(shares.values())), reach.context + reach.overlap

    def merit(parts: np.ndarray) -> tuple[int, int, float]:
        states = [epochs.label[parts == part].nunique() for part in ("train", *shares)]
        return states[0], sum(states), min((parts == "train").sum() / expected, _ENOUGH_TO_TRAIN)

    dealt = []
    for count in _BLOCK_COUNTS:
        blocks = blocks_of(epochs, count)
        dealt.append(_deal(epochs, blocks, random.permutation(np.unique(blocks)).tolist(), shares))
    for width in range(margin, reach.overlap - 1, -1):
        parts = max((with_margins(epochs, parts, width) for parts in dealt), key=merit)
        has_all = merit(parts)[:2] >= max(map(merit, dealt))[:2] and {*shares} <= {*parts}
        if has_all and merit(parts)[2] >= _LEAST_TO_TRAIN:
            break
    if width < margin:
        notice(
            "narrow_margins",
            f"{len(epochs)} labelled epochs are too few for margins of {margin} between the parts, "
            f"which are {width} apart. Training sees no epoch of validation or test.",
        )
    return parts


def _deal(
    epochs: pd.DataFrame,
    units: np.ndarray,
    order: list[Any],
    shares: dict[str, float],
    cover_states: bool = True,
) -> np.ndarray:
    """Deal the units in that order, at least one to each part."""
    parts = np.full(len(epochs), "train", "<U7")
    counts = {part: max(1, round(share * len(order))) for part, share in shares.items()}
    dealt = 0
    for part, count in counts.items():
        parts[pd.Series(units).isin(order[dealt : dealt + count])] = part
        dealt += count
    if cover_states and len(parts):
        return with_every_state(parts, units, epochs.label.to_numpy(), np.array(order))
    return parts


def _shuffled_subjects(epochs: pd.DataFrame, random: np.random.Generator) -> list[str]:
    """Return the subjects in random order.

    If each subject has a single label, any stretch of the list holds the labels in proportion.
    """
    labels = epochs.groupby("subject", sort=False).label
    strata = labels.first().where(labels.nunique() == 1, -1)
    strata = strata.iloc[random.permutation(len(strata))]
    place = (strata.groupby(strata).cumcount() + 0.5) / strata.map(strata.value_counts())
    return list(place.sort_values(kind="stable").index)


MARGIN = "margin"


def blocks_of(epochs: pd.DataFrame, count: int) -> np.ndarray:
    """Number about `count` blocks of consecutive labelled epochs. None spans two runs."""
    within_run = epochs.groupby("run").cumcount().to_numpy()
    return np.cumsum(within_run % max(1, len(epochs) // count) == 0) - 1


def with_margins(epochs: pd.DataFrame, parts: np.ndarray, width: int) -> np.ndarray:
    """Set aside the epochs of train within `width` of val or test, and those of val near test."""
    places = epochs.epoch.to_numpy() + epochs.run.to_numpy() * (epochs.epoch.max() + width + 1)
    parts = parts.copy()
    for kept, yielding in (("test", ["train", "val"]), ("val", ["train"])):
        is_kept = np.bincount(places, parts == kept) > 0
        is_near = maximum_filter1d(is_kept, 2 * width + 1, mode="constant")[places]
        parts[is_near & np.isin(parts, yielding)] = MARGIN
    return parts


def with_every_state(
    parts: np.ndarray, units: np.ndarray, labels: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Move as few units (subjects or epochs) as possible, so that every part has every state.

    A state is left out of this if it has fewer units than there are parts. `parts`, `units` and
    `labels` have one value for each epoch. `order` lists the units in random order, and decides
    which of several equal units is moved. Swaps are preferred, since they keep the parts' sizes.
    """
    names, unit_of_epoch = np.unique(parts), pd.Index(order).get_indexer(units)
    has_state = np.zeros((len(order), labels.max() + 1), bool)
    has_state[unit_of_epoch, labels] = True
    has_state = has_state[:, has_state.sum(axis=0) >= len(names)]
    part_of_unit = np.zeros(len(order), int)
    part_of_unit[unit_of_epoch] = np.searchsorted(names, parts)
    if all(has_state[part_of_unit == part].any(axis=0).all() for part in range(len(names))):
        return parts

    # Units with the same part and states are grouped, which keeps the problem small.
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
    """How many units of each kind go to each part (kind, part), by integer programming.

    The unknowns are those counts, whether each part has each state, and how much each part grows.
    """
    from scipy.optimize import LinearConstraint, milp

    (kinds, states), parts = has_state.shape, len(priority)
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
