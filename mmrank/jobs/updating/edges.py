"""Merges sorted changes into a store's out-links, in a single pass.

An edge is a key, with its source in the high 32 bits and its target in the low. Both are indices in the `Union`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.assemble.bitmap import mark_ids
from mmrank.assemble.keys import COLUMN, look_up_ids
from mmrank.assemble.sorter import SortedRun
from mmrank.assemble.spool import Edges, Spool
from mmrank.jobs.updating.nodes import Union
from mmrank.native import Bytes, Floats, Ints, Longs, helper, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix, Piece
from mmrank.store.reader import Store

# A tally counts the old edges that were removed by name, that went with their nodes, and that were added again.
_REMOVED, _CLEARED, _REPEATED = range(3)


@helper
def _key_at(keys: Longs, at: int, otherwise: int) -> int:
    return keys[at] if at < len(keys) else otherwise


@kernel
def _merge(
    sources: Ints,
    offsets: Longs,
    targets: Ints,
    old_weights: Floats,
    removed: Longs,
    cleared: Bytes,
    added: Longs,
    added_weights: Floats,
    low: int,
    high: int,
    lengths: Ints,
    columns: Ints,
    weights: Floats,
    counts: Longs,
) -> int:
    """Merge the old rows of `sources` with the changes, from the key `low` up to `high`. Returns the self-loops.

    Removals come first, and an edge that is added again gains its weight.
    """
    kept = loops = removal = addition = old_row = 0
    change = min(_key_at(added, 0, high), _key_at(removed, 0, high))
    for row in range(low >> 32, (low >> 32) + len(lengths)):
        edge = offsets[old_row]
        old_row += old_row < len(sources) and sources[old_row] == row
        stop, row_start = offsets[old_row], kept
        while edge < stop and row << 32 | targets[edge] < low:
            edge += 1
        while True:
            while edge < stop and row << 32 | targets[edge] < change:
                if len(cleared) and cleared[row] | cleared[targets[edge]]:
                    counts[_CLEARED] += 1
                else:
                    loops += targets[edge] == row
                    columns[kept] = targets[edge]
                    if len(weights):
                        weights[kept] = old_weights[edge]
                    kept += 1
                edge += 1
            if change == high or change >> 32 > row:
                break
            target = change & COLUMN
            is_old = edge < stop and targets[edge] == target
            is_removed, is_added = _key_at(removed, removal, high) == change, _key_at(added, addition, high) == change
            is_cleared = len(cleared) > 0 and cleared[row] | cleared[target] > 0
            if is_old:
                counts[_REMOVED if is_removed else _CLEARED if is_cleared else _REPEATED] += 1
            if is_added:
                loops += target == row
                columns[kept] = target
                if len(weights):
                    weights[kept] = added_weights[addition]
                    if is_old and not is_removed and not is_cleared:
                        weights[kept] += old_weights[edge]
                kept += 1
            edge, removal, addition = edge + is_old, removal + is_removed, addition + is_added
            change = min(_key_at(added, addition, high), _key_at(removed, removal, high))
        lengths[row - (low >> 32)] = kept - row_start
    return loops


def spooled(change: Store | None, indices: Ints, folder: Path, budget: Budget) -> Spool:
    """Spool a change's edges, renumbered by `indices`, which keeps their order. An index of -1 drops the edge."""
    if change is None:
        return Spool(folder, weighted=False)
    spool = Spool(folder, weighted=change.weighted)
    for sources, rows in change.out_links.edges(budget.sizes.sort_bin):
        keys = indices[sources].astype(np.int64) << 32 | indices[rows.columns]
        known = keys >= 0
        spool.append(Edges(keys[known], rows.weights.view(np.int64)[known[: len(rows.weights)]]))
    return spool


class _Task(NamedTuple):
    """The keys from `low` up to `high`: those of a piece of the old matrix, and these ranges of the changes."""

    piece: Piece
    low: int
    high: int
    added: tuple[int, int]
    removed: tuple[int, int]


