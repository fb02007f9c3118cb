"""The scores that a solver starts from."""

import math

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.runtime.parallel import zeros


def named_start(name: str, nodes: int) -> Floats:
    vector = zeros(nodes, np.float64)
    vector[:] = {"uniform": 1 / nodes, "ones": 1, "zeros": 0, "sqrt": nodes**-0.5}[name]
    return vector


class StartVector:
    """Gathers a saved ranking's scores in batches. A node of -1 stands for an id that the graph lacks."""

    def __init__(self, nodes: int) -> None:
        self._vector, self._least = zeros(nodes, np.float64), math.inf
        self._vector[:] = -1

    def add(self, nodes: Longs, scores: Floats) -> None:
        self._vector[nodes[nodes >= 0]] = scores[nodes >= 0]
        self._least = min(self._least, scores.min(initial=math.inf))

    def finished(self) -> Floats:
        # A node that is new, or was below the saved top, is most likely among the least.
        self._vector[self._vector < 0] = self._least if self._least < math.inf else 1 / len(self._vector)
        return self._vector
