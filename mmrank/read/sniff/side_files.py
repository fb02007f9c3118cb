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
    may_name_ids,
    named_ids,
)
from mmrank.read.sniff.request import Request, Sample

# What pandas and Polars call an index that was made a column.
_INDEX_NAMES = ("index", "level0", "rownr")
# A column called `value` may as well hold ids.
_PLAIN_AMOUNTS = tuple(name for name in AMOUNT_NAMES if name != "value")
# pandas saves a Series that has no name under this one, whatever it holds.
_NO_NAME = "0"


def _is_named(plan: ReadPlan, column: int, names: tuple[str, ...]) -> bool:
    return first_named([plan.name(column)], names) is not None


def _begins_with_an_index(plan: ReadPlan, sample: Sample) -> bool:
    is_called_one = plan.width > 1 and _is_named(plan, 0, _INDEX_NAMES) and sample.may_be_a_frame
    return is_called_one or has_index_column(plan.names)


def _counts_rows(cells: Sequence[str]) -> bool:
    """pandas counts from 0, and R from 1."""
    return any(all(cell == str(number) for number, cell in enumerate(cells, first)) for first in (0, 1))


def _for_sets(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    """Find the columns of the set, the node and the weight. Where none names the set, each node is one."""
    named = [first_named(plan.names, names) for names in (("set",), NODE_NAMES, AMOUNT_NAMES)]
    is_numbered = plan.width > 2 and _is_named(plan, 0, _INDEX_NAMES) and _counts_rows(sample.cells(0))
    if is_numbered and plan.width == 3 and set(named) == {None}:
        raise request.refusal(f"{plan.title_of(0)} may number the rows or the sets. Call the column of sets 'set'")
    free = list(range(is_numbered or has_index_column(plan.names), max(plan.width, 1)))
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
    first = int(_begins_with_an_index(plan, sample))
    named = first_named(plan.names, ("id",)) if sample.has_fields or label == first else None
    if request.content == "seeds" or named is None:
        named = named_ids(plan.names[first:], request.content)
        named = None if named is None else first + named
    if named is not None and (named != label or not sample.has_fields):
        return named
    return first + 1 if sample.has_fields and label == first and first + 1 < plan.width else first


def _holds_amounts(plan: ReadPlan, sample: Sample, column: int) -> bool:
    return _is_named(plan, column, _PLAIN_AMOUNTS) and bool(evidence_in(plan, sample, column).numbers)


def _are_alike(plan: ReadPlan, sample: Sample, one: int, other: int) -> bool:
    return evidence_in(plan, sample, one).is_like(evidence_in(plan, sample, other))


def _by_the_graph(plan: ReadPlan, sample: Sample, request: Request, index: int, column: int) -> list[int]:
    """Those of the two that have nodes, once there is a graph. Row numbers may be nodes where the ids are none."""
    found = [at for at in (index, column) if any(map(request.is_a_node, sample.cells(at)))]
    return [index, column] if index in found and _are_alike(plan, sample, index, column) else found


def _by_an_unnamed_index(plan: ReadPlan, sample: Sample, request: Request, column: int, is_taken: bool) -> list[int]:
    """The columns that may hold the ids. Such an index mostly numbers rows, or did so before they were filtered."""
    is_alone, counts_rows = plan.width == 2, _counts_rows(sample.cells(0))
    if is_taken or _holds_amounts(plan, sample, column):
        return [0] if is_alone and (is_taken or not counts_rows) else [0, column]
    name = plan.name(column)
    may_be_amounts = is_alone and evidence_in(plan, sample, column).numbers and not may_name_ids(name)
    may_weigh_every_node = name == _NO_NAME and request.content == "seeds"
    if not may_be_amounts or (counts_rows and not may_weigh_every_node):
        return [column]
    return _by_the_graph(plan, sample, request, 0, column) or ([0, column] if name == _NO_NAME else [column])


def _by_a_named_index(plan: ReadPlan, sample: Sample, request: Request, index: int, column: int) -> list[int]:
    """The columns that may hold the ids. If they are unlike, a wrong choice matches no node, and is refused then."""
    if _holds_amounts(plan, sample, column):
        return [index]
    unaided = [index, column] if _are_alike(plan, sample, index, column) else [min(index, column)]
    return _by_the_graph(plan, sample, request, index, column) or unaided


def _column_of_ids(plan: ReadPlan, sample: Sample, request: Request, label: int | None) -> int:
    """A data frame's index may hold the ids, or only number the rows. Names settle that, or else the graph's nodes."""
    if request.known is not None and (bound := find(plan.names, request.known.name(request.known.source))) is not None:
        return bound
    column = _first_or_named(plan, sample, request, label)
    index = 0 if _begins_with_an_index(plan, sample) else find(plan.names, next(iter(sample.index_names), ""))
    for candidate in (index, column):
        if candidate is not None and (index == column or _is_named(plan, candidate, ID_NAMES)):
            return candidate
    is_taken = column == label or (request.content == "groups" and plan.width <= 2)
    if index is None:
        has_no_ids = plan.width == 1 and (is_taken or _holds_amounts(plan, sample, column))
        has_other_labels = sample.index_names or not _counts_rows(sample.row_labels)
        if any(map(may_name_ids, sample.index_names)) or (has_no_ids and has_other_labels):
            raise request.refusal("the ids may be in the index, which is no column. Put them in one called 'id'")
        return column
    if has_index_column(plan.names):
        ids, *rivals = _by_an_unnamed_index(plan, sample, request, column, is_taken)
    else:
        ids, *rivals = [index] if is_taken else _by_a_named_index(plan, sample, request, index, column)
    if not rivals:
        return ids
    if (named := first_named(plan.names, ("id",))) is None:
        raise request.refusal("it is not plain whether the index or another column has the ids. Call that one 'id'")
    return named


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
        return _for_sets(plan, sample, request)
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
        beside = 0 if following is None or (ids and plan.name(0) in OWN_COLUMNS) else following
        label = beside if named_group in (None, ids) else named_group
    if label is None:
        _refuse_ids_in_a_row(plan, sample, request)
    if request.content == "seeds" and (weight := first_named(plan.names, AMOUNT_NAMES)) in (None, ids):
        weight = None if following is None or _is_named(plan, following, OWN_COLUMNS) else following
    return plan._replace(source=ids, target=ids, weight=weight, label=label)
