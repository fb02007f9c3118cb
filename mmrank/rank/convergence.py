"""Estimates how far an iterate of HITS or eigenvector centrality is from its limit.

A step covers only a share of that distance: the *gap* between the top two eigenvalues, over the greatest. A gap that is
small enough does not show until the rest of the change has died away, so a run goes on well past its tolerance.
"""

from dataclasses import dataclass, field

from mmrank.results.solution import Progress, Solution
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Slicer, Vector
from mmrank.sweep.vectors import UNIT_ROUNDOFF

# Besides those of its longest sum, a step is allowed so many roundings.
_OTHER_ROUNDINGS = 256
# Driven below this change, a Krylov method finds copies of the top eigenvalue that are only rounding errors.
LEAST_KRYLOV_CHANGE = 1e-14
# A gap this small is assumed until the change is down to rounding errors. The default tolerance takes it about there.
UNSEEN_GAP = 1e-5
# A part with little of the score may still lead. It is assumed to grow by at most this share in a step.
_UNSEEN_LEAD = 1e-2
# So many measurements without progress, at the level of rounding errors, show that float64 can do no better.
_FRUITLESS = 5
# The most that two vectors that sum to 1 can differ by.
GREATEST_DISTANCE = 2.0


@dataclass(eq=False, repr=False)
class Convergence:
    """Follows the changes of an iteration. `longest_sum` is the most terms that a step adds up for one score."""

    tol: float
    longest_sum: int
    # The least gap that a Krylov method has shown, and the one that the last plain steps suggest.
    krylov_gap: float = 1.0
    plain_gap: float = 1.0
    # Of each measurement: the L1 change, and the greatest change of a score as a share of that score.
    _changes: Progress = field(default_factory=Progress)
    _relative_changes: Progress = field(default_factory=Progress)

    @property
    def change(self) -> float:
        return self._changes.errors[-1] if self._changes else GREATEST_DISTANCE

    @property
    def relative_change(self) -> float:
        return self._relative_changes.errors[-1] if self._changes else GREATEST_DISTANCE

    @property
    def noise(self) -> float:
        """A change that rounding errors alone could make."""
        return UNIT_ROUNDOFF * (self.longest_sum + _OTHER_ROUNDINGS)

    @property
    def gap(self) -> float:
        return max(min(self.krylov_gap, self.plain_gap), UNIT_ROUNDOFF)

    @property
    def _relative_gap(self) -> float:
        """The gap by which each score is taken to settle, as a share of itself."""
        return min(self.gap, _UNSEEN_LEAD)

    def estimate(self, change: float) -> float:
        """Estimate the L1 distance from the limit by the L1 change alone."""
        by_the_gap = max(change, 2 * UNIT_ROUNDOFF) / self.gap
        return min(max(by_the_gap, (change - self.noise) / UNSEEN_GAP), GREATEST_DISTANCE)

    @property
    def error(self) -> float:
        # What may yet come of scores that are too small to show in the L1 change.
        unsettled = (self.relative_change - self.noise) / self._relative_gap
        return min(max(self.estimate(self.change), unsettled), GREATEST_DISTANCE)

    def measure(self, slicer: Slicer, old: Vector, new: Vector, least_leader: float) -> None:
        """Record a step between vectors that sum to 1. Scores far below `least_leader` cannot lead, and are noise."""
        self._changes.add(vectors.distance(slicer, new, old, "l1"))
        self._relative_changes.add(vectors.greatest_share(slicer, new, old, least_leader, subtracted=1))

    def gain(self, steps: int) -> float:
        """The factor by which so many measurements lowered whichever change is not yet small enough."""
        return (self._changes if self.change > max(self.noise, self.target) else self._relative_changes).gain(steps)

    def infer_gap(self, steps: int) -> None:
        """Infer the gap from the last few measurements, which must have had only plain steps between them."""
        changes = self._changes.errors[-steps - 1 :]
        if len(changes) > 1 and changes[0] > self.noise:
            self.plain_gap = 1 - min(changes[-1] / changes[0], 1) ** (1 / (len(changes) - 1))

    @property
    def target(self) -> float:
        """The L1 change at which the tolerance would be met."""
        return min(self.tol * self.gap, self.noise + self.tol * UNSEEN_GAP)

    @property
    def relative_target(self) -> float:
        return self.noise + self.tol * self._relative_gap

    @property
    def is_down_to_noise(self) -> bool:
        return max(self.change, self.relative_change) <= self.noise

    @property
    def is_at_the_floor(self) -> bool:
        return self.is_down_to_noise and (not self.change or self._changes.gain(_FRUITLESS) > 1 / 2)

    @property
    def is_finished(self) -> bool:
        return self.error <= self.tol or self.is_at_the_floor

    def solution(self, progress: Progress, values: str) -> Solution:
        """Make a solution that has no scores yet. `values` is "eigenvalues" or "singular values", for a message."""
        solution = Solution({}, progress.errors, self.error <= self.tol)
        if self.is_at_the_floor and not solution.converged:
            solution.floor = self.error
        if self.krylov_gap < UNSEEN_GAP:
            solution.obstacle = f"the graph's top two {values} nearly tie"
        return solution
