"""The kernels that read tiles. Each adds in the order of the edges, so every machine gets the same bits."""

from typing import Any

from numpy.typing import NDArray

from mmrank.native import Floats, Ints, helper, kernel
from mmrank.native.primitives import prefetch
from mmrank.store.tiles.format import SOURCE, TARGET, Stretch, edges_of, endpoint_of, target_block

# A tile with fewer edges than this uses too little of its blocks to keep them in the cache, so each value and each sum
# is asked for some edges before it is needed. In a fuller tile that only costs time.
_SPARSE = 1 << 15
_VALUES_AHEAD = 64
_VALUES_TO_A_LINE = 16
# A tile's share of the next block, in a stripe of four. Fetching further ahead drives the sums out of the cache.
_MOST_UPCOMING = 1 << 14
# The processor's own guess at the next edges stops at the end of each page.
EDGES_AHEAD = 512


@helper
def _opposite(endpoint: int) -> int:
    return SOURCE + TARGET - endpoint


@helper
def _add_four(edges: Ints, at: int, read: int, vector: NDArray[Any], base: int, sums: Floats, to: int) -> None:
    """Reading for four edges before writing for any spares the processor a wait to see whether they collide."""
    other = _opposite(read)
    a, to_a = vector[base + endpoint_of(edges[at], read)], endpoint_of(edges[at], other)
    b, to_b = vector[base + endpoint_of(edges[at + 1], read)], endpoint_of(edges[at + 1], other)
    c, to_c = vector[base + endpoint_of(edges[at + 2], read)], endpoint_of(edges[at + 2], other)
    d, to_d = vector[base + endpoint_of(edges[at + 3], read)], endpoint_of(edges[at + 3], other)
    sums[to + to_a] += a
    sums[to + to_b] += b
    sums[to + to_c] += c
    sums[to + to_d] += d


@helper
def _fetch_ahead(
    edges: Ints, at: int, read: int, vector: NDArray[Any], base: int, sums: NDArray[Any], to: int, upcoming: int
) -> None:
    """Prefetch for four later edges of a sparse tile, and the next block's sources from position `upcoming` on.

    Memory gives them far faster in order than at random. Targets are too skewed for that to pay.
    """
    later = min(at + _VALUES_AHEAD, len(edges) - 4)
    prefetch(edges, at + EDGES_AHEAD)
    for line in range(2 if read == SOURCE else 0):
        prefetch(vector, upcoming + line * _VALUES_TO_A_LINE)
    for i in range(4):
        prefetch(vector, base + endpoint_of(edges[later + i], read))
        prefetch(sums, to + endpoint_of(edges[later + i], _opposite(read)))


@helper
def _fetched_by(four: int) -> int:
    """How many of the next block's values a tile has prefetched after so many groups of four edges."""
    return min(2 * four * _VALUES_TO_A_LINE, _MOST_UPCOMING)


@helper
def add_tile(
    stretch: Stretch,
    span: tuple[int, int],
    read: int,
    vector: NDArray[Any],
    base: int,
    sums: Floats,
    to: int,
    upcoming: int,
) -> None:
    """Add the vector at each edge's endpoint `read` to the sums at the other. Their blocks start at `base` and `to`."""
    edges, shares, (start, stop) = stretch.edges, stretch.shares, span
    other, is_sparse = _opposite(read), stop - start < _SPARSE
    fours = 0 if len(shares) else max(stop - start, 0) // 4
    for four in range(fours if is_sparse else 0):
        at = start + 4 * four
        _fetch_ahead(edges, at, read, vector, base, sums, to, upcoming + _fetched_by(four))
        _add_four(edges, at, read, vector, base, sums, to)
    # A loop apart, since even a branch that is always foreseen costs a full tile a tenth of its time.
    for four in range(0 if is_sparse else fours):
        at = start + 4 * four
        prefetch(edges, at + EDGES_AHEAD)
        _add_four(edges, at, read, vector, base, sums, to)
    for at in range(start + 4 * fours, stop):
        edge, later = edges[at], edges[min(at + _VALUES_AHEAD, stop - 1)]
        prefetch(vector, base + endpoint_of(later, read))
        prefetch(sums, to + endpoint_of(later, other))
        value = vector[base + endpoint_of(edge, read)]
        sums[to + endpoint_of(edge, other)] += shares[at] * value if len(shares) else value


@helper
def add_in_links(stretch: Stretch, block_bits: int, first_own: int, vector: NDArray[Any], sums: Floats) -> None:
    """Add a stripe's in-links, but for those that lead forward within it.

    The stripe starts at block `first_own` of the vector. If that is -1, no link is left out.
    """
    blocks = len(sums) >> block_bits
    for source in range(len(vector) >> block_bits):
        is_own = first_own >= 0 and 0 <= source - first_own < blocks
        for slot in range(is_own, source - first_own + 2 if is_own else 1 + blocks):
            base, to = source << block_bits, target_block(source, slot, blocks) << block_bits
            # The tiles of a source block share out the prefetching of the next block.
            upcoming = (source + 1 << block_bits) + to // blocks
            add_tile(stretch, edges_of(stretch, source, slot), SOURCE, vector, base, sums, to, upcoming)


