"""What readers hand to the builder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import integers
from mmrank.arrays.runs import Runs, runs_of
from mmrank.arrays.strings import Strings
from mmrank.limits import MAX_NODES
from mmrank.native import Bytes, Floats, Longs, kernel
from mmrank.runtime.parallel import Buffers


@kernel
def _find_extent(ids: Longs, extent: Longs) -> int:
    """Find the least and the greatest id. Returns whether the sources ascend."""
    low, high, descents = min(ids[0], ids[1]), max(ids[0], ids[1]), 0
    for row in range(1, len(ids) // 2):
        source, target = ids[2 * row], ids[2 * row + 1]
        low, high = min(low, min(source, target)), max(high, max(source, target))
        descents += source < ids[2 * row - 2]
    extent[0], extent[1] = low, high
    return int(descents == 0)


@kernel
def pack(ids: Longs, keys: Longs) -> None:
    """Make a key of each row, with the source in its high half and the target in its low half."""
    for i in range(len(keys)):
        keys[i] = ids[2 * i] << 32 | ids[2 * i + 1]


class Lookup(NamedTuple):
    """What one generation of the builder's dictionary answered for these names. Only the builder can read it."""

    names: Strings
    generation: int
    answers: Longs


# The builder lends this to the parsers, which call it on their own threads.
NameFinder = Callable[[Strings, Buffers], Lookup | None]


@dataclass(eq=False, repr=False)
class Batch:
    """Rows of two ids each: source, target, source, target. A row of a list of nodes has the same id twice.

    Text that spells integers becomes integers. With `typed`, it is known to be text, so `1.0` is not 1. `quoted` marks
    the ids that lost quotes which may have been part of them. The next batch may reuse the arrays.
    """

    rows: Longs | Strings | Runs
    weights: Floats | None = None
    spellings: Bytes | None = None
    labels: Strings | None = None
    nodes_only: bool = False
    typed: bool = False
    quoted: NDArray[np.bool_] | None = None
    lookup: Lookup | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rows, Strings) and (parsed := integers.parse_all(self.rows)):
            values, spellings = parsed
            if spellings is None or not self.typed:
                self.rows, self.spellings, self.quoted = values, spellings, None
        # After `prepare`, a batch of small ids has its runs if it is in order, and otherwise the keys of `pack`.
        self.runs = self.rows if isinstance(self.rows, Runs) else None
        self.keys: Longs | None = None
        self._surveyed: tuple[tuple[int, int] | None, bool] | None = None

    def __len__(self) -> int:
        return len(self.ids) // 2 if self.runs is None else len(self.runs.targets)

    @property
    def ids(self) -> Longs | Strings:
        """Rows that were given as runs are spelled out only now, since the builder seldom needs that."""
        if isinstance(self.rows, Runs):
            self.rows = self.rows.ids()
        return self.rows

    def _survey(self) -> tuple[tuple[int, int] | None, bool]:
        if self.runs is not None:
            return (self.runs.least_id, self.runs.greatest_id), True
        if isinstance(self.ids, Strings) or not len(self.ids):
            return None, False
        if self._surveyed is None:
            extent = np.empty(2, np.int64)
            sources_ascend = bool(_find_extent(self.ids, extent))
            self._surveyed = (int(extent[0]), int(extent[1])), sources_ascend
        return self._surveyed

    @property
    def extent(self) -> tuple[int, int] | None:
        """The least and the greatest id, if they are integers."""
        return self._survey()[0]

    @property
    def sources_ascend(self) -> bool:
        return self._survey()[1]

    @property
    def first_and_last_source(self) -> tuple[int, int]:
        sources = cast(Longs, self.ids)[::2] if self.runs is None else self.runs.marks[:, 0]
        return int(sources[0]), int(sources[-1])

    @property
    def has_text_ids(self) -> bool:
        return isinstance(self.rows, Strings)

    @property
    def has_small_ids(self) -> bool:
        """Whether each id is a plain integer that fits half a key."""
        extent = self.extent
        return extent is not None and self.spellings is None and extent[0] >= 0 and extent[1] <= MAX_NODES

    def prepare(self, buffers: Buffers) -> "Batch":
        """Make `runs` or `keys` for the builder. A reader can do that on its threads, while the ids are in cache."""
        is_done = self.runs is not None or self.keys is not None
        if is_done or isinstance(self.ids, Strings) or not len(self.ids):
            return self
        self.runs = runs_of(self.ids, buffers) if self.spellings is None else None
        if self.runs is None and self.has_small_ids:
            self.keys = buffers.get("keys", len(self), np.int64)
            pack(self.ids, self.keys)
        return self

    def listed_ids(self, as_text: bool) -> Longs | Strings:
        """The id in each row of a list of nodes."""
        ids = self.text() if as_text else self.ids
        return ids[::2] if isinstance(ids, Strings) else ids[::2].copy()

    def turned_round(self, rows: NDArray[np.bool_]) -> "Batch":
        """A batch of the marked `rows` with source and target swapped, and without self-loops."""
        ids = self.ids
        differ = ids[::2].compared(ids[1::2]) != 0 if isinstance(ids, Strings) else ids[::2] != ids[1::2]
        chosen = np.flatnonzero(rows & differ)
        order = interleaved(2 * chosen + 1, 2 * chosen)
        weights = None if self.weights is None else self.weights[chosen]
        spellings = None if self.spellings is None else self.spellings[order]
        was_quoted = None if self.quoted is None else self.quoted[order]
        return Batch(ids[order], weights, spellings, typed=self.typed, quoted=was_quoted)

    def text(self) -> Strings:
        return self.ids if isinstance(self.ids, Strings) else integers.spell(self.ids, self.spellings)


@kernel
def _interleave(first: Longs, second: Longs, both: Longs) -> None:
    for i in range(len(first)):
        both[2 * i], both[2 * i + 1] = first[i], second[i]


def interleaved(first: NDArray[Any], second: NDArray[Any]) -> Longs:
    both = np.empty(2 * len(first), np.int64)
    _interleave(np.ascontiguousarray(first, np.int64), np.ascontiguousarray(second, np.int64), both)
    return both


def paired(sources: Longs | Strings, targets: Longs | Strings) -> Longs | Strings:
    """Two columns as the ids of a batch."""
    if not isinstance(sources, Strings) and not isinstance(targets, Strings):
        return interleaved(sources, targets)
    left, right = (ids if isinstance(ids, Strings) else integers.spell(ids) for ids in (sources, targets))
    if left.data is right.data:
        return Strings(left.data, interleaved(left.starts, right.starts), interleaved(left.stops, right.stops))
    shift = len(left.data)
    data = np.concatenate([left.data, right.data])
    return Strings(data, interleaved(left.starts, right.starts + shift), interleaved(left.stops, right.stops + shift))


class Declaration(NamedTuple):
    """What the input said about the whole graph. It follows the last batch."""

    nodes: range | None = None
