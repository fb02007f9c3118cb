"""Holds a block's rows to the plan: drops those that are filtered out, and records those that are bad."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import decimals, integers
from mmrank.arrays.batch import Batch, NameFinder, paired
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_ID_BYTES
from mmrank.messages import quoted, size_text
from mmrank.native import Bytes, Floats, Longs, kernel
from mmrank.read.rows import ids as spelling
from mmrank.read.rows.cells import Cells, Mask, has_comma_decimals
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.rows.predicates import Predicate, positions_among
from mmrank.runtime.budget import Budget
from mmrank.spelling import option

# So many bad rows are shown in a warning.
EXAMPLES = 3
ONE_WAY = ("directed", "->", "-->", "=>", "→")
BOTH_WAYS = ("undirected", "mutual", "--", "<->", "<-->", "<=>", "↔")
_USUAL_DIRECTIONS = ("Directed", "Undirected", "--", "->")
_STANDS_FOR_NO_ID = f"stands for a missing value or a total. Fill it in, use {option('ids', 'text')} if it is an id"
Ids = Longs | Strings


class Scan(NamedTuple):
    """One pass over the file called `name`. Messages call each of its rows a `unit`."""

    name: str
    plan: ReadPlan
    budget: Budget
    unit: str = "line"
    predicates: Sequence[tuple[int, Predicate]] = ()
    look_up: NameFinder | None = None
    skips_bad_rows: bool = False
    ignores_counts: bool = False
    has_edges: bool = True
    # Whether the user's input options reach this file, as they do not reach seeds.
    takes_options: bool = True
    # Scores may be negative, unlike weights.
    has_scores: bool = False
    # How to read the file without weights, which is appended to the message about a bad one.
    without_weights: str = ""

    def error(self, line: int, complaint: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}: {complaint}.")

    @property
    def decimal_remedy(self) -> str:
        return f"Name the decimal mark with {option('decimal')}" if self.takes_options else "Write numbers like 1500.5"


@kernel
def _compress(keep: Bytes, values: Longs, kept: Longs) -> int:
    """Copy the one or two values of each kept row. NumPy's masks branch on each, and take several times as long."""
    count, last = 0, len(values) // len(keep) - 1
    for row in range(len(keep)):
        kept[count], kept[count + last] = values[row << last], values[(row << last) + last]
        count += keep[row] << last
    return count


@dataclass(eq=False, repr=False)
class CheckedRows:
    """The result of checking one block. `rows` counts all that stood for an edge, kept or not."""

    batch: Batch = field(default_factory=lambda: Batch(np.empty(0, np.int64)))
    rows: int = 0
    filtered: int = 0
    bad: int = 0
    examples: list[tuple[int, str]] = field(default_factory=list)
    # For each kind of event: how often it happened, and on which line first.
    events: dict[str, tuple[int, int]] = field(default_factory=dict)
    # The first id that is a word among integers.
    word: bytes = b""
    # The rows of the batch that run both ways.
    runs_back: Mask | None = None
    nodes: Batch | None = None

    def as_nodes(self, event: str = "") -> "CheckedRows":
        """Turn rows that were read by a scan `for_sources` into nodes, and count them as this `event`."""
        self.batch.nodes_only = True
        events = self.events | ({event: (len(self.batch), 0)} if event and len(self.batch) else {})
        return replace(self, rows=self.bad, filtered=0, events=events, runs_back=None)


def bad_row(line: int, complaint: str) -> CheckedRows:
    return CheckedRows(rows=1, bad=1, examples=[(line, complaint)])


def for_sources(scan: Scan) -> Scan:
    """The scan for rows that have no targets. Each source stands in for its own target."""
    return scan._replace(plan=scan.plan._replace(target=scan.plan.source, weight=None, direction=None, node=None))


def for_nodes(scan: Scan, label: int | None = None) -> Scan:
    """The scan for the nodes that a file declares apart from its edges. Each row has its id twice."""
    return scan._replace(plan=ReadPlan("", label=label, ids=scan.plan.ids, missing=scan.plan.missing), predicates=())


