"""Edges in strictly ascending order, as their targets and one run for each source."""

from typing import NamedTuple

import numpy as np

from mmrank.limits import MAX_NODES
from mmrank.native import Ints, Longs, kernel
from mmrank.native.primitives import INTS_AT_ONCE, LONGS_AT_ONCE, ints_below, prefetch, trailing_zeros
from mmrank.runtime.parallel import Buffers

# What one loop leaves for the next then stays in the nearest cache.
_CHUNK = 1024
_RUNS, _LOOPS, _LEAST, _GREATEST = range(4)


class Runs(NamedTuple):
    """`marks` has a row for each run: its source, and how many edges it has."""

    targets: Ints
    marks: Ints
    self_loops: int
    least_id: int
    greatest_id: int


@kernel
def _split(ids: Longs, sources: Ints, steps: Ints, targets: Ints, marks: Ints, counts: Longs) -> int:
    """Returns whether the edges strictly ascend, and their ids fit. `sources` and `steps` have room for a chunk.

    The ids are cut to 32 bits first, since SIMD then compares twice as many at once.
    """
    sources[0], targets[0], all_bits = ids[0], ids[1], ids[0] | ids[1]
    least, greatest, loops = np.int32(ids[1]), np.int32(ids[1]), np.int32(ids[0] == ids[1])
    runs = run_start = 0
    for first in range(1, len(targets), _CHUNK):
        count, descends = min(_CHUNK, len(targets) - first), False
        for i in range(count):
            sources[1 + i], targets[first + i] = ids[2 * (first + i)], ids[2 * (first + i) + 1]
            all_bits |= ids[2 * (first + i)] | ids[2 * (first + i) + 1]
        for i in range(count):
            before, source, target = sources[i], sources[1 + i], np.int32(targets[first + i])
            descends |= (source < before) | (source == before) & (target <= targets[first + i - 1])
            least, greatest, loops = min(least, target), max(greatest, target), np.int32(loops + (source == target))
            steps[i] = before - source
        if descends:
            return 0
        for at in range(0, count, INTS_AT_ONCE):
            prefetch(targets, first + at + _CHUNK)
            for line in range(2 * INTS_AT_ONCE // LONGS_AT_ONCE):
                prefetch(ids, 2 * (first + at + _CHUNK) + line * LONGS_AT_ONCE)
            starts = ints_below(steps, at, 0) & (1 << min(count - at, INTS_AT_ONCE)) - 1
            while starts:
                i = at + trailing_zeros(starts)
                marks[2 * runs], marks[2 * runs + 1] = sources[i], first + i - run_start
                runs, run_start, starts = runs + 1, first + i, starts & starts - 1
        sources[0] = sources[count]
    marks[2 * runs], marks[2 * runs + 1] = sources[0], len(targets) - run_start
    counts[_RUNS], counts[_LOOPS] = runs + 1, loops
    counts[_LEAST], counts[_GREATEST] = min(ids[0], int(least)), max(sources[0], int(greatest))
    return int(0 <= all_bits <= MAX_NODES)


@kernel
def accumulate(counts: Longs) -> None:
    """Turn counts into running totals, several times as fast as NumPy does."""
    total = 0
    for i in range(len(counts)):
        total += counts[i]
        counts[i] = total


def runs_of(ids: Longs, buffers: Buffers) -> Runs | None:
    """From some pairs of ids. None if they are out of order, or one repeats, or an id does not fit 31 bits."""
    targets, marks = buffers.get("targets", len(ids) // 2, np.int32), buffers.get("marks", len(ids), np.int32)
    sources, steps = np.empty((2, _CHUNK + INTS_AT_ONCE), np.int32)
    counts = np.zeros(4, np.int64)
    if not _split(ids, sources, steps, targets, marks, counts):
        return None
    runs, *facts = counts.tolist()
    return Runs(targets, marks.reshape(-1, 2)[:runs], *facts)
