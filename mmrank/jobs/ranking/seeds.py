"""The nodes that a walk teleports to, from whatever names them, and those that a listing leaves out for their sake."""

import math
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from numbers import Integral, Real
from typing import Any

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.errors import InputError, UnknownNodeError, UsageError, system_failures
from mmrank.jobs.ranking.lookup import Skipped, find_nodes
from mmrank.jobs.ranking.starts import ids_of, is_an_amount
from mmrank.messages import quoted
from mmrank.native import Floats, Longs
from mmrank.options.declaration import PathName
from mmrank.rank.pagerank import Exclusion, PageRankOptions
from mmrank.rank.run import NO_SEEDS, Seeds
from mmrank.results.order import NO_NODES
from mmrank.runtime.addresses import as_path, is_address
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.ids import TextColumn
from mmrank.store.reader import Store

# Reading one row apart takes about as long as a pass over so many edges.
_EDGES_FOR_A_ROW = 1024
_NAMES_OF_IDS = ("id", "ids", "node", "nodes", "seed", "seeds")


def _pairs_in_a_series(series: Any) -> Iterable[tuple[Any, Any]]:
    """Its index has the ids and its values the weights, unless those are no numbers."""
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
    """A number for each node may be meant as its weight."""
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
    """From distinct nodes, ascending. `where` begins a message."""
    greatest = weights.max(initial=0)
    if not 0 < greatest < math.inf:
        raise InputError(f"{where}the seeds' weights add up to {greatest:g}. Give some seed a finite weight above 0.")
    shares = weights[weights > 0] / greatest
    return Seeds(nodes[weights > 0], shares / shares.sum())


def skipped_for(options: PageRankOptions) -> Skipped | None:
    return Skipped() if options.unknown_seeds == "skip" else None


def _known(
    rows: Iterable[tuple[Longs | Strings, Floats]], store: Store, options: PageRankOptions, where: str, budget: Budget
) -> Iterator[tuple[Longs, Floats]]:
    skipped, known = skipped_for(options), 0
    for ids, weights in rows:
        nodes = find_nodes(store, ids, f"{where}the seed", budget, skipped)
        known += int(np.count_nonzero(nodes >= 0))
        yield nodes[nodes >= 0], weights[nodes >= 0]
    if skipped and skipped.count and not known:
        raise UnknownNodeError(
            f"{where}no seed is a node of the graph. Check their spelling, as of {quoted(skipped.example)}."
        )
    if skipped:
        skipped.say()


def _rows_in_file(
    path: PathName, store: Store, options: PageRankOptions, budget: Budget
) -> Iterator[tuple[Longs | Strings, Floats]]:
    from mmrank.read.scores import read_seeds

    for batch in read_seeds(path, "seeds", store.has, budget, scratch_parent(budget.resources.tmp)):
        yield ids_of(batch, store), np.ones(len(batch)) if batch.weights is None else batch.weights


def _added_up(found: Iterator[tuple[Longs, Floats]], nodes: int) -> tuple[Longs, Floats]:
    first, second = next(found, (NO_NODES, np.empty(0))), next(found, None)
    if second is None:  # the usual case needs no vector
        distinct, positions = np.unique(first[0], return_inverse=True)
        return distinct, np.bincount(positions, first[1]).astype(np.float64)
    weights = zeros(nodes, np.float64)
    for some, amounts in chain([first, second], found):
        np.add.at(weights, some, amounts)
    return (distinct := np.flatnonzero(weights)), weights[distinct]


def _may_be_a_node(address: str, store: Store) -> bool:
    """In a graph of addresses, one that is mistyped must not be fetched."""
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
        where = f"{os.fspath(given)}: "
        with system_failures("the seeds"), np.errstate(over="ignore"):
            found = _known(_rows_in_file(given, store, options, budget), store, options, where, budget)
            return normalised(*_added_up(found, store.nodes), where)
    pairs = pairs_of(given, store.nodes)
    rows = [(Strings.of(name for name, _ in pairs), np.array([weight for _, weight in pairs]))]
    try:
        return normalised(*_added_up(_known(rows, store, options, "", budget), store.nodes), "")
    except UnknownNodeError as failure:
        if isinstance(given, str):
            raise UnknownNodeError(f"{quoted(given)}: no such file, and {failure.with_options}") from None
        raise


def excluded_for(store: Store, seeds: Seeds, exclude: Exclusion | None, budget: Budget) -> Longs:
    """In ascending order."""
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
