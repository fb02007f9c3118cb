"""Numbers small non-negative ids by their rank in a map of those that occur."""

import numpy as np

from mmrank.assemble.spool import Renumber
from mmrank.native import Bytes, Ints, kernel
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.parallel import spans
from mmrank.store.tiles.positions import count_earlier, find_positions, words_for


@kernel
def mark_ids(present: Bytes, ids: Ints) -> None:
    """Threads may race here, since all write the same value. Reading first keeps their caches from fighting."""
    for at in range(0, len(ids) - 3, 4):  # one branch for four lets their reads overlap
        a, b, c, d = ids[at], ids[at + 1], ids[at + 2], ids[at + 3]
        if not present[a] & present[b] & present[c] & present[d]:
            present[a] = present[b] = present[c] = present[d] = 1
    for at in range(len(ids) & ~3, len(ids)):
        present[ids[at]] = 1


def number_marked(present: Bytes, file: ArrayFile, step: int) -> Renumber | None:
    """Write the marked ids to `file`. Returns None if there is no gap, so that the ids are their own indices."""
    for start, stop in spans(len(present), step):
        file.append(np.flatnonzero(present[start:stop]) + start)
    words = words_for(present)
    if count_earlier(words) == len(present):
        return None
    return lambda ids: find_positions(ids, words, 0, ids)
