"""Anderson mixing: the next sweep starts from the blend of the last few results whose changes cancel best."""

import numpy as np

from mmrank.native import Floats

# The changes are float32, so directions that are weaker than this are rounding errors.
_LEAST_STRENGTH = 1e-6
# Missing mass counts as a change of so many times its size. Left out, it swings to and fro on web graphs, which costs
# up to a seventh more sweeps. Anything from 5 to 30 does about as well.
_SHORTFALL_WEIGHT = 10


class Anderson:
    """Finds the blend from the changes' inner products alone, and never sees a vector. Depth 0 means no mixing."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._products = np.zeros((0, 0))  # of the changes, the latest first
        self._shortfalls = np.zeros(0)

    @property
    def remembered(self) -> int:
        """How many earlier changes the next one is to be compared with."""
        return min(len(self._products), self._depth)

    def _remember(self, products: Floats, shortfall: float) -> None:
        known = self.remembered
        earlier, self._products = self._products[:known, :known], np.empty((known + 1, known + 1))
        self._products[1:, 1:] = earlier
        self._products[0] = self._products[:, 0] = products
        self._shortfalls = np.append(shortfall, self._shortfalls[:known])

    def weights(self, products: Floats, change: float, shortfall: float) -> Floats:
        """A weight for the latest result and for each earlier one.

        It is given the latest change's products and L1 norm, and the mass that the latest result lacks.
        """
        known = self.remembered
        self._remember(products, shortfall)
        if not (known and change):
            return np.ones(1)
        as_changes = _SHORTFALL_WEIGHT * self._shortfalls / change
        all_products = self._products + products[0] * np.outer(as_changes, as_changes)

        # Least squares: take from the latest change some amount of each difference between neighbours.
        differences = np.eye(known, known + 1) - np.eye(known, known + 1, 1)
        with_each_change = differences @ all_products
        normal = with_each_change @ differences.T
        if not np.isfinite(normal).all() or not (normal.diagonal() > 0).all():
            return np.ones(1)
        lengths = np.sqrt(normal.diagonal())
        balanced = normal / np.outer(lengths, lengths)
        amounts = np.linalg.lstsq(balanced, with_each_change[:, 0] / lengths, rcond=_LEAST_STRENGTH)[0] / lengths
        weights: Floats = np.eye(1, known + 1)[0] - amounts @ differences
        return weights
