"""Maps from the nodes of a store to those of a new one, and the edges that follow from such a map.

A map has each old node's new index, or -1. Making one writes the new store's ids and labels.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.batch import Batch, Declaration, interleaved, paired
from mmrank.arrays.strings import Strings
from mmrank.assemble.keys import look_up_ids
from mmrank.assemble.labels import write_labels
from mmrank.assemble.name_lookup import NameLookup
from mmrank.assemble.names import Names
from mmrank.assemble.numbering import Numbering
from mmrank.assemble.sorter import SortedRun
from mmrank.errors import InputError
from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import INTS_AT_ONCE, ints_below
from mmrank.options.reading import InputOptions
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, shared_threads, zeros
from mmrank.store.ids import TextColumn
from mmrank.store.matrix import Matrix, Piece, Rows, edges_in
from mmrank.store.reader import Store
from mmrank.store.tiles.positions import count_earlier, find_positions, words_for
from mmrank.store.writer import StoreWriter

# The nodes that are left out get numbers from here on, which all stay negative.
_BELOW_ANY_INDEX = -(2**31)
_NO_WORDS = np.empty(0, np.int64)


class NodeMap(NamedTuple):
    """The new index of each old node, and the number of new nodes.

    A selection also has `words` like those of `Positions`, which say the same in a sixteenth of the room. Any other
    map merges nodes, and the edges within one new node are dropped.
    """

    indices: Ints
    nodes: int
    words: Longs = _NO_WORDS

    @property
    def merges(self) -> bool:
        return self.words is _NO_WORDS


class Members(NamedTuple):
    """Some old nodes and the id of each one's group. A group takes the label of the first that `lends_label`."""

    nodes: Longs
    groups: Longs | Strings
    lends_label: NDArray[np.bool_]


def _kept_texts(column: TextColumn, is_kept: NDArray[np.bool_], window: int) -> Iterator[Strings]:
    return (texts[is_kept[first : first + len(texts)]] for first, texts in column.windows(window))


def indices_if_kept(is_kept: NDArray[np.bool_]) -> Ints:
    """Each node's index among those that are kept, or -1."""
    indices = np.cumsum(is_kept, dtype=np.int32, out=zeros(len(is_kept), np.int32))
    indices *= is_kept
    indices -= 1
    return indices


