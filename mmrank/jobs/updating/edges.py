"""Merges sorted changes into a store's out-links, in a single pass.

An edge is a key, with its source in the high 32 bits and its target in the low. Both are indices in the `Union`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.assemble.bitmap import mark_endpoints
from mmrank.assemble.keys import COLUMN, look_up
from mmrank.assemble.sorter import SortedRun
from mmrank.assemble.spool import Edges, Spool
from mmrank.jobs.updating.nodes import Union
from mmrank.native import Bytes, Floats, Ints, Longs, kernel
from mmrank.native.primitives import prefetch
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix, Piece
from mmrank.store.reader import Store

# A target's new index is prefetched this many edges before it is needed.
_AHEAD = 32
_LAST_KEY = 2**63 - 1
# A tally counts the old edges that were removed by name, that went with their nodes, and that were added again.
_REMOVED, _CLEARED, _REPEATED = range(3)


@kernel
def _keys_of(offsets: Longs, first_row: int, first_edge: int, columns: Ints, indices: Ints, keys: Longs) -> None:
    """The keys of a piece, with both endpoints mapped by `indices` unless that is empty."""
    # Marking where each row starts spares a mispredicted branch at the end of every row.
    for i in range(len(keys)):
        keys[i] = 0
    for i in range(len(offsets) - 1):
        if offsets[i] - first_edge < len(keys):
            keys[max(offsets[i] - first_edge, 0)] = indices[first_row + i] if len(indices) else first_row + i
    row = 0
    for i in range(len(keys)):
        row, column = max(row, keys[i]), columns[i]
        if len(indices):
            prefetch(indices, columns[min(i + _AHEAD, len(keys) - 1)])
            column = indices[column]
        keys[i] = row << 32 | column


@kernel
def _merge(
    old: Longs,
    old_weights: Floats,
    removed: Longs,
    cleared: Bytes,
    added: Longs,
    added_weights: Floats,
    keys: Longs,
    weights: Floats,
    counts: Longs,
) -> int:
    """Removals come first, and an edge that is added again gains its weight. Returns how many keys there are."""
    kept = removal = addition = next_change = 0
    for i in range(len(old) + 1):
        key = old[i] if i < len(old) else _LAST_KEY
        stays = i < len(old)
        if key >= next_change:
            while addition < len(added) and added[addition] < key:
                keys[kept] = added[addition]
                if len(weights):
                    weights[kept] = added_weights[addition]
                kept += 1
                addition += 1
            while removal < len(removed) and removed[removal] < key:
                removal += 1
            next_removal = removed[removal] if removal < len(removed) else _LAST_KEY
            next_change = min(added[addition] if addition < len(added) else _LAST_KEY, next_removal)
            if stays and key == next_removal:
                counts[_REMOVED] += 1
                stays = False
        if stays and len(cleared) and cleared[key >> 32] | cleared[key & COLUMN]:
            counts[_CLEARED] += 1
            stays = False
        if stays:
            keys[kept] = key
            if len(weights):
                weights[kept] = old_weights[i]
            if key == next_change:
                if len(weights):
                    weights[kept] += added_weights[addition]
                counts[_REPEATED] += 1
                addition += 1
            kept += 1
    return kept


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

    def _merged(self, task: _Task, buffers: Buffers) -> tuple[Longs, Floats, Longs]:
        piece, weighted = task.piece, self.old.weights is not None
        added, added_weights = self.added.read([task.added], buffers, task.added[1] - task.added[0])
        removed, counts = self.removed.keys.read(*task.removed), np.zeros(3, np.int64)
        with self.old.rows(piece) as rows:
            old = buffers.get("old", len(rows.columns), np.int64)
            _keys_of(rows.offsets, piece.first_row, piece.first_edge, rows.columns, self.union.of_old, old)
            own = slice(*np.searchsorted(old, (task.low, task.high)))
            keys = buffers.get("merged", len(old) + len(added), np.int64)
            weights = buffers.get("merged weights", len(keys) if weighted else 0, np.float64)
            changes = removed, self.union.cleared, added, added_weights.view(np.float64)
            kept = _merge(old[own], rows.weights[own], *changes, keys, weights, counts)
        return keys[:kept], weights[:kept], counts

    def mark_linked(self, linked: Bytes) -> None:
        """Mark the nodes that will have an edge."""

        def mark(task: _Task, buffers: Buffers) -> None:
            mark_endpoints(self._merged(task, buffers)[0], linked)

        for _ in in_order(mark, self._tasks(), self.budget.sorting(weighted=True)[0]):
            pass

    def runs(self, to_final: Ints) -> Iterator[SortedRun]:
        """The edges of the new store in order, renumbered by `to_final`."""

        def run_of(task: _Task, buffers: Buffers) -> tuple[SortedRun | None, Longs]:
            keys, weights, counts = self._merged(task, buffers)
            if len(to_final):
                look_up(to_final, keys)
            return SortedRun.of(keys, buffers)._replace(weights=weights) if len(keys) else None, counts

        with self.budget.bar("merging", len(self.old.columns) + len(self.added), "edge") as advance:
            for run, counts in in_order(run_of, self._tasks(), self.budget.sorting(weighted=True)[0]):
                self.tally[:] += counts
                if run is not None:
                    yield run
                    advance(len(run.columns))
