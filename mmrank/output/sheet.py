"""The form in which every result reaches a writer: named columns, a batch of rows at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.strings import Strings, spans_within
from mmrank.native import Longs
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.store.nodes import Nodes

# A masked array has missing values. A column that a batch lacks is missing in all its rows.
Column = NDArray[Any] | Strings
Columns = Mapping[str, Column]


class Sheet(NamedTuple):
    """`kinds` gives each column's type: int, float or str. Only a table shows the title. `rows` is an upper bound."""

    kinds: Mapping[str, type]
    batches: Iterable[Columns]
    title: str = ""
    rows: int | None = None


def combined(sheets: Sequence[Sheet]) -> Sheet:
    """One sheet with the columns and the rows of them all."""
    kinds = {name: kind for sheet in sheets for name, kind in sheet.kinds.items()}
    return Sheet(kinds, (batch for sheet in sheets for batch in sheet.batches))


def rows_in(batch: Columns) -> int:
    return len(next(iter(batch.values())))


def slices(batches: Iterable[Columns], rows: int) -> Iterator[Columns]:
    for batch in batches:
        for start, stop in spans(rows_in(batch), rows):
            yield {name: column[start:stop] for name, column in batch.items()}


def texts(*values: str) -> Strings:
    return Strings.of(value.encode() for value in values)


def repeated(value: str, count: int) -> Strings:
    return Strings.repeated(value.encode(), count)


def as_list(column: Column) -> list[Any]:
    if isinstance(column, Strings):
        return [column.item(at).decode() for at in range(len(column))]
    values: list[Any] = column.tolist()
    return values


def node_kinds(store: Nodes) -> dict[str, type]:
    return {"node": str if store.manifest.text_ids else int} | ({"label": str} if store.labels else {})


def named(store: Nodes, order: Iterable[Longs], budget: Budget) -> Iterator[tuple[Longs, dict[str, Column]]]:
    """Yield each batch of nodes with its ids and labels. Batches are cut so that those fit the budget."""
    window = budget.window_bytes()
    columns = {"node": store.ids} | ({"label": store.labels} if store.labels else {})
    for batch in order:
        for start, stop in spans(len(batch), budget.output_rows()):
            nodes = batch[start:stop].copy()
            sizes = sum((column.sizes(nodes, window) for column in columns.values()), np.zeros(len(nodes), np.int64))
            for low, high in spans_within(sizes, window // 2):
                part = nodes[low:high]
                yield part, {name: column.take(part, window) for name, column in columns.items()}
