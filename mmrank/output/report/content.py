"""What a report shows, with no trace of how it looks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmrank.output.plots import Curves

_LEADERS = 3


@dataclass(frozen=True)
class ShownRanking:
    """`figure` is what is shown of a leader: its `share` of the `total` of the scores, its `links`, or its `score`."""

    name: str
    title: str
    meaning: str
    figure: str
    total: float


@dataclass(frozen=True)
class Node:
    """`ranks` and `scores` have an entry for each ranking."""

    id: str
    label: str
    in_links: int
    out_links: int
    ranks: Mapping[str, int]
    scores: Mapping[str, float]


@dataclass(frozen=True)
class Size:
    """A dead end has no out-links, and an orphan no in-links."""

    nodes: int
    edges: int
    dead_ends: int
    orphans: int
    self_loops: int


@dataclass(frozen=True)
class BowTie:
    """Counts of nodes. The `core` is the largest strong component."""

    leading_in: int
    core: int
    led_to: int


@dataclass(frozen=True)
class Home:
    """`counts` has the number of nodes at each distance from one. If some lie further, the last count includes them."""

    name: str
    counts: Sequence[int]
    goes_further: bool
    unreached: int
    leading_unreached: Sequence[Node]


@dataclass(frozen=True)
class Concentration:
    """The top `half` nodes hold half of all the score of the first ranking. The top k hold `shares[k]` of it."""

    half: int
    shares: Mapping[int, float]

    @property
    def few(self) -> int:
        """The k for the headline: 10, or less in a small graph."""
        return max(k for k in self.shares if k <= max(min(10, max(self.shares) // 4), 1))


@dataclass(frozen=True)
class ReportContent:
    """`nodes` has the first ranking's `top`, and then the others' leaders. `links` are pairs of indices into it."""

    title: str
    rankings: Sequence[ShownRanking]
    size: Size
    nodes: Sequence[Node]
    dead_ends: Sequence[Node]
    orphans: Sequence[Node]
    home: Home | None
    bow_tie: BowTie
    weighted: bool
    top: int
    certain: int
    concentration: Concentration
    pictured: int
    links: Sequence[tuple[int, int]]
    agreement_at: int
    agreement: Mapping[tuple[str, str], float]
    agreement_curves: Curves
    degree_curves: Curves
    convergence: Curves
    graph_facts: Sequence[tuple[str, str]]
    options: Sequence[tuple[str, str]]

    @property
    def first(self) -> ShownRanking:
        return self.rankings[0]

    @cached_property
    def greatest_scores(self) -> dict[str, float]:
        return {ranking.name: max(node.scores[ranking.name] for node in self.nodes) for ranking in self.rankings}

    @property
    def concentration_curve(self) -> Curves:
        shares = self.concentration.shares
        return {self.first.title: (np.array(list(shares)), 100 * np.array(list(shares.values())))}

    def leaders(self, ranking: ShownRanking) -> list[Node]:
        scored = (node for node in self.nodes if node.scores[ranking.name])
        return sorted(scored, key=lambda node: node.ranks[ranking.name])[:_LEADERS]
