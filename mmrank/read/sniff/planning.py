"""Completes the plan that a format has drafted from what its file declares."""

from functools import cache

from mmrank.arrays import decimals
from mmrank.arrays.strings import Strings
from mmrank.messages import quoted
from mmrank.read.rows.counts import require_possible
from mmrank.read.rows.ids import MISSING_AMONG_NAMES
from mmrank.read.rows.plan import ENDPOINTS, ReadPlan
from mmrank.read.sniff import columns, names
from mmrank.read.sniff.doubts import doubts_about
from mmrank.read.sniff.evidence import is_an_integer_id, is_missing
from mmrank.read.sniff.request import Decoder, Doubts, Request, Sample, Sniffed
from mmrank.spelling import option

# One word among so many integers is likelier an accident than a sign that the ids are names.
_IDS_FOR_A_WORD = 100
# In fewer ids of a typed table, the text `1.0` beside `1` is taken to be meant.
_TELLING_IDS = 64
_YEARS = range(1900, 2101)


def ids_in(plan: ReadPlan, sample: Sample) -> list[str]:
    return [cell for column in {plan.source, plan.target} if column >= 0 for cell in sample.cells(column) if cell]


def are_integers(ids: list[str]) -> bool:
    present = [cell for cell in ids if not is_missing(cell)]
    words = len(present) - sum(map(is_an_integer_id, present))
    return bool(present) and words <= len(present) // _IDS_FOR_A_WORD


def _with_kind_of_ids(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    ids, known = ids_in(plan, sample), request.known
    if request.options.ids == "text":
        return plan
    with_points = sum("." in cell for cell in ids) if sample.typed else 0
    are_meant_as_text = with_points and (len(ids) < _TELLING_IDS or with_points == len(ids))
    if known is not None and known.ids != "text":
        plan = plan._replace(ids=known.ids)
    elif ids:
        are_numbered = request.is_input and are_integers(ids) and not are_meant_as_text
        plan = plan._replace(ids="integers" if are_numbered else "names")
    return plan._replace(missing=MISSING_AMONG_NAMES) if request.is_input and not sample.typed else plan


def _with_sides(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    sides = request.sides or (request.known.sides if request.known and request.content == "edges" else ())
    if request.content != "edges":
        at = names.find(sides, plan.name(plan.source))
        return plan if at is None else plan._replace(sides=(sides[at],) * 2)
    if sides:
        marks, ids = tuple(f"{side}:" for side in sides), ids_in(plan, sample)
        # Rows that were exported from the store have their sides already.
        are_marked = request.is_change and not request.has_marked_ids and all(id.startswith(marks) for id in ids)
        return plan._replace(sides=() if ids and are_marked else sides)
    if not (request.options.bipartite or plan.sides):
        return plan
    if request.known is not None:
        raise request.refusal("it has two kinds of node, unlike the rest of the graph. Convert it apart")
    if plan.undirected and plan.counts is not None and plan.counts.binding:
        raise request.refusal(f"the matrix is symmetric, so it has no two sides. Drop {option('bipartite', True)}")
    titles = plan.name(plan.source), plan.name(plan.target)
    return plan._replace(sides=titles if all(titles) and titles[0] != titles[1] else ENDPOINTS)


def _with_direction(plan: ReadPlan, request: Request) -> ReadPlan:
    options, known = request.options, request.known
    if options.directed or options.undirected or plan.direction is not None:
        undirected = options.undirected
    else:
        undirected = bool(known and known.undirected) if plan.undirected is None else plan.undirected
    if known is not None and not request.is_change and undirected != known.undirected:
        raise request.refusal(
            f"only some of the files are undirected. Use {option('directed', True)} or {option('undirected', True)} "
            "for all"
        )
    return plan._replace(undirected=undirected)


def _decimal_mark(plan: ReadPlan, sample: Sample, request: Request) -> str | None:
    """The mark that was given, or else the store's, unless fewer of these weights can be read with that."""
    mark: str | None = request.option("decimal")
    if request.options.decimal or mark is None or plan.weight is None or plan.weight < 0:
        return mark
    cells = Strings.of(cell.encode(errors="replace") for cell in sample.cells(plan.weight))
    with_it, without = ((decimals.parse_weights(cells, one)[1] == decimals.NO_NUMBER).sum() for one in (mark, None))
    return mark if with_it <= without else None


def _refuse_a_year_against_unix_times(plan: ReadPlan, sample: Sample, request: Request) -> None:
    for column, condition in plan.conditions:
        year = condition.values[0]
        if len(year) == 4 and year.isdecimal() and int(year) in _YEARS and "~" not in condition.operator:
            from mmrank.arrays.times import UNIX_SECONDS

            numbers = columns.evidence_in(plan, sample, column).numbers
            if numbers and min(numbers) >= UNIX_SECONDS[0]:
                raise request.refusal(
                    f"{plan.title_of(column)} seems to hold Unix times, and {option('where')} {quoted(condition)} "
                    f"a year. Write the date {year}-01-01, or {year}.0 if it is a number"
                )


def planned(
    draft: ReadPlan, sample: Sample, request: Request, decode: Decoder, what: str, unit: str = "line"
) -> Sniffed:
    sample = sample._replace(cells=cache(sample.cells))
    plan = draft._replace(partitions=tuple(request.partitions), date_format=request.options.date_format)
    plan = columns.with_known_names(plan, request)
    if request.content == "edges":
        plan = _with_direction(columns.for_edges(plan, sample, request), request)
    else:
        from mmrank.read.sniff.side_files import for_a_side_file

        plan = for_a_side_file(plan, sample, request)
    plan = _with_sides(columns.with_conditions(plan, request), sample, request)
    require_possible(request.name, plan)
    has_both_endpoints = max(plan.source, plan.target) < plan.width
    if not has_both_endpoints and plan.dialect is None:  # in text, the decoder names the line
        remedy = columns.name_the_endpoints() if plan.partitions else "Check the input"
        raise request.refusal(f"there is no second column, and an edge needs two. {remedy}")
    plan = _with_kind_of_ids(plan, sample, request)._replace(decimal=_decimal_mark(plan, sample, request))
    _refuse_a_year_against_unix_times(plan, sample, request)
    may_be_doubted = request.content == "edges" and has_both_endpoints and draft.endpoints_by != "format"
    roles = ", ".join(f"{role} = {plan.title_of(column)}" for role, column in plan.roles().items())
    what = what if plan.has_only_endpoints and draft.endpoints_by == "format" else f"{what}; {roles}"
    return Sniffed(plan, decode, what, doubts_about(plan, sample, request) if may_be_doubted else Doubts(), unit)
