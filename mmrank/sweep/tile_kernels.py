"""The kernels that read tiles. Each adds in the order of the edges, so every machine gets the same bits.

Each begins with the fields of a `Stretch`, and takes only the edges that lie in it.
"""

from typing import Any

from numpy.typing import NDArray

from mmrank.native import Floats, Ints, Longs, Shorts, Singles, helper, kernel
from mmrank.native.primitives import prefetch
from mmrank.store.places import COLOURS
from mmrank.store.tiles import SOURCE, TARGET

# A tile with fewer edges than this uses too little of a block to bring it into the cache, so each value is asked for
# some edges before it is needed. In a fuller tile, one in four is enough, and more would only cost time.
_SPARSE = 1 << 14
_VALUES_AHEAD = 96
# The processor's own guess at the next edges stops at the end of each page.
_EDGES_AHEAD = 512


@helper
def _add_tile(
    ends: Shorts,
    shares: Floats,
    start: int,
    stop: int,
    read: int,
    vector: NDArray[Any],
    base: int,
    sums: Floats,
    to: int,
) -> None:
    """Add the vector at the end `read` of each edge to the sums at the other. Their blocks are at `base` and `to`."""
    other, last_four = 1 - read, len(ends) - 8
    is_sparse = stop - start < _SPARSE
    fours = 0 if len(shares) else max(stop - start, 0) // 4
    for four in range(fours):
        at = 2 * (start + 4 * four)
        later = min(at + 2 * _VALUES_AHEAD, last_four) + read
        prefetch(ends, at + 2 * _EDGES_AHEAD)
        prefetch(vector, base + ends[later])
        if is_sparse:
            prefetch(vector, base + ends[later + 2])
            prefetch(vector, base + ends[later + 4])
            prefetch(vector, base + ends[later + 6])
        # Reading for all four before writing for any spares the processor a wait to see whether they collide.
        a, b = vector[base + ends[at + read]], vector[base + ends[at + 2 + read]]
        c, d = vector[base + ends[at + 4 + read]], vector[base + ends[at + 6 + read]]
        to_a, to_b, to_c, to_d = ends[at + other], ends[at + 2 + other], ends[at + 4 + other], ends[at + 6 + other]
        sums[to + to_a] += a
        sums[to + to_b] += b
        sums[to + to_c] += c
        sums[to + to_d] += d
    for edge in range(start + 4 * fours, stop):
        prefetch(vector, base + ends[2 * min(edge + _VALUES_AHEAD, stop - 1) + read])
        value = vector[base + ends[2 * edge + read]]
        sums[to + ends[2 * edge + other]] += shares[edge] * value if len(shares) else value


@helper
def _target_block(source: int, slot: int, blocks: int) -> int:
    """Within the stripe. The slots past its blocks are the colours of the source's own."""
    return slot if slot < blocks else source & blocks - 1


@kernel
def add_from_other_blocks(
    offsets: Longs, first: int, stop: int, ends: Shorts, shares: Floats, block_bits: int, vector: Singles, sums: Floats
) -> None:
    blocks = len(sums) >> block_bits
    for source in range(len(vector) >> block_bits):
        for block in range(blocks):
            tile = source * (blocks + COLOURS) + block
            start, end = max(offsets[tile], first), min(offsets[tile + 1], stop)
            _add_tile(ends, shares, start, end, SOURCE, vector, source << block_bits, sums, block << block_bits)


@kernel
def relax_block(
    offsets: Longs,
    first: int,
    stop: int,
    ends: Shorts,
    shares: Floats,
    colour: int,
    sums: Floats,
    residuals: Singles,
    divisors: Ints,
    loops: Singles,
    damping: float,
    to_all: float,
    read: Singles,
    new: Singles,
    flows: Floats,
) -> int:
    """Finish one block's flows a colour at a time, from `colour` on. Returns the first that is not finished.

    If `read` is `new`, each colour sees the results of the earlier ones, which makes this a Gauss-Seidel step.
    `flows` is room for one colour's: written straight to an array that may also be read, they would not use SIMD.
    """
    while colour < COLOURS:
        _add_tile(ends, shares, max(offsets[colour], first), min(offsets[colour + 1], stop), SOURCE, read, 0, sums, 0)
        if offsets[colour + 1] > stop:
            break
        start = colour * len(flows)
        for i in range(len(flows)):
            at = start + i
            score = damping * sums[at] + to_all + (residuals[at] if len(residuals) else 0.0)
            # Solving for a self-loop spares the many sweeps that its score would take to go round it.
            returning = damping * loops[at] if len(loops) else 0.0
            flow = (score - returning * read[at]) / (divisors[at] - returning)
            flows[i] = flow if divisors[at] else 0.0
        for i in range(len(flows)):
            new[start + i] = flows[i]
        colour += 1
    return colour


@kernel
def add_to_targets(
    offsets: Longs, first: int, stop: int, ends: Shorts, shares: Floats, block_bits: int, vector: Floats, sums: Floats
) -> None:
    blocks = len(sums) >> block_bits
    for source in range(len(vector) >> block_bits):
        for slot in range(blocks + COLOURS):
            tile, target = source * (blocks + COLOURS) + slot, _target_block(source, slot, blocks)
            start, end = max(offsets[tile], first), min(offsets[tile + 1], stop)
            _add_tile(ends, shares, start, end, SOURCE, vector, source << block_bits, sums, target << block_bits)


@kernel
def add_to_sources(
    offsets: Longs, first: int, stop: int, ends: Shorts, shares: Floats, block_bits: int, vector: Floats, sums: Floats
) -> None:
    """`vector` is one stripe's, and `sums` are those of whole stripes of sources."""
    blocks = len(vector) >> block_bits
    for source in range(len(sums) >> block_bits):
        for slot in range(blocks + COLOURS):
            tile, target = source * (blocks + COLOURS) + slot, _target_block(source, slot, blocks)
            start, end = max(offsets[tile], first), min(offsets[tile + 1], stop)
            _add_tile(ends, shares, start, end, TARGET, vector, target << block_bits, sums, source << block_bits)


@kernel
def add_to_targets_exactly(
    offsets: Longs, first: int, stop: int, ends: Shorts, shares: Floats, block_bits: int, vector: Floats, pairs: Floats
) -> None:
    """With Kahan's compensation: beside each sum in `pairs` is what its roundings have added to it."""
    blocks, last_edge = len(pairs) >> block_bits + 1, len(ends) // 2 - 1
    for source in range(len(vector) >> block_bits):
        for slot in range(blocks + COLOURS):
            tile, base = source * (blocks + COLOURS) + slot, source << block_bits
            to = _target_block(source, slot, blocks) << block_bits
            for edge in range(max(offsets[tile], first), min(offsets[tile + 1], stop)):
                later = min(edge + _VALUES_AHEAD, last_edge)
                prefetch(vector, base + ends[2 * later + SOURCE])
                prefetch(pairs, 2 * (to + ends[2 * later + TARGET]))
                value, pair = vector[base + ends[2 * edge + SOURCE]], 2 * (to + ends[2 * edge + TARGET])
                term = (shares[edge] * value if len(shares) else value) - pairs[pair + 1]
                total = pairs[pair] + term
                pairs[pair], pairs[pair + 1] = total, total - pairs[pair] - term
