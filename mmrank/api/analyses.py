"""Comparing and explaining rankings."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mmrank.api.boundary import READING, public, refuse_unknown, top_of
from mmrank.api.ranking import Hits, Ranking
from mmrank.api.stores import graph_of
from mmrank.errors import UsageError, system_failures
from mmrank.native import Floats, Longs
from mmrank.options.declaration import (
    NodeId,
    PathName,
    pick,
    require,
    require_choice,
    require_valid,
    whole_number,
)
from mmrank.options.output import DEFAULT_K, DEFAULT_TOP, MOST_REPORTED, DiffOptions, HitsScore, Measure
from mmrank.options.resources import Resources, refuse_a_cluster
from mmrank.output.destination import check_destinations, writing
from mmrank.output.sheet import named
from mmrank.output.writer import require_a_name_for_html
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import algorithms_of, chosen_rankings, room_for
from mmrank.results.correlation import CORRELATIONS
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder, scratch_parent

_PAGERANK = ["damping", "tol", "max_iterations", "seeds", "unknown_seeds", "dangling", "start", "allow_unconverged"]
_STEPS = ["scale", "iterations", "stop"]
_RUNNING = ["memory", "threads", "tmp", "cluster", "progress"]


def _split_keywords(
    keywords: Mapping[str, Any], own: list[str], function: str
) -> tuple[PageRankOptions, dict[str, Any]]:
    """Split the keywords into PageRank's options and those for reading."""
    refuse_unknown(keywords, [*_PAGERANK, *own, *_RUNNING, *READING], function)
    return pick(PageRankOptions, keywords), {name: value for name, value in keywords.items() if name in READING}


def _sizes(k: int | Sequence[int] | None) -> list[int] | None:
    return None if k is None else [int(k)] if isinstance(k, Integral) else list(k)  # type: ignore[arg-type]


def _columns_meant(*sides: object) -> list[str | None]:
    """The column to compare on each side. A file or a HITS result gives its hubs if the other side ranks hubs."""
    own = [side._column if isinstance(side, Ranking) else None for side in sides]
    return [column or ("hub" if "hub" in own else None) for column in own]


@public
def jaccard(a: Ranking, b: Ranking, k: int = DEFAULT_TOP) -> float:
    """How many nodes the top `k` of two rankings share, over how many they have together.

    Nodes are matched by id, so the rankings may be of different graphs. Those that `exclude` left out do not count.

    >>> import mmrank
    >>> graph = mmrank.convert([(1, 2), (2, 3), (4, 2)])
    >>> mmrank.jaccard(mmrank.pagerank(graph), mmrank.indegree(graph), k=2)
    1.0
    """
    return similarity(a, b, k)


def _in_top(ranking: Ranking, k: int, of: Ranking) -> tuple[NDArray[np.bool_], int]:
    """Which nodes of the ranking `of` are in this top, and how many it has in all."""
    marks, count = np.zeros(len(of) + 1, bool), 0  # the last entry stands for the nodes that `of` lacks
    for nodes in ranking._best(k):
        marks[_same_nodes(nodes, ranking, of)] = True
        count += len(nodes)
    return marks[:-1], count


def _same_nodes(nodes: Longs, ranking: Ranking, other: Ranking) -> Longs:
    """The indices that some nodes of one ranking have in another, or -1."""
    if ranking._nodes is other._nodes or not len(nodes):
        return nodes
    window, batches = other._budget.window_bytes(), named(ranking._nodes, [nodes], ranking._budget)
    return np.concatenate([other._nodes.ids.find(names["node"], window).clip(-1) for _, names in batches])


