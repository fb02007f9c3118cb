"""Gives their roles to the columns of a file that is about nodes: a list, seeds, groups or a saved ranking."""

from collections.abc import Sequence

from mmrank.messages import quoted
from mmrank.read.rows.plan import BLANKS, ReadPlan
from mmrank.read.sniff.columns import asked_column, evidence_in
from mmrank.read.sniff.names import (
    AMOUNT_NAMES,
    ID_NAMES,
    NODE_NAMES,
    OWN_COLUMNS,
    find,
    first_named,
    has_index_column,
    named_ids,
)
from mmrank.read.sniff.request import Request, Sample

# What pandas and Polars call an index that was made a column.
_INDEX_NAMES = ("index", "level0", "rownr")


def _is_named(plan: ReadPlan, column: int, names: tuple[str, ...]) -> bool:
    return first_named([plan.name(column)], names) is not None


def _begins_with_an_index(plan: ReadPlan) -> bool:
    return has_index_column(plan.names) or (plan.width > 1 and _is_named(plan, 0, _INDEX_NAMES))


def _counts_rows(cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells))


def _for_sets(plan: ReadPlan, sample: Sample) -> ReadPlan:
    """Find the columns of the set, the node and the weight. Where none names the set, each node is one."""
    is_numbered = plan.width > 2 and _begins_with_an_index(plan) and _counts_rows(sample.cells(0))
    free = list(range(is_numbered or has_index_column(plan.names), max(plan.width, 1)))
    named = [first_named(plan.names, names) for names in (("set",), NODE_NAMES, AMOUNT_NAMES)]
    if named[0] is None and named[1] == free[0] and named[2] is None:
        named[1] = None  # as in 'name,node' or 'id,item'
    rest = (column for column in free if column not in named)
    name, node, weight = (next(rest, None) if column is None else column for column in named)
    endpoints = [column for column in (name, node) if column is not None] or free
    return plan._replace(source=endpoints[0], target=endpoints[-1], weight=weight)


def _for_scores(plan: ReadPlan, request: Request) -> ReadPlan:
    names, wanted = list(plan.names), request.score_columns
    column = next((column for column in wanted if column in names), None)
    is_rounded = plan.dialect is not None and plan.dialect.delimiter == BLANKS
    if column is None or "node" not in names or is_rounded:
        raise request.refusal(
            f"this is no saved ranking, which has the columns 'node' and {quoted(wanted[0])}. Save one with -o as csv, "
            "tsv, jsonl or parquet"
        )
    label = names.index("label") if request.options.label and "label" in names else None
    ids = names.index("node")
    return plan._replace(source=ids, target=ids, weight=names.index(column), label=label)


def _first_or_named(plan: ReadPlan, sample: Sample, request: Request, label: int | None) -> int:
    """The first column that is no index, unless the names point to another."""
    first = int(_begins_with_an_index(plan))
    named = first_named(plan.names, ("id",)) if sample.has_fields or label == first else None
    if request.content == "seeds" or named is None:
        named = named_ids(plan.names[first:], request.content)
        named = None if named is None else first + named
    if named is not None and (named != label or not sample.has_fields):
        return named
    return first + 1 if sample.has_fields and label == first and first + 1 < plan.width else first


def _column_of_ids(plan: ReadPlan, sample: Sample, request: Request, label: int | None) -> int:
    """A data frame's index may hold the ids, or only number the rows. Names settle that, or else the graph's nodes."""
    if request.known is not None and (bound := find(plan.names, request.known.name(request.known.source))) is not None:
        return bound
    column = _first_or_named(plan, sample, request, label)
    index = 0 if _begins_with_an_index(plan) else find(plan.names, next(iter(sample.index_names), ""))
    for candidate in (index, column):
        if candidate is not None and (index == column or _is_named(plan, candidate, ID_NAMES)):
            return candidate
    is_an_amount = _is_named(plan, column, AMOUNT_NAMES) and evidence_in(plan, sample, column).numbers
    has_another_role = is_an_amount or column == label or (request.content == "groups" and plan.width <= 2)
    if index is None:
        if sample.index_names or (has_another_role and plan.width == 1 and not _counts_rows(sample.row_labels)):
            raise request.refusal("the ids may be in the index, which is no column. Put them in one called 'id'")
        return column
    if has_another_role:
        return index
    # A Series with no name is saved under the name 0, whether it has ids or amounts.
    if has_index_column(plan.names) and (plan.name(column) != "0" or _counts_rows(sample.cells(0))):
        return column
    with_nodes = [at for at in (index, column) if any(map(request.is_a_node, sample.cells(at)))]
    if len(with_nodes) != 1:
        either = f"{plan.title_of(index)} or in {plan.title_of(column)}"
        raise request.refusal(f"the ids may be in {either}. Call the right one 'id'")
    return with_nodes[0]


def _refuse_ids_in_a_row(plan: ReadPlan, sample: Sample, request: Request) -> None:
    if plan.names or plan.width < 2 or len(sample.cells(0)) != 1:
        return
    may_be_an_amount = plan.width == 2 and evidence_in(plan, sample, 1).numbers
    if not may_be_an_amount and all(request.is_a_node(sample.cells(at)[0]) for at in range(plan.width)):
        raise request.refusal(
            "every cell of its one row is a node. Put each id on a line of its own, or the header 'id' above the first"
        )


def for_a_side_file(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    if request.content == "sets":
        return _for_sets(plan, sample)
    if request.content == "scores":
        return _for_scores(plan, request)
    has_groups = request.content == "groups"
    label, weight = asked_column(plan, request, "label", "group_column" if has_groups else ""), None
    named_group = first_named(plan.names, ("group",)) if has_groups else None
    ids = _column_of_ids(plan, sample, request, named_group if label is None else label)
    following = ids + 1 if ids + 1 < plan.width else None
    if ids and following is None and plan.name(ids) in sample.index_names:  # a frame's index counts as its last column
        following = 0
    if has_groups and label is None:
        if plan.width < 2:
            raise request.refusal("there is only one column. Give rows of a node and its group")
        beside = 0 if following is None or (ids and _is_named(plan, 0, OWN_COLUMNS)) else following
        label = beside if named_group in (None, ids) else named_group
    if label is None:
        _refuse_ids_in_a_row(plan, sample, request)
    if request.content == "seeds" and (weight := first_named(plan.names, AMOUNT_NAMES)) in (None, ids):
        weight = None if following is None or _is_named(plan, following, OWN_COLUMNS) else following
    return plan._replace(source=ids, target=ids, weight=weight, label=label)
