"""Work on whole vectors, fused into few passes and spread over threads in slices of a fixed size."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Singles, kernel, summing_helper
from mmrank.options import Norm, Scale
from mmrank.runtime.parallel import spans
from mmrank.sweep.kernels import RUN
from mmrank.sweep.sweeper import Sweeper

NOWHERE = np.empty(0)
# So many elements of each of a few vectors stay in the first-level cache.
_TILE = 1024


class Sums(NamedTuple):
    total: float
    absolute: float
    squares: float


def new_tile() -> Floats:
    return np.empty(_TILE)


def sliced(sweeper: Sweeper, length: int, count: int, work: Callable[[slice, Floats], object]) -> Floats:
    """Run `work` on each slice, with `count` sums to fill in. Returns those added up over the slices."""

    def run(span: tuple[int, int]) -> Floats:
        sums = np.zeros(count)
        work(slice(*span), sums)
        return sums

    parts = np.array(list(sweeper.map(run, spans(length, sweeper.budget.sizes.vector_slice))))
    return np.array([math.fsum(column) if np.isfinite(column).all() else math.inf for column in parts.T])


@summing_helper
def _add_up(tile: Floats, count: int) -> tuple[float, float, float]:
    total = absolute = squares = 0.0
    for i in range(count):
        total += tile[i]
        absolute += abs(tile[i])
        squares += tile[i] * tile[i]
    return total, absolute, squares


@summing_helper
def _product(tile: Floats, history: Singles, at: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += tile[i] * history[at + i]
    return total


@kernel
def _blend(a: float, x: Floats, b: float, y: Floats, out: Floats, tile: Floats, sums: Floats) -> None:
    for start in range(0, len(x), _TILE):
        count = min(_TILE, len(x) - start)
        for i in range(count):
            tile[i] = a * x[start + i] + b * y[start + i]
        for i in range(count if len(out) else 0):  # apart, since SIMD is off in a loop whose arrays overlap
            out[start + i] = tile[i]
        total, absolute, squares = _add_up(tile, count)
        sums[0], sums[1], sums[2] = sums[0] + total, sums[1] + absolute, sums[2] + squares


def blend(sweeper: Sweeper, a: float, x: Floats, b: float, y: Floats, out: Floats = NOWHERE) -> Sums:
    """The sums of `a * x + b * y`, which is also stored if there is an `out`."""
    found = sliced(sweeper, len(x), 3, lambda at, sums: _blend(a, x[at], b, y[at], out[at], new_tile(), sums))
    return Sums(*found.tolist())


def sums_of(sweeper: Sweeper, x: Floats) -> Sums:
    return blend(sweeper, 1.0, x, 0.0, x)


def distance(sweeper: Sweeper, x: Floats, y: Floats, norm: Norm) -> float:
    if norm == "max":
        slices = (slice(*span) for span in spans(len(x), sweeper.budget.sizes.vector_slice))
        return max(float(np.abs(x[at] - y[at]).max()) for at in slices)
    sums = blend(sweeper, 1.0, x, -1.0, y)
    return sums.absolute if norm == "l1" else math.sqrt(sums.squares)


def rescale(sweeper: Sweeper, x: Floats, how: Scale) -> None:
    """Scale a vector with no negative element in place. Zeros stay zeros."""
    if how == "none" or not (greatest := float(x.max())):
        return
    if not 1e-100 < greatest < 1e100 or how == "max":
        x /= greatest
    if how != "max":
        sums = sums_of(sweeper, x)
        size = {"sum": sums.total, "mean": sums.total / len(x), "l2": math.sqrt(sums.squares)}[how]
        sliced(sweeper, len(x), 0, lambda at, _: np.divide(x[at], size, out=x[at]))


@kernel
def dangling_mass(flow: Floats, out_weights: Floats) -> float:
    """Summed as accurately as a row of the matrix, since the error bound counts on it."""
    total = lost = 0.0
    for start in range(0, len(flow), RUN):
        run = 0.0
        for i in range(start, min(start + RUN, len(flow))):
            run += flow[i] * (out_weights[i] == 0.0)
        run -= lost
        lost = (total + run) - total - run
        total += run
    return total


@kernel
def add_inflow(
    scores: Floats, flow: Floats, out_weights: Floats, damping: float, inflow: float, own_share: float
) -> None:
    for i in range(len(scores)):
        scores[i] = damping * scores[i] + max(inflow - own_share * flow[i] * (out_weights[i] == 0.0), 0.0)


@kernel
def to_flow(scores: Floats, out_weights: Floats) -> None:
    for i in range(len(scores)):
        scores[i] /= out_weights[i] + (out_weights[i] == 0.0)


@kernel
def to_scores(flow: Floats, out_weights: Floats) -> None:
    for i in range(len(flow)):
        flow[i] *= out_weights[i] + (out_weights[i] == 0.0)


@kernel
def record_step(
    old: Floats,
    new: Floats,
    scale: float,
    out_weights: Floats,
    history: Singles,
    depth: int,
    step: int,
    tile: Floats,
    sums: Floats,
) -> None:
    """Measure the change from `old` to `scale * new`, and enter it into the history of `anderson.Mixer`.

    `sums` gets its L1 norm, its product with itself, and its product with each of the earlier changes.
    """
    length = len(old)
    for start in range(0, length, _TILE):
        count = min(_TILE, length - start)
        for i in range(count):
            weight = out_weights[start + i]
            tile[i] = (scale * new[start + i] - old[start + i]) * (weight + (weight == 0.0))
        _, absolute, squares = _add_up(tile, count)
        sums[0] += absolute
        sums[1] += squares
        for back in range(1, min(step, depth) + 1):
            sums[1 + back] += _product(tile, history, (step - back) % depth * length + start, count)
        if depth:
            at = step % depth * length + start
            for i in range(count):
                history[at + i] = tile[i]
        if depth and step:
            at = (depth + (step - 1) % depth) * length + start
            for i in range(count):
                history[at + i] += tile[i]


@kernel
def mix(
    old: Floats,
    new: Floats,
    scale: float,
    out_weights: Floats,
    history: Singles,
    depth: int,
    step: int,
    amounts: Floats,
    tile: Floats,
) -> float:
    """Set `old` to `scale * new` less these amounts of the earlier moves. Returns its dangling mass."""
    length, dangling = len(old), 0.0
    for start in range(0, length, _TILE):
        count = min(_TILE, length - start)
        for i in range(count):
            tile[i] = 0.0
        for back in range(len(amounts)):
            at, amount = (depth + (step - 1 - back) % depth) * length + start, amounts[back]
            for i in range(count):
                tile[i] -= amount * history[at + i]
        for i in range(count):
            weight, plain = out_weights[start + i], scale * new[start + i]
            divisor = weight + (weight == 0.0)
            old[start + i] = mixed = max(plain + tile[i] / divisor, 0.0)
            tile[i] = (mixed - plain) * divisor
        if depth:
            at = (depth + step % depth) * length + start
            for i in range(count):
                history[at + i] = tile[i]
        for i in range(count):
            tile[i] = old[start + i] * (out_weights[start + i] == 0.0)
        dangling += _add_up(tile, count)[0]
    return dangling
