"""The plan by which a store's source was read."""

import json
import re
from typing import Any

from mmrank.messages import quoted
from mmrank.options.conditions import conditions_in
from mmrank.read.rows.plan import ENDPOINTS, ReadPlan
from mmrank.read.rows.predicates import by_column
from mmrank.read.sniff.names import find, known_endpoints
from mmrank.store.manifest import MANIFEST, damaged
from mmrank.store.reader import Store

_NOTED_ROLE = r"(source|target|weight) = ('.*?'|column \d+)(?=, (?:target|weight) = |$)"


def _plan_before_plans(manifest: dict[str, Any]) -> ReadPlan:
    """Derive a plan for a store of 0.3 or earlier, from its options, its notes and any `head` of its source."""
    options, head = manifest["options"], manifest.get("head") or {}
    names: list[str] = head.get("names", [])
    noted = dict(re.findall(_NOTED_ROLE, next((note for note in manifest["notes"] if "; source = " in note), "")))
    # A column that has a name but no known number is treated as a partition.
    unplaced: list[str] = []

    def locate(column: str) -> int:
        if column.isdecimal():
            return int(column) - 1
        if (at := find(names, column)) is not None:
            return at
        if column not in unplaced:
            unplaced.append(column)
        return -1 - unplaced.index(column)

    def column_of(role: str, usual: int) -> int:
        title, asked = noted.get(role, ""), options.get(role, "")
        alike = [at for at, name in enumerate(names) if quoted(name) == title]
        if asked and (names or not asked.isdecimal() or not title.startswith("'")):
            return locate(asked)
        if alike:  # a note has only the start of a long name
            return usual if usual in alike else alike[0]
        return locate(title.removeprefix("column ").strip("'")) if title else usual

    by_name = known_endpoints(names)
    usual_endpoints = by_name or (0, 1)
    source, target = (column_of(end, usual) for end, usual in zip(ENDPOINTS, usual_endpoints, strict=True))
    weight = column_of("weight", 2) if "weight" in options else None
    wanted = [one.as_meant(lambda name: find(names, name)) for one in conditions_in(options.get("where", ()))]
    conditions = tuple(by_column((one._replace(text="") for one in wanted), locate))
    is_cut_short = any(noted.get(end, "").endswith("...'") for end in ENDPOINTS)
    unasked: Any = "names" if by_name else "position"
    return ReadPlan(
        options.get("format", "edges"),
        title=head.get("title", ()),
        names=names,
        width=len(names) or max(source, target, weight or 0, 1) + 1,
        partitions=[(name, "") for name in reversed(unplaced)],
        source=source,
        target=target,
        # Such endpoints are not to be guessed in a file that lacks their names.
        endpoints_by="options" if is_cut_short or not options.keys().isdisjoint(ENDPOINTS) else unasked,
        weight=weight,
        conditions=conditions,
        undirected="every edge also runs backwards" in manifest["notes"],
        sides=manifest.get("sides") or (ENDPOINTS if options.get("bipartite") else ()),
    )


def plan_of(store: Store) -> ReadPlan:
    try:
        plan = store.manifest.plan
        return _plan_before_plans(json.loads(store.raw_manifest)) if plan is None else ReadPlan.from_json(plan)
    except (TypeError, AttributeError):
        raise damaged(store.path / MANIFEST, "it does not say how its source was read") from None
