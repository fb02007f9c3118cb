"""Signs, in a table's names and first rows, that it was meant as something else than its plan says."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, permutations

from mmrank.messages import listed, printable, quoted
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import ENDPOINTS, SAMPLE_ROWS, ReadPlan
from mmrank.read.sniff import names
from mmrank.read.sniff.columns import evidence_in
from mmrank.read.sniff.evidence import MEASUREMENTS, Evidence
from mmrank.read.sniff.request import Doubts, Request, Sample
from mmrank.spelling import option

_TRUTHS = {"": "0", "false": "0", "true": "1"}
_ID_SPACE = r"(?i)_ID\((.+)\)"
_ROW_KEY = r"(edge|row|link|record|line)(id|no|num|number)|index|idx|rowid|pk"
_KIND = r"(link|edge|rel|relation|relationship)?(type|kind)"
# A column with more values in its first rows holds no kinds.
_MOST_KINDS = 20
# Each column that is looked at is read, so the last columns of a wide table are left out.
_MOST_RIVALS = 30
# Columns that have this much of their first values in common draw on the same ids.
_CLEARLY_SHARED = 0.1
# The share of an endpoint's ids that the other endpoint must have too. Unrelated columns of integers share a few by
# chance.
_LEAST_SHARED = 0.01
# The same, once other columns have been seen to share more. The endpoints of real graphs mostly share over half.
_LEAST_SHARED_IF_SUSPECT = 0.25
_LISTS_NODES = (
    f"each row has a number and a name. If these are nodes, give it as {option('nodes')}; if not, give "
    f"{option('source')} and {option('target')}"
)


@dataclass(eq=False, repr=False)
class Case:
    """A table of edges, the roles that its columns were given, and the evidence for those."""

    plan: ReadPlan
    sample: Sample
    request: Request

    def evidence(self, column: int) -> Evidence:
        return evidence_in(self.plan, self.sample, column)

    @cached_property
    def endpoints(self) -> dict[str, Evidence]:
        return {role: self.evidence(column) for role, column in self.plan.endpoints().items()}

    @cached_property
    def guessed(self) -> list[str]:
        """The roles that were guessed. If only one was asked for, and no names give the other, that is a guess too."""
        unasked = [role for role in ENDPOINTS if getattr(self.request.options, role) is None]
        is_half_asked = len(unasked) == 1 and not names.known_endpoints(self.plan.names) and self.request.known is None
        return unasked if self.plan.endpoints_by == "position" or is_half_asked else []

    def other_endpoint(self, role: str) -> Evidence:
        return self.endpoints["target" if role == "source" else "source"]

    @property
    def overlap(self) -> float:
        return self.endpoints["source"].shared_with(self.endpoints["target"])

    @property
    def flags(self) -> str:
        """The options that would settle the doubt."""
        return " and ".join(map(option, self.guessed or ENDPOINTS))

    @cached_property
    def unused_columns(self) -> list[int]:
        plan, first = self.plan, int(names.has_index_column(self.plan.names))
        candidates = [*range(first, min(plan.width, _MOST_RIVALS)), *range(-len(plan.partitions), 0)]
        taken = {*plan.roles().values(), *plan.tested(), names.weight_among(plan.names)}
        return [column for column in candidates if column not in taken]

    @cached_property
    def spare_columns(self) -> list[Evidence]:
        """The columns that have no role, and so might have been an endpoint."""
        has_only_two = self.plan.width - names.has_index_column(self.plan.names) <= len(ENDPOINTS)
        ignored = ("nothing", "dates") if has_only_two else ("nothing",)  # those dates are in the names of folders
        return [evidence for evidence in map(self.evidence, self.unused_columns) if evidence.kind not in ignored]

    def rivals(self, role: str) -> list[Evidence]:
        """The spare columns that could take this role, since they are like the other endpoint."""
        kept = self.other_endpoint(role)
        alike = (spare for spare in self.spare_columns if spare.is_like(kept) or self.plan.sides)
        return [spare for spare in alike if spare.kind not in MEASUREMENTS and kept.are_times >= spare.are_times]

    def has_varied_rival(self, role: str) -> bool:
        return any(not rival.is_code and len(rival.values) > 1 for rival in self.rivals(role))

    def linked_spares(self) -> list[Evidence]:
        """The spare columns that seem to draw on the same ids as another."""
        spare = [evidence for evidence in self.spare_columns if evidence.kind not in MEASUREMENTS]
        return [a for a, b in permutations(spare, 2) if a.shared_with(b) > _CLEARLY_SHARED and a.cells != b.cells]

    def has_better_pair(self) -> bool:
        """Whether some other two columns share clearly more of their values than the endpoints do."""
        least = 2 * self.overlap + _CLEARLY_SHARED
        spare = [evidence for evidence in self.spare_columns if not evidence.is_code]
        pairs = ((a, b) for a in spare for b in [*self.endpoints.values(), *spare] if a is not b and len(a.values) > 1)
        return any(a.shared_with(b) > least for a, b in pairs)

    def has_a_pair_to_spare(self) -> bool:
        """Whether the endpoints share nothing so far, while the first two columns or another well-known pair do."""
        if self.overlap:
            return False
        unused = self.unused_columns
        rival = names.known_endpoints([name if at in unused else "" for at, name in enumerate(self.plan.names)])
        pairs = [map(self.evidence, pair) for pair in {(0, 1), rival} if pair and set(pair) <= set(unused)]
        return any(a.kind not in MEASUREMENTS and not a.is_code and a.shared_with(b) > 0 for a, b in pairs)

    def lists_nodes(self, least_rows: int) -> bool:
        """Whether the rows are numbers with a name each."""
        source, target = self.endpoints.values()
        is_key = source.never_repeats and target.never_repeats and len(source.cells) >= least_rows
        return is_key and (source.kind, target.kind) == ("integers", "names") and not self.sample.lists


def _is_a_matrix(plan: ReadPlan, sample: Sample, skipped: int) -> bool:
    """Whether the columns after the first `skipped` hold numbers, and have the labels or the zeros of a matrix."""
    size, first = plan.width - skipped, sample.cells(0)
    columns = [sample.cells(skipped + at) for at in range(min(size, _MOST_RIVALS))]
    if size < 2 or len(first) < 2 or not all(is_number(c) or c.lower() in _TRUTHS for cells in columns for c in cells):
        return False
    numbers = [[float(_TRUTHS.get(cell.lower()) or cell.replace(",", ".")) for cell in cells] for cells in columns]
    is_binary = size > 2 and all(number in (0, 1) for column in numbers for number in column)
    labels, above = first if skipped else sample.row_labels, plan.names[skipped : skipped + len(first)]
    # pandas numbers both its rows and its columns from 0, and three edges with weights are a square too.
    is_numbered = list(above) == [str(at) for at in range(len(above))]
    is_large_square = len(first) == min(size, SAMPLE_ROWS) > (2 if skipped else 3)
    if above and list(labels[: len(above)]) == list(above) and (is_large_square or not is_numbered):
        return True
    is_named = plan.names and not is_numbered and (not skipped or len(set(first)) == len(first))
    # Whatever the names and the shape, the first two columns may have too many zeros to be ids.
    if is_named and (is_binary or (size > 3 and all(3 * column.count(0) > len(column) for column in numbers[:2]))):
        return True
    if skipped or len(first) != min(size, SAMPLE_ROWS):
        return False
    is_hollow = all(column[at] == 0 for at, column in enumerate(numbers))
    return is_binary or (is_hollow and size > 2 and (size > 3 or plan.weight is None))


def _has_a_column_for_each_edge(case: Case) -> bool:
    """Whether the table is like PyTorch's `edge_index`: two long rows, with no more nodes than their edges can have."""
    plan = case.plan
    if plan.names or plan.width <= len(ENDPOINTS) + 1 or len(case.sample.cells(0)) != len(ENDPOINTS):
        return False
    columns = [case.evidence(at) for at in range(min(plan.width, _MOST_RIVALS))]
    are_small = all(number <= 2 * plan.width for column in columns for number in column.numbers)
    return all(column.kind == "integers" for column in columns) and (are_small or plan.width > _MOST_RIVALS)


