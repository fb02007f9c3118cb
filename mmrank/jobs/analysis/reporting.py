"""Gathers what the report shows."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.jobs.analysis.comparison import Agreement, changed, each_ranking, options_for, put_in_file, refuse_unused
from mmrank.jobs.analysis.distances import Distances
from mmrank.jobs.analysis.facts import readable_facts
from mmrank.jobs.lookup import find_nodes
from mmrank.jobs.ranking.solving import describe
from mmrank.messages import counted, listed
from mmrank.native import Bytes, Floats, Ints, Longs
from mmrank.options.declaration import NodeId
from mmrank.options.output import REPORTED_TOP
from mmrank.options.ranking import SolverOptions
from mmrank.output import plots
from mmrank.output.report.content import BowTie, Concentration, Home, Node, ReportContent, ShownRanking, Size
from mmrank.output.report.page import page
from mmrank.output.sheet import as_list, named
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import all_rankings
from mmrank.results.order import NO_NODES, best, certain_ranks
from mmrank.results.similarity import ranks_of
from mmrank.results.solution import Solution
from mmrank.runtime.addresses import as_path
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.spelling import for_the_command, option
from mmrank.store.reader import Store
from mmrank.traversal.distances import UNREACHED
from mmrank.traversal.strong import bow_tie

# The table also has this many of the best of each other ranking, so that sorting by it shows its true top.
_OTHER_LEADERS = 10
# So many nodes are in the arc diagram, and in each list of dead ends and orphans, which keeps them legible on a phone.
_PICTURED, _LOOSE_ENDS = 30, 10
# Greater distances from the home page share one row, which keeps the list to a phone's screen.
_FURTHEST_LISTED = 20
# These make a smooth curve, and keep the page's size independent of the graph's.
_POINTS_ON_A_CURVE = 120
_ANY_NODE = np.empty(0, np.uint8)
_ALWAYS_SHOWN = ("damping", "dangling", "tol")
_SHOWN_IF_GIVEN = ("seeds", "scale", "start", "iterations", "stop", "max_iterations", "allow_unconverged")


@dataclass(eq=False, repr=False)
class _Ranked:
    """One ranking, put away in files while the others are worked out."""

    scores: ArrayFile
    ranks: ArrayFile
    leaders: Longs
    total: float
    # A lower score cannot be told from 0.
    noise: float


def _top(scores: Floats, count: int, budget: Budget, allowed: Bytes = _ANY_NODE) -> Longs:
    return np.concatenate([NO_NODES, *(nodes.copy() for nodes in best(scores, count, budget, allowed))])


def _put_away(scores: Floats, ranks: Ints, top: int, solution: Solution, budget: Budget) -> _Ranked:
    leaders = _top(scores, top, budget)
    # A solver with no bound shows a score of 0 as a number of the order of its tolerance.
    noise = SolverOptions.tol * float(scores[leaders[0]]) if solution.scale == "sum" and not solution.exact else 0
    return _Ranked(put_in_file(scores, budget), put_in_file(ranks, budget), leaders, float(scores.sum()), noise)


def _steps_up_to(most: int) -> Longs:
    """Whole numbers that are evenly spaced on a logarithmic axis, with each of the first ten."""
    along = np.geomspace(1, most, _POINTS_ON_A_CURVE).round().astype(np.int64)
    return np.union1d(along, np.arange(1, min(most, 10) + 1))


def _concentration(scores: Floats, budget: Budget) -> Concentration:
    ks, total = _steps_up_to(len(scores)), float(scores.sum())
    held, passed, so_far, half = np.zeros(len(ks)), 0, 0.0, 1
    for batch in best(scores, len(scores), budget):
        for start, stop in spans(len(batch), budget.sizes.vector_slice):
            sums = so_far + np.cumsum(scores[batch[start:stop]])
            inside = (ks > passed) & (ks <= passed + len(sums))
            held[inside] = sums[ks[inside] - passed - 1]
            # Scores that make exactly half may fall short of it by their error.
            half += int(np.count_nonzero(sums < total * (0.5 - 1e-9)))
            passed, so_far = passed + len(sums), float(sums[-1])
    return Concentration(half, dict(zip(ks.tolist(), (held / (so_far or 1)).tolist(), strict=True)))


def _leaders(rankings: dict[str, _Ranked]) -> Longs:
    """The top of the first ranking and the leaders of the others that have a score, in the order of the first."""
    first, *others = rankings.values()
    nodes = set(first.leaders.tolist())
    for ranked in others:
        nodes.update(node for node in ranked.leaders.tolist() if ranked.scores[node])
    return np.array(sorted(nodes, key=first.ranks.__getitem__))


def _at_least(degrees: Floats, levels: Longs) -> Longs:
    """For each level, how many nodes have at least that degree. This sorts `degrees` in place."""
    degrees.sort()
    return len(degrees) - np.searchsorted(degrees, levels)


def _by_degree(store: Store, first: _Ranked, levels: Longs, budget: Budget) -> tuple[Longs, Longs, Longs, Longs]:
    """The best dead ends, the orphans with the most links, and the counts `_at_least` of in- and out-degrees."""
    vector = zeros(store.nodes, np.float64)
    store.in_links.all_degrees(vector, budget.sizes.piece)
    is_orphan = (vector == 0).view(np.uint8)
    in_counts = _at_least(vector, levels)
    store.out_links.all_degrees(vector, budget.sizes.piece)
    is_dead_end = (vector == 0).view(np.uint8)
    orphans = _top(vector, _LOOSE_ENDS, budget, is_orphan)
    out_counts = _at_least(vector, levels)
    dead_ends = _top(first.scores.read(0, store.nodes, vector), _LOOSE_ENDS, budget, is_dead_end)
    return dead_ends, orphans, in_counts, out_counts


def _nodes(store: Store, chosen: Longs, rankings: dict[str, _Ranked], budget: Budget) -> list[Node]:
    nodes = []
    for some, names in named(store, [chosen], budget):
        ids, labels = as_list(names["node"]), as_list(names["label"]) if "label" in names else [""] * len(some)
        degrees = store.degrees(some, budget.window_bytes())
        for row, at in enumerate(some.tolist()):
            ranks = {name: ranked.ranks[at] for name, ranked in rankings.items()}
            scores = {name: ranked.scores[at] for name, ranked in rankings.items()}
            scores |= {name: 0.0 for name, ranked in rankings.items() if scores[name] < ranked.noise}
            nodes.append(
                Node(str(ids[row]), labels[row], int(degrees["in"][row]), int(degrees["out"][row]), ranks, scores)
            )
    return nodes


def _seen_from(home: Longs, store: Store, rankings: dict[str, _Ranked], budget: Budget) -> Home:
    distances, counts = Distances(store, home, False, budget), np.zeros(_FURTHEST_LISTED + 1, np.int64)
    for start, stop in spans(store.nodes, budget.sizes.vector_slice):
        some = distances.by_node[start:stop]
        counts += np.bincount(np.minimum(some[some != UNREACHED], _FURTHEST_LISTED), minlength=len(counts))
    scores = next(iter(rankings.values())).scores.read(0, store.nodes)
    leading = _top(scores, _LOOSE_ENDS, budget, (distances.by_node == UNREACHED).view(np.uint8))
    (node,) = _nodes(store, home, rankings, budget)
    return Home(
        name=node.label or node.id,
        counts=counts[: distances.furthest + 1].tolist(),
        goes_further=distances.furthest > _FURTHEST_LISTED,
        unreached=store.nodes - distances.reached,
        leading_unreached=_nodes(store, leading, rankings, budget),
    )


def _links_among(store: Store, nodes: Longs, budget: Budget) -> Iterator[tuple[int, int]]:
    for source, node in enumerate(nodes.tolist()):
        for _, rows in store.out_links.edges(budget.sizes.piece, node, node + 1):
            yield from ((source, target) for target in np.flatnonzero(np.isin(nodes, rows.columns)).tolist())


def _graph_facts(store: Store) -> list[tuple[str, str]]:
    """The store's facts, without those that the top of the page gives.

    A page that is sent on shows no folders of the sender's, and no notes, which quote the rest of the input.
    """
    facts = [
        (name, value)
        for name, value in readable_facts(store, of_path=os.path.basename)
        if name not in ("nodes", "edges", "self-loops", "size", "format", "note", "warning")
    ]
    if warnings := len(store.manifest.warnings):
        facts.append(("warning", f"the input gave {counted(warnings, 'warning')}"))
    return facts


def _shown(value: object) -> str:
    """An option's value as text. A file loses its folders, but a seed that only looks like a path is shown whole."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.isfile(value)):
        return os.path.basename(value)
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(as_path(value))


