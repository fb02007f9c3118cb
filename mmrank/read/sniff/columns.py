"""Gives an edge's columns their roles: by the options, the known plan, the format, their names, or their positions."""

from functools import partial

from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.read.rows.checks import BOTH_WAYS, ONE_WAY
from mmrank.read.rows.plan import ENDPOINTS, ReadPlan
from mmrank.read.rows.predicates import by_column
from mmrank.read.sniff import names as known_names
from mmrank.read.sniff.evidence import MEASUREMENTS, Evidence
from mmrank.read.sniff.names import find, first_named, has_index_column
from mmrank.read.sniff.request import Request, Sample
from mmrank.spelling import option

_MOST_LISTED = 40
_ARROWS = {word for word in ONE_WAY + BOTH_WAYS if not word.isalpha()}


def _all_names(plan: ReadPlan) -> list[str]:
    unnamed = [""] * (plan.width - len(plan.names))
    return [*plan.names, *unnamed, *(key for key, _ in plan.partitions)]


def _column_at(plan: ReadPlan, position: int) -> int:
    """The column that a position in `_all_names` stands for."""
    return position if position < plan.width else position - plan.width - len(plan.partitions)


def _named(plan: ReadPlan, name: str) -> int | None:
    position = find(_all_names(plan), name)
    return None if position is None else _column_at(plan, position)


def _locate(plan: ReadPlan, column: str) -> int | None:
    """The column with this name, or this number from 1."""
    text = column.strip()
    return int(text) - 1 if text.isdecimal() and 0 < int(text) <= plan.width else _named(plan, text)


def _missing(plan: ReadPlan, request: Request, role: str, column: object, remedy: str = "") -> InputError:
    named = ", ".join(map(quoted, filter(None, _all_names(plan)[:_MOST_LISTED])))
    numbered = f"numbered 1 to {plan.width}, with no header" + (f", and {named}" if named else "")
    return InputError(
        f"{request.name}: there is no column {quoted(column)} for {role}. "
        f"The columns are {named if plan.names else numbered}.{remedy and ' '}{remedy}"
    )


def asked_column(plan: ReadPlan, request: Request, keyword: str, shown_as: str = "") -> int | None:
    if not (column := getattr(request.options, keyword)):
        return None
    if (found := _locate(plan, str(column))) is None:
        raise _missing(plan, request, option(shown_as or keyword), str(column).strip())
    return found


def evidence_in(plan: ReadPlan, sample: Sample, column: int) -> Evidence:
    return Evidence(sample.cells(column) if column >= 0 else [plan.partitions[column][1]])


def name_the_endpoints() -> str:
    return f"Give {option('source')} and {option('target')}"


def with_known_names(plan: ReadPlan, request: Request) -> ReadPlan:
    """Give a file with no header the names of the known plan. Rows in Python have the source first anyway."""
    known = request.known
    if known is None or plan.names or plan.endpoints_by == "format" or not known.names or plan.width != known.width:
        return plan
    if plan.format == "object" and known.endpoints_by != "options":
        return plan
    had_the_target_first = known.endpoints_by == "names" and (known.source, known.target, known.width) == (1, 0, 2)
    if request.is_change and had_the_target_first and not (request.options.source or request.options.target):
        raise request.refusal(f"it has no header, and the store's source had the target first. {name_the_endpoints()}")
    return plan._replace(names=known.names)