def _against_the_cells(case: Case) -> Iterator[str]:
    """Yield complaints about the ids themselves, which hold even if the endpoints are no guess."""
    plan, as_ids = case.plan, f"use {option('ids', 'text')}"
    source, target = case.endpoints.values()
    if source.kind == target.kind == "dates" and plan.endpoints_by == "names" and case.spare_columns:
        yield f"{_both_titles(plan)} are named like a source and a target, but hold dates. Give {case.flags}"
    if case.request.options.ids == "text":
        return
    for role, evidence in case.endpoints.items():
        title, other = plan.title_of(plan.endpoints()[role]), case.other_endpoint(role)
        # Where both endpoints are in brackets, those are ids such as a grid's `[0, 1]`.
        if evidence.holds_written_lists and not other.holds_written_lists:
            yield (
                f"{title} has a list written into each cell. Save it as Parquet or JSON Lines, which keep lists, or "
                f"with a row for each item. If these are ids, {as_ids}"
            )
        if cell := evidence.joined_ids(other):
            yield f"{quoted(cell)} in {title} looks like a list. Save a row for each item; if it is one id, {as_ids}"
    if source.cells and all(cell[0] in "([" and cell[-1] not in ")]" for cell in source.cells):
        yield f"{quoted(source.cells[0])} has a bracket that goes round the row. Remove those, or {as_ids}"
    has_arrows = source.cells and all(re.search(" (->|--) ", cell) for cell in source.cells)
    if has_arrows or (target.cells and all(cell[-1] in ";:" for cell in target.cells)):
        cell = (source if has_arrows else target).cells[0]
        yield f"{quoted(cell)} has punctuation that may be no part of an id. Write just a -> b on a line, or {as_ids}"


