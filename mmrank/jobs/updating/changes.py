"""Reads each input of an update into a scratch store, by the rules of the store that it changes."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, Declaration
from mmrank.arrays.digests import Digest
from mmrank.arrays.strings import Strings
from mmrank.assemble.lookalikes import complaint_about_new_lookalikes
from mmrank.errors import InputError, UsageError
from mmrank.jobs.building import scratch
from mmrank.jobs.building.checking import check_the_rows
from mmrank.jobs.building.plans import plan_of
from mmrank.jobs.building.shape import Shape
from mmrank.jobs.building.shaping import NoNodeLeftError, Shaper
from mmrank.jobs.updating.inputs import ChangeInput, Inputs, Precedent
from mmrank.jobs.updating.nodes import LABEL_MARK
from mmrank.messages import Remarks
from mmrank.options.declaration import given_for, pick
from mmrank.options.reading import InputOptions, ShapeOptions
from mmrank.options.updating import UpdateOptions
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.series import mark_of
from mmrank.runtime.budget import Budget
from mmrank.spelling import option
from mmrank.store.ids import TextColumn
from mmrank.store.reader import Store

_RULES = ("undirected", "self_loops", "duplicates", "bipartite")
# These options of the store hold for every file of the changes, as if they had been given.
_FOR_EVERY_FILE = ("base", "on_bad_row", "ignore_counts", "ids", "date_format", "directed")
# These hold for each file that they fit. The store's plan stands for its choice of columns and its conditions.
_WHERE_THEY_FIT = (
    *("format", "table", "encoding", "skip_rows", "comments", "delimiter", "quotes", "header"),
    *("source", "target", "weight", "decimal"),
)
# These shaping options need only a node's id and label, so they can be applied without the whole graph.
_SHAPES_BY_ID = ("match", "group")
_UPDATE_THE_WHOLE = "update a store of the whole graph, and convert that"

Stream = Iterator[Batch | Declaration]


@dataclass(eq=False, repr=False)
class Changes:
    """The inputs of an update as scratch stores, each None if it was empty."""

    added: Store | None
    removed: Store | None
    removed_nodes: Store | None
    drop_isolated: bool
    digest: str
    # Whether the ids must be merged as text, and the input options that the new store records.
    has_text_ids: bool
    stored_options: dict[str, Any]
    # For each input, the rows that were dropped because they remove a name from a store of integer ids.
    dropped: Counter[str]


def _by_the_rules_of(store: Store, plan: ReadPlan, given: Mapping[str, Any]) -> InputOptions:
    """The `given` options, and those of the store that hold for every file. Its rules cannot be changed."""
    stored = store.manifest.options
    rules = {keyword: stored.get(keyword, getattr(InputOptions, keyword)) for keyword in _RULES}
    rules |= {
        "bipartite": bool(plan.sides),
        "undirected": rules["undirected"] or (plan.undirected and plan.direction is None),
    }
    for keyword, value in pick(InputOptions, given).given().items():
        if keyword == "weight":
            conflicts = plan.weight is not None if value is False else not store.weighted
        elif keyword == "directed":
            conflicts = rules["undirected"]
        else:
            conflicts = rules.get(keyword, value) != value
        if conflicts:
            named = option("weight", False) if value is False else option(keyword)
            raise UsageError(
                f"{store.path} was converted without this {named}, and changes follow the store's own rules. "
                "Leave it out, or convert the whole graph again with it."
            )
    inherited = {keyword: stored[keyword] for keyword in _FOR_EVERY_FILE if keyword in stored}
    return pick(InputOptions, {**inherited, "weight": False if plan.weight is None else None, **given, **rules})


def _precedent_of(store: Store, plan: ReadPlan, given: Mapping[str, Any]) -> Precedent:
    stored = store.manifest.options
    inherited = {keyword: stored[keyword] for keyword in _WHERE_THEY_FIT if keyword in stored and keyword not in given}
    ids: Any = "text" if plan.sides else "names" if store.manifest.text_ids else "integers"
    known = plan._replace(ids=ids, conditions=() if "where" in given else plan.conditions)
    # The converted file's own ids may have begun with the name of their side.
    marked_twice = (2 * mark_of(side) for side in plan.sides)
    has_marked_ids = isinstance(store.ids, TextColumn) and any(map(store.ids.has_any_beginning_with, marked_twice))
    return Precedent(known, inherited, plan.sides, has_marked_ids, store.has)


def _has_only_ids_of(whole: Store, part: Store, window: int) -> bool:
    """Whether shaping the changes has renamed none of their nodes."""
    old, new = whole.ids, part.ids
    if not isinstance(old, TextColumn) or not isinstance(new, TextColumn):
        return True
    return len(old) == len(new) and all((old.find(texts, window) >= 0).all() for _, texts in new.windows(window))


def refuse_what_needs_the_whole_graph(store: Store, adds_nodes: bool, adds_edges: bool, removes: bool) -> None:
    """If `store` is a part of a graph, only the whole says whether a new node belongs, or what a removal does.

    A new edge may bring other nodes near enough to belong to a neighbourhood.
    """
    for record in store.manifest.shapes or ():
        for keyword in given_for(ShapeOptions, record):
            obstacles = {
                "add nodes": adds_nodes and keyword not in _SHAPES_BY_ID,
                "remove something": removes and keyword not in (*_SHAPES_BY_ID, "keep"),
                "add edges": adds_edges and keyword in ("around", "hops"),
            }
            for what in filter(obstacles.get, obstacles):
                raise InputError(
                    f"{store.path} was converted with {option(keyword)}, which cannot be applied to changes that "
                    f"{what}. Instead, {_UPDATE_THE_WHOLE}."
                )


@dataclass(eq=False, repr=False)
class ChangeReader:
    """`given` has the input options that the update was given, and `options` adds the store's."""

    old: Store
    given: Mapping[str, Any]
    remarks: Remarks
    folder: Path
    budget: Budget
    digest: Digest = field(default_factory=Digest)
    dropped: Counter[str] = field(default_factory=Counter)

    @cached_property
    def options(self) -> InputOptions:
        return _by_the_rules_of(self.old, plan_of(self.old), self.given)

    @property
    def has_text_ids(self) -> bool:
        return self.old.manifest.text_ids or self.options.text_ids

    def inputs(self, wanted: UpdateOptions) -> Inputs:
        """List the files without reading them, so that a missing one is found before any work."""
        options, precedent = self.options, _precedent_of(self.old, plan_of(self.old), self.given)
        for_removing = replace(options, weight=False, nodes=None, label=None)
        return Inputs(
            ChangeInput(wanted.add, options, self.remarks, precedent, adds=True),
            ChangeInput(wanted.remove, for_removing, self.remarks, precedent, adds=False),
            ChangeInput(None, replace(for_removing, nodes=wanted.remove_nodes), self.remarks, precedent, adds=False),
        )

    def _digested(self, part: str, stream: Iterable[Batch | Declaration]) -> Stream:
        for item in stream:
            if isinstance(item, Declaration):
                self.digest.declare(part, item)
                yield item
            elif len(item):
                self.digest.add(part, item)
                yield item if item.labels is None else replace(item, labels=item.labels.prefixed(LABEL_MARK))

    def _only_integers(self, part: str, stream: Stream) -> Stream:
        for item in stream:
            if isinstance(item, Declaration):
                yield item._replace(nodes=None)
                continue
            ids = item.ids
            if isinstance(ids, Strings):
                values, spellings = integers.parse_each(ids)
                is_integer = (spellings != integers.NOT_AN_INTEGER).reshape(-1, 2).all(axis=1)
                self.dropped[part] += int(np.count_nonzero(~is_integer))
                ids = values[is_integer.repeat(2)]
            if len(ids):
                yield Batch(ids, nodes_only=item.nodes_only)

    def _shaped(self, part: str, change: Store) -> Store | None:
        """Apply the store's --match and --group to a change. Returns None if no node is left."""
        for number, record in enumerate(self.old.manifest.shapes or ()):
            if not (given := {keyword: record[keyword] for keyword in _SHAPES_BY_ID if keyword in record}):
                continue
            (folder := self.folder / f"{part}, shape {number}").mkdir()
            shape, remarks = Shape(pick(ShapeOptions, given)), Remarks(quiet=True)
            shaper = Shaper(shape, self.old.manifest, remarks, folder, self.budget, self.old, LABEL_MARK)
            try:
                whole = change
                change = scratch.written(folder / "store", lambda writer: shaper.write(whole, writer)[0])  # noqa: B023
            except NoNodeLeftError:
                return None
            if part != "added" and "group" in given and not _has_only_ids_of(whole, change, self.budget.window_bytes()):
                raise InputError(
                    f"{self.old.path}: it has a node for each {given['group']}, so a removal would take all the links "
                    f"that were merged. Name the groups themselves, or {_UPDATE_THE_WHOLE}."
                )
        return change

    def _built(self, part: str, given: ChangeInput, stream: Stream, options: InputOptions) -> Store | None:
        first = next(stream)
        if isinstance(first, Declaration) and not first.nodes:
            return None
        remarks = self.remarks if part == "added" else None
        check = partial(check_the_rows, given)
        built = scratch.built(self.folder / part, chain([first], stream), options, self.budget, remarks, check)
        return self._shaped(part, built)

    def _added(self, given: ChangeInput) -> Store | None:
        weight = None if self.options.weight is False else "weight"
        options = replace(self.options, weight=weight, ids="text" if self.has_text_ids else "auto")
        with closing(given.read(self.budget, self.folder)) as stream:
            return self._built("added", given, self._digested("added", stream), options)

    def _removed(self, part: str, given: ChangeInput) -> Store | None:
        """The result has the same kind of ids as the old store."""
        is_text = self.old.manifest.text_ids
        options = InputOptions(undirected=self.options.undirected, ids="text" if is_text else "auto")
        with closing(given.read(self.budget, self.folder)) as read:
            stream = self._digested(part, read)
            return self._built(part, given, stream if is_text else self._only_integers(part, stream), options)

    def _refuse_lookalikes(self, name: str, added: Store) -> None:
        new, old = added.ids, self.old.ids
        if not isinstance(new, TextColumn) or not isinstance(old, TextColumn):
            return
        if complaint := complaint_about_new_lookalikes(new, old, self.budget.window_bytes()):
            raise InputError(f"{name}: {complaint}.")

    def read(self, inputs: Inputs, drop_isolated: bool) -> Changes:
        added, removed = self._added(inputs.add), self._removed("removed", inputs.remove)
        removed_nodes = self._removed("removed nodes", inputs.remove_nodes)
        stored = self.old.manifest.options | ({"ids": "text"} if self.given.get("ids") == "text" else {})
        if added is not None and stored.get("ids") != "text":
            self._refuse_lookalikes(inputs.add.name, added)
        digest = self.digest.text(drop_isolated)
        return Changes(added, removed, removed_nodes, drop_isolated, digest, self.has_text_ids, stored, self.dropped)
