"""Measures the numbered edges, for the checks that no reader can make a block at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.assemble.keys import COLUMN
from mmrank.assemble.numbering import Numbering, SpooledRows
from mmrank.native import Bytes, Longs, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.store.ids import TextColumn

_SOURCE, _TARGET = 1, 2


@kernel
def _mark_endpoints(keys: Longs, endpoints: Bytes, counts: Longs) -> None:
    """`counts` has the number of nodes that have been a source, a target and both."""
    for i in range(len(keys)):
        source, target = keys[i] >> 32, keys[i] & COLUMN
        if not endpoints[source] & _SOURCE:
            counts[0] += 1
            counts[2] += endpoints[source] == _TARGET
            endpoints[source] |= _SOURCE
        if not endpoints[target] & _TARGET:
            counts[1] += 1
            counts[2] += endpoints[target] == _SOURCE
            endpoints[target] |= _TARGET


@kernel
def _add_to_endpoints(keys: Longs, amount: int, totals: Longs) -> None:
    for i in range(len(keys)):
        totals[keys[i] >> 32] += amount
        totals[keys[i] & COLUMN] += amount


class Overlap(NamedTuple):
    """How many distinct ids the first `rows` edges have at each endpoint, and at both."""

    rows: int
    sources: int
    targets: int
    both: int


class Survey(NamedTuple):
    """Measures rows that are numbered, but neither mirrored nor merged yet. `names` is None if the ids are integers."""

    numbering: Numbering
    names: TextColumn | None
    budget: Budget

    @property
    def rows(self) -> int:
        return self.numbering.edges.count

    def _keys(self, rows: SpooledRows | None = None) -> Iterator[Longs]:
        for keys in (rows or self.numbering.edges).each_span_of_keys(self.budget.sizes.vector_slice):
            self.numbering.renumber(keys)
            yield keys

    def overlaps(self) -> Iterator[Overlap]:
        """The overlap so far, after each span of edges."""
        endpoints, counts, rows = zeros(self.budget.nodes, np.uint8), np.zeros(3, np.int64), 0
        for keys in self._keys():
            _mark_endpoints(keys, endpoints, counts)
            rows += len(keys)
            yield Overlap(rows, *counts.tolist())

    def is_alone(self, ids: Sequence[str]) -> bool:
        """Whether there is an edge between these two names, and no other edge has either."""
        if self.names is None:
            return False
        nodes = self.names.find(Strings.of(id.encode() for id in ids), self.budget.window_bytes())
        if nodes.min() < 0:
            return False
        others = (keys[keys != nodes[0] << 32 | nodes[1]] for keys in self._keys())
        return not any(np.isin(keys >> 32, nodes).any() or np.isin(keys & COLUMN, nodes).any() for keys in others)

    def lone_edges(self) -> int:
        """How many edges share no node with any other."""
        degrees = zeros(self.budget.nodes, np.int64)
        for keys in self._keys():
            _add_to_endpoints(keys, 1, degrees)
        return sum(int(np.count_nonzero(degrees[keys >> 32] + degrees[keys & COLUMN] == 2)) for keys in self._keys())

    def any_listed_node_is_linked(self) -> bool:
        listed = zeros(self.budget.nodes, np.bool_)
        for keys in self._keys(self.numbering.declared_nodes):
            listed[keys >> 32] = True
        return any(listed[keys >> 32].any() or listed[keys & COLUMN].any() for keys in self._keys())

    def merged_by_unquoting(self) -> bytes | None:
        """An id that occurs both in quotes and without, if there is one."""
        if not self.numbering.quoted.count or self.names is None:
            return None
        # A quoted id is noted as both endpoints of a row, so twice.
        unquoted = zeros(self.budget.nodes, np.int64)
        for keys in self._keys(self.numbering.quoted):
            _add_to_endpoints(keys, -1, unquoted)
        was_quoted = unquoted < 0
        for keys in self._keys():
            _add_to_endpoints(keys, 2, unquoted)
        merged = was_quoted & (unquoted > 0)
        return self.names[int(merged.argmax())] if merged.any() else None
