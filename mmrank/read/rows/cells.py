"""Gives the cells of a column as text, numbers or times, and compares them with a bound."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import decimals, integers
from mmrank.arrays.strings import Strings
from mmrank.native import Floats, Longs
from mmrank.read.rows.plan import ReadPlan

Mask = NDArray[np.bool_]
# For each cell, -1, 0 or 1 as it is below, at or above a bound, or UNLIKE if the two cannot be compared.
Signs = NDArray[np.int8]
UNLIKE = 2
# The first microsecond of a time, and the one after its last.
Span = tuple[int, int]
Bound = int | float | Span
EXACT_IN_A_FLOAT = 2**53
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# Only text with a year in it is parsed as a time, since that takes Arrow, which is slow to import.
_MAY_BE_A_TIME = re.compile(r"\d{4}[-/.]\w|[-., ]\d{4}\b")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def span_in(value: str) -> Span | None:
    if is_number(value) or not _MAY_BE_A_TIME.search(value):
        return None
    from mmrank.arrays.times import span_of

    return span_of(value)


def bound_in(value: str) -> Bound | None:
    if not is_number(value) or "," in value:
        return span_in(value)
    with suppress(ValueError):
        if abs(whole := int(value)) < 2**64:
            return whole
    return float(value)


def signs_of(values: NDArray[np.number], bound: float) -> Signs:
    return np.subtract(values > bound, values < bound, dtype=np.int8)


def has_comma_decimals(plan: ReadPlan) -> bool:
    """Where semicolons part the fields, a comma is likely to mark decimals, and a point thousands."""
    return plan.dialect is not None and plan.dialect.delimiter == ";"


class Cells:
    """The cells of one column of a text file. A typed table has a subclass."""

    # The cells whose point `numbers` took for a decimal mark, though it may mark thousands.
    unsure_points: Mask | None = None

    def __init__(self, texts: Strings, plan: ReadPlan) -> None:
        self._texts, self._plan = texts, plan

    @property
    def texts(self) -> Strings:
        return self._texts

    @property
    def ids(self) -> tuple[Longs | Strings, Mask | None]:
        """The cells as ids, and a mask of those that can be no id."""
        return self.texts, None

    @property
    def typed_numbers(self) -> Floats | None:
        """None unless the column's type is a number."""
        return None

    @cached_property
    def is_empty(self) -> Mask:
        return np.equal(self.texts.starts, self.texts.stops)

    @property
    def is_null(self) -> Mask | bool:
        return False

    def spellings(self, values: Sequence[str]) -> Sequence[str]:
        """How a cell of this column would spell each of these values."""
        return values

    @cached_property
    def numbers(self) -> Floats:
        """The cells as numbers. NaN stands for no number, or for one whose comma may mark thousands."""
        if self.typed_numbers is not None:
            return self.typed_numbers
        decimal, commas_are_likely = self._plan.decimal, has_comma_decimals(self._plan)
        values, styles = decimals.parse_weights(self.texts, decimal)
        if styles.max(initial=0) >= decimals.WITH_UNSURE_COMMA:
            values[styles == decimals.NO_NUMBER] = np.nan
            if not decimal and not commas_are_likely:
                values[styles == decimals.WITH_UNSURE_COMMA] = np.nan
        if commas_are_likely and not decimal and not (styles == decimals.WITH_POINT).any():
            self.unsure_points = styles == decimals.WITH_UNSURE_POINT
        return values

    @cached_property
    def times(self) -> Longs:
        from mmrank.arrays import times

        if self._plan.date_format is not None:
            return times.from_pattern(self.texts, self._plan.date_format)
        if len(self.texts) and b"-" in self.texts.item(0):  # spares a column of dates the search for numbers
            found = times.from_text(self.texts)
            if times.NO_TIME not in found:
                return found
        found = times.from_unix(self.numbers)
        if len(written := np.flatnonzero(np.isnan(self.numbers) & ~self.is_empty)):
            found[written] = times.from_text(self.texts[written])
        return found

    def _signs_of_numbers(self, bound: int | float) -> Signs:
        signs = signs_of(self.numbers, float(bound))
        signs[np.isnan(self.numbers)] = UNLIKE
        if isinstance(bound, int) and abs(bound) >= EXACT_IN_A_FLOAT:
            # Large integers that are equal as floats may yet differ.
            ties = np.flatnonzero(signs == 0)
            values, spellings = integers.parse_each(self.texts[ties])
            signs[ties] = np.where(spellings == integers.NOT_AN_INTEGER, 0, signs_of(values, bound))
        return signs

    def signs(self, bound: Bound) -> Signs:
        """Compare each cell with the bound. A time anywhere within a span counts as equal to it."""
        if not isinstance(bound, tuple):
            return self._signs_of_numbers(bound)
        from mmrank.arrays.times import NO_TIME

        signs = np.subtract(self.times >= bound[1], self.times < bound[0], dtype=np.int8)
        signs[self.times == NO_TIME] = UNLIKE
        return signs
