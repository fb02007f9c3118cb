"""The kernels of PageRank's Gauss-Seidel sweep."""

from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Ints, Longs, Singles, helper, kernel
from mmrank.native.primitives import prefetch
from mmrank.store.tiles.format import SOURCE, TARGET, Stretch, edges_of, endpoint_of
from mmrank.sweep.tile_kernels import EDGES_AHEAD, add_in_links, add_tile

# How far a block has come. Once begun, its sums lack only its forward edges. Once scored, it has new contributions.
_BEGUN, _SCORED, _STAGES = 1, 2, 3


class Terms(NamedTuple):
    """What a stripe's scores are made of, besides their in-links. `residuals` and `loops` may be empty."""

    damping: float
    to_all: float
    seeds: Longs
    seed_amounts: Floats
    residuals: Singles
    divisors: Ints
    loops: Singles
    old: Singles


@kernel
def add_old_contributions(stretch: Stretch, block_bits: int, first_own: int, vector: Singles, sums: Floats) -> None:
    add_in_links(stretch, block_bits, first_own, vector, sums)


@helper
def _begin_scores(sums: Floats, terms: Terms, base: int, to_contribution: Singles) -> None:
    """Turn the sums of the block at `base` into scores, and find what turns each score into a contribution."""
    damping, to_all, seeds, seed_amounts, residuals, divisors, loops, old = terms
    for i in range(len(to_contribution)):
        at = base + i
        # Solving for a self-loop spares the many sweeps that its score would take to go round it.
        returning = damping * loops[at] if len(loops) else 0.0
        sums[at] = damping * sums[at] - returning * old[at] + to_all + (residuals[at] if len(residuals) else 0.0)
        to_contribution[i] = np.float32(1) / np.float32(divisors[at] - returning) if divisors[at] else 0.0
    for seed in range(len(seeds)):
        if base <= seeds[seed] < base + len(to_contribution):
            sums[seeds[seed]] += seed_amounts[seed]


@helper
def _pass_on(edge: int, factor: float, scores: Floats, base: int) -> None:
    scores[base + endpoint_of(edge, TARGET)] += factor * scores[base + endpoint_of(edge, SOURCE)]


@helper
def _add_forward(stretch: Stretch, block: int, damping: float, to_contribution: Singles, scores: Floats) -> None:
    """Gauss-Seidel with no rows: the edges come in order of source, so each finds its source's score complete."""
    edges, shares, base = stretch.edges, stretch.shares, block * len(to_contribution)
    start, stop = edges_of(stretch, block, 0)
    fours = 0 if len(shares) else max(stop - start, 0) // 4
    for four in range(fours):
        at = start + 4 * four
        prefetch(edges, at + EDGES_AHEAD)
        # What no edge changes is read for all four first, which makes the loop a fifth faster.
        a, b, c, d = edges[at], edges[at + 1], edges[at + 2], edges[at + 3]
        of_a, of_b = to_contribution[endpoint_of(a, SOURCE)], to_contribution[endpoint_of(b, SOURCE)]
        of_c, of_d = to_contribution[endpoint_of(c, SOURCE)], to_contribution[endpoint_of(d, SOURCE)]
        _pass_on(a, damping * of_a, scores, base)
        _pass_on(b, damping * of_b, scores, base)
        _pass_on(c, damping * of_c, scores, base)
        _pass_on(d, damping * of_d, scores, base)
    for at in range(start + 4 * fours, stop):
        prefetch(edges, at + EDGES_AHEAD)
        prefetch(shares, at + EDGES_AHEAD)
        factor = damping * to_contribution[endpoint_of(edges[at], SOURCE)]
        _pass_on(edges[at], factor * shares[at] if len(shares) else factor, scores, base)


@kernel
def finish_stripe(
    stretch: Stretch, terms: Terms, to_contribution: Singles, sums: Floats, new: Singles, stage: int
) -> int:
    """Turn a stripe's sums into new contributions, block by block.

    Each block's contributions go at once to the blocks after it. The stretch has the tiles within the stripe, or none
    if there is no Gauss-Seidel. `new` ends with the last block that has nodes. If the stretch ends too soon, this
    returns the `stage` to go on from with the next.
    """
    size, offsets = len(to_contribution), stretch.offsets
    blocks = len(sums) // size
    for block in range(stage // _STAGES, len(new) // size):
        base, forward = block * size, block * stretch.stride
        if stage < block * _STAGES + _BEGUN:
            _begin_scores(sums, terms, base, to_contribution)
        if stage < block * _STAGES + _SCORED:
            if len(offsets):
                _add_forward(stretch, block, terms.damping, to_contribution, sums)
                if offsets[forward + 1] > stretch.stop:
                    return block * _STAGES + _BEGUN
            for i in range(size):
                new[base + i] = sums[base + i] * to_contribution[i]
        for later in range(block + 1, blocks if len(offsets) else 0):
            add_tile(stretch, edges_of(stretch, block, 1 + later), SOURCE, new, base, sums, later * size, base)
            if offsets[forward + 2 + later] > stretch.stop:
                return block * _STAGES + _SCORED
    return blocks * _STAGES
