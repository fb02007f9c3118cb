"""A personalised PageRank for each of many seed sets, as one listing that is made while it is written."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from mmrank.errors import system_failures
from mmrank.jobs import solving
from mmrank.jobs.listing import ranking_kinds, row_count
from mmrank.jobs.methods import steps_by_rows
from mmrank.jobs.seeds import excluded_for
from mmrank.jobs.sets import SeedSets
from mmrank.messages import counted, log
from mmrank.native import Floats, Longs
from mmrank.native.primitives import LANES
from mmrank.options import PageRankOptions
from mmrank.output.sheet import Columns, Sheet, named
from mmrank.rank.order import best_except, certain_places
from mmrank.rank.personalised import SideBySide
from mmrank.rank.solution import Solution
from mmrank.rank.walk import Walk
from mmrank.records import dataclass
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.store.reader import Store
from mmrank.sweep import lanes, vectors
from mmrank.sweep.sweeper import Seeds, local_sweeper

# A set with seeds at more than one node in so many is solved on its own, so that a batch's seeds take little memory.
_NODES_FOR_EACH_SEED = 64
# So few seeds take little memory on any graph.
_FEW_SEEDS = 4096
# A seed's node, its place and its weight.
_BYTES_FOR_A_SEED = 3 * 8
# Once the edges are read for this many groups at a time, even a slow disk keeps up.
_MOST_GROUPS = 32
_SOME_SEEDS = Seeds(np.zeros(1, np.int64), np.ones(1))


@dataclass
class Worst:
    """How the sets that have been solved went, each figure that of the worst."""

    sets: int = 0
    iterations: int = 0
    error: float = 0.0
    converged: bool = True
    certain: int | None = None

    def include(self, solution: Solution, certain: int) -> None:
        self.sets += 1
        self.iterations, self.error = max(self.iterations, len(solution.errors)), max(self.error, solution.error)
        self.converged &= solution.converged
        self.certain = certain if self.certain is None else min(self.certain, certain)


def _groups_at_once(store: Store, budget: Budget) -> int:
    """There must be room beside them to solve a set on its own, which then gets no more than the least budget."""
    room = budget.spare_bytes() - budget.least().spare_bytes() - 8 * store.nodes
    for_each_node = lanes.BYTES + _BYTES_FOR_A_SEED * LANES // _NODES_FOR_EACH_SEED
    # If the edges stay in memory, more groups than threads would only crowd the cache.
    useful = budget.threads if budget.holds((12 if store.weighted else 4) * store.edges) else _MOST_GROUPS
    return max(min(room // (for_each_node * store.nodes), max(useful, budget.threads)), 0)


class _Solver:
    """`store` is the graph that is walked."""

    def __init__(self, store: Store, options: PageRankOptions, top: int, budget: Budget, stack: ExitStack) -> None:
        self._store, self._options, self._top = store, options, top
        self._budget = budget = replace(budget, resources=replace(budget.resources, progress=False))
        self._lanes: SideBySide | None = None
        self.at_once = LANES * _groups_at_once(store, budget) if budget.resources.cluster is None else 0
        if self.at_once and not steps_by_rows(options):
            self._sweeper = stack.enter_context(local_sweeper(store, budget))
            walk = Walk(store.nodes, float(options.damping), options.dangling, _SOME_SEEDS)
            side_by_side = SideBySide(lanes.LaneSweeper(self._sweeper), walk, options)
            if side_by_side.can_prove_the_tolerance:
                self._lanes, self._budget = side_by_side, budget.least()

    def _is_small(self, seeds: Seeds) -> bool:
        return len(seeds.nodes) <= max(self._store.nodes // _NODES_FOR_EACH_SEED, _FEW_SEEDS)

    def solutions(self, sets: list[Seeds]) -> Iterator[Solution]:
        small = [seeds for seeds in sets if self._is_small(seeds)]
        with np.errstate(all="ignore"):
            proven = iter(self._lanes.solve(small) if self._lanes else ())
        for seeds in sets:
            if self._is_small(seeds) and (solution := next(proven, None)):
                solution.bound *= vectors.rescale(self._sweeper.by_node, solution.vector("score"), self._options.scale)
                yield solution
            else:
                yield solving.solve_pagerank(self._store, self._options, self._budget, seeds, self._top)

    def batches(self, sets: SeedSets) -> Iterator[list[Seeds]]:
        """A large set ends its batch, so that no more than one is held."""
        batch: list[Seeds] = []
        for seeds in sets:
            batch.append(seeds)
            if len(batch) >= self.at_once or not self._is_small(seeds):
                yield batch
                batch = []
        if batch:
            yield batch


@dataclass
class _Listing:
    store: Store
    walked: Store
    sets: SeedSets
    options: PageRankOptions
    top: int
    budget: Budget
    worst: Worst

    def _tops(self, solver: _Solver, advance: Callable[[int], object]) -> Iterator[tuple[Longs, Longs, Longs, Floats]]:
        """Some rows at a time: their sets, ranks, nodes and scores."""
        for batch in solver.batches(self.sets):
            solutions = solver.solutions(batch)
            for seeds in batch:
                number, solution, rank = self.worst.sets, next(solutions), 1
                if not solution.converged:
                    solving.judge(f"pagerank for the set {self.sets.name(number)}", solution, self.options)
                scores = solution.scores.pop("score")
                excluded = excluded_for(self.walked, seeds, self.options.exclude, self.budget)
                for nodes in best_except(scores, self.top, excluded, self.budget):
                    yield np.full(len(nodes), number), np.arange(rank, rank + len(nodes)), nodes.copy(), scores[nodes]
                    rank += len(nodes)
                most = self.top if self.worst.certain is None else self.worst.certain
                self.worst.include(
                    solution, most and certain_places(scores, solution.bound, most, excluded, self.budget)
                )
                del scores
                advance(1)

    def batches(self) -> Generator[Columns, None, None]:
        budget, window = self.budget, self.budget.window_bytes()
        with ExitStack() as stack, system_failures(self.store.path):
            advance = stack.enter_context(budget.bar("pagerank", len(self.sets), "set"))
            tops = self._tops(_Solver(self.walked, self.options, self.top, budget, stack), advance)
            # Looking up ids costs as much for one set as for thousands.
            while some := list(islice(tops, max(budget.sizes.table_rows // 4 // self.top, 1))):
                numbers, ranks, listed, scores = (np.concatenate(column) for column in zip(*some, strict=True))
                done = 0
                for nodes, names in named(self.store, [listed], budget):
                    at, done = slice(done, done + len(nodes)), done + len(nodes)
                    place = {"set": self.sets.names(numbers[at]), "rank": ranks[at]}
                    yield {**place, **names, "score": scores[at], **self.store.degrees(nodes, window)}
        worst, measure = self.worst, solving.measure_of(self.options)
        effort = f"{counted(worst.sets, 'set')}, up to {counted(worst.iterations, 'iteration')}"
        log.info(f"pagerank: {effort}, {measure} {worst.error:.3g}")


@contextmanager
def many_rankings(
    store: Store, options: PageRankOptions, top: int | str, budget: Budget
) -> Iterator[tuple[Sheet, Worst]]:
    """The sets are solved as the sheet is read."""
    parent = scratch_parent(budget.resources.tmp)
    with system_failures(parent), ScratchFolder(parent) as folder:
        sets = SeedSets(store, options, folder, budget)
        walked = solving.walked(store, options, budget)
        listing = _Listing(store, walked, sets, options, row_count(top, store.nodes), budget, Worst())
        with closing(listing.batches()) as batches:
            yield Sheet({"set": sets.kind_of_name, **ranking_kinds(store, ["score"])}, batches), listing.worst
