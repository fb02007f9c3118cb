"""Reads a whole input: each of its files in turn, then the list of nodes, then what they declared."""

import os
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmrank.arrays.batch import Batch, Declaration
from mmrank.errors import InputError, system_failures
from mmrank.messages import Remarks, counted
from mmrank.options import InputOptions
from mmrank.read.files.compression import seekable, unpacked
from mmrank.read.files.signatures import binary_format, refuse_foreign_binary
from mmrank.read.files.sources import Source, list_sources, source_of
from mmrank.read.meaning.columns import Content
from mmrank.read.meaning.declared import Claim, settle
from mmrank.read.meaning.doubts import is_guessed
from mmrank.read.meaning.findings import Extent, Findings
from mmrank.read.text.detection import TextReader, refuse_options
from mmrank.read.text.layout import Layout
from mmrank.runtime.budget import Budget

_TEXT_OPTIONS = "delimiter encoding header skip_rows quotes comments"


@dataclass
class FileReader:
    """Reads files of edges, of nodes or of seeds. What it learns from one file guides its guesses about the next."""

    options: InputOptions
    content: Content
    budget: Budget
    folder: Path
    remarks: Remarks
    advance: Callable[[int], object] = lambda size: None
    claims: list[Claim] = field(default_factory=list)
    rows: int = 0
    filtered: int = 0
    _layout: Layout | None = None
    # A file whose header names its ends (True), and one whose header does not (False).
    _headed: dict[bool, str] = field(default_factory=dict)

    def _findings(self, name: str) -> Findings:
        return Findings(name, self.remarks, self.options.on_bad_row == "skip", may_skip=self.content != "seeds")

    def _conclude(self, findings: Findings, claim: Claim | None) -> None:
        findings.conclude()
        if self.rows and findings.rows and bool(claim and claim.symmetric) != any(c.symmetric for c in self.claims):
            raise InputError(f"{findings.name}: only some of the files are marked symmetric. Convert them apart.")
        if self.content == "edges" and findings.roles is not None and findings.roles.names:
            self._headed[not is_guessed(findings.roles, self.options)] = findings.name
        if len(self._headed) > 1:
            raise InputError(
                f"{self._headed[False]}: its header names no source and target, unlike that of {self._headed[True]}. "
                "If it lists nodes, give it as --nodes; if not, leave it out or rename its columns."
            )
        self.claims += [claim] if claim else []
        self.rows += findings.rows
        self.filtered += findings.filtered

    def read(self, source: Source) -> Iterator[Batch]:
        findings, claim = self._findings(source.name), None
        with source.open(self.advance) as raw, unpacked(raw, self.folder) as (stream, wrapping):
            head = stream.peek(512)
            kind = self.options.format if self.options.format in ("parquet", "arrow", "npy") else binary_format(head)
            if not head:
                return
            if kind is not None:
                from mmrank.read.tables.columnar import open_table
                from mmrank.read.tables.rows import read_table

                if self.content == "edges":
                    refuse_options(self.options, _TEXT_OPTIONS, f"the {kind} file {source.name}")
                if self.options.format not in (None, "edges", kind):
                    raise InputError(f"{source.name}: this is a {kind} file. Leave --from out.")
                with seekable(stream, self.folder) as file:
                    table = open_table(source.name, file, kind)
                    yield from read_table(table, self.options, self.content, findings, self.budget)
            else:
                refuse_foreign_binary(source.name, head)
                text = TextReader(
                    self.options, self.content, findings, self.budget, self.folder, wrapping, self._layout
                )
                text.may_be_counted = not self.rows or bool(self.claims)
                yield from text.read(stream)
                self._layout, claim = text.layout, text.claim
        self._conclude(findings, claim)

    def read_object(self, name: str, value: Any) -> Iterator[Batch]:
        from mmrank.read.tables.objects import is_sparse_matrix, object_table
        from mmrank.read.tables.rows import read_table

        refuse_options(self.options, f"format {_TEXT_OPTIONS}", "data in memory")
        findings, table = self._findings(name), object_table(name, value)
        claim = (
            Claim(name, 1, value.shape[0], 0 if not value.nnz else None, base=0) if is_sparse_matrix(value) else None
        )
        yield from read_table(table, self.options, self.content, findings, self.budget)
        self._conclude(findings, claim)


class Input:
    """Paths or an object, with the options that say how to read them."""

    def __init__(self, given: Any, options: InputOptions) -> None:
        self.options = options
        self.remarks = Remarks()
        self.bytes_read = 0
        paths = [given] if isinstance(given, str | os.PathLike) else given
        are_paths = isinstance(paths, list | tuple) and paths and all(isinstance(p, str | os.PathLike) for p in paths)
        self._object = None if are_paths else given
        with system_failures("the input"):
            self._node_files = [] if options.nodes is None else [source_of(options.nodes)]
            self._edge_files = list_sources(paths, options.nodes) if are_paths else []
        self.sources = self._edge_files + self._node_files
        self.name = f"the {type(given).__name__}"
        if are_paths:
            self.name = ", ".join("standard input" if path == "-" else os.fspath(path) for path in paths[:3])

    @property
    def size(self) -> int | None:
        """In bytes, if every source is a regular file. Only such an input can be recognised again."""
        if self._edge_files and all(source.stamp for source in self.sources):
            return sum(source.stamp["size"] for source in self.sources if source.stamp)
        return None

    def _batches(self, edges: FileReader) -> Iterator[Batch]:
        if not self._edge_files:
            yield from edges.read_object(self.name, self._object)
        for source in self._edge_files:
            yield from edges.read(source)
        options = self.options
        shared = {"encoding": options.encoding, "comments": options.comments, "on_bad_row": options.on_bad_row}
        listed = InputOptions(nodes=options.nodes, label=options.label, **shared)  # type: ignore[arg-type]
        nodes = FileReader(listed, "nodes", edges.budget, edges.folder, self.remarks, edges.advance)
        for source in self._node_files:
            for batch in nodes.read(source):
                batch.nodes_only = True
                yield batch

    def read(self, budget: Budget, folder: Path) -> Generator[Batch | Declaration, None, None]:
        extent, kept, declares_nodes = Extent(), 0, False
        with budget.bar("reading", self.size, "B") as advance:

            def count(size: int) -> None:
                self.bytes_read += size
                advance(size)

            edges = FileReader(self.options, "edges", budget, folder, self.remarks, count)
            for batch in self._batches(edges):
                extent.include(batch)
                kept += 0 if batch.nodes_only else len(batch)
                declares_nodes |= batch.nodes_only and self.options.format == "adjlist"
                yield batch
        declaration = settle(edges.claims, edges.rows, extent, self.options, self.remarks)
        if edges.filtered and not kept:
            raise InputError(f"{self.name}: no edges match --where, of {edges.rows:,}. Check the value's spelling.")
        # A graph may have no edges if it says so. An empty file is more likely a failed download.
        says_so = declares_nodes or any(claim.edges == 0 or claim.binding for claim in edges.claims)
        if not kept and not (says_so and (declaration.nodes or declares_nodes)):
            raise InputError(f"{self.name}: there are no edges in it. Check that it is the right file, and whole.")
        files = f" from {len(self._edge_files):,} files" if len(self._edge_files) > 1 else ""
        filtered = f", of which --where left out {edges.filtered:,}" if self.options.conditions() else ""
        self.remarks.note(f"read {counted(edges.rows, 'row')}{files}{filtered}")
        yield declaration
