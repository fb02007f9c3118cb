"""Applies the conditions of `--where` to cells, and to the ranges of cells that a file records."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.messages import Remarks, listed, quoted
from mmrank.native import Longs
from mmrank.options.conditions import ORDERINGS, SEARCHES, Condition, unreadable
from mmrank.read.rows.cells import UNLIKE, Bound, Cells, Mask, Span, bound_in, is_number, span_in
from mmrank.spelling import option

# Beyond this many alternatives, a hash table is quicker than comparing with each.
_FEW_VALUES = 8
_NUMERIC_DATE = r"^\d\d?[./-]\d\d?[./-]\d\d"
_MONTHS = 12
# Excel counts its days from the last of 1899, less one for a leap day that never was.
_EXCELS_DAY_OF_1970 = 25_569
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(eq=False, repr=False)
class Sightings:
    """Which values of `=` the rows have had, by column and value. Threads add to it, in any order."""

    seen: dict[tuple[str, str], bool] = field(default_factory=dict)
    in_another_case: dict[tuple[str, str], set[bytes]] = field(default_factory=dict)

    def conclude(self, name: str, remarks: Remarks) -> None:
        missing = [key for key, is_seen in self.seen.items() if not is_seen]
        for column, value in (key for key in missing if key in self.in_another_case):
            raise InputError(
                f"{name}: no row has {quoted(value)} for {option('where')} on {quoted(column)}. Did you mean "
                f"{quoted(min(self.in_another_case[column, value]))}? Mend the letter case, or leave that value out."
            )
        if missing:
            absent = [quoted(f"{column}={value}") for column, value in missing]
            remarks.note(f"{option('where')} {listed(absent)}: no row that was read has this value")


def _as_strings(values: Iterable[str]) -> Strings:
    return Strings.of(value.encode(errors="surrogateescape") for value in values)


def _matches(texts: Strings, pattern: str) -> Mask:
    from mmrank.arrays import patterns

    return patterns.matches(texts, pattern)


def positions_among(texts: Strings, values: Sequence[str], any_case: bool = False) -> Longs:
    """Where each text is among the values, or -1."""
    choices = _as_strings(values)
    if any_case or len(values) > _FEW_VALUES:
        from mmrank.arrays import patterns

        return patterns.positions_among(texts, choices, any_case)
    positions = np.full(len(texts), -1)
    for at in range(len(values)):
        positions[texts.compared(choices[at : at + 1]) == 0] = at
    return positions


class Predicate:
    """One condition. Making it raises a `UsageError` if its value does not suit its operator."""

    def __init__(self, condition: Condition, sightings: Sightings) -> None:
        self.condition, self._sightings = condition, sightings
        self._operator, self._values = condition.operator, condition.values
        if self._operator in SEARCHES:
            from mmrank.arrays import patterns

            if fault := patterns.fault_in(self._values[0]):
                raise unreadable(condition, fault)
        elif self._operator in ORDERINGS and self._bound is None:
            raise unreadable(condition, f"{quoted(self._values[0])} is neither a number nor a time such as 2026-01-31")
        for value in self._values if self._operator == "=" else ():
            sightings.seen.setdefault((condition.column, value), False)

    @cached_property
    def _bound(self) -> Bound | None:
        """The value as a number or a time. In an ordering, a day or a month stands for its first moment."""
        bound = bound_in(self._values[0])
        return (bound[0], bound[0] + 1) if isinstance(bound, tuple) and self._operator in ORDERINGS else bound

    @cached_property
    def _spans(self) -> dict[int, Span]:
        """The values that are times, by their positions."""
        return {at: span for at, value in enumerate(self._values) if (span := span_in(value)) is not None}

    def _is_unseen(self, value: str) -> bool:
        return not self._sightings.seen[self.condition.column, value]

    def _look_for_other_cases(self, texts: Strings) -> None:
        unseen = filter(self._is_unseen, self._values)
        values = [value for value in unseen if value.swapcase() != value and value.isprintable()]
        wanted = _as_strings(values)
        if not values or not len(texts := texts[np.isin(texts.lengths(), wanted.lengths())]):
            return
        from mmrank.arrays import patterns

        found = patterns.positions_among(wanted, texts, any_case=True)
        for value, row in zip(values, found.tolist(), strict=True):
            if row >= 0:
                self._sightings.in_another_case.setdefault((self.condition.column, value), set()).add(texts.item(row))

    def _are_equal(self, cells: Cells) -> Mask:
        """Which cells have one of the values. Numbers must be spelled alike, since version 1.10 is not 1.1."""
        spellings = cells.spellings(self._values)
        positions = positions_among(cells.texts, spellings)
        for at, span in self._spans.items():
            positions[cells.signs(span) == 0] = at
        positions[cells.is_null] = -1
        if self._operator == "=" and any(map(self._is_unseen, self._values)):
            counts = np.bincount(positions + 1)[1:]
            found = {spellings[at] for at in np.flatnonzero(counts).tolist()}
            for value, spelling in zip(self._values, spellings, strict=True):
                if spelling in found:
                    self._sightings.seen[self.condition.column, value] = True
            self._look_for_other_cases(cells.texts[positions < 0])
        return positions >= 0

    def _equality_verdicts(self, cells: Cells) -> tuple[Mask, Mask | None]:
        are_equal = self._are_equal(cells)
        passing = are_equal if self._operator == "=" else ~are_equal
        if self._operator == "!=" and self._bound is not None:
            passing &= cells.signs(self._bound) != 0
        if not self._spans:
            return passing, None
        # Compared with a time, a word is just another value. A number or a date might have been that time.
        is_bad = ~are_equal & (cells.signs(next(iter(self._spans.values()))) == UNLIKE)
        is_bad[is_bad] = _matches(cells.texts[is_bad], rf"{_NUMERIC_DATE}|^\d+$")
        return passing | is_bad, is_bad

    def verdicts(self, cells: Cells) -> tuple[Mask, Mask | None]:
        """Which cells pass, and any that cannot be compared. Those count as passing, until they are refused."""
        if self._operator in SEARCHES:
            return _matches(cells.texts, self._values[0]) == (self._operator == "~"), None
        if self._operator not in ORDERINGS:
            return self._equality_verdicts(cells)
        assert self._bound is not None
        signs = cells.signs(self._bound)
        passing = _COMPARISONS[self._operator](signs, 0)
        if signs.max(initial=0) < UNLIKE:
            return passing, None
        is_unlike = signs == UNLIKE
        is_bad = is_unlike & ~cells.is_empty
        return (passing & ~is_unlike) | is_bad, is_bad

    def _remedy_for_a_time(self, cell: str, start: int) -> str:
        from mmrank.arrays import times

        if parts := re.fullmatch(r"(\d\d?)(\D)(\d\d?)\D(\d\d(\d\d)?)(\D.*)?", cell):
            order = ("%m", "%d") if int(parts[3]) > _MONTHS else ("%d", "%m")
            clock = ("", " %H:%M", " %H:%M:%S")[min(cell.count(":"), 2)]
            pattern = parts[2].join([*order, "%Y" if parts[5] else "%y"]) + clock
            return f"its day and month may come in either order. Name it, as in {option('date_format')} '{pattern}'"
        if not is_number(cell):
            return f"it is no time that mmrank knows. Give its pattern with {option('date_format')}"
        moment = np.datetime64(start, "us").item()
        # The length of the cell tells a year, Excel's count of days, a date such as 20260131 and Unix milliseconds.
        numbers = {
            4: moment.year,
            5: start // times.DAY + _EXCELS_DAY_OF_1970,
            8: f"{moment:%Y%m%d}",
            13: start // 1000,
        }
        number = numbers.get(len(re.split("[.,]", cell)[0]))
        operator = self._operator if self._operator in ORDERINGS else ">="
        example = f", as in {quoted(f'{self.condition.column}{operator}{number}')}" if number else ""
        example += "" if self._operator in ORDERINGS else ", and give a second condition for the end"
        return f"it is no Unix time in seconds. Compare it with a number{example}"

    def complaint(self, cells: Cells, row: int) -> str:
        """Say why the cell in this row cannot be compared."""
        cell = cells.texts.item(row).decode(errors="replace")
        start = f"{quoted(cell)} cannot be compared by {option('where')} {quoted(self.condition)}"
        if self._spans:
            return f"{start}, since {self._remedy_for_a_time(cell, next(iter(self._spans.values()))[0])}"
        if span_in(cell) or re.match(_NUMERIC_DATE, cell):
            return f"{start}, since it is a time. Compare it with a date, such as {self._values[0][:4]:0>4}-01-01"
        if "," in cell:
            return f"{start}. Name the decimal mark with {option('decimal')}"
        return f"{start}, since it is no number. Correct it"

    def _may_be_between(self, value: str, extremes: Cells) -> bool:
        bound = bound_in(value)
        least, greatest = (UNLIKE, UNLIKE) if bound is None else extremes.signs(bound).tolist()
        return bool(UNLIKE in (least, greatest) or least <= 0 <= greatest)

    def _may_be_between_texts(self, extremes: Cells) -> bool:
        least, greatest = extremes.texts.item(0), extremes.texts.item(1)
        if least == greatest:
            return bool(self._are_equal(extremes).any())
        if self._spans:
            return True
        # A value that no row has had yet is looked for in any letter case. Capitals sort first.
        for value in self._values:
            spelled = value.encode(errors="surrogateescape")
            first, last = (spelled.upper(), spelled.lower()) if self._is_unseen(value) else (spelled, spelled)
            if first <= greatest and last >= least:
                return True
        return False

    def may_pass_between(self, extremes: Cells, are_text: bool) -> bool:
        """Whether a cell may pass, given only the `extremes`: the least cell and the greatest."""
        if self._operator == "=" and are_text:
            return self._may_be_between_texts(extremes)
        if self._operator == "=":
            return any(self._may_be_between(value, extremes) for value in self._values)
        return are_text or self._operator not in ORDERINGS or bool(self.verdicts(extremes)[0].any())


def by_column(conditions: Iterable[Condition], locate: Callable[[str], int | None]) -> Iterator[tuple[int, Condition]]:
    """Pair each condition with its column, if `locate` finds it. Those with `=` on one column are merged."""
    equalities: dict[int, Condition] = {}
    for condition in (given.as_meant(locate) for given in conditions):
        if (column := locate(condition.column)) is None:
            continue
        if condition.operator != "=":
            yield column, condition
        else:
            first = equalities.get(column, condition)
            values = tuple(dict.fromkeys([*first.values, *condition.values]))
            equalities[column] = Condition(first.column, "=", values)
    yield from equalities.items()
