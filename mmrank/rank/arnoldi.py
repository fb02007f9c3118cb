"""Arnoldi iteration with thick restarts (Morgan, 1996), for the eigenvector of A^T with the greatest eigenvalue.

It keeps an orthonormal basis V with A^T V = V H + v b, where H is small and v is the next vector. An eigenvector y of H
gives the approximation V y, whose residual is v times b y. When the basis is full, the best of those begin a new one.
All stay in the span of the plain steps from the start, so the limit is theirs even if the eigenvalue repeats.
"""

import math
from typing import Any

import numpy as np

from mmrank.native import Floats
from mmrank.rank import limits
from mmrank.results.solution import Progress
from mmrank.sweep import vectors
from mmrank.sweep.basis import Basis
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Vector

# With fewer vectors, it would be no better than plain steps.
LEAST_BASIS = 4
# A new vector is taken for orthogonal once its products with the others are within this share of its length.
_ORTHOGONAL = 1e-12
# The kept vectors must span a subspace that H maps to itself, to this share of H.
_INVARIANT = 1e-13
# If its left and right eigenvectors have a smaller cosine, an eigenvalue is one of several that rounding has split.
_DEFECTIVE = 1e-6


class Arnoldi:
    """Improves `basis.vectors[0]`. `spare` is a core vector to write over."""

    def __init__(self, A: Operator, basis: Basis, spare: Vector) -> None:
        self._A, self._basis, self._spare = A, basis, spare
        size = len(basis.vectors)
        # H, with b in the row below it; the sum of each vector; and how many columns H has.
        self._h, self._totals, self._known = np.zeros((size, size - 1)), np.zeros(size), 0
        # How far the next eigenvalue is from the greatest, as a share of that, as far as it has shown itself.
        self.gap = 1.0
        self.is_defective = False

    def _normalise(self, number: int, sums: vectors.Sums) -> float:
        length, vector = math.sqrt(sums.squares), self._basis.vectors[number]
        vectors.blend(self._A.slicer, 1 / (length or 1), vector, 0, vector, out=vector)
        self._totals[number] = sums.total / (length or 1)
        return length

    def _extend(self) -> float:
        """Add the part of A^T times the last vector that is new. Returns the L1 norm of that part."""
        basis, last = self._basis, self._known
        self._A.forward(basis.vectors[last], basis.vectors[last + 1], self._A.unit, self._spare)
        products, sums = basis.project(last + 1)
        for _ in range(2):  # twice is enough (Kahan and Parlett)
            self._h[: last + 1, last] += products
            products, sums = basis.project(last + 1, subtracted=products)
            if np.abs(products).max() <= _ORTHOGONAL * math.sqrt(sums.squares):
                break
        self._h[last + 1, last] = self._normalise(last + 1, sums)
        self._known += 1
        return sums.absolute

    def _ritz_pairs(self) -> tuple[Any, Any]:
        """The eigenvalues of H from the greatest real part down, and its eigenvectors."""
        values, eigenvectors = np.linalg.eig(self._h[: self._known, : self._known])
        order = np.argsort(-values.real, kind="stable")
        return values[order], eigenvectors[:, order]

    def _take_a_step(self) -> tuple[Floats, float]:
        """The best vector so far, as amounts of the basis that sum to 1, and the L1 change that a step would make."""
        absolute = self._extend()
        values, eigenvectors = self._ritz_pairs()
        amounts = eigenvectors[:, 0] / (eigenvectors[:, 0] @ self._totals[: self._known])
        change = float(abs(amounts[-1]) * absolute / abs(values[0]))
        if len(values) > 1:
            self.is_defective = bool(np.linalg.norm(np.linalg.pinv(eigenvectors, rcond=0)[0]) * _DEFECTIVE > 1)
            if change > limits.NO_GHOSTS or self.is_defective:
                self.gap = float(np.abs(values[1:] - values[0]).min() / abs(values[0]))
        return amounts.real, min(change, 2) if math.isfinite(change) else 2

    def _restart(self) -> bool:
        """Keep the better half of the approximations. False if those are too nearly alike to be kept apart."""
        known, (values, eigenvectors) = self._known, self._ritz_pairs()
        kept = known // 2
        if values[kept - 1].imag > 0:  # its conjugate comes next
            kept += 1
        real_parts = np.where(values.imag >= 0, eigenvectors.real, eigenvectors.imag)
        h, (q, _) = self._h[:known, :known], np.linalg.qr(real_parts[:, :kept])
        smaller = q.T @ h @ q
        if kept >= known or np.abs(h @ q - q @ smaller).max() > _INVARIANT * np.abs(h).max():
            return False
        change_of_basis = np.zeros((kept + 1, known + 1))
        change_of_basis[:kept, :known], change_of_basis[kept, known] = q.T, 1
        self._basis.recombine(change_of_basis)
        self._totals[: kept + 1] = change_of_basis @ self._totals
        below = self._h[known] @ q
        self._h.fill(0)
        self._h[:kept, :kept], self._h[kept, :kept], self._known = smaller, below, kept
        return True

    def improve(self, target: float, progress: Progress, last_iteration: int) -> None:
        """Until the change seems to be at most `target`. The result may have negative entries."""
        self._h.fill(0)
        self._known = 0
        self._normalise(0, vectors.sums_of(self._A.slicer, self._basis.vectors[0]))
        while True:
            amounts, change = self._take_a_step()
            progress.add(change)
            is_done = change <= target or len(progress) >= last_iteration
            if is_done or (self._known == self._h.shape[1] and not self._restart()):
                self._basis.recombine(np.nan_to_num(amounts)[np.newaxis])
                return
