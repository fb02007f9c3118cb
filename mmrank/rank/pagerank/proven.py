"""PageRank: the x with x = F(x) = (1 - d) * teleport + d * (P^T x + dangling mass).

F shrinks L1 distances by the factor d. So for any x at all, if y is F(x) computed with an error of at most r,

    |y - exact| <= (d * |y - x| + r) / (1 - d).

F depends on the dangling nodes only through their sum. So the estimate x holds the other nodes, and a step takes what
those lack of 1 for that sum. The dangling nodes of x are then those of y, and whatever they add up to beyond the sum
that was taken is part of r.

Cheap sweeps look for a correction to x, and a float64 step measures what is left to correct. The last step is the
proof. It also gives equal scores to nodes with the same in-links.
"""

from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.estimate import Estimate, StepOutcome
from mmrank.rank.pagerank.search import Search, best_method
from mmrank.rank.pagerank.walk import Walk
from mmrank.results.solution import Progress, Solution
from mmrank.sweep.sweeper import Sweeper
from mmrank.sweep.vectors import UNIT_ROUNDOFF

# Relative to a total of 1: up to 16 roundings in a score, whose sum is compensated, and 32 in the dangling mass.
_ROUNDING = (16 + 32) * UNIT_ROUNDOFF
# The change is itself a sum of up to 2^31 rounded terms.
_ROUNDING_OF_THE_CHANGE = 1e-9
# Multiples of the least possible bound: a search for less would chase rounding errors, and so would another proof.
_LEAST_TARGET = 1.5
_AT_THE_FLOOR = 1.1
# Sums that are not compensated are twice as fast. They are used if they cost at most this share of the tolerance.
_SHARE_FOR_PLAIN_SUMS = 0.02
# So many proofs in a row without progress show that float64 can do no better.
_FRUITLESS_PROOFS = 3


def bound(change: float, misplaced_mass: float, damping: float, rounding: float = _ROUNDING) -> float:
    step_error = rounding * (1 + change) + damping * misplaced_mass
    return (damping * change * (1 + _ROUNDING_OF_THE_CHANGE) + step_error) / (1 - damping)


class ProvenSolver:
    """Alternates searches and steps until the bound meets the tolerance. The caller may first set the estimate `x`."""

    def __init__(self, sweeper: Sweeper, walk: Walk, options: PageRankOptions, progress: Progress) -> None:
        self.sweeper = sweeper
        self.options = options
        self.progress = progress
        self.x = Estimate(sweeper)
        # With nothing to hand out, every rule is the default, under which unreached nodes stay exactly zero.
        self.walk = walk if self.x.any_dangles else walk._replace(dangling="teleport")
        self.method = best_method(sweeper, walk)
        self.floor = bound(0, 0, walk.damping)
        self.dangling_mass = 0.0
        # Each addition to a plain sum rounds once.
        plain = _ROUNDING + sweeper.graph.greatest_degree("in_links") * UNIT_ROUNDOFF
        self.compensates = bound(0, 0, walk.damping, plain) > _SHARE_FOR_PLAIN_SUMS * options.tol
        self.rounding = _ROUNDING if self.compensates else plain

    def step(self, whole: bool) -> StepOutcome:
        walk = self.walk
        self.dangling_mass = max(1 - self.x.mass, 0)
        jumps = walk.jumps(1 - walk.damping, self.dangling_mass)
        outcome = self.x.step(walk.damping, jumps, whole, self.compensates)
        misplaced = abs(outcome.dangling_mass - self.dangling_mass) * walk.spread_of_dangling_mass if whole else 0
        self.progress.add(bound(outcome.change, misplaced, walk.damping, self.rounding))
        return outcome

    def improve(self, target: float, from_nothing: bool = False) -> None:
        """Correct the estimate until it is likely to meet `target`, or only the last iteration is left."""
        last_iteration = self.options.iteration_limit - 1
        search = Search(self.sweeper, self.walk, self.method, self.progress)
        if from_nothing:
            search.start_at_the_teleport(self.x)
        while True:
            is_enough = search.run(self.x, 1 - self.x.mass - self.dangling_mass, target, last_iteration)
            self.x.add(search.correction)
            if is_enough or len(self.progress) >= last_iteration:
                break
            earlier_mass = self.dangling_mass
            self.step(whole=False)
            if self.progress.errors[-1] <= target:
                break
            search.go_on_after_a_step(self.dangling_mass - earlier_mass)
        self.method = search.method

    def solve(self, has_start: bool) -> Solution:
        tol, progress, proofs = self.options.tol, self.progress, Progress()
        target = max(tol, _LEAST_TARGET * self.floor)
        if not has_start:
            self.improve(target, from_nothing=True)
        while True:
            scores = self.step(whole=True).scores
            proofs.add(error := progress.errors[-1])
            is_stuck = proofs.gain(_FRUITLESS_PROOFS) >= 1 or not self.walk.damping
            at_floor = error <= _AT_THE_FLOOR * self.floor or is_stuck
            if error <= tol or at_floor or len(progress) >= self.options.iteration_limit:
                assert scores is not None
                solution = Solution({"score": scores}, progress.errors, error <= tol, bound=error)
                if at_floor or self.floor > tol:
                    solution.floor = error if at_floor else self.floor
                return solution
            del scores  # the search needs their memory
            # A search that stopped too soon is asked for more.
            self.improve(target / 2 ** (len(proofs) - has_start))
