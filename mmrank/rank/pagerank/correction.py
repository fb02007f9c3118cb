"""The float32 vectors in which PageRank searches for a correction to its estimate, and the passes over them.

They cover only the nodes that have out-links, and hold *contributions*: a node's score divided by its out-degree. A
*result* is what a sweep made of the `current` correction, and a *change* is the result minus that input, as scores. The
kernels compute in float32 too, which is twice as fast as widening each value.

Anderson mixing needs the last few results, but of the changes only their products with each other. So it keeps just a
*count sketch* of each change (Charikar, Chen and Farach-Colton, 2002): its elements get random signs, and are added
into a few buckets. The products of such sketches are very nearly those of the changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xxhash

from mmrank.native import Floats, Ints, Longs, Singles, helper, kernel, summing_helper
from mmrank.native.primitives import prefetch
from mmrank.rank.pagerank.relax import Relax
from mmrank.runtime.parallel import zeros
from mmrank.sweep.graph import Part
from mmrank.sweep.sweeper import Sweeper, Vector

# For each non-dangling node: the current correction and one result; and a further result for each level.
BYTES = 8
BYTES_PER_LEVEL = 4
_CHANGE, _MASS, _SIZE, _PRODUCTS = range(4)
# Short turns keep the processor fetching all the vectors at once. With 1,024 they took a quarter longer.
_CHUNK = 128
_AHEAD, _VALUES_TO_A_LINE = 3 * _CHUNK, 16
# For each stripe. They stay in the nearest cache, and put a product off by about 2% of the two changes' sizes.
_BUCKETS = 16 * _CHUNK
# Each chunk takes its signs from one of 2^_SIGN_BITS positions in a table. The factor is 2^32 over the golden ratio.
_SIGN_BITS, _HASH_FACTOR = 10, 0x9E3779B1


class Measures(NamedTuple):
    """The L1 norm of a sweep's change, and the sum and the L1 norm of its result's scores.

    `products` are those of the change with itself and then with each earlier one, the latest first.
    """

    change: float
    mass: float
    size: float
    products: Floats


@helper
def _fetch_ahead(vector: Vector, start: int) -> None:
    """The hardware prefetcher cannot follow so many vectors at once."""
    for line in range(_CHUNK // _VALUES_TO_A_LINE):
        prefetch(vector, start + _AHEAD + line * _VALUES_TO_A_LINE)


def _random_signs() -> Singles:
    """Make the table of signs, the same on every machine. Its halves are opposites, so neither sign is likelier."""
    positions = 1 << _SIGN_BITS
    hashes = b"".join(xxhash.xxh3_64_digest(b"", seed) for seed in range(positions // 2 // 64))
    half = np.unpackbits(np.frombuffer(hashes, np.uint8)).astype(np.float32) * 2 - 1
    return np.concatenate([half, -half, half[:_CHUNK]])


@helper
def _first_sign(chunk_number: int) -> int:
    """Hash the chunk's square. Hashes of the number itself are spread so evenly that a smooth change would cancel."""
    return (chunk_number * chunk_number * _HASH_FACTOR & 0xFFFFFFFF) >> 32 - _SIGN_BITS


@summing_helper
def _size(chunk: Singles, count: int) -> float:
    total = np.float32(0)
    for i in range(count):
        total += abs(np.float32(chunk[i]))
    return float(total)


@summing_helper
def _mass(chunk: Singles, count: int) -> float:
    """Add up a chunk in float64, since what the sum lacks of the expected mass is fed back."""
    total = 0.0
    for i in range(count):
        total += chunk[i]
    return total


