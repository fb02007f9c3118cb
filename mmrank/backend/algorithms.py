"""What NetworkX calls. Its nodes may be any hashable things, so mmrank is given their positions."""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

import mmrank
from mmrank.errors import ConvergenceError
from mmrank.native import Floats, Longs

_Amounts = Mapping[Hashable, float] | None
# Our rounds for each of NetworkX's iterations. ARPACK's are restarts of up to 20, and our tolerance is tighter.
_ROUNDS_TO_AN_ITERATION = {"svd": 20, "power_iteration": 2}
# ARPACK is far closer than its tolerance says.
_TIGHTEST, _LOOSEST = 1e-13, 1e-11


@dataclass
class ConvertedGraph:
    """NetworkX keeps this with the graph, so it is plain data. `weights` has an array for each attribute."""

    nodes: list[Hashable]
    sources: Longs
    targets: Longs
    weights: dict[Hashable, Floats]
    directed: bool
    multigraph: bool
    __networkx_backend__ = "mmrank"

    def is_directed(self) -> bool:
        return self.directed

    def is_multigraph(self) -> bool:
        return self.multigraph

    def converted(self, weight: Hashable) -> mmrank.Graph:
        if not len(self.sources):  # mmrank takes no graph without edges, and one that weighs nothing changes nothing
            return mmrank.convert([(0, 0, 0.0)], weight=3, nodes=np.arange(len(self.nodes)))
        weights = self.weights.get(weight) if weight is not None else None
        columns = (self.sources, self.targets) if weights is None else (self.sources, self.targets, weights)
        return mmrank.convert(
            columns,
            source=1,
            target=2,
            weight=None if weights is None else 3,
            duplicates="count" if self.multigraph else "merge",
            undirected=not self.directed,
            nodes=np.arange(len(self.nodes)),
        )

    def by_node(self, scores: Floats) -> dict[Hashable, float]:
        return dict(zip(self.nodes, scores.tolist(), strict=True))


def convert_from_nx(G: Any, edge_attrs: Any = None, preserve_edge_attrs: Any = False, **_: object) -> ConvertedGraph:
    positions, edges = {node: at for at, node in enumerate(G)}, list(G.edges(data=True))
    sources, targets = (np.array([positions[edge[end]] for edge in edges], np.int64) for end in (0, 1))
    names = ["weight"] if preserve_edge_attrs else edge_attrs or ()
    weights = {
        name: np.array([data.get(name, 1) for *_, data in edges], np.float64)
        for name in names
        if any(name in data for *_, data in edges)
    }
    return ConvertedGraph(list(positions), sources, targets, weights, G.is_directed(), G.is_multigraph())


def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
    """No function here returns a graph."""
    return result


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def _shares(amounts: _Amounts, nodes: Sequence[Hashable]) -> Floats:
    values = np.array([1 if amounts is None else amounts.get(node, 0) for node in nodes], np.float64)
    if not values.sum():
        raise ZeroDivisionError
    return values / float(values.sum())


def _pagerank_objection(G: Any, given: Mapping[str, Any]) -> str | None:
    personalization, dangling = given.get("personalization"), given.get("dangling")
    if not (_is_amount(alpha := given.get("alpha", 0)) and alpha <= 1 and _is_amount(given.get("tol", 1))):
        return "alpha must be from 0 to 1, and tol not negative"
    for name in ("personalization", "nstart", "dangling"):
        values = [] if given.get(name) is None else [given[name].get(node, 0) for node in G]
        if not all(map(_is_amount, values)) or (values and not any(values)):
            return f"{name} must have some value above 0, and none below"
    rules = (None, personalization)
    if dangling is not None and not any(np.array_equal(_shares(dangling, G), _shares(rule, G)) for rule in rules):
        return "dangling must be uniform, or the same as personalization"
    return None


def _hits_objection(G: Any, given: Mapping[str, Any], weights: Sequence[float]) -> str | None:
    if given.get("method", "svd") not in _ROUNDS_TO_AN_ITERATION:
        return f"method must be {' or '.join(_ROUNDS_TO_AN_ITERATION)}"
    starts = {1} if given.get("nstart") is None else {given["nstart"].get(node, 0) for node in G}
    if len(starts) > 1 or not all(starts):
        return "nstart must be uniform, since the limit may depend on it"
    return None if any(weights) else "there must be an edge with some weight"


