"""The seam between solvers and machines: run one step over all the parts of a graph.

A step reads one whole vector and makes a part of another. The order of every sum follows from the graph alone, so
threads or a cluster may run the parts in any order and at once, and the result has the same bits.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Floats, Longs
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, shared_threads, zeros
from mmrank.store.reader import Store
from mmrank.sweep.graph import Part, SweptGraph

# Solvers only hand these on. What is in one, and where it lies, is this package's business.
Vector = NDArray[Any]
# Takes a finished part of a step's result, while that is still in the cache.
Then = Callable[[Part, Vector], Any]


class Seeds(NamedTuple):
    """Ascending node indices, and an amount for each."""

    nodes: Longs
    shares: Floats

    def within(self, first: int, stop: int) -> "Seeds":
        if not len(self.nodes):
            return self
        span = slice(*np.searchsorted(self.nodes, (first, stop)))
        return Seeds(self.nodes[span], self.shares[span])


NO_SEEDS = Seeds(np.empty(0, np.int64), np.empty(0))


class Jumps(NamedTuple):
    """The score that follows no link. Every node gets `to_all`, and each seed its share of `to_seeds` too.

    A dangling node gets `own_share` of its score less than the others do, if it may not jump to itself.
    """

    to_all: float
    to_seeds: float
    own_share: float
    seeds: Seeds


class Step(Protocol):
    def parts(self, graph: SweptGraph) -> list[Part]: ...

    def prepare(self, graph: SweptGraph) -> None:
        """Have the graph find what `run` will ask it for, while the other threads are free to help."""

    def within(self, part: Part) -> "Step":
        """The step with no more data than this part needs, for sending to another process."""

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None: ...


@dataclass
class Sweeper:
    """Runs sweeps, and work on vectors, on this machine's threads."""

    graph: SweptGraph
    budget: Budget
    map: Mapper

    def sweep(self, step: Step, vector: Vector, out: Vector | None, then: Then | None = None) -> list[Any]:
        """Returns what `then` made of each part. With no `out`, that is all that is kept of the result."""

        def run(part: Part) -> Any:
            start, stop = part
            result = self.graph.buffers().get("result", stop - start, vector.dtype) if out is None else out[start:stop]
            step.run(self.graph, part, vector, result)
            return then and then(part, result)

        step.prepare(self.graph)
        return self.map(run, step.parts(self.graph))

    def new_vector(self, length: int | None = None) -> Floats:
        return zeros(self.graph.store.nodes if length is None else length, np.float64)


@contextmanager
def local_sweeper(store: Store, budget: Budget) -> Iterator[Sweeper]:
    is_small = store.out_links.cost < budget.sizes.least_block
    workers = 1 if is_small else budget.sweep_workers(store.weighted)
    with shared_threads(workers) as map, closing(SweptGraph(store, budget, map)) as graph:
        yield Sweeper(graph, budget, map)
