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
# Excel counts its days from the last of 1899, less one for a leap day that never was.
_MONTHS = 12
_EXCELS_DAY_OF_1970 = 25_569
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass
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
        """In an ordering, a day or a month is its first moment."""
        bound = bound_in(self._values[0])
        return (bound[0], bound[0] + 1) if isinstance(bound, tuple) and self._operator in ORDERINGS else bound

    @cached_property
    def _spans(self) -> dict[int, Span]:
        """The values that are times, by their positions."""
        return {at: span for at, value in enumerate(self._values) if (span := span_in(value)) is not None}

    def _unseen(self) -> list[int]:
        seen, column = self._sightings.seen, self.condition.column
        return [at for at, value in enumerate(self._values) if not seen[column, value]]

    def _look_for_other_cases(self, texts: Strings) -> None:
        values = [
            value for at in self._unseen() if (value := self._values[at]).swapcase() != value and value.isprintable()
        ]
        wanted = _as_strings(values)
        if not values or not len(texts := texts[np.isin(texts.lengths(), wanted.lengths())]):
            return
        from mmrank.arrays import patterns

        found = patterns.positions_among(wanted, texts, any_case=True)
        for value, row in zip(values, found.tolist(), strict=True):
            if row >= 0:
                self._sightings.in_another_case.setdefault((self.condition.column, value), set()).add(texts.item(row))

    def _which_value(self, cells: Cells) -> Longs:
        """Numbers must be spelled alike, since they may be codes: version 1.10 is not 1.1."""
        positions = positions_among(cells.texts, cells.spellings(self._values))
        for at, span in self._spans.items():
            positions[cells.signs(span) == 0] = at
        positions[cells.is_null] = -1
        return positions

    def _are_equal(self, cells: Cells) -> Mask:
        positions = self._which_value(cells)
        if unseen := self._unseen():
            is_there = np.bincount(positions + 1, minlength=len(self._values) + 1)[1:] > 0
            spellings = cells.spellings(self._values)
            there = {spellings[at] for at in np.flatnonzero(is_there).tolist()}
            for at in (at for at in unseen if spellings[at] in there):
                self._sightings.seen[self.condition.column, self._values[at]] = True
            self._look_for_other_cases(cells.texts[positions < 0])
        return positions >= 0

    def _differ(self, cells: Cells) -> Mask:
        differ: Mask = self._which_value(cells) < 0
        return differ if self._bound is None else differ & (cells.signs(self._bound) != 0)

    def _unreadable_times(self, cells: Cells) -> Mask | None:
        """Beside a time, a word is just another value. A number or a date might have been that time."""
        if not self._spans:
            return None
        from mmrank.arrays import patterns

        is_bad = (cells.signs(next(iter(self._spans.values()))) == UNLIKE) & (self._which_value(cells) < 0)
        is_bad[is_bad] = patterns.matches(cells.texts[is_bad], rf"{_NUMERIC_DATE}|^\d+$")
        return is_bad  # type: ignore[no-any-return]

    def verdicts(self, cells: Cells) -> tuple[Mask, Mask | None]:
        """Which cells pass, and any that cannot be compared. Those count as passing, until they are refused."""
        if self._operator in SEARCHES:
            from mmrank.arrays import patterns

            return patterns.matches(cells.texts, self._values[0]) == (self._operator == "~"), None
        if self._operator not in ORDERINGS:
            passing = self._are_equal(cells) if self._operator == "=" else self._differ(cells)
            is_bad = self._unreadable_times(cells)
            return passing if is_bad is None else passing | is_bad, is_bad
        assert self._bound is not None
        signs = cells.signs(self._bound)
        passing = _COMPARISONS[self._operator](signs, 0)
        if signs.max(initial=0) < UNLIKE:
            return passing, None
        is_unlike = signs == UNLIKE
        is_bad = is_unlike & ~cells.is_empty
        return passing & ~is_unlike | is_bad, is_bad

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
        # By the digits that each has today.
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
        """About a cell that cannot be compared."""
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
        """A value that is unseen is looked for in any letter case. Capitals sort first."""
        least, greatest = extremes.texts.item(0), extremes.texts.item(1)
        if self._spans or least == greatest:
            return least != greatest or bool(self._are_equal(extremes).any())
        unseen = set(self._unseen())
        for at, value in enumerate(self._values):
            spelled = value.encode(errors="surrogateescape")
            first, last = (spelled.upper(), spelled.lower()) if at in unseen else (spelled, spelled)
            if first <= greatest and last >= least:
                return True
        return False

    def may_pass_between(self, extremes: Cells, are_text: bool) -> bool:
        """False if no cell from the first of these two to the second can pass."""
        if self._operator == "=" and are_text:
            return self._may_be_between_texts(extremes)
        if self._operator == "=":
            return any(self._may_be_between(value, extremes) for value in self._values)
        return are_text or self._operator not in ORDERINGS or bool(self.verdicts(extremes)[0].any())


def by_column(conditions: Iterable[Condition], locate: Callable[[str], int | None]) -> Iterator[tuple[int, Condition]]:
    """For the columns that `locate` finds. The alternatives of `=` on one column make one condition."""
    equalities: dict[int, Condition] = {}
    for condition in (given.as_meant(locate) for given in conditions):
        if (column := locate(condition.column)) is None:
            continue
        if condition.operator != "=":
            yield column, condition
        else:
            so_far = equalities.get(column, condition._replace(values=()))
            equalities[column] = Condition(
                so_far.column, "=", tuple(dict.fromkeys([*so_far.values, *condition.values]))
            )
    yield from equalities.items()
