"""One step of PageRank's random walk.

Sweeps gather the flow, which is a node's score over its out-weight, or just its score if it dangles.
"""

from dataclasses import dataclass

import numpy as np

from mmrank.native import Floats
from mmrank.options import Dangling
from mmrank.sweep import kernels, vectors
from mmrank.sweep.sweeper import Multiply, Relax, Seeds, Sweeper

_MOST_REACH_PASSES = 20


@dataclass(frozen=True)
class Walk:
    sweeper: Sweeper
    damping: float
    dangling: Dangling
    seeds: Seeds

    @property
    def nodes(self) -> int:
        return self.sweeper.graph.store.nodes

    @property
    def keeps_mass(self) -> bool:
        return self.dangling != "drop" and (self.dangling != "others" or self.nodes > 1)

    def jumps(self, teleported: float, dangling_mass: float) -> Relax:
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
            return Relax(self.damping, to_all, teleported, own_share, self.seeds)
        return Relax(self.damping, to_all + teleported / self.nodes, 0.0, own_share, self.seeds)

    def dangling_mass(self, flow: Floats) -> float:
        weights = self.sweeper.graph.out_weights()

        def add(at: slice, sums: Floats) -> None:
            sums[0] = vectors.dangling_mass(flow[at], weights[at])

        return float(vectors.sliced(self.sweeper, self.nodes, 1, add)[0])

    def convert(self, vector: Floats, to_flow: bool) -> None:
        weights, kernel = self.sweeper.graph.out_weights(), vectors.to_flow if to_flow else vectors.to_scores
        vectors.sliced(self.sweeper, self.nodes, 0, lambda at, _: kernel(vector[at], weights[at]))

    def step(self, flow: Floats, scores: Floats) -> None:
        """The textbook step, from `flow` into `scores`."""
        weights, jumps = self.sweeper.graph.out_weights(), self.jumps(1 - self.damping, self.dangling_mass(flow))
        self.sweeper.sweep(Multiply("walk"), flow, scores)

        def finish(at: slice, _: Floats) -> None:
            vectors.add_inflow(scores[at], flow[at], weights[at], self.damping, jumps.inflow, jumps.own_share)
            seeds = self.seeds.within(at.start, at.stop)
            scores[seeds.nodes] += seeds.shares * jumps.seed_inflow

        vectors.sliced(self.sweeper, self.nodes, 0, finish)

    def relax(self, flow: Floats, new_flow: Floats, dangling_mass: float) -> float:
        """A Gauss-Seidel step, which has the same fixed point. Returns the sum of the new scores."""
        return self.sweeper.sweep(self.jumps(1 - self.damping, dangling_mass), flow, new_flow)

    def clear_unreached(self, scores: Floats) -> None:
        """Zero the nodes that no seed reaches, so that they stay zero. Zeroing a distant one too does no harm."""
        matrix, size = self.sweeper.graph.store.walk, self.sweeper.budget.sizes.piece
        reached = np.zeros(self.nodes, np.uint8)
        reached[self.seeds.nodes] = 1
        for _ in range(_MOST_REACH_PASSES):
            found = 0
            for piece in matrix.pieces(size):
                with matrix.rows(piece) as (offsets, columns, weights):
                    found += kernels.spread_reach(offsets, piece.first_row, piece.first_edge, columns, weights, reached)
            if not found:
                break
        scores *= reached
