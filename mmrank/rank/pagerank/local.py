"""Personalised PageRank near its seeds, by forward push (Andersen, Chung and Lang, 2006).

Each seed starts with its share of a unit of mass. A push settles 1 - d of a node's mass there, and passes the rest
along its links. What has settled never exceeds the exact score. Every rounding is downwards, so that holds in float64
too, and the L1 error is then whatever the scores lack of their exact sum.
"""

import errno
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Floats, Longs
from mmrank.rank.pagerank import USUAL_EPSILON, PageRankOptions
from mmrank.rank.pagerank import push as kernels
from mmrank.rank.pagerank.push import DOWN, ENTRIES, ROW_LENGTH, TAIL
from mmrank.rank.run import Seeds
from mmrank.results.scores import SparseScores
from mmrank.results.solution import Solution
from mmrank.runtime.parallel import Buffers
from mmrank.runtime.system import filesystem
from mmrank.spelling import option
from mmrank.store.manifest import damaged
from mmrank.store.reader import Store

# For each node reached: up to four slots, an entry, its slot in the queue and in a row, and its listing.
BYTES_FOR_A_NODE = 4 * 8 + 28 + 4 + 12 + 48
# Most searches reach more, and clearing so many slots takes microseconds.
_FEWEST_SLOTS = 1 << 14
_CUT_SHORT = (
    "the search stopped early for lack of memory, so its error is larger. "
    f"Raise {option('memory')} or {option('epsilon')}."
)


class _Search:
    """A search that reaches at most `most_nodes`. Its arrays take memory only as far as they are used."""

    def __init__(self, store: Store, options: PageRankOptions, seeds: Seeds, most_nodes: int, buffers: Buffers) -> None:
        def array(name: str, kind: DTypeLike, count: int = most_nodes) -> NDArray[Any]:
            return buffers.get(name, count, kind)

        self._store, self._buffers, self._damping = store, buffers, float(options.damping)
        self._epsilon = float(options.epsilon or USUAL_EPSILON)
        self._columns = array("columns", np.int32)
        self._weights = array("weights", np.float64, most_nodes * store.weighted)
        self._nodes, self._queue = array("nodes", np.int32), array("queue", np.int32, most_nodes + 1)
        self._limits, self._left, self._settled = (array(name, np.float64) for name in ("limits", "left", "settled"))
        self._state, self._stranded, count = np.zeros(4, np.int64), np.zeros(1), len(seeds.nodes)
        self._nodes[:count], self._limits[:count], self._settled[:count] = seeds.nodes, self._epsilon, 0
        # The shares were rounded as they were added up.
        self._left[:count] = seeds.shares * (1 - (count + 4) * 2.0**-52)
        due = np.flatnonzero(self._left[:count] > self._epsilon)
        self._queue[: len(due)], self._state[ENTRIES], self._state[TAIL] = due, count, len(due)

    def _slots_for(self, entries: int) -> Longs:
        """Rebuild the hash table, so large that this many entries leave it at least half empty."""
        slots = self._buffers.get("slots", max(_FEWEST_SLOTS, 1 << (2 * entries - 1).bit_length()), np.int64)
        slots[:] = 0
        kernels.fill_slots(self._nodes[: self._state[ENTRIES]], slots)
        return slots

    def run(self) -> bool:
        """Push until no node is due. Returns False if the search ran out of room first."""
        links, state = self._store.out_links, self._state
        columns, weights = links.columns.file, (links.columns if links.weights is None else links.weights).file
        pread = filesystem.address_of_pread()
        files = np.array([pread, columns.descriptor, weights.descriptor, columns.offset, len(links.columns)])
        fixed = links.offsets.whole, files, self._damping, self._epsilon, self._columns, self._weights
        entries = self._nodes, self._limits, self._left, self._settled
        slots, outcome = self._slots_for(int(state[ENTRIES])), kernels.PAUSED
        while outcome != kernels.DONE:
            outcome = kernels.push(*fixed, slots, *entries, self._queue, state, self._stranded)
            if outcome == kernels.DAMAGED:
                raise damaged(self._store.path, "an offset, a node index or a weight is out of range")
            if outcome == kernels.UNREADABLE:
                raise OSError(errno.EIO, "a row could not be read", str(columns.path))
            if outcome == kernels.NEEDS_ROOM:
                if (needed := int(state[ENTRIES] + state[ROW_LENGTH])) > len(self._nodes):
                    return False
                slots = self._slots_for(needed)
        return True

    def lower_bounds(self, dangling: str) -> tuple[SparseScores, float]:
        """Return a lower bound on each score, and the most that the exact scores add up to."""
        count, total = self._state[ENTRIES], 1 - float(self._stranded[0])
        # The next push would settle this much of what is left, wherever the rest then goes.
        values: Floats = (self._settled[:count] + (1 - self._damping) * self._left[:count]) * DOWN
        if dangling == "teleport":  # what is stranded starts again, which scales every score alike
            values *= DOWN / total
        # Sorting each node together with its entry is quicker than an argsort.
        keys = self._nodes[:count].astype(np.int64) << 32 | np.arange(count)
        keys = np.sort(keys if values.all() else keys[values > 0])
        scores = SparseScores(keys >> 32, values[keys & LOW_HALF], self._store.nodes)
        return scores, total if dangling == "drop" else 1.0


def solve(store: Store, options: PageRankOptions, seeds: Seeds, most_nodes: int, buffers: Buffers) -> Solution:
    """The solution has a `doubt` if the search would have reached more than `most_nodes`."""
    # A row is read only if there is room for all its targets, though they may have been reached before.
    search = _Search(store, options, seeds, max(min(most_nodes, 2 * store.nodes), len(seeds.nodes)), buffers)
    is_whole = search.run()
    scores, total = search.lower_bounds(options.dangling)
    error = total - float(scores.values.sum()) + 64 * 2.0**-52  # NumPy's pairwise sum is within this
    return Solution({"score": scores}, [error], bound=error, doubt=None if is_whole else _CUT_SHORT)
