"""The order in which sweeps hold the nodes, which keeps their vectors short.

The non-dangling nodes, which have out-links, come first and the dangling ones after them, each in node order. Both
groups are cut into blocks that fit a processor's cache, and blocks are grouped into stripes. Positions that hold no
node fill up the last stripe of each group.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Ints, Longs, helper, kernel
from mmrank.native.primitives import count_ones, prefetch, shift_left_32, store_word, trailing_zeros
from mmrank.runtime.budget import Sizes
from mmrank.runtime.parallel import Mapper, spans, zeros
from mmrank.store.matrix import Matrix

# An edge is two positions within blocks, in 32 bits.
MOST_BLOCK_BITS = 16
# Each stripe streams the whole vector, but the sums of more than 8 blocks crowd even a shared cache.
MOST_STRIPE_BITS = 3
# Each loop takes this many nodes at a time, so that what it leaves for the next stays in the nearest cache.
CHUNK = 1024
# The shortest loop is unrolled this many times, since counting its turns would be a third of the work.
_UNROLLED = 8
_OWN_INDICES = np.empty(0, np.int64)


@dataclass(eq=False, repr=False)
class Grid:
    """A block has 2^`block_bits` positions, and a stripe 2^`stripe_bits` blocks.

    The tiles lie in order of their stripe and then of their source block, or `by_source` the other way round.
    """

    nodes: int
    non_dangling: int
    block_bits: int
    stripe_bits: int
    by_source: bool = False

    @classmethod
    def suiting(cls, nodes: int, non_dangling: int, sizes: Sizes) -> "Grid":
        block_bits = min(max((nodes - 1).bit_length(), 1), sizes.block_bits)
        # Most sweeps cover only the non-dangling nodes, so that is what threads must be able to share evenly.
        last_source_block = max(non_dangling - 1, 0) >> block_bits
        stripe_bits = (last_source_block // sizes.stripes).bit_length()
        # Gauss-Seidel reaches no further than a stripe, so one of a single block is only for a graph that fits it.
        least_bits = int(nodes > 1 << block_bits)
        return cls(nodes, non_dangling, block_bits, min(max(stripe_bits, least_bits), MOST_STRIPE_BITS))

    def recorded(self) -> dict[str, int]:
        sizes = {"core": self.non_dangling, "block_bits": self.block_bits, "stripe_bits": self.stripe_bits}
        return sizes | ({"by_source": True} if self.by_source else {})

    @cached_property
    def block(self) -> int:
        return 1 << self.block_bits

    @cached_property
    def stripe(self) -> int:
        return self.block << self.stripe_bits

    @cached_property
    def non_dangling_stop(self) -> int:
        return -(-self.non_dangling // self.stripe) * self.stripe

    @cached_property
    def source_blocks(self) -> int:
        return self.non_dangling_stop // self.block

    @cached_property
    def positions(self) -> int:
        return self.non_dangling_stop + -(-(self.nodes - self.non_dangling) // self.stripe) * self.stripe

    @cached_property
    def slots(self) -> int:
        """The tiles from one block to one stripe: one to its own later positions, and one to each block."""
        return 1 + (1 << self.stripe_bits)

    @cached_property
    def tiles_to_a_stripe(self) -> int:
        return self.source_blocks * self.slots

    @cached_property
    def tiles(self) -> int:
        return self.positions // self.stripe * self.tiles_to_a_stripe

    @cached_property
    def stride(self) -> int:
        """How far apart the tiles from two neighbouring blocks to one stripe are."""
        return self.positions // self.stripe * self.slots if self.by_source else self.slots

    def tiles_between(self, sources: tuple[int, int], stripe_start: int) -> tuple[int, int]:
        """The range of the tiles from the positions in `sources` to the stripe that begins at `stripe_start`."""
        first_of_the_stripe = stripe_start // self.stripe * (self.slots if self.by_source else self.tiles_to_a_stripe)
        first, stop = (first_of_the_stripe + position // self.block * self.stride for position in sources)
        return (first, stop - self.stride + self.slots) if first < stop else (0, 0)

    def stripes(self, non_dangling_only: bool = False) -> list[tuple[int, int]]:
        return list(spans(self.non_dangling_stop if non_dangling_only else self.positions, self.stripe))


@helper
def position_of(members: int, before: int, node: int, non_dangling_stop: int) -> int:
    """A node's position, from the two halves of its word in `Positions.words`. It keeps to 32 bits, for SIMD."""
    up_to_the_node = shift_left_32(members, ~node & 31)
    counted, is_non_dangling = np.int32(before + count_ones(up_to_the_node)), np.int32(up_to_the_node) < 0
    return int(np.int32(counted - 1) if is_non_dangling else np.int32(non_dangling_stop + node - counted))


@helper
def fetch_words(nodes: Ints, start: int, count: int, words: Longs, halves: Ints) -> None:
    """The words of up to a chunk of nodes. With these at hand, a loop over `position_of` can use SIMD."""
    whole = count - count % _UNROLLED
    for first in range(0, whole, _UNROLLED):
        prefetch(nodes, start + first + CHUNK)
        for i in range(_UNROLLED):
            store_word(halves, 2 * (first + i), words[(nodes[start + first + i] & LOW_HALF) >> 5])
    for i in range(whole, count):
        store_word(halves, 2 * i, words[nodes[start + i] >> 5])


@kernel
def _mark_non_dangling(offsets: Longs, words: Longs) -> None:
    for i in range(len(words)):
        bits = 0
        for bit in range(min(32, len(offsets) - 1 - 32 * i)):
            bits |= (offsets[32 * i + bit + 1] > offsets[32 * i + bit]) << bit
        words[i] = bits


