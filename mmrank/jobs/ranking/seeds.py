"""Reads the seeds of a personalised PageRank from a file or from Python, and finds the nodes for --exclude."""

import math
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from numbers import Integral, Real
from typing import Any

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError, UnknownNodeError, UsageError, system_failures
from mmrank.jobs.lookup import Skipped, find_nodes
from mmrank.jobs.ranking.starts import is_an_amount
from mmrank.messages import quoted
from mmrank.native import Floats, Longs
from mmrank.rank.pagerank import Exclusion, PageRankOptions
from mmrank.rank.run import NO_SEEDS, Seeds
from mmrank.results.order import NO_NODES
from mmrank.runtime.addresses import as_path, is_address
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.ids import TextColumn
from mmrank.store.reader import Store

# Reading one row by itself takes about as long as a pass over this many edges.
_EDGES_FOR_A_ROW = 1024
_NAMES_OF_IDS = ("id", "ids", "node", "nodes", "seed", "seeds")


def _pairs_in_a_series(series: Any) -> Iterable[tuple[Any, Any]]:
    """A pandas Series of numbers has weights, with the ids in its index. Any other Series lists ids."""
    if series.dtype.kind not in "iufb":
        return ((node, 1.0) for node in series)
    may_number_rows = series.index.dtype.kind in "iu" and series.index.name is None
    may_be_ids = (may_number_rows or str(series.name).lower() in _NAMES_OF_IDS) and (series % 1 == 0).all()
    if may_be_ids or type(series.index).__name__ == "RangeIndex":
        raise UsageError(
            "seeds given as a Series could be ids or weights. Give its to_list() if the values are the ids, or its "
            "to_dict() if they are weights."
        )
    return series.items()  # type: ignore[no-any-return]


def _refuse_a_vector(ids: list[Any], nodes: int) -> None:
    """Refuse a list of ids that has a number for each node, and so may be meant as a vector of weights."""
    if len(ids) != nodes or nodes < 2 or not all(isinstance(node, Real | np.bool_) for node in ids):
        return
    if len(set(ids)) < len(ids) or not all(isinstance(node, Integral) and not isinstance(node, bool) for node in ids):
        raise UsageError(
            "seeds has a number for each node, which could be its weight or an id. For weights, give "
            "dict(zip(graph.ids(), weights)); for ids, integers that do not repeat."
        )


def pairs_of(seeds: object, nodes: int) -> list[tuple[bytes, float]]:
    """The ids, as text, and the weights of seeds that are given in Python."""
    if hasattr(seeds, "iloc") and hasattr(seeds, "dtype"):
        pairs = list(_pairs_in_a_series(seeds))
    elif hasattr(seeds, "columns") or not isinstance(seeds, Iterable | Integral):
        raise UsageError(f"seeds must be a mapping from id to weight, a list of ids or a file, not {quoted(seeds)}.")
    elif hasattr(seeds, "items"):
        pairs = list(seeds.items())
    else:
        ids = list(seeds) if isinstance(seeds, Iterable) and not isinstance(seeds, str) else [seeds]
        _refuse_a_vector(ids, nodes)
        pairs = [(node, 1.0) for node in ids]
    for node, weight in pairs:
        if not is_an_amount(weight):
            raise InputError(
                f"the seed {quoted(node)} has the weight {weight}. Give a finite one that is not negative."
            )
    return [(str(node).encode(errors="surrogatepass"), float(weight)) for node, weight in pairs]


def normalised(nodes: Longs, weights: Floats, where: str) -> Seeds:
    """Scale the weights of distinct, ascending nodes to add up to 1. `where` is the prefix for an error."""
    greatest = weights.max(initial=0)
    if not 0 < greatest < math.inf:
        raise InputError(f"{where}the seeds' weights add up to {greatest:g}. Give some seed a finite weight above 0.")
    shares = weights[weights > 0] / greatest  # so that their sum cannot overflow
    return Seeds(nodes[weights > 0], shares / shares.sum())


def skipped_for(options: PageRankOptions) -> Skipped | None:
    return Skipped() if options.unknown_seeds == "skip" else None


