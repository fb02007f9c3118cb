"""Arnoldi iteration with thick restarts (Morgan, 1996), for the eigenvector of a matrix M with the greatest eigenvalue.

It keeps an orthonormal basis V with M V = V H + v b, where H is small and v is the next vector. An eigenvector y of H
gives the approximation V y, whose residual is v times b y. When the basis is full, the best of those begin a new one.
All stay in the span of the plain steps from the start, so the limit is theirs even if the eigenvalue repeats.

Lengths and angles are measured with each entry as a share of the start's. So a score that is tiny now, but that the
links will multiply, is found as closely as a large one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mmrank.native import Floats
from mmrank.rank.convergence import LEAST_KRYLOV_CHANGE, Convergence
from mmrank.results.solution import Progress
from mmrank.sweep import vectors
from mmrank.sweep.basis import Basis
from mmrank.sweep.sweeper import Vector

# With fewer vectors, it would be no better than plain steps.
LEAST_BASIS = 4
# A new vector is taken for orthogonal once its products with the others are within this share of its length.
_ORTHOGONAL = 1e-12
# The kept vectors must span a subspace that H maps to itself, to this share of H.
_INVARIANT = 1e-13
# If the separation is less than this share of the gap, H has values that belong to long paths and not to cycles.
_ILL_CONDITIONED = 1e-4
# The same holds if its greatest eigenvalue is above the spectral radius by more than this share.
_OVERSHOOT = 0.02
# A run that has not gained one digit after so many steps is following a long path.
_PATIENCE, _DIGIT = 100, 0.1

# Writes M times its first vector into its second.
Product = Callable[[Vector, Vector], None]


class _Approximation(NamedTuple):
    """`amounts` of the basis give a vector that sums to 1. A step would add so much `of_the_next` vector to it."""

    amounts: Floats
    of_the_next: float
    # The size of that addition: in L1, and as a share of the vector's length in the basis's own measure.
    change: float
    residual: float
    separation: float | None


class Arnoldi:
    """One run of the iteration, which starts from the basis's `scale`. M has no eigenvalue above `radius`."""

    def __init__(self, multiply: Product, basis: Basis, radius: float) -> None:
        self._multiply, self._basis, self._radius = multiply, basis, radius
        size = len(basis.vectors)
        # H, with b in the row below it; the sum of each vector; and how many columns H has.
        self._h, self._totals, self._known = np.zeros((size, size - 1)), np.zeros(size), 0

    def _normalise(self, number: int, source: Vector, sums: vectors.Sums) -> float:
        length = math.sqrt(sums.squares)
        vectors.blend(self._basis.slicer, 1 / (length or 1), source, 0, source, out=self._basis.vectors[number])
        self._totals[number] = sums.total / (length or 1)
        return length

    def _extend(self) -> float:
        """Add the part of M times the last vector that is new. Returns the L1 norm of that part."""
        basis, last = self._basis, self._known
        self._multiply(basis.vectors[last], new := basis.vectors[last + 1])
        products, sums = basis.project(new, last + 1)
        for _ in range(2):  # twice is enough (Kahan and Parlett)
            self._h[: last + 1, last] += products
            products, sums = basis.project(new, last + 1, subtracted=products)
            if np.abs(products).max() <= _ORTHOGONAL * math.sqrt(sums.squares):
                break
        self._h[last + 1, last] = self._normalise(last + 1, new, sums)
        self._known += 1
        return sums.absolute

    @property
    def _square(self) -> Floats:
        return self._h[: self._known, : self._known]

    def _ritz_pairs(self) -> tuple[Any, Any]:
        """The eigenvalues of H from the greatest real part down, and its eigenvectors."""
        values, eigenvectors = np.linalg.eig(self._square)
        order = np.argsort(-values.real, kind="stable")
        return values[order], eigenvectors[:, order]

    def _take_a_step(self) -> _Approximation | None:
        absolute = self._extend()
        if not np.isfinite(self._h).all():
            return None
        values, eigenvectors = self._ritz_pairs()
        value, eigenvector = values[0], eigenvectors[:, 0]
        amounts = eigenvector / (eigenvector @ self._totals[: self._known])
        length = self._h[self._known, self._known - 1]
        last_amount = float(abs(amounts[-1] / value))
        if not math.isfinite(last_amount):
            return None
        residual = float(abs(eigenvector[-1] / value) * length)
        separation = self._separation(values, eigenvector)
        return _Approximation(amounts.real, last_amount * length, last_amount * absolute, residual, separation)

    def _separation(self, values: Any, eigenvector: Any) -> float | None:
        """A residual moves the eigenvector by its size over this (Stewart, 1973). None if H is not to be trusted."""
        if values[0].real > self._radius * (1 + _OVERSHOOT):
            return None
        if len(values) == 1:
            return 1.0
        others = np.linalg.qr(eigenvector[:, np.newaxis], mode="complete").Q[:, 1:]
        shifted = others.conj().T @ (self._square - values[0] * np.eye(len(values))) @ others
        separation, gap = np.linalg.svd(shifted, compute_uv=False)[-1], np.abs(values[1:] - values[0]).min()
        return None if separation < _ILL_CONDITIONED * gap else float(separation / abs(values[0]))

    def _restart(self) -> bool:
        """Keep the better half of the approximations. False if those are too nearly alike to be kept apart."""
        known, (values, eigenvectors) = self._known, self._ritz_pairs()
        kept = known // 2
        if values[kept - 1].imag > 0:  # its conjugate comes next
            kept += 1
        real_parts = np.where(values.imag >= 0, eigenvectors.real, eigenvectors.imag)
        h, (q, _) = self._square, np.linalg.qr(real_parts[:, :kept])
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

    def _is_good_enough(self, best: _Approximation, x: Vector, convergence: Convergence) -> bool:
        if best.residual <= LEAST_KRYLOV_CHANGE:
            return True
        expected = replace(convergence, krylov_gap=min(convergence.krylov_gap, best.separation or 1))
        if best.change > expected.target:
            return False
        basis = self._basis
        greatest_share = vectors.greatest_share(basis.slicer, basis.vectors[self._known], x, basis.floor)
        return best.of_the_next * greatest_share <= expected.relative_target

    def _finish(self, amounts: Floats, separation: float, x: Vector, convergence: Convergence) -> None:
        slicer, better = self._basis.slicer, self._basis.vectors[0]
        self._basis.recombine(amounts[np.newaxis])
        # A restart may have dropped the second eigenvalue. A small change that led far still shows the gap.
        first_change = max(convergence.change, convergence.relative_change)
        by_the_distance = first_change / max(vectors.distance(slicer, better, x, "l1"), first_change)
        convergence.krylov_gap = min(convergence.krylov_gap, separation, by_the_distance)
        vectors.blend(slicer, 1, better, 0, better, out=x)

    def improve(
        self, x: Vector, convergence: Convergence, progress: Progress, last_iteration: int, is_patient: bool
    ) -> bool:
        """Improve x until the tolerance seems to be met. Some of its entries may become negative.

        Returns False, and leaves x as it was, if H misleads.
        """
        self._normalise(0, x, self._basis.project(x, 0)[1])
        changes = Progress()
        while (best := self._take_a_step()) is not None:
            changes.add(best.change)
            progress.add(convergence.estimate(best.change))
            if self._is_good_enough(best, x, convergence) or len(progress) >= last_iteration:
                if best.separation is None:
                    return False
                self._finish(best.amounts, best.separation, x, convergence)
                return True
            if not is_patient and len(changes) == _PATIENCE and changes.gain(_PATIENCE - 1) > _DIGIT:
                return False
            if self._known == self._h.shape[1] and (best.separation is None or not self._restart()):
                return False
        progress.add(convergence.error)
        return False
