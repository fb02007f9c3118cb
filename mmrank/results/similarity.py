"""Jaccard similarity of the top k of two orders, for many k at once."""

from collections.abc import Iterable

import numpy as np

from mmrank.native import Floats, Ints, Longs
from mmrank.results.order import best
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros


def cuts_for(ks: Iterable[int], nodes: int) -> Longs:
    """The distinct values of k, ascending. A k above the number of nodes means that number."""
    return np.array(sorted({min(k, nodes) for k in ks}), np.int64)


def ranks_of(scores: Floats, budget: Budget, most: int | None = None) -> Ints:
    """Each node's rank, from 1. One with no score has 0, and so has one below the top `most`."""
    ranks, position = zeros(len(scores), np.int32), 1
    for nodes in best(scores, most or len(scores), budget):
        ranks[nodes] = np.arange(position, position + len(nodes), dtype=np.int32)
        position += len(nodes)
    return ranks


def shared_ranks_of(scores: Floats, budget: Budget) -> Ints:
    """Each node's rank, where equal scores share the best of theirs."""
    ranks, position, last_score, last_rank = zeros(len(scores), np.int32), 1, np.nan, 0
    for batch in best(scores, len(scores), budget):
        for start, stop in spans(len(batch), budget.sizes.vector_slice):
            values = scores[nodes := batch[start:stop]]
            is_tied = values == np.append(last_score, values[:-1])
            ranks[nodes] = np.maximum.accumulate(np.where(is_tied, last_rank, position + np.arange(len(nodes))))
            position, last_score, last_rank = position + len(nodes), values[-1], ranks[nodes[-1]]
    return ranks


def first_cuts(ranks: Ints, cuts: Longs) -> Longs:
    """For each rank, the first of the cuts whose top includes it, or the number of cuts if none does."""
    found, ranked = np.full(len(ranks), len(cuts)), np.flatnonzero(ranks)
    found[ranked] = np.searchsorted(cuts, ranks[ranked])
    return found


def jaccard_at(cuts: Longs, first: ArrayFile, second: ArrayFile, budget: Budget) -> Floats:
    """Compare two files of ranks at each cut. A node is in both tops from the later of its two cuts on."""
    entering = np.zeros((3, len(cuts) + 1), np.int64)
    for span in spans(len(first), budget.sizes.vector_slice):
        one, other = first_cuts(first.read(*span), cuts), first_cuts(second.read(*span), cuts)
        entering += [np.bincount(at, minlength=len(cuts) + 1) for at in (one, other, np.maximum(one, other))]
    in_one, in_other, in_both = entering.cumsum(axis=1)[:, :-1]
    in_either = in_one + in_other - in_both
    similarity: Floats = np.where(in_either, in_both / np.maximum(in_either, 1), 1)  # two empty tops agree
    return similarity
