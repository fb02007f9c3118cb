"""What changed between two saved rankings. Their ids are numbered together, as the nodes of a scratch store."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.errors import GuardError, InputError, UsageError, system_failures
from mmrank.jobs.building import scratch
from mmrank.jobs.ranking.listing import row_count
from mmrank.jobs.ranking.starts import ids_and_scores
from mmrank.messages import counted
from mmrank.native import Floats, Longs
from mmrank.options.declaration import PathName
from mmrank.options.output import DiffOptions
from mmrank.options.reading import IdKind, InputOptions
from mmrank.output.sheet import Column, Columns, Sheet, named, node_kinds, repeated
from mmrank.rank.table import score_columns
from mmrank.read.files.sources import Source, source_of
from mmrank.read.scores import has_text_ids, read_ranking
from mmrank.results.order import best
from mmrank.results.similarity import cuts_for, jaccard_at, ranks_of
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.runtime.system import mapping
from mmrank.spelling import option
from mmrank.store.mapped import MappedArray
from mmrank.store.reader import Store

# The relative error of a quotient that is multiplied by its divisor again.
_ROUNDING = 1e-15


@dataclass(eq=False, repr=False)
class _Side:
    """One ranking over the joint nodes, kept in files. An absent node has score NaN and rank 0."""

    scores: ArrayFile
    ranks: ArrayFile
    rows: int
    # What a run's tolerance must be multiplied by, to bound the error of one of these scores.
    scale: float


@dataclass(eq=False, repr=False)
class Difference:
    """`similarity` is Jaccard's, for the top of the largest k. `came` and `went` count nodes."""

    sheets: list[Sheet]
    similarity: float
    came: int
    went: int


class _RepeatedNodeError(InputError):
    pass


def _joint_store(batches: Iterable[Batch], ids: IdKind, folder: Path, budget: Budget) -> Store:
    has_labels = False

    def as_nodes(batch: Batch) -> Batch:
        nonlocal has_labels
        has_labels |= batch.labels is not None
        return replace(batch, weights=None, nodes_only=True)

    store = scratch.built(folder / ids, map(as_nodes, batches), InputOptions(nodes=(), label="label", ids=ids), budget)
    store.labels = store.labels if has_labels else None
    return store


def _scale_of(scores: Floats, rows: int, budget: Budget) -> float:
    """Infer the factor by which a saved ranking was scaled, and so its errors too.

    Scores that are found by iteration add up to 1 unless they were scaled. Counts of links over N are exact.
    """
    total, least, greatest, are_counts = 0.0, math.inf, 0.0, True
    for start, stop in spans(len(scores), budget.sizes.vector_slice):
        sizes = np.abs(scores[start:stop][~np.isnan(scores[start:stop])])
        total, least, greatest = total + sizes.sum(), sizes.min(initial=least), sizes.max(initial=greatest)
        are_counts = are_counts and np.allclose(sizes * rows, np.round(sizes * rows), rtol=_ROUNDING, atol=0)
    # Scores that begin at 1 count walks, and their tolerance is a share of each.
    return float(max(greatest if are_counts or least == 1 else total, 1))


def _side(source: Source, batches: Iterable[Batch], store: Store, folder: Path, seeded: bool, budget: Budget) -> _Side:
    scores, rows = zeros(store.nodes, np.float64), 0
    scores[:] = np.nan
    for ids, values in ids_and_scores(batches, store, budget):
        scores[store.ids.find(ids, budget.window_bytes())] = values
        rows += len(values)
    if store.nodes - np.count_nonzero(np.isnan(scores)) < rows:
        raise _RepeatedNodeError(f"{source.name}: a node occurs twice, so this is no ranking. Save one with -o.")
    side = _Side(
        scratch_array(folder, np.float64), scratch_array(folder, np.int64), rows, _scale_of(scores, rows, budget)
    )
    if seeded:  # a node that no seed reaches is in no top
        scores[scores == 0] = np.nan
    side.scores.append(scores)
    ranks = ranks_of(scores, budget)
    for start, stop in spans(len(ranks), budget.sizes.vector_slice):
        side.ranks.append(ranks[start:stop])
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