def or_two_sides(is_change: bool) -> str:
    """The last words of the remedy for a source and a target that are unlike. A store cannot be given sides later."""
    return "" if is_change else f", with {option('bipartite', True)} if they are different kinds of thing"


def _both_titles(plan: ReadPlan) -> str:
    return f"{plan.title_of(plan.source)} and {plan.title_of(plan.target)}"


def _against_the_guess(case: Case) -> Iterator[str]:
    """Yield complaints about the endpoints that were guessed, the most telling first."""
    plan, sample = case.plan, case.sample
    is_open = len(case.guessed) == len(ENDPOINTS) and case.request.options.format != "edges"
    if is_open and (_is_a_matrix(plan, sample, 0) or (plan.names and _is_a_matrix(plan, sample, 1))):
        way_round = "Save a row for each edge" if plan.names else f"As text, {option('format', 'matrix')} reads it"
        yield f"this looks like a matrix, with a column for each node. {way_round}. If not, give {case.flags}"
    if is_open and case.request.known is None and _has_a_column_for_each_edge(case):
        yield f"its two rows may be the sources and the targets. Save it transposed, or if not, give {case.flags}"
    if not set(sample.index_names).isdisjoint(plan.names) and len(case.guessed) == len(ENDPOINTS):
        index = ", ".join(map(quoted, sample.index_names))
        yield f"the index ({index}) may hold the source and the target. Give {case.flags}"
    for role in case.guessed:
        column, this, other = plan.endpoints()[role], case.endpoints[role], case.other_endpoint(role)
        would_be = f"{plan.title_of(column)} would be the {role}, but that column"
        is_key = column == 0 and names.is_row_id(plan.names) and not sample.lists
        if is_key or (case.spare_columns and re.fullmatch(_ROW_KEY, names.plain(plan.name(column)))):
            yield f"{would_be} may number the rows. Give {case.flags}; if it lists nodes, give it as {option('nodes')}"
        if this.kind in MEASUREMENTS and this.kind != other.kind:
            yield f"{would_be} holds {this.kind}. Give {case.flags}"
        rivals = [*case.rivals(role), *case.linked_spares()] if this.is_code else []
        if any(len(rival.values) > 2 * len(this.values) for rival in rivals):
            yield f"{would_be} has only {len(this.values)} values in its first rows. Give {case.flags}"
    source, target = case.endpoints.values()
    if plan.sides or not case.guessed:
        return
    if case.lists_nodes(least_rows=3) and not case.has_varied_rival("target"):
        yield _LISTS_NODES
    if case.spare_columns and not source.is_like(target) and "nothing" not in (source.kind, target.kind):
        yield (
            f"{_both_titles(plan)} would be the source and the target, but one column holds {source.kind} and the "
            f"other {target.kind}. Give {case.flags}{or_two_sides(case.request.is_change)}"
        )


