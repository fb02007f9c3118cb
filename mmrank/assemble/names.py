"""Numbers any set of names, however large, in ascending order.

Names get provisional codes from a dictionary. When it is full, its names go to disk as sorted runs, and the next
generation of codes starts. Merging the runs gives the final order, and for each generation a map from code to index.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmrank.arrays.batch import Lookup
from mmrank.arrays.strings import Strings, offsets_of, spans_within
from mmrank.assemble.dictionary import Dictionary
from mmrank.assemble.name_lookup import NameLookup
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.native import Ints, Longs
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, in_order, spans, zeros

# A guess at the length of a name, by which the number of lengths to read is chosen.
_USUAL_NAME_BYTES = 64
# While it is copied, a name also has a start, a stop, a length and an offset.
_BYTES_BESIDE_A_NAME = 32


@dataclass(eq=False, repr=False)
class _Run:
    """The part of a sorted run that is not merged yet: a range of entries, and where the first is in the heap."""

    entry: int
    stop: int
    byte: int


class Names:
    def __init__(self, budget: Budget, folder: Path, map: Mapper, name_lookup: NameLookup) -> None:
        self._name_lookup = name_lookup
        self._budget = budget
        self._map = map
        self._dictionary: Dictionary | None = None
        self._heap = scratch_array(folder, np.uint8)
        self._lengths, self._codes, self._indices = (scratch_array(folder, np.int32) for _ in range(3))
        self._runs: list[_Run] = []
        self._generations: list[tuple[int, int]] = []

    def encode(self, pairs: Strings, lookup: Lookup | None) -> Iterator[tuple[int, Longs]]:
        """Yield each generation that these names fall in, with their codes. A source stays with its target."""
        while len(pairs):
            if self._dictionary is None:
                size = self._budget.dictionary_bytes()
                self._dictionary = Dictionary(size, len(self._generations), self._name_lookup)
            codes = self._dictionary.intern(pairs, lookup, self._map)
            codes = codes[: len(codes) // 2 * 2]
            yield len(self._generations), codes
            pairs = pairs[len(codes) :]
            if len(pairs):
                self._end_generation()

    def _add_run(self, names: Strings, first_code: int) -> None:
        """Sort some names that have consecutive codes, and write them out with those."""
        self._runs.append(_Run(len(self._codes), len(self._codes) + len(names), len(self._heap)))
        order = names.order()
        lengths, workers = names.lengths()[order], self._budget.sweep_workers(weighted=False)
        self._codes.append(order + first_code)
        self._lengths.append(lengths)
        lengths += _BYTES_BESIDE_A_NAME
        parts = spans_within(lengths, self._budget.window_bytes() // (workers + 2))
        for data, _ in in_order(lambda part, _: names[order[slice(*part)]].packed(), parts, workers):
            self._heap.append(data)

    def _end_generation(self) -> None:
        if self._dictionary is None:
            return
        first = len(self._codes)
        for names in self._dictionary.drain():
            self._add_run(names, len(self._codes) - first)
        self._generations.append((first, len(self._codes)))
        self._dictionary = None

    def _head(self, run: _Run, size: int) -> Strings:
        """The next names of a run: at least one, and about `size` bytes."""
        stop = min(run.stop, run.entry + max(1, size // _USUAL_NAME_BYTES))
        lengths = self._lengths.read(run.entry, stop).astype(np.int64)
        _, count = next(spans_within(lengths, size))
        offsets = offsets_of(lengths[:count])
        return Strings.from_offsets(self._heap.read(run.byte, run.byte + int(offsets[-1])), offsets)

    def merge(self) -> Iterator[Strings]:
        """The distinct names in ascending order."""
        self._end_generation()
        count = 0
        while runs := [run for run in self._runs if run.entry < run.stop]:
            heads = [self._head(run, self._budget.window_bytes() // len(runs)) for run in runs]
            unfinished = [head for run, head in zip(runs, heads, strict=True) if run.entry + len(head) < run.stop]
            if unfinished:
                # Every name up to this one is in view.
                last = min(head.item(-1) for head in unfinished)
                heads = [head[: bisect_right(range(len(head)), last, key=head.item)] for head in heads]
            if len(heads) == 1:
                names, indices = heads[0], np.arange(len(heads[0]))
            else:
                names, indices = Strings.joined(heads).distinct()
            indices += count
            count += len(names)
            if count > MAX_NODES:
                raise InputError(f"the input has more than {MAX_NODES:,} nodes, which is the limit. Split the graph.")
            for run, head in zip(runs, heads, strict=True):
                self._indices.write(run.entry, indices[: len(head)])
                indices = indices[len(head) :]
                run.entry += len(head)
                run.byte += int(head.lengths().sum())
            yield names
        self._heap.close()

    @property
    def generations(self) -> int:
        """How many dictionaries were used. This is valid after the merge."""
        return len(self._generations)

    def indices_by_code(self, generation: int) -> Ints:
        """The node index for each code of a generation. This is valid after the merge."""
        first, stop = self._generations[generation]
        indices = zeros(stop - first, np.int32)
        for start, end in spans(stop, self._budget.sizes.vector_slice, first):
            indices[self._codes.read(start, end)] = self._indices.read(start, end)
        return indices
