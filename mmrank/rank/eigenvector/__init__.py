"""Eigenvector centrality: its options, and its entry in the table of algorithms."""

from mmrank.options.ranking import LimitedOptions, Scale, scaling, tolerance
from mmrank.rank.algorithm import ESTIMATED, Algorithm, Score


class EigenvectorOptions(LimitedOptions):
    tol: float = tolerance("The estimated L1 distance from the limit.")
    scale: Scale = scaling("l2")

    uses_start = False
    measure = ESTIMATED


ALGORITHM = Algorithm(
    "eigenvector",
    "Eigenvector centrality",
    "Rank nodes by the scores of those that link to them.",
    EigenvectorOptions,
    [
        Score(
            "eigenvector",
            "Eigenvector",
            "The nodes that other high-scoring nodes link to. It favours the most tightly linked part of the graph.",
        )
    ],
    warm=True,
)
