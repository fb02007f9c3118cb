"""Rank correlations of two arrays of scores, in O(k log k), with ties as SciPy has them. NaN if either is constant."""

import math
from collections.abc import Callable

import numpy as np

from mmrank.native import Floats, Longs, kernel

# The most that either function holds for each pair of scores, with the scores themselves.
BYTES = 96


@kernel
def _count_inversions(values: Longs, tree: Longs) -> int:
    """The pairs in which the earlier value is the greater. `tree` is a Fenwick tree of the values so far."""
    inversions = 0
    for seen in range(len(values)):
        at, not_greater = values[seen] + 1, 0
        while at:
            not_greater += tree[at]
            at &= at - 1
        inversions += seen - not_greater
        at = values[seen] + 1
        while at < len(tree):
            tree[at] += 1
            at += at & -at
    return inversions


def _groups(values: Floats) -> tuple[Longs, Longs]:
    """The number of each value's group of ties, from the least up, and the size of each group."""
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return groups, sizes


def _pairs_within(sizes: Longs) -> int:
    return int((sizes * (sizes - 1) // 2).sum())


def kendall(x: Floats, y: Floats) -> float:
    """Tau-b: concordant pairs less discordant ones, over the geometric mean of the pairs that each array orders."""
    (of_x, x_sizes), (of_y, y_sizes) = _groups(x), _groups(y)
    pairs, tied_in_x, tied_in_y = len(x) * (len(x) - 1) // 2, _pairs_within(x_sizes), _pairs_within(y_sizes)
    if pairs in (tied_in_x, tied_in_y):
        return math.nan
    both = np.sort(of_x * len(y_sizes) + of_y)
    tied_in_both = _pairs_within(np.unique(both, return_counts=True)[1])
    discordant = _count_inversions(both % len(y_sizes), np.zeros(len(y_sizes) + 1, np.int64))
    concordant = pairs - tied_in_x - tied_in_y + tied_in_both - discordant
    return max(min((concordant - discordant) / math.sqrt((pairs - tied_in_x) * (pairs - tied_in_y)), 1.0), -1.0)


def _centred_ranks(values: Floats) -> Floats:
    """Ties share the mean of their ranks."""
    groups, sizes = _groups(values)
    ranks: Floats = (np.cumsum(sizes) - sizes / 2 - len(values) / 2)[groups]
    return ranks


def spearman(x: Floats, y: Floats) -> float:
    """Rho: Pearson's correlation of the ranks."""
    of_x, of_y = _centred_ranks(x), _centred_ranks(y)
    spread = math.sqrt((of_x * of_x).sum() * (of_y * of_y).sum())
    return max(min(float((of_x * of_y).sum()) / spread, 1.0), -1.0) if spread else math.nan


CORRELATIONS: dict[str, Callable[[Floats, Floats], float]] = {"kendall": kendall, "spearman": spearman}
