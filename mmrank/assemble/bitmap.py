"""Numbers small non-negative ids by their rank in a map of those that occur."""

from collections.abc import Callable, Iterable

import numpy as np

from mmrank.assemble.keys import COLUMN
from mmrank.assemble.spool import Spool
from mmrank.native import Bytes, Longs, helper, kernel
from mmrank.native.primitives import count_ones
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, spans, zeros


@kernel
def _mark(keys: Longs, present: Bytes) -> None:
    """Threads may race here, since all write the same value. Reading first keeps their caches from fighting."""
    for i in range(len(keys)):
        if not present[keys[i] >> 32]:
            present[keys[i] >> 32] = 1
        if not present[keys[i] & COLUMN]:
            present[keys[i] & COLUMN] = 1


@kernel
def _rank_words(present: Bytes, words: Longs) -> int:
    """For every 32 ids, the count of earlier ids above their 32 presence bits. Returns the count of all."""
    count = 0
    for i in range(len(words)):
        bits = 0
        for bit in range(32):
            bits |= present[32 * i + bit] << bit
        words[i] = count << 32 | bits
        count += count_ones(bits)
    return count


@helper
def _rank(words: Longs, value: int) -> int:
    word = words[value >> 5]
    return int(word >> 32) + count_ones(word & (1 << (value & 31)) - 1)


@kernel
def _renumber(words: Longs, keys: Longs) -> None:
    for i in range(len(keys)):
        keys[i] = _rank(words, keys[i] >> 32) << 32 | _rank(words, keys[i] & COLUMN)


def number_by_presence(
    spools: Iterable[Spool], greatest: int, ids: ArrayFile, budget: Budget
) -> Callable[[Longs], None]:
    """Write the ids that occur, and return a function that turns keys of ids into keys of indices."""
    words = zeros(greatest // 32 + 1, np.int64)
    present = zeros(32 * len(words), np.uint8)
    workers, capacity = budget.sorting(weighted=False)
    step = min(capacity, budget.sizes.vector_slice)

    def mark(task: tuple[Spool, int, int], buffers: Buffers) -> int:
        spool, start, stop = task
        _mark(spool.keys.read(start, stop, buffers.get("keys", step, np.int64)), present)
        return stop - start

    sum(in_order(mark, ((spool, *span) for spool in spools for span in spans(len(spool), step)), workers))
    for start, stop in spans(len(present), step):
        ids.append(np.flatnonzero(present[start:stop]) + start)
    if _rank_words(present, words) == greatest + 1:
        return lambda keys: None
    return lambda keys: _renumber(words, keys)
