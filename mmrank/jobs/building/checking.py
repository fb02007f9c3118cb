"""Checks the whole graph for what the first rows of its files could not show, before it is published."""

from collections.abc import Iterator

from mmrank.assemble.lookalikes import complaint_about_lookalikes
from mmrank.assemble.survey import Overlap, Survey
from mmrank.errors import InputError
from mmrank.messages import counted, quoted
from mmrank.read.reader import Input
from mmrank.read.series import OpenDoubts
from mmrank.read.sniff.columns import name_the_endpoints
from mmrank.read.sniff.doubts import or_two_sides
from mmrank.read.sniff.evidence import TELLING_ROWS
from mmrank.read.sniff.request import FirstRow
from mmrank.spelling import option

# A source or target with no more values than this, and a quarter as many as the other, may be a status or a type.
_MOST_CODES = 64
# If both endpoints have few values, the graph may just be small.
_MOST_CODES_IN_BOTH_COLUMNS = 8
# A column with fewer distinct ids than this for each row clearly repeats them, as those of a chain do not.
_REPEATING = 0.8
# If more than this share of the edges touch no other edge, a first row that touches none is no surprise.
_RARE = 0.01
# Fewer rows than this show nothing about what is usual in a graph.
_LEAST_ROWS = 4
# Each row that may be a header takes a pass over the edges.
_MOST_FIRST_ROWS = 10


def _overlap(survey: Survey, case: OpenDoubts) -> Overlap | None:
    """The overlap of sources and targets, or None as soon as no further edge could put those columns in doubt."""
    seen = None
    for seen in survey.overlaps():
        both_repeat = max(seen.sources, seen.targets) < seen.rows
        shares_enough = seen.both > max(_MOST_CODES, case.doubts.least_shared * survey.budget.nodes)
        if both_repeat and shares_enough and not case.doubts.two_kinds:
            return None
        if case.doubts.two_kinds and seen.both:
            break
    return seen


def _against_the_endpoints(case: OpenDoubts, seen: Overlap) -> Iterator[str]:
    plan, doubts, bipartite = case.plan, case.doubts, option("bipartite", True)
    endpoints, sizes = f"{plan.title_of(plan.source)} and {plan.title_of(plan.target)}", (seen.sources, seen.targets)
    if doubts.two_kinds:
        if seen.both:
            yield (
                f"{endpoints} seem to be different kinds of thing, but some ids are in both. Use {bipartite} to keep "
                f"them apart, or {option('format', 'edges')} if an id is the same node in both"
            )
        return
    is_telling = seen.rows >= TELLING_ROWS or doubts.rivals or plan.endpoints_by == "names"
    if is_telling and seen.both < doubts.least_shared * min(sizes):
        yield (
            f"{endpoints} would be the endpoints, but {'hardly any' if seen.both else 'no'} id is in both columns. "
            f"{name_the_endpoints()}{or_two_sides(case.is_change)}"
        )
    for role, (rival_sizes, has_varied_rival) in (doubts.rivals or {}).items():
        size, other_size = sizes if role == "source" else sizes[::-1]
        would_be = f"{plan.title_of(getattr(plan, role))} would be the {role}, but that column"
        richer = sum(rival > 2 * size for rival in rival_sizes)
        is_far_poorer = richer > 0 and size <= min(_MOST_CODES, other_size / 4)
        if is_far_poorer or (richer > 1 and size <= _MOST_CODES_IN_BOTH_COLUMNS):
            yield f"{would_be} has only {counted(size, 'value')}. {name_the_endpoints()}"
        if has_varied_rival and size == seen.rows >= TELLING_ROWS and other_size < _REPEATING * seen.rows:
            yield f"{would_be} never repeats a value, as if it numbered the rows. {name_the_endpoints()}"


def _lists_every_pair(survey: Survey) -> bool:
    """Whether every source has a row for every target, with or without loops. All nodes would then rank alike."""
    nodes = survey.budget.nodes
    if survey.rows <= TELLING_ROWS or survey.rows < nodes - 1 or survey.rows > nodes * nodes:
        return False
    for seen in survey.overlaps():
        if seen.sources * (seen.targets - 1) > survey.rows:
            return False
    lacks_only_loops = seen.both == nodes and survey.rows == nodes * (nodes - 1)
    return min(seen.sources, seen.targets) > 1 and (survey.rows == seen.sources * seen.targets or lacks_only_loops)


def _may_be_a_header(row: FirstRow, survey: Survey) -> bool:
    if not survey.is_alone(row.ids):
        return False
    return row.is_unlike or (survey.rows >= _LEAST_ROWS and survey.lone_edges() <= 1 + _RARE * survey.rows)


def _complaints(case: OpenDoubts, survey: Survey) -> Iterator[str]:
    file, plan, doubts, _ = case
    if (row := doubts.first_row) is not None and _may_be_a_header(row, survey):
        yield (
            f"{file}, line {row.line}: {quoted(' '.join(row.ids))} may be a header, since its ids occur nowhere "
            f"else. If it is one, use {option('header', True)}; if it is an edge, {option('header', False)}"
        )
    if doubts.zeros is not None and _lists_every_pair(survey):
        yield (
            f"{file}: every pair of ids has a row, and {plan.title_of(doubts.zeros)} has zeros. To weigh the pairs by "
            f"it, name it with {option('weight')}; to count them all alike, {option('weight', False)}"
        )
    if (doubts.two_kinds or doubts.least_shared or doubts.rivals) and (seen := _overlap(survey, case)):
        yield from (f"{file}: {one}" for one in _against_the_endpoints(case, seen))


def check_the_rows(given: Input, survey: Survey) -> None:
    for case in given.edges.open_doubts[:_MOST_FIRST_ROWS] if survey.rows else ():
        for complaint in _complaints(case, survey):
            raise InputError(f"{complaint}.")
    if (name := survey.merged_by_unquoting()) is not None:
        raise InputError(
            f"{given.name}: {quoted(name)} occurs both in quotes and without. If those are two ids, use "
            f"{option('quotes', False)}; if one, {option('quotes', True)}."
        )


def check_the_graph(given: Input, survey: Survey) -> None:
    check_the_rows(given, survey)
    declared, options = survey.numbering.declared_nodes.count, given.options
    if any(case.doubts.lists_every_node for case in given.edges.open_doubts) and 0 < declared < survey.budget.nodes:
        given.remarks.note(f"{given.name}: it declares {counted(declared, 'node')}, and its edges name others too")
    # A plain list of ids has no column that could be the wrong one.
    is_a_table = given.node_files or hasattr(options.nodes, "columns")
    if is_a_table and survey.rows and not survey.any_listed_node_is_linked():
        raise InputError(
            f"{given.nodes_name}: none of its ids is in an edge. Put the ids in its first column, spelled as in the "
            "edges. If it lists only further nodes, add one that has an edge."
        )
    names = None if options.ids == "text" else survey.names
    if names is not None and (complaint := complaint_about_lookalikes(names, survey.budget.window_bytes())):
        raise InputError(f"{given.name}: {complaint}.")
