"""How a solver is getting on, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from mmrank.native import Floats


@dataclass
class Progress:
    """How a run went: an error, or an estimate of it, after each iteration."""

    advance: Callable[[int], object] = lambda steps: None
    # Called if an error is not finite, before anything is computed from it.
    overflowed: Callable[[], None] = lambda: None
    errors: list[float] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.errors)

    def add(self, error: float) -> None:
        if not math.isfinite(error):
            self.overflowed()
        self.errors.append(float(error))
        self.advance(1)

    def gain(self, window: int, since: int = 0) -> float:
        """The factor by which the last `window` iterations lowered the least error, or 0 if it is too early to say."""
        if len(self) - since <= window or not (earlier := min(self.errors[since:-window])):
            return 0
        return min(self.errors[-window:]) / earlier


@dataclass
class Solution:
    """`floor` is set when the tolerance is below what float64 can certify."""

    scores: dict[str, Floats]
    errors: list[float]
    converged: bool = True
    floor: float | None = None
    exact: bool = False

    @property
    def error(self) -> float:
        return self.errors[-1] if self.errors else 0.0 if self.exact else math.inf
