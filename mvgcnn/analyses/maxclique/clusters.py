"""Splitting the bursts of a recording into sighs and non-sighs."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale

from mvgcnn.errors import InputError, check_choice

SIGH, NON_SIGH = "sigh", "non-sigh"
STARTS = ("first", "best")

_FEWEST_BURSTS = 3
_RANDOM_STARTS = 50


def label_sighs(measures: pd.DataFrame, graph: str = "K", start: str = "first") -> np.ndarray:
    """Labels (burst,) by k-means on the z-scored clique number and number of maxcliques.

    The cluster with the larger values is "sigh" and the other "non-sigh". There are always two,
    even in a recording without sighs.

    Args:
        measures: One row a burst, in time order, with columns named as in `MEASURES`.
        graph: "K" for the measures of K(G), or "G".
        start: "first" starts from the first two bursts that differ, which gives the paper's
            clusters. "best" keeps the tightest clusters of many starts.
    """
    check_choice("graph", graph, ("G", "K"))
    check_choice("start", start, STARTS)
    features = measures[[f"{graph}_clique_number", f"{graph}_n_maxcliques"]].to_numpy(float)
    if len(features) < _FEWEST_BURSTS:
        raise InputError(
            f"k-means needs {_FEWEST_BURSTS} bursts and has {len(features)}. "
            "Give all bursts of the recording together."
        )
    unlike_first = np.flatnonzero((features != features[0]).any(axis=1))
    if not len(unlike_first):
        raise InputError(f"All bursts have the same measures of {graph}. Try a lower --decimate.")
    scores = scale(features)
    if start == "first":
        kmeans = KMeans(2, init=scores[[0, unlike_first[0]]], n_init=1, tol=0)
    else:
        kmeans = KMeans(2, n_init=_RANDOM_STARTS, random_state=0, tol=0)
    clusters = kmeans.fit_predict(scores)
    return np.where(clusters == kmeans.cluster_centers_.sum(axis=1).argmax(), SIGH, NON_SIGH)
