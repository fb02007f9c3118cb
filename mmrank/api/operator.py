"""A graph's matrix as a linear operator, which stays on disk."""

import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmrank.errors import UsageError, system_failures
from mmrank.native import Floats
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads
from mmrank.store.reader import Store
from mmrank.sweep.graph import SweptGraph
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Sweeper, Vector, workers_for


def numbers_for(values: ArrayLike, nodes: int, kinds: str = "biuf") -> NDArray[Any]:
    """An array with a row for each node, of one of these kinds of type."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as reason:
        raise UsageError(f"expected a number for each node ({reason}). Give an array in the order of ids().") from None
    if array.dtype.kind not in kinds or array.shape[:1] != (nodes,):
        raise UsageError(
            f"expected a number for each of {nodes:,} nodes, not {array.dtype} of shape {array.shape}. Give an array "
            "in the order of ids()."
        )
    return array


class Multiplier:
    """Keeps its vectors and its checks of the tiles from one product to the next. No thread outlives a product."""

    def __init__(self, store: Callable[[], Store], budget: Budget, stochastic: bool) -> None:
        self._store, self._stochastic = store, stochastic
        self._graph, self._busy = SweptGraph(store(), budget), threading.Lock()
        self._vectors: tuple[Vector, Vector] | None = None
        self.nodes = store().nodes
        self._graph.spend_the_spare_on_tiles()
        weakref.finalize(self, self._graph.close).atexit = False

    def product(self, x: Floats, transposed: bool) -> Floats:
        store, budget = self._store(), self._graph.budget
        if not store.edges:
            return np.zeros(self.nodes)
        with self._busy, system_failures(store.path), shared_threads(workers_for(store, budget)) as self._graph.map:
            A = Operator(Sweeper(self._graph), self._stochastic)
            non_dangling, whole = self._vectors = self._vectors or (A.non_dangling_vector(), A.whole_vector())
            if transposed:
                A.from_node_order(x, non_dangling)
                A.forward(non_dangling, whole, spare=non_dangling)
                return A.in_node_order(whole)
            A.from_node_order(x, whole)
            A.backward(whole, non_dangling)
            return A.in_node_order(non_dangling)


@dataclass(frozen=True)
class MatrixOperator:
    """The matrix of `Graph.to_scipy`, for products alone. SciPy's `aslinearoperator` takes it."""

    _multiplier: Multiplier
    _is_transposed: bool = False

    dtype = np.dtype(np.float64)
    # So that NumPy leaves `x @ operator` to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self._multiplier.nodes, self._multiplier.nodes

    @property
    def T(self) -> "MatrixOperator":
        return MatrixOperator(self._multiplier, not self._is_transposed)

    def matvec(self, x: ArrayLike) -> NDArray[Any]:
        """The product with a vector, or with each column of a matrix."""
        array = numbers_for(x, self.shape[1], "biufc")
        if array.dtype.kind == "c":
            return np.asarray(self.matvec(array.real) + 1j * self.matvec(array.imag))
        if array.ndim == 1:
            return self._multiplier.product(np.ascontiguousarray(array, np.float64), self._is_transposed)
        result = np.empty(array.shape)
        for column in range(array.shape[1]):
            result[:, column] = self.matvec(array[:, column])
        return result

    def rmatvec(self, x: ArrayLike) -> NDArray[Any]:
        """The product of the transpose."""
        return self.T.matvec(x)

    __matmul__ = matvec

    def __rmatmul__(self, x: ArrayLike) -> NDArray[Any]:
        return self.rmatvec(np.transpose(x)).T

    def __repr__(self) -> str:
        return f"<mmrank operator: {self.shape[0]:,} by {self.shape[1]:,}{', transposed' * self._is_transposed}>"
