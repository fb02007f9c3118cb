"""PageRank, HITS, Katz and other rankings for graphs too big for memory.

The names in `__all__` are the whole public interface. Every module below this one is private.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from mmrank.errors import (
    BusyError,
    ConvergenceError,
    Error,
    GuardError,
    InputError,
    InputWarning,
    ResourceError,
    StoreError,
    UnknownNodeError,
    UsageError,
)
from mmrank.version import __version__

if _TYPE_CHECKING:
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
else:

    def __getattr__(name: str) -> object:
        """Import NumPy only when it is needed, so that `mmrank --help` answers at once."""
        if name not in __all__:
            raise AttributeError(f"module 'mmrank' has no attribute {name!r}")
        from mmrank.api import algorithms, analyses, graph, ranking, stores

        modules = graph, ranking, stores, algorithms, analyses
        return next(getattr(module, name) for module in modules if hasattr(module, name))

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "BusyError",
    "ConvergenceError",
    "Error",
    "Graph",
    "GuardError",
    "Hits",
    "InputError",
    "InputWarning",
    "Ranking",
    "ResourceError",
    "StoreError",
    "UnknownNodeError",
    "UsageError",
    "__version__",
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
