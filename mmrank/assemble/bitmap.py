"""Numbers small non-negative ids by their rank in a map of those that occur."""

from functools import partial

import numpy as np

from mmrank.assemble.keys import COLUMN
from mmrank.assemble.ordered import Renumber
from mmrank.assemble.spool import Spool
from mmrank.native import Bytes, Longs, kernel
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, spans, zeros
from mmrank.store.tiles.positions import count_earlier, find_positions, words_for


@kernel
def mark_endpoints(keys: Longs, present: Bytes) -> None:
    """Threads may race here, since all write the same value. Reading first keeps their caches from fighting."""
    for i in range(len(keys)):
        if not present[keys[i] >> 32]:
            present[keys[i] >> 32] = 1
        if not present[keys[i] & COLUMN]:
            present[keys[i] & COLUMN] = 1


def _renumber(words: Longs, keys: Longs) -> None:
    ids = keys.view(np.int32)
    find_positions(ids, words, 0, ids)


class Presence:
    def __init__(self, greatest: int, budget: Budget) -> None:
        self._greatest = greatest
        self._present = zeros(32 * (greatest // 32 + 1), np.uint8)
        self._workers, capacity = budget.sorting(weighted=False)
        self._step = min(capacity, budget.sizes.vector_slice)

    def mark(self, keys: Longs) -> None:
        mark_endpoints(keys, self._present)

    def mark_spool(self, spool: Spool) -> None:
        def mark(span: tuple[int, int], buffers: Buffers) -> None:
            self.mark(spool.keys.read(*span, buffers.get("keys", self._step, np.int64)))

        for _ in in_order(mark, spans(len(spool), self._step), self._workers):
            pass

    def number(self, ids: ArrayFile) -> Renumber:
        """Write the ids that were marked."""
        for start, stop in spans(len(self._present), self._step):
            ids.append(np.flatnonzero(self._present[start:stop]) + start)
        words = words_for(self._present)
        is_gapless = count_earlier(words) == self._greatest + 1
        return None if is_gapless else partial(_renumber, words)
