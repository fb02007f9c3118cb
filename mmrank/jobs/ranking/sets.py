"""Seed sets, checked and grouped in scratch files, so that their number costs no memory while they are solved.

Two scratch stores do the sorting. The first numbers the sets' names. The second has an edge from each set to each of
its seeds. There a set's id is the number of its first row plus the graph's number of nodes, so the sets are the last
nodes of that store, in the order in which they first appear.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, interleaved
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError, ResourceError, UsageError
from mmrank.jobs.building import scratch
from mmrank.jobs.lookup import find_nodes
from mmrank.jobs.ranking.seeds import normalised, pairs_of, skipped_for, weights_of
from mmrank.messages import quoted
from mmrank.native import Floats, Longs
from mmrank.options.reading import InputOptions, refuse_a_doubtful_series
from mmrank.output.sheet import Column
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import Seeds
from mmrank.read.scores import read_seeds
from mmrank.runtime.addresses import as_path
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import MIB, Budget, memory_option
from mmrank.runtime.parallel import spans
from mmrank.store.ids import TextColumn
from mmrank.store.mapped import MappedArray
from mmrank.store.reader import Store

# This is half of the least working memory that a budget has, which leaves the rest for nearly three million sets.
_LEAST_WORK_TO_GROUP = 64 * MIB
# For each row: the name of its set, its seed, and its weight.
_Rows = tuple[Strings, Strings, Floats]


def _rows_in(batch: Batch) -> _Rows:
    ids = batch.text()
    return ids[::2], ids[1::2], weights_of(batch)


def _triples(
    sets: Mapping[Any, Any], store: Store, budget: Budget, folder: Path
) -> Iterator[tuple[bytes, bytes, float]]:
    for name, seeds in sets.items():
        if isinstance(seeds, os.PathLike) or (isinstance(seeds, str) and os.path.isfile(seeds)):
            batches = map(_rows_in, read_seeds(as_path(seeds), "seeds", store.has, budget, folder))
            pairs = [(ids.item(at), weights[at]) for _, ids, weights in batches for at in range(len(ids))]
        else:
            pairs = pairs_of(seeds, store.nodes)
        if not pairs or not str(name):
            raise InputError(f"the seed set {quoted(name)} has no seeds, or no name. Give it both.")
        yield from ((str(name).encode(), node, weight) for node, weight in pairs)


def _rows_of_a_mapping(sets: Mapping[Any, Any], store: Store, budget: Budget, folder: Path) -> Iterator[_Rows]:
    if len(set(map(str, sets))) < len(sets):
        raise UsageError("as text, the names of some seed sets are the same. Give each its own.")
    triples = _triples(sets, store, budget, folder)
    while some := list(islice(triples, budget.sizes.table_rows)):
        names, ids, weights = zip(*some, strict=True)
        yield Strings.of(names), Strings.of(ids), np.array(weights)


def _as_a_mapping_if_a_column(given: Any) -> Any:
    """In a column of ids each is a set of its own. A Series of lists, as grouping gives, has the names in its index."""
    if isinstance(given, str | os.PathLike | Mapping):
        return given
    from mmrank.read.tables.objects import is_plain_list

    if not is_plain_list(given):
        return given
    refuse_a_doubtful_series(given)
    items = given.to_pylist() if hasattr(given, "to_pylist") else list(given)
    if all(isinstance(item, str | Real) for item in items):
        return {item: [item] for item in items}
    return given.to_dict() if hasattr(given, "iloc") and given.index.is_unique else given


class _GroupingBudget(Budget):
    """A budget for the two scratch stores. No solver runs yet, so their nodes may use part of its working memory."""

    def __post_init__(self) -> None:
        if self.resources.memory is not None and (lacking := _LEAST_WORK_TO_GROUP - self.work) > 0:
            raise ResourceError(
                f"the memory budget is too small to sort {self.nodes:,} seed sets and seeds. "
                f"Use {memory_option(self.limit + lacking)}, or give fewer sets at a time."
            )


class SeedSets:
    """The seed sets, in the order in which they first appear. Making it reads and checks them all."""

    def __init__(self, store: Store, options: PageRankOptions, folder: Path, budget: Budget) -> None:
        given, self._store = _as_a_mapping_if_a_column(options.seed_sets), store
        self._budget = budget = _GroupingBudget(budget.resources, sizes=budget.sizes)
        self._where = f"{os.fspath(given)}: " if isinstance(given, str | os.PathLike) else ""
        self._nodes, self._weights = scratch_array(folder, np.int64), scratch_array(folder, np.float64)
        self._heap, self._offsets = scratch_array(folder, np.uint8), scratch_array(folder, np.int64)
        self._offsets.append(np.zeros(1))
        if isinstance(given, Mapping):
            self._names_are_integers = all(isinstance(name, Integral) for name in given)
            rows = _rows_of_a_mapping(given, store, budget, folder)
        else:
            self._names_are_integers = True
            rows = map(_rows_in, read_seeds(given, "sets", store.has, budget, folder))
        self._skipped, self._count, self._first = skipped_for(options), 0, 0
        spooled = self._spooled(rows)
        if (first := next(spooled, None)) is None:
            return
        names = scratch.built(folder / "names", chain([first], spooled), InputOptions(ids="text"), budget)
        self._names = TextColumn(MappedArray(self._heap), MappedArray(self._offsets))
        self._count = names.nodes
        self._members = scratch.built(folder / "members", self._edges(names), InputOptions(weight="weight"), budget)
        self._first = self._members.nodes - self._count
        self._require_weight()

    def __len__(self) -> int:
        return self._count

    @property
    def kind_of_name(self) -> type:
        return int if self._names_are_integers else str

    def _spooled(self, rows: Iterable[_Rows]) -> Iterator[Batch]:
        """Spool the rows whose seeds are known, and yield the names of their sets as nodes."""
        for names, ids, weights in rows:
            nodes = find_nodes(self._store, ids, f"{self._where}the seed", self._budget, self._skipped)
            # A set that is named after its one seed keeps the type of the store's ids.
            are_text_ids = self._store.manifest.text_ids and len(names) > 0 and not names.compared(ids).any()
            self._names_are_integers &= not (are_text_ids or integers.parse_each(names)[1].any())
            if len(known := np.flatnonzero(nodes >= 0)):
                self._nodes.append(nodes[known])
                self._weights.append(weights[known])
                data, offsets = names[known].packed()
                self._offsets.append(offsets[1:] + self._heap.append(data))
                yield Batch(names[known.repeat(2)], nodes_only=True)
        if self._skipped and self._skipped.count:
            self._skipped.say()
        elif not len(self._nodes):
            raise InputError(f"{self._where}there are no seed sets. Give rows of a set and a node.")

    def _edges(self, names: Store) -> Iterator[Batch]:
        window, first_rows = self._budget.window_bytes(), np.full(names.nodes, len(self._nodes))
        for start, texts in self._names.windows(window):
            sets, stop = names.ids.find(texts, window), start + len(texts)
            np.minimum.at(first_rows, sets, np.arange(start, stop))
            endpoints = interleaved(self._store.nodes + first_rows[sets], self._nodes.read(start, stop))
            yield Batch(endpoints, self._weights.read(start, stop))

    def _require_weight(self) -> None:
        totals = self._members.arrays["outweight"].file
        for start, stop in spans(self._count, self._budget.sizes.vector_slice):
            if len(weightless := np.flatnonzero(totals.read(self._first + start, self._first + stop) == 0)):
                name = self.name(start + int(weightless[0]))
                raise InputError(f"{self._where}every seed of the set {name} has weight 0. Give some seed more.")

    def name(self, number: int) -> str:
        return quoted(self._names[self._members.arrays["ids"].file[self._first + number] - self._store.nodes])

    def names(self, numbers: Longs) -> Column:
        """The names of these sets. It reads every name between them, so their numbers should be close."""
        low, high = int(numbers.min()), int(numbers.max()) + 1
        rows = self._members.arrays["ids"].file.read(self._first + low, self._first + high) - self._store.nodes
        texts = self._names.take(rows, self._budget.window_bytes())
        return (integers.parse_each(texts)[0] if self._names_are_integers else texts)[numbers - low]

    def __iter__(self) -> Iterator[Seeds]:
        for row in range(self._first, self._first + self._count):
            arrays, window = self._members.arrays, self._budget.window_bytes()
            start, stop = arrays["Srow"].file.read(row, row + 2).tolist()
            nodes = arrays["ids"].take_ascending(arrays["Scol"].file.read(start, stop).astype(np.int64), window)
            yield normalised(nodes, arrays["Sval"].file.read(start, stop), self._where)
