"""Reads a whole input: its edges, then its list of nodes, then what they declared."""

import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmrank.arrays.batch import Batch, Declaration, NameFinder
from mmrank.arrays.digests import Fingerprint
from mmrank.errors import InputError, system_failures
from mmrank.messages import Remarks, counted, listed
from mmrank.options.declaration import PathName
from mmrank.options.reading import InputOptions
from mmrank.read.files.folders import Listing, skipped_note
from mmrank.read.files.sources import Source
from mmrank.read.rows.counts import check_edge_counts, declared_ids
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.series import Series, with_sides
from mmrank.read.sniff.request import Content, Request
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.spelling import option

# The options that apply to a list of nodes too. The others describe only the edges.
OPTIONS_FOR_NODES = ("nodes", "label", "encoding", "comments", "on_bad_row", "ids", "ignore_counts")


def _name_of(paths: Any) -> str:
    return ", ".join("standard input" if path == "-" else os.fspath(path) for path in paths[:3])


class Input:
    """Paths or an object, with the options that say how to read them. In a folder, `side_files` are no edges."""

    _IS_CHANGE = False
    edges: Series

    def __init__(
        self, given: Any, options: InputOptions, remarks: Remarks | None = None, side_files: Sequence[PathName] = ()
    ) -> None:
        self.options = options
        self.remarks = remarks or Remarks(strict=options.strict)
        self.bytes_read = 0
        self.rows = 0
        self.is_whole = True
        self.fingerprints: dict[str, Fingerprint] = {}
        self._wants_checksums = False
        paths = [given] if isinstance(given, str | os.PathLike) else given
        are_paths = isinstance(paths, list | tuple) and paths and all(isinstance(p, str | os.PathLike) for p in paths)
        self._object = None if are_paths else given
        self.name = _name_of(paths) if are_paths else f"the {type(given).__name__}"
        node_paths = options.node_paths()
        self.nodes_name = _name_of(node_paths) or "the nodes"
        self._listing = Listing({os.path.realpath(path) for path in (*node_paths, *side_files)}, self._IS_CHANGE)
        node_listing = Listing(may_be_empty=self._IS_CHANGE, unfinished=self._listing.unfinished)
        with system_failures("the input"):
            self.node_files = node_listing.sources(node_paths)
            self.edge_files = self._listing.sources(paths) if are_paths else []

    @property
    def files(self) -> list[Source]:
        return self.edge_files + self.node_files

    @property
    def sources(self) -> list[Source]:
        return self.files + [part for file in self.files for part in file.parts[1:]]

    def want_checksums(self) -> None:
        """Have reading fill `fingerprints`, and do most of the work of `Source.checksum` on the way."""
        self._wants_checksums = True
        for source in self.sources:
            source.so_far.is_wanted = True

    @property
    def size(self) -> int | None:
        """The size in bytes, if every source is a regular file. Only such an input can be recognised again."""
        in_memory = not self.edge_files or (self.options.nodes is not None and not self.node_files)
        if in_memory or not all(source.stamp for source in self.sources):
            return None
        return sum(source.stamp["size"] for source in self.sources if source.stamp)

    def paths(self) -> list[PathName]:
        return [source.path or "/dev/stdin" for source in self.sources]

    @property
    def plan(self) -> ReadPlan:
        """The plan of the first file, once reading has begun."""
        return self.edges.plan or ReadPlan("edges")

    @property
    def rules(self) -> InputOptions:
        """The options for the builder, with what the file declares, once reading has begun."""
        plan = self.plan
        weight = None if plan.weight is None else "weight"
        undirected = self.options.undirected or bool(plan.undirected)
        return replace(self.options, weight=weight, undirected=undirected, directed=False, bipartite=bool(plan.sides))

    def final_plan(self) -> ReadPlan:
        """The plan to keep, which is undirected if each row said that it runs both ways."""
        are_all_mutual = self.plan.direction is not None and not self.edges.one_way_edges
        return self.plan._replace(undirected=True) if are_all_mutual else self.plan

    def _series(self, content: Content, options: InputOptions, budget: Budget, folder: Path) -> Series:
        sides = self.plan.sides if content == "nodes" else ()
        return Series(Request(content, options, budget, folder, self.remarks, is_input=True, sides=sides))

    def _check_the_listing(self) -> None:
        listing = self._listing
        if listing.skipped:
            self.remarks.describe(self.name, skipped_note(listing.skipped))
        if listing.repeated:
            self.remarks.note(f"{listed(listing.repeated)}: given more than once, and read once")
        if listing.unfinished:
            self.remarks.note(
                f"left out {counted(len(listing.unfinished), 'unfinished download')}: {listed(listing.unfinished)}"
            )
        lake = next((file.lake for file in self.edge_files if file.lake), None)
        if lake and self.edges.request.option("format") != "parquet":
            raise InputError(
                f"{self.name}: this is part of {lake} table, so it may hold rows that were deleted. If these are the "
                f"files that you mean, use {option('format', 'parquet')}."
            )

    def _edge_batches(self) -> Iterator[Batch]:
        return self.edges.read(self.edge_files) if self.edge_files else self.edges.read_object(self.name, self._object)

    def _listed_nodes(self) -> Iterator[Batch]:
        options, request = self.options, self.edges.request
        if options.nodes is None or (options.node_paths() and not self.node_files):
            return
        shared = InputOptions(**{keyword: getattr(options, keyword) for keyword in OPTIONS_FOR_NODES})
        nodes = self._series("nodes", shared, request.budget, request.folder)
        nodes.request = replace(nodes.request, most_rows=request.most_rows)
        nodes.advance = self.edges.advance
        for batch in nodes.read(self.node_files) if self.node_files else nodes.read_object("the nodes", options.nodes):
            if not self.plan.sides:
                self.edges.extent.include(batch)
            yield batch
        self.rows += nodes.rows
        self.is_whole &= nodes.is_whole

    def _declared_as_text(self, declared: list[range], budget: Budget) -> Iterator[Batch]:
        sides = self.plan.sides
        if sides and len(declared) < len(sides):  # one count says nothing of either side
            return
        for ids, side in zip(declared, sides or [""], strict=False):
            budget.for_nodes(len(ids))
            for start, stop in spans(ids.stop, budget.sizes.table_rows, ids.start):
                yield with_sides(Batch(np.arange(start, stop).repeat(2), nodes_only=True), [side] if side else ())

    def _conclude(self, has_declared_nodes: bool) -> None:
        edges, where = self.edges, option("where")
        is_all_filtered = not edges.edges and (edges.filtered or edges.filtered_files)
        if edges.rows or is_all_filtered:
            edges.sightings.conclude(self.name, self.remarks)
        if is_all_filtered:
            looked_at = f", of {edges.rows:,}" if edges.rows else ""
            raise InputError(f"{self.name}: no edges match {where}{looked_at}. Check the value's spelling.")
        # A graph may have no edges if it says so. An empty file is more likely a failed download.
        has_counts = any(tally.counts.edges == 0 or tally.counts.binding for tally in edges.tallies)
        says_so = has_counts or self.plan.format == "adjlist"
        if not edges.edges and not (says_so and (edges.nodes or has_declared_nodes)):
            raise InputError(f"{self.name}: there are no edges in it. Check that it is the right file, and whole.")
        files = f" from {edges.files:,} files" if edges.files > 1 else ""
        filtered = f", of which {where} left out {edges.filtered:,}" if self.options.conditions() else ""
        self.remarks.note(f"read {counted(edges.rows, 'row')}{files}{filtered}")
        if edges.filtered_files:
            self.remarks.note(f"{where} left out {counted(edges.filtered_files, 'file')} by partition")

    def read(
        self, budget: Budget, folder: Path, look_up: NameFinder | None = None, most_rows: int | None = None
    ) -> Generator[Batch | Declaration, None, None]:
        """Yield the batches and then the declaration. A file with over `most_rows` stops early, without that."""
        options = self.options
        edges = self.edges = self._series("edges", options, budget, folder)
        edges.request = replace(edges.request, most_rows=most_rows)
        edges.look_up = look_up
        edges.fingerprints = self.fingerprints if self._wants_checksums else None
        self._check_the_listing()
        with budget.bar("reading", self.size, "B") as advance_the_bar:

            def advance(size: int) -> None:
                self.bytes_read += size
                advance_the_bar(size)

            edges.advance = advance
            try:
                yield from self._edge_batches()
                yield from self._listed_nodes()
            finally:
                # `advance` refers to this input. That cycle would keep a store open after its update.
                edges.advance = advance_the_bar
        self.rows += edges.rows
        self.is_whole &= edges.is_whole
        if not self.is_whole:
            return
        check_edge_counts(edges.tallies, bool(self.plan.undirected), options, self.remarks)
        declared = declared_ids(edges.tallies, edges.extent, options, self.remarks)
        self._conclude(bool(declared))
        if self.plan.sides or options.text_ids:
            yield from self._declared_as_text(declared, budget)
            declared = []
        yield Declaration(max(declared, key=len, default=None))
