"""What a kernel is before it has machine code: its types, its definition, and the unit that it is compiled in."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
# Begins each answer of a compiler in a child process. Anything may print before it, as a sitecustomize does.
MARK = b"mmrank-object-code "


class Unit(NamedTuple):
    """The kernels of one module and one topic, which make one object file."""

    module: str
    topic: str


class Definition:
    """A function to compile. Its annotations are its one signature. One with a `topic` waits until that comes up."""

    def __init__(
        self, function: Callable[..., Any], *, exported: bool, reorder_sums: bool = False, topic: str = ""
    ) -> None:
        self.function = function
        self.exported = exported
        self.unit = Unit(function.__module__, topic)
        self.reorder_sums = reorder_sums
        self.symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")
        *self.parameters, self.result = (_ELEMENTS.get(kind, kind) for kind in function.__annotations__.values())
        if exported:
            _kernels.setdefault(self.unit, []).append(self)

    def definition(self) -> str:
        """All that decides the machine code: this function, and the constants and helpers that it names."""
        code, known = self.function.__code__, self.function.__globals__
        parts: list[object] = [
            self.symbol,
            self.parameters,
            self.result,
            self.reorder_sums,
            code.co_code.hex(),
            code.co_consts,
        ]
        for name in code.co_names:
            value = known.get(name)
            if isinstance(value, Definition):
                parts.append(value.definition())
            else:
                parts.append(value if isinstance(value, int | float) else name)
        return " ".join(map(str, parts))

    def flat_types(self) -> list[type]:
        """The C arguments: an array travels as its address and its length."""
        flat: list[type] = []
        for kind in self.parameters:
            flat += [int, int] if isinstance(kind, np.dtype) else [float if kind is float else int]
        return flat


# The kernels of every module that has been imported. Each enters itself, so there is no list to keep.
_kernels: dict[Unit, list[Definition]] = {}


def known_units() -> list[Unit]:
    return list(_kernels)


def kernels_of(unit: Unit) -> list[Definition]:
    importlib.import_module(unit.module)
    return _kernels[unit]