@public
def similarity(
    a: Ranking, b: Ranking, k: int = DEFAULT_TOP, measure: Measure | Callable[[Floats, Floats], float] = "jaccard"
) -> float:
    """How far the top `k` of two rankings agree. Nodes are matched by id.

    Args:
        a: A ranking.
        b: Another, which may be of another graph.
        k: The size of the tops.
        measure: `jaccard`, the share of the nodes in either top that are in both. Or `kendall` (tau-b), `spearman`
            or a function, of the two arrays of the scores of the nodes in either top. A node that only one ranking
            has is left out of those, and a correlation is NaN if all its scores in one are equal.

    >>> import mmrank
    >>> graph = mmrank.convert([(1, 2), (2, 3), (4, 2)])
    >>> round(mmrank.similarity(mmrank.pagerank(graph), mmrank.indegree(graph), 4, "kendall"), 2)
    0.6
    """
    if not (isinstance(a, Ranking) and isinstance(b, Ranking)):
        raise UsageError("only two rankings can be compared. Of a HITS result, give .authority or .hub.")
    require_valid("k", k := DEFAULT_TOP if k is None else k, whole_number(1))
    if not callable(measure):
        require_choice("measure", measure := measure or "jaccard", Measure)
    (of_a, count_of_a), (of_b, count_of_b) = _in_top(a, k, a), _in_top(b, k, a)
    if measure == "jaccard":
        in_both = int(np.count_nonzero(of_a & of_b))
        return in_both / (count_of_a + count_of_b - in_both) if count_of_a + count_of_b else 1.0
    in_a = np.flatnonzero(of_a | of_b)
    in_b = _same_nodes(in_a, a, b)
    correlate = measure if callable(measure) else CORRELATIONS[measure]
    return float(correlate(a._scores[in_a[in_b >= 0]], b._scores[in_b[in_b >= 0]]))


@public
def components(graph: Any, strong: bool = False, **keywords: Any) -> Any:
    """The parts of a graph that hang together, as a `pyarrow.Table` of `component`, `size` and `node`.

    There is a row for every node, by component and then by id. Components count from 1, the largest first.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        strong: Join only nodes that reach each other along the links. Otherwise their direction does not count.
        keywords: `memory`, `threads`, `tmp`, `progress`, and those of `convert` that describe the input.

    >>> import mmrank
    >>> mmrank.components([(1, 2), (3, 4), (4, 5)]).to_pydict()
    {'component': [1, 1, 1, 2, 2], 'size': [3, 3, 3, 2, 2], 'node': [3, 4, 5, 1, 2]}
    """
    from mmrank.jobs.analysis.components import Components
    from mmrank.output.exact import table_of

    refuse_unknown(keywords, [*_RUNNING, *READING], "components")
    refuse_a_cluster("components", keywords.get("cluster"))
    with graph_of(graph, keywords, keywords) as (opened, budget):
        return table_of(Components(opened._store, bool(strong), budget).sheet(members=True, top="all"))


@public
def distance(graph: Any, *, seeds: Any, reverse: bool = False, **keywords: Any) -> Any:
    """The fewest links from any seed to each node, as a `pyarrow.Table` of `node` and `distance`.

    The rows are by distance and then by id. The nodes that no seed reaches come last, with a null.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        seeds: A list of ids or labels, one of them, or a file, as for `pagerank`.
        reverse: Count the links from each node to a seed instead.
        keywords: `unknown_seeds`, `memory`, `threads`, `tmp`, `progress`, and those that describe the input.

    >>> import mmrank
    >>> mmrank.distance([("a", "b"), ("b", "c"), ("d", "a")], seeds="a").to_pydict()
    {'node': ['a', 'b', 'c', 'd'], 'distance': [0, 1, 2, None]}
    """
    from mmrank.jobs.analysis.distances import Distances, require_seeds
    from mmrank.output.exact import table_of

    refuse_unknown(keywords, ["unknown_seeds", *_RUNNING, *READING], "distance")
    refuse_a_cluster("distance", keywords.get("cluster"))
    require_seeds(options := pick(PageRankOptions, keywords | {"seeds": seeds, "reverse": reverse}))
    with graph_of(graph, keywords, keywords) as (opened, budget):
        return table_of(Distances.from_the_seeds(opened._store, options, budget).sheet("all"))


