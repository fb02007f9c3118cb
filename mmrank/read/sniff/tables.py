"""Plans the reading of a table whose columns have types."""

from functools import partial

from mmrank.read.rows.plan import ReadPlan
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.tables.table import Table, checked_rows, first_cells


def sniff_table(table: Table, draft: ReadPlan, request: Request) -> Sniffed:
    lists: set[int] = set()
    cells = partial(first_cells, table, lists=lists)
    sample = Sample(cells, lists, table.index_names, table.row_labels, table.has_fields, typed=True, texts=table.texts)
    draft = draft._replace(names=tuple(table.names), width=table.width)
    if table.is_matrix:
        draft = draft._replace(endpoints_by="format", weight=2, presence=2)
    return planned(draft, sample, request, partial(checked_rows, table), table.kind, "row")
