"""Shows how an input will be read, from the start of its files."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch
from mmrank.errors import system_failures
from mmrank.jobs.building import scratch
from mmrank.jobs.building.checking import check_the_graph
from mmrank.messages import printable
from mmrank.options.resources import Resources
from mmrank.output.sheet import as_list
from mmrank.read.reader import Input
from mmrank.read.rows.plan import ReadPlan
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder, scratch_parent

_EDGES_SHOWN = 10
# Enough to take in a small file whole, within about a second.
_MOST_ROWS = 200_000


class _OnlyTheStartError(Exception):
    """Stops the build when only the start of the input was read, or it has no edges, so there is no graph to check."""


def _columns(plan: ReadPlan) -> list[dict[str, Any]]:
    """The number, name and role of each column. A partition, which comes from a folder's name, has no number."""
    roles = dict.fromkeys(plan.tested(), "where") | {column: role for role, column in reversed(plan.roles().items())}
    columns = [*range(plan.width), *range(-len(plan.partitions), 0)]
    return [{"number": at + 1 if at >= 0 else None, "name": plan.name(at), "role": roles.get(at)} for at in columns]


@dataclass(eq=False, repr=False)
class Glimpse:
    given: Input
    edges: list[list[str]] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)

    def take(self, batch: Batch) -> None:
        if (room := _EDGES_SHOWN - len(self.edges)) > 0 and not batch.nodes_only:
            as_integers = not batch.has_text_ids and not self.given.options.text_ids
            ids = integers.spell(batch.ids) if as_integers else batch.text()  # type: ignore[arg-type]
            shown = as_list(ids[: 2 * room])
            self.edges += [[source, target] for source, target in zip(shown[::2], shown[1::2], strict=True)]
            self.weights += [] if batch.weights is None else batch.weights[:room].tolist()

    def facts(self) -> dict[str, Any]:
        plan, remarks = self.given.final_plan(), self.given.remarks
        return {
            "format": plan.format,
            "columns": _columns(plan),
            "edges": self.edges,
            "weights": self.weights,
            "whole": self.given.is_whole,
            "notes": remarks.notes,
            "warnings": remarks.warnings,
            "plan": plan.as_json(),
        }

    def lines(self) -> Iterator[str]:
        plan = self.given.plan
        yield f"format: {plan.format}"
        yield "columns:"
        columns = _columns(plan)
        width = max((len(column["name"]) for column in columns), default=0)
        for column in columns:
            yield printable(f"  {column['number'] or '/':>2}  {column['name']:<{width}}  {column['role'] or '-'}")
        if plan.format in ("edges", "counted"):
            yield f"rows: {plan.dialect}"
        yield from (printable(f"where: {condition}") for _, condition in plan.conditions)
        yield f"direction: {'undirected' if plan.undirected else 'directed' if plan.direction is None else 'by row'}"
        yield printable(f"ids: {plan.ids.replace('text', 'as written')}" + "".join(f", {side}:" for side in plan.sides))
        yield "first edges:"
        for at, (source, target) in enumerate(self.edges):
            yield printable(f"  {source} -> {target}" + (f"  ({self.weights[at]:g})" if self.weights else ""))


def peek(given: Input, resources: Resources) -> Glimpse:
    """An input that is short enough is built in a scratch folder, and so gets every check of a conversion."""
    # Further threads would only read further ahead.
    budget, glimpse = Budget(replace(resources, threads=1, progress=False)), Glimpse(given)

    def batches(items: Iterator[Any]) -> Iterator[Batch]:
        for batch in (item for item in items if isinstance(item, Batch)):
            glimpse.take(batch)
            yield batch
        if not given.is_whole or not given.edges.edges:
            raise _OnlyTheStartError

    with (
        system_failures(given.name),
        ScratchFolder(scratch_parent(resources.tmp)) as folder,
        closing(given.read(budget, folder, most_rows=_MOST_ROWS)) as items,
        suppress(_OnlyTheStartError),
    ):
        rows = batches(items)
        first = next(rows)  # only then is there a plan
        check = partial(check_the_graph, given)
        scratch.built(folder / "store", chain([first], rows), given.rules, budget, check=check)
    return glimpse
