"""Runs one step of a solver over the whole graph, shared among this machine's threads.

A step reads a whole vector, and computes one part of another. The order of every sum depends only on the graph and the
budget. So threads or cluster workers may compute the parts in any order, and the result has the same bits.

A vector is indexed by node, or by *position*, which is the order that the tiles use. A cluster worker holds only its
own share of the second kind, so all work on such a vector must go through `each` or `collect`.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Floats
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, map_in_two_steps, shared_threads, zeros
from mmrank.store.reader import Store
from mmrank.sweep.graph import Part, SweptGraph

# Solvers only hand these on. What is in one, and where it lies, is this package's business.
Vector = NDArray[Any]
# Takes a finished part of a step's result, while that is still in the cache.
Then = Callable[[Part, Vector], Any]
# Which end of each edge a step reads a vector of positions at. Or that it reads a vector of nodes, or nothing at all.
Reads = Literal["sources", "targets", "nodes", "nothing"]
PartMapper = Callable[[Callable[[Part], Any], Iterable[Part]], Any]


class Slicer(NamedTuple):
    """Runs work on one kind of vector, `step` elements at a time. Only `collect` gives back the results."""

    each: PartMapper
    collect: PartMapper
    step: int


class Step(Protocol):
    def parts(self, graph: SweptGraph) -> list[Part]: ...

    def prepare(self, graph: SweptGraph) -> None:
        """Have the graph find what `run` will ask it for, while the other threads are free to help."""

    @property
    def reads(self) -> Reads: ...

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None: ...


@dataclass
class Sweeper:
    """Runs sweeps, and work on vectors, on this machine's threads."""

    graph: SweptGraph
    budget: Budget
    map: Mapper

    def own(self, parts: Iterable[Part]) -> list[Part]:
        """As much of these ranges of positions as this process has."""
        return list(parts)

    def each(self, work: Callable[[Part], object], parts: Iterable[Part]) -> None:
        self.map(work, self.own(parts))

    def collect(self, work: Callable[[Part], Any], parts: Iterable[Part]) -> list[Any]:
        """What `work` makes of each part, wherever that lies, in order."""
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
            result = self.graph.buffers().get("result", stop - start, vector.dtype) if out is None else out[start:stop]
            step.run(self.graph, part, vector, result)
            return then and then(part, result)

        step.prepare(self.graph)
        return run

    def lent(self, vector: Vector) -> Vector:
        """What to sweep in place of one of many vectors, which on a cluster would all grow to their full length."""
        return vector

    def sweep(self, step: Step, vector: Vector, out: Vector | None, then: Then | None = None) -> list[Any]:
        """Returns what `then` made of each part. With no `out`, that is all that is kept of the result."""
        parts = step.parts(self.graph)
        if out is None or then is None:
            return self.map(self._runner(step, vector, out, then), parts)
        run = self._runner(step, vector, out, None)
        return map_in_two_steps(self.map, run, lambda part: then(part, out[slice(*part)]), parts)

    def new_vector(self, length: int | None = None) -> Floats:
        return zeros(self.graph.store.nodes if length is None else length, np.float64)


def workers_for(store: Store, budget: Budget) -> int:
    is_small = store.out_links.cost < budget.sizes.least_block
    return 1 if is_small else budget.sweep_workers(store.weighted)


@contextmanager
def local_sweeper(store: Store, budget: Budget) -> Iterator[Sweeper]:
    with shared_threads(workers_for(store, budget)) as map, closing(SweptGraph(store, budget, map)) as graph:
        yield Sweeper(graph, budget, map)
