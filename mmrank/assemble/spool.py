"""Edges waiting in scratch files."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.arrays.sorting import NO_PAYLOAD
from mmrank.native import Ints, Longs
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, spans

# Turns ids into node indices, in place.
Renumber = Callable[[Ints], object]


class Edges(NamedTuple):
    """Packed keys, and the bits of their float64 weights if they have any."""

    keys: Longs
    weights: Longs = NO_PAYLOAD


class Spool:
    def __init__(self, folder: Path, weighted: bool) -> None:
        self.keys = scratch_array(folder, np.int64)
        self.weights: ArrayFile | None = scratch_array(folder, np.int64) if weighted else None

    def __len__(self) -> int:
        return len(self.keys)

    def append(self, edges: Edges) -> None:
        self.write(self.keys.extend(len(edges.keys)), edges)

    def write(self, at: int, edges: Edges) -> None:
        self.keys.write(at, edges.keys)
        if self.weights is not None:
            self.weights.write(at, edges.weights)

    def read(self, ranges: Iterable[tuple[int, int]], buffers: Buffers, room: int) -> Edges:
        """Read these ranges of edges, one after another, into the start of arrays that are `room` long."""
        keys, weights, at = buffers.get("keys", room, np.int64), NO_PAYLOAD, 0
        if self.weights is not None:
            weights = buffers.get("weights", room, np.int64)
        for start, stop in ranges:
            self.keys.read(start, stop, keys[at:])
            if self.weights is not None:
                self.weights.read(start, stop, weights[at:])
            at += stop - start
        return Edges(keys, weights)

    def each_span(self, step: int) -> Iterator[Edges]:
        """All the edges, `step` at a time. Each span is valid until the next."""
        buffers = Buffers()
        for start, stop in spans(len(self), step):
            yield self.read([(start, stop)], buffers, stop - start)

    def close(self) -> None:
        self.keys.close()
        if self.weights is not None:
            self.weights.close()


def visit_ids(
    file: ArrayFile, visit: Callable[[Ints], object], budget: Budget, rewrite: bool = False, part: range | None = None
) -> None:
    """Call `visit` on threads for the 32-bit ids in a file of keys or of columns. `rewrite` saves what it changes."""
    part = range(len(file)) if part is None else part
    workers, capacity = budget.sorting(weighted=False)
    step = min(capacity, budget.sizes.vector_slice)

    def visit_span(span: tuple[int, int], buffers: Buffers) -> None:
        values = file.read(*span, buffers.get("values", step, file.dtype))
        visit(values.view(np.int32))
        if rewrite:
            file.write(span[0], values)

    for _ in in_order(visit_span, spans(part.stop, step, part.start), workers):
        pass
