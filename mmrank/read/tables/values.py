"""Turns Arrow's typed values into ids, weights and text, without losing what their types say."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.native import Floats, Longs
from mmrank.read.rows.cells import UNLIKE, Bound, Cells, Mask, Signs, signs_of
from mmrank.read.rows.plan import ReadPlan

_UUID_TEXT = np.frombuffer(b"00000000-0000-0000-0000-000000000000", np.uint8)
_MICROSECONDS_IN_A_TICK = {"day": 86_400 * 10**6, "s": 10**6, "ms": 10**3, "us": 1}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def is_list(kind: Any) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def _is_uuid(kind: Any) -> bool:
    return getattr(kind, "extension_name", "") == "arrow.uuid"


def decoded(array: Any) -> Any:
    """Unwraps dictionary and extension types, which only say how the values are stored."""
    if isinstance(array.type, pa.BaseExtensionType) and not _is_uuid(array.type):
        return decoded(array.storage)
    if not pa.types.is_dictionary(array.type):
        return array
    return takeable(array.dictionary).take(array.indices)


def takeable(array: Any) -> Any:
    """Arrow has no `take` for its view types."""
    return array.cast(pa.large_string()) if str(array.type) in ("string_view", "binary_view") else array


def _uuids(array: Any) -> Strings:
    raw = arrow.to_numbers(array.storage, "V16").view(np.uint8).reshape(-1, 16)
    spelled = np.tile(_UUID_TEXT, (len(raw), 1))
    spelled[:, ord("-") != _UUID_TEXT] = _HEX_DIGITS[np.stack([raw >> 4, raw & 15], axis=2).reshape(-1, 32)]
    return Strings.from_offsets(spelled.ravel(), np.arange(len(raw) + 1) * len(_UUID_TEXT))


def text(array: Any) -> Strings:
    """Spells each value. A whole decimal is spelled as an integer."""
    if _is_uuid(array.type):
        return _uuids(array)
    spelled = array.cast(pa.large_string())
    if pa.types.is_decimal(array.type):
        from pyarrow import compute

        spelled = compute.replace_substring_regex(spelled, r"^(0)E-\d+$|\.0+$", r"\1")
    return arrow.to_strings(spelled)


def ids_in(array: Any) -> tuple[Longs | Strings, Mask | None]:
    """Returns the values as ids and, for floats, a mask of those that are not exact integers."""
    if pa.types.is_floating(array.type):
        values = numbers(array)
        # Past this, neighbouring ids have been rounded to the same float.
        exact = 2.0 ** (np.finfo(f"f{array.type.bit_width // 8}").nmant + 1)
        whole = (np.abs(values) < exact) & (values == np.floor(values))
        return np.where(whole, values, 0).astype(np.int64), ~whole
    if pa.types.is_integer(array.type):
        values = arrow.to_numbers(array, str(array.type))
        if values.dtype != np.uint64 or values.max(initial=0) < 2**63:
            return values.astype(np.int64, copy=False), None
    # A slice would otherwise drag its whole array's text along.
    return Strings.joined([text(array)]), None


def numbers(array: Any) -> Floats:
    return arrow.to_numbers(array.cast(pa.float64(), safe=False), np.float64)


class TypedCells(Cells):
    def __init__(self, array: Any, plan: ReadPlan) -> None:
        self._array, self._plan = array, plan

    @property
    def ids(self) -> tuple[Longs | Strings, Mask | None]:
        return ids_in(self._array)

    @cached_property
    def typed_numbers(self) -> Floats | None:
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
        if not any(is_of(self._array.type) for is_of in kinds):
            return None
        return np.where(self.is_null, np.nan, numbers(self._array)) if self._array.null_count else numbers(self._array)

    @cached_property
    def texts(self) -> Strings:
        spelled = text(self._array)
        return Strings(spelled.data, spelled.starts, np.where(self.is_null, spelled.starts, spelled.stops))

    @cached_property
    def is_null(self) -> Mask | bool:
        return arrow.nulls(self._array) if self._array.null_count else False

    @cached_property
    def is_empty(self) -> Mask:
        """pandas has NaN for a number that is missing."""
        if pa.types.is_floating(self._array.type):
            return np.isnan(self.numbers)
        return arrow.nulls(self._array) if pa.types.is_primitive(self._array.type) else super().is_empty

    def spellings(self, values: Sequence[str]) -> Sequence[str]:
        kind = self._array.type
        if pa.types.is_boolean(kind):
            return [value.lower() for value in values]
        if pa.types.is_floating(kind):
            return [re.sub(r"(\.\d*[1-9])0+$|\.0*$", r"\1", value) for value in values]
        if pa.types.is_decimal(kind):
            return [_as_decimal(value, kind.scale) for value in values]
        return values

    @cached_property
    def times(self) -> Longs:
        kind = self._array.type
        if not (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
            return super().times
        ticks = arrow.to_numbers(self._array, f"i{kind.bit_width // 8}").astype(np.int64)
        unit = "day" if pa.types.is_date32(kind) else getattr(kind, "unit", "ms")
        return ticks // 1000 if unit == "ns" else ticks * _MICROSECONDS_IN_A_TICK[unit]

    def signs(self, bound: Bound) -> Signs:
        kind = self._array.type
        if (pa.types.is_integer(kind) or pa.types.is_floating(kind)) and not isinstance(bound, tuple):
            dtype = f"f{kind.bit_width // 8}" if pa.types.is_floating(kind) else str(kind)
            # NumPy rounds the bound to a float32 column's type, so that 0.1 is equal to 0.1.
            with np.errstate(over="ignore"):
                signs = signs_of(arrow.to_numbers(self._array, dtype), bound)
        else:
            signs = super().signs(bound)
        signs[self.is_empty] = UNLIKE
        return signs


def _as_decimal(value: str, scale: int) -> str:
    """Spells a number as `text` does in a decimal column with `scale` places."""
    if not (parts := re.fullmatch(r"(-?\d+)\.(\d*?)0*", value)):
        return value
    return f"{parts[1]}.{parts[2]:0<{max(scale, 1)}}" if parts[2] else parts[1]


def list_lengths(array: Any) -> Longs:
    """A null list is an empty one."""
    lengths = arrow.to_numbers(array.value_lengths().cast(pa.int64()), np.int64)
    return np.where(arrow.nulls(array), 0, lengths)


def as_cells(array: Any) -> list[str]:
    """Spells a few values as the cells of a sample. A list is represented by its first item."""
    array = decoded(array)
    if is_list(array.type):
        firsts = (as_cells(array.slice(row, 1).flatten().slice(0, 1)) for row in range(len(array)))
        return [first[0] if first else "" for first in firsts]
    try:
        spelled = text(array)
    except pa.ArrowException:
        return [""] * len(array)  # it cannot be an endpoint, and says so if it is taken for one
    cells = [spelled.item(row).decode() for row in range(len(array))]
    if pa.types.is_floating(array.type):
        cells = [f"{x:.0f}" if x.is_integer() else cell for cell, x in zip(cells, numbers(array).tolist(), strict=True)]
    return ["" if null or cell == "nan" else cell for cell, null in zip(cells, arrow.nulls(array), strict=True)]
