"""Merges the old and the added nodes in order of id, which gives their *union*, and writes those that stay."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings
from mmrank.assemble.node_maps import indices_if_kept
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.native import Bytes, Ints
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.store.ids import IntegerIds, TextColumn
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter

# A map that changes no index.
SAME = np.empty(0, np.int32)
# Comes before each label that an update gives, so that an empty one differs from none.
LABEL_MARK = b"="
# Looking up an id takes several arrays of its size.
_COPIES_OF_AN_ID = 4


def _indices_in(old: Store, change: Store | None, budget: Budget) -> Ints:
    """The old index of each node of a change. A new node gets the complement of the index that it would have."""
    if change is None:
        return np.empty(0, np.int32)
    indices, window = zeros(change.nodes, np.int32), budget.window_bytes() // _COPIES_OF_AN_ID
    for nodes, ids in change.ids.each_window(window):
        indices[nodes] = old.ids.find(ids, window)
    return indices


class _Span(NamedTuple):
    """A range of the union, with the ranges of the old and of the added nodes that fall in it."""

    union: slice
    old: tuple[int, int]
    added: tuple[int, int]


class Union:
    """`of_old` and `of_added` map node indices to the union's. `cleared` marks the old nodes that lose their edges."""

    def __init__(self, old: Store, added: Store | None, budget: Budget) -> None:
        self._old, self._added, self._step = old, added, budget.sizes.vector_slice
        self._window = budget.window_bytes()
        self.of_added, newcomers = _indices_in(old, added, budget), 0
        self.size = old.nodes + int(np.count_nonzero(self.of_added < 0))
        if self.size > MAX_NODES:
            raise InputError(f"{old.path}: the update would pass the limit of {MAX_NODES:,} nodes. Split the graph.")
        budget.for_nodes(self.size)  # raises if the budget is too small
        self._is_old = np.ones(self.size, bool)
        for start, stop in spans(len(self.of_added), self._step):
            found = self.of_added[start:stop]
            is_new = found < 0
            newcomers_before = newcomers + np.cumsum(is_new) - is_new
            found[:] = np.where(is_new, ~found, found) + newcomers_before
            self._is_old[found[is_new]] = False
            newcomers += int(is_new.sum())
        self.of_old = self._old_indices() if newcomers else SAME
        self.cleared: Bytes = np.empty(0, np.uint8)
        self.stays: NDArray[np.bool_] = np.ones(self.size, bool)

    def _old_indices(self) -> Ints:
        indices, done = zeros(self._old.nodes, np.int32), 0
        for start, stop in spans(self.size, self._step):
            found = np.flatnonzero(self._is_old[start:stop])
            indices[done : done + len(found)] = found + start
            done += len(found)
        return indices

    def of_known(self, change: Store | None, budget: Budget) -> Ints:
        """For each node of a change, its index in the union if the old store has it, and otherwise -1."""
        indices = _indices_in(self._old, change, budget)
        for start, stop in spans(len(indices), self._step):
            found = indices[start:stop]
            found[:] = np.where(found < 0, -1, self.of_old[found.clip(0)] if len(self.of_old) else found)
        return indices

    def clear(self, indices: Ints) -> None:
        """Remove these old nodes. One that is added too comes back, without its old edges and label."""
        self.cleared = zeros(self.size, np.uint8)
        self.cleared[indices] = 1
        self.stays[indices] = False
        self.stays[self.of_added] = True

    def came_and_went(self) -> tuple[int, int]:
        kept = int(np.count_nonzero(self.stays & self._is_old))
        return int(np.count_nonzero(self.stays)) - kept, self._old.nodes - kept

    def to_final(self) -> Ints:
        """The map from the union's indices to those of the new store, or to -1."""
        return SAME if self.stays.all() else indices_if_kept(self.stays)

    def _span(self, start: int, stop: int, first_old: int) -> _Span:
        first_added, stop_added = np.searchsorted(self.of_added, np.array([start, stop], np.int32)).tolist()
        stop_old = first_old + int(np.count_nonzero(self._is_old[start:stop]))
        return _Span(slice(start, stop), (first_old, stop_old), (first_added, stop_added))

    def _spans(self, old: TextColumn | None = None, added: TextColumn | None = None) -> Iterator[_Span]:
        """Cut the union into spans whose text in these two columns fits a window."""

        def size(column: TextColumn | None, nodes: tuple[int, int]) -> int:
            return 0 if column is None else int(column.offsets.file[nodes[1]] - column.offsets.file[nodes[0]])

        start = first_old = 0
        while start < self.size:
            count = min(self._step, self.size - start)
            span = self._span(start, start + count, first_old)
            while count > 1 and size(old, span.old) + size(added, span.added) > self._window:
                count //= 2
                span = self._span(start, start + count, first_old)
            yield span
            start, first_old = span.union.stop, span.old[1]

    def _added_within(self, span: _Span) -> Ints:
        within: Ints = self.of_added[slice(*span.added)] - span.union.start
        return within

    def _texts(self, old: TextColumn | None, added: TextColumn | None, mark: bytes = b"") -> Iterator[Strings]:
        """The name or label of each node that stays: the added one without its `mark`, or else the old one."""
        for span in self._spans(old, added):
            starts, stops = np.zeros((2, span.union.stop - span.union.start), np.int64)
            data = np.empty(0, np.uint8)
            if old is not None:
                texts, at = old.between(*span.old), self._is_old[span.union]
                data, starts[at], stops[at] = texts.data, texts.starts, texts.stops
                forgotten = np.flatnonzero(self.cleared[span.union])
                stops[forgotten] = starts[forgotten]
            if added is not None:
                texts = added.between(*span.added)
                given = texts.lengths() > 0
                within = self._added_within(span)[given]
                starts[within] = texts.starts[given] + len(data) + len(mark)
                stops[within] = texts.stops[given] + len(data)
                data = np.concatenate([data, texts.data])
            yield Strings(data, starts, stops)[self.stays[span.union]]

    def _names(self) -> Iterator[Strings]:
        old, added = self._old.ids, None if self._added is None else self._added.ids
        assert isinstance(old, TextColumn) and not isinstance(added, IntegerIds)
        return self._texts(old, added)

    def all_names_are_integers(self) -> bool:
        return all(not integers.parse_each(names)[1].any() for names in self._names())

    def write_ids(self, writer: StoreWriter) -> None:
        if self._old.manifest.text_ids:
            writer.write_texts("name", self._names())
            return
        file = writer.create("ids", "<i8")
        for span in self._spans():
            ids = np.empty(span.union.stop - span.union.start, np.int64)
            ids[self._is_old[span.union]] = self._old.arrays["ids"].file.read(*span.old)
            if self._added is not None:
                ids[self._added_within(span)] = self._added.arrays["ids"].file.read(*span.added)
            file.append(ids[self.stays[span.union]])

    def write_labels(self, writer: StoreWriter) -> None:
        old, added = self._old.labels, None if self._added is None else self._added.labels
        if old is not None or added is not None:
            writer.write_texts("label", self._texts(old, added, LABEL_MARK))
