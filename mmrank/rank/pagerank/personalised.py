"""Solves many personalised PageRanks together, and proves the same bound for each as for a single one.

Gauss-Seidel sweeps search for the scores. The random jumps hand out 1 - d times whatever the scores add up to. So any
multiple of the answer will do, and no sweeps are spent on getting the sum right. A set stops being updated once its
change is small enough. When all have stopped, one plain step from the scaled scores gives the bound.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmrank.native import Floats
from mmrank.native.primitives import LANES
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.lanes import Group, LaneStep, LaneSums, LaneSweeper
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Seeds
from mmrank.results.solution import Solution

# Besides those of its sum over the in-links, a score has at most this many roundings.
_OTHER_ROUNDINGS = 16
# A set that needs more sweeps than this is solved sooner on its own, with mixing.
_MOST_SWEEPS = 200


class SideBySide:
    """`walk` has the rules, and seeds that stand for any set."""

    def __init__(self, sweeper: LaneSweeper, walk: Walk, options: PageRankOptions) -> None:
        self._sweeper, self._walk, self._options = sweeper, walk, options
        self._groups: list[Group] = []
        # Dropping the dangling mass gives a multiple of the scores that teleporting it gives.
        self._search = walk if walk.keeps_mass else replace(walk, dangling="teleport")
        # The sums are not compensated, but have no negative terms.
        self._rounding = (sweeper.greatest_degree + _OTHER_ROUNDINGS) * 2.0**-53
        self._rounding_of_totals = (sweeper.longest_total + _OTHER_ROUNDINGS) * 2.0**-53
        self._last_sweep = min(options.iteration_limit - 1, _MOST_SWEEPS)

    def _bound(self, change: Floats, dangling_mass: Floats) -> Floats:
        damping, spread = self._walk.damping, self._walk.spread_of_dangling_mass
        step_error = self._rounding * (1 + change) + damping * spread * dangling_mass * self._rounding_of_totals
        return (damping * change * (1 + self._rounding_of_totals) + step_error) / (1 - damping)

    def _step(self, walk: Walk, mass: Floats, dangling_mass: Floats, moving: Floats) -> LaneStep:
        teleported, stranded = walk.jumps(1 - walk.damping, 0), walk.jumps(0, 1)
        to_seeds = teleported.to_seeds * mass + stranded.to_seeds * dangling_mass
        return LaneStep(walk.damping, stranded.to_all * dangling_mass, to_seeds, stranded.own_share, moving)

    def _scale(self, sums: LaneSums) -> Floats:
        """What turns the scores that were found into the answer."""
        damping, total = self._walk.damping, sums.mass
        if not self._walk.keeps_mass:
            total = total + damping / (1 - damping) * sums.dangling_mass
        return 1 / total

    def _proof(self, sums: LaneSums) -> LaneStep:
        scale = self._scale(sums)
        return self._step(self._walk, np.ones(LANES), sums.dangling_mass * scale, np.zeros(LANES))._replace(scale=scale)

    def _relax(self, moving: dict[Group, Floats]) -> tuple[dict[Group, LaneSums], dict[Group, Floats]]:
        """The sums of each group's last sweep, and how many sweeps each set took."""
        sums = {group: LaneSums(np.ones(LANES), np.ones(LANES), np.zeros(LANES)) for group in moving}
        sweeps = {group: np.zeros(LANES) for group in moving}
        for _ in range(self._last_sweep):
            going = [group for group in moving if moving[group].any()]
            if not going:
                break
            steps = {g: self._step(self._search, sums[g].mass, sums[g].dangling_mass, moving[g]) for g in going}
            sums |= self._sweeper.sweep(steps)
            for group in going:
                change, mass, dangling_mass = sums[group]
                sweeps[group] += moving[group]
                # What a plain step would change is no more than what this sweep did.
                is_enough = self._bound(change / mass, dangling_mass / mass) <= self._options.tol
                moving[group] = np.where(is_enough, 0, moving[group])
        return sums, sweeps

    def solve(self, sets: Sequence[Seeds]) -> list[Solution | None]:
        """None for a set that was not proven. The scores are valid until the next call."""
        eights = [sets[start : start + LANES] for start in range(0, len(sets), LANES)]
        self._groups += [Group(self._walk.nodes) for _ in eights[len(self._groups) :]]
        members = dict(zip(self._groups, eights, strict=False))
        for group, eight in members.items():
            group.start_anew(eight)
        sums, sweeps = self._relax(
            {group: np.where(np.arange(LANES) < len(eight), 1.0, 0.0) for group, eight in members.items()}
        )
        proofs = {group: self._proof(sums[group]) for group in members}
        solutions: list[Solution | None] = []
        for group, outcome in self._sweeper.sweep(proofs).items():
            errors = self._bound(outcome.change, sums[group].dangling_mass * self._scale(sums[group])).tolist()
            for lane, error in enumerate(errors[: len(members[group])]):
                history = [error] * (int(sweeps[group][lane]) + 1)
                solution = Solution({"score": group.scores[lane]}, history, bound=error)
                solutions.append(solution if error <= self._options.tol else None)
        return solutions

    @property
    def can_prove_the_tolerance(self) -> bool:
        """With room to spare, even if all the mass dangles."""
        return bool(2 * self._bound(np.zeros(1), np.ones(1))[0] <= self._options.tol)
