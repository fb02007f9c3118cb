"""What the first cells of a column show about it."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import Literal

from mmrank.read.rows.cells import is_number
from mmrank.read.rows.ids import MISSING_AMONG_INTEGERS

Kind = Literal["nothing", "integers", "fractions", "dates", "true or false", "names", "integers and names"]
# Sources and targets are seldom of these kinds, though ids such as arXiv's 0704.0001 look like one.
MEASUREMENTS: Sequence[Kind] = ("fractions", "dates", "true or false")

_INTEGER = re.compile(r"-?\d+(\.0+)?", re.ASCII)
_WITH_EXPONENT = re.compile(r"-?\d((\.\d+)?[eE]\+\d\d|\.\d+E\d\d?)", re.ASCII)
_DATE = re.compile(
    r"(\d{4}[-/](0[1-9]|1[0-2])([-/][0-3]\d)?|[0-3]?\d[./-][0-3]?\d[./-]\d{4}|\d\d?:\d\d)([T :]\d\d?(:\d\d)?.{0,24})?",
    re.ASCII,
)
_BOOLEAN = re.compile("true|false", re.IGNORECASE)
_WRITTEN_LIST = re.compile(r"\[.*\]|\{.*\}|c\(.*\)", re.DOTALL)
_ADDRESS = r"[a-z]+://|/|10\.\d{4,}/"
# Seconds since 1970 from 1987 to 2038, which are also tried as milliseconds and finer.
_SECONDS = range(2**29, 2**31)
# Fewer rows than this keep to a few values by chance.
TELLING_ROWS = 8


def is_integer(text: str) -> bool:
    """Whether the text is an integer in any spelling, such as `007`, `7.0` or `7e+00`."""
    return bool(_INTEGER.fullmatch(text) or (_WITH_EXPONENT.fullmatch(text) and float(text).is_integer()))


def is_an_integer_id(text: str) -> bool:
    """Whether the text is read as an integer id. `007` and a number past 64 bits are names."""
    if not _INTEGER.fullmatch(text):
        return is_integer(text)
    whole = text.partition(".")[0]
    return len(whole) <= len(str(-(2**63))) and str(int(whole)) == whole and -(2**63) <= int(whole) < 2**63


def is_a_number_or_date(cell: str) -> bool:
    return is_number(cell) or _DATE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in MISSING_AMONG_INTEGERS


def shape_of(cell: str) -> str | None:
    """What ids made to one pattern have in common, such as `W0` for `W2741809807`. Free words have no shape."""
    if " " in cell:
        return None
    if address := re.match(_ADDRESS, cell):
        return "DOI" if address[0][0].isdigit() else "URL"
    shape = re.sub(r"\d+", "0", cell)
    return shape if "0" in shape else None


class Evidence:
    """The `cells` of a column that are not missing, and their distinct `values`."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = [cell for cell in cells if not is_missing(cell)]
        self.values = {cell.partition(".")[0] if _INTEGER.fullmatch(cell) else cell for cell in self.cells}

    @cached_property
    def kind(self) -> Kind:
        if not self.cells:
            return "nothing"
        integers = sum(map(is_integer, self.values))
        if integers == len(self.values):
            return "integers"
        if all(map(is_number, self.values)) and not all(float(cell.replace(",", ".")) % 1 == 0 for cell in self.values):
            return "fractions"
        if all(map(_DATE.fullmatch, self.values)):
            return "dates"
        if all(map(_BOOLEAN.fullmatch, self.values)):
            return "true or false"
        return "integers and names" if integers else "names"

    def is_like(self, other: "Evidence") -> bool:
        kinds = {self.kind, other.kind}
        return len(kinds) == 1 or ("integers and names" in kinds and bool(kinds & {"integers", "names"}))

    @property
    def numbers(self) -> list[float]:
        """The cells as numbers, or nothing unless all are numbers."""
        is_numeric = self.kind in ("integers", "fractions")
        return [float(cell.replace(",", ".")) for cell in self.cells] if is_numeric else []

    @cached_property
    def are_times(self) -> bool:
        scaled = ([number / 1000**power for number in self.numbers] for power in range(4))
        return any(values and _SECONDS.start <= min(values) <= max(values) < _SECONDS.stop for values in scaled)

    @property
    def never_repeats(self) -> bool:
        return len(self.values) == len(self.cells)

    @property
    def is_code(self) -> bool:
        """Whether a few values take turns, as a status does. A sorted column has each value in one run."""
        few = len(self.cells) >= TELLING_ROWS and len(self.values) <= max(3, len(self.cells) // TELLING_ROWS)
        runs = sum(1 for _ in groupby(self.cells))
        return few and runs > 2 * len(self.values)

    @property
    def holds_written_lists(self) -> bool:
        lists = [cell for cell in self.cells if _WRITTEN_LIST.fullmatch(cell)]
        return 2 * len(lists) > len(self.cells) and any(len(cell) == 2 or re.search("[,'\"]", cell) for cell in lists)

    def joined_ids(self, other: "Evidence") -> str | None:
        """A cell that is several ids like those of the other endpoint, if there is one."""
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
