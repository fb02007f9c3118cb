"""What every solver gets besides its options: the graph, any seeds, and somewhere to report its progress."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.results.solution import Progress
from mmrank.sweep.sweeper import Sweeper


class Seeds(NamedTuple):
    """Ascending node indices, and an amount for each."""

    nodes: Longs
    shares: Floats

    def within(self, first: int, stop: int) -> "Seeds":
        if not len(self.nodes):
            return self
        span = slice(*np.searchsorted(self.nodes, (first, stop)))
        return Seeds(self.nodes[span], self.shares[span])


NO_SEEDS = Seeds(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Run:
    """`start` gives the first score of each node, for a column of the result. The solver may keep that vector."""

    sweeper: Sweeper
    progress: Progress
    start: Callable[[str], Floats]
    seeds: Seeds = NO_SEEDS