@kernel
def add_to_targets(stretch: Stretch, block_bits: int, vector: Floats, sums: Floats) -> None:
    add_in_links(stretch, block_bits, -1, vector, sums)


@helper
def _next_source(edges: Ints, at: int, stop: int) -> int:
    """The first edge from this one on that has another source than the edge before it."""
    while at < stop and endpoint_of(edges[at], SOURCE) == endpoint_of(edges[at - 1], SOURCE):
        at += 1
    return at


@helper
def _add_to_source(edge: int, vector: Floats, base: int, sums: Floats, to: int) -> None:
    sums[to + endpoint_of(edge, SOURCE)] += vector[base + endpoint_of(edge, TARGET)]


@helper
def _add_to_sources_abreast(
    edges: Ints, start: int, stop: int, vector: Floats, base: int, sums: Floats, to: int
) -> None:
    """Each edge of a source waits for the sum of the one before, so four parts of the tile take turns.

    No source is in two parts, so each sum keeps its order.
    """
    quarter = (stop - start) // 4
    second = _next_source(edges, start + quarter, stop)
    third = _next_source(edges, max(start + 2 * quarter, second), stop)
    fourth = _next_source(edges, max(start + 3 * quarter, third), stop)
    together = min(second - start, third - second, fourth - third, stop - fourth)
    for i in range(together):
        for at in (start + i, second + i, third + i, fourth + i):
            prefetch(edges, at + EDGES_AHEAD)
            _add_to_source(edges[at], vector, base, sums, to)
    for begin, end in ((start, second), (second, third), (third, fourth), (fourth, stop)):
        for at in range(begin + together, end):
            _add_to_source(edges[at], vector, base, sums, to)


@kernel
def add_to_sources(stretch: Stretch, block_bits: int, vector: Floats, sums: Floats) -> None:
    """`vector` is one stripe's, and `sums` are those of whole stripes of sources."""
    blocks = len(vector) >> block_bits
    for source in range(len(sums) >> block_bits):
        for slot in range(1 + blocks):
            start, end = edges_of(stretch, source, slot)
            base, to = target_block(source, slot, blocks) << block_bits, source << block_bits
            if end - start >= _SPARSE and not len(stretch.shares):
                _add_to_sources_abreast(stretch.edges, start, end, vector, base, sums, to)
            else:
                add_tile(stretch, (start, end), TARGET, vector, base, sums, to, 0)


@kernel
def add_to_targets_exactly(stretch: Stretch, block_bits: int, vector: Floats, pairs: Floats) -> None:
    """With Kahan's compensation: beside each sum in `pairs` is what its roundings have added to it."""
    edges, shares = stretch.edges, stretch.shares
    blocks, last_edge = len(pairs) >> block_bits + 1, len(edges) - 1
    for source in range(len(vector) >> block_bits):
        for slot in range(1 + blocks):
            base, to = source << block_bits, target_block(source, slot, blocks) << block_bits
            start, end = edges_of(stretch, source, slot)
            for at in range(start, end):
                later = edges[min(at + _VALUES_AHEAD, last_edge)]
                prefetch(vector, base + endpoint_of(later, SOURCE))
                prefetch(pairs, 2 * (to + endpoint_of(later, TARGET)))
                value, pair = vector[base + endpoint_of(edges[at], SOURCE)], 2 * (to + endpoint_of(edges[at], TARGET))
                term = (shares[at] * value if len(shares) else value) - pairs[pair + 1]
                total = pairs[pair] + term
                pairs[pair], pairs[pair + 1] = total, total - pairs[pair] - term


@kernel
def add_within_labels(
    stretch: Stretch, block_bits: int, vector: Floats, sums: Floats, labels: Ints, stripe_start: int
) -> None:
    """As `add_to_targets`, for the edges whose source and target have the same label."""
    edges, shares, blocks = stretch.edges, stretch.shares, len(sums) >> block_bits
    for block in range(len(vector) >> block_bits):
        for slot in range(1 + blocks):
            to = target_block(block, slot, blocks) << block_bits
            start, end = edges_of(stretch, block, slot)
            for at in range(start, end):
                source = (block << block_bits) + endpoint_of(edges[at], SOURCE)
                target = to + endpoint_of(edges[at], TARGET)
                if labels[source] == labels[stripe_start + target]:
                    sums[target] += shares[at] * vector[source] if len(shares) else vector[source]