@public
def table(graph: Any, columns: Sequence[str] | str | None = None, **keywords: Any) -> Any:
    """Several scores for every node, as a `pyarrow.Table` in order of id.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        columns: Any of `node`, `label`, `in`, `out`, `in_weight`, `out_weight`, `component`, `strong_component` and
            `distance`; the name of a ranking, as for `compare`; or that name with `_rank`. Equal scores share the
            best of their ranks.
        keywords: Those of `pagerank`, such as `damping` and `reverse`. `seeds` personalise PageRank, and are where a
            distance is counted from. `only` picks rows, and changes no rank.

    >>> import mmrank
    >>> mmrank.table([("a", "c"), ("b", "c")], ["node", "in", "pagerank_rank"]).to_pydict()
    {'node': ['a', 'b', 'c'], 'in': [0, 0, 2], 'pagerank_rank': [2, 2, 1]}
    """
    from mmrank.jobs.analysis.tabulation import Tabulation
    from mmrank.output.exact import table_of

    options, reading = _split_keywords(keywords, ["reverse", "only"], "table")
    tabulation = Tabulation(columns, options)
    with room_for(*tabulation.algorithms), graph_of(graph, reading, keywords) as (opened, budget):
        return table_of(tabulation.sheet(opened._store, budget))


@public
def compare(
    graph: Any,
    k: int | Sequence[int] = DEFAULT_K,
    *,
    rankings: str | Sequence[str] | None = None,
    measure: Measure = "jaccard",
    **keywords: Any,
) -> Any:
    """How far several rankings agree, as a `pyarrow.Table` with a row for each pair and k.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        k: The sizes of the tops whose similarity is wanted.
        rankings: Any of `pagerank`, `authority`, `hub`, `indegree`, `katz`, `eigenvector`, `harmonic`, `betweenness`
            and `coreness`. By default the first four.
        measure: `jaccard`, `kendall` or `spearman`, as for `similarity`. The last column has its name.
        keywords: Those of `pagerank`, such as `damping` and `memory`, but not `reverse`, `trace`, `local` or those
            that choose what is listed.

    >>> import mmrank
    >>> mmrank.compare([(1, 2), (3, 2)], k=1).slice(0, 1).to_pylist()
    [{'k': 1, 'a': 'pagerank', 'b': 'authority', 'jaccard': 1.0}]
    """
    from mmrank.jobs.analysis import comparison
    from mmrank.output.exact import table_of

    (options, reading), ks = _split_keywords(keywords, _STEPS, "compare"), DiffOptions(k=_sizes(k)).ks
    names = chosen_rankings(rankings, least=2)
    require_choice("measure", measure := measure or "jaccard", Measure)
    with room_for(*algorithms_of(names)), graph_of(graph, reading, keywords) as (opened, budget):
        return table_of(comparison.compare(opened._store, names, options, ks, measure, False, budget).sheet())


@public
def explain(graph: Any, node: NodeId, top: int | Literal["all"] = DEFAULT_TOP, **keywords: Any) -> Any:
    """Where a node's PageRank comes from, as a `pyarrow.Table` of parts that add up to it.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        node: An id, or a label that only one node has.
        top: How many in-links to list. The others are added up in one row.
        keywords: Those of `pagerank`, such as `damping`, `seeds` and `reverse`, but not `exclude`, `scale` or those
            of textbook mode.

    >>> import mmrank
    >>> mmrank.explain([("a", "b"), ("b", "a")], "a")["part"].to_pylist()
    ['teleport', 'dangling', 'link']
    """
    from mmrank.jobs.analysis import explanation
    from mmrank.output.exact import table_of

    (options, reading), top = _split_keywords(keywords, ["reverse"], "explain"), top_of(top)
    with graph_of(graph, reading, keywords) as (opened, budget):
        return table_of(explanation.explain(opened._store, node, options, top, budget))


