"""Edges in strictly ascending order, as their targets and one run for each source."""

from typing import NamedTuple

import numpy as np

from mmrank.limits import MAX_NODES
from mmrank.native import Ints, Longs, helper, kernel
from mmrank.native.primitives import INTS_AT_ONCE, LONGS_AT_ONCE, ints_below, prefetch, trailing_zeros
from mmrank.runtime.parallel import Buffers

# So many rows are split at a time, so that what one loop leaves for the next stays in the nearest cache.
CHUNK = 1024
# The entries of `known`, for the rows so far: their number, the row at which the open run began, the number of closed
# runs and of self-loops, and the least and the greatest target.
_ROWS, _RUN_START, _RUNS, _LOOPS, _LEAST, _GREATEST = range(6)


class Runs(NamedTuple):
    """`marks` has a row for each run: its source, and how many edges it has."""

    targets: Ints
    marks: Ints
    self_loops: int
    least_id: int
    greatest_id: int

    def ids(self) -> Longs:
        """Spell the edges out as source, target, source, target."""
        return np.stack([self.marks[:, 0].repeat(self.marks[:, 1]), self.targets], axis=1, dtype=np.int64).ravel()


class Splitting(NamedTuple):
    """The arrays that `split_chunk` works in."""

    sources: Ints
    steps: Ints
    targets: Ints
    marks: Ints
    known: Longs

    @classmethod
    def for_rows(cls, rows: int, buffers: Buffers) -> "Splitting":
        sources, steps = np.empty((2, CHUNK + INTS_AT_ONCE), np.int32)
        targets, marks = buffers.get("targets", 1 + rows, np.int32), buffers.get("marks", 2 * rows, np.int32)
        targets[0] = -1  # the first row has this to be compared with
        return cls(sources, steps, targets, marks, np.array([0, 0, 0, 0, MAX_NODES, 0], np.int64))

    def runs(self) -> Runs:
        rows, run_start, runs, loops, least, greatest = self.known.tolist()
        marks = self.marks.reshape(-1, 2)[: runs + 1]
        marks[-1] = self.sources[0], rows - run_start
        return Runs(self.targets[1:], marks, loops, min(least, int(marks[0, 0])), max(greatest, int(marks[-1, 0])))


@helper
def split_chunk(
    ids: Longs, first: int, count: int, sources: Ints, steps: Ints, targets: Ints, marks: Ints, known: Longs
) -> bool:
    """Add `count` rows of `ids`, from its row `first` on. False unless they strictly ascend, and their ids fit.

    The ids are cut to 32 bits first, since SIMD then compares twice as many at once.
    """
    done, all_bits, descends = known[_ROWS], 0, False
    if not done:
        sources[0] = ids[2 * first]
    for i in range(count):
        sources[1 + i], targets[1 + done + i] = ids[2 * (first + i)], ids[2 * (first + i) + 1]
        all_bits |= ids[2 * (first + i)] | ids[2 * (first + i) + 1]
    least, greatest, loops = np.int32(known[_LEAST]), np.int32(known[_GREATEST]), np.int32(0)
    for i in range(count):
        before, source, target = sources[i], sources[1 + i], np.int32(targets[1 + done + i])
        descends |= (source < before) | (source == before) & (target <= targets[done + i])
        least, greatest, loops = min(least, target), max(greatest, target), np.int32(loops + (source == target))
        steps[i] = before - source
    runs, run_start = known[_RUNS], known[_RUN_START]
    for at in range(0, count, INTS_AT_ONCE):
        prefetch(targets, done + at + CHUNK)
        for line in range(2 * INTS_AT_ONCE // LONGS_AT_ONCE if first else 0):
            prefetch(ids, 2 * (first + at + CHUNK) + line * LONGS_AT_ONCE)
        starts = ints_below(steps, at, 0) & (1 << min(count - at, INTS_AT_ONCE)) - 1
        while starts:
            i = at + trailing_zeros(starts)
            marks[2 * runs], marks[2 * runs + 1] = sources[i], done + i - run_start
            runs, run_start, starts = runs + 1, done + i, starts & starts - 1
    sources[0] = sources[count]
    known[_ROWS], known[_RUN_START], known[_RUNS] = done + count, run_start, runs
    known[_LOOPS], known[_LEAST], known[_GREATEST] = known[_LOOPS] + loops, least, greatest
    return not descends and 0 <= all_bits <= MAX_NODES


@kernel
def _split(ids: Longs, sources: Ints, steps: Ints, targets: Ints, marks: Ints, known: Longs) -> int:
    for first in range(0, len(ids) // 2, CHUNK):
        if not split_chunk(ids, first, min(CHUNK, len(ids) // 2 - first), sources, steps, targets, marks, known):
            return 0
    return 1


@kernel
def accumulate(counts: Longs) -> None:
    """Turn counts into running totals, several times as fast as NumPy does."""
    total = 0
    for i in range(len(counts)):
        total += counts[i]
        counts[i] = total


def runs_of(ids: Longs, buffers: Buffers) -> Runs | None:
    """Split pairs of ids into runs. None if they are out of order, or one repeats, or an id does not fit 31 bits."""
    splitting = Splitting.for_rows(len(ids) // 2, buffers)
    return splitting.runs() if _split(ids, *splitting) else None
