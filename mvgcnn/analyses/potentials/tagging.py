"""Naming classes after the few labelled events that fall in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import binom

from mvgcnn.core import InputError

_ENRICHMENT = 10
_SIGNIFICANCE = 0.01
_FEWEST_EXAMPLES = 2
_COLUMNS = ["class", "label", "examples", "expected", "enrichment", "p", "rule", "tagged"]


def tag_classes(classes: ArrayLike, labels: Sequence[str | None]) -> pd.DataFrame:
    """Name classes after the few labelled events that fall into them.

    A class needs at least two examples of a label. By the paper's rule, it must also hold ten times
    as many as chance would give. A class with over a tenth of all events cannot meet that rule, so
    a binomial test at p < 0.01 is accepted too.

    Args:
        classes: The class (event,) of each event.
        labels: The label (event,) of each event, or None if it has no label. Most are None.

    Returns:
        One row for each class and label that occur together, with the columns `class`, `label`,
        `examples`, `expected`, `enrichment`, `p`, `rule` and `tagged`. `rule` is "tenfold",
        "binomial" or empty. `tagged` is True for the label that the class takes.

    Example:
        >>> from mvgcnn.analyses.potentials import tag_classes
        >>> classes = [1] * 95 + [2] * 5
        >>> labels = [None] * 97 + ["npCDP"] * 3
        >>> tag_classes(classes, labels)[["class", "label", "enrichment", "rule", "tagged"]]
           class  label  enrichment     rule  tagged
        0      2  npCDP        20.0  tenfold    True
    """
    numbers = np.asarray(classes)
    if numbers.shape != (len(labels),):
        raise InputError(
            f"{numbers.size} classes and {len(labels)} labels; give one of each per event."
        )
    events = pd.DataFrame({"class": numbers, "label": pd.Series(list(labels), dtype=object)})
    table = events.groupby(["class", "label"]).size().rename("examples").reset_index()
    if table.empty:
        return pd.DataFrame(columns=_COLUMNS).astype({"tagged": bool})
    share = table["class"].map(events["class"].value_counts(normalize=True))
    given = table.groupby("label")["examples"].transform("sum")
    table["expected"] = share * given
    table["enrichment"] = table["examples"] / table["expected"]
    table["p"] = binom.sf(table["examples"] - 1, given, share)
    is_enough = table["examples"] >= _FEWEST_EXAMPLES
    rules = [table["enrichment"] >= _ENRICHMENT, table["p"] < _SIGNIFICANCE]
    table["rule"] = np.select([is_enough & met for met in rules], ["tenfold", "binomial"], "")
    winners = table[table["rule"] != ""].groupby("class")["enrichment"].idxmax()
    table["tagged"] = table.index.isin(winners)
    return table
