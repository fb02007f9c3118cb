"""Lists the algorithms. The commands, summaries, `compare`, the report and the workers all read this table."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from mmrank.options.declaration import require
from mmrank.options.ranking import SolverOptions
from mmrank.rank.algorithm import Algorithm
from mmrank.rank.betweenness import BETWEENNESS
from mmrank.rank.coreness import CORENESS
from mmrank.rank.eigenvector import EIGENVECTOR
from mmrank.rank.harmonic import HARMONIC
from mmrank.rank.hits import HITS
from mmrank.rank.indegree import INDEGREE
from mmrank.rank.katz import KATZ
from mmrank.rank.pagerank import PAGERANK
from mmrank.runtime.budget import naming_room_for

_ALL = (PAGERANK, HITS, INDEGREE, KATZ, EIGENVECTOR, HARMONIC, BETWEENNESS, CORENESS)
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
RANKINGS = {score.name: (algorithm, score) for algorithm in ALGORITHMS.values() for score in algorithm.scores}
USUAL_RANKINGS = ("pagerank", "authority", "hub", "indegree")


def algorithm_for(options: SolverOptions) -> Algorithm:
    return next(algorithm for algorithm in ALGORITHMS.values() if type(options) is algorithm.options)


def chosen_rankings(names: str | Sequence[str] | None, least: int) -> list[str]:
    if names is None:
        return list(USUAL_RANKINGS)
    chosen = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
    is_valid = len(set(chosen) & set(RANKINGS)) == len(chosen) >= least
    require(is_valid, "rankings", f"{least} or more of {','.join(RANKINGS)}, each once", names)
    return chosen


def algorithms_of(rankings: Sequence[str]) -> list[Algorithm]:
    names = dict.fromkeys(RANKINGS[ranking][0].name for ranking in rankings)
    return [ALGORITHMS[name] for name in names]


def room_for(*algorithms: Algorithm) -> AbstractContextManager[None]:
    """Within this, the refusal of a budget names one that is enough for all of them."""
    neediest = max(algorithms, key=lambda algorithm: algorithm.bytes_per_node)
    return naming_room_for(neediest.name, neediest.bytes_per_node)
