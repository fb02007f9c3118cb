"""Lists the algorithms. The commands, summaries, `compare`, the report and the workers all read this table."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module

from mmrank.options.declaration import require
from mmrank.options.ranking import SolverOptions
from mmrank.rank.algorithm import Algorithm, Score
from mmrank.runtime.budget import naming_room_for

# Each is a package here, which declares its `ALGORITHM`. A run imports only those that it uses.
ALGORITHMS = ("pagerank", "hits", "indegree", "katz", "eigenvector", "harmonic", "betweenness", "coreness")
USUAL_RANKINGS = ("pagerank", "authority", "hub", "indegree")


def algorithm_named(name: str) -> Algorithm:
    algorithm: Algorithm = import_module(f"mmrank.rank.{name}").ALGORITHM
    return algorithm


def algorithm_for(options: SolverOptions) -> Algorithm:
    return next(algorithm for algorithm in map(algorithm_named, ALGORITHMS) if type(options) is algorithm.options)


@cache
def all_rankings() -> dict[str, tuple[Algorithm, Score]]:
    algorithms = map(algorithm_named, ALGORITHMS)
    return {score.name: (algorithm, score) for algorithm in algorithms for score in algorithm.scores}


def score_columns() -> tuple[str, ...]:
    """The names that a saved ranking's column of scores may have, the best first. `table` calls each by its name."""
    return "score", *all_rankings()


def chosen_rankings(names: str | Sequence[str] | None, least: int) -> list[str]:
    if names is None:
        return list(USUAL_RANKINGS)
    chosen = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
    is_valid = len(set(chosen) & set(all_rankings())) == len(chosen) >= least
    require(is_valid, "rankings", f"{least} or more of {','.join(all_rankings())}, each once", names)
    return chosen


def algorithms_of(rankings: Sequence[str]) -> list[Algorithm]:
    names = dict.fromkeys(all_rankings()[ranking][0].name for ranking in rankings)
    return list(map(algorithm_named, names))


def room_for(*algorithms: Algorithm) -> AbstractContextManager[None]:
    """Within this, the refusal of a budget names one that is enough for all of them."""
    if not algorithms:
        return nullcontext()
    neediest = max(algorithms, key=lambda algorithm: algorithm.bytes_per_node)
    return naming_room_for(neediest.name, neediest.bytes_per_node)
