"""The rules of PageRank's random walk: where it jumps to (the teleport), and what it does at a node with no links."""

from typing import NamedTuple

from mmrank.rank.pagerank import Dangling
from mmrank.rank.run import NO_SEEDS, Seeds
from mmrank.store.tiles.positions import Positions


class Jumps(NamedTuple):
    """The score that follows no link. Every node gets `to_all`, and each seed its share of `to_seeds` too.

    A dangling node gets `own_share` of its score less than the others do, if it may not jump to itself.
    """

    to_all: float
    to_seeds: float
    own_share: float
    seeds: Seeds

    def to_seeds_among(self, positions: Positions, start: int, length: int) -> Seeds:
        """The seeds in a block or a stripe, as offsets from its `start`, and what each of them gets."""
        if not self.to_seeds or not len(nodes := positions.nodes_in(start, length)):
            return NO_SEEDS
        near = self.seeds.within(nodes[0], nodes[-1] + 1)
        at = positions.of_nodes(near.nodes) - start
        inside = (at >= 0) & (at < length)
        return Seeds(at[inside], self.to_seeds * near.shares[inside])


class Walk(NamedTuple):
    nodes: int
    damping: float
    dangling: Dangling
    seeds: Seeds

    @property
    def keeps_mass(self) -> bool:
        return self.dangling != "drop" and (self.dangling != "others" or self.nodes > 1)

    @property
    def spread_of_dangling_mass(self) -> float:
        """The L1 norm of what one unit of dangling mass hands out, before a node's own share is taken off."""
        if not self.keeps_mass:
            return 0
        return self.nodes / (self.nodes - 1) if self.dangling == "others" else 1

    def jumps(self, teleported: float, dangling_mass: float) -> Jumps:
        """Where the mass goes that follows no link."""
        stranded = self.damping * dangling_mass if self.keeps_mass else 0.0
        to_all, own_share = 0.0, 0.0
        if self.dangling == "teleport":
            teleported += stranded
        elif self.dangling == "others" and self.nodes > 1:
            to_all, own_share = stranded / (self.nodes - 1), self.damping / (self.nodes - 1)
        else:
            to_all = stranded / self.nodes
        if len(self.seeds.nodes):
            return Jumps(to_all, teleported, own_share, self.seeds)
        return Jumps(to_all + teleported / self.nodes, 0.0, own_share, self.seeds)
