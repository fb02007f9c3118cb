"""Spools the batches as they come, then turns their ids into node indices.

Small integers are numbered by a declared range or a presence map. All other ids go through `Names`: text as it is,
and integers as eight bytes that sort like the number.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, Lookup, pack
from mmrank.arrays.sorting import NO_PAYLOAD
from mmrank.arrays.strings import Strings
from mmrank.assemble import keys as kernels
from mmrank.assemble.bitmap import mark_ids, number_marked
from mmrank.assemble.names import Names
from mmrank.assemble.ordered import OrderedEdges
from mmrank.assemble.spool import Edges, Renumber, Spool, visit_ids
from mmrank.native import Bytes, Ints, Longs
from mmrank.options.reading import InputOptions
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, spans, zeros
from mmrank.store.writer import StoreWriter

_SIGN = np.int64(-(2**63))
# A presence map that is far larger than the input would take longer to scan than the ids take to hash.
_SMALL_MAP, _MAP_BYTES_PER_ROW = 1 << 20, 64


class SpooledRows:
    """The rows of one kind: edges, declared nodes, or ids that were in quotes. Once numbered, all are in `spool`."""

    def __init__(self, folder: Path, weighted: bool, ordered: OrderedEdges | None = None) -> None:
        self._spool = Spool(folder, weighted)
        # The rows wait here instead of in the spool, until one is out of order or the spool is asked for.
        self.ordered = ordered
        # Rows of names, as their codes, and where the codes of each generation end.
        self.coded = Spool(folder, weighted)
        self.generation_ends: dict[int, int] = {}
        self.sources_ascend = True
        self.count = 0
        # Integers that do not fit a key, or that were written with a point.
        self._wide, self._wide_weights = scratch_array(folder, np.int64), scratch_array(folder, np.int64)
        self._spellings = scratch_array(folder, np.uint8)
        self._last_source = -(2**63)
        self._buffers = Buffers()

    @property
    def spool(self) -> Spool:
        if self.ordered is not None:
            for edges in self.ordered.each_span():
                self._spool.append(edges)
            self.ordered.close()
            self.ordered = None
        return self._spool

    def each_span_of_keys(self, step: int) -> Iterator[Longs]:
        """The keys of all the rows, wherever they wait. Each span is valid until the next."""
        if self.ordered is not None:
            return (keys for keys, _ in self.ordered.each_span())
        file, buffer = self._spool.keys, np.empty(step, np.int64)
        return (file.read(start, stop, buffer) for start, stop in spans(len(file), step))

    def visit_ids(self, visit: Callable[[Ints], object], budget: Budget) -> None:
        if self.ordered is None:
            visit_ids(self._spool.keys, visit, budget)
        else:
            self.ordered.visit_ids(visit)

    @property
    def all_small(self) -> bool:
        """Whether every row went straight into a key, so that none is wide or coded."""
        return len(self._spool if self.ordered is None else self.ordered) == self.count

    def _keys(self, ids: Longs) -> Longs:
        keys = self._buffers.get("packed", len(ids) // 2, np.int64)
        pack(ids, keys)
        return keys

    def add_integers(self, batch: Batch, weights: Longs) -> None:
        first_source, last_source = batch.first_and_last_source
        self.sources_ascend = self.sources_ascend and batch.sources_ascend and first_source >= self._last_source
        self._last_source = last_source
        fits_keys = batch.has_small_ids and not len(self._wide)
        if fits_keys and self.ordered is not None and self.ordered.add(batch.prepare(self._buffers).runs, weights):
            return
        ids, spellings = batch.ids, batch.spellings
        assert not isinstance(ids, Strings)
        if fits_keys:
            self.spool.append(Edges(self._keys(ids) if batch.keys is None else batch.keys, weights))
        else:
            self._wide.append(ids)
            self._wide_weights.append(weights)
            self._spellings.append(np.zeros(len(ids), np.uint8) if spellings is None else spellings)

    def add_names(self, pairs: Strings, weights: Longs, names: Names, lookup: Lookup | None = None) -> None:
        for generation, codes in names.encode(pairs, lookup):
            self.coded.append(Edges(self._keys(codes), weights[: len(codes) // 2]))
            weights = weights[len(codes) // 2 :]
            self.generation_ends[generation] = len(self.coded)

    def drain_integers(self, step: int) -> Iterator[tuple[Longs, Bytes | None, Longs]]:
        """The integer rows in their order: ids, spellings and weights. Afterwards only the coded rows are left."""
        for keys, weights in self.spool.each_span(step):
            yield np.stack([keys >> 32, keys & kernels.COLUMN], axis=1).ravel(), None, weights
        for start, stop in spans(len(self._wide) // 2, step):
            weights = self._wide_weights.read(start, stop) if len(self._wide_weights) else NO_PAYLOAD
            yield self._wide.read(2 * start, 2 * stop), self._spellings.read(2 * start, 2 * stop), weights
        for spent in (self.spool, self._wide, self._wide_weights, self._spellings):
            spent.close()
        self._spool = self.coded


class Numbering:
    def __init__(
        self, budget: Budget, folder: Path, options: InputOptions, names: Names, ordered: OrderedEdges | None = None
    ) -> None:
        self.edges = SpooledRows(folder, options.weight is not None, ordered)
        # A declared node carries the number of its label in place of a weight.
        self.declared_nodes = SpooledRows(folder, weighted=True)
        self.quoted = SpooledRows(folder, weighted=False)
        self.text_ids = options.text_ids
        self._all = self.edges, self.declared_nodes, self.quoted
        self.renumbering: Renumber | None = None
        self._budget = budget
        self._names = names
        self._greatest = 0

    def renumber(self, keys: Longs) -> None:
        if self.renumbering is not None:
            self.renumbering(keys.view(np.int32))

    def add(self, batch: Batch, weights: Longs) -> None:
        rows = self.declared_nodes if batch.nodes_only else self.edges
        rows.count += len(batch)
        if batch.has_text_ids or self.text_ids:
            self.text_ids = True
            rows.add_names(batch.text(), weights, self._names, batch.lookup)
            if batch.quoted is not None and len(quoted := np.flatnonzero(batch.quoted)):
                self.quoted.count += len(quoted)
                self.quoted.add_names(batch.text()[quoted.repeat(2)], NO_PAYLOAD, self._names)
        elif batch.extent is not None:
            self._greatest = max(self._greatest, batch.extent[1])
            rows.add_integers(batch, weights)

    def finish(self, declared: range | None, writer: StoreWriter) -> int:
        """Write the ids and return their count. From here on, `renumber` completes any keys read from a spool."""
        if declared is not None:
            return self._by_range(declared, writer)
        count = sum(rows.count for rows in self._all)
        largest_map = min(self._budget.presence_map_ids(), _SMALL_MAP + _MAP_BYTES_PER_ROW * count)
        if all(rows.all_small for rows in self._all) and self._greatest < largest_map:
            return self._by_presence(writer.create("ids", "<i8"))
        return self._by_name(writer)

    def _by_presence(self, ids: ArrayFile) -> int:
        present = zeros(self._greatest + 1, np.uint8)
        for rows in self._all:
            rows.visit_ids(partial(mark_ids, present), self._budget)
        self.renumbering = number_marked(present, ids, self._budget.sizes.vector_slice)
        return len(ids)

    def _by_range(self, declared: range, writer: StoreWriter) -> int:
        self._budget.for_nodes(len(declared))
        if writer.files.keys().isdisjoint({"ids", "names"}):  # a map of nodes has written its own
            ids = writer.create("ids", "<i8")
            for start, stop in spans(declared.stop, self._budget.sizes.vector_slice, declared.start):
                ids.append(np.arange(start, stop))
        for rows in self._all:
            if not rows.all_small:
                for values, _, weights in rows.drain_integers(self._budget.sizes.table_rows):
                    rows.coded.append(Edges(values[::2] << 32 | values[1::2], weights))
        if declared.start:
            self.renumbering = lambda ids: np.subtract(ids, declared.start, out=ids)
        return len(declared)

    def _by_name(self, writer: StoreWriter) -> int:
        for rows in self._all:
            rows.sources_ascend = rows.sources_ascend and not self.text_ids
            for values, spellings, weights in rows.drain_integers(self._budget.sizes.table_rows):
                pairs = integers.spell(values, spellings) if self.text_ids else _sortable(values)
                rows.add_names(pairs, weights, self._names)
        if self.text_ids:
            nodes = writer.write_texts("name", self._names.merge())
        else:
            nodes = self._write_integers(writer.create("ids", "<i8"))
        # The sorter can decode as it reads, which saves a pass, unless it has to search the spool for whole rows.
        if self._names.generations == 1 and not self.edges.sources_ascend:
            self.renumbering = self._decoder(0)
            return nodes
        for rows in self._all:
            self._decode(rows)
        return nodes

    def _write_integers(self, ids: ArrayFile) -> int:
        for names in self._names.merge():
            ids.append(names.packed()[0].view(">i8") ^ _SIGN)
        return len(ids)

    def _decoder(self, generation: int) -> Renumber:
        indices = self._names.indices_by_code(generation)
        return lambda codes: kernels.look_up_ids(indices, codes, codes)

    def _decode(self, rows: SpooledRows) -> None:
        """Replace the codes in the spool by node indices."""
        start = 0
        with self._budget.bar("numbering", len(rows.spool), "edge") as advance:
            for generation, stop in rows.generation_ends.items():
                part = range(start, stop)
                visit_ids(rows.spool.keys, self._decoder(generation), self._budget, rewrite=True, part=part)
                advance(len(part))
                start = stop


def _sortable(values: Longs) -> Strings:
    return Strings.from_offsets((values ^ _SIGN).astype(">i8").view(np.uint8), np.arange(0, 8 * len(values) + 1, 8))
