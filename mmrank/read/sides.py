"""Keeps the two kinds of node in a bipartite graph apart, by putting their column's name before each id."""

from collections.abc import Sequence
from dataclasses import replace

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, paired
from mmrank.arrays.strings import Strings


def mark_of(side: str) -> bytes:
    return f"{side}:".encode(errors="backslashreplace")


def with_sides(batch: Batch, sides: Sequence[str]) -> Batch:
    """The nodes that come with edges are sources that have no targets."""
    if not sides:
        return batch
    # Without their spellings, 1.0 and 1 are still one id.
    ids = batch.ids if isinstance(batch.ids, Strings) else integers.spell(batch.ids)
    endpoints = (ids[end::2].prefixed(mark_of(sides[0 if batch.nodes_only else end])) for end in (0, 1))
    return replace(batch, rows=paired(*endpoints), spellings=None)
