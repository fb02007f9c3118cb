"""A `dataclass` that is quick to declare.

The standard one compiles up to six methods for each class, which was a sixth of the time to rank a small graph. This
one compiles only `__init__`, shares the other methods among all classes, and leaves `frozen` for mypy to enforce.
"""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

__all__ = ["dataclass"]


def _values(record: Any) -> tuple[object, ...]:
    return tuple(getattr(record, field.name) for field in dataclasses.fields(record))


def _equal(record: object, other: object) -> bool:
    return type(other) is type(record) and _values(record) == _values(other)


def _hash(record: object) -> int:
    return hash(_values(record))


def _shown(record: Any) -> str:
    fields = (f"{field.name}={getattr(record, field.name)!r}" for field in dataclasses.fields(record))
    return f"{type(record).__name__}({', '.join(fields)})"


def _declare(kind: Any = None, *, frozen: bool = False) -> Any:
    if kind is None:
        return partial(_declare, frozen=frozen)
    kind.__doc__ = kind.__doc__ or kind.__name__  # or one would be made from the signature, slowly
    kind.__eq__ = _equal
    kind.__hash__ = _hash if frozen else None
    kind.__repr__ = _shown
    return dataclasses.dataclass(kind, eq=False, repr=False)


if TYPE_CHECKING:
    from dataclasses import dataclass
else:
    dataclass = _declare
