"""External sort of edges, by distribution.

A range of keys that fits a buffer is sorted in memory. A larger one is scattered into bins of narrower
ranges, each sorted in turn, so a row or even one repeated edge may be larger than the budget.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.arrays.sorting import sort
from mmrank.arrays.strings import spans_within
from mmrank.assemble import keys as kernels
from mmrank.assemble.spool import Edges, Spool
from mmrank.assemble.weights import add_fixed, add_repeats, unit_for
from mmrank.native import Floats, Ints, Longs
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, ThreadBuffers, in_order
from mmrank.store.matrix import NO_WEIGHTS

Loader = Callable[[Buffers], Edges]
# More bins would crowd the cache, and make the reads of each bin short.
_MOST_BIN_BITS = 10
# A table says where each bin of each chunk is. With very many chunks there are fewer bins, so that it stays this small.
_TABLE_BITS = 21


@dataclass(eq=False, repr=False)
class KeyRange:
    """About `size` edges, which the loaders bring in a buffer at a time.

    `extent` bounds the keys, if that is known. `overwrite` is a spool and, for each loader, the offset in it to which
    its edges are scattered. That takes no more disk, and is much faster than filling a new file. Otherwise `release`
    frees what the loaders read from, once they are scattered.
    """

    size: int
    loaders: list[Loader]
    extent: tuple[int, int] | None = None
    overwrite: tuple[Spool, Sequence[int]] | None = None
    release: Callable[[], None] = lambda: None


class SortedRun(NamedTuple):
    """Consecutive distinct edges in CSR form. The first and the last row may go on in the runs next to it."""

    first_row: int
    lengths: Ints
    columns: Ints
    weights: Floats
    self_loops: int
    repeats: int

    @classmethod
    def of(cls, keys: Longs, buffers: Buffers) -> "SortedRun":
        """The run of some sorted keys, with repeats merged and no weights yet."""
        first_row = int(keys[0]) >> 32
        lengths = buffers.get("lengths", (int(keys[-1]) >> 32) - first_row + 1, np.int32)
        columns = buffers.get("columns", len(keys) + 1, np.int32)
        loops = kernels.unpack_distinct(keys, lengths, columns)
        kept = int(lengths.sum())
        return cls(first_row, lengths, columns[:kept], NO_WEIGHTS, loops, len(keys) - kept)

    def of_kept_rows(self, indices: Ints) -> "SortedRun":
        """The same edges, once the rows have these consecutive indices. A row with -1 has none, and is left out."""
        is_kept = indices >= 0
        return self._replace(first_row=int(indices[is_kept.argmax()]), lengths=self.lengths[is_kept])


class Sorter:
    """With `count_repeats`, an edge that has no weight gets the number of its repeats as its weight."""

    def __init__(self, budget: Budget, folder: Path, weighted: bool, count_repeats: bool = False) -> None:
        self._budget = budget
        self._folder = folder
        self._weighted = weighted
        self._sums = weighted or count_repeats
        self._workers, self.capacity = budget.sorting(self._sums)

    def chunk_size(self, edges: int) -> int:
        """Large chunks make long reads when the bins are gathered, but there must be some for every thread."""
        return min(self.capacity, max(4 * self._budget.sizes.sort_bin, edges // (16 * self._workers)))

    def runs(
        self, ranges: Iterable[KeyRange], advance: Callable[[int], object], are_bins: bool = False
    ) -> Iterator[SortedRun]:
        """Sort ranges that come in ascending order. Scattering edges into bins counts as half of their progress."""
        for fits, alike in groupby(ranges, lambda key_range: len(key_range.loaders) == 1):
            if fits:
                loaders = (key_range.loaders[0] for key_range in alike)
                for run in in_order(partial(self._sort, ThreadBuffers()), loaders, self._workers):
                    if run is not None:
                        yield run
                        edges = len(run.columns) + run.repeats
                        advance(edges // 2 if are_bins else edges)
                continue
            for key_range in alike:
                low, high = key_range.extent or self._extent(key_range)
                if low == high:
                    yield self._one_edge(key_range, low)
                elif low < high:
                    bins = self._scatter(key_range, low, high, (lambda _: None) if are_bins else advance)
                    yield from self.runs(bins, advance, are_bins=True)

    def _sort(self, own: Buffers, load: Loader, buffers: Buffers) -> SortedRun | None:
        """What the run does not keep goes into the thread's `own` buffers, which stay in its cache."""
        room = buffers if self._weighted else own
        keys, weights = sort(*load(room), room)
        if not len(keys):
            return None
        run = SortedRun.of(keys, buffers)
        if not self._sums:
            return run
        sums = weights.view(np.float64) if self._weighted else buffers.get("sums", len(run.columns), np.float64)
        add_repeats(keys, weights.view(np.float64), sums, np.zeros(3, np.int64))
        return run._replace(weights=sums[: len(run.columns)])

    @staticmethod
    def _chunks(key_range: KeyRange) -> Iterator[Edges]:
        buffers = Buffers()
        chunks = (load(buffers) for load in key_range.loaders)
        return (edges for edges in chunks if len(edges.keys))

    def _extent(self, key_range: KeyRange) -> tuple[int, int]:
        low, high = 2**63, -1
        for keys, _ in self._chunks(key_range):
            low, high = min(low, int(keys.min())), max(high, int(keys.max()))
        return low, high

    def _one_edge(self, key_range: KeyRange, key: int) -> SortedRun:
        """Merge an edge that has more repeats than fit a buffer."""
        count = sum(len(keys) for keys, _ in self._chunks(key_range))
        total = float(count)
        if self._weighted:
            unit = unit_for(max(weights.view(np.float64).max() for _, weights in self._chunks(key_range)))
            limbs = np.zeros(3, np.int64)
            for _, weights in self._chunks(key_range):
                total = add_fixed(weights.view(np.float64), 0, len(weights), unit, limbs)
        row, column = key >> 32, key & kernels.COLUMN
        sums = np.array([total]) if self._sums else NO_WEIGHTS
        return SortedRun(row, np.ones(1, np.int32), np.array([column], np.int32), sums, int(row == column), count - 1)

    def _scatter(
        self, key_range: KeyRange, low: int, high: int, advance: Callable[[int], object]
    ) -> Iterator[KeyRange]:
        bin_size = min(self._budget.sizes.sort_bin, self.capacity)
        most_bits = min(_MOST_BIN_BITS, _TABLE_BITS - len(key_range.loaders).bit_length())
        bin_bits = max(2, min(most_bits, (key_range.size // bin_size).bit_length()))
        shift = max(0, (high - low).bit_length() - bin_bits)
        bins = ((high - low) >> shift) + 1
        spool, positions = key_range.overwrite or (Spool(self._folder, self._weighted), ())

        def scatter(buffers: Buffers, chunk: int, _: Buffers) -> Longs:
            keys, weights = key_range.loaders[chunk](buffers)
            scattered = Edges(buffers.get("spare", len(keys), np.int64), buffers.get("spare2", len(weights), np.int64))
            bounds = np.zeros(bins + 1, np.int32)
            kernels.partition(keys, weights, low, shift, bounds[1:], *scattered)
            start = positions[chunk] if positions else spool.keys.extend(len(keys))
            spool.write(start, scattered)
            return bounds.astype(np.int64) + start

        bounds = np.empty((len(key_range.loaders), bins + 1), np.int64)
        # A chunk is written at once, so each thread needs only one set of buffers, which ends with the loop.
        for chunk, row in enumerate(in_order(partial(scatter, ThreadBuffers()), range(len(bounds)), self._workers)):
            bounds[chunk] = row
            advance(int(row[-1] - row[0]) // 2)
        key_range.release()
        # The spool closes when the last loader that reads it is dropped.
        for first, stop in spans_within(np.diff(bounds.sum(axis=0)), bin_size):
            starts, stops = bounds[:, first], bounds[:, stop]
            loaders: list[Loader] = [
                partial(_load, spool, starts[begin:end], stops[begin:end])
                for begin, end in spans_within(stops - starts, self.capacity)
            ]
            yield KeyRange(int((stops - starts).sum()), loaders)


class Transposer(Sorter):
    """For distinct edges that come in order of column. Scattering keeps that order, so only the rows need sorting."""

    def _sort(self, own: Buffers, load: Loader, buffers: Buffers) -> SortedRun | None:
        keys, weights = load(own)
        if not len(keys):
            return None
        first_row, last_row = int(keys.min()) >> 32, int(keys.max()) >> 32
        lengths = buffers.get("lengths", last_row - first_row + 1, np.int32)
        columns, grouped = buffers.get("columns", len(keys), np.int32), buffers.get("spare2", len(weights), np.int64)
        kernels.group_by_row(keys, weights, first_row, lengths, columns, grouped)
        return SortedRun(first_row, lengths, columns, grouped.view(np.float64), 0, 0)


def _load(spool: Spool, starts: Longs, stops: Longs, buffers: Buffers) -> Edges:
    filled = stops > starts
    ranges = zip(starts[filled].tolist(), stops[filled].tolist(), strict=True)
    return spool.read(ranges, buffers, int((stops - starts).sum()))
