"""Anderson mixing: go on from the blend of recent results whose changes cancel best.

Only differences are kept, so float32 is enough. For each slice of nodes, the history holds the last `depth` changes
(a result less its input), then the last `depth` moves (a result less the result before it).
"""

import numpy as np

from mmrank.native import Floats, Singles
from mmrank.runtime.parallel import zeros
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Sweeper

BYTES_PER_LEVEL = 8


class Mixer:
    def __init__(self, sweeper: Sweeper, depth: int) -> None:
        self._sweeper = sweeper
        self._weights = sweeper.graph.out_weights()
        self._history = zeros(2 * depth * len(self._weights), np.float32)
        self.restart(depth)

    def restart(self, depth: int) -> None:
        """Forget the history. At depth 0, each step goes on from the plain result."""
        self.depth = depth
        self._step = 0
        self._products = np.zeros((depth + 1, depth + 1))  # of the changes, newest first

    def _part(self, at: slice) -> tuple[Floats, Singles, int, int]:
        history = self._history[2 * self.depth * at.start : 2 * self.depth * at.stop]
        return self._weights[at], history, self.depth, self._step

    def _amounts(self) -> Floats:
        known = min(self._step, self.depth)
        differences = np.eye(known, known + 1) - np.eye(known, known + 1, 1)
        with_each = differences @ self._products[: known + 1, : known + 1]
        normal = with_each @ differences.T
        if not known or not np.isfinite(normal).all() or not (normal.diagonal() > 0).all():
            return np.zeros(0)
        sizes = np.sqrt(normal.diagonal())
        amounts: Floats = (
            np.linalg.lstsq(normal / np.outer(sizes, sizes), with_each[:, 0] / sizes, rcond=1e-6)[0] / sizes
        )
        return amounts

    def advance(self, old: Floats, new: Floats, scale: float) -> tuple[float, float]:
        """Make `old` the next input, given its result `scale * new`. Returns the L1 change and the dangling mass."""

        def record(at: slice, sums: Floats) -> None:
            vectors.record_step(old[at], new[at], scale, *self._part(at), vectors.new_tile(), sums)

        def mix(at: slice, sums: Floats) -> None:
            sums[0] = vectors.mix(old[at], new[at], scale, *self._part(at), amounts, vectors.new_tile())

        measured = vectors.sliced(self._sweeper, len(old), self.depth + 2, record)
        self._products[1:, 1:] = self._products[:-1, :-1].copy()
        self._products[0] = self._products[:, 0] = measured[1:]
        amounts = self._amounts()
        dangling = vectors.sliced(self._sweeper, len(old), 1, mix)[0]
        self._step += 1
        return float(measured[0]), float(dangling)
