"""In-degree: its entry in the table of algorithms."""

from mmrank.options.ranking import Needs, SolverOptions
from mmrank.rank.algorithm import Algorithm, Score


class IndegreeOptions(SolverOptions):
    def needs(self) -> Needs:
        return "in-weights"


ALGORITHM = Algorithm(
    "indegree",
    "In-degree",
    "Rank nodes by their in-links.",
    IndegreeOptions,
    [
        Score(
            "indegree", "In-degree", "The nodes with the most links to them, wherever those come from.", figure="links"
        )
    ],
    bytes_per_node=16,
    on_cluster=False,
    iterative=False,
)
