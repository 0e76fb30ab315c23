"""A quantile forest in which every tree leaves out some whole days, and so can judge them honestly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import ExtraTreeRegressor

from agent.forecasting.physics import Floats, Ints
from agent.forecasting.spread import LEVELS

TREES, LEAF, FEATURE_SHARE, BINS = 96, 4, 0.33, 48
ROWS_A_TREE = 7000


@dataclass(frozen=True)
class Forest:
    trees: list[ExtraTreeRegressor]
    below: list[NDArray[np.uint8]]  # for each tree and node: the share of the target below each edge, in 255ths
    edges: Floats

    def quantiles(self, x: Floats) -> Floats:
        x = np.ascontiguousarray(x, dtype=np.float32)
        total = np.zeros((len(x), len(self.edges)), dtype=np.float32)
        for tree, below in zip(self.trees, self.below, strict=True):
            total += below[tree.tree_.apply(x)]
        return _invert(total, self.edges)


def fit_forest(x: Floats, y: Floats, weight: Floats, fold: Ints) -> tuple[Forest, Floats]:
    """Also returns each row's quantiles from the trees that have not seen its fold."""
    x, random, folds = np.ascontiguousarray(x, dtype=np.float32), np.random.default_rng(0), np.unique(fold)
    edges = np.unique(
        np.r_[
            np.quantile(y, np.linspace(0, 1, BINS // 2)),
            np.linspace(y.min(), np.quantile(y, 0.999), BINS // 2),
            y.min() - 1e-6,
        ]
    )
    bins = np.searchsorted(edges, y).clip(0, len(edges) - 1)
    trees, belows, held_back = [], [], np.zeros((len(y), len(edges)), dtype=np.float32)
    for number in range(TREES):
        unseen = fold == folds[number % len(folds)]
        seen = np.flatnonzero(~unseen)
        rows = np.sort(random.choice(seen, min(ROWS_A_TREE, (len(seen) + 1) // 2), replace=False))
        tree = ExtraTreeRegressor(min_samples_leaf=LEAF, max_features=FEATURE_SHARE, random_state=number)
        leaf = tree.fit(x[rows], y[rows], weight[rows], check_input=False).tree_.apply(x)
        # Leaves are filled with every row of the days seen, not only those that shaped the tree.
        size = tree.tree_.node_count * len(edges)
        counts = (
            np.bincount(leaf[seen] * len(edges) + bins[seen], weight[seen], size).reshape(-1, len(edges)).cumsum(axis=1)
        )
        below = np.rint(counts * (255 / counts[:, -1:].clip(1e-12))).astype(np.uint8)
        held_back[unseen] += below[leaf[unseen]]
        trees.append(tree)
        belows.append(below)
    return Forest(trees, belows, edges), _invert(held_back, edges)


def _invert(below: NDArray[np.float32], edges: Floats) -> Floats:
    share, rows = below / below[:, -1:], np.arange(len(below))
    quantiles = np.empty((len(below), len(LEVELS)))
    for column, level in enumerate(LEVELS):
        upper = (share >= level).argmax(axis=1).clip(1)
        low, high = share[rows, upper - 1], share[rows, upper]
        quantiles[:, column] = edges[upper - 1] + np.diff(edges)[upper - 1] * (level - low) / (high - low).clip(1e-9)
    return quantiles
