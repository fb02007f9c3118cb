"""Betweenness: its options, and its entry in the table of algorithms."""

from mmrank.errors import UsageError
from mmrank.options.declaration import setting
from mmrank.options.ranking import TOLERANCE, Needs, SolverOptions
from mmrank.rank.algorithm import Algorithm, Score
from mmrank.spelling import option

# By default the error is this share of the greatest score, but no less than the other.
SHARE_OF_THE_GREATEST, LEAST_USUAL_TOL = 0.2, 0.001
# For each node, a thread of the exact method has 24 bytes for its search, 8 for a dependency and 16 for a total.
SEARCH_BYTES, EXACT_BYTES, SCORE_BYTES = 24, 24 + 8 + 16, 8


class BetweennessOptions(SolverOptions):
    # 0 stands for the default, which depends on the graph.
    tol: float = setting(
        0.0,
        "Sample paths until, with 99% confidence, every score is within this.",
        "E",
        default=f"exact on a small graph, or else a fifth of the greatest score, from {LEAST_USUAL_TOL}",
        check=TOLERANCE,
        common=True,
    )
    exact: bool = setting(
        False, "Find the exact scores on any graph. That takes a search from every node.", common=True
    )

    def check(self) -> None:
        super().check()
        if self.tol and self.exact:
            raise UsageError(
                f"{option('tol')} is for an estimate, and {option('exact', True)} asks for none. Drop one."
            )

    def needs(self) -> Needs:
        return "everything"


ALGORITHM = Algorithm(
    "betweenness",
    "Betweenness",
    "Rank nodes by the shortest paths that pass through them.",
    BetweennessOptions,
    [
        Score(
            "betweenness",
            "Betweenness",
            "The brokers: the nodes that lie on the most shortest paths between others.",
            figure="score",
        )
    ],
    example="links.mmrank --tol 0.002",
    bytes_per_node=EXACT_BYTES + SCORE_BYTES,
    on_cluster=False,
    iterative=False,
)