def _weight(plan: ReadPlan, request: Request) -> int | None:
    """The column of weights. A format that fixes the source and the target has drafted its own, if any."""
    known, declared = request.known, plan.weight
    if request.options.weight is not None:
        return asked_column(plan, request, "weight")
    if plan.endpoints_by != "format" and (position := known_names.weight_among(_all_names(plan))) is not None:
        declared = _column_at(plan, position)
    if known is None or known.weight is None:
        return None if declared in (asked_column(plan, request, role) for role in ENDPOINTS) else declared
    is_by_number = str(request.inherited.get("weight")).isdecimal() and known.weight < plan.width
    keeps_its_position = not plan.names or plan.width == (3 if known.names else known.width)
    is_a_bare_triple = not plan.names and plan.width == 3
    by_position = 2 if is_a_bare_triple else None
    if is_by_number and keeps_its_position:
        by_position = known.weight
    for column in (_named(plan, known.name(known.weight)), declared, by_position):
        if column is not None:
            return column
    if request.is_change:
        remedy = f"The store has weights. Give {option('weight')} with the column that has them here."
    else:
        remedy = f"An earlier file has weights. To rank without them, use {option('weight', False)}."
    raise _missing(plan, request, "the weight", known.name(known.weight) or known.weight + 1, remedy)


def _are_rather_the_first_two(plan: ReadPlan, sample: Sample, named: list[int]) -> bool:
    """Whether the first two columns plainly hold the edges, though others are `named` like endpoints."""
    is_weak = min(named) < 0 or (known_names.is_a_specialist_pair([*map(plan.name, named)]) and named[0] > 1)
    if not is_weak or plan.width < 2 or plan.weight in (0, 1):
        return False
    first, second, source, target = (evidence_in(plan, sample, column) for column in (0, 1, *named))
    are_ids = first.kind not in MEASUREMENTS and not first.is_code and not second.is_code and first.is_like(second)
    shares_more = min(named) >= 0 and not source.shared_with(target) and first.shared_with(second) > 0
    return are_ids and (shares_more or not source.is_like(target))


def _endpoints_by_name(plan: ReadPlan, sample: Sample) -> list[int] | None:
    pair = known_names.known_endpoints(plan.names) or known_names.known_endpoints(_all_names(plan))
    if pair is None or min(pair) >= plan.width:
        return None
    named = [_column_at(plan, position) for position in pair]
    return None if _are_rather_the_first_two(plan, sample, named) else named


def _bound_endpoints(plan: ReadPlan, named: list[int] | None, request: Request) -> list[int] | None:
    """Find the known plan's source and target in this file. None leaves them to its own names or positions."""
    if (known := request.known) is None:
        return None
    endpoints = [known.source, known.target]
    if plan.names and tuple(plan.names) == tuple(known.names) and min(endpoints) >= 0:
        return endpoints
    by_name = [at for column in endpoints if (at := _named(plan, known.name(column))) is not None]
    if len(set(by_name)) == len(ENDPOINTS):
        return by_name
    if plan.endpoints_by == "format":
        return None
    were_asked_for = known.endpoints_by == "options"
    fit = min(endpoints) >= 0 and max(endpoints) < plan.width
    is_alike = fit and plan.width == known.width and not (plan.names and known.names)
    if named is None and fit and not known.names and (is_alike or were_asked_for):
        return endpoints
    if named is None:
        is_unclear = not (plan.width == len(ENDPOINTS) and not plan.names and known.source < known.target)
    else:
        is_unclear = is_alike and named != endpoints
    if were_asked_for and is_unclear:
        chosen = " and ".join(map(known.title_of, endpoints))
        raise request.refusal(
            f"the store's source and target are {chosen}, and it is not plain which those are here. "
            f"{name_the_endpoints()}"
        )
    return None


def _has_arrows(plan: ReadPlan, sample: Sample) -> bool:
    """Whether the rows are text such as `a -> b`."""
    cells = set(sample.cells(1)) if plan.width > 2 and not sample.typed else set()
    return bool(cells) and cells <= _ARROWS


