"""A ranking's rows, laid out for output."""

from collections.abc import Iterable, Iterator

import numpy as np

from mmrank.native import Longs
from mmrank.output.sheet import Columns, Sheet, named, node_kinds
from mmrank.results.order import best_listable, certain_ranks
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.store.nodes import Nodes


def row_count(top: int | str, nodes: int) -> int:
    return nodes if isinstance(top, str) else min(int(top), nodes)


def ranks_needed(top: int | str, excluded: int) -> int | None:
    """How many of the best scores a listing needs, or None for all. One extra shows whether its last is certain."""
    return None if isinstance(top, str) else top + excluded + 1


def ranking_kinds(store: Nodes, scores: Iterable[str]) -> dict[str, type]:
    return {"rank": int, **node_kinds(store), **dict.fromkeys(scores, float), "in": int, "out": int}


def ranking_sheet(store: Nodes, solution: Solution, by: str, top: int | str, budget: Budget, title: str = "") -> Sheet:
    scores, window, listable = solution.scores, budget.window_bytes(), solution.listable.for_top(top)
    rows = row_count(top, listable.count_in(scores[by]))
    order: Iterable[Longs] = best_listable(scores[by], rows, listable, budget)
    # Nodes that no seed reaches are left out, so a top must be selected to know its length. For one that is too long
    # to keep in memory, the upper bound will do.
    if listable.seeded and rows <= budget.output_rows():
        order = [nodes.copy() for nodes in order]
        rows = sum(map(len, order))

    def batches() -> Iterator[Columns]:
        rank = 1
        for nodes, names in named(store, order, budget):
            values = {name: vector[nodes] for name, vector in scores.items()}
            yield {"rank": np.arange(rank, rank + len(nodes)), **names, **values, **store.degrees(nodes, window)}
            rank += len(nodes)

    return Sheet(ranking_kinds(store, scores), batches(), title, rows)


def certain_in(solution: Solution, by: str, top: int | str, budget: Budget) -> int:
    scores = solution.scores[by]
    return certain_ranks(scores, solution.bound, row_count(top, len(scores)), solution.listable.for_top(top), budget)