def selection(old: Store, is_kept: NDArray[np.bool_], writer: StoreWriter, budget: Budget) -> NodeMap:
    window = budget.window_bytes()
    if isinstance(old.ids, TextColumn):
        writer.write_texts("name", _kept_texts(old.ids, is_kept, window))
    else:
        ids = writer.create("ids", "<i8")
        for first, values in old.ids.values.windows(window // 2):
            ids.append(values[is_kept[first : first + len(values)]])
    if old.labels is not None:
        writer.write_texts("label", _kept_texts(old.labels, is_kept, window))
    words = words_for(is_kept)
    return NodeMap(indices_if_kept(is_kept), count_earlier(words), words)


def grouping(
    old: Store, name: str, members: Iterable[Members], text_ids: bool, writer: StoreWriter, budget: Budget, folder: Path
) -> NodeMap:
    """Map each old node to its group. `members` must have them all, and `name` is their source, for messages."""
    with shared_threads(budget.threads) as map:
        # The groups are numbered like the ids of any input. Each row carries its member in place of a weight.
        options = InputOptions(weight="member", ids="text" if text_ids else "auto")
        numbering = Numbering(budget, folder, options, Names(budget, folder, map, NameLookup()))
        for nodes, groups, lends_label in members:
            if len(nodes):
                numbering.add(Batch(paired(groups, groups), typed=True), 2 * nodes + lends_label)
        count = numbering.finish(None, writer)
    indices = np.full(old.nodes, -1, np.int32)
    lenders = np.full(count if old.labels else 0, old.nodes)
    for keys, carried in numbering.edges.spool.each_span(budget.sizes.vector_slice):
        numbering.renumber(keys)
        nodes, new = carried >> 1, keys >> 32
        indices[nodes] = np.where(indices[nodes] < 0, new, indices[nodes])
        if len(twice := nodes[indices[nodes] != new]):
            raise InputError(f"{name}: {old.quoted_id(twice[0])} is in two groups. List each node once.")
        if old.labels:
            np.minimum.at(lenders, new, np.where(carried & 1, nodes, old.nodes))
    if old.labels:
        write_labels(old.labels, lenders, writer, budget)
    return NodeMap(indices, count)


@helper
def _next_negative(values: Ints, at: int, stop: int) -> int:
    """The index of the next negative value, or one a little before it."""
    while at + INTS_AT_ONCE <= stop and not ints_below(values, at, 0):
        at += INTS_AT_ONCE
    return at


@helper
def _copy_edges(mapped: Ints, weights: Floats, start: int, stop: int, targets: Ints, kept: Floats, to: int) -> int:
    for i in range(stop - start):
        targets[to + i] = mapped[start + i]
    for i in range(stop - start if len(weights) else 0):
        kept[to + i] = weights[start + i]
    return to + stop - start


@kernel
def _filter_edges(
    rows: Rows, sources: Ints, merges: bool, may_loop: bool, lengths: Ints, targets: Ints, kept_weights: Floats
) -> int:
    """Copy the edges that stay, count them by row into `lengths`, and return the number of self-loops.

    `sources` and the columns have the new indices of the nodes. Rows that lose nothing are copied together.
    """
    mapped, weights = rows.columns, rows.weights
    kept = loops = copied = next_doubtful = 0
    for row in range(len(sources)):
        start, stop = edges_in(rows, row)
        source, lengths[row] = sources[row], stop - start
        if start == stop or (source >= 0 and stop <= next_doubtful):
            continue
        kept = row_start = _copy_edges(mapped, weights, copied, start, targets, kept_weights, kept)
        own_group = source if merges else -1
        for edge in range(start, stop if source >= 0 else start):
            target = mapped[edge]
            loops += target == source
            # Written in any case, and overwritten if it is not kept, which saves a branch.
            targets[kept] = target
            if len(weights):
                kept_weights[kept] = weights[edge]
            kept += (target >= 0) & (target != own_group)
        lengths[row], copied = kept - row_start, stop
        if not may_loop:
            next_doubtful = _next_negative(mapped, max(stop, next_doubtful), len(mapped))
    _copy_edges(mapped, weights, copied, len(mapped), targets, kept_weights, kept)
    return loops


def _mapped(old: Store, links: Matrix, node_map: NodeMap, budget: Budget) -> Iterator[tuple[Ints, SortedRun]]:
    """For each piece of S or T, the new index of each row, and its edges with new targets but in their old rows."""
    may_loop = node_map.merges or old.manifest.self_loops > 0

    def map_piece(piece: Piece, buffers: Buffers) -> tuple[Ints, SortedRun]:
        sources = node_map.indices[piece.first_row : piece.stop_row]
        with links.rows(piece) as rows:
            mapped, targets = buffers.get("columns", 2 * len(rows.columns), np.int32).reshape(2, -1)
            lengths = buffers.get("lengths", len(sources), np.int32)
            weights = buffers.get("weights", len(rows.weights), np.float64)
            if node_map.merges:
                look_up_ids(node_map.indices, rows.columns, mapped)
            else:
                find_positions(rows.columns, node_map.words, _BELOW_ANY_INDEX, mapped)
            edges = rows._replace(columns=mapped)
            loops = _filter_edges(edges, sources, node_map.merges, may_loop, lengths, targets, weights)
        kept = int(lengths.sum())
        return sources, SortedRun(piece.first_row, lengths, targets[:kept], weights[:kept], loops, 0)

    pieces = links.pieces(budget.sizes.sort_bin)
    with budget.bar("mapping", None, "edge") as advance:
        for sources, run in in_order(map_piece, pieces, budget.sweep_workers(weighted=True)):
            advance(len(run.columns))
            if len(run.columns):
                yield sources, run


def selected_edges(old: Store, links: Matrix, node_map: NodeMap, budget: Budget) -> Iterator[SortedRun]:
    """A selection keeps the nodes in order, and so the edges too."""
    return (run.of_kept_rows(sources) for sources, run in _mapped(old, links, node_map, budget))


def merged_edges(old: Store, node_map: NodeMap, budget: Budget) -> Iterator[Batch | Declaration]:
    """The edges between groups, as batches whose ids are the new indices."""
    for sources, run in _mapped(old, old.out_links, node_map, budget):
        yield Batch(interleaved(sources.repeat(run.lengths), run.columns), run.weights if old.weighted else None)
    yield Declaration(nodes=range(node_map.nodes))
