"""PageRank's textbook step, on a score for each node."""

from typing import NamedTuple

from mmrank.native import Floats, kernel
from mmrank.rank.pagerank.walk import Jumps
from mmrank.sweep.rows import RUN, multiply
from mmrank.sweep.sweeper import Sweeper


@kernel
def _dangling_mass(contribution: Floats, out_weights: Floats) -> float:
    """Add up the dangling nodes' scores, as accurately as a row of the matrix."""
    total = lost = 0.0
    for start in range(0, len(contribution), RUN):
        run = 0.0
        for i in range(start, min(start + RUN, len(contribution))):
            run += contribution[i] * (out_weights[i] == 0.0)
        run -= lost
        lost = (total + run) - total - run
        total += run
    return total


@kernel
def _add_jumps(
    scores: Floats, contribution: Floats, out_weights: Floats, damping: float, to_all: float, own_share: float
) -> None:
    for i in range(len(scores)):
        scores[i] = damping * scores[i] + max(to_all - own_share * contribution[i] * (out_weights[i] == 0.0), 0.0)


@kernel
def _convert(vector: Floats, out_weights: Floats, to_contribution: bool) -> None:
    for i in range(len(vector)):
        divisor = out_weights[i] + (out_weights[i] == 0.0)
        vector[i] = vector[i] / divisor if to_contribution else vector[i] * divisor


class PlainSteps(NamedTuple):
    """The parts of a step. A contribution is a score over its node's out-weight, or a dangling node's whole score."""

    sweeper: Sweeper

    def convert(self, vector: Floats, to_contribution: bool) -> None:
        weights = self.sweeper.graph.out_weights()
        self.sweeper.by_node.each(len(vector), lambda at: _convert(vector[at], weights[at], to_contribution))

    def dangling_mass(self, contribution: Floats) -> float:
        weights = self.sweeper.graph.out_weights()
        return self.sweeper.by_node.add_up(len(weights), lambda at: [_dangling_mass(contribution[at], weights[at])])[0]

    def step(self, contribution: Floats, scores: Floats, damping: float, jumps: Jumps) -> None:
        weights = self.sweeper.graph.out_weights()
        multiply(self.sweeper, "walk", contribution, scores)

        def finish(at: slice) -> None:
            _add_jumps(scores[at], contribution[at], weights[at], damping, jumps.to_all, jumps.own_share)
            seeds = jumps.seeds.within(at.start, at.stop)
            scores[seeds.nodes] += seeds.shares * jumps.to_seeds

        self.sweeper.by_node.each(len(contribution), finish)
