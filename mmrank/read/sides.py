"""Keeps the two kinds of node in a bipartite graph apart, by putting their column's name before each id."""

from dataclasses import replace

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, paired
from mmrank.arrays.strings import Strings
from mmrank.read.meaning import columns
from mmrank.read.meaning.columns import Roles
from mmrank.records import dataclass


@dataclass(frozen=True)
class Sides:
    source: str = "source"
    target: str = "target"

    @classmethod
    def of(cls, roles: Roles | None) -> "Sides":
        names = (roles.name(roles.source), roles.name(roles.target)) if roles else ("", "")
        return cls(*names) if all(names) and names[0] != names[1] else cls()

    def named(self, column: str) -> str | None:
        """The side that a list of nodes is of, if its column of ids has that side's name."""
        at = columns.find([self.source, self.target], column)
        return None if at is None else (self.source, self.target)[at]

    def have_marked(self, batch: Batch) -> bool:
        """Whether every id begins with the name of a side."""
        ids = batch.ids
        if not isinstance(ids, Strings):
            return False
        return bool((ids.begin_with(mark_of(self.source)) | ids.begin_with(mark_of(self.target))).all())

    def marked(self, batch: Batch) -> Batch:
        """The nodes that come with edges are sources that have no targets."""
        return prefixed(batch, self.source, self.source if batch.nodes_only else self.target)


def mark_of(side: str) -> bytes:
    return f"{side}:".encode(errors="backslashreplace")


def prefixed(batch: Batch, source: str, target: str) -> Batch:
    # Without their spellings, 1.0 and 1 are still one id.
    ids = batch.ids if isinstance(batch.ids, Strings) else integers.spell(batch.ids)
    ends = (ids[end::2].prefixed(mark_of(side)) for end, side in enumerate((source, target)))
    return replace(batch, rows=paired(*ends), spellings=None)