@kernel
def _measure(
    old: Singles, new: Singles, divisors: Ints, signs: Singles, chunk: Singles, sketch: Singles, sums: Floats
) -> None:
    for start in range(0, len(old), _CHUNK):
        count = min(_CHUNK, len(old) - start)
        _fetch_ahead(old, start)
        _fetch_ahead(divisors, start)
        for i in range(count):
            chunk[i] = np.float32(new[start + i]) * np.float32(divisors[start + i])
        sums[_MASS] += _mass(chunk, count)
        sums[_SIZE] += _size(chunk, count)
        for i in range(count):
            chunk[i] = (np.float32(new[start + i]) - np.float32(old[start + i])) * np.float32(divisors[start + i])
        sums[_CHANGE] += _size(chunk, count)
        first_bucket, first_sign = start % _BUCKETS, _first_sign(start // _CHUNK)
        for i in range(count):
            sketch[first_bucket + i] += np.float32(chunk[i]) * np.float32(signs[first_sign + i])


@kernel
def _mix(results: Singles, starts: Longs, weights: Floats, chunk: Singles, out: Singles) -> None:
    """The weights add up to 1, so they can be applied to differences from the latest result, which round far less."""
    for start in range(0, len(out), _CHUNK):
        count, latest = min(_CHUNK, len(out) - start), starts[0] + start
        _fetch_ahead(results, latest)
        _fetch_ahead(out, start)
        for i in range(count):
            chunk[i] = 0
        for back in range(1, len(weights)):
            at, weight = starts[back] + start, np.float32(weights[back])
            _fetch_ahead(results, at)
            for i in range(count):
                chunk[i] += weight * (np.float32(results[at + i]) - np.float32(results[latest + i]))
        for i in range(count):
            out[start + i] = results[latest + i] + chunk[i]


class Correction:
    """Holds the current correction, and in a ring the results of the last `depth` + 1 sweeps."""

    def __init__(self, sweeper: Sweeper, depth: int) -> None:
        self._sweeper = sweeper
        self._depth = depth
        grid = sweeper.graph.positions().grid
        self._length = length = grid.non_dangling_stop
        self._non_dangling = grid.non_dangling
        self._stripes = grid.stripes(non_dangling_only=True)
        self._results = zeros((depth + 1) * length, np.float32)
        self._signs = _random_signs()
        # For each stripe, the sketches of its last changes, the latest first.
        self._sketches: dict[Part, list[Singles]] = {stripe: [] for stripe in self._stripes}
        self._sweeps = 0
        self.current: Vector = zeros(length, np.float32)

    def _occupied(self, stripe: Part) -> slice:
        return slice(stripe[0], min(stripe[1], self._non_dangling))

    def _starts(self, backs: Sequence[int]) -> Longs:
        """Where the results from so many sweeps back begin."""
        return np.array([(self._sweeps - back) % (self._depth + 1) * self._length for back in backs], np.int64)

    def relax(self, step: Relax, earlier: int) -> Measures:
        """Sweep the current correction, and compare the change with so many earlier ones."""
        self._sweeps += 1
        divisors, (result,) = self._sweeper.graph.divisors(), self._starts([0])

        def measure(stripe: Part, new: Vector) -> Floats:
            at, sums = self._occupied(stripe), np.zeros(_PRODUCTS)
            chunk, sketch = np.empty(_CHUNK, np.float32), np.zeros(min(_BUCKETS, len(new)), np.float32)
            _measure(self.current[at], new, divisors[at], self._signs, chunk, sketch, sums)
            sketches = self._sketches[stripe] = [sketch, *self._sketches[stripe][:earlier]]
            return np.append(sums, (np.array(sketches, np.float64) * sketch).sum(axis=1))

        out = self._results[result : result + self._length]
        sums = np.sum(self._sweeper.sweep(step, self.current, out, measure), axis=0)
        return Measures(float(sums[_CHANGE]), float(sums[_MASS]), float(sums[_SIZE]), sums[_PRODUCTS:])

    def mix(self, weights: Floats) -> None:
        """Make the current correction this blend of the last results, the latest first."""
        starts = self._starts(range(len(weights)))

        def blend(stripe: Part) -> None:
            chunk = np.empty(_CHUNK, np.float32)
            _mix(self._results, starts + stripe[0], weights, chunk, self.current[self._occupied(stripe)])

        self._sweeper.each(blend, self._stripes)

    def rebase(self) -> None:
        """Once the current correction has been applied, count the earlier results from there."""
        results = self._results.reshape(self._depth + 1, self._length)

        def shift(stripe: Part) -> None:
            at = self._occupied(stripe)
            results[:, at] -= self.current[at]
            self.current[at] = 0

        self._sweeper.each(shift, self._stripes)
