"""The range of the weights, and the sums of repeated edges, which use 90-bit fixed point to be alike in any order."""

import numpy as np

from mmrank.native import Floats, Longs, kernel

_LIMB = 2.0**30
_FIRST_LIMB = 2.0**22
_ABOVE_ALL = 2**63 - 1


@kernel
def unit_for(greatest: float) -> float:
    """A power of two that is at most 256 times smaller than `greatest`."""
    unit = 1.0
    while greatest / unit >= 256.0:
        unit *= 256.0
    while 0.0 < greatest < unit and unit > 1e-320:
        unit /= 256.0
    return unit


@kernel
def add_fixed(weights: Floats, start: int, stop: int, unit: float, limbs: Longs) -> float:
    """Add these weights to the three limbs, and return the total so far."""
    for i in range(start, stop):
        rest = weights[i] / unit * _FIRST_LIMB
        for limb in range(3):
            limbs[limb] += int(rest)
            rest = (rest - int(rest)) * _LIMB
    return float((limbs[0] + (limbs[1] + limbs[2] / _LIMB) / _LIMB) / _FIRST_LIMB * unit)


@kernel
def add_repeats(keys: Longs, weights: Floats, sums: Floats, limbs: Longs) -> None:
    """One sum for each run of equal keys. With no weights, each repeat counts 1."""
    start = kept = 0
    for stop in range(1, len(keys) + 1):
        if stop < len(keys) and keys[stop] == keys[start]:
            continue
        if not len(weights):
            sums[kept] = stop - start
        elif stop - start == 1:
            sums[kept] = weights[start]
        else:
            greatest = 0.0
            for i in range(start, stop):
                greatest = max(greatest, weights[i])
            limbs[0] = limbs[1] = limbs[2] = 0
            sums[kept] = add_fixed(weights, start, stop, unit_for(greatest), limbs)
        start = stop
        kept += 1


@kernel
def _widen(bits: Longs, extremes: Longs) -> None:
    """Update the least positive and the greatest weight. Their bits sort as they do, and are quicker to compare."""
    least, greatest = extremes[0], extremes[1]
    for i in range(len(bits)):
        least, greatest = min(least, bits[i] if bits[i] > 0 else _ABOVE_ALL), max(greatest, bits[i])
    extremes[0], extremes[1] = least, greatest


class WeightRange:
    """The least and the greatest positive weight so far. Both are 0 if there is none."""

    def __init__(self) -> None:
        self._extremes = np.array([np.inf, 0.0])

    def include(self, weights: Floats) -> None:
        _widen(weights.view(np.int64), self._extremes.view(np.int64))

    @property
    def least(self) -> float:
        return float(self._extremes.min())

    @property
    def greatest(self) -> float:
        return float(self._extremes[1])
