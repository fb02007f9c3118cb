"""A personalised PageRank for each of many seed sets, as one listing that is made while it is written."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from mmrank.errors import system_failures
from mmrank.jobs.ranking import solving
from mmrank.jobs.ranking.listing import ranking_kinds, ranks_needed, row_count
from mmrank.jobs.ranking.seeds import excluded_for
from mmrank.jobs.ranking.sets import SeedSets
from mmrank.messages import counted, log
from mmrank.native import Floats, Longs
from mmrank.output.sheet import Columns, Sheet, named
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.sets import SetSolver, batches_of, can_use_lanes
from mmrank.rank.run import NO_SEEDS, Seeds
from mmrank.results.order import Listable, best_listable, certain_ranks
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.store.reader import Store

# A cluster is sent this many sets at a time, since each takes a scratch file here, or fewer if their tops are long.
_MOST_SETS_SENT, _MOST_SCORES_SENT = 64, 1 << 24


@dataclass(eq=False, repr=False)
class Worst:
    """Counts the sets that have been solved, and keeps the worst value of each figure."""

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


@dataclass(eq=False, repr=False)
class _Listing:
    """`oriented` is the graph that is solved, and `asked_for` is the value of --top."""

    store: Store
    oriented: Store
    sets: SeedSets
    options: PageRankOptions
    asked_for: int | str
    budget: Budget
    worst: Worst

    @property
    def top(self) -> int:
        return row_count(self.asked_for, self.store.nodes)

    def _solved_by_workers(self, options: PageRankOptions, top: int | str) -> Iterator[tuple[Seeds, Solution]]:
        """Each worker solves whole sets, since only then do the bytes equal those of a local run with SIMD lanes."""
        from mmrank.cluster.client import solve_on_cluster

        store, budget = self.oriented, self.budget
        most_sets = min(_MOST_SETS_SENT, _MOST_SCORES_SENT // row_count(top, store.nodes))
        for batch in batches_of(self.sets, most_sets, store):
            excluded = max(len(excluded_for(store, seeds, options.exclude, budget)) for seeds in batch)
            wanted = ranks_needed(top, excluded)
            solutions = solve_on_cluster(store, options, NO_SEEDS, budget, wanted, lambda error: None, {}, batch)
            yield from zip(batch, solutions, strict=True)

    def _solved(self, stack: ExitStack) -> Generator[Solution, None, None]:
        """The solution for each set, with its `listable` filled in."""
        oriented, options, budget = self.oriented, self.options, self.budget
        if options.local:
            from mmrank.jobs.ranking.nearby import Nearby

            yield from Nearby(oriented, options, budget, self.top).solved(self.sets)
            return
        allowed = solving.allowed_by(options, oriented, budget)
        # The nodes that match may be anywhere in a ranking, so a cluster must send it whole.
        top = self.top if options.only is None else "all"
        options = replace(options, only=None)
        if budget.resources.cluster is not None and can_use_lanes(oriented, options, budget):
            solved = self._solved_by_workers(options, top)
        else:
            solve_alone = partial(solving.solve, oriented, options, top=top)
            solved = SetSolver(oriented, options, budget, stack, solve_alone).solved(self.sets)
        for seeds, solution in solved:
            excluded = excluded_for(oriented, seeds, options.exclude, budget)
            solution.listable = Listable(excluded, allowed, seeded=True).for_top(self.asked_for)
            yield solution

    def _tops(
        self, solutions: Iterable[Solution], advance: Callable[[int], object]
    ) -> Iterator[tuple[Longs, Longs, Longs, Floats]]:
        """The top of each solution, in batches of set numbers, ranks, nodes and scores."""
        has_warned = False
        for solution in solutions:
            number, rank = self.worst.sets, 1
            if not solution.converged or (solution.doubt and not has_warned):
                solving.report_or_raise(solution, self.options, of=f" for the set {self.sets.name(number)}")
                has_warned = True
            scores, listable = solution.scores.pop("score"), solution.listable
            for nodes in best_listable(scores, self.top, listable, self.budget):
                yield np.full(len(nodes), number), np.arange(rank, rank + len(nodes)), nodes.copy(), scores[nodes]
                rank += len(nodes)
            most = self.top if self.worst.certain is None else self.worst.certain
            self.worst.include(solution, most and certain_ranks(scores, solution.bound, most, listable, self.budget))
            del scores  # or they would still be held while the next set is solved
            advance(1)

    def batches(self) -> Generator[Columns, None, None]:
        budget, window = self.budget, self.budget.window_bytes()
        with ExitStack() as stack, system_failures(self.store.path):
            advance = stack.enter_context(budget.bar("pagerank", len(self.sets), "set"))
            tops = self._tops(stack.enter_context(closing(self._solved(stack))), advance)
            # Looking up ids costs as much for one set as for thousands.
            while some := list(islice(tops, max(budget.sizes.table_rows // 4 // self.top, 1))):
                numbers, ranks, listed, scores = (np.concatenate(column) for column in zip(*some, strict=True))
                done = 0
                for nodes, names in named(self.store, [listed], budget):
                    at, done = slice(done, done + len(nodes)), done + len(nodes)
                    sets, degrees = self.sets.names(numbers[at]), self.store.degrees(nodes, window)
                    yield {"set": sets, "rank": ranks[at], **names, "score": scores[at], **degrees}
        worst, options = self.worst, self.options
        effort = f"; {solving.LOWER_BOUNDS}" if options.local else f", up to {counted(worst.iterations, 'iteration')}"
        log.info(f"pagerank: {counted(worst.sets, 'set')}{effort}, {options.measure} {worst.error:.3g}")


@contextmanager
def many_rankings(
    store: Store, options: PageRankOptions, top: int | str, budget: Budget
) -> Iterator[tuple[Sheet, Worst]]:
    """The sets are solved as the sheet is read."""
    parent = scratch_parent(budget.resources.tmp)
    with system_failures(parent), ScratchFolder(parent) as folder:
        sets = SeedSets(store, options, folder, budget)
        oriented = solving.oriented(store, options, budget)
        listing = _Listing(store, oriented, sets, options, top, budget, Worst())
        with closing(listing.batches()) as batches:
            yield Sheet({"set": sets.kind_of_name, **ranking_kinds(store, ["score"])}, batches), listing.worst
