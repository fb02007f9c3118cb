"""Picks the method that the options ask for, and runs it on a sweeper: this machine's, or a worker's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmrank.errors import StoreError
from mmrank.jobs.starts import start_for
from mmrank.native import Floats
from mmrank.options import HitsOptions, PageRankOptions, SolverOptions
from mmrank.rank import textbook
from mmrank.rank.hits import hits
from mmrank.rank.pagerank import pagerank
from mmrank.rank.solution import Progress, Solution
from mmrank.rank.walk import Walk
from mmrank.runtime.scratch import scratch_parent
from mmrank.sweep import vectors
from mmrank.sweep.rows import clear_unreached
from mmrank.sweep.sweeper import Seeds, Sweeper


def steps_by_rows(options: SolverOptions) -> bool:
    """Whether a run takes plain steps over the in-links. At a damping of 1 there is only the change to go by."""
    return options.textbook or (isinstance(options, PageRankOptions) and options.damping == 1)


def _useful_start(sweeper: Sweeper, walk: Walk, options: PageRankOptions) -> Floats:
    """Outside textbook mode a start only saves time, so it is made as good as it can cheaply be."""
    store, seeds, budget = sweeper.graph.store, walk.seeds, sweeper.budget
    start, seeded = start_for(store, options, "score", budget), len(seeds.nodes) > 0 and walk.damping < 1
    if seeded and not options.named_start:
        clear_unreached(start, store.out_links, seeds, budget.sizes.piece)
    if (seeded and options.named_start) or not start.max():
        start[:] = 0 if seeded else 1
        start[seeds.nodes] = seeds.shares if seeded else 1
    if walk.keeps_mass or start.max() > 1 or vectors.sums_of(sweeper.by_node, start).total > 1:
        vectors.rescale(sweeper.by_node, start, "sum")
    return start


def _pagerank(sweeper: Sweeper, options: PageRankOptions, seeds: Seeds, progress: Progress) -> Solution:
    store, budget = sweeper.graph.store, sweeper.budget
    walk = Walk(store.nodes, float(options.damping), options.dangling, seeds)
    if options.textbook:
        solution = textbook.pagerank(sweeper, walk, start_for(store, options, "score", budget), options, progress)
    elif steps_by_rows(options):
        start = _useful_start(sweeper, walk, options)
        solution = textbook.pagerank(sweeper, walk, start, replace(options, stop="l1"), progress)
    else:
        # A first exact step costs a small graph nothing, and may find that the start is the answer to the last bit.
        begins_with_a_step = not options.named_start or not walk.damping or store.edges < budget.sizes.few_edges
        starts = [_useful_start(sweeper, walk, options)] if begins_with_a_step else []
        solution = pagerank(sweeper, walk, starts, options, progress)
        if options.scale != "none":
            sweeper.complete(solution.vector("score"))
    solution.bound *= vectors.rescale(sweeper.by_node, solution.vector("score"), options.scale)
    return solution


def _hits(sweeper: Sweeper, options: HitsOptions, progress: Progress) -> Solution:
    if not options.textbook:
        return hits(sweeper, options, progress)
    store, budget = sweeper.graph.store, sweeper.budget
    folder = scratch_parent(budget.resources.tmp) if options.update == "simultaneous" else None
    starts = [start_for(store, options, column, budget) for column in ("authority", "hub")]
    return textbook.hits(sweeper, starts, options, progress, folder)


def run(sweeper: Sweeper, options: SolverOptions, seeds: Seeds, advance: Callable[[float], object]) -> Solution:
    """`advance` is given the error after each iteration."""

    def overflowed() -> None:
        may_overflow = options.textbook and (isinstance(options, HitsOptions) or not options.named_start)
        if not may_overflow:  # any other sum is bounded in a whole store
            path = sweeper.graph.store.path
            raise StoreError(f"{path}: its weights are inconsistent, so it is damaged. Run 'mmrank verify'.")

    with np.errstate(all="ignore"):
        if isinstance(options, PageRankOptions):
            return _pagerank(sweeper, options, seeds, Progress(advance, overflowed))
        assert isinstance(options, HitsOptions)
        return _hits(sweeper, options, Progress(advance, overflowed))
