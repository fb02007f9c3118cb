"""The algorithms, as functions of a graph."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeVar

from mmrank.api.boundary import READING, none_unless_given, public, refuse_unknown, top_of
from mmrank.api.ranking import Hits, Ranking
from mmrank.api.stores import graph_of
from mmrank.jobs.ranking.solving import checked, oriented, report_or_raise, solve
from mmrank.native import Floats
from mmrank.options.declaration import NodeId, PathName, pick, require
from mmrank.options.output import DEFAULT_TOP
from mmrank.options.ranking import USUAL_ITERATIONS, NamedStart, Norm, Scale, SolverOptions
from mmrank.options.resources import refuse_a_cluster
from mmrank.rank.hits import HitsOptions, Update
from mmrank.rank.pagerank import Dangling, Exclusion, PageRankOptions, UnknownSeeds
from mmrank.rank.table import algorithm_named, room_for
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.store.nodes import Nodes

_Options = TypeVar("_Options", bound=SolverOptions)


def _solver_options(kind: type[_Options], keywords: Mapping[str, Any], function: str) -> _Options:
    refuse_unknown(keywords["reading"], READING, function)
    trace = keywords.get("trace")
    require(trace is None or callable(trace), "trace", "a function of the step and its scores", trace)
    return checked(pick(kind, {**keywords, "strict": keywords["reading"].get("strict")}))


def _solved(name: str, keywords: Mapping[str, Any]) -> tuple[Nodes, Solution, Budget]:
    """Run an algorithm. `keywords` has all the arguments of its public function."""
    algorithm = algorithm_named(name)
    if not algorithm.on_cluster:
        refuse_a_cluster(algorithm.name, keywords["reading"].pop("cluster", None))
    options = _solver_options(algorithm.options, keywords, algorithm.name)
    with room_for(algorithm), graph_of(keywords["graph"], keywords["reading"], keywords) as (opened, budget):
        report_or_raise(solution := solve(oriented(opened._store, options, budget), options, budget), options)
        return opened._nodes(), solution, budget


@public
@none_unless_given("max_iterations")
def pagerank(
    graph: Any,
    *,
    damping: float = PageRankOptions.damping,
    tol: float = SolverOptions.tol,
    max_iterations: int = USUAL_ITERATIONS,
    seeds: Mapping[Any, float] | Iterable[NodeId] | NodeId | PathName | None = None,
    exclude: Exclusion | None = None,
    unknown_seeds: UnknownSeeds = PageRankOptions.unknown_seeds,
    local: bool = False,
    epsilon: float | None = None,
    dangling: Dangling = PageRankOptions.dangling,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = PageRankOptions.scale,
    start: NamedStart | PathName | Ranking | Mapping[Any, float] = SolverOptions.start,
    iterations: int | None = None,
    stop: Norm | None = None,
    trace: Callable[[int, Floats], object] | None = None,
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    cluster: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """PageRank: the share of its time that a walk along the links spends at each node.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        damping: The chance that the walk follows a link. Otherwise it teleports.
        tol: The scores are proven to be within this L1 distance of the exact ones.
        max_iterations: Raise `ConvergenceError` if `tol` is not reached in this many. If it is not given, a high
            damping gets as many more as it needs.
        seeds: Teleport only to these nodes: a mapping from id to weight, a list of ids, one id, or a file. A label
            that only one node has will do for its id.
        exclude: Leave the `seeds` out of `top` and other listings, or with `neighbours` also all that they link to.
        only: List only the nodes whose id or label has a match of this regular expression. No score changes.
        unknown_seeds: Raise an `error` at a seed that is no node, or `skip` it.
        local: Explore only around the seeds, in a time that does not grow with the graph. Each score is then a lower
            bound, `error` is the L1 distance from the exact ones, and nodes that were not reached are not listed.
        epsilon: With `local`, stop when no node has more than this left for each of its out-links. By default 1e-6.
        dangling: Where the walk goes from a node with no out-links: as it would `teleport`, to any node (`uniform`),
            to any other node (`others`), or nowhere (`drop`).
        reverse: Turn every edge round.
        scale: Make the `sum`, `mean`, `max` or `l2` norm of the scores 1.
        start: `uniform`, `ones`, `zeros`, `sqrt`, or to save time an earlier ranking, its file or a dictionary.
        iterations: Textbook mode: take exactly this many plain steps from `start`.
        stop: Textbook mode: take plain steps until this norm of the change (`l1`, `l2` or `max`) is below `tol`.
        trace: In textbook mode, is called with each step's number and scores, from step 0.
        allow_unconverged: Return the scores even if `tol` is not reached.
        memory: The most memory to use, in bytes or as in `512M`.
        threads: How many threads to use. The scores do not depend on it.
        tmp: The folder for scratch files.
        cluster: The address of a Dask scheduler, or a client, whose workers are to do the work.
        progress: Show a progress bar.
        reading: `strict`, and if `graph` is yet to be converted, the keywords of `convert` that describe the input.

    >>> import mmrank
    >>> graph = mmrank.convert([("a", "b"), ("b", "a"), ("c", "a")])
    >>> [(node, round(score, 4)) for node, score in mmrank.pagerank(graph).top(2)]
    [('a', 0.4865), ('b', 0.4635)]
    >>> mmrank.pagerank(graph, seeds={"b": 1.0})["c"]
    0.0
    """
    return Ranking(*_solved("pagerank", locals()))


@public
@none_unless_given("max_iterations")
def pagerank_many(
    graph: Any,
    seed_sets: Any,
    top: int | Literal["all"] = DEFAULT_TOP,
    exclude: Exclusion | None = None,
    *,
    damping: float = PageRankOptions.damping,
    tol: float = SolverOptions.tol,
    max_iterations: int = USUAL_ITERATIONS,
    unknown_seeds: UnknownSeeds = PageRankOptions.unknown_seeds,
    local: bool = False,
    epsilon: float | None = None,
    dangling: Dangling = PageRankOptions.dangling,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = PageRankOptions.scale,
    start: NamedStart | PathName | Ranking | Mapping[Any, float] = SolverOptions.start,
    iterations: int | None = None,
    stop: Norm | None = None,
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    cluster: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Any:
    """A personalised PageRank for each of many sets of seeds, in far less time than a loop over `pagerank` takes.

    Returns a `pyarrow.Table` with the columns of a ranking, after `set`. Each set's scores are within `tol`.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        seed_sets: A mapping from each set's name to its `seeds`, as `pagerank` takes them. Or a file or a table with
            the columns set, node and perhaps weight; in one column or a list, each node is a set of its own.
        top: How many nodes to list for each set.
        exclude: Do not list a set's `seeds`, or with `neighbours` also all that they link to.

    The other keywords are explained under `pagerank`.

    >>> import mmrank
    >>> table = mmrank.pagerank_many([(1, 2), (2, 3), (3, 1)], {"ann": [1], "bob": [2]}, top=1, exclude="seeds")
    >>> table.select(["set", "node"]).to_pylist()
    [{'set': 'ann', 'node': 2}, {'set': 'bob', 'node': 3}]
    """
    keywords = dict(locals())
    from mmrank.jobs.ranking.many import many_rankings
    from mmrank.output.exact import table_of

    require(seed_sets is not None, "seed_sets", "a mapping, a file or a table", seed_sets)
    options, top = _solver_options(PageRankOptions, keywords, "pagerank_many"), top_of(top)
    with (
        graph_of(graph, reading, keywords) as (opened, budget),
        many_rankings(opened._store, options, top, budget) as (sheet, _),
    ):
        return table_of(sheet)


@public
def hits(
    graph: Any,
    *,
    tol: float = SolverOptions.tol,
    max_iterations: int = USUAL_ITERATIONS,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = HitsOptions.scale,
    start: NamedStart | PathName | Hits = SolverOptions.start,
    iterations: int | None = None,
    stop: Norm | None = None,
    update: Update = HitsOptions.update,
    trace: Callable[[int, Floats, Floats], object] | None = None,
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    cluster: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Hits:
    """HITS: a good authority is linked to by good hubs, and a good hub links to good authorities.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        tol: The most that the scores may be from their limit, as an estimated L1 distance.
        max_iterations: Raise `ConvergenceError` if `tol` is not reached in this many.
        reverse: Turn every edge round.
        only: List only the nodes whose id or label has a match of this regular expression.
        scale: Make the `sum`, `mean`, `max` or `l2` norm of each vector 1, or leave it (`none`).
        start: In textbook mode: `uniform`, `ones`, `zeros`, `sqrt`, or an earlier result or its file.
        iterations: Textbook mode: take exactly this many plain steps from `start`.
        stop: Textbook mode: take plain steps until this norm of the change (`l1`, `l2` or `max`) is below `tol`.
        update: In textbook mode, take hubs from the new authorities (`sequential`) or the old (`simultaneous`).
        trace: In textbook mode, is called with each step's number, authorities and hubs.
        allow_unconverged: Return the scores even if `tol` is not reached.
        memory: The most memory to use, in bytes or as in `512M`.
        threads: How many threads to use. The scores do not depend on it.
        tmp: The folder for scratch files.
        cluster: The address of a Dask scheduler, or a client, whose workers are to do the work.
        progress: Show a progress bar.
        reading: `strict`, and if `graph` is yet to be converted, the keywords of `convert` that describe the input.

    >>> import mmrank
    >>> both = mmrank.hits([(1, 3), (2, 3)])
    >>> both.authority.top(1), both.hub.top(2)
    ([(3, 1.0)], [(1, 0.5), (2, 0.5)])
    """
    return Hits(*_solved("hits", locals()))


@public
def indegree(
    graph: Any,
    *,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = SolverOptions.scale,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """The number of each node's in-links, or their weight in a weighted graph, over the number of nodes.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        reverse: Count out-links instead.
        only: List only the nodes whose id or label has a match of this regular expression.
        scale: Make the `sum`, `mean`, `max` or `l2` norm of the scores 1.
        memory: The most memory to use, in bytes or as in `512M`.
        threads: How many threads to use. The scores do not depend on it.
        tmp: The folder for scratch files.
        progress: Show a progress bar.
        reading: `strict`, and if `graph` is yet to be converted, the keywords of `convert` that describe the input.

    >>> import mmrank
    >>> mmrank.indegree([(1, 2)])[2]
    0.5
    """
    return Ranking(*_solved("indegree", locals()))


@public
@none_unless_given("max_iterations")
def katz(
    graph: Any,
    *,
    alpha: float | None = None,
    tol: float = SolverOptions.tol,
    max_iterations: int = USUAL_ITERATIONS,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = SolverOptions.scale,
    start: PathName | Ranking | Mapping[Any, float] | None = None,
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    cluster: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """Katz centrality: the x with x = 1 + alpha A^T x. A walk of k links into a node adds alpha^k to its score.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        alpha: By default, half of 1 / max(spectral radius, greatest weight). The result's `facts` has it. One at
            which the sum diverges raises `ConvergenceError`.
        tol: Each score is proven to be within this share of the exact one.
        max_iterations: If it is not given, a graph with no cycle gets as many as its longest path needs.
        start: An earlier ranking, its file or a dictionary. It saves time only if it is unscaled and has this `alpha`.

    The other keywords are explained under `pagerank`.

    >>> import mmrank
    >>> mmrank.katz([("a", "b"), ("b", "c")]).top(3)
    [('c', 1.75), ('b', 1.5), ('a', 1.0)]
    """
    return Ranking(*_solved("katz", locals()))


@public
def eigenvector(
    graph: Any,
    *,
    tol: float = SolverOptions.tol,
    max_iterations: int = USUAL_ITERATIONS,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = "l2",
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    cluster: Any = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """Eigenvector centrality: each score is in proportion to the sum of the scores that link to it.

    It is the limit of x = (A^T + I) x from equal scores. The result's `facts` has the `eigenvalue` of A. A graph with
    no cycle raises `InputError`.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        tol: The most that scores that sum to 1 may be from their limit, as an estimated L1 distance.

    The other keywords are explained under `pagerank`.

    >>> import mmrank
    >>> mmrank.eigenvector([("a", "b"), ("b", "c")], undirected=True).scores.round(4).tolist()
    [0.5, 0.7071, 0.5]
    """
    return Ranking(*_solved("eigenvector", locals()))


@public
def harmonic(
    graph: Any,
    *,
    exact: bool = False,
    registers: int | None = None,
    max_iterations: int | None = None,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = SolverOptions.scale,
    allow_unconverged: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """Harmonic centrality: the sum of 1 / distance to a node from every other, in links. Weights are ignored.

    It is exact up to 20,000 nodes. Above that the first 100 scores are exact, and the others are estimated. The
    result's `error` is 0, or the expected relative error of an estimate.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        exact: Find the exact scores on any graph. That takes a pass over it for every 512 nodes.
        registers: Estimate the scores with this power of two, by default 256. The error is 1.04 over its root.
        max_iterations: Raise `ConvergenceError` if some distance is this long. By default 1,000, or more on a graph
            of under a million nodes.

    The other keywords are explained under `pagerank`.

    >>> import mmrank
    >>> mmrank.harmonic([("a", "b"), ("b", "c")]).top(3)
    [('c', 1.5), ('b', 1.0), ('a', 0.0)]
    """
    return Ranking(*_solved("harmonic", locals()))


@public
def betweenness(
    graph: Any,
    *,
    tol: float | None = None,
    exact: bool = False,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = SolverOptions.scale,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """Betweenness: the share of the shortest paths between other nodes that pass through a node. Weights are ignored.

    It is exact if nodes times edges is at most 1e9, and is otherwise estimated from a sample of paths. The result's
    `error` is 0, or a bound that every score keeps with 99% confidence.

    Args:
        graph: A `Graph`, a store's path, or anything that `convert` takes.
        tol: Sample until `error` is at most this. By default it is a fifth of the greatest score, but at least 0.001.
        exact: Find the exact scores on any graph. That takes a search from every node.

    The other keywords are explained under `pagerank`.

    >>> import mmrank
    >>> mmrank.betweenness([("a", "b"), ("b", "c")]).top(2)
    [('b', 0.5), ('a', 0.0)]
    """
    return Ranking(*_solved("betweenness", locals()))


@public
def coreness(
    graph: Any,
    *,
    reverse: bool = False,
    only: str | None = None,
    scale: Scale = SolverOptions.scale,
    memory: int | str | None = None,
    threads: int | None = None,
    tmp: PathName | None = None,
    progress: bool = False,
    **reading: Any,
) -> Ranking:
    """Coreness: the greatest k such that a node is in a part where every node has k neighbours.

    A neighbour is another node with a link either way, counted once. The keywords are explained under `pagerank`.

    >>> import mmrank
    >>> mmrank.coreness([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")]).top(4)
    [('a', 2.0), ('b', 2.0), ('c', 2.0), ('d', 1.0)]
    """
    return Ranking(*_solved("coreness", locals()))
