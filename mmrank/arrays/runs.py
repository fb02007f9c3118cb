"""Edges in strictly ascending order, as their targets and one run for each source."""

from typing import NamedTuple

import numpy as np

from mmrank.native import Ints, Longs, kernel
from mmrank.runtime.parallel import Buffers

_RUNS, _LOOPS = range(2)


class Runs(NamedTuple):
    """`marks` has a row for each run: its last key, and how many edges there are up to its end."""

    targets: Ints
    marks: Longs
    self_loops: int


@kernel
def _split(keys: Longs, targets: Ints, marks: Longs, counts: Longs) -> int:
    """Returns whether the keys strictly ascend."""
    run = loops = 0
    previous = keys[0]
    for i in range(len(keys)):
        key = targets[i] = keys[i]
        if i and key <= previous:
            return 0
        loops += key >> 32 == targets[i]
        run += key >> 32 != previous >> 32
        marks[2 * run], marks[2 * run + 1] = key, i + 1
        previous = key
    counts[_RUNS], counts[_LOOPS] = run + 1, loops
    return 1


def runs_of(keys: Longs, buffers: Buffers) -> Runs | None:
    """None if the keys are out of order, or one repeats."""
    targets, marks = buffers.get("targets", len(keys), np.int32), buffers.get("marks", 2 * len(keys), np.int64)
    counts = np.zeros(2, np.int64)
    if not _split(keys, targets, marks, counts):
        return None
    return Runs(targets, marks.reshape(-1, 2)[: counts[_RUNS]], int(counts[_LOOPS]))
