"""A finished vector: in memory, in a scratch file if a cluster made it, or sparse if a local search did."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.runtime.parallel import zeros
from mmrank.store.mapped import MappedArray

# A pass over a window of this size takes long enough for the call not to count.
_PASS_WINDOW = 2 << 20


@dataclass(eq=False, repr=False)
class ScoresInFile:
    """Scores in a scratch file, of which at most `window` bytes are mapped at a time."""

    values: MappedArray
    window: int

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, nodes: Longs) -> Floats:
        return self.values.take(np.ascontiguousarray(nodes), self.window)


@dataclass(eq=False, repr=False)
class SparseScores:
    """The `values` of some ascending `nodes`, of `length` in all. The others have 0, and are never listed."""

    nodes: Longs
    values: Floats
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, nodes: Longs | int) -> Floats:
        at = np.searchsorted(self.nodes, nodes).clip(max=len(self.nodes) - 1)
        return np.where(self.nodes[at] == nodes, self.values[at], 0.0)

    @cached_property
    def dense(self) -> Floats:
        whole = zeros(self.length, np.float64)
        whole[self.nodes] = self.values
        return whole


Scores = Floats | ScoresInFile | SparseScores


def windows_of(scores: Floats | ScoresInFile) -> Iterator[tuple[int, Floats]]:
    """Yield the scores a window at a time, each after the index of its first node."""
    if isinstance(scores, ScoresInFile):
        return scores.values.windows(min(_PASS_WINDOW, scores.window))
    return iter([(0, scores)])


def in_memory(scores: Scores) -> Floats:
    if not isinstance(scores, ScoresInFile):
        return scores.dense if isinstance(scores, SparseScores) else scores
    whole = zeros(len(scores), np.float64)
    for first, values in windows_of(scores):
        whole[first : first + len(values)] = values
    return whole
