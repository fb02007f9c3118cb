"""Finds the nodes whose id or label has a match of a regular expression."""

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import integers, patterns
from mmrank.arrays.strings import Strings
from mmrank.native import Longs
from mmrank.runtime.parallel import zeros
from mmrank.store.nodes import Nodes

# Spelled, an integer takes about this many times its own size.
_GROWTH_OF_INTEGERS = 8


def ids_match(ids: Longs | Strings, pattern: str) -> NDArray[np.bool_]:
    return patterns.matches(ids if isinstance(ids, Strings) else integers.spell(ids), pattern)


def labels_match(labels: Strings, pattern: str) -> NDArray[np.bool_]:
    """An empty label is no label, so it never matches."""
    return patterns.matches(labels, pattern) & (labels.lengths() > 0)


def matching(store: Nodes, pattern: str, window: int, label_mark: bytes = b"") -> NDArray[np.bool_]:
    """Whether each node's id or label matches. `label_mark` stands before each label, and is no part of it."""
    found = zeros(store.nodes, np.bool_)
    for nodes, ids in store.ids.each_window(window // _GROWTH_OF_INTEGERS):
        found[nodes] = ids_match(ids, pattern)
    for first, labels in store.labels.windows(window // 2) if store.labels else ():
        bare = Strings(labels.data, np.minimum(labels.starts + len(label_mark), labels.stops), labels.stops)
        found[first : first + len(labels)] |= labels_match(bare, pattern)
    return found
