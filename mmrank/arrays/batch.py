"""What readers hand to the builder."""

from dataclasses import dataclass

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Floats, Longs, kernel


@kernel
def _survey(ids: Longs, extent: Longs) -> int:
    """Find the least and the greatest id. Returns whether the sources ascend."""
    low, high, descends = min(ids[0], ids[1]), max(ids[0], ids[1]), False
    for i in range(1, len(ids) // 2):
        low, high = min(low, min(ids[2 * i], ids[2 * i + 1])), max(high, max(ids[2 * i], ids[2 * i + 1]))
        descends |= ids[2 * i] < ids[2 * i - 2]
    extent[0], extent[1] = low, high
    return int(not descends)


@dataclass
class Batch:
    """Rows of two ids each: source, target, source, target. A row of a list of nodes has the same id twice.

    The arrays may be reused once the next batch is asked for.
    """

    ids: Longs | Strings
    weights: Floats | None = None
    spellings: Bytes | None = None
    labels: Strings | None = None
    nodes_only: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.ids, Strings) and (parsed := integers.parse_all(self.ids)):
            self.ids, self.spellings = parsed
        # Finding these here keeps the work on the parser's thread.
        self.extent: tuple[int, int] | None = None
        self.sources_ascend = False
        if not isinstance(self.ids, Strings) and len(self.ids):
            self.sources_ascend = bool(_survey(self.ids, extent := np.empty(2, np.int64)))
            self.extent = int(extent[0]), int(extent[1])

    def __len__(self) -> int:
        return len(self.ids) // 2

    def text(self) -> Strings:
        return self.ids if isinstance(self.ids, Strings) else integers.spell(self.ids, self.spellings)


@dataclass(frozen=True)
class Declaration:
    """What the input said about the whole graph. It follows the last batch."""

    nodes: range | None = None
    symmetric: bool = False
