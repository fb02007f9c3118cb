"""What sweeps need to know about a store, such as its tiles and degrees. Each is found once, when first needed."""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from itertools import pairwise
from typing import Any, Literal, TypeVar, cast

import numpy as np

from mmrank.native import Floats, Ints, Singles, kernel
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, ThreadBuffers, one_by_one, zeros
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix, Piece
from mmrank.store.reader import Store
from mmrank.store.tiles.format import SOURCE, TARGET, InMemory, Stretch, Tiles, array_shapes, endpoint_of, size_of_tiles
from mmrank.store.tiles.layout import Tiling
from mmrank.store.tiles.positions import Positions
from mmrank.store.tiles.scatter import Scatterer

# "walk" is T with the weights that a random walk follows, as `Store.walk` gives them.
Side = Literal["in_links", "out_links", "walk"]
# The rows, or the positions, that one thread takes at a time.
Part = tuple[int, int]
_Finder = TypeVar("_Finder", bound=Callable[..., Any])
# Enough to keep any likely number of threads busy.
_MOST_ROW_PARTS = 64


def once(find: _Finder) -> _Finder:
    """Cache a function of a graph until the graph is closed. Only one thread computes each result."""

    @wraps(find)
    def cached(graph: "SweptGraph", *arguments: object) -> Any:
        key = find, arguments
        if key not in graph.known:
            with graph.finding:
                if key not in graph.known:
                    graph.known[key] = find(graph, *arguments)
        return graph.known[key]

    return cast(_Finder, cached)


@kernel
def _find_loops(first: int, stop: int, edges: Ints, shares: Floats, loops: Singles) -> None:
    for at in range(first, stop):
        source = endpoint_of(edges[at], SOURCE)
        if source == endpoint_of(edges[at], TARGET):
            loops[source] = shares[at] if len(shares) else 1.0


