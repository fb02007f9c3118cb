"""Collects the labels of declared nodes, and writes them in node order."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings, spans_within
from mmrank.assemble.spool import Spool
from mmrank.native import Longs
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.store.ids import TextColumn
from mmrank.store.mapped import MappedArray
from mmrank.store.writer import StoreWriter


class Labels:
    def __init__(self, folder: Path) -> None:
        self._heap, self._offsets = scratch_array(folder, np.uint8), scratch_array(folder, np.int64)
        self._offsets.append(np.zeros(2))  # label 0 is the empty one, for nodes that have none

    @property
    def has_any(self) -> bool:
        return len(self._heap) > 0

    def add(self, nodes: Batch) -> Longs:
        """Keep the labels of these nodes, and return their numbers, which are spooled in place of weights."""
        if nodes.labels is None:
            return np.zeros(len(nodes), np.int64)
        data, ends = nodes.labels.packed()
        first = self._offsets.append(ends[1:] + self._heap.append(data)) - 1
        return np.arange(first, first + len(nodes))

    def write(self, nodes: Spool, renumber: Callable[[Longs], object], writer: StoreWriter, budget: Budget) -> None:
        numbers = zeros(budget.nodes, np.int64)
        for keys, carried in nodes.each_span(budget.sizes.vector_slice):
            renumber(keys)
            np.maximum.at(numbers, keys >> 32, carried)  # of two labels for one node, the later wins
        write_labels(TextColumn(MappedArray(self._heap), MappedArray(self._offsets)), numbers, writer, budget)


def write_labels(labels: TextColumn, numbers: Longs, writer: StoreWriter, budget: Budget) -> None:
    """Each node gets the label that has its number, or none if that number is past the last."""
    window = budget.window_bytes()

    def in_node_order() -> Iterator[Strings]:
        for start, stop in spans(len(numbers), budget.output_rows()):
            has_one = numbers[start:stop] < len(labels)
            taken = np.where(has_one, numbers[start:stop], 0)
            for low, high in spans_within(labels.sizes(taken, window), window // 2):
                texts = labels.take(taken[low:high], window)
                yield Strings(texts.data, texts.starts, np.where(has_one[low:high], texts.stops, texts.starts))

    writer.write_texts("label", in_node_order())
