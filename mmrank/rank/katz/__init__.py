"""Katz centrality: its options, and its entry in the table of algorithms."""

from typing import Any

from mmrank.options.declaration import NUMBER_FROM_0, setting
from mmrank.options.ranking import USUAL_ITERATIONS, LimitedOptions, iteration_limit, tolerance
from mmrank.rank.algorithm import Algorithm, Score


class KatzOptions(LimitedOptions):
    alpha: float | None = setting(
        None,
        "What each further link multiplies a walk by.",
        "A",
        default="half of what diverges",
        check=NUMBER_FROM_0,
        common=True,
    )
    tol: float = tolerance("The proven bound on the relative error of each score.")
    max_iterations: int | None = iteration_limit(f"{USUAL_ITERATIONS}, or more with no cycle")
    start: Any = setting("uniform", "A saved ranking, to save time.", "FILE", default="none")

    is_proven = True
    may_overflow = True
    measure = "relative error at most"


ALGORITHM = Algorithm(
    "katz",
    "Katz",
    "Rank nodes by the walks that lead to them.",
    KatzOptions,
    [
        Score(
            "katz",
            "Katz",
            "The nodes that the most walks lead to, with short walks counting most. Unlike in PageRank, a node's vote "
            "is not divided among its links.",
            figure="score",
        )
    ],
    example="links.mmrank --alpha 0.01",
    warm=True,
)
