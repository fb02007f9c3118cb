"""The decorators that mark kernels, and the call from Python into their machine code."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mmrank.native import cache
from mmrank.native.definitions import Definition

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _data_field(array: NDArray[Any]) -> int | None:
    """In NumPy's C interface, the address of the data follows Python's own header."""
    return ctypes.c_void_p.from_address(id(array) + object.__basicsize__).value


def _way_to_find_addresses() -> Callable[[NDArray[Any]], int | None]:
    """`ctypes.data` takes nine times as long, which was a twentieth of a sweep, and all under the GIL."""
    probe = np.empty(1)
    is_as_documented = sys.implementation.name == "cpython" and _data_field(probe) == probe.ctypes.data
    return _data_field if is_as_documented else lambda array: array.ctypes.data


_address_of = _way_to_find_addresses()


class Kernel(Definition):
    """Loads its machine code when it is first called."""

    entry: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self.entry is None:
            c_types: dict[object, Any] = {int: ctypes.c_int64, float: ctypes.c_double, None: None}
            prototype = ctypes.CFUNCTYPE(c_types[self.result], *(c_types[kind] for kind in self.flat_types()))
            self.entry = prototype(cache.address(self.unit, self.symbol))
        flat: list[float] = []
        for kind, value in zip(self.parameters, arguments, strict=True):
            if not isinstance(kind, np.dtype):
                flat.append(float(value) if kind is float else int(value))
            elif value.dtype == kind and value.flags.c_contiguous:
                flat += (_address_of(value) or 0, value.size)
            else:
                raise TypeError(f"{self.symbol} takes a contiguous array of {kind}, not of {value.dtype}")
        return self.entry(*flat)


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a function that Python calls. Its arithmetic happens in the order written."""
    return cast(Callable[_P, _R], Kernel(function, exported=True))


def kernel_for(topic: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """A kernel that most runs never need. Those of one topic are compiled together, when one of them is called."""

    def mark(function: Callable[_P, _R]) -> Callable[_P, _R]:
        return cast(Callable[_P, _R], Kernel(function, exported=True, topic=topic))

    return mark


def helper(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that only kernels call."""
    return cast(Callable[_P, _R], Kernel(function, exported=False))


def summing_helper(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A helper whose sums may be regrouped for SIMD, the same way on every run on one kind of CPU.

    It must store nothing. A loop that stores runs with or without SIMD by how near its arrays happen to lie.
    """
    return cast(Callable[_P, _R], Kernel(function, exported=False, reorder_sums=True))
