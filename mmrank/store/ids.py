"""The per-node columns of a store: integer ids, names and labels, from index to value and back."""

from bisect import bisect_left
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings, copy_overlaps, offsets_of, spans_within
from mmrank.native import Longs
from mmrank.runtime.parallel import spans
from mmrank.store import kernels
from mmrank.store.manifest import damaged
from mmrank.store.mapped import MappedArray, require_offsets

# A binary search for one id takes about as long as a scan of this many ids.
_IDS_FOR_A_SEARCH = 1 << 15


def _search(ids: Any, query: int | bytes) -> int:
    """What `find` gives for one query, by binary search."""
    at = bisect_left(ids, query)
    return at if at < len(ids) and ids[at] == query else ~at


class IntegerIds:
    def __init__(self, values: MappedArray) -> None:
        self.values = values

    def __getitem__(self, at: int) -> int:
        return int(self.values.file[at])

    def take(self, nodes: Longs, window: int) -> Longs:
        return self.values.take(nodes, window)

    def sizes(self, nodes: Longs, window: int) -> Longs:
        return np.full(len(nodes), 8)

    def index(self, node: object) -> int:
        """A node's index, or -1. The text of an integer, as a command line gives it, finds that integer."""
        if isinstance(node, str):
            parsed = integers.parse_all(Strings.of([node.encode(errors="replace")]))
            node = parsed[0][0] if parsed else None
        if isinstance(node, float | np.floating) and node.is_integer():  # a row of a mixed frame is all floats
            node = int(node)
        return max(_search(self.values.file, int(node)), -1) if isinstance(node, Integral) else -1

    def each_window(self, size: int) -> Iterator[tuple[slice, Longs]]:
        return ((slice(*span), self.values.file.read(*span)) for span in spans(len(self.values), max(size // 8, 1)))

    def find(self, queries: Longs | Strings, window: int) -> Longs:
        """Each id's index. That of an unknown id is negative: the complement of the index that it would have."""
        if isinstance(queries, Strings):
            values, spellings = integers.parse_each(queries)
            return np.where(spellings == integers.NOT_AN_INTEGER, -1, self.find(values, window))
        if _IDS_FOR_A_SEARCH * len(queries) < len(self.values):
            return np.array([_search(self.values.file, query) for query in queries.tolist()], np.int64)
        found, waiting = np.full(len(queries), ~len(self.values)), np.ones(len(queries), bool)
        for first, ids in self.values.windows(window):
            inside = np.flatnonzero(waiting & (queries <= ids[-1]))
            wanted, waiting[inside] = queries[inside], False
            gapless = int(ids[-1]) - int(ids[0]) == len(ids) - 1
            at = np.maximum(wanted, ids[0]) - ids[0] if gapless else np.searchsorted(ids, wanted)
            found[inside] = np.where(ids[at] == wanted, first + at, ~(first + at))
        return found


class TextColumn:
    """Strings as a heap of UTF-8 bytes and their offsets. Searching needs them sorted, as names are."""

    def __init__(self, heap: MappedArray, offsets: MappedArray) -> None:
        self.heap = heap
        self.offsets = offsets

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, at: int) -> bytes:
        return self.between(at, at + 1).item(0)

    def _read_offsets(self, start: int, stop: int) -> Longs:
        offsets = self.offsets.file.read(start, stop + 1)
        require_offsets(self.offsets, not kernels.any_descent(offsets, len(self.heap)))
        return offsets

    def _bounds(self, nodes: Longs, window: int) -> tuple[Longs, Longs]:
        starts, stops = self.offsets.take(nodes, window), self.offsets.take(nodes + 1, window)
        require_offsets(self.offsets, ((starts >= 0) & (starts <= stops) & (stops <= len(self.heap))).all())
        return starts, stops

    def sizes(self, nodes: Longs, window: int) -> Longs:
        starts, stops = self._bounds(nodes, window)
        return stops - starts

    def take(self, nodes: Longs, window: int) -> Strings:
        """The strings of these nodes, packed in that order."""
        starts, stops = self._bounds(nodes, window)
        offsets = offsets_of(stops - starts)
        data = np.empty(offsets[-1], np.uint8)
        for first, heap in self.heap.windows(window, (starts, stops)):
            copy_overlaps(heap, first, starts, stops, data, offsets)
        return self.check_text(Strings.from_offsets(data, offsets))

    def check_text(self, strings: Strings) -> Strings:
        """Pass packed strings through if each is UTF-8."""
        data = strings.data
        if len(data) and data.max() >= 0x80:
            try:
                str(data.data, "utf-8")
            except UnicodeDecodeError:
                raise damaged(self.heap.file.path, "it holds text that is not UTF-8") from None
            first_bytes = data[strings.starts[strings.starts < len(data)]]
            starts_within_a_character = (first_bytes & 0xC0 == 0x80).any()
            require_offsets(self.offsets, not starts_within_a_character)
        return strings

    def windows(self, size: int, first: int = 0) -> Iterator[tuple[int, Strings]]:
        """The strings in order, packed, about `size` bytes at a time."""
        for start, stop in spans(len(self), max(1, size // 64), first):
            offsets = self._read_offsets(start, stop)
            for low, high in spans_within(np.diff(offsets), size):
                with self.heap.window(int(offsets[low]), int(offsets[high])) as heap:
                    yield start + low, Strings.from_offsets(heap, offsets[low : high + 1] - offsets[low])

    def each_window(self, size: int) -> Iterator[tuple[slice, Strings]]:
        """Like `windows`, but yields the range of nodes and a copy, which stays valid."""
        for first, strings in self.windows(size):
            yield slice(first, first + len(strings)), self.between(first, first + len(strings))

    def between(self, start: int, stop: int) -> Strings:
        offsets = self._read_offsets(start, stop)
        return Strings.from_offsets(self.heap.file.read(int(offsets[0]), int(offsets[-1])), offsets - offsets[0])

    def index(self, node: object) -> int:
        if not isinstance(node, str | Integral | tuple):  # the nodes of a NetworkX grid are tuples
            return -1
        return max(_search(self, str(node).encode(errors="surrogatepass")), -1)

    def has_any_beginning_with(self, prefix: bytes) -> bool:
        at = bisect_left(self, prefix)
        return at < len(self) and self[at].startswith(prefix)

    def find(self, queries: Longs | Strings, window: int) -> Longs:
        """Each name's index, or the complement of the index that it would have."""
        texts = queries if isinstance(queries, Strings) else integers.spell(queries)
        if _IDS_FOR_A_SEARCH * len(texts) < len(self):
            return np.array([_search(self, texts.item(at)) for at in range(len(texts))], np.int64)
        are_in_order = len(texts) < 2 or (texts[1:].compared(texts[:-1]) >= 0).all()
        order = np.arange(len(texts)) if are_in_order else texts.order()
        texts, matches, done = texts[order], np.full(len(texts), ~len(self)), 0
        for first, names in self.windows(window, bisect_left(self, texts.item(0)) if len(texts) else len(self)):
            offsets = np.append(names.starts, len(names.data))
            done = kernels.match_sorted(
                names.data, offsets, first, texts.data, texts.starts, texts.stops, done, matches
            )
            if done == len(texts):
                break
        found = np.empty_like(matches)
        found[order] = matches
        return found