def _with_endpoints(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    source, target = (asked_column(plan, request, role) for role in ENDPOINTS)
    if source is not None and target is not None:
        return plan._replace(source=source, target=target, endpoints_by="options")
    named = None if plan.endpoints_by == "format" else _endpoints_by_name(plan, sample)
    usual = _bound_endpoints(plan, named, request) or named
    if plan.endpoints_by == "format":
        usual = usual or [plan.source, plan.target]
    elif usual is not None:
        plan = plan._replace(endpoints_by="names")
    elif _has_arrows(plan, sample):
        plan, usual = plan._replace(endpoints_by="format"), [0, 2]
    else:
        first = int(has_index_column(plan.names) and plan.width > 2)
        usual = [at for at in range(first, first + 3) if at != plan.weight or plan.width < first + 3][:2]
        if known_names.are_numbered_twins([*map(plan.name, usual)]):
            plan = plan._replace(endpoints_by="names")
        if min(source or 0, target or 0) < 0:  # a partition is one endpoint, so the first column is the other
            usual = usual[:1] * 2
    if source is not None or target is not None:
        plan = plan._replace(endpoints_by="options")
    if source is None:
        source = usual[0] if usual[0] != target else usual[1]
    if target is None:
        target = usual[1] if usual[1] != source else usual[0]
    return plan._replace(source=source, target=target)


def _direction(plan: ReadPlan, sample: Sample) -> int | None:
    """The column of arrows, or Gephi's `Type`."""
    if {plan.source, plan.target} == {0, 2} and _has_arrows(plan, sample):
        return 1
    column = find(plan.names, "type")
    if column is None or column in (plan.source, plan.target):
        return None
    return column if {cell.lower() for cell in sample.cells(column)} & {"directed", "undirected"} else None


def for_edges(plan: ReadPlan, sample: Sample, request: Request) -> ReadPlan:
    options, known = request.options, request.known
    plan = _with_endpoints(plan._replace(weight=_weight(plan, request)), sample, request)
    for role, column in plan.endpoints().items():
        if plan.weight == column:
            raise request.refusal(
                f"the column {plan.title_of(column)} would be both the {role} and the weight. An edge needs two other "
                f"columns; if it does hold ids, use {option('weight', False)}"
            )
    is_unasked = not request.option("weight") and (known is None or known.weight is None)
    if plan.weight is not None and plan.weight >= 0 and is_unasked:
        rows = zip(sample.cells(max(plan.source, 0)), sample.cells(plan.weight), strict=False)
        weights = [weight for source, weight in rows if source]
        if weights and not any(weights):
            plan = plan._replace(weight=None, absent_weight=plan.weight)
    may_get_weights = sample.has_fields and not any("weight" in name.lower() for name in plan.names)
    if may_get_weights and plan.weight is None and options.weight is None:
        plan = plan._replace(absent_weight=plan.width)
    if known is not None and known.weight is None and plan.weight is not None and options.weight is None:
        raise request.refusal(f"it has weights, unlike the first file. To ignore them, use {option('weight', False)}")
    if request.option("weight") and plan.weight is not None:  # asked for, a stored zero is an edge
        plan = plan._replace(presence=None)
    if plan.name(plan.source) in ("_start", "start.id"):  # Neo4j's export of a whole database
        plan = plan._replace(node=first_named(plan.names, ("id",)))
    if options.directed or options.undirected:
        return plan._replace(direction=None)
    return plan._replace(direction=_direction(plan, sample) if plan.direction is None else plan.direction)


def with_conditions(plan: ReadPlan, request: Request) -> ReadPlan:
    conditions, finder = request.conditions(), partial(_locate, plan)
    if (request.is_a_removal and plan.width <= len(ENDPOINTS) and not request.options.conditions()) or not plan.width:
        # Bare pairs name edges of the store, and those have passed its conditions. With no rows, none apply.
        conditions = [condition for condition in conditions if finder(condition.column) is not None]
    for column in (condition.as_meant(finder).column for condition in conditions):
        if finder(column) is None:
            remedy = (
                f"The store has a condition on it. Give another, or take all rows with {option('where')} set to ''."
            )
            raise _missing(plan, request, option("where"), column, "" if request.options.conditions() else remedy)
    return plan._replace(conditions=tuple(by_column(conditions, finder)))
