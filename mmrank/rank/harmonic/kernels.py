"""The kernels that grow balls. Each node has a counter of `width` bytes for the nodes that have reached it."""

from typing import NamedTuple

from mmrank.arrays.bits import has_bit
from mmrank.arrays.hashing import hashed
from mmrank.native import Bytes, Floats, Ints, Longs, Singles, helper, kernel
from mmrank.native.primitives import (
    count_ones,
    leading_zeros,
    load_word,
    merge_16,
    merge_64,
    prefetch,
    trailing_zeros,
)
from mmrank.store.matrix import Rows
from mmrank.traversal.links import Links, neighbour, row_of

# A register counts up to so many leading zeros, which is enough for 2^31 nodes.
GREATEST_REGISTER = 32
# The edges that are sifted at a time, so that their list stays in the first-level cache.
CHUNK = 2048
# A counter is asked for this many merges before it is needed.
_AHEAD = 32
_LINE = 64
_BEYOND_ALL_ROWS = 1 << 62
# Up to so many nodes for each register, the empty registers give the better estimate (Flajolet and others, 2007).
_FEW_FOR_EACH = 2.5


class Counters(NamedTuple):
    """A counter has a bit for each source if there are no `estimates`, and is otherwise a HyperLogLog of bytes.

    `old` has the counters as the last round left them. `new` has the same, but for those that grew in that round, which
    `grows` marks. What a counter gains is added to its node's entry in `scores`, or to each source's in `tallies`.
    """

    old: Bytes
    new: Bytes
    width: int
    estimates: Floats
    grows: Bytes
    sizes: Singles
    scores: Floats
    tallies: Floats


@kernel
def enter_hashes(counters: Bytes, width: int, first: int, stop: int, seed: int) -> None:
    """Give each of these nodes a counter that holds only itself."""
    for node in range(first, stop):
        bits = hashed(seed << 32 | node + 1)
        counters[node * width + (bits & width - 1)] = min(leading_zeros(bits) + 1, GREATEST_REGISTER)


