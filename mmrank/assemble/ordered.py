"""Edges that arrive in the order of S, each once. They go straight into the store, with no spool or sort."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mmrank.arrays.runs import Runs, accumulate
from mmrank.arrays.sorting import NO_PAYLOAD
from mmrank.assemble.spool import Edges, Renumber, visit_ids
from mmrank.assemble.weights import WeightRange
from mmrank.native import Ints, Longs, kernel
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, clear, spans
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.writer import StoreWriter


@kernel
def _add_lengths(sources: Ints, lengths: Ints, first_row: int, totals: Longs) -> None:
    for run in range(len(sources)):
        totals[sources[run] - first_row] += lengths[run]


class OrderedEdges:
    """With no `writer`, the edges go into scratch files, to be merged with their transpose."""

    def __init__(self, writer: StoreWriter | None, weighted: bool, folder: Path, budget: Budget) -> None:
        def create(name: str, dtype: str) -> ArrayFile:
            return scratch_array(folder, dtype) if writer is None else writer.create(name, dtype)

        self._writer = writer
        self._budget = budget
        self._step = budget.sizes.vector_slice
        self._runs = scratch_array(folder, np.int32)
        self._last_edge = (-1, -1)
        self.targets = create("Scol", "<i4")
        self.weights = create("Sval", "<f8") if weighted else None
        self.weight_range = WeightRange()
        self.self_loops = 0

    def __len__(self) -> int:
        return len(self.targets)

    def add(self, runs: Runs | None, weights: Longs) -> bool:
        """Append these edges. If they are out of order, add nothing and return False."""
        if runs is None or (runs.marks[0, 0], runs.targets[0]) <= self._last_edge:
            return False
        self._runs.append(runs.marks)
        self.targets.append(runs.targets)
        if self.weights is not None:
            self.weights.append(weights.view(np.float64))
            self.weight_range.include(weights.view(np.float64))
        self._last_edge = int(runs.marks[-1, 0]), int(runs.targets[-1])
        self.self_loops += runs.self_loops
        return True

    def _each_span_of_runs(self) -> Iterator[tuple[Ints, Ints]]:
        """The sources and the lengths of the runs. A source that spans batches has several runs."""
        for start, stop in spans(len(self._runs), 2 * self._step):
            sources, lengths = self._runs.read(start, stop).reshape(-1, 2).T.copy()
            yield sources, lengths

    def each_span(self) -> Iterator[Edges]:
        borders = np.zeros(1, np.int64)
        for sources, run_lengths in self._each_span_of_runs():
            borders = np.cumsum(np.append(borders[-1], run_lengths))
            for start, stop in spans(int(borders[-1]), self._step, int(borders[0])):
                first, last = np.searchsorted(borders, (start, stop - 1), "right")
                lengths = np.diff(borders[first - 1 : last + 1].clip(start, stop))
                keys = np.repeat(sources[first - 1 : last].astype(np.int64) << 32, lengths)
                keys |= self.targets.read(start, stop)
                yield Edges(keys, NO_PAYLOAD if self.weights is None else self.weights.read(start, stop).view(np.int64))

    def close(self) -> None:
        """Throw the edges away, and take their files out of the store."""
        self._runs.close()
        for name, file in (("Scol", self.targets), ("Sval", self.weights)):
            if file is not None and self._writer is not None:
                self._writer.discard(name)
            elif file is not None:
                file.close()

    def visit_ids(self, visit: Callable[[Ints], object]) -> None:
        visit_ids(self.targets, visit, self._budget)
        for sources, _ in self._each_span_of_runs():
            visit(sources)

    def finish(self, nodes: int, renumber: Renumber | None, offsets: ArrayFile) -> Matrix:
        """Write the offsets of the rows, and turn the targets into node indices, which keeps them in order."""
        buffers, first_edge = Buffers(), 0
        for sources, lengths in self._each_span_of_runs():
            if renumber is not None:
                renumber(sources)
            # The last source may have more runs to come, so where its row ends is not written yet.
            starts = buffers.get("starts", int(sources[-1]) + 2 - len(offsets), np.int64)
            clear(starts)
            starts[0] = first_edge
            _add_lengths(sources, lengths, len(offsets) - 1, starts)
            accumulate(starts)
            offsets.append(starts[:-1])
            first_edge = int(starts[-1])
        offsets.append(np.full(nodes + 1 - len(offsets), len(self)))
        if renumber is not None:
            visit_ids(self.targets, renumber, self._budget, rewrite=True)
        weights = None if self.weights is None else MappedArray(self.weights)
        return Matrix(MappedArray(offsets), MappedArray(self.targets), weights)
