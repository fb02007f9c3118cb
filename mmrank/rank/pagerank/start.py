"""Improves the scores that PageRank starts from."""

import numpy as np

from mmrank.native import Bytes, Floats, Ints, Longs, kernel
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Run, Seeds
from mmrank.store.matrix import Matrix
from mmrank.sweep import vectors

# Each pass follows at least one more link from the seeds, and most nodes are within a few.
_MOST_REACH_PASSES = 20


@kernel
def _spread(offsets: Longs, first_row: int, first_edge: int, columns: Ints, weights: Floats, reached: Bytes) -> int:
    """Mark the targets of the marked rows. Returns how many are new."""
    count = 0
    for row in range(len(offsets) - 1):
        if reached[first_row + row]:
            for edge in range(max(offsets[row] - first_edge, 0), min(offsets[row + 1] - first_edge, len(columns))):
                if not reached[columns[edge]] and (not len(weights) or weights[edge] > 0.0):
                    reached[columns[edge]] = 1
                    count += 1
    return count


def _clear_unreached(scores: Floats, out_links: Matrix, seeds: Seeds, size: int) -> None:
    """Zero the nodes that no seed reaches, so that they stay zero. Zeroing a distant one too does no harm."""
    reached = np.zeros(len(scores), np.uint8)
    reached[seeds.nodes] = 1
    for _ in range(_MOST_REACH_PASSES):
        found = 0
        for piece in out_links.pieces(size):
            with out_links.rows(piece) as (offsets, columns, weights):
                found += _spread(offsets, piece.first_row, piece.first_edge, columns, weights, reached)
        if not found:
            break
    scores *= reached


def useful_start(run: Run, walk: Walk, options: PageRankOptions) -> Floats:
    """Outside textbook mode a start only saves time, so it is made as good as it can cheaply be."""
    sweeper, seeds = run.sweeper, walk.seeds
    start, seeded = run.start("score"), len(seeds.nodes) > 0 and walk.damping < 1
    if seeded and not options.named_start:
        _clear_unreached(start, sweeper.graph.store.out_links, seeds, sweeper.budget.sizes.piece)
    if seeded and (options.named_start or not start.max()):
        start[:] = 0
        start[seeds.nodes] = seeds.shares
    elif not start.max():
        start[:] = 1
    if walk.keeps_mass or start.max() > 1 or vectors.sums_of(sweeper.by_node, start).total > 1:
        vectors.rescale(sweeper.by_node, start, "sum")
    return start
