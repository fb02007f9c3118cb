"""How a solver is getting on, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from mmrank.native import Floats
from mmrank.options.ranking import Scale
from mmrank.results.order import Listable
from mmrank.results.scores import Scores, SparseScores, in_memory


@dataclass(eq=False, repr=False)
class Progress:
    """How a run went: an error, or an estimate of it, after each iteration."""

    advance: Callable[[float], object] = lambda error: None
    # Called if an error is not finite, before anything is computed from it.
    overflowed: Callable[[], None] = lambda: None
    errors: list[float] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.errors)

    def add(self, error: float) -> None:
        if not math.isfinite(error):
            self.overflowed()
        self.errors.append(float(error))
        self.advance(float(error))

    def gain(self, window: int, since: int = 0) -> float:
        """The factor by which the last `window` iterations lowered the least error, or 0 if it is too early to say."""
        if len(self) - since <= window or not (earlier := min(self.errors[since:-window])):
            return 0
        return min(self.errors[-window:]) / earlier


@dataclass(eq=False, repr=False)
class Solution:
    """A solver's result: the scores for each column, and the error after each iteration."""

    scores: dict[str, Scores]
    errors: list[float]
    converged: bool = True
    # The least error that float64 can certify, if the tolerance is below that.
    floor: float | None = None
    exact: bool = False
    # A proven bound on the L1 error of the scores, as they are scaled.
    bound: float = math.inf
    # The scale that the solver gave the scores.
    scale: Scale = "none"
    # A warning about the scores.
    doubt: str | None = None
    # What may have kept it from converging.
    obstacle: str | None = None
    # How the run went in words, if its error and its iterations would not say.
    outcome: str | None = None
    # Figures for the summary.
    facts: dict[str, float] = field(default_factory=dict)
    listable: Listable = field(default_factory=Listable)

    @property
    def error(self) -> float:
        if self.errors:
            return self.errors[-1]
        return 0.0 if self.exact else math.inf

    def vector(self, name: str) -> Floats:
        """The scores in memory, where they then stay."""
        whole = in_memory(self.scores[name])
        if not isinstance(self.scores[name], SparseScores):  # those keep it themselves
            self.scores[name] = whole
        return whole
