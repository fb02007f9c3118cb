"""The `Sweeper` of a cluster worker. Every worker runs the same solver on its own share of the nodes.

The workers stay in step because each decision follows from sums that all of them receive. Before a sweep, each worker
sends every other one just those entries of the vector that the other's edges read.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Bytes, Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import trailing_zeros
from mmrank.runtime.parallel import Buffers, spans, zeros
from mmrank.store.matrix import ROW_COST
from mmrank.store.tiles.format import SOURCE, TARGET, Stretch, edges_of, endpoint_of, target_block
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Reads, Step, Sweeper, Then, Vector


class Peers(Protocol):
    """`rank` is this process's number among the `count`."""

    rank: int
    count: int

    def exchange(self, parcels: Sequence[Any]) -> list[Any]:
        """Give each process its parcel, and return the parcel from each."""


@kernel
def _mark_endpoints(stretch: Stretch, endpoint: int, block_bits: int, slots: int, marks: Bytes) -> None:
    """Mark the sources or the targets in the tiles from some stripes to one. `marks` starts where their range does."""
    for tile in range(len(stretch.offsets) - 1):
        source, slot = divmod(tile, slots)
        base = (source if endpoint == SOURCE else target_block(source, slot, slots - 1)) << block_bits
        start, stop = edges_of(stretch, source, slot)
        for at in range(start, stop):
            marks[base + endpoint_of(stretch.edges[at], endpoint)] = 1


@helper
def _move(chosen: Ints, spread: NDArray[Any], packed: NDArray[Any], to_packed: bool) -> None:
    count = 0
    for word in range(len(chosen)):
        bits = chosen[word] & LOW_HALF
        while bits:
            at = 32 * word + trailing_zeros(bits)
            if to_packed:
                packed[count] = spread[at]
            else:
                spread[at] = packed[count]
            bits &= bits - 1
            count += 1


@kernel
def _move_singles(chosen: Ints, spread: Ints, packed: Ints, to_packed: bool) -> None:
    _move(chosen, spread, packed, to_packed)


@kernel
def _move_doubles(chosen: Ints, spread: Longs, packed: Longs, to_packed: bool) -> None:
    _move(chosen, spread, packed, to_packed)


class _Choice(NamedTuple):
    """A set of `size` positions, as a bit for each position from `start` on."""

    start: int
    bits: Ints
    size: int

    @classmethod
    def of(cls, marks: Bytes, part: Part) -> "_Choice":
        own = marks[slice(*part)]
        bits = np.packbits(own, bitorder="little")
        return cls(part[0], np.pad(bits, (0, -len(bits) % 4)).view(np.int32), int(np.count_nonzero(own)))

    def _move(self, vector: Vector, packed: Vector, to_packed: bool) -> None:
        move, words = (_move_singles, np.int32) if vector.itemsize == 4 else (_move_doubles, np.int64)
        move(self.bits, vector[self.start :].view(words), packed.view(words), to_packed)

    def taken_from(self, vector: Vector) -> Vector:
        self._move(vector, packed := np.empty(self.size, vector.dtype), to_packed=True)
        return packed

    def put_into(self, vector: Vector, packed: Vector, buffers: Buffers) -> None:
        """What comes off the wire may lie at any address."""
        aligned = buffers.get("received", len(packed), packed.dtype)
        aligned[:] = packed
        self._move(vector, aligned, to_packed=False)


@dataclass
class _Routes:
    """The sources, or the targets, that this process reads, and those that it gets from and gives to each other."""

    marks: Bytes
    # The steps so far had parts up to this position.
    reach: int = 0
    marked: set[Part] = field(default_factory=set)
    gets: list[list[_Choice]] = field(default_factory=list)
    gives: list[list[_Choice]] = field(default_factory=list)


def _even_ranges(costs: Longs, count: int) -> list[Part]:
    """Consecutive ranges of about equal cost. Some may be empty."""
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, np.linspace(0, costs.sum(), count + 1)[1:-1]).tolist()
    return list(zip([0, *cuts], [*cuts, len(costs)], strict=True))


