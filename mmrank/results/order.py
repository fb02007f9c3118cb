"""Nodes from the highest score down, ties by ascending index, in bounded memory."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmrank.arrays import sorting
from mmrank.native import Bytes, Floats, Longs, kernel
from mmrank.results.scores import Scores, ScoresInFile, SparseScores, windows_of
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, zeros

# Without its sign, a float's bits are in the order of its magnitude. So a negative score's sort key is those bits, and
# any other's is this less them. Both ascend as the score falls, and neither is negative, as the radix sort requires.
_HIGHEST = 2**63 - 1
_INFINITY = int(np.float64(np.inf).view(np.int64))
# What `_collect` keeps between calls: how many nodes it has gathered, and the next that it will look at.
_FILLED, _NEXT = 0, 1
# Sorting this many takes no longer than the call to do so.
_LEAST_ROOM = 4096
NO_NODES = np.empty(0, np.int64)
_ALL = np.empty(0, np.uint8)
# Few rankings have more certain ranks than this, so a longer listing is at first looked at only so far.
USUALLY_CERTAIN = 1000


class Listable(NamedTuple):
    """Says which nodes a listing may have. It has none of those in `excluded`, which is ascending.

    `allowed` is empty, or has a mark for each score that is stored. In a ranking that is `seeded`, a score of 0 means
    that no seed reaches the node.
    """

    excluded: Longs = NO_NODES
    allowed: Bytes = _ALL
    seeded: bool = False

    def for_top(self, top: int | str) -> "Listable":
        """A listing of all the nodes has those that no seed reaches too."""
        return self._replace(seeded=False) if isinstance(top, str) else self

    def count_in(self, scores: Scores) -> int:
        positions, count = self.excluded, len(scores)
        if isinstance(scores, SparseScores):
            positions, count = np.searchsorted(scores.nodes, positions[scores[positions] > 0]), len(scores.nodes)
        if not len(self.allowed):
            return count - len(positions)
        return int(np.count_nonzero(self.allowed) - np.count_nonzero(self.allowed[positions]))


@kernel
def _collect(
    bits: Longs,
    allowed: Bytes,
    first: int,
    negative: bool,
    last_key: int,
    last_node: int,
    cutoff: int,
    keys: Longs,
    nodes: Longs,
    state: Longs,
) -> None:
    """Gather the nodes after the last one given out, with keys up to `cutoff`, until the arrays are full."""
    filled, node = state[_FILLED], state[_NEXT]
    while node < first + len(bits) and filled < len(keys):
        size = bits[node - first] & _HIGHEST
        key = size if negative else _HIGHEST - size
        if key <= cutoff and (key > last_key or (key == last_key and node > last_node)):
            is_negative = bits[node - first] < 0 and size > 0
            keys[filled], nodes[filled] = key, node
            is_allowed = not len(allowed) or allowed[node] != 0
            filled += is_negative == bool(negative) and size <= _INFINITY and is_allowed
        node += 1
    state[_FILLED], state[_NEXT] = filled, node


def _best_of_one_sign(
    scores: Floats | ScoresInFile, allowed: Bytes, count: int, negative: bool, budget: Budget
) -> Iterator[Longs]:
    """Each pass over the scores finds the next batch. Whenever the arrays fill, it keeps only their better half."""
    least_room = min(_LEAST_ROOM, budget.sizes.table_rows)
    room = min(max(2 * count, least_room), budget.ordered_rows(), len(scores)) + 1
    largest_batch = room // 2 if room <= len(scores) else room
    keys, nodes, buffers = zeros(room, np.int64), zeros(room, np.int64), Buffers()
    last_key = last_node = -1
    while count > 0:
        wanted, cutoff, state = min(count, largest_batch), _HIGHEST, np.zeros(2, np.int64)
        for first, values in windows_of(scores):
            bits = values.view(np.int64)
            while state[_NEXT] < first + len(values):
                _collect(bits, allowed, first, negative, last_key, last_node, cutoff, keys, nodes, state)
                if state[_FILLED] == room or state[_NEXT] == len(scores):
                    sorted_keys, sorted_nodes = sorting.sort(keys[: state[_FILLED]], nodes[: state[_FILLED]], buffers)
                    kept = state[_FILLED] = min(wanted, state[_FILLED])
                    keys[:kept], nodes[:kept] = sorted_keys[:kept], sorted_nodes[:kept]
                    if kept == wanted:
                        cutoff = keys[kept - 1] - 1
        if not state[_FILLED]:
            return
        last_key, last_node = keys[kept - 1], nodes[kept - 1]
        count = count - kept if kept == wanted else 0
        yield nodes[:kept]


def best(scores: Scores, count: int, budget: Budget, allowed: Bytes = _ALL) -> Iterator[Longs]:
    """The first `count` nodes, in batches, each valid until the next. NaN stands for no score, and is left out."""
    if isinstance(scores, SparseScores):
        yield from (scores.nodes[found] for found in best(scores.values, count, budget, allowed))
        return
    for negative in (False, True):
        for nodes in _best_of_one_sign(scores, allowed, count, negative, budget):
            count -= len(nodes)
            yield nodes


def best_listable(scores: Scores, count: int, listable: Listable, budget: Budget) -> Iterator[Longs]:
    """As `best`, among the nodes that a listing may have."""
    if not count:
        return
    excluded, allowed, seeded = listable
    for nodes in best(scores, min(count + len(excluded), len(scores)), budget, allowed):
        if len(excluded):
            nodes = nodes[excluded.take(np.searchsorted(excluded, nodes), mode="clip") != nodes][:count]
        listed = nodes[scores[nodes] > 0] if seeded and len(nodes) else nodes
        if len(listed):
            yield listed
        count -= len(nodes)
        if len(listed) < len(nodes) or not count:
            return


def certain_ranks(scores: Scores, bound: float, most: int, listable: Listable, budget: Budget) -> int:
    """How many of the first `most` ranks are each above the next by more than the L1 error can be."""
    looked_at = min(most, USUALLY_CERTAIN)
    while bound < math.inf:
        ranks, previous = 0, np.empty(0)
        for nodes in best_listable(scores, looked_at + 1, listable, budget):
            values = np.append(previous, scores[nodes])
            if len(close := np.flatnonzero(values[:-1] - values[1:] <= bound)):
                return ranks + int(close[0])
            ranks, previous = ranks + len(values) - 1, values[-1:]
        if ranks < looked_at:
            # No node follows the last, unless some were not reached. Those have the score 0.
            has_unreached = listable.seeded or isinstance(scores, SparseScores)
            return ranks + int(np.count_nonzero(previous > (bound if has_unreached else -math.inf)))
        if looked_at == most:
            return most
        looked_at = min(most, looked_at * USUALLY_CERTAIN)
    return 0