def _against_a_shard(case: Case, first: ReadPlan) -> Iterator[str]:
    """Yield complaints about a later file that is unlike the first."""
    plan, options, roles = case.plan, case.request.options, case.plan.roles()
    for role, column in first.roles().items():
        name = first.name(column)
        is_renamed = names.plain(plan.name(roles.get(role, column))) != names.plain(name)
        if is_renamed and names.find(plan.names, name) is not None and not names.known_endpoints(plan.names):
            yield "its columns are in another order than those of the first file. Give them by name, not by number"
    if options.source is not None or options.target is not None:
        return
    if case.lists_nodes(least_rows=1) and first.ids == "integers" and not first.sides:
        yield _LISTS_NODES
    if case.guessed and ((plan.names and first.names) or plan.width != first.width):
        has = "other names" if plan.names and first.names else f"{plan.width} columns"
        yield (
            f"it has {has}, unlike the first file. If it lists nodes, give it as {option('nodes')}; if it holds "
            f"no edges, leave it out. Otherwise give {case.flags}"
        )


def _note_the_kinds(case: Case) -> None:
    """Note a column of kinds of edge. A crawl lists images and scripts among its links, which few want ranked."""
    plan = case.plan
    named = (at for at, name in enumerate(plan.names) if re.fullmatch(_KIND, names.plain(name)))
    for column in (at for at in named if at not in plan.used() and plan.node is None):
        kinds = list(dict.fromkeys(filter(None, case.sample.cells(column))))
        if 1 < len(kinds) <= _MOST_KINDS:
            case.request.remarks.describe(
                case.request.name,
                f"rows of every {plan.title_of(column)} are edges: {listed([quoted(kind) for kind in kinds], 5)}. "
                f"To rank only some, give {option('where')} {printable(f'{plan.names[column]}={kinds[0]}')}",
            )
            return


def _least_shared(case: Case) -> float:
    if case.plan.sides:
        return 0
    if case.guessed and (case.spare_columns or case.endpoints["source"].kind in MEASUREMENTS):
        return _LEAST_SHARED_IF_SUSPECT if case.has_better_pair() else _LEAST_SHARED
    return _LEAST_SHARED if case.plan.endpoints_by == "names" and case.has_a_pair_to_spare() else 0


def _for_the_whole_graph(case: Case) -> Doubts:
    plan, request = case.plan, case.request
    titles = [plan.name(plan.source), plan.name(plan.target)]
    spaces = {found[1] for name in titles if (found := re.search(_ID_SPACE, name))}
    are_two_kinds = len(spaces) > 1 or names.are_people_and_things(titles)
    sizes = {role: [len(rival.values) for rival in case.rivals(role)] for role in case.guessed}
    is_unweighed = request.options.weight is None and plan.weight is None and not plan.conditions
    may_be_numbers = (at for at in case.unused_columns if at >= 0 and at not in case.sample.texts)
    with_zeros = (at for at in may_be_numbers if 0 in case.evidence(at).numbers)
    return Doubts(
        two_kinds=are_two_kinds and not (plan.sides or request.is_change or request.options.format == "edges"),
        least_shared=_least_shared(case),
        rivals={role: (found, case.has_varied_rival(role)) for role, found in sizes.items() if found} or None,
        zeros=next(with_zeros, None) if is_unweighed else None,
    )


def doubts_about(plan: ReadPlan, sample: Sample, request: Request) -> Doubts:
    """Refuse the table if its first rows speak against the plan. Returns what only the whole graph can settle."""
    case = Case(plan, sample, request)
    first_shard = None if request.is_change else request.known
    against_the_shard = _against_a_shard(case, first_shard) if first_shard else ()
    for complaint in chain(against_the_shard, _against_the_cells(case), _against_the_guess(case)):
        raise request.refusal(complaint)
    # The endpoints of a few changes seldom meet, so it is enough that each has ids which the store knows.
    are_known = all(any(map(request.is_a_node, evidence.values)) for evidence in case.endpoints.values())
    if first_shard or (request.is_change and (not case.guessed or are_known or bool(request.sides))):
        return Doubts()
    _note_the_kinds(case)
    return _for_the_whole_graph(case)