class RowChecker:
    """Checks one block. The text of a `typed` container is neither trimmed nor taken for a missing value."""

    def __init__(self, scan: Scan, lines: NDArray[Any] | range, first_line: int = 0, typed: bool = False) -> None:
        self._scan, self._plan, self._typed = scan, scan.plan, typed
        self._lines, self._first_line = lines, first_line
        self.keep = np.ones(len(lines), bool)
        self.checked = CheckedRows(rows=len(lines))

    def _line(self, row: int) -> int:
        return self._first_line + int(self._lines[row])

    def record(self, event: str, rows: Mask) -> int:
        rows = rows & self.keep
        if count := int(np.count_nonzero(rows)):
            self.checked.events[event] = count, self._line(int(rows.argmax()))
        return count

    def ignore(self, event: str, rows: Mask) -> None:
        """Drop rows that never stood for an edge."""
        self.checked.rows -= self.record(event, rows)
        self.keep &= ~rows

    def reject(self, rows: Mask | bool, complaint: str | Callable[[int], str]) -> None:
        if len(found := np.flatnonzero(rows & self.keep)):
            self.checked.bad += len(found)
            for row in found[:EXAMPLES].tolist():
                self.checked.examples.append((self._line(row), complaint(row) if callable(complaint) else complaint))
            self.keep[found] = False

    def reject_ids(self, ids: Strings, is_bad: Mask, complaint: str) -> None:
        """Reject the rows that have a bad id. The message is that id, and then the `complaint`."""
        pairs = is_bad.reshape(-1, 2)
        self.reject(
            pairs[:, 0] | pairs[:, 1], lambda row: f"{quoted(ids.item(2 * row + pairs[row].argmax()))} {complaint}"
        )

    def _apply_conditions(self, cells: Callable[[int], Cells]) -> None:
        """A cell that cannot be compared makes a bad row only if the row passes the other conditions."""
        failing = np.zeros_like(self.keep)
        incomparable = []
        for column, predicate in self._scan.predicates:
            tested = cells(column)
            passing, is_bad = predicate.verdicts(tested)
            failing |= ~passing
            if is_bad is not None:
                incomparable.append((is_bad, partial(predicate.complaint, tested)))
            if tested.unsure_points is not None and tested.unsure_points.any():
                self.checked.events["unsure point"] = 1, self._line(int(tested.unsure_points.argmax()))
        self.checked.filtered += int(np.count_nonzero(failing & self.keep))
        self.keep &= ~failing
        for is_bad, complaint in incomparable:
            self.reject(is_bad, complaint)

    def _leave_out_what_is_no_edge(self, cells: Callable[[int], Cells]) -> None:
        plan = self._plan
        if plan.node is not None:
            is_a_node = self.keep & cells(plan.source).is_empty & cells(plan.target).is_empty
            is_a_node &= ~cells(plan.node).is_empty
            self.checked.nodes = Batch(cells(plan.node).texts[np.flatnonzero(is_a_node).repeat(2)], nodes_only=True)
            self.ignore("node", is_a_node)
        if plan.presence is not None:  # a matrix may store a zero, and count it among its entries
            zeros = cells(plan.presence).numbers == 0
            self.record("zero", zeros)
            self.keep &= ~zeros
        if plan.change is not None:
            self.reject(
                cells(plan.change).numbers < 0,
                "this row removes an edge, since the graph is KONECT's 'dynamic'. To rank every edge that was ever "
                f"added, give {option('where', '3=+1')}",
            )

    def _ids_in(self, column: int, cells: Cells) -> Ids:
        ids, is_inexact = cells.ids
        self.reject(cells.is_null, f"an id is null in {self._plan.title_of(column)}. Fill it in")
        if is_inexact is not None:
            remedy = "Store ids as integers or text"
            self.reject(is_inexact, lambda row: f"the id {cells.numbers[row]} is not an exact integer. {remedy}")
        return ids

    def _check_text_ids(self, ids: Strings) -> None:
        plan = self._plan
        if plan.ids != "text" and not self._typed and (is_missing := spelling.tidy(ids, plan.missing)) is not None:
            self.reject_ids(ids, is_missing, _STANDS_FOR_NO_ID)
        lengths = ids.lengths()
        if len(lengths) and not 0 < lengths.min() <= lengths.max() <= MAX_ID_BYTES:
            lengths = lengths.reshape(-1, 2)
            for side, column in enumerate((plan.source, plan.target)):
                self.reject(lengths[:, side] == 0, f"an id is empty in {plan.title_of(column)}. Fill it in")
            too_long = f"an id is longer than the limit of {size_text(MAX_ID_BYTES)}. Check the delimiter"
            self.reject(lengths.max(axis=1) > MAX_ID_BYTES, too_long)

    def _among_integers(self, ids: Strings) -> Strings:
        """Mend the ids that are integers in another spelling, and record those that are none."""
        is_odd = (integers.parse_each(ids)[1] == integers.NOT_AN_INTEGER) & self.keep.repeat(2)
        odd = np.flatnonzero(is_odd)
        values, is_integer, is_inexact = spelling.with_exponents(ids[odd])
        is_bad = np.zeros(len(ids), bool)
        is_bad[odd] = is_inexact
        self.reject_ids(ids, is_bad, "has lost digits, or is no integer. Export the ids again as text")
        is_odd[odd[is_integer]] = False
        is_bad[is_odd] = positions_among(ids[is_odd], spelling.MISSING_AMONG_INTEGERS, any_case=True) >= 0
        self.reject_ids(ids, is_bad, _STANDS_FOR_NO_ID)
        is_word = is_odd & self.keep.repeat(2)
        if self.record("word", is_word.reshape(-1, 2).any(axis=1)):
            self.checked.word = ids.item(int(is_word.argmax()))
        if self._scan.skips_bad_rows:
            self.reject_ids(ids, is_word, "is no integer. Correct it")
        return spelling.with_integers_at(ids, odd[is_integer], values[is_integer]) if is_integer.any() else ids

    def _parsed_weights(self, texts: Strings) -> Floats:
        decimal, otherwise = self._plan.decimal, self._scan.without_weights
        weights, styles = decimals.parse_weights(texts, decimal)

        def complaint(row: int) -> str:
            if not (text := texts.item(row)):
                return f"the weight is missing. Fill it in{otherwise}"
            has_marks = text.count(b",") + text.count(b".") > (0 if decimal else 1)
            may_be_a_number = has_marks and not re.search(rb"[A-Za-z]{2}", text)
            remedy = self._scan.decimal_remedy if may_be_a_number else "Correct it"
            return f"the weight {quoted(text)} is not a finite number. {remedy}{otherwise}"

        self.reject(styles == decimals.NO_NUMBER, complaint)
        if not decimal:
            self.record("decimal point", (styles == decimals.WITH_POINT) | (styles == decimals.WITH_UNSURE_POINT))
            if has_comma_decimals(self._plan):
                self.record("sure point", styles == decimals.WITH_POINT)
                self.record("unsure point", styles == decimals.WITH_UNSURE_POINT)
                styles[styles == decimals.WITH_UNSURE_COMMA] = decimals.WITH_COMMA
            self.record("decimal comma", styles == decimals.WITH_COMMA)
            self.record("unsure comma", styles == decimals.WITH_UNSURE_COMMA)
        return weights

    def _weights_in(self, cells: Cells) -> Floats:
        otherwise = self._scan.without_weights
        self.reject(cells.is_null, f"the weight is missing. Fill it in{otherwise}")
        weights = self._parsed_weights(cells.texts) if cells.typed_numbers is None else cells.numbers

        def complaint(fault: str, row: int) -> str:
            return f"the weight {quoted(cells.texts.item(row))} is {fault}. Correct it{otherwise}"

        if not self._scan.has_scores:
            self.reject(weights < 0, partial(complaint, "negative"))
        self.reject(~np.isfinite(weights), partial(complaint, "not finite"))
        return weights + 0.0  # turns -0.0 into 0.0

    def _run_both_ways(self, cells: Cells) -> Mask:
        words = (*_USUAL_DIRECTIONS, *BOTH_WAYS, *ONE_WAY)
        # The usual spellings are tried first, since ignoring letter case takes Arrow, which is slow to import.
        positions = positions_among(cells.texts, _USUAL_DIRECTIONS)
        if (is_unusual := (positions < 0) & ~cells.is_empty).any():
            positions[is_unusual] = positions_among(cells.texts[is_unusual], words, any_case=True)
        remedy = f"Correct it, use {option('directed', True)} or {option('undirected', True)} for all rows"
        is_unknown = (positions < 0) & ~cells.is_empty
        self.reject(is_unknown, lambda row: f"{quoted(cells.texts.item(row))} is no direction. {remedy}")
        is_mutual: Mask = np.array([word.lower() in BOTH_WAYS for word in words])
        return is_mutual[positions] & (positions >= 0)

    def _kept(self, values: Any) -> Any:
        """The values of the rows that are kept. Each row has one value, or two."""
        if values is None or self.keep.all():
            return values
        if isinstance(values, Strings):
            return Strings(values.data, self._kept(values.starts), self._kept(values.stops))
        kept, words = np.empty(len(values), np.int64), np.ascontiguousarray(values).view(np.int64)
        return kept[: _compress(self.keep.view(np.uint8), words, kept)].view(values.dtype)

    def _cells(self, own_cells: Callable[[int], Cells | Strings], column: int) -> Cells:
        if column < 0:
            value = self._plan.partitions[column][1].encode(errors="backslashreplace")
            return Cells(Strings.repeated(value, len(self.keep)), self._plan)
        found = own_cells(column)
        return found if isinstance(found, Cells) else Cells(found, self._plan)

    def finish(self, own_cells: Callable[[int], Cells | Strings], ids: Ids | None = None) -> CheckedRows:
        """Run all checks. `own_cells` gives a column of the file. A decoder that has paired the `ids` passes them."""
        plan, checked, cells = self._plan, self.checked, cache(partial(self._cells, own_cells))
        if self._scan.predicates:
            self._apply_conditions(cells)
        self._leave_out_what_is_no_edge(cells)
        if ids is None:
            ids = paired(*(self._ids_in(column, cells(column)) for column in (plan.source, plan.target)))
        if isinstance(ids, Strings):
            self._check_text_ids(ids)
        weights = None if plan.weight is None else self._weights_in(cells(plan.weight))
        if plan.absent_weight is not None:
            self.record("late weight", ~cells(plan.absent_weight).is_empty)
        runs_back = None if plan.direction is None else self._run_both_ways(cells(plan.direction))
        labels = None if plan.label is None else cells(plan.label).texts
        if plan.has_guards:
            ids = spelling.unguarded(ids) if isinstance(ids, Strings) else ids
            labels = None if labels is None else spelling.unguarded(labels)

        def batch_of(pairs: Ids) -> Batch:
            is_text = self._typed and plan.ids != "integers"
            return Batch(self._kept(pairs), self._kept(weights), labels=self._kept(labels), typed=is_text)

        checked.batch = batch_of(ids)
        if plan.ids == "integers" and isinstance(ids, Strings) and checked.batch.has_text_ids:
            checked.batch = batch_of(self._among_integers(ids))
        checked.runs_back = None if runs_back is None else runs_back[self.keep]
        return checked

    def finish_pairs(self, ids: Ids, others: Sequence[Strings] = ()) -> CheckedRows:
        """Run all checks, for a format whose columns are these pairs of ids and then the `others`."""

        def column(number: int) -> Strings:
            if number >= 2:
                return others[number - 2]
            return ids[number::2] if isinstance(ids, Strings) else integers.spell(ids[number::2].copy())

        return self.finish(column, ids if (self._plan.source, self._plan.target) == (0, 1) else None)