class SweptGraph:
    """A store, and what sweeps derive from it. That is found lazily, since each solver needs different things."""

    def __init__(self, store: Store, budget: Budget, map: Mapper = one_by_one) -> None:
        self.store = store
        self.budget = budget
        self.known: dict[object, Any] = {}
        self.finding = threading.RLock()
        # Picks this process's share of some ranges of positions.
        self.own: Callable[[Iterable[Part]], list[Part]] = list
        self.map = map
        self.buffers = ThreadBuffers()
        # If the tiles as a whole do not stay in memory, those of so many edges do.
        self._edges_held = -1
        self._checked: set[tuple[int, int]] = set()
        self.checked_pieces: dict[tuple[Side, Part], list[Piece]] = {}

    def close(self) -> None:
        if self.store.tiles is not None:
            self.store.tiles.release()
        self.known.clear()
        self.own = list

    def matrix(self, side: Side) -> Matrix:
        assert self.store.has_in_links
        matrix: Matrix = getattr(self.store, side)
        return matrix

    @once
    def row_parts(self, side: Side) -> list[Part]:
        """Cut a matrix into ranges of rows of about equal cost."""
        matrix = self.matrix(side)
        count = min(matrix.cost // self.budget.sizes.least_block + 1, _MOST_ROW_PARTS)
        borders = {0, matrix.nodes, *(matrix.row_at(matrix.cost * at // count) for at in range(count))}
        return list(pairwise(sorted(borders)))

    @once
    def greatest_degree(self, side: Side) -> int:
        """Find the longest row. That needs only the offsets, which even a store with no in-links has."""
        links: Matrix = getattr(self.store, side)
        return links.longest_row(self.budget.sizes.vector_slice, self.map)

    @once
    def out_weights(self) -> Floats:
        found = zeros(self.store.nodes, np.float64)
        self.store.out_weights(found, self.budget.sizes.piece)
        return found

    @once
    def positions(self) -> Positions:
        return self.store.positions(self.budget.sizes, self.map)

    @once
    def held_bytes(self) -> int:
        """The size of the tiles, if they stay in memory, and otherwise 0, whether or not the store has them."""
        size = size_of_tiles(self.positions().grid, self.store.edges, self.store.weighted)
        return size if self.budget.holds(size) else 0

    def spare_bytes(self) -> int:
        return self.budget.spare_bytes() - self.held_bytes() - self.positions().words.nbytes

    def spend_the_spare_on_tiles(self, kept_back: int = 0) -> None:
        """Keep tiles mapped in the spare bytes that are not `kept_back`. Mapping them anew takes a fifth of a sweep."""
        self._edges_held = (self.spare_bytes() - kept_back) // (12 if self.store.weighted else 4)

    @once
    def tiles(self) -> Tiles:
        store, budget, positions = self.store, self.budget, self.positions()
        if store.tiles is not None:
            store.tiles.check_offsets(budget.window_bytes())
            return store.tiles
        # Scattering checks the out-links. This finds plain damage to the rest, at a tenth of that cost.
        store.in_links.check(budget.sizes.piece)
        tiling = Tiling(Scatterer(store.out_links, positions, store.sums_of_weights(budget.sizes.piece), budget))
        shapes = array_shapes(positions.grid, store.edges, store.weighted)
        if self.held_bytes():
            arrays = {name: InMemory(zeros(length, dtype)) for name, (dtype, length) in shapes.items()}
            tiling.write(arrays)
            return Tiles.of(positions.grid, arrays.get)
        folder = scratch_parent(budget.resources.tmp)
        files = {name: scratch_array(folder, dtype) for name, (dtype, _) in shapes.items()}
        for name, file in files.items():
            file.extend(shapes[name][1])
        tiling.write(files)
        return Tiles.of(positions.grid, {name: MappedArray(file) for name, file in files.items()}.get)

    def _stretches(self, first_tile: int, stop_tile: int) -> Iterator[Stretch]:
        tiles, is_new = self.tiles(), (first_tile, stop_tile) not in self._checked
        is_held = self.held_bytes() or tiles.offsets.whole[stop_tile] <= self._edges_held
        for stretch in tiles.stretches(first_tile, stop_tile, None if is_held else self.budget.sizes.piece):
            if is_new:
                tiles.check(stretch)
            yield stretch
        self._checked.add((first_tile, stop_tile))

    def stretches_between(self, sources: Part, stripe: Part) -> Iterator[Stretch]:
        return self._stretches(*self.positions().grid.tiles_between(sources, stripe[0]))

    @once
    def divisors(self) -> Ints:
        return self.find_divisors()

    def find_divisors(self) -> Ints:
        """The out-degree of each of this process's non-dangling nodes. With weights it is 1, or 0 if they are all 0."""
        positions, store, window = self.positions(), self.store, self.budget.sizes.piece
        divisors = zeros(positions.grid.non_dangling_stop, np.int32)

        def fill(stripe: Part) -> None:
            for at, nodes in positions.blocks(*stripe):
                if store.weighted:
                    found = store.arrays["outweight"].take_ascending(nodes, window) > 0
                else:  # the rows between these are empty
                    found = np.diff(store.out_links.offsets.take_ascending(np.append(nodes, nodes[-1:] + 1), window))
                divisors[at] = found

        self.map(fill, self.own(positions.grid.stripes(non_dangling_only=True)))
        return divisors

    @once
    def _loops(self) -> tuple[Singles, set[Part]]:
        """The vector behind `loops_in`, and the stripes of it that have been filled in."""
        return zeros(self.positions().grid.non_dangling_stop, np.float32), set()

    def loops_in(self, stripe: Part) -> Singles:
        """For each non-dangling node in a stripe, the share of its contribution that a self-loop brings back."""
        grid, (everywhere, filled) = self.positions().grid, self._loops()
        if stripe not in filled:
            for block, start in enumerate(range(*stripe, grid.block)):
                first_tile, _ = grid.tiles_between((start, start + grid.block), start)
                own_tile = first_tile + 1 + block
                for stretch in self._stretches(own_tile, own_tile + 1):
                    _find_loops(stretch.first, stretch.stop, stretch.edges, stretch.shares, everywhere[start:])
            filled.add(stripe)
        return everywhere[slice(*stripe)]