def _options_used(options: PageRankOptions) -> list[tuple[str, str]]:
    return [(name, _shown(getattr(options, name))) for name in (*_ALWAYS_SHOWN, *changed(options, _SHOWN_IF_GIVEN))]


def _runs(solutions: dict[str, Solution], given: PageRankOptions) -> dict[str, tuple[Solution, SolverOptions]]:
    """The solution and the options of each algorithm that iterates, by its title."""
    runs = {}
    for name, solution in solutions.items():
        algorithm, _ = all_rankings()[name]
        if solution.errors or algorithm.iterative:
            runs[algorithm.title] = solution, options_for(algorithm, given)
    return runs


def _outcomes(runs: dict[str, tuple[Solution, SolverOptions]]) -> Iterator[tuple[str, str]]:
    for title, (solution, options) in runs.items():
        yield title, describe(solution, options) + ("" if solution.converged else "; not converged")
        yield from ((fact, f"{value:.6g}") for fact, value in solution.facts.items())
        if solution.doubt:
            yield "warning", for_the_command(solution.doubt)


def _described(name: str, ranked: _Ranked) -> ShownRanking:
    _, score = all_rankings()[name]
    return ShownRanking(name, score.title, score.meaning, score.figure, ranked.total)


def _curve_of(errors: list[float]) -> tuple[Longs, Floats]:
    shown = np.unique(np.linspace(0, len(errors) - 1, min(len(errors), _POINTS_ON_A_CURVE)).astype(np.int64))
    return shown + 1, np.array(errors, np.float64)[shown]


