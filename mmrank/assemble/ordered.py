"""Edges that arrive in the order of S, each once. Their targets go straight into the store, with no spool or sort."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mmrank.arrays.runs import Runs, runs_of
from mmrank.assemble.keys import COLUMN
from mmrank.native import Longs
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, spans, zeros
from mmrank.store.writer import StoreWriter

# Turns both halves of each key from ids into node indices, in place. None if the ids are the indices.
Renumber = Callable[[Longs], object] | None


class OrderedEdges:
    def __init__(self, writer: StoreWriter, folder: Path, budget: Budget) -> None:
        self._writer = writer
        self._budget = budget
        self._step = budget.sizes.vector_slice
        self._runs = scratch_array(folder, np.int64)
        self._last_key = -1
        self._buffers = Buffers()
        self.targets = writer.create("Scol", "<i4")
        self.self_loops = 0

    def __len__(self) -> int:
        return len(self.targets)

    def add(self, keys: Longs, runs: Runs | None) -> bool:
        """False, and nothing is added, if these keys are out of order. `runs` are theirs, if those are known."""
        runs = runs or runs_of(keys, self._buffers)
        if runs is None or keys[0] <= self._last_key:
            return False
        self._runs.append(np.add(runs.marks, (0, len(self))))
        self.targets.append(runs.targets)
        self._last_key = int(keys[-1])
        self.self_loops += runs.self_loops
        return True

    def runs(self) -> Iterator[tuple[Longs, Longs]]:
        """A key of each source, and where its edges end. A source that spans batches has several runs."""
        for start, stop in spans(len(self._runs), 2 * self._step):
            runs = self._runs.read(start, stop)
            yield runs[::2].copy(), runs[1::2]

    def give_up(self) -> Iterator[Longs]:
        """All the keys again. Afterwards the store has none of them."""
        first = 0
        for keys, ends in self.runs():
            for start, stop in spans(int(ends[-1]), self._step, first):
                near = slice(np.searchsorted(ends, start), np.searchsorted(ends, stop) + 1)
                lengths = np.diff(ends[near].clip(start, stop), prepend=start)
                yield np.repeat(keys[near] & ~COLUMN, lengths) | self.targets.read(start, stop)
            first = int(ends[-1])
        self._runs.close()
        self._writer.discard("Scol")

    def each_span_of_targets(self, work: Callable[[int, Longs], object]) -> None:
        """Give `work`, on threads, the targets as keys whose source is that of the last edge, after their position."""

        def run(span: tuple[int, int], buffers: Buffers) -> None:
            targets = self.targets.read(*span, buffers.get("targets", self._step, np.int32))
            keys = buffers.get("keys", len(targets), np.int64)
            work(span[0], np.add(targets, np.int64(self._last_key & ~COLUMN), out=keys))

        for _ in in_order(run, spans(len(self), self._step), self._budget.sorting(weighted=False)[0]):
            pass

    def finish(self, nodes: int, renumber: Renumber) -> Longs:
        """Turn the targets into node indices, which are in the order of the ids. Returns the offsets of the rows."""
        offsets = zeros(nodes + 1, np.int64)
        for keys, ends in self.runs():
            if renumber is not None:
                renumber(keys)
            np.maximum.at(offsets, (keys >> 32) + 1, ends)
        if renumber is not None:

            def rewrite(start: int, keys: Longs) -> None:
                renumber(keys)
                self.targets.write(start, keys)  # which keeps the low halves

            self.each_span_of_targets(rewrite)
        return np.maximum.accumulate(offsets, out=offsets)
