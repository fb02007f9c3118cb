"""What a report shows, with no trace of how it looks."""

from collections.abc import Mapping, Sequence

from mmrank.output.plots import Curves
from mmrank.records import dataclass

RANKINGS = ("pagerank", "authority", "hub", "indegree")


@dataclass(frozen=True)
class Node:
    """`places` and `scores` have an entry for each ranking."""

    id: str
    label: str
    in_links: int
    out_links: int
    places: Mapping[str, int]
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
class Concentration:
    """So many nodes hold `half` of all PageRank, of which there is `total`. `shares` are those of the top k."""

    total: float
    half: int
    shares: Mapping[int, float]


@dataclass(frozen=True)
class Findings:
    """`nodes` are in PageRank's order, and the first `top` are its top. `links` are between positions in that list."""

    files: Sequence[str]
    size: Size
    nodes: Sequence[Node]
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
