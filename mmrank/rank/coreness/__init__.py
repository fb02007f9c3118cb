"""Coreness: its entry in the table of algorithms."""

from mmrank.options.ranking import Needs, SolverOptions
from mmrank.rank.algorithm import Algorithm, Score


class CorenessOptions(SolverOptions):
    def needs(self) -> Needs:
        return "everything"


ALGORITHM = Algorithm(
    "coreness",
    "Coreness",
    "Rank nodes by how deep in the dense core of the graph they lie.",
    CorenessOptions,
    [
        Score(
            "coreness",
            "Coreness",
            "The dense core. A node with k is in a part where every node has at least k neighbours.",
            figure="score",
        )
    ],
    example="links.mmrank --top all -o cores.parquet",
    on_cluster=False,
    iterative=False,
)
