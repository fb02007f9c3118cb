"""Solves many seed sets: side by side in SIMD lanes where the budget allows, and otherwise one after another."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mmrank.native.primitives import LANES
from mmrank.rank.pagerank import PageRankOptions, lanes
from mmrank.rank.pagerank.personalised import SideBySide
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Seeds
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


def _groups_at_once(store: Store, budget: Budget) -> int:
    """How many groups fit the budget, leaving the least budget for a set that must be solved on its own."""
    room = budget.spare_bytes() - budget.least().spare_bytes() - 8 * store.nodes
    for_each_node = lanes.BYTES + _BYTES_FOR_A_SEED * LANES // _NODES_FOR_EACH_SEED
    # If the edges stay in memory, more groups than threads would only crowd the cache.
    useful = budget.threads if budget.holds((12 if store.weighted else 4) * store.edges) else _MOST_GROUPS
    return max(min(room // (for_each_node * store.nodes), max(useful, budget.threads)), 0)


def can_use_lanes(store: Store, options: PageRankOptions, budget: Budget) -> bool:
    """Whether sets can be solved side by side, on this machine or on each worker of a cluster."""
    local = replace(budget.resources, cluster=None, memory=budget.limit_to_plan_with(store.nodes))
    return options.is_proven and _groups_at_once(store, Budget(local, store.nodes, budget.sizes)) > 0


def _is_small(seeds: Seeds, store: Store) -> bool:
    return len(seeds.nodes) <= max(store.nodes // _NODES_FOR_EACH_SEED, _FEW_SEEDS)


def batches_of(sets: Iterable[Seeds], at_once: int, store: Store) -> Iterator[list[Seeds]]:
    """Group the sets into batches. A large set ends its batch, so that no more than one is held."""
    batch: list[Seeds] = []
    for seeds in sets:
        batch.append(seeds)
        if len(batch) >= at_once or not _is_small(seeds, store):
            yield batch
            batch = []
    if batch:
        yield batch


class SetSolver:
    """`store` is the graph that is walked. A set that cannot go in a lane is given to `solve_alone`."""

    def __init__(
        self,
        store: Store,
        options: PageRankOptions,
        budget: Budget,
        stack: ExitStack,
        solve_alone: Callable[[Budget, Seeds], Solution],
    ) -> None:
        self._store, self._options, self._solve_alone = store, options, solve_alone
        self._budget = budget = replace(budget, resources=replace(budget.resources, progress=False))
        self._lanes: SideBySide | None = None
        self._at_once = 1
        if can_use_lanes(store, options, budget):
            self._at_once = LANES * _groups_at_once(store, budget)
            self._sweeper = stack.enter_context(local_sweeper(store, budget))
            walk = Walk(store.nodes, float(options.damping), options.dangling, _SOME_SEEDS)
            side_by_side = SideBySide(lanes.LaneSweeper(self._sweeper), walk, options)
            if side_by_side.can_prove_the_tolerance:
                self._lanes, self._budget = side_by_side, budget.least()

    def solved(self, sets: Iterable[Seeds]) -> Iterator[tuple[Seeds, Solution]]:
        """Yield each set with its solution, whose scores are valid until the next is asked for."""
        for batch in batches_of(sets, self._at_once, self._store):
            small = [seeds for seeds in batch if _is_small(seeds, self._store)]
            proven = self._lanes.solve(small) if self._lanes else iter(())
            for seeds in batch:
                if _is_small(seeds, self._store) and (solution := next(proven, None)):
                    scores = solution.vector("score")
                    solution.bound *= vectors.rescale(self._sweeper.by_node, scores, self._options.scale)
                    yield seeds, solution
                else:
                    yield seeds, self._solve_alone(self._budget, seeds)
