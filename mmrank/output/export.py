"""Writes a store's edges in a form that other tools read, and that `convert` reads back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import copy_overlaps, offsets_of, spans_within
from mmrank.errors import UsageError
from mmrank.limits import MAX_DENSE_NODES
from mmrank.messages import counted, log
from mmrank.native import Floats, Longs
from mmrank.options.declaration import PathName
from mmrank.options.output import ExportFormat
from mmrank.output import exact
from mmrank.output.destination import writing
from mmrank.output.graphml import write_graphml
from mmrank.output.packing import extension_of
from mmrank.output.sheet import Columns, Sheet, named, node_kinds
from mmrank.output.writer import require_no_terminal, require_plain_name
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.spelling import option
from mmrank.store.ids import IntegerIds, TextColumn
from mmrank.store.reader import Store

_EXTENSIONS: dict[str, ExportFormat] = {
    ".mtx": "mtx",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".al": "adjacency",
    ".graphml": "graphml",
}
_LINE_END, _RETURN, _SPACE = b"\n\r "


def _lose(what: str) -> None:
    log.warning(f"this form cannot hold {what}; {option('to', 'graphml')} holds the whole graph")


@dataclass(eq=False, repr=False)
class _Exporter:
    store: Store
    budget: Budget
    out: IO[bytes]

    @property
    def base(self) -> int | None:
        """The first id, if the ids are 0 to N-1 or 1 to N: only those are kept by a form that has just a count."""
        if isinstance(ids := self.store.ids, IntegerIds):
            first, last = ids[0], ids[self.store.nodes - 1]
            return first if first in (0, 1) and last - first == self.store.nodes - 1 else None
        return None

    def _edges(self) -> Iterator[tuple[Longs, Longs, Floats]]:
        with self.budget.bar("exporting", self.store.edges, "edge") as advance:
            for sources, rows in self.store.out_links.edges(self.budget.output_rows()):
                yield sources, rows.columns.astype(np.int64), rows.weights.copy()
                advance(len(sources))

    def _sheet(self, ids: type, batches: Iterable[Columns]) -> Sheet:
        return Sheet({"source": ids, "target": ids} | ({"weight": float} if self.store.weighted else {}), batches)

    def _by_id(self) -> Iterator[Columns]:
        ids, window = self.store.ids, self.budget.window_bytes()
        for sources, targets, weights in self._edges():
            for start, stop in spans_within(ids.sizes(sources, window) + ids.sizes(targets, window), window // 2):
                source_ids, target_ids = ids.take(sources[start:stop], window), ids.take(targets[start:stop], window)
                yield {"source": source_ids, "target": target_ids, "weight": weights[start:stop]}

    def _lose_isolated(self) -> int:
        """Warn that the isolated nodes are lost, and return their number."""
        if count := self.store.count_isolated(self.budget.sizes.vector_slice):
            _lose(f"the {counted(count, 'isolated node')}")
        return count

    def _lose_ids(self, base: int) -> None:
        if self.base != base:
            _lose(f"the ids: nodes are numbered from {base} in order of id")

    def edges(self, delimiter: str, guards_formulas: bool) -> None:
        sheet, nodes = self._sheet(node_kinds(self.store)["node"], self._by_id()), self.store.nodes
        if self.base is None or delimiter != "\t":  # otherwise the count in the header brings them back
            nodes -= self._lose_isolated()
        # An edge that reads like the header would be taken for a repeat of it.
        spellings = ([spell(name) for name in sheet.kinds] for spell in (str.lower, str.title, str.upper))
        names = next((names for names in spellings if self.store.ids.index(names[0]) < 0), list(sheet.kinds))
        header = delimiter.join(names)
        if isinstance(ids := self.store.ids, TextColumn):
            windows = ids.heap.windows(self.budget.window_bytes())
            if guards_formulas and any(ids.has_any_beginning_with(bytes([sign])) for sign in b"'=+-@"):
                header = f'"{names[0]}",' + ",".join(names[1:])  # tells a reader to take the guards off
            elif any((text == _LINE_END).any() or (text == _RETURN).any() for _, text in windows):
                header = delimiter.join(f'"{name}"' for name in names)  # tells a reader that quotes span lines
        elif delimiter == "\t":
            header = f"# Nodes: {nodes} Edges: {self.store.edges}\n# {header}"
            if self.base == 1:
                log.info(f"to read it back, use {option('base', 1)}")
        self.out.write(f"{header}\n".encode())
        exact.write_delimited(sheet, delimiter, guards_formulas, self.out, self.budget)

    def parquet(self) -> None:
        self._lose_isolated()
        exact.write_parquet(self._sheet(node_kinds(self.store)["node"], self._by_id()), self.out)

    def graphml(self) -> None:
        store, kinds = self.store, node_kinds(self.store)
        in_order = (np.arange(*span) for span in spans(store.nodes, self.budget.output_rows()))
        nodes = Sheet(kinds, (names for _, names in named(store, in_order, self.budget)))
        write_graphml(nodes, self._sheet(kinds["node"], self._by_id()), self.out, self.budget)

    def mtx(self) -> None:
        store = self.store
        self._lose_ids(1)
        field = "real" if store.weighted else "pattern"
        self.out.write(f"%%MatrixMarket matrix coordinate {field} general\n".encode())
        self.out.write(f"{store.nodes} {store.nodes} {store.edges}\n".encode())
        batches = (
            {"source": sources + 1, "target": targets + 1, "weight": weights}
            for sources, targets, weights in self._edges()
        )
        exact.write_delimited(self._sheet(int, batches), " ", False, self.out, self.budget)

    def adjacency(self) -> None:
        base, row = self.base or 0, -1
        self._lose_ids(base)
        log.info(f"to read it back, use {option('base', base)}")
        if self.store.weighted:
            _lose("the weights")
        self.out.write(str(self.store.nodes).encode())
        for sources, targets, _ in self._edges():
            if len(sources):
                self._end_lines(sources[0] - row - 1)
                # Each target follows the line ends since the last one, or else a space.
                line_ends = np.diff(sources, prepend=max(row, sources[0] - 1))
                words = integers.spell(targets + base)
                offsets = offsets_of(words.lengths() + np.maximum(line_ends, 1))
                text = np.full(offsets[-1], _LINE_END, np.uint8)
                text[offsets[:-1][line_ends == 0]] = _SPACE
                copy_overlaps(words.data, 0, words.starts, words.stops, text, offsets[1:] - words.lengths())
                self.out.write(text.data)
                row = sources[-1]
        self._end_lines(self.store.nodes - row)

    def _end_lines(self, count: int) -> None:
        for start, stop in spans(count, self.budget.output_rows()):
            self.out.write(b"\n" * (stop - start))

    def matrix(self) -> None:
        base, weighted = self.base or 0, self.store.weighted
        self._lose_ids(base)
        log.info(f"to read it back, use {option('format', 'matrix')} {option('base', base)}")
        dense = np.zeros((self.store.nodes,) * 2, float if weighted else np.uint8)
        for sources, targets, weights in self._edges():
            dense[sources, targets] = weights if weighted else 1
        if np.count_nonzero(dense) < self.store.edges:
            _lose("edges of weight 0")
        for row in dense:
            self.out.write((" ".join(map(repr, row.tolist())) + "\n").encode())


def form_for(path: PathName | None, to: ExportFormat | None) -> ExportFormat:
    if (to := to or _EXTENSIONS.get(extension_of(path))) is None:
        require_plain_name(path, nor=(".jsonl", ".ndjson"), usual=".graphml, .csv or .parquet")
    elif to == "parquet":
        require_no_terminal(path)
    return to or "edges"


def export(store: Store, path: PathName | None, to: ExportFormat, raw: bool, budget: Budget) -> None:
    extension = extension_of(path)
    if to == "matrix" and store.nodes > MAX_DENSE_NODES:
        raise UsageError(
            f"a dense matrix is limited to {MAX_DENSE_NODES:,} nodes, and the graph has {store.nodes:,}. Use "
            f"{option('to')} mtx."
        )
    if store.labels and to != "graphml":
        _lose("the labels")
    with writing(path, 4096 + 24 * store.edges, tmp=budget.resources.tmp) as out:
        exporter = _Exporter(store, budget, out)
        if to == "edges":
            exporter.edges("," if extension == ".csv" else "\t", guards_formulas=extension == ".csv" and not raw)
        else:
            getattr(exporter, to)()
