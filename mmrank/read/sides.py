"""Keeps the two kinds of node in a bipartite graph apart, by putting their column's name before each id."""

from collections.abc import Sequence
from dataclasses import replace

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, paired
from mmrank.arrays.strings import Strings


def mark_of(side: str) -> bytes:
    return f"{side}:".encode(errors="backslashreplace")


def with_sides(batch: Batch, sides: Sequence[str]) -> Batch:
    """Put the name of its side before each id. Nodes that come among the edges are sources."""
    if not sides:
        return batch
    # Integers are spelled afresh, so that 1.0 and 1 stay one id.
    ids = batch.ids if isinstance(batch.ids, Strings) else integers.spell(batch.ids)
    sources = ids[0::2].prefixed(mark_of(sides[0]))
    targets = ids[1::2].prefixed(mark_of(sides[0 if batch.nodes_only else 1]))
    return replace(batch, rows=paired(sources, targets), spellings=None)
