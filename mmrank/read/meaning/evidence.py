"""What the first cells of a column show about it."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby, pairwise
from typing import Literal

from mmrank.records import dataclass

Kind = Literal["nothing", "integers", "fractions", "dates", "true or false", "names", "integers and names"]
# Two ends are seldom of these kinds, though ids such as arXiv's 0704.0001 look like one.
MEASUREMENTS: Sequence[Kind] = ("fractions", "dates", "true or false")

_INTEGER = re.compile(r"-?\d+(\.0+)?", re.ASCII)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_DATE = re.compile(
    r"(\d{4}[-/](0[1-9]|1[0-2])([-/][0-3]\d)?|[0-3]?\d[./-][0-3]?\d[./-]\d{4}|\d\d?:\d\d)([T :]\d\d?(:\d\d)?.{0,24})?",
    re.ASCII,
)
_BOOLEAN = re.compile("true|false", re.IGNORECASE)
_WRITTEN_LIST = re.compile(r"\[.*\]|\{.*\}|c\(.*\)", re.DOTALL)
_ADDRESS = re.compile(r"[a-z]+://|/|10\.\d{4,}/")
# Seconds since 1970 from 1987 to 2038, which are also tried as milliseconds and finer.
_SECONDS = range(2**29, 2**31)
# Fewer rows than this count upwards, or keep to a few values, by chance.
TELLING_ROWS = 8


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_integer(text: str) -> bool:
    return _INTEGER.fullmatch(text) is not None


def shape_of(cell: str) -> str | None:
    """What ids made to one pattern have in common, such as `W0` for `W2741809807`. Free words have no shape."""
    if " " in cell:
        return None
    if address := _ADDRESS.match(cell):
        return "DOI" if address[0][0].isdigit() else "URL"
    shape = re.sub(r"\d+", "0", cell)
    return shape if "0" in shape else None


@dataclass(frozen=True)
class Evidence:
    all_cells: Sequence[str]

    @cached_property
    def cells(self) -> list[str]:
        return [cell for cell in self.all_cells if cell]

    @cached_property
    def values(self) -> set[str]:
        return {cell.partition(".")[0] if is_integer(cell) else cell for cell in self.cells}

    @cached_property
    def kind(self) -> Kind:
        if not self.cells:
            return "nothing"
        integers = sum(map(is_integer, self.values))
        if integers == len(self.values):
            return "integers"
        if all(map(is_number, self.values)) and any(_is_fraction(value) for value in self.values):
            return "fractions"
        if all(map(_DATE.fullmatch, self.values)):
            return "dates"
        if all(map(_BOOLEAN.fullmatch, self.values)):
            return "true or false"
        return "integers and names" if integers else "names"

    def is_like(self, other: "Evidence") -> bool:
        kinds = {self.kind, other.kind}
        return len(kinds) == 1 or ("integers and names" in kinds and bool(kinds & {"integers", "names"}))

    @cached_property
    def _integers(self) -> list[int]:
        # No id is longer than an int64, and Python refuses very long numbers.
        return [int(cell.partition(".")[0][:20]) for cell in self.cells] if self.kind == "integers" else []

    @property
    def are_times(self) -> bool:
        scaled = ([value // 1000**power for value in self._integers] for power in range(4))
        return any(values and all(value in _SECONDS for value in values) for values in scaled)

    @property
    def counts_rows(self) -> bool:
        return len(self._integers) >= TELLING_ROWS and all(b == a + 1 for a, b in pairwise(self._integers))

    @property
    def never_repeats(self) -> bool:
        return len(self.values) == len(self.cells)

    @property
    def is_code(self) -> bool:
        """A few values that take turns. A sorted column may also begin with few, but each comes in one run."""
        few = len(self.cells) >= TELLING_ROWS and len(self.values) <= max(3, len(self.cells) // TELLING_ROWS)
        return few and sum(1 for _ in groupby(self.cells)) > 2 * len(self.values)

    @property
    def holds_written_lists(self) -> bool:
        lists = [cell for cell in self.cells if _WRITTEN_LIST.fullmatch(cell)]
        return 2 * len(lists) > len(self.cells) and any(len(cell) == 2 or re.search("[,'\"]", cell) for cell in lists)

    def joined_ids(self, other: "Evidence") -> str | None:
        """A cell that is several ids like those of the other end, if there is one."""
        shapes = {shape_of(value) for value in other.values} - {None}
        for mark in ";|, ":
            if any(mark in value for value in other.values):
                continue
            for cell in self.cells:
                parts = [part.strip() for part in cell.split(mark)]
                if len(parts) > 1 and all(part in other.values or shape_of(part) in shapes for part in parts):
                    return cell
        return None

    def shared_with(self, other: "Evidence") -> float:
        """The Jaccard similarity of the two sets of values."""
        return len(self.values & other.values) / max(len(self.values | other.values), 1)


def _is_fraction(number: str) -> bool:
    """R writes the integer 100000 as 1e+05."""
    return not float(number.replace(",", ".")).is_integer()