class PeerSweeper(Sweeper):
    def __init__(self, graph: SweptGraph, peers: Peers) -> None:
        super().__init__(graph)
        self.peers, self._copies, graph.own = peers, Buffers(), self.own
        self._routes: dict[Reads, _Routes] = {}

    @cached_property
    def _shares(self) -> list[list[Part]]:
        """The positions of each process: a range of non-dangling nodes, and one of dangling ones."""
        grid, offsets = self.graph.positions().grid, self.graph.tiles().offsets.whole
        costs = np.diff(offsets[:: grid.tiles_to_a_stripe]) + ROW_COST * grid.stripe
        first_dangling = grid.non_dangling_stop // grid.stripe
        shares: list[list[Part]] = [[] for _ in range(self.peers.count)]
        for first, some in ((0, costs[:first_dangling]), (first_dangling, costs[first_dangling:])):
            for share, (start, stop) in zip(shares, _even_ranges(some, self.peers.count), strict=True):
                if start < stop:
                    share.append(((first + start) * grid.stripe, (first + stop) * grid.stripe))
        return shares

    def own(self, parts: Iterable[Part]) -> list[Part]:
        mine = self._shares[self.peers.rank]
        overlaps = ((max(start, low), min(stop, high)) for start, stop in parts for low, high in mine)
        return [(start, stop) for start, stop in overlaps if start < stop]

    def owner_test(self) -> Callable[[Longs], NDArray[np.bool_]]:
        """Says which of some nodes have their finished scores from this process. Each node has one such process."""
        if not self._has_shared_the_positions:
            is_first = self.peers.rank == 0
            return lambda nodes: np.full(len(nodes), is_first)
        positions, borders = self.graph.positions(), np.ravel(self._shares[self.peers.rank])
        return lambda nodes: np.searchsorted(borders, positions.of_nodes(nodes), "right") % 2 == 1

    def _from_everyone(self, parcel: Any) -> list[Any]:
        return self.peers.exchange([parcel] * self.peers.count)

    def collect(self, work: Callable[[Part], Any], parts: Iterable[Part]) -> list[Any]:
        own = self.own(parts)
        parcels = self._from_everyone(list(zip(own, self.map(work, own), strict=True)))
        return [result for _, result in sorted((pair for parcel in parcels for pair in parcel), key=itemgetter(0))]

    @property
    def _has_shared_the_positions(self) -> bool:
        """False if the solver has used only vectors of nodes, which are whole in every process."""
        return "_shares" in vars(self)

    def complete(self, scores: Floats) -> None:
        if not self._has_shared_the_positions:
            return
        nodes = np.flatnonzero(scores).astype(np.int32)
        for theirs, values in self._from_everyone((nodes, scores[nodes])):
            scores[theirs] = values

    def _mark(self, reads: Reads, marks: Bytes, part: Part) -> None:
        """Mark what a step reads of the others' positions, to make this part."""
        grid = self.graph.positions().grid
        others = [theirs for rank, share in enumerate(self._shares) if rank != self.peers.rank for theirs in share]
        if reads == "sources":
            endpoint = SOURCE
            pairs = [(theirs, part) for theirs in others if theirs[0] < grid.non_dangling_stop]
        else:
            endpoint = TARGET
            pairs = [(part, stripe) for low, high in others for stripe in spans(high, grid.stripe, low)]
        for sources, targets in pairs:
            into = marks[sources[0] if endpoint == SOURCE else targets[0] :]
            for stretch in self.graph.stretches_between(sources, targets):
                _mark_endpoints(stretch, endpoint, grid.block_bits, grid.slots, into)

    def _routes_for(self, step: Step, length: int) -> _Routes:
        """Find the routes, and extend them when a step reads more, as a last step to all the nodes does."""
        if step.reads not in self._routes:
            self._routes[step.reads] = _Routes(zeros(length, np.uint8))
        routes = self._routes[step.reads]
        parts = step.parts(self.graph)
        if parts[-1][1] > routes.reach:
            unmarked = [part for part in self.own(parts) if part not in routes.marked]
            self.map(lambda part: self._mark(step.reads, routes.marks, part), unmarked)
            routes.marked.update(unmarked)
            routes.reach = parts[-1][1]
            routes.gets = [
                [_Choice.of(routes.marks, part) for part in share if part[0] < length] for share in self._shares
            ]
            routes.gets[self.peers.rank] = []
            routes.gives = self.peers.exchange(routes.gets)
        return routes

    def _fetch_what_others_have(self, step: Step, vector: Vector) -> None:
        routes = self._routes_for(step, len(vector))
        parcels = [[choice.taken_from(vector) for choice in choices] for choices in routes.gives]
        for choices, parcel in zip(routes.gets, self.peers.exchange(parcels), strict=True):
            for choice, packed in zip(choices, parcel, strict=True):
                choice.put_into(vector, packed, self.graph.buffers)

    def sweepable(self, vector: Vector) -> Vector:
        if self.peers.count == 1:
            return vector
        copy = self._copies.get("swept copy", len(vector), vector.dtype)
        for start, stop in self.own([(0, len(vector))]):
            copy[start:stop] = vector[start:stop]
        return copy

    def fill_rows(self, work: Callable[[Part], object], parts: list[Part], out: Vector) -> None:
        """Take a share of the rows, and exchange the results, since a vector of nodes is whole in every process."""
        own = parts[slice(*_even_ranges(np.ones(len(parts), np.int64), self.peers.count)[self.peers.rank])]
        self.map(work, own)
        start, stop = (own[0][0], own[-1][1]) if own else (0, 0)
        for first, values in self._from_everyone((start, out[start:stop].copy())):
            out[first : first + len(values)] = values

    def sweep(self, step: Step, vector: Vector, out: Vector | None, then: Then | None = None) -> list[Any]:
        if step.reads != "nothing" and self.peers.count > 1:
            self._fetch_what_others_have(step, vector)
        run, parts = self._runner(step, vector, out, then), step.parts(self.graph)
        return self.map(run, self.own(parts)) if then is None else self.collect(run, parts)
