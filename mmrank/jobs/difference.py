"""What changed between two saved rankings. Their ids are numbered together, as the nodes of a scratch store."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.assemble.builder import Builder
from mmrank.errors import InputError, UsageError, system_failures
from mmrank.jobs.listing import row_count
from mmrank.jobs.starts import ANY_SCORE, ids_of
from mmrank.messages import Remarks
from mmrank.native import Longs
from mmrank.options import InputOptions, PathName
from mmrank.output.sheet import Column, Columns, Sheet, named, node_kinds, repeated
from mmrank.rank.order import best
from mmrank.rank.similarity import cuts_for, first_cuts, jaccard_at
from mmrank.read.files.sources import Source, source_of
from mmrank.read.scores import read_ranking
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.store.mapped import MappedArray
from mmrank.store.reader import Store, open_store
from mmrank.store.writer import StoreWriter


@dataclass
class _Side:
    """One ranking over the joint nodes, kept in files. An absent node has score -1 and rank 0."""

    scores: ArrayFile
    ranks: ArrayFile
    cuts: ArrayFile


def _joint_store(batches: Iterable[Batch], folder: Path, budget: Budget) -> Store:
    writer = StoreWriter(folder, durable=False)
    nodes = (Batch(batch.ids, spellings=batch.spellings, nodes_only=True) for batch in batches)
    writer.finish(Builder(InputOptions(), writer, budget, folder, Remarks(quiet=True)).build(nodes))
    return open_store(folder)


def _side(source: Source, batches: Iterable[Batch], store: Store, cuts: Longs, folder: Path, budget: Budget) -> _Side:
    scores, rows = zeros(store.nodes, np.float64), 0
    scores[:] = -1
    for batch in batches:
        scores[store.ids.find(ids_of(batch, store), budget.window_bytes())] = batch.weights
        rows += len(batch)
    if np.count_nonzero(scores >= 0) < rows:
        raise InputError(f"{source.name}: a node occurs twice, so this is no ranking. Save one with -o.")
    side = _Side(scratch_array(folder, np.float64), scratch_array(folder, np.int64), scratch_array(folder, np.int32))
    side.scores.append(scores)
    side.cuts.append(first_cuts(scores, cuts, budget))
    ranks, position = zeros(store.nodes, np.int64), 1
    for nodes in best(scores, rows, budget):
        ranks[nodes] = np.arange(position, position + len(nodes))
        position += len(nodes)
    side.ranks.append(ranks)
    return side


def _changes(
    kind: str, order: Iterable[Longs], store: Store, sides: Sequence[_Side], budget: Budget
) -> Iterator[Columns]:
    window = budget.window_bytes()
    for nodes, names in named(store, order, budget):
        batch: dict[str, Column] = {"change": repeated(kind, len(nodes)), **names}
        for age, side in zip(("old", "new"), sides, strict=True):
            ranks = MappedArray(side.ranks).take(nodes, window)
            batch[f"{age}_rank"] = np.ma.masked_array(ranks, ranks == 0)
            batch[f"{age}_score"] = np.ma.masked_array(MappedArray(side.scores).take(nodes, window), ranks == 0)
        yield batch


def _newcomers(side: _Side, other: _Side, top: int, budget: Budget) -> Iterator[Longs]:
    """The nodes in the top of `side` that are not in the top of `other`."""
    scores = side.scores.read(0, len(side.scores), zeros(len(side.scores), np.float64))
    for nodes in best(scores, top, budget):
        ranks = MappedArray(other.ranks).take(nodes, budget.window_bytes())
        yield nodes[(ranks == 0) | (ranks > top)]


def _movers(old: _Side, new: _Side, top: int, budget: Budget) -> Iterator[Longs]:
    moves = zeros(len(old.scores), np.float64)
    for start, stop in spans(len(moves), budget.sizes.vector_slice):
        before, after = old.scores.read(start, stop), new.scores.read(start, stop)
        moves[start:stop] = np.where((before < 0) | (after < 0) | (before == after), -1, np.abs(after - before))
    yield from best(moves, top, budget)


@contextmanager
def difference(
    paths: Sequence[PathName], by: str | None, ks: Sequence[int], top: int | str, budget: Budget
) -> Iterator[list[Sheet]]:
    sources, wanted, parent = (
        [source_of(path) for path in paths],
        (by,) if by else ANY_SCORE,
        scratch_parent(budget.resources.tmp),
    )
    if pipe := next((source for source in sources if source.stamp is None), None):
        raise UsageError(f"{pipe.name}: a ranking is read twice, so it cannot be a pipe. Save it to a file.")
    with system_failures(parent), ScratchFolder(parent) as folder:
        store = _joint_store((b for s in sources for b in read_ranking(s, wanted, budget, folder)), folder, budget)
        budget, cuts, count = budget.for_nodes(store.nodes), cuts_for(ks, store.nodes), row_count(top, store.nodes)
        old, new = (_side(s, read_ranking(s, wanted, budget, folder), store, cuts, folder, budget) for s in sources)
        overlap: Columns = {
            "change": repeated("jaccard", len(cuts)),
            "k": cuts,
            "jaccard": jaccard_at(cuts, old.cuts, new.cuts, budget),
        }
        sheets = [Sheet({"change": str, "k": int, "jaccard": float}, [overlap], "Agreement of the top k")]
        kinds = {
            "change": str,
            **node_kinds(store),
            "old_rank": int,
            "new_rank": int,
            "old_score": float,
            "new_score": float,
        }
        for kind, title, order in (
            ("entered", f"Entered the top {count:,}", _newcomers(new, old, count, budget)),
            ("left", f"Left the top {count:,}", _newcomers(old, new, count, budget)),
            ("moved", "Largest changes of score", _movers(old, new, count, budget)),
        ):
            sheets.append(Sheet(kinds, _changes(kind, order, store, (old, new), budget), title))
        yield sheets
