"""A finished vector, which is in memory or, if a cluster made it, in a scratch file."""

from collections.abc import Iterator

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.records import dataclass
from mmrank.runtime.parallel import zeros
from mmrank.store.mapped import MappedArray

# A pass over a window of this size takes long enough for the call not to count.
_PASS_WINDOW = 2 << 20


@dataclass(frozen=True)
class ScoresInFile:
    """`window` is how much may be mapped while scores are picked out."""

    values: MappedArray
    window: int

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, nodes: Longs) -> Floats:
        return self.values.take(np.ascontiguousarray(nodes), self.window)


Scores = Floats | ScoresInFile


def windows_of(scores: Scores) -> Iterator[tuple[int, Floats]]:
    return (
        scores.values.windows(min(_PASS_WINDOW, scores.window))
        if isinstance(scores, ScoresInFile)
        else iter([(0, scores)])
    )


def in_memory(scores: Scores) -> Floats:
    if not isinstance(scores, ScoresInFile):
        return scores
    whole = zeros(len(scores), np.float64)
    for first, values in windows_of(scores):
        whole[first : first + len(values)] = values
    return whole
