"""Sweeps that compute eight personalised PageRanks at once, one in each lane of a SIMD register.

Each lane sees the same operations in the same order, so its result does not depend on the other lanes. The vectors hold
each node's score divided by its out-weight, or just the score if it has no out-links.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import LANES, Lanes, load_lanes, prefetch, same_in_all_lanes, store_lanes
from mmrank.rank.run import Seeds
from mmrank.runtime.parallel import zeros
from mmrank.store.matrix import Rows
from mmrank.sweep.sweeper import Sweeper
from mmrank.sweep.vectors import NOWHERE

# For each node: its contributions, and its scores after the last step.
BYTES = 2 * 8 * LANES
# A gathered line is asked for this many edges before it is needed.
_AHEAD = 24
# The rows of a group's state: four that a sweep reads, its three sums, and one for scratch. The last two carry an
# unfinished row of the matrix into the next piece.
_TO_ALL, _TO_SEEDS, _IS_MOVING, _SCALE, _CHANGE, _MASS, _DANGLING, _SCRATCH, _INFLOW, _LOOP = range(10)


class LaneSums(NamedTuple):
    """For each lane: a sweep's L1 change, the sum of its scores, and that of the dangling nodes alone."""

    change: Floats
    mass: Floats
    dangling_mass: Floats


class LaneStep(NamedTuple):
    """One sweep of a group, with the `Jumps` of each lane.

    A step that has a `scale` is a plain one from the contributions times that, into the scores. Any other is
    Gauss-Seidel, and changes the contributions of the lanes that are still moving.
    """

    damping: float
    to_all: Floats
    to_seeds: Floats
    own_share: float
    scale: Floats | None = None


@helper
def _add_inflow(
    row: int, start: int, stop: int, columns: Ints, weights: Floats, contributions: Floats, inflow: Lanes, loop: float
) -> tuple[Lanes, float]:
    """Add these edges to the row's `inflow`, and the weight of any self-loop among them to `loop`."""
    last = len(columns) - 1
    if len(weights):
        for edge in range(start, stop):
            prefetch(contributions, LANES * columns[min(edge + _AHEAD, last)])
            inflow += load_lanes(contributions, columns[edge]) * weights[edge]
            loop += weights[edge] if columns[edge] == row else 0.0
        return inflow, loop
    loops = 0
    for edge in range(start, stop):
        prefetch(contributions, LANES * columns[min(edge + _AHEAD, last)])
        inflow += load_lanes(contributions, columns[edge])
        loops += columns[edge] == row
    return inflow, loop + loops


@kernel
def _sweep(
    rows: Rows,
    out_weights: Floats,
    seed_slots: Longs,
    seed_shares: Floats,
    damping: float,
    own_share: float,
    contributions: Floats,
    scores: Floats,
    state: Floats,
) -> None:
    """A seed's slot is its node times the lanes, plus its lane. With no `scores`, this is Gauss-Seidel."""
    first_row, first_edge, offsets, columns, weights = rows
    change = mass = dangling = nothing = same_in_all_lanes(0.0)
    to_all, moving, scale = load_lanes(state, _TO_ALL), load_lanes(state, _IS_MOVING), load_lanes(state, _SCALE)
    resting = same_in_all_lanes(1.0) - moving
    inflow, loop, seed = load_lanes(state, _INFLOW), state[_LOOP * LANES], 0
    for at in range(len(offsets) - 1):
        row, start, stop = first_row + at, max(offsets[at] - first_edge, 0), offsets[at + 1] - first_edge
        inflow, loop = _add_inflow(row, start, min(stop, len(columns)), columns, weights, contributions, inflow, loop)
        if stop > len(columns):
            break
        jumped = to_all
        if seed < len(seed_slots) and seed_slots[seed] // LANES == row:
            store_lanes(state, _SCRATCH, nothing)
            while seed < len(seed_slots) and seed_slots[seed] // LANES == row:
                state[_SCRATCH * LANES + seed_slots[seed] % LANES] = seed_shares[seed]
                seed += 1
            jumped += load_lanes(state, _SCRATCH) * load_lanes(state, _TO_SEEDS)
        dangles = out_weights[row] == 0.0
        divisor = 1.0 if dangles else out_weights[row]
        withheld, old = own_share * dangles, load_lanes(contributions, row)
        if len(scores):
            old *= scale
            new = inflow * scale * damping + (jumped - old * withheld)
            new = (new + abs(new)) * 0.5  # the greater of itself and 0
            store_lanes(state, _SCRATCH, new)
            for lane in range(LANES):
                scores[lane * len(out_weights) + row] = state[_SCRATCH * LANES + lane]
        else:
            # Solving for a self-loop spares the many sweeps that its score would take to go round it.
            contribution = ((inflow - old * loop) * damping + jumped) * (1.0 / (divisor - damping * loop + withheld))
            contribution = abs(contribution) * moving + old * resting
            store_lanes(contributions, row, contribution)
            new = contribution * divisor
        change += abs(new - old * divisor)
        mass += new
        dangling += new * (1.0 * dangles)
        inflow, loop = nothing, 0.0
    store_lanes(state, _CHANGE, load_lanes(state, _CHANGE) + change)
    store_lanes(state, _MASS, load_lanes(state, _MASS) + mass)
    store_lanes(state, _DANGLING, load_lanes(state, _DANGLING) + dangling)
    store_lanes(state, _INFLOW, inflow)
    state[_LOOP * LANES] = loop


