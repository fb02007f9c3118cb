"""Runs one step of a solver over the whole graph, shared among this machine's threads.

A step reads a whole vector, and computes one part of another. The order of every sum depends only on the graph and the
budget. So threads or cluster workers may compute the parts in any order, and the result has the same bits.

A vector is indexed by node, or by *position*, which is the order that the tiles use. A cluster worker holds only its
own share of the second kind, so all work on such a vector must go through `each` or `collect`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Floats
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, shared_threads, spans, zeros
from mmrank.store.reader import Store
from mmrank.sweep.graph import Part, SweptGraph

Vector = NDArray[Any]
# Takes a finished part of a step's result, while that is still in the cache.
Then = Callable[[Part, Vector], Any]
# Where a step reads its vector: at the positions of the edges' sources or targets, or not at all.
Reads = Literal["sources", "targets", "nothing"]


@dataclass(eq=False, repr=False)
class Slicer:
    """Runs work on each slice of a vector. The slices have a fixed size, so no sum depends on the threads."""

    _each: Callable[[Callable[[Part], Any], Iterable[Part]], object]
    _collect: Mapper
    _size: int

    def each(self, length: int, work: Callable[[slice], object]) -> None:
        self._each(lambda span: work(slice(*span)), spans(length, self._size))

    def _results(self, length: int, work: Callable[[slice], Any]) -> Floats:
        return np.array(self._collect(lambda span: work(slice(*span)), spans(length, self._size)))

    def greatest(self, length: int, work: Callable[[slice], Any]) -> float:
        return float(self._results(length, work).max())

    def add_up(self, length: int, work: Callable[[slice], Any]) -> list[float]:
        """Add up each of the sums that `work` returns for a slice. A total that is not finite becomes infinity."""
        columns = self._results(length, work).T
        return [math.fsum(column) if np.isfinite(column).all() else math.inf for column in columns]


class Step(Protocol):
    """One pass over the tiles."""

    @property
    def reads(self) -> Reads: ...

    def parts(self, graph: SweptGraph) -> list[Part]: ...

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None: ...


class Sweeper:
    """Runs sweeps, and work on vectors, on this machine's threads."""

    def __init__(self, graph: SweptGraph) -> None:
        self.graph, self.budget, self.map = graph, graph.budget, graph.map

    def own(self, parts: Iterable[Part]) -> list[Part]:
        """Cut these ranges of positions down to those that this process holds."""
        return list(parts)

    def each(self, work: Callable[[Part], object], parts: Iterable[Part]) -> None:
        self.map(work, self.own(parts))

    def collect(self, work: Callable[[Part], Any], parts: Iterable[Part]) -> list[Any]:
        """Run `work` on each part, in the process that holds it, and return all the results in order."""
        return self.map(work, parts)

    def complete(self, scores: Floats) -> None:
        """Make a vector of nodes whole, after each process has filled in its own."""

    @property
    def by_position(self) -> Slicer:
        return Slicer(self.each, self.collect, self.graph.positions().grid.stripe)

    @property
    def by_node(self) -> Slicer:
        return Slicer(self.map, self.map, self.budget.sizes.vector_slice)

    def _runner(self, step: Step, vector: Vector, out: Vector | None, then: Then | None) -> Callable[[Part], Any]:
        def run(part: Part) -> Any:
            start, stop = part
            result = self.graph.buffers.get("result", stop - start, vector.dtype) if out is None else out[start:stop]
            step.run(self.graph, part, vector, result)
            return then and then(part, result)

        self.graph.tiles()  # so that they are not first made on a thread that all the others wait for
        return run

    def sweepable(self, vector: Vector) -> Vector:
        """Return the vector, or on a cluster a reused copy: a worker's vector grows to full length once it is swept."""
        return vector

    def sweep(self, step: Step, vector: Vector, out: Vector | None, then: Then | None = None) -> list[Any]:
        """Run a step, and return what `then` made of each part of its result. With no `out`, only that is kept."""
        return self.map(self._runner(step, vector, out, then), step.parts(self.graph))

    def fill_rows(self, work: Callable[[Part], object], parts: list[Part], out: Vector) -> None:
        """Run `work` on each range of rows, for which it writes that part of `out`."""
        self.map(work, parts)

    def new_vector(self, length: int | None = None) -> Floats:
        return zeros(self.graph.store.nodes if length is None else length, np.float64)


def workers_for(store: Store, budget: Budget) -> int:
    is_small = store.out_links.cost < budget.sizes.least_block
    return 1 if is_small else budget.sweep_workers(store.weighted)


@contextmanager
def local_sweeper(store: Store, budget: Budget) -> Iterator[Sweeper]:
    with shared_threads(workers_for(store, budget)) as map, closing(SweptGraph(store, budget, map)) as graph:
        yield Sweeper(graph)