@dataclass(eq=False, repr=False)
class Merger:
    """Once `runs` has been read, `tally` has the counts of removed, cleared and repeated edges."""

    old: Matrix
    added: Spool
    removed: Spool
    union: Union
    budget: Budget
    tally: Longs = field(default_factory=lambda: np.zeros(3, np.int64))

    @property
    def _size(self) -> int:
        """A task takes at most this many old edges, added edges, removed edges and rows."""
        return self.budget.sorting(weighted=True)[1] // 4

    def _least_key(self, piece: Piece) -> int:
        row, column, indices = piece.first_row, 0, self.union.of_old
        begins_within_a_row = piece.first_edge > self.old.offsets.file[row]
        if begins_within_a_row:
            with self.old.rows(piece) as rows:
                column = int(indices[rows.columns[0]] if len(indices) else rows.columns[0])
        return int(indices[row] if len(indices) else row) << 32 | column

    def _tasks(self) -> Iterator[_Task]:
        size, pieces = self._size, list(self.old.pieces(self._size))
        bounds = chain([0], map(self._least_key, pieces[1:]), [self.union.size << 32])
        changes, passed = [MappedArray(self.added.keys), MappedArray(self.removed.keys)], [0, 0]
        for piece, (low, end) in zip(pieces, pairwise(bounds), strict=True):
            while low < end:
                with (
                    changes[0].window(passed[0], passed[0] + size + 1) as added,
                    changes[1].window(passed[1], passed[1] + size + 1) as removed,
                ):
                    too_far = (int(keys[size]) for keys in (added, removed) if len(keys) > size)
                    high = min(end, (low >> 32) + size << 32, *too_far)
                    reached = [passed[0] + int(added.searchsorted(high)), passed[1] + int(removed.searchsorted(high))]
                yield _Task(piece, low, high, (passed[0], reached[0]), (passed[1], reached[1]))
                low, passed = high, reached

    def _in_the_union(self, piece: Piece, columns: Ints, buffers: Buffers) -> tuple[Ints, Ints]:
        """The union's index for each row of a piece, and for each of its `columns`."""
        of_old = self.union.of_old
        if not len(of_old):
            return np.arange(piece.first_row, piece.stop_row, dtype=np.int32), columns
        targets = buffers.get("old", len(columns), np.int32)
        look_up_ids(of_old, columns, targets)
        return of_old[piece.first_row : piece.stop_row], targets

    def _merged(self, task: _Task, buffers: Buffers) -> tuple[SortedRun, Longs]:
        piece, first_row = task.piece, task.low >> 32
        added, added_weights = self.added.read([task.added], buffers, task.added[1] - task.added[0])
        changes = self.removed.keys.read(*task.removed), self.union.cleared, added, added_weights.view(np.float64)
        with self.old.rows(piece) as rows:
            sources, targets = self._in_the_union(piece, rows.columns, buffers)
            passed = np.searchsorted(sources, np.int32(first_row))
            lengths = buffers.get("lengths", (task.high - 1 >> 32) + 1 - first_row, np.int32)
            columns = buffers.get("columns", len(targets) + len(added), np.int32)
            weights = buffers.get("merged weights", 0 if self.old.weights is None else len(columns), np.float64)
            old, counts = (sources[passed:], rows.own_offsets()[passed:], targets, rows.weights), np.zeros(3, np.int64)
            loops = _merge(*old, *changes, task.low, task.high, lengths, columns, weights, counts)
        kept = int(lengths.sum())
        return SortedRun(first_row, lengths, columns[:kept], weights[:kept], loops, 0), counts

    def mark_linked(self, linked: Bytes) -> None:
        """Mark the nodes that will have an edge."""

        def mark(task: _Task, buffers: Buffers) -> None:
            run, _ = self._merged(task, buffers)
            linked[run.first_row + np.flatnonzero(run.lengths)] = 1
            mark_ids(linked, run.columns)

        for _ in in_order(mark, self._tasks(), self.budget.sorting(weighted=True)[0]):
            pass

    def runs(self, to_final: Ints) -> Iterator[SortedRun]:
        """The edges of the new store in order, renumbered by `to_final`."""

        def run_of(task: _Task, buffers: Buffers) -> tuple[SortedRun, Longs]:
            run, counts = self._merged(task, buffers)
            if len(to_final):
                look_up_ids(to_final, run.columns, run.columns)
                run = run.of_kept_rows(to_final[run.first_row : run.first_row + len(run.lengths)])
            return run, counts

        with self.budget.bar("merging", len(self.old.columns) + len(self.added), "edge") as advance:
            for run, counts in in_order(run_of, self._tasks(), self.budget.sorting(weighted=True)[0]):
                self.tally[:] += counts
                if len(run.columns):
                    yield run
                    advance(len(run.columns))