class Group:
    """The vectors of up to eight seed sets. Row i of `scores` is that of set i. `start_anew` gives it its sets."""

    def __init__(self, nodes: int) -> None:
        self._contributions = zeros(nodes * LANES, np.float64)
        self._state = np.zeros((_LOOP + 1, LANES))
        self.scores = zeros(nodes * LANES, np.float64).reshape(LANES, nodes)

    def start_anew(self, sets: Sequence[Seeds]) -> None:
        slots = np.concatenate([seeds.nodes * LANES + lane for lane, seeds in enumerate(sets)])
        order = np.argsort(slots)
        self._slots, self._shares = slots[order], np.concatenate([seeds.shares for seeds in sets])[order]
        self._contributions.fill(0)
        self._state[_MASS], self._state[_DANGLING] = 1, 0
        # For each lane: whether sweeps still change it, and how many have.
        self.moving, self.sweeps = np.arange(LANES) < len(sets), np.zeros(LANES, np.int64)

    def begin(self, step: LaneStep) -> None:
        self._state.fill(0)
        self._state[[_TO_ALL, _TO_SEEDS, _IS_MOVING]] = step.to_all, step.to_seeds, self.moving
        self._state[_SCALE] = 1 if step.scale is None else step.scale

    def take(self, step: LaneStep, rows: Rows, out_weights: Floats) -> None:
        first = np.searchsorted(self._slots, rows.first_row * LANES)
        seeds = self._slots[first:], self._shares[first:]
        scores = NOWHERE if step.scale is None else self.scores
        _sweep(rows, out_weights, *seeds, step.damping, step.own_share, self._contributions, scores, self._state)

    @property
    def sums(self) -> LaneSums:
        """The sums of the last sweep."""
        return LaneSums(*self._state[[_CHANGE, _MASS, _DANGLING]])


class LaneSweeper:
    """Reads each piece of the in-links once for all the groups, which are shared among the threads."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._map, self._matrix = sweeper.map, sweeper.graph.matrix("walk")
        self._out_weights = sweeper.graph.out_weights()
        self._matrix.check(sweeper.budget.sizes.piece)
        self._pieces = list(self._matrix.pieces(sweeper.budget.sizes.piece))
        # The most terms in a sum over the nodes, which is taken a piece at a time, and in one over in-links.
        self.longest_total = max(piece.stop_row - piece.first_row for piece in self._pieces) + len(self._pieces)
        self.greatest_degree = sweeper.graph.greatest_degree("walk")

    def sweep(self, steps: dict[Group, LaneStep]) -> None:
        def take(rows: Rows, group: Group) -> None:
            group.take(steps[group], rows, self._out_weights)

        for group, step in steps.items():
            group.begin(step)
        for piece in self._pieces:
            with self._matrix.rows(piece, check=False) as rows:
                self._map(partial(take, rows), steps)
