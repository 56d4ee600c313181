"""Adjusting a random split so that every part has every state."""

import numpy as np
import pandas as pd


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
