"""Making, changing and opening a store."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from mmrank.api.boundary import INPUT, none_unless_given, public
from mmrank.api.graph import Graph
from mmrank.jobs.building import conversion
from mmrank.jobs.building.conversion import Conversion
from mmrank.options.declaration import NodeId, PathName, given_for, pick, require
from mmrank.options.reading import (
    Column,
    Connection,
    DecimalMark,
    Duplicates,
    IdKind,
    InputFormat,
    InputOptions,
    OnBadRow,
    SelfLoops,
    ShapeOptions,
    UrlPart,
)
from mmrank.options.resources import Resources
from mmrank.options.updating import UpdateOptions
from mmrank.runtime.budget import Budget
from mmrank.store.reader import is_store, open_existing


def _is_stored(data: object) -> bool:
    return isinstance(data, str | os.PathLike) and is_store(Path(data))


@public
@none_unless_given(*INPUT)
def convert(
    edges: Any,
    store: PathName | None = None,
    *,
    format: InputFormat | None = None,
    table: str | None = None,
    source: Column | None = None,
    target: Column | None = None,
    weight: Column | Literal[False] | None = None,
    where: Mapping[Column, object] | Sequence[str] | str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = InputOptions.skip_rows,
    quotes: bool | None = None,
    comments: str | None = None,
    decimal: DecimalMark | None = None,
    date_format: str | None = None,
    undirected: bool = InputOptions.undirected,
    directed: bool = InputOptions.directed,
    self_loops: SelfLoops = InputOptions.self_loops,
    duplicates: Duplicates = InputOptions.duplicates,
    nodes: Any = None,
    label: Column | None = None,
    base: int | None = None,
    on_bad_row: OnBadRow = InputOptions.on_bad_row,
    ignore_counts: bool = InputOptions.ignore_counts,
    ids: IdKind = InputOptions.ids,
    bipartite: bool = InputOptions.bipartite,
    strict: bool = InputOptions.strict,
    keep: Any = None,
    around: Iterable[NodeId] | NodeId | None = None,
    hops: int | None = None,
    match: str | None = None,
    group: UrlPart | None = None,
    group_by: Any = None,
    group_column: Column | None = None,
    largest: Connection | None = None,
    reuse: bool = False,
    overwrite: bool = False,
    max_shrink: float | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
) -> Graph:
    """Build a store from `edges`, and return it open.

    An input with two fair readings raises `InputError`. A column is given by its name, or by its number from 1.

    Args:
        edges: A file, a folder of shards, an address or a list of those; Arrow data, a data frame, a lazy frame or a
            DuckDB relation; a NumPy array or a SciPy sparse matrix; a NetworkX or igraph graph; any iterable of rows;
            or a `Graph` or a store's path.
        store: The folder to make, or the store to replace. Without it, the graph lives in a scratch folder until it
            is closed.
        format: The file's format, such as `edges`, `adjlist` or `mtx`, if it is not to be detected.
        table: The sheet of a workbook, or the table of a database.
        source: The column of sources.
        target: The column of targets.
        weight: The column of weights, or a graph's attribute. By default, any that the input declares. False ignores
            those.
        where: Keep only the rows that pass these conditions, as in `["kind=cites", "day>=2026-01-31"]`, or that have
            these values, as in `{"kind": ["cites", "extends"]}`.
        delimiter: One character, `tab` or `space`.
        encoding: Such as `utf-8` or `cp1252`.
        header: Whether the first row names the columns.
        skip_rows: Skip this many lines at the top of each file.
        quotes: Whether double quotes enclose fields.
        comments: The characters that start a comment line.
        decimal: The decimal mark in weights: `.` or `,`.
        date_format: The `strptime` pattern of the times that `where` compares, such as `%d/%m/%Y`.
        undirected: Every edge also runs backwards.
        directed: Each row is one edge, whatever the input says.
        self_loops: `keep` or `drop` the edges from a node to itself.
        duplicates: A repeated edge counts once (`merge`), or its repeats are its weight (`count`).
        nodes: Nodes that exist even with no edge: a path, a list of paths, a table or a list of ids.
        label: The column of `nodes` to show beside each id.
        base: The first id, 0 or 1, in a format that declares a count of nodes.
        on_bad_row: Stop at a bad row (`error`), or count it and go on (`skip`).
        ignore_counts: Accept another number of edges than the file declares.
        ids: With `text`, ids that look like integers stay text.
        bipartite: Sources and targets are different kinds of thing, and get ids such as `user:1` and `item:1`.
        strict: Raise `InputError` in place of any `InputWarning`.
        keep: Only these nodes, in any form that `nodes` takes, and the edges among them.
        around: Only these ids or labels, and the nodes that are within `hops` links of them, either way.
        hops: By default 1. If it is given, it also grows the nodes of `keep`.
        match: Only the nodes whose id or label has a match of this regular expression, and the edges among them.
        group: Merge the URLs of each `page`, `folder` or `host`.
        group_by: Merge nodes by a mapping from node to group, or by a file or a table with such rows.
        group_column: The column of `group_by` that has the groups. By default one called `group`, or the second.
        largest: Only the largest `weak` or `strong` component. These apply in this order.
        reuse: Open `store` as it is, if it was made from the same unchanged files and options.
        overwrite: Replace `store` even if it has had updates.
        max_shrink: Raise `GuardError` and keep the old store if more than this share of its edges would be lost.
        memory: The most memory to use, in bytes or as in `512M`. The graph keeps this and the next two as defaults.
        threads: How many threads to use. Results do not depend on it.
        tmp: The folder for scratch files.
        progress: Show progress bars.

    >>> import mmrank
    >>> mmrank.convert([("a", "b", 2.0), ("a", "b", 0.5)], weight=3, undirected=True).to_scipy().toarray()
    array([[0. , 2.5],
           [2.5, 0. ]])
    """
    keywords = dict(locals())
    shape, resources = pick(ShapeOptions, keywords), pick(Resources, keywords)
    if isinstance(edges, Graph):
        resources = replace(edges._resources, **given_for(Resources, keywords))
        given = Conversion.of_store(edges._store, given_for(InputOptions, keywords), shape)
    elif _is_stored(edges):
        given = Conversion.of_store(open_existing(edges), given_for(InputOptions, keywords), shape)
    else:
        if ids in (None, "auto") and not isinstance(edges, str | os.PathLike | list):
            from mmrank.read.tables.graphs import has_named_nodes

            keywords["ids"] = "text" if has_named_nodes(edges) else ids
        given = Conversion.of_input(edges, pick(InputOptions, keywords), shape)
    built, holder = conversion.convert(given, store, resources, reuse, max_shrink, overwrite=bool(overwrite))
    return Graph(built, replace(resources, progress=False), holder)


@public
@none_unless_given(*INPUT)
def update(
    store: PathName,
    *,
    add: Any = None,
    remove: Any = None,
    remove_nodes: Any = None,
    drop_isolated: bool = False,
    again: bool = False,
    batch: str | None = None,
    only_new: bool = False,
    dry_run: bool = False,
    backup: PathName | None = None,
    overwrite: bool = False,
    min_rows: int = UpdateOptions.min_rows,
    max_growth: float | None = None,
    max_shrink: float | None = None,
    output: PathName | None = None,
    format: InputFormat | None = None,
    table: str | None = None,
    source: Column | None = None,
    target: Column | None = None,
    weight: Column | Literal[False] | None = None,
    where: Mapping[Column, object] | Sequence[str] | str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = InputOptions.skip_rows,
    quotes: bool | None = None,
    comments: str | None = None,
    decimal: DecimalMark | None = None,
    date_format: str | None = None,
    undirected: bool = InputOptions.undirected,
    directed: bool = InputOptions.directed,
    self_loops: SelfLoops = InputOptions.self_loops,
    duplicates: Duplicates = InputOptions.duplicates,
    nodes: Any = None,
    label: Column | None = None,
    base: int | None = None,
    on_bad_row: OnBadRow = InputOptions.on_bad_row,
    ignore_counts: bool = InputOptions.ignore_counts,
    ids: IdKind = InputOptions.ids,
    bipartite: bool = InputOptions.bipartite,
    strict: bool = InputOptions.strict,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
) -> Graph:
    """Change a store, and return the new one open. It is the store that converting the resulting edges would give.

    Args:
        store: The store's folder. It is replaced in one step, and graphs that are open stay as they were.
        add: Edges to add, in any form that `convert` takes. They follow the store's rules for repeats, loops,
            direction and weights.
        remove: Edges to remove first, whatever their weights.
        remove_nodes: Nodes to remove with their edges, in any form that `nodes` takes.
        drop_isolated: Remove the nodes that are left with no edge.
        again: Apply the changes even if they have been applied before.
        batch: A name for these changes. They are applied once under it, however many updates lie between.
        only_new: Refuse a file that was read before and has changed. One that has not is left out in any case.
        dry_run: Log what would change and apply the guards, but write nothing, and return the store as it is.
        backup: Keep the store that is replaced in this folder, in place of any earlier backup.
        overwrite: Replace `output` or `backup` even if it has had updates and comes from another conversion.
        min_rows: Raise `GuardError` and keep the old store if the inputs have fewer rows than this in all.
        max_growth: Raise `GuardError` and keep the old store if its edges would grow by more than this share.
        max_shrink: Raise `GuardError` and keep the old store if more than this share of the edges would be lost.
        output: Write the new store here, and leave `store` as it is.
        nodes: Nodes to add. With `label`, their labels are set.

    `add` and `remove` are read as the store's source was. The other keywords replace the options of that conversion,
    and are explained under `convert`.

    >>> import mmrank
    >>> _ = mmrank.convert([("a", "b"), ("b", "c")], "links.mmrank", overwrite=True)
    >>> mmrank.update("links.mmrank", add=[("a", "d")], remove=[("a", "b")]).successors("a")
    ['d']
    """
    keywords = dict(locals())
    from mmrank.jobs.updating import update

    require(isinstance(store, str | os.PathLike), "store", "the path of a store's folder", store)
    wanted, resources = pick(UpdateOptions, keywords), pick(Resources, keywords)
    updated, _ = update.update(store, output, wanted, given_for(InputOptions, keywords), resources)
    return Graph(updated, replace(resources, progress=False))


@public
def open(
    store: PathName, *, memory: int | str | None = None, threads: int | None = None, tmp: PathName | None = None
) -> Graph:
    """Open a store, checking its version, sizes, types and shapes.

    `memory`, `threads` and `tmp` are explained under `convert`, and are the defaults for whatever
    is done with the graph.
    """
    return Graph(open_existing(store), Resources(memory=memory, threads=threads, tmp=tmp))


@contextmanager
def graph_of(data: Any, reading: Mapping[str, Any], keywords: Mapping[str, Any]) -> Iterator[tuple[Graph, Budget]]:
    """The graph that a function was given, or else one that is opened or converted for as long as it runs."""
    running: dict[str, Any] = {name: keywords.get(name) for name in ("memory", "threads", "tmp")}
    given, shape = given_for(InputOptions, reading), given_for(ShapeOptions, reading)
    with ExitStack() as stack:
        if shape or not (_is_stored(data) or isinstance(data, Graph)):
            progress = bool(keywords.get("progress"))
            data = stack.enter_context(convert(data, progress=progress, **given, **shape, **running))
        else:
            data = data if isinstance(data, Graph) else stack.enter_context(open(data, **running))
            data._store.accept(given)
        yield data, data._budget(progress=keywords.get("progress"), cluster=keywords.get("cluster"), **running)
