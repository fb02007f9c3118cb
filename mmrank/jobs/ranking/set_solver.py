"""Solves many seed sets: side by side in SIMD lanes where the budget allows, and otherwise one after another."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mmrank.jobs.ranking import solving
from mmrank.jobs.ranking.listing import row_count
from mmrank.jobs.ranking.seeds import excluded_for
from mmrank.native.primitives import LANES
from mmrank.rank.pagerank import lanes
from mmrank.rank.pagerank.personalised import SideBySide
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import NO_SEEDS, Seeds
from mmrank.rank.table import PageRankOptions
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.store.reader import Store
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import local_sweeper

# A set with seeds at more than one node in so many is solved on its own, so that a batch's seeds take little memory.
_NODES_FOR_EACH_SEED = 64
# So few seeds take little memory on any graph.
_FEW_SEEDS = 4096
# A seed's node, its slot and its weight.
_BYTES_FOR_A_SEED = 3 * 8
# Once the edges are read for this many groups at a time, even a slow disk keeps up.
_MOST_GROUPS = 32
_SOME_SEEDS = Seeds(np.zeros(1, np.int64), np.ones(1))
# A cluster is sent this many sets at a time, since each takes a scratch file here, or fewer if their tops are long.
_MOST_SETS_SENT, _MOST_SCORES_SENT = 64, 1 << 24


def _groups_at_once(store: Store, budget: Budget) -> int:
    """There must be room beside them to solve a set on its own, which then gets no more than the least budget."""
    room = budget.spare_bytes() - budget.least().spare_bytes() - 8 * store.nodes
    for_each_node = lanes.BYTES + _BYTES_FOR_A_SEED * LANES // _NODES_FOR_EACH_SEED
    # If the edges stay in memory, more groups than threads would only crowd the cache.
    useful = budget.threads if budget.holds((12 if store.weighted else 4) * store.edges) else _MOST_GROUPS
    return max(min(room // (for_each_node * store.nodes), max(useful, budget.threads)), 0)


class SetSolver:
    """`store` is the graph that is walked. With a `top`, a cluster sends only the scores that a listing needs."""

    def __init__(
        self, store: Store, options: PageRankOptions, budget: Budget, stack: ExitStack, top: int | str = "all"
    ) -> None:
        self._store, self._options, self._top = store, options, top
        self._budget = budget = replace(budget, resources=replace(budget.resources, progress=False))
        self._lanes: SideBySide | None = None
        local = replace(budget.resources, cluster=None, memory=budget.limit_to_plan_with(store.nodes))
        groups = _groups_at_once(store, Budget(local, store.nodes, budget.sizes)) if options.is_proven else 0
        self._at_once = LANES * groups
        # Only lanes give the bytes of a local run that has them, so the workers then share out the sets.
        self._sends_sets = groups > 0 and budget.resources.cluster is not None
        if self._sends_sets:
            self._at_once = min(_MOST_SETS_SENT, _MOST_SCORES_SENT // row_count(top, store.nodes))
        elif groups:
            self._sweeper = stack.enter_context(local_sweeper(store, budget))
            walk = Walk(store.nodes, float(options.damping), options.dangling, _SOME_SEEDS)
            side_by_side = SideBySide(lanes.LaneSweeper(self._sweeper), walk, options)
            if side_by_side.can_prove_the_tolerance:
                self._lanes, self._budget = side_by_side, budget.least()

    def _is_small(self, seeds: Seeds) -> bool:
        return len(seeds.nodes) <= max(self._store.nodes // _NODES_FOR_EACH_SEED, _FEW_SEEDS)

    def _solved_here(self, sets: list[Seeds]) -> Iterator[Solution]:
        small = [seeds for seeds in sets if self._is_small(seeds)]
        with np.errstate(all="ignore"):
            proven = iter(self._lanes.solve(small) if self._lanes else ())
        for seeds in sets:
            if self._is_small(seeds) and (solution := next(proven, None)):
                solution.bound *= vectors.rescale(self._sweeper.by_node, solution.vector("score"), self._options.scale)
                yield solution
            else:
                yield solving.solve(self._store, self._options, self._budget, seeds, self._top)

    def _solved_by_workers(self, sets: list[Seeds]) -> list[Solution]:
        from mmrank.jobs.cluster.client import solve_on_cluster

        store, options, budget = self._store, self._options, self._budget
        excluded = max(len(excluded_for(store, seeds, options.exclude, budget)) for seeds in sets)
        wanted = None if isinstance(self._top, str) else self._top + excluded + 1
        return solve_on_cluster(store, options, NO_SEEDS, budget, wanted, lambda error: None, sets)

    def _batches(self, sets: Iterable[Seeds]) -> Iterator[list[Seeds]]:
        """A large set ends its batch, so that no more than one is held."""
        batch: list[Seeds] = []
        for seeds in sets:
            batch.append(seeds)
            if len(batch) >= self._at_once or not self._is_small(seeds):
                yield batch
                batch = []
        if batch:
            yield batch

    def solved(self, sets: Iterable[Seeds]) -> Iterator[tuple[Seeds, Solution]]:
        """The scores of each are valid until the next is asked for."""
        for batch in self._batches(sets):
            solutions = self._solved_by_workers(batch) if self._sends_sets else self._solved_here(batch)
            yield from zip(batch, solutions, strict=True)
