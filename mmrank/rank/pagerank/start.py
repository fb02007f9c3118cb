"""Improves the scores that PageRank starts from."""

from mmrank.native import Floats
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Run, Seeds
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Sweeper


def _clear_unreached(scores: Floats, seeds: Seeds, sweeper: Sweeper) -> None:
    """Zero the nodes that no seed reaches, so that they stay zero."""
    from mmrank.traversal.distances import UNREACHED, distances_from
    from mmrank.traversal.links import without_zero_weights

    out_links = without_zero_weights(sweeper.graph.store.out_links, sweeper.budget)
    scores *= distances_from(seeds.nodes, [out_links], sweeper.budget, room=0) != UNREACHED


def useful_start(run: Run, walk: Walk, options: PageRankOptions) -> Floats:
    """Outside textbook mode a start only saves time, so it is made as good as it can cheaply be."""
    sweeper, seeds = run.sweeper, walk.seeds
    start, seeded = run.start("score"), len(seeds.nodes) > 0 and walk.damping < 1
    if seeded and not options.named_start:
        _clear_unreached(start, seeds, sweeper)
    if seeded and (options.named_start or not start.max()):
        start[:] = 0
        start[seeds.nodes] = seeds.shares
    elif not start.max():
        start[:] = 1
    if walk.keeps_mass or start.max() > 1 or vectors.sums_of(sweeper.by_node, start).total > 1:
        vectors.rescale(sweeper.by_node, start, "sum")
    return start
