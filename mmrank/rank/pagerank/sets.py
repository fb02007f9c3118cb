"""Solves many seed sets: side by side in SIMD lanes where the budget allows, and otherwise one after another.

In lanes, Gauss-Seidel sweeps search for the scores. The random jumps hand out 1 - d times whatever the scores add up
to. So any multiple of the answer will do, and no sweeps are spent on getting the sum right. A set stops being updated
once its change is small enough. When all have stopped, one plain step from the scaled scores proves the same bound as
for a single ranking.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from mmrank.native import Floats
from mmrank.native.primitives import LANES
from mmrank.rank.pagerank import PageRankOptions, lanes
from mmrank.rank.pagerank.lanes import Group, LaneStep, LaneSums, LaneSweeper
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Seeds
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.store.reader import Store
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import local_sweeper
from mmrank.sweep.vectors import UNIT_ROUNDOFF

# A set with seeds at more than one node in so many is solved on its own, so that a batch's seeds take little memory.
_NODES_FOR_EACH_SEED = 64
# So few seeds take little memory on any graph.
_FEW_SEEDS = 4096
# A seed's node, its slot and its weight.
_BYTES_FOR_A_SEED = 3 * 8
# Once the edges are read for this many groups at a time, even a slow disk keeps up.
_MOST_GROUPS = 32
_SOME_SEEDS = Seeds(np.zeros(1, np.int64), np.ones(1))
# Besides those of its sum over the in-links, a score has at most this many roundings.
_OTHER_ROUNDINGS = 16
# A set that needs more sweeps than this is solved sooner on its own, with mixing.
_MOST_SWEEPS = 200


def _groups_at_once(store: Store, budget: Budget) -> int:
    """How many groups fit the budget, leaving the least budget for a set that must be solved on its own."""
    room = budget.spare_bytes() - budget.least().spare_bytes() - 8 * store.nodes
    for_each_node = lanes.BYTES + _BYTES_FOR_A_SEED * LANES // _NODES_FOR_EACH_SEED
    # If the edges stay in memory, more groups than threads would only crowd the cache.
    useful = budget.threads if budget.holds((12 if store.weighted else 4) * store.edges) else _MOST_GROUPS
    return max(min(room // (for_each_node * store.nodes), max(useful, budget.threads)), 0)


def can_use_lanes(store: Store, options: PageRankOptions, budget: Budget) -> bool:
    """Whether sets can be solved side by side, on this machine or on each worker of a cluster."""
    local = budget.using(cluster=None, memory=budget.limit_to_plan_with(store.nodes)).for_nodes(store.nodes)
    return options.is_proven and _groups_at_once(store, local) > 0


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


class _SideBySide:
    """Solves batches of seed sets in groups of eight. `walk` gives only the rules: its seeds stand for any set."""

    def __init__(self, sweeper: LaneSweeper, walk: Walk, options: PageRankOptions) -> None:
        self._sweeper, self._walk, self._options = sweeper, walk, options
        self._groups: list[Group] = []
        # Dropping the dangling mass gives a multiple of the scores that teleporting it gives.
        self._search = walk if walk.keeps_mass else walk._replace(dangling="teleport")
        # The sums are not compensated, but have no negative terms.
        self._rounding = (sweeper.greatest_degree + _OTHER_ROUNDINGS) * UNIT_ROUNDOFF
        self._rounding_of_totals = (sweeper.longest_total + _OTHER_ROUNDINGS) * UNIT_ROUNDOFF
        self._last_sweep = min(options.iteration_limit - 1, _MOST_SWEEPS)

    def _bound(self, change: Floats, dangling_mass: Floats) -> Floats:
        damping, spread = self._walk.damping, self._walk.spread_of_dangling_mass
        step_error = self._rounding * (1 + change) + damping * spread * dangling_mass * self._rounding_of_totals
        return (damping * change * (1 + self._rounding_of_totals) + step_error) / (1 - damping)

    def _step(self, walk: Walk, mass: Floats, dangling_mass: Floats, scale: Floats | None = None) -> LaneStep:
        teleported, stranded = walk.jumps(1 - walk.damping, 0), walk.jumps(0, 1)
        to_seeds = teleported.to_seeds * mass + stranded.to_seeds * dangling_mass
        return LaneStep(walk.damping, stranded.to_all * dangling_mass, to_seeds, stranded.own_share, scale)

    def _scale(self, sums: LaneSums) -> Floats:
        """The factor that turns the scores that were found into the answer."""
        damping, total = self._walk.damping, sums.mass
        if not self._walk.keeps_mass:
            total = total + damping / (1 - damping) * sums.dangling_mass
        return 1 / total

    def _relax(self, groups: list[Group]) -> None:
        """Sweep until every set has stopped moving, or the sweeps run out."""
        for _ in range(self._last_sweep):
            groups = [group for group in groups if group.moving.any()]
            if not groups:
                return
            self._sweeper.sweep({g: self._step(self._search, g.sums.mass, g.sums.dangling_mass) for g in groups})
            for group in groups:
                change, mass, dangling_mass = group.sums
                group.sweeps += group.moving
                # What a plain step would change is no more than what this sweep did.
                is_enough = self._bound(change / mass, dangling_mass / mass) <= self._options.tol
                group.moving[is_enough] = False

    def _prove(self, groups: list[Group]) -> list[Floats]:
        """Take the plain step that gives the scores. Returns the bounds of each group."""
        steps, dangling_masses = {}, {}
        for group in groups:
            scale = self._scale(group.sums)
            dangling_masses[group] = group.sums.dangling_mass * scale
            steps[group] = self._step(self._walk, np.ones(LANES), dangling_masses[group], scale)
        self._sweeper.sweep(steps)
        return [self._bound(group.sums.change, dangling_masses[group]) for group in groups]

    def solve(self, sets: Sequence[Seeds]) -> Iterator[Solution | None]:
        """Yields None for a set that was not proven. The scores are valid until the next call."""
        eights = [sets[start : start + LANES] for start in range(0, len(sets), LANES)]
        self._groups += [Group(self._walk.nodes) for _ in eights[len(self._groups) :]]
        groups = self._groups[: len(eights)]
        for group, eight in zip(groups, eights, strict=True):
            group.start_anew(eight)
        with np.errstate(all="ignore"):  # an empty lane has no mass to divide by
            self._relax(groups)
            bounds = self._prove(groups)
        for number in range(len(sets)):
            at, lane = divmod(number, LANES)
            error, iterations = float(bounds[at][lane]), int(groups[at].sweeps[lane]) + 1
            solution = Solution({"score": groups[at].scores[lane]}, [error] * iterations, bound=error)
            yield solution if error <= self._options.tol else None

    @property
    def can_prove_the_tolerance(self) -> bool:
        """Whether rounding takes at most half the tolerance, even if all the mass dangles."""
        return bool(2 * self._bound(np.zeros(1), np.ones(1))[0] <= self._options.tol)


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
        self._budget = budget = budget.using(progress=False)
        self._lanes: _SideBySide | None = None
        self._at_once = 1
        if can_use_lanes(store, options, budget):
            self._at_once = LANES * _groups_at_once(store, budget)
            self._sweeper = stack.enter_context(local_sweeper(store, budget))
            walk = Walk(store.nodes, float(options.damping), options.dangling, _SOME_SEEDS)
            side_by_side = _SideBySide(LaneSweeper(self._sweeper), walk, options)
            if side_by_side.can_prove_the_tolerance:
                self._lanes, self._budget = side_by_side, budget.least()
            else:
                self._sweeper.graph.close()  # each set has the whole budget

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
