"""Splitting the bursts of a recording into sighs and non-sighs."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale

from mvgcnn.core import InputError, check_choice

SIGH, NON_SIGH = "sigh", "non-sigh"
STARTS = ("first", "best")

_FEWEST_BURSTS = 3
_RANDOM_STARTS = 50


def label_sighs(measures: pd.DataFrame, graph: str = "K", start: str = "first") -> np.ndarray:
    """Label bursts by k-means on their z-scored clique number and number of maxcliques.

    The cluster with the larger values is called "sigh". There are always two clusters, even in a
    recording without sighs.

    Args:
        measures: One row per burst, in time order, with columns named as in `MEASURES`. At least
            three bursts are needed.
        graph: "K" to use the measures of K(G), or "G" to use those of G.
        start: "first" starts from the first two bursts that differ, which gives the paper's
            clusters. "best" keeps the tightest clusters of many starts.

    Returns:
        The label (burst,) of each burst, "sigh" or "non-sigh".

    Example:
        >>> from mvgcnn.analyses.maxclique import label_sighs
        >>> measures = {"K_clique_number": [24, 70, 26], "K_n_maxcliques": [60, 800, 75]}
        >>> label_sighs(pd.DataFrame(measures)).tolist()
        ['non-sigh', 'sigh', 'non-sigh']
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
