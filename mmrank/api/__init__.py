"""The Python interface. Import its names from `mmrank` itself."""

from mmrank.api.algorithms import (
    betweenness,
    coreness,
    eigenvector,
    harmonic,
    hits,
    indegree,
    katz,
    pagerank,
    pagerank_many,
)
from mmrank.api.analyses import compare, components, diff, distance, explain, jaccard, report, similarity, table
from mmrank.api.graph import Graph
from mmrank.api.ranking import Hits, Ranking
from mmrank.api.stores import convert, open, update

__all__ = [
    "Graph",
    "Hits",
    "Ranking",
    "betweenness",
    "compare",
    "components",
    "convert",
    "coreness",
    "diff",
    "distance",
    "eigenvector",
    "explain",
    "harmonic",
    "hits",
    "indegree",
    "jaccard",
    "katz",
    "open",
    "pagerank",
    "pagerank_many",
    "report",
    "similarity",
    "table",
    "update",
]
