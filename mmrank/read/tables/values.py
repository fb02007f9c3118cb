"""Turns Arrow's typed values into ids, weights and text, without losing what their types say."""

from typing import Any

import numpy as np
import pyarrow as pa

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.native import Floats, Longs
from mmrank.read.meaning.checks import RowChecker

_UUID_TEXT = np.frombuffer(b"00000000-0000-0000-0000-000000000000", np.uint8)
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def is_list(kind: Any) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def _is_uuid(kind: Any) -> bool:
    return getattr(kind, "extension_name", "") == "arrow.uuid"


def decoded(array: Any) -> Any:
    """The array without a dictionary or another layer that only says how its values are kept."""
    if isinstance(array.type, pa.BaseExtensionType) and not _is_uuid(array.type):
        return decoded(array.storage)
    if not pa.types.is_dictionary(array.type):
        return array
    return takeable(array.dictionary).take(array.indices)


def takeable(array: Any) -> Any:
    return array.cast(pa.large_string()) if str(array.type) in ("string_view", "binary_view") else array


def _uuids(array: Any) -> Strings:
    raw = arrow.to_numbers(array.storage, "V16").view(np.uint8).reshape(-1, 16)
    spelled = np.tile(_UUID_TEXT, (len(raw), 1))
    spelled[:, ord("-") != _UUID_TEXT] = _HEX_DIGITS[np.stack([raw >> 4, raw & 15], axis=2).reshape(-1, 32)]
    return Strings.from_offsets(spelled.ravel(), np.arange(len(raw) + 1) * len(_UUID_TEXT))


def text(array: Any) -> Strings:
    """A whole decimal is spelled as the integer that it is."""
    if _is_uuid(array.type):
        return _uuids(array)
    spelled = array.cast(pa.large_string())
    if pa.types.is_decimal(array.type):
        from pyarrow import compute

        spelled = compute.replace_substring_regex(spelled, r"^(0)E-\d+$|\.0+$", r"\1")
    return arrow.to_strings(spelled)


def ids(array: Any, checker: RowChecker, column: str) -> Longs | Strings:
    checker.reject(arrow.nulls(array), lambda _: f"an id is null in {column}. Fill it in")
    if pa.types.is_floating(array.type):
        values = arrow.to_numbers(array.cast(pa.float64()), np.float64)
        # Past this, neighbouring ids have been rounded to the same float.
        exact = 2.0 ** (np.finfo(f"f{array.type.bit_width // 8}").nmant + 1)
        whole = (np.abs(values) < exact) & (values == np.floor(values))
        checker.reject(
            ~whole, lambda row: f"the id {values[row]} is not an exact integer. Store ids as integers or text"
        )
        return np.where(whole, values, 0).astype(np.int64)
    if pa.types.is_integer(array.type):
        values = arrow.to_numbers(array, str(array.type))
        if values.dtype != np.uint64 or values.max(initial=0) < 2**63:
            return values.astype(np.int64, copy=False)
    # A slice would otherwise drag its whole array's text along.
    return Strings.joined([text(array)])


def numbers(array: Any) -> Floats:
    return arrow.to_numbers(array.cast(pa.float64(), safe=False), np.float64)


def weights(array: Any, checker: RowChecker, decimal: str | None) -> Floats:
    checker.reject(arrow.nulls(array), lambda _: "the weight is null. Fill it in")
    if any(word in str(array.type) for word in ("string", "binary")):
        return checker.parse_weights(Strings.joined([text(array)]), decimal)
    values = numbers(array)
    return checker.check_weights(values, values.item)


def keep_matching(array: Any, allowed: list[str], checker: RowChecker) -> None:
    if pa.types.is_boolean(array.type):
        allowed = [value.lower() for value in allowed]
    elif pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        allowed = [*allowed, *(value.rstrip("0").removesuffix(".") for value in allowed if "." in value)]
    checker.keep_matching(text(array), allowed, ~arrow.nulls(array))


def list_lengths(array: Any) -> Longs:
    """A null list is an empty one."""
    lengths = arrow.to_numbers(array.value_lengths().cast(pa.int64()), np.int64)
    return np.where(arrow.nulls(array), 0, lengths)


def as_cells(array: Any) -> list[str]:
    """A few values as the cells of a description."""
    array = decoded(array)
    if is_list(array.type):
        firsts = (as_cells(array.slice(row, 1).flatten().slice(0, 1)) for row in range(len(array)))
        return [first[0] if first else "" for first in firsts]
    try:
        spelled = text(array)
    except pa.ArrowException:
        return [""] * len(array)  # it cannot be an end, and says so if it is taken for one
    cells = [spelled.item(row).decode() for row in range(len(array))]
    if pa.types.is_floating(array.type):
        cells = [f"{x:.0f}" if x.is_integer() else cell for cell, x in zip(cells, numbers(array).tolist(), strict=True)]
    return ["" if null or cell == "nan" else cell for cell, null in zip(cells, arrow.nulls(array), strict=True)]
