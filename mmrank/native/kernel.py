"""The decorators that mark kernels, and the call from Python into their machine code."""

import ctypes
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mmrank.native import library

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Singles = NDArray[np.float32]
Floats = NDArray[np.float64]

_ELEMENTS: dict[object, np.dtype[Any]] = {
    Bytes: np.dtype(np.uint8),
    Ints: np.dtype(np.int32),
    Longs: np.dtype(np.int64),
    Singles: np.dtype(np.float32),
    Floats: np.dtype(np.float64),
}
_C_TYPES: dict[object, Any] = {int: ctypes.c_int64, float: ctypes.c_double, None: None}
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


def parts_of(annotation: Any) -> list[Any]:
    """A parameter's type: that of a number, or of the elements of an array. A `NamedTuple` has one for each field."""
    fields = annotation.__annotations__.values() if hasattr(annotation, "_fields") else [annotation]
    return [_ELEMENTS.get(kind, kind) for kind in fields]


class Compiled:
    """A function that runs only as machine code."""

    def __init__(self, function: Callable[..., Any], reorders_sums: bool = False) -> None:
        self.function = function
        self.reorders_sums = reorders_sums

    @cached_property
    def definition(self) -> str:
        """All that decides the machine code: this function, and the constants and helpers that it names."""
        code, known = self.function.__code__, self.function.__globals__
        parts: list[object] = [self.reorders_sums, code.co_code.hex(), code.co_consts]
        for name in code.co_names:
            value = known.get(name)
            if isinstance(value, Compiled):
                parts.append(value.definition)
            else:
                parts.append(value if isinstance(value, int | float) else name)
        return " ".join(map(str, parts))


class Kernel(Compiled):
    """A compiled function that Python calls. Its annotations are its one signature."""

    @property
    def name(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}".replace(".", "_")

    @cached_property
    def annotations(self) -> list[Any]:
        return list(self.function.__annotations__.values())[:-1]

    @cached_property
    def parameters(self) -> list[Any]:
        return [kind for annotation in self.annotations for kind in parts_of(annotation)]

    @property
    def result(self) -> object:
        return self.function.__annotations__["return"]

    def flat_types(self) -> list[type]:
        """The C arguments: an array travels as its address and its length."""
        flat: list[type] = []
        for kind in self.parameters:
            flat += [int, int] if isinstance(kind, np.dtype) else [float if kind is float else int]
        return flat

    def edition(self) -> str:
        """A name that changes with the machine code. Only a checkout can tell it."""
        types = [kind.str if isinstance(kind, np.dtype) else kind for kind in (*self.parameters, self.result)]
        fields = [getattr(annotation, "_fields", ()) for annotation in self.annotations if isinstance(annotation, type)]
        return library.edition_of(f"{self.name} {types} {fields} {self.definition}")

    @cached_property
    def entry(self) -> Callable[..., Any]:
        entry: Any = library.function(self.name, self.edition() if library.is_checkout() else None)
        entry.restype = _C_TYPES[self.result]
        entry.argtypes = [_C_TYPES[kind] for kind in self.flat_types()]
        return cast("Callable[..., Any]", entry)

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) < len(self.parameters):
            arguments = tuple(part for value in arguments for part in (value if isinstance(value, tuple) else [value]))
        flat: list[float] = []
        for kind, value in zip(self.parameters, arguments, strict=True):
            if not isinstance(kind, np.dtype):
                flat.append(float(value) if kind is float else int(value))
            elif value.dtype == kind and value.flags.c_contiguous:
                flat += (_address_of(value) or 0, value.size)
            else:
                raise TypeError(f"{self.name} takes a contiguous array of {kind}, not of {value.dtype}")
        return self.entry(*flat)


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a function that Python calls. Its arithmetic happens in the order written."""
    return cast("Callable[_P, _R]", Kernel(function))


def helper(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that only kernels call."""
    return cast("Callable[_P, _R]", Compiled(function))


def summing_helper(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A helper whose sums may be regrouped for SIMD. The build fixes the grouping, so every run has the same.

    It must store nothing. A loop that stores runs with or without SIMD by how near its arrays happen to lie.
    """
    return cast("Callable[_P, _R]", Compiled(function, reorders_sums=True))