def _added_up(found: Iterator[tuple[Longs, Floats]], nodes: int) -> tuple[Longs, Floats]:
    """The distinct nodes of some batches, each with the sum of its weights."""
    first, second = next(found, (NO_NODES, np.empty(0))), next(found, None)
    if second is None:  # the usual case needs no vector over all the nodes
        distinct, positions = np.unique(first[0], return_inverse=True)
        return distinct, np.bincount(positions, first[1]).astype(np.float64)
    weights = zeros(nodes, np.float64)
    for some, amounts in chain([first, second], found):
        np.add.at(weights, some, amounts)
    distinct = np.flatnonzero(weights)
    return distinct, weights[distinct]


def _seeds_in(
    rows: Iterable[tuple[Longs | Strings, Floats]], store: Store, options: PageRankOptions, where: str, budget: Budget
) -> Seeds:
    skipped = skipped_for(options)

    def known() -> Iterator[tuple[Longs, Floats]]:
        count = 0
        for ids, weights in rows:
            nodes = find_nodes(store, ids, f"{where}the seed", budget, skipped)
            count += int(np.count_nonzero(nodes >= 0))
            yield nodes[nodes >= 0], weights[nodes >= 0]
        if skipped and skipped.count and not count:
            raise UnknownNodeError(
                f"{where}no seed is a node of the graph. Check their spelling, as of {quoted(skipped.example)}."
            )

    nodes, weights = _added_up(known(), store.nodes)
    if skipped:
        skipped.say()
    return normalised(nodes, weights, where)


def weights_of(batch: Batch) -> Floats:
    return np.ones(len(batch)) if batch.weights is None else batch.weights


def _may_be_a_node(address: str, store: Store) -> bool:
    """Whether the graph's names may be URLs. A seed that is a URL is then an id, and is never downloaded."""
    scheme = address.partition(":")[0].removesuffix("s").encode()
    return store.labels is not None or (isinstance(store.ids, TextColumn) and store.ids.has_any_beginning_with(scheme))


def seeds_for(store: Store, options: PageRankOptions, budget: Budget) -> Seeds:
    given = options.seeds
    if not isinstance(given, str) or (is_address(given) and not _may_be_a_node(given, store)):
        given = as_path(given)
    if given is None:
        return NO_SEEDS
    # In Python, a string that names no file is an id.
    if isinstance(given, os.PathLike) or (isinstance(given, str) and (given == "-" or os.path.exists(given))):
        from mmrank.read.scores import read_seeds

        with system_failures("the seeds"), np.errstate(over="ignore"):
            batches = read_seeds(given, "seeds", store.has, budget, scratch_parent(budget.resources.tmp))
            listed = ((batch.listed_ids(store.manifest.text_ids), weights_of(batch)) for batch in batches)
            return _seeds_in(listed, store, options, f"{os.fspath(given)}: ", budget)
    pairs = pairs_of(given, store.nodes)
    rows = [(Strings.of(name for name, _ in pairs), np.array([weight for _, weight in pairs]))]
    try:
        return _seeds_in(rows, store, options, "", budget)
    except UnknownNodeError as failure:
        if isinstance(given, str):
            raise UnknownNodeError(f"{quoted(given)}: no such file, and {failure.with_options}") from None
        raise


def excluded_for(store: Store, seeds: Seeds, exclude: Exclusion | None, budget: Budget) -> Longs:
    """The nodes that --exclude leaves out of a listing, in ascending order."""
    if exclude != "neighbours":
        return seeds.nodes if exclude else NO_NODES
    links, piece = store.out_links, budget.sizes.piece
    is_few = len(seeds.nodes) <= 1 + store.edges // _EDGES_FOR_A_ROW
    if is_few and links.degrees_of(seeds.nodes, piece).sum() <= piece:
        return np.unique(np.concatenate([seeds.nodes, *map(links.row, seeds.nodes.tolist())]))
    marked = zeros(store.nodes, np.bool_)
    marked[seeds.nodes] = True
    for sources, rows in links.edges(piece, int(seeds.nodes[0]), int(seeds.nodes[-1]) + 1):
        marked[rows.columns[np.isin(sources, seeds.nodes)]] = True
    return np.flatnonzero(marked)