def usual_title(files: Sequence[str]) -> str:
    names = [Path(os.path.abspath(name)).name if name != "-" else "standard input" for name in files]
    return f"Rankings of {listed(names) or 'a graph'}"


def report_page(
    title: str,
    store: Store,
    names: Sequence[str],
    options: PageRankOptions,
    top: int | None,
    home: NodeId | None,
    budget: Budget,
) -> bytes:
    plots.require_matplotlib()
    refuse_unused(options, names, "rankings")
    home_node = None if home is None else find_nodes(store, Strings.typed([home]), option("home"), budget)
    budget, top = budget.for_nodes(store.nodes), min(top or REPORTED_TOP, store.nodes)
    shape = BowTie(*bow_tie(store, budget))
    # Tops that hold most of a small graph could not but agree.
    compared = max(min(REPORTED_TOP, store.nodes // 4), 1)
    agreement, rankings, solutions = Agreement(names, [compared], True, budget), {}, {}
    for name, scores, solution in each_ranking(store, names, options, budget):
        solutions[name], shown = solution, min(top, _OTHER_LEADERS)
        if name == names[0]:
            concentration, shown = _concentration(scores, budget), top
            certain = certain_ranks(scores, solution.bound, top, solution.listable, budget)
        ranks = ranks_of(scores, budget)
        rankings[name] = _put_away(scores, ranks, shown, solution, budget)
        agreement.add(name, scores, solution.listable.seeded, ranks)
        del scores, ranks  # or they would still be held while the next solver runs
    rankings, runs = {name: rankings[name] for name in names}, _runs(solutions, options)
    chosen, levels, pictured = _leaders(rankings), _steps_up_to(store.nodes), min(_PICTURED, top)
    leading_dead_ends, some_orphans, linked, linking = _by_degree(store, rankings[names[0]], levels, budget)
    dead_ends, orphans = store.nodes - int(linking[0]), store.nodes - int(linked[0])
    content = ReportContent(
        title=title,
        rankings=[_described(name, ranked) for name, ranked in rankings.items()],
        size=Size(store.nodes, store.edges, dead_ends, orphans, store.manifest.self_loops),
        nodes=_nodes(store, chosen, rankings, budget),
        dead_ends=_nodes(store, leading_dead_ends, rankings, budget),
        orphans=_nodes(store, some_orphans, rankings, budget),
        home=None if home_node is None else _seen_from(home_node, store, rankings, budget),
        bow_tie=shape,
        weighted=store.weighted,
        top=top,
        certain=certain,
        concentration=concentration,
        pictured=pictured,
        links=list(_links_among(store, chosen[:pictured], budget)),
        agreement_at=compared,
        agreement=next(agreement.values())[1],
        agreement_curves=agreement.curves(lambda name: all_rankings()[name][1].title),
        degree_curves={"links in": (levels, linked / store.nodes), "links out": (levels, linking / store.nodes)},
        convergence={
            title: _curve_of(solution.errors) for title, (solution, _) in runs.items() if not solution.outcome
        },
        graph_facts=_graph_facts(store),
        options=[*(_options_used(options) if "pagerank" in names else ()), *_outcomes(runs)],
    )
    return page(content)
