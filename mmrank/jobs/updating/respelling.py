"""Builds a store again with its ids as text, or as integers. The two sort differently, so no merge can do that."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, interleaved
from mmrank.arrays.strings import Strings
from mmrank.assemble.builder import Builder
from mmrank.messages import Remarks
from mmrank.native import Longs
from mmrank.options.reading import InputOptions
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.store.manifest import Manifest
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter


def _integer_ids(store: Store, window: int) -> Longs:
    values = zeros(store.nodes, np.int64)
    for nodes, ids in store.ids.each_window(window):
        values[nodes] = integers.parse_each(ids)[0] if isinstance(ids, Strings) else ids
    return values


def _batches(store: Store, budget: Budget) -> Iterator[Batch]:
    ids, rows = _integer_ids(store, budget.window_bytes()), budget.sizes.table_rows
    if store.labels is None:
        yield from (Batch(ids[start:stop].repeat(2), nodes_only=True) for start, stop in spans(store.nodes, rows))
    else:
        for start, labels in store.labels.windows(budget.window_bytes()):
            yield Batch(ids[start : start + len(labels)].repeat(2), labels=labels, nodes_only=True)
    for sources, found in store.out_links.edges(rows):
        yield Batch(interleaved(ids[sources], ids[found.columns]), found.weights if store.weighted else None)


def respell(store: Store, writer: StoreWriter, folder: Path, budget: Budget) -> Manifest:
    """Turn integer ids into text, or the reverse. Text ids must all spell integers."""
    options = InputOptions(
        ids="auto" if store.manifest.text_ids else "text",
        weight="weight" if store.weighted else None,
        nodes=(),
        label=None if store.labels is None else "label",
    )
    budget = budget.for_nodes(store.nodes)
    builder = Builder(options, writer, budget, folder, Remarks(quiet=True), is_for_ranking=writer.durable)
    return builder.build(_batches(store, budget))