def _movers(old: _Side, new: _Side, top: int, tol: float, budget: Budget) -> Iterator[Longs]:
    """The nodes whose scores changed most, and by more than the errors of the two runs can explain."""
    noise = tol * (old.scale + new.scale)
    moves = zeros(len(old.scores), np.float64)
    for start, stop in spans(len(moves), budget.sizes.vector_slice):
        sizes = np.abs(new.scores.read(start, stop) - old.scores.read(start, stop))
        moves[start:stop] = np.where(sizes > noise, sizes, np.nan)
    yield from best(moves, top, budget)


def _difference(store: Store, old: _Side, new: _Side, cuts: Longs, top: int, tol: float, budget: Budget) -> Difference:
    came, went = store.nodes - old.rows, store.nodes - new.rows
    turnover = f"{counted(came, 'node')} came and {went:,} went, from {old.rows:,} to {new.rows:,}"
    similarities = jaccard_at(cuts, old.ranks, new.ranks, budget)
    overlap: Columns = {"change": repeated("jaccard", len(cuts)), "k": cuts, "jaccard": similarities}
    sheets = [
        Sheet({}, [], turnover),
        Sheet({"change": str, "k": int, "jaccard": float}, [overlap], "Agreement of the top k"),
    ]
    kinds = {"change": str, **node_kinds(store)}
    kinds |= {"old_rank": int, "new_rank": int, "old_score": float, "new_score": float}
    for kind, title, order in (
        ("entered", f"Entered the top {top:,}", _newcomers(new, old, top, budget)),
        ("left", f"Left the top {top:,}", _newcomers(old, new, top, budget)),
        ("moved", "Largest changes of score", _movers(old, new, top, tol, budget)),
    ):
        sheets.append(Sheet(kinds, _changes(kind, order, store, (old, new), budget), title))
    return Difference(sheets, float(similarities[-1]), came, went)


@contextmanager
def difference(
    paths: Sequence[PathName],
    options: DiffOptions,
    top: int | str,
    budget: Budget,
    columns: Sequence[str | None] = (None, None),
    seeded: bool = False,
) -> Iterator[Difference]:
    """Compare the old and the new file. `columns` may name the column of scores in each, in place of --by."""
    sources, parent = [source_of(path) for path in paths], scratch_parent(budget.resources.tmp)
    usual = (options.by,) if options.by else score_columns()
    files = [(source, (column,) if column else usual) for source, column in zip(sources, columns, strict=True)]
    if pipe := next((source for source in sources if source.stamp is None and not source.remote), None):
        raise UsageError(f"{pipe.name}: a ranking is read twice, so it cannot be a pipe. Save it to a file.")

    def compared(ids: IdKind, folder: Path) -> Difference:
        both = (read_ranking(source, wanted, budget, folder, with_labels=True) for source, wanted in files)
        store = _joint_store(chain.from_iterable(both), ids, folder, budget)
        mapping.trim_heap()
        joint_budget, cuts = budget.for_nodes(store.nodes), cuts_for(options.ks, store.nodes)
        old, new = (
            _side(source, read_ranking(source, wanted, joint_budget, folder), store, folder, seeded, joint_budget)
            for source, wanted in files
        )
        return _difference(store, old, new, cuts, row_count(top, store.nodes), options.tol, joint_budget)

    with system_failures(parent), ScratchFolder(parent) as folder:
        found = None
        if not any(has_text_ids(source, folder) for source in sources):
            # CSV has no types. If it has both `1` and `1.0`, its ids are text.
            with suppress(_RepeatedNodeError):
                found = compared("auto", folder)
        yield found or compared("text", folder)


def refuse_upheaval(found: Difference, options: DiffOptions, consequence: str) -> None:
    if options.fail_below is not None and found.similarity < options.fail_below:
        raise GuardError(
            f"the old and the new top {max(options.ks):,} have a Jaccard similarity of {found.similarity:.3g}, which "
            f"is less than {option('fail_below', options.fail_below)}. {consequence}"
        )
