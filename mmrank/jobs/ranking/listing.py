"""Scores and a store's facts, laid out for output."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from mmrank.messages import listed, size_text
from mmrank.native import Longs
from mmrank.options.conditions import conditions_in
from mmrank.output.sheet import Columns, Sheet, named, node_kinds
from mmrank.results.order import best_listable, certain_ranks
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.store.manifest import FORMAT_VERSION
from mmrank.store.nodes import Nodes
from mmrank.store.reader import Store

# A store may come from thousands of shards, which would bury its other facts.
_MOST_SOURCES_SHOWN = 5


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


def store_facts(store: Store) -> dict[str, Any]:
    facts = store.manifest._asdict()
    for key in ("files", "ledger"):
        del facts[key]
    facts["tiles"] = store.tiles is not None
    return {
        "format_version": FORMAT_VERSION,
        "bytes": sum(file["size"] for file in store.manifest.all_files().values()),
        **facts,
    }


def _update_in_words(update: dict[str, Any]) -> str:
    batch = f", batch {update['batch']}" if "batch" in update else ""
    return f"{update['number']}{batch}, at {update['finished']}: {update['changes']}"


def _option_in_words(keyword: str, value: Any, of_path: Callable[[str], str]) -> str:
    if keyword == "where":
        value = ", ".join(map(str, conditions_in(value)))
    elif keyword == "nodes":
        value = listed(list(map(of_path, value if isinstance(value, list) else [value])))
    return f"{keyword} = {value}"


def _shape_in_words(shape: dict[str, Any], of_path: Callable[[str], str]) -> str:
    def shown(value: Any) -> object:
        if isinstance(value, list):
            return listed(list(map(str, map(shown, value))))
        return of_path(str(value.get("path"))) if isinstance(value, dict) else value

    return ", ".join(f"{keyword} = {shown(value)}" for keyword, value in shape.items())


def readable_facts(store: Store, of_path: Callable[[str], str] = str) -> list[tuple[str, str]]:
    """A store's facts as pairs of name and text. `of_path` turns each path into what is shown of it."""
    manifest, facts = store.manifest, store_facts(store)
    weights = f"up to {manifest.greatest_weight:g}" if store.weighted else "none"
    sources = [of_path(str(source.get("path"))) for source in manifest.sources]
    if len(sources) > _MOST_SOURCES_SHOWN:
        sources[_MOST_SOURCES_SHOWN - 1 :] = [f"and {len(sources) - _MOST_SOURCES_SHOWN + 1:,} more"]
    return [
        ("nodes", f"{store.nodes:,}"),
        ("edges", f"{store.edges:,}"),
        ("self-loops", f"{manifest.self_loops:,}"),
        ("ids", ("text" if manifest.text_ids else "integers") + (", with labels" if manifest.labelled else "")),
        ("weights", weights),
        ("size", size_text(facts["bytes"]) + (", with tiles" if facts["tiles"] else "")),
        ("format", f"version {FORMAT_VERSION}, written by {manifest.written_by}"),
        *(("source", source) for source in sources),
        *(("option", _option_in_words(keyword, value, of_path)) for keyword, value in manifest.options.items()),
        *(("shape", _shape_in_words(shape, of_path)) for shape in manifest.shapes or ()),
        *(("update", _update_in_words(update)) for update in manifest.updates or ()),
        *(("note", note) for note in manifest.notes),
        *(("warning", warning) for warning in manifest.warnings),
    ]
