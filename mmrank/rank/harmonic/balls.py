"""For each node, tracks its *ball*: the set of nodes that reach it within t links. Each round adds 1 to t.

While many balls grow, each node merges in the balls of all its in-neighbours, on every thread. While few do, only those
are sent along their out-links, so that a round costs no more than those links.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.rank.harmonic import kernels
from mmrank.runtime.parallel import spans, zeros
from mmrank.sweep.graph import Part, Side
from mmrank.sweep.sweeper import Sweeper
from mmrank.traversal.links import Links, traversing

# Besides its two counters, a node has a score, a size, a flag, and a position in two lists.
OTHER_BYTES = 8 + 4 + 1 + 2 * 4
# Pushing one node's counter takes as long as a pull takes to pass over so many nodes that did not grow.
_PUSH_COST = 48
# A call of the kernel takes at most so many rounds, so that a signal is seen in time.
_ROUNDS_AT_ONCE = 256
# Bits for 256 targets leave a wide margin round the 100 that must be exact, and take a fraction of the estimate's time.
TARGETS_WIDTH = 32
_NONE = np.empty(0)


class Balls:
    """`scores` gains the sum of 1 / distance over whatever reaches each node. See `kernels` for the counters.

    Each pass begins with some balls and grows them, for at most `most_rounds`.
    """

    def __init__(self, sweeper: Sweeper, width: int, estimates: Floats, most_rounds: int) -> None:
        self._sweeper, self._width, self._estimates, self._most_rounds = sweeper, width, estimates, most_rounds
        # The rounds that each pass took, and whether all had enough.
        self.rounds: list[int] = []
        self.is_finished = True
        nodes = sweeper.graph.store.nodes
        self._old, self._new = zeros(nodes * width, np.uint8), zeros(nodes * width, np.uint8)
        self.sizes, self.scores, self._tallies = zeros(nodes, np.float32), sweeper.new_vector(), _NONE
        self._grows = zeros(nodes, np.uint8)
        self._front, self._spare = zeros(nodes, np.int32), zeros(nodes, np.int32)
        self._follow("out_links", "in_links")
        sweeper.map(lambda matrix: matrix.check(sweeper.budget.sizes.piece), (self._out_links, self._in_links))
        is_small = self._out_links.cost <= sweeper.budget.sizes.least_block
        self._few = nodes if is_small else nodes // _PUSH_COST

    def _follow(self, outwards: Side, inwards: Side) -> None:
        graph, piece = self._sweeper.graph, self._sweeper.budget.sizes.piece
        self._out_links, self._in_links = graph.matrix(outwards), graph.matrix(inwards)
        self._pieces = {part: list(self._in_links.pieces(piece, *part)) for part in graph.row_parts(inwards)}

    @property
    def _counters(self) -> kernels.Counters:
        credited = self.sizes, _NONE if len(self._tallies) else self.scores, self._tallies
        return kernels.Counters(self._old, self._new, self._width, self._estimates, self._grows, *credited)

    def _slices(self) -> Iterator[Part]:
        return spans(len(self.scores), self._sweeper.budget.sizes.vector_slice)

    def _clear(self, enter: Callable[[int, int], object]) -> None:
        def clear(part: Part) -> None:
            for counters in (self._old, self._new):
                counters[part[0] * self._width : part[1] * self._width] = 0
            enter(*part)

        self._sweeper.map(clear, self._slices())

    def begin_with_every_node(self, seed: int) -> None:
        self._clear(lambda first, stop: kernels.enter_hashes(self._old, self._width, first, stop, seed))
        self.sizes[:], self._grows[:] = self._estimates[self._width - 1], 1

    def _enter_bits(self, sources: Longs) -> None:
        self._clear(lambda first, stop: None)
        numbers = np.arange(len(sources))
        self._old[sources * self._width + numbers // 8] = 1 << numbers % 8
        self._grows[sources] = 1

    def begin_with_sources(self, first: int, stop: int) -> None:
        self._enter_bits(np.arange(first, stop))
        self.sizes[:] = 0
        self.sizes[first:stop] = 1

    def begin_with_targets(self, targets: Longs) -> Floats:
        """Follow the links backwards from these nodes. The array that is returned gains their exact scores."""
        self._width, self._estimates = min(self._width, TARGETS_WIDTH), _NONE
        self._tallies = np.zeros(8 * self._width)
        self._follow("in_links", "out_links")
        self._enter_bits(targets)
        return self._tallies[: len(targets)]

    def _count_gains(self, part: Part) -> Floats:
        counts = np.zeros(8 * self._width)
        kernels.count_gains(self._old, self._new, self._width, self._grows, *part, counts)
        return counts

    def _pull(self, distance: int) -> None:
        grew = np.packbits(self._grows, bitorder="little")
        self._grows[:] = 0

        def pull(part: Part) -> None:
            chosen = np.empty(kernels.CHUNK, np.int32)
            for piece in self._pieces[part]:
                with self._in_links.rows(piece, check=False) as rows:
                    kernels.pull(rows, grew, self._counters, distance, chosen)

        self._sweeper.map(pull, self._pieces)
        if len(self._tallies):
            self._tallies += sum(self._sweeper.map(self._count_gains, self._slices())) / distance
        self._old, self._new = self._new, self._old

    def _push_while_few(self, links: Links, distance: int, advance: Callable[[int], object]) -> int:
        """Take rounds by pushing, while few balls grow. Returns the distance that was reached."""
        count = len(front := np.flatnonzero(self._grows))
        self._front[:count], self._grows[front] = front, 0
        kernels.catch_up(self._front[:count], self._counters)
        while 0 < count <= self._few and distance < self._most_rounds:
            state, until = np.array([count, distance]), min(self._most_rounds, distance + _ROUNDS_AT_ONCE)
            kernels.push(links, self._front, self._spare, self._counters, state, until, self._few)
            advance(int(state[1]) - distance)
            count, distance = state.tolist()
        self._grows[self._front[:count]] = 1
        return distance

    def grow(self, advance: Callable[[int], object]) -> None:
        """Make a pass: take rounds until no ball grows, or the rounds run out."""
        distance = 0
        # A push takes a few rows from all over the matrix. Mapping them would bring in the rest, and save no time.
        with traversing([self._out_links], 0, self._sweeper.budget, are_checked=True) as new_links:
            (links,) = new_links()
            while (growing := int(np.count_nonzero(self._grows))) and distance < self._most_rounds:
                if growing <= self._few:
                    distance = self._push_while_few(links, distance, advance)
                else:
                    distance += 1
                    self._pull(distance)
                    advance(1)
        self._grows[:] = 0
        self.rounds.append(distance)
        self.is_finished &= not growing