@public
def diff(
    old: Ranking | Hits | PathName,
    new: Ranking | Hits | PathName,
    k: int | Sequence[int] | None = None,
    top: int | Literal["all"] = DEFAULT_TOP,
    *,
    by: HitsScore | None = None,
    tol: float = DiffOptions.tol,
    fail_below: float | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
) -> Any:
    """What changed between two rankings, as a `pyarrow.Table`. Its column `change` says what each row is.

    Args:
        old: A ranking, or a file that one was saved to.
        new: The same. Nodes are matched by id.
        k: The sizes of the tops whose similarity the `jaccard` rows give. By default 10, 20 and 30.
        top: The top that nodes `entered` and `left`, and how many that `moved` most to list.
        by: Which score of HITS to compare: `authority` or `hub`.
        tol: The tolerance that the rankings were made to. A change that it could cause is no move.
        fail_below: Raise `GuardError` if the similarity of the top 100, or of the largest `k`, is below this.
        memory: The most memory to use, in bytes or as in `512M`.
        threads: How many threads to use.
        tmp: The folder for scratch files.

    >>> import mmrank
    >>> changes = mmrank.diff(mmrank.pagerank([(1, 2)]), mmrank.pagerank([(1, 3)]), k=2, top=1)
    >>> changes["change"].to_pylist(), changes["node"].to_pylist()
    (['jaccard', 'entered', 'left'], [None, 3, 2])
    """
    from mmrank.jobs.analysis.difference import difference, refuse_upheaval
    from mmrank.output.exact import table_of

    options = pick(DiffOptions, {"by": by, "k": _sizes(k), "tol": tol, "fail_below": fail_below})
    columns = (None, None) if by else _columns_meant(old, new)
    budget, parent = Budget(Resources(memory=memory, threads=threads, tmp=tmp)), scratch_parent(Resources(tmp=tmp).tmp)
    with system_failures(parent), ExitStack() as stack:
        folder, paths = stack.enter_context(ScratchFolder(parent)), []
        for name, given in (("old", old), ("new", new)):
            require(isinstance(given, Ranking | Hits | str | os.PathLike), name, "a ranking or a file", given)
            if isinstance(given, Ranking | Hits):
                given.write(given := folder / f"{name}.parquet")
            paths.append(given)
        seeded = any(isinstance(given, Ranking) and given._solution.listable.seeded for given in (old, new))
        found = stack.enter_context(difference(paths, options, top_of(top), budget, columns, seeded))
        refuse_upheaval(found, options, "Check that the new ranking's input was whole.")
        return table_of(*found.sheets)


@public
def report(
    graph: Any,
    path: PathName,
    top: int | None = None,
    *,
    rankings: str | Sequence[str] | None = None,
    title: str | None = None,
    home: NodeId | None = None,
    **keywords: Any,
) -> None:
    """Write one HTML page about a graph and its rankings, which loads nothing from elsewhere.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        path: The file to write.
        top: How many nodes to list: 100 by default, and up to 1,000.
        rankings: As for `compare`. The first orders the page.
        title: The page's heading. By default it names the input.
        home: An id or a label. The page then shows how far the nodes are from it, and which cannot be reached.
        keywords: Those of `compare`.
    """
    from mmrank.jobs.analysis.reporting import report_page, usual_title

    require_a_name_for_html(path)
    require(title is None or isinstance(title, str), "title", "text", title)
    (options, reading), names = _split_keywords(keywords, _STEPS, "report"), chosen_rankings(rankings, least=1)
    if top is not None:
        require_valid("top", top, whole_number(1))
        require(top <= MOST_REPORTED, "top", f"at most {MOST_REPORTED:,}", top)
    with room_for(*algorithms_of(names)), graph_of(graph, reading, keywords) as (opened, budget):
        sources = opened._manifest.source_files()
        check_destinations([path], sources)
        page = report_page(title or usual_title(sources), opened._store, names, options, top, home, budget)
    with writing(path, len(page), tmp=budget.resources.tmp) as out:
        out.write(page)