@kernel
def count_earlier(words: Longs) -> int:
    """Put the number of earlier members into the high half of each word, and return the total."""
    count = 0
    for i in range(len(words)):
        bits = words[i]
        words[i] = count << 32 | bits
        count += count_ones(bits)
    return count


def words_for(is_member: NDArray[Any]) -> Longs:
    """A word with a bit for each of 32 nodes. `count_earlier` then adds the counts."""
    bits = np.packbits(is_member, bitorder="little")
    return np.pad(bits, (0, -len(bits) % 4)).view("<u4").astype(np.int64)


@kernel
def _find_positions(
    nodes: Ints, words: Longs, non_dangling_stop: int, halves: Ints, found: Ints, positions: Ints
) -> None:
    for start in range(0, len(nodes), CHUNK):
        count = min(CHUNK, len(nodes) - start)
        fetch_words(nodes, start, count, words, halves)
        # Not straight into `positions`, since LLVM gives up SIMD if that overlaps `nodes`.
        for i in range(count):
            found[i] = position_of(halves[2 * i], halves[2 * i + 1], nodes[start + i], non_dangling_stop)
        for i in range(count):
            positions[start + i] = found[i]


def find_positions(nodes: Ints, words: Longs, non_dangling_stop: int, positions: Ints) -> None:
    """Each member gets its number among the members. The numbers of the other nodes begin at `non_dangling_stop`."""
    halves, found = np.empty(2 * CHUNK, np.int32), np.empty(CHUNK, np.int32)
    _find_positions(nodes, words, non_dangling_stop, halves, found, positions)


@helper
def _members_before(words: Longs, at: int, is_non_dangling: bool) -> int:
    return int(words[at] >> 32 if is_non_dangling else 32 * at - (words[at] >> 32))


@helper
def _word_with_member(words: Longs, is_non_dangling: bool, number: int) -> int:
    at, beyond = 0, len(words)
    while beyond - at > 1:
        middle = at + beyond >> 1
        at, beyond = (middle, beyond) if _members_before(words, middle, is_non_dangling) <= number else (at, middle)
    return at


@kernel
def _move(
    words: Longs, is_non_dangling: bool, first: int, by_node: Longs, by_position: Longs, to_positions: bool
) -> None:
    """Copy between a vector of nodes and the positions of one group, from its member number `first` on.

    An empty `by_node` stands for the nodes' own indices.
    """
    at = _word_with_member(words, is_non_dangling, first)
    done = _members_before(words, at, is_non_dangling) - first
    while done < len(by_position):
        bits = (words[at] if is_non_dangling else ~words[at]) & LOW_HALF
        while bits and done < len(by_position):
            node = 32 * at + trailing_zeros(bits)
            if done >= 0 and to_positions:
                by_position[done] = by_node[node] if len(by_node) else node
            elif done >= 0:
                by_node[node] = by_position[done]
            bits &= bits - 1
            done += 1
        at += 1


class Positions(NamedTuple):
    """A word describes 32 nodes: a bit for each that is non-dangling, and above those the count of earlier ones."""

    grid: Grid
    words: Longs

    @classmethod
    def of(cls, out_links: Matrix, sizes: Sizes, map: Mapper) -> "Positions":
        words = zeros(-(-out_links.nodes // 32), np.int64)

        def mark(span: tuple[int, int]) -> None:
            with out_links.checked_offsets(32 * span[0], min(32 * span[1], out_links.nodes)) as offsets:
                _mark_non_dangling(offsets, words[span[0] : span[1]])

        list(map(mark, spans(len(words), max(sizes.piece // 64, 1))))
        return cls(Grid.suiting(out_links.nodes, count_earlier(words), sizes), words)

    def of_nodes(self, nodes: Longs) -> Longs:
        positions = nodes.astype(np.int32)
        find_positions(positions, self.words, self.grid.non_dangling_stop, positions)
        return positions.view(np.uint32).astype(np.int64)

    def _members_at(self, start: int, most: int) -> tuple[bool, int, int]:
        """Whether this position is a non-dangling one, its number in its group, and how many from it on hold nodes."""
        grid, is_non_dangling = self.grid, start < self.grid.non_dangling_stop
        first = start if is_non_dangling else start - grid.non_dangling_stop
        remaining = (grid.non_dangling if is_non_dangling else grid.nodes - grid.non_dangling) - first
        return is_non_dangling, first, min(max(remaining, 0), most)

    def count_of_nodes(self, start: int, length: int) -> int:
        """How many of `length` positions within one stripe hold nodes. The rest, which come last, are padding."""
        return self._members_at(start, length)[2]

    def nodes_in(self, start: int, length: int | None = None) -> Longs:
        """The nodes of the block at this position, or of a `length` that stays within a stripe, ascending."""
        is_non_dangling, first, count = self._members_at(start, length or self.grid.block)
        nodes = np.empty(count, np.int64)
        if count:
            _move(self.words, is_non_dangling, first, _OWN_INDICES, nodes, True)
        return nodes

    def move(self, span: tuple[int, int], by_node: NDArray[Any], by_position: NDArray[Any], to_positions: bool) -> None:
        """Copy 8-byte values between a vector of nodes, and the positions of a `span` that stays within a stripe."""
        is_non_dangling, first, count = self._members_at(span[0], span[1] - span[0])
        if count:
            held = by_position[:count].view(np.int64)
            _move(self.words, is_non_dangling, first, by_node.view(np.int64), held, to_positions)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[slice, Longs]]:
        """For each block in a range, the positions that hold nodes, and those nodes."""
        for first in range(start, stop, self.grid.block):
            nodes = self.nodes_in(first)
            yield slice(first, first + len(nodes)), nodes
