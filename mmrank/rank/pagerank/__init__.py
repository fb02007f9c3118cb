"""PageRank: its options, and its entry in the table of algorithms."""

import math
from typing import Any, Literal

from mmrank.errors import UsageError
from mmrank.options.declaration import NUMBER_FROM_0, SHARE, Check, require, setting
from mmrank.options.ranking import USUAL_ITERATIONS, Needs, TextbookOptions, iteration_limit, tolerance
from mmrank.rank.algorithm import MOST_ITERATIONS_UNASKED, Algorithm, Score
from mmrank.spelling import option

UnknownSeeds = Literal["error", "skip"]
Dangling = Literal["teleport", "uniform", "others", "drop"]
Exclusion = Literal["seeds", "neighbours"]
USUAL_EPSILON = 1e-6
# Below this, float64 has no digit left to gain.
_LEAST_EPSILON = 1e-30
_EPSILON = Check(f"from {_LEAST_EPSILON:g}", lambda epsilon: NUMBER_FROM_0.holds(epsilon) and epsilon >= _LEAST_EPSILON)


class PageRankOptions(TextbookOptions):
    damping: float = setting(
        0.85, "The chance of following a link, and not jumping at random.", "D", default=True, check=SHARE, common=True
    )
    dangling: Dangling = setting(
        "teleport",
        "Where the score of a node with no out-links goes: 'teleport' is where random jumps do.",
        default=True,
    )
    tol: float = tolerance("The proven bound on the L1 error.")
    max_iterations: int | None = iteration_limit(f"{USUAL_ITERATIONS}, or more for a high damping")
    seeds: Any = setting(None, "As --seed, for the ids in this file and any weights beside them.", "FILE", common=True)
    unknown_seeds: UnknownSeeds = setting(
        "error", "Stop at a seed that is no node, or count and skip it.", default=True
    )
    seed_sets: Any = setting(
        None,
        "One ranking for each set of seeds. Rows are set, node and perhaps a weight; or a node.",
        "FILE",
        common=True,
    )
    exclude: Exclusion | None = setting(
        None, "Do not list the seeds, or the seeds and all that they link to.", "seeds|neighbours", kind=str
    )
    local: bool = setting(
        False, "Explore only around the seeds, and give lower bounds. For a large graph.", common=True
    )
    epsilon: float | None = setting(
        None, "With --local, what may be left for each link.", "E", default=f"{USUAL_EPSILON:g}", check=_EPSILON
    )

    def check(self) -> None:
        if str(self.exclude) == "neighbors":
            object.__setattr__(self, "exclude", "neighbours")
        super().check()
        if self.local:
            self._check_a_local_search()
        elif self.epsilon is not None:
            raise UsageError(
                f"{option('epsilon')} says how far {option('local', True)} goes. Add that, or use {option('tol')} for "
                "a whole ranking."
            )
        if self.seed_sets is not None and not (self.named_start or self.textbook):
            raise UsageError(
                f"a saved {option('start')} speeds up a single ranking, and {option('seed_sets')} makes many. "
                "Leave it out."
            )
        if self.exclude is not None and self.seeds is None and self.seed_sets is None:
            raise UsageError(f"{option('exclude')} leaves out seeds, and there are none. Give {option('seeds')}.")

    def _check_a_local_search(self) -> None:
        require(self.damping < 1, "damping", f"below 1 with {option('local', True)}", self.damping)
        if self.seeds is None and self.seed_sets is None:
            raise UsageError(
                f"{option('local', True)} explores around seeds, and there are none. Give {option('seeds')} or "
                f"{option('seed_sets')}."
            )
        for keyword in ("scale", "start", "iterations", "stop"):
            given, usual = getattr(self, keyword), getattr(PageRankOptions, keyword)
            if type(given) is not type(usual) or given != usual:
                raise UsageError(
                    f"{option('local', True)} gives lower bounds by a search, so {option(keyword)} does not apply. "
                    "Drop one."
                )

    @property
    def iteration_limit(self) -> int:
        """By default, twice the plain steps that are sure to reach the tolerance. Each gains a factor of d."""
        if self.max_iterations is not None or not 0 < self.damping < 1:
            return super().iteration_limit
        sure_steps = (math.log(self.tol) + math.log((1 - self.damping) / 2)) / math.log(self.damping)
        return min(max(math.ceil(2 * sure_steps), USUAL_ITERATIONS), MOST_ITERATIONS_UNASKED)

    @property
    def is_proven(self) -> bool:
        """At a damping of 1 there is only the change to go by."""
        return not self.textbook and self.damping < 1

    @property
    def measure(self) -> str:
        return "L1 error at most" if self.is_proven else super().measure

    def needs(self) -> Needs:
        if not self.is_proven:
            return "everything"
        return "tiles" if self.seeds is None and self.seed_sets is None else "out-links"


ALGORITHM = Algorithm(
    "pagerank",
    "PageRank",
    "Rank nodes by PageRank.",
    PageRankOptions,
    [
        Score(
            "pagerank",
            "PageRank",
            "Where someone who follows links at random spends the most time. A link from an important node counts "
            "for more.",
        )
    ],
    example="links.mmrank --seed alice --local --exclude neighbours",
    warm=True,
)
