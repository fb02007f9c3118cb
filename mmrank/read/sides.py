"""Keeps the two kinds of node in a bipartite graph apart, by putting their column's name before each id."""

from dataclasses import dataclass, replace

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, paired
from mmrank.arrays.strings import Strings
from mmrank.read.meaning import columns
from mmrank.read.meaning.columns import Roles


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

    def marked(self, batch: Batch) -> Batch:
        """The nodes that come with edges are sources that have no targets."""
        return prefixed(batch, self.source, self.source if batch.nodes_only else self.target)


def prefixed(batch: Batch, source: str, target: str) -> Batch:
    # Without their spellings, 1.0 and 1 are still one id.
    ids = batch.ids if isinstance(batch.ids, Strings) else integers.spell(batch.ids)
    prefixes = (f"{name}:".encode(errors="backslashreplace") for name in (source, target))
    ends = (ids[end::2].prefixed(prefix) for end, prefix in enumerate(prefixes))
    return replace(batch, ids=paired(*ends), spellings=None)