@helper
def _merge(target: Bytes, node: int, source: Bytes, other: int, width: int, as_bits: bool) -> bool:
    if width == _LINE:
        return merge_64(target, node * _LINE, source, other * _LINE, as_bits)
    has_grown = False
    for line in range(width // _LINE):
        has_grown |= merge_64(target, node * width + line * _LINE, source, other * width + line * _LINE, as_bits)
    for part in range(width % _LINE // 16):
        has_grown |= merge_16(target, node * width + part * 16, source, other * width + part * 16, as_bits)
    return has_grown


@helper
def _size_of(counters: Bytes, node: int, width: int, estimates: Floats) -> float:
    """`estimates` has the size for each number of empty registers, and at 0 the factor of the harmonic mean."""
    first, total, empty = node * width, 0, 0
    if not len(estimates):
        for word in range(width // 8):
            total += count_ones(load_word(counters, first + 8 * word))
        return float(total)
    for i in range(width):
        total += (1 << GREATEST_REGISTER) >> (counters[first + i] & 63)
    size = estimates[0] / total
    if size <= _FEW_FOR_EACH * width:
        for i in range(width):
            empty += counters[first + i] == 0
    return float(estimates[empty] if empty else size)


@helper
def _credit(counters: Counters, node: int, distance: int) -> None:
    """Add 1 / distance to the node's score for each node that its counter has just gained."""
    if len(counters.scores):
        before = counters.sizes[node]
        counters.sizes[node] = max(_size_of(counters.new, node, counters.width, counters.estimates), before)
        counters.scores[node] += (counters.sizes[node] - before) / distance


@helper
def _tally(old: Bytes, new: Bytes, node: int, width: int, amount: float, tallies: Floats) -> None:
    """Add `amount` for each source that the node's counter has just gained."""
    for word in range(width // 8):
        gained = load_word(new, node * width + 8 * word) ^ load_word(old, node * width + 8 * word)
        for _ in range(count_ones(gained)):
            bit = trailing_zeros(gained)
            tallies[64 * word + bit] += amount
            gained ^= 1 << bit


@kernel
def count_gains(old: Bytes, new: Bytes, width: int, grows: Bytes, first: int, stop: int, counts: Floats) -> None:
    """For each source, how many of these nodes it has reached in a round of `pull`."""
    for node in range(first, stop):
        if grows[node]:
            _tally(old, new, node, width, 1.0, counts)


@kernel
def raise_to_in_degrees(offsets: Longs, first_row: int, columns: Ints, scores: Floats) -> None:
    """Each in-neighbour of these whole rows adds 1, though a counter may not have noticed it."""
    for row in range(len(offsets) - 1):
        node, others = first_row + row, offsets[row + 1] - offsets[row]
        if scores[node] < others:
            for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0]):
                others -= columns[edge] == node
            scores[node] = max(scores[node], others)


@kernel
def pull(rows: Rows, grew: Bytes, counters: Counters, distance: int, chosen: Ints) -> None:
    """A round for a piece of the in-links. `grew` has a bit for each node.

    The edges from nodes that grew are chosen first, without a branch, so that their counters can be asked for ahead.
    After the last of them comes an edge beyond all rows, which makes the loop finish the rows that remain.
    """
    first_row, first_edge, offsets, columns, _ = rows
    old, new, width = counters.old, counters.new, counters.width
    as_bits, row, row_stop, has_grown = not len(counters.estimates), -1, 0, False
    for start in range(0, len(columns) + 1, CHUNK):
        count = 0
        for edge in range(start, min(start + CHUNK, len(columns))):
            chosen[count] = edge
            count += has_bit(grew, columns[edge])
        is_last = start + CHUNK > len(columns)
        for i in range(count + is_last):
            edge = chosen[i] if i < count else _BEYOND_ALL_ROWS
            while edge >= row_stop and row < len(offsets) - 1:
                if has_grown:
                    _credit(counters, first_row + row, distance)
                    counters.grows[first_row + row], has_grown = 1, False
                row += 1
                if row < len(offsets) - 1:
                    row_stop = offsets[row + 1] - first_edge
                    if has_bit(grew, first_row + row):
                        _merge(new, first_row + row, old, first_row + row, width, as_bits)
            if i < count:
                upcoming = columns[chosen[min(i + _AHEAD, count - 1)]] * width
                for line in range((width + _LINE - 1) // _LINE):
                    prefetch(old, upcoming + line * _LINE)
                has_grown |= _merge(new, first_row + row, old, columns[edge], width, as_bits)


@helper
def _push(links: Links, front: Ints, count: int, counters: Counters, next_front: Ints) -> int:
    found, grows, as_bits = 0, counters.grows, not len(counters.estimates)
    for i in range(count):
        start, stop = row_of(links, front[i])
        for edge in range(start, stop):
            target = neighbour(links, edge)
            if _merge(counters.new, target, counters.old, front[i], counters.width, as_bits) and not grows[target]:
                grows[target], next_front[found] = 1, target
                found += 1
    return found


@helper
def _settle(node: int, counters: Counters, distance: int) -> None:
    old, new, width = counters.old, counters.new, counters.width
    if len(counters.tallies):
        _tally(old, new, node, width, 1 / distance, counters.tallies)
    _merge(old, node, new, node, width, not len(counters.estimates))
    _credit(counters, node, distance)
    counters.grows[node] = 0


@kernel
def catch_up(front: Ints, counters: Counters) -> None:
    """Make `new` the same as `old`, as `push` needs and leaves it."""
    for i in range(len(front)):
        _merge(counters.new, front[i], counters.old, front[i], counters.width, not len(counters.estimates))


@kernel
def push(
    links: Links, front: Ints, spare: Ints, counters: Counters, state: Longs, last_distance: int, most_nodes: int
) -> None:
    """Take rounds along the out-links of `front` while it is short. `state` has its length, and the distance."""
    count, distance = state[0], state[1]
    while 0 < count <= most_nodes and distance < last_distance:
        count = _push(links, front, count, counters, spare)
        distance += 1
        for i in range(count):
            front[i] = spare[i]
            _settle(front[i], counters, distance)
    state[0], state[1] = count, distance
