"""Solves many personalised PageRanks together, and proves the same bound for each as for a single one.

Gauss-Seidel sweeps search for the scores. The random jumps hand out 1 - d times whatever the scores add up to. So any
multiple of the answer will do, and no sweeps are spent on getting the sum right. A set stops being updated once its
change is small enough. When all have stopped, one plain step from the scaled scores gives the bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mmrank.native import Floats
from mmrank.native.primitives import LANES
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.lanes import Group, LaneStep, LaneSums, LaneSweeper
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Seeds
from mmrank.results.solution import Solution
from mmrank.sweep.vectors import UNIT_ROUNDOFF

# Besides those of its sum over the in-links, a score has at most this many roundings.
_OTHER_ROUNDINGS = 16
# A set that needs more sweeps than this is solved sooner on its own, with mixing.
_MOST_SWEEPS = 200


class SideBySide:
    """Solves batches of seed sets in groups of eight. `walk` gives only the rules: its seeds stand for any set."""

    def __init__(self, sweeper: LaneSweeper, walk: Walk, options: PageRankOptions) -> None:
        self._sweeper, self._walk, self._options = sweeper, walk, options
        self._groups: list[Group] = []
        # Dropping the dangling mass gives a multiple of the scores that teleporting it gives.
        self._search = walk if walk.keeps_mass else replace(walk, dangling="teleport")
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