def can_run(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> bool | str:
    """True, or why mmrank could not give NetworkX's result."""
    known = inspect.signature(globals()[name]).parameters
    given = dict(zip(known, args, strict=False)) | dict(kwargs)
    G, weight = given["G"], given.get("weight", None if name.endswith("centrality") else "weight")
    if not isinstance(G, nx.Graph):
        return "the graph must be NetworkX's own"
    if newer := given.keys() - set(known):
        return f"the argument {min(newer)} is not known here"
    if name == "in_degree_centrality":
        return True
    if name == "harmonic_centrality":
        is_plain = given.get("distance") is None and given.get("sources") is None
        return is_plain or "every link must have length 1, and every node must be a source"
    if name == "betweenness_centrality":
        is_plain = given.get("k") is None and weight is None and not given.get("endpoints")
        return is_plain or "every link must have length 1, every node must be a source, and endpoints must not count"
    if name == "core_number":  # NetworkX would count such a neighbour twice, and refuses loops and multigraphs itself
        has_returns = G.is_directed() and any(G.has_edge(target, source) for source, target in G.edges())
        is_simple = not (has_returns or G.is_multigraph() or nx.number_of_selfloops(G))
        return is_simple or "no two nodes may be linked twice, and none to itself"
    if callable(weight):
        return "weight must name an attribute"
    weights = [] if weight is None else [value for *_, value in G.edges(data=weight, default=1)]
    if not all(map(_is_amount, weights)):
        return "weights must be finite and not negative"
    if name.endswith("centrality"):
        return "the graph must be no multigraph" if G.is_multigraph() else True
    if not len(G):
        return True
    return (_hits_objection(G, given, weights) if name == "hits" else _pagerank_objection(G, given)) or True


def pagerank(
    G: ConvertedGraph,
    alpha: float = 0.85,
    personalization: _Amounts = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    nstart: _Amounts = None,
    weight: Hashable = "weight",
    dangling: _Amounts = None,
) -> dict[Hashable, float]:
    if not G.nodes:
        return {}
    if max_iter < 1 or not tol:
        raise nx.PowerIterationFailedConvergence(max_iter)
    teleport = _shares(personalization, G.nodes)
    follows_teleport = dangling is None or np.array_equal(_shares(dangling, G.nodes), teleport)
    with G.converted(weight) as graph:
        try:
            ranking = mmrank.pagerank(
                graph,
                damping=alpha,
                seeds=None if personalization is None else {at: teleport[at] for at in np.flatnonzero(teleport)},
                dangling="teleport" if follows_teleport else "uniform",
                start="uniform" if nstart is None else graph.ranking(_shares(nstart, G.nodes)),
                stop="l1",
                tol=len(G.nodes) * tol,
                max_iterations=max_iter,
            )
        except ConvergenceError:
            raise nx.PowerIterationFailedConvergence(max_iter) from None
    return G.by_node(ranking.scores)


def hits(
    G: ConvertedGraph,
    max_iter: int = 100,
    tol: float = 1e-8,
    nstart: _Amounts = None,
    normalized: bool = True,
    *,
    method: str = "svd",
) -> tuple[dict[Hashable, float], dict[Hashable, float]]:
    """NetworkX passes `method` from version 3.7 on. Before that, it had only "svd"."""
    if not G.nodes:
        return {}, {}
    if max_iter < 1:
        raise nx.PowerIterationFailedConvergence(max_iter)
    with G.converted("weight") as graph:
        try:
            both = mmrank.hits(
                graph, tol=min(max(tol, _TIGHTEST), _LOOSEST), max_iterations=_ROUNDS_TO_AN_ITERATION[method] * max_iter
            )
        except ConvergenceError:
            raise nx.PowerIterationFailedConvergence(max_iter) from None
        hubs, authorities = both.hub.scores, both.authority.scores
        if not normalized and method == "power_iteration":
            hubs, authorities = hubs / hubs.max(), authorities / authorities.max()
        elif not normalized:
            authorities = authorities / np.linalg.norm(authorities)
            hubs = graph.to_scipy() @ authorities
    return G.by_node(hubs), G.by_node(authorities)


def in_degree_centrality(G: ConvertedGraph) -> dict[Hashable, float]:
    if len(G.nodes) <= 1:
        return dict.fromkeys(G.nodes, 1)
    degrees = np.bincount(G.targets, minlength=len(G.nodes)).astype(np.float64)
    return G.by_node(degrees * (1 / (len(G.nodes) - 1)))


def _values(amounts: Mapping[Hashable, float], nodes: Sequence[Hashable]) -> Floats:
    return np.array([amounts[node] for node in nodes], np.float64)


def _power_steps(
    G: ConvertedGraph, weight: Hashable, x: Floats, step: Callable[[Floats, Floats], Floats], max_iter: int, tol: float
) -> Floats:
    """`step` is given x and A^T x. They end by NetworkX's rule, so that the result is the same to its last digits."""
    with G.converted(weight) as graph, np.errstate(all="ignore"):
        transposed = graph.to_operator().T
        for _ in range(max_iter):
            last, x = x, step(x, transposed @ x)
            if np.abs(x - last).sum() < len(x) * tol:
                return x
    raise nx.PowerIterationFailedConvergence(max_iter)


def _of_length_one(x: Floats) -> Floats:
    return x / (float(np.linalg.norm(x)) or 1)


def katz_centrality(
    G: ConvertedGraph,
    alpha: float = 0.1,
    beta: Any = 1.0,
    max_iter: int = 1000,
    tol: float = 1e-6,
    nstart: _Amounts = None,
    normalized: bool = True,
    weight: Hashable = None,
) -> dict[Hashable, float]:
    if not G.nodes:
        return {}
    try:
        own = np.full(len(G.nodes), float(beta))
    except (TypeError, ValueError):
        if set(beta) != set(G.nodes):
            raise nx.NetworkXError("beta must be a number, or a dictionary with a value for every node") from None
        own = _values(beta, G.nodes)
    start = np.zeros(len(G.nodes)) if nstart is None else _values(nstart, G.nodes)
    x = _power_steps(G, weight, start, lambda _, received: alpha * received + own, max_iter, tol)
    return G.by_node(_of_length_one(x) if normalized else x)


def eigenvector_centrality(
    G: ConvertedGraph, max_iter: int = 100, tol: float = 1e-6, nstart: _Amounts = None, weight: Hashable = None
) -> dict[Hashable, float]:
    if not G.nodes:
        raise nx.NetworkXPointlessConcept("a graph with no nodes has no centrality")
    start = np.ones(len(G.nodes)) if nstart is None else _values(nstart, G.nodes)
    if not start.any():
        raise nx.NetworkXError("the initial vector cannot have all zero values")
    x = _power_steps(G, weight, start / start.sum(), lambda x, received: _of_length_one(x + received), max_iter, tol)
    return G.by_node(x)


def harmonic_centrality(
    G: ConvertedGraph, nbunch: Any = None, distance: None = None, sources: None = None
) -> dict[Hashable, float]:
    scores: dict[Hashable, float] = {}
    if G.nodes:
        with G.converted(None) as graph:
            scores = G.by_node(mmrank.harmonic(graph, exact=True, max_iterations=len(G.nodes) + 1).scores)
    return {node: scores[node] for node in nx.empty_graph(G.nodes).nbunch_iter(nbunch)}


def betweenness_centrality(
    G: ConvertedGraph,
    k: None = None,
    normalized: bool = True,
    weight: None = None,
    endpoints: bool = False,
    seed: Any = None,
) -> dict[Hashable, float]:
    if not G.nodes:
        return {}
    with G.converted(None) as graph:
        scores = mmrank.betweenness(graph, exact=True).scores
    pairs = (len(G.nodes) - 1) * (len(G.nodes) - 2) / (1 if G.directed else 2)
    return G.by_node(scores if normalized else scores * pairs)


def core_number(G: ConvertedGraph) -> dict[Hashable, int]:
    if not G.nodes:
        return {}
    with G.converted(None) as graph:
        return dict(zip(G.nodes, map(int, mmrank.coreness(graph).scores), strict=True))
