"""Slow, obvious versions that judge the fast ones."""

from fractions import Fraction

import numpy as np
from torch import nn


def visibility(series, kind="natural", penetrable_limit=0):
    """The definition, in exact arithmetic."""
    y = [Fraction(value) for value in np.asarray(series).tolist()]
    adjacency = np.zeros((len(y), len(y)), bool)
    for i in range(len(y)):
        for j in range(i + 1, len(y)):
            blocking = 0
            for k in range(i + 1, j):
                line = y[i] + (y[j] - y[i]) * Fraction(k - i, j - i)
                blocking += y[k] >= (line if kind == "natural" else min(y[i], y[j]))
            adjacency[i, j] = adjacency[j, i] = blocking <= penetrable_limit
    return adjacency


def region_means(frames, labels, count):
    """`frames` is (frame, row, column)."""
    return np.array(
        [frames[:, labels == region].astype(float).mean(axis=1) for region in range(count)]
    )


def paper_layers(network):
    """The paper's Fig. 2, layer by layer, on the weights of `network`."""
    return nn.Sequential(
        *(network.conv1, nn.LeakyReLU(0.3), nn.MaxPool2d(2)),
        *(network.conv2, nn.LeakyReLU(0.3), nn.MaxPool2d(2)),
        *(network.conv3, nn.LeakyReLU(0.3), nn.AdaptiveAvgPool2d(1)),
        *(nn.Flatten(), network.dense),
    )
