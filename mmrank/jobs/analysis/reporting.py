"""Gathers what the report shows."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmrank.jobs.analysis.comparison import Agreement, each_ranking, options_for
from mmrank.jobs.ranking.listing import readable_facts
from mmrank.jobs.ranking.solving import describe
from mmrank.messages import counted, listed
from mmrank.native import Floats, Ints, Longs
from mmrank.options.output import REPORTED_TOP
from mmrank.options.ranking import SolverOptions
from mmrank.output import plots
from mmrank.output.report.content import BowTie, Concentration, Node, ReportContent, ShownRanking, Size
from mmrank.output.report.page import page
from mmrank.output.sheet import as_list, named
from mmrank.rank.pagerank import PAGERANK, PageRankOptions
from mmrank.rank.table import RANKINGS
from mmrank.results.order import best, certain_ranks
from mmrank.results.similarity import ranks_of
from mmrank.results.solution import Solution
from mmrank.runtime.addresses import as_path
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.runtime.scratch import scratch_parent
from mmrank.spelling import for_the_command
from mmrank.store.matrix import Matrix
from mmrank.store.reader import Store
from mmrank.traversal.strong import bow_tie

# The table also has this many of the best of each other ranking, so that sorting by it shows its true top.
_OTHER_LEADERS = 10
_PICTURED = 30
_LOOSE_ENDS = 10
_POINTS_ON_A_CURVE = 120
_ALWAYS_SHOWN = ("damping", "dangling", "tol")
_SHOWN_IF_GIVEN = ("seeds", "scale", "start", "iterations", "stop", "max_iterations", "allow_unconverged")


@dataclass(frozen=True)
class _Ranked:
    """One ranking, put away in files while the others are worked out."""

    scores: ArrayFile
    ranks: ArrayFile
    leaders: Longs
    total: float
    # A lower score cannot be told from 0.
    noise: float


def _put_away(scores: Floats, ranks: Ints, leaders: int, solution: Solution, budget: Budget) -> _Ranked:
    folder = scratch_parent(budget.resources.tmp)
    found = np.concatenate([nodes.copy() for nodes in best(scores, leaders, budget)])
    # A solver with no bound shows a score of 0 as a number of the order of its tolerance.
    noise = SolverOptions.tol * float(scores[found[0]]) if solution.scale == "sum" and not solution.exact else 0
    files = scratch_array(folder, np.float64), scratch_array(folder, np.int32)
    ranked = _Ranked(*files, found, float(scores.sum()), noise)
    ranked.scores.append(scores)
    ranked.ranks.append(ranks)
    return ranked


def _steps_up_to(most: int) -> Longs:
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


def _at_least(matrix: Matrix, levels: Longs, step: int) -> Longs:
    """How many nodes have at least so many links."""
    counts = np.zeros(len(levels) + 1, np.int64)
    for start, stop in spans(matrix.nodes, step):
        degrees = _degrees(matrix, start, stop)
        counts += np.bincount(np.searchsorted(levels, degrees, "right"), minlength=len(counts))
    return np.cumsum(counts[::-1])[::-1][1:]


def _leaders(rankings: dict[str, _Ranked]) -> Longs:
    """Those of all the rankings, in the order of the first."""
    first = next(iter(rankings.values()))
    scored = (
        at for ranked in rankings.values() for at in ranked.leaders.tolist() if ranked is first or ranked.scores[at]
    )
    return np.array(sorted(set(scored), key=first.ranks.__getitem__))


def _degrees(links: Matrix, start: int, stop: int) -> Longs:
    return np.diff(links.offsets.file.read(start, stop + 1))


def _first_without(links: Matrix, key: Callable[[int, int], Longs], step: int) -> Longs:
    """The few nodes with no such links that have the least keys. `key` gives those of a range of nodes."""
    nodes = keys = np.empty(0, np.int64)
    for start, stop in spans(links.nodes, step):
        found = np.flatnonzero(_degrees(links, start, stop) == 0)
        nodes, keys = np.append(nodes, start + found), np.append(keys, key(start, stop)[found])
        order = np.argsort(keys, kind="stable")[:_LOOSE_ENDS]
        nodes, keys = nodes[order], keys[order]
    return nodes


def _nodes(store: Store, chosen: Longs, rankings: dict[str, _Ranked], budget: Budget) -> list[Node]:
    nodes = []
    for some, names in named(store, [chosen] if len(chosen) else [], budget):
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


def _links_among(store: Store, nodes: Longs, budget: Budget) -> Iterator[tuple[int, int]]:
    for source, node in enumerate(nodes.tolist()):
        for _, rows in store.out_links.edges(budget.sizes.piece, node, node + 1):
            yield from ((source, target) for target in np.flatnonzero(np.isin(nodes, rows.columns)).tolist())


def _graph_facts(store: Store) -> list[tuple[str, str]]:
    """Those that the top of the page does not give.

    A page that is sent on shows no folders of the sender's, and no notes, which quote the rest of the input.
    """
    facts = [
        (name, re.sub(r"[^'=]*[/\\]", " ", value) if value.startswith("nodes =") else value)
        for name, value in readable_facts(store, of_path=os.path.basename)
        if name not in ("nodes", "edges", "self-loops", "size", "format", "note", "warning")
    ]
    warnings = len(store.manifest.warnings)
    return facts + [("warning", f"the input gave {counted(warnings, 'warning')}")] * bool(warnings)


def _shown(value: object) -> str:
    """Of a file only its name. A seed may look like a path, and is shown whole."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.isfile(value)):
        return os.path.basename(value)
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(as_path(value))


def _options_used(options: PageRankOptions) -> list[tuple[str, str]]:
    given = [name for name in _SHOWN_IF_GIVEN if repr(getattr(options, name)) != repr(getattr(PageRankOptions, name))]
    values = ((name, getattr(options, name)) for name in (*_ALWAYS_SHOWN, *given))
    return [(name, _shown(value)) for name, value in values]


def _runs(solutions: dict[str, Solution], given: PageRankOptions) -> dict[str, tuple[Solution, SolverOptions]]:
    """By the title of each algorithm that has something to say of its run."""
    algorithms = ((RANKINGS[name][0], solution) for name, solution in solutions.items())
    return {
        one.title: (solution, options_for(one, given))
        for one, solution in algorithms
        if solution.errors or one.iterative
    }


def _outcomes(runs: dict[str, tuple[Solution, SolverOptions]]) -> Iterator[tuple[str, str]]:
    for title, (solution, options) in runs.items():
        yield title, describe(solution, options) + ("" if solution.converged else "; not converged")
        yield from ((fact, f"{value:.6g}") for fact, value in solution.facts.items())
        if solution.doubt:
            yield "warning", for_the_command(solution.doubt)


def _described(name: str, ranked: _Ranked) -> ShownRanking:
    _, score = RANKINGS[name]
    return ShownRanking(name, score.title, score.meaning, score.figure, ranked.total)


def _curve_of(errors: list[float]) -> tuple[Longs, Floats]:
    shown = np.unique(np.linspace(0, len(errors) - 1, min(len(errors), _POINTS_ON_A_CURVE)).astype(np.int64))
    return shown + 1, np.array(errors, np.float64)[shown]


def usual_title(files: Sequence[str]) -> str:
    names = [Path(os.path.abspath(name)).name if name != "-" else "standard input" for name in files]
    return f"Rankings of {listed(names) or 'a graph'}"


def report_page(
    title: str, store: Store, names: Sequence[str], options: PageRankOptions, top: int | None, budget: Budget
) -> bytes:
    plots.require_matplotlib()
    budget, top = budget.for_nodes(store.nodes), min(top or REPORTED_TOP, store.nodes)
    shape = BowTie(*bow_tie(store, budget))
    # Tops that hold most of a small graph could not but agree.
    compared = max(min(REPORTED_TOP, store.nodes // 4), 1)
    agreement, rankings, solutions = Agreement(names, [compared], True, budget), {}, {}
    for name, scores, solutions[name] in each_ranking(store, names, options, budget):
        if name == names[0]:
            concentration = _concentration(scores, budget)
            certain = certain_ranks(scores, solutions[name].bound, top, solutions[name].listable, budget)
        agreement.add_ranks(name, ranks := ranks_of(scores, budget))
        rankings[name] = _put_away(
            scores, ranks, top if name == names[0] else min(top, _OTHER_LEADERS), solutions[name], budget
        )
        del scores, ranks  # or they would still be held while the next solver runs
    rankings, runs = {name: rankings[name] for name in names}, _runs(solutions, options)
    chosen, step = _leaders(rankings), budget.sizes.vector_slice
    leading_dead_ends = _first_without(store.out_links, rankings[names[0]].ranks.read, step)
    some_orphans = _first_without(store.in_links, lambda *span: -_degrees(store.out_links, *span), step)
    levels, pictured = _steps_up_to(store.nodes), min(_PICTURED, top)
    linked, linking = (_at_least(side, levels, step) for side in (store.in_links, store.out_links))
    dead_ends, orphans = store.nodes - int(linking[0]), store.nodes - int(linked[0])
    findings = ReportContent(
        title=title,
        rankings=[_described(name, ranked) for name, ranked in rankings.items()],
        size=Size(store.nodes, store.edges, dead_ends, orphans, store.manifest.self_loops),
        nodes=_nodes(store, chosen, rankings, budget),
        dead_ends=_nodes(store, leading_dead_ends, rankings, budget),
        orphans=_nodes(store, some_orphans, rankings, budget),
        bow_tie=shape,
        weighted=store.weighted,
        top=top,
        certain=certain,
        concentration=concentration,
        pictured=pictured,
        links=list(_links_among(store, chosen[:pictured], budget)),
        agreement_at=compared,
        agreement=next(agreement.values())[1],
        agreement_curves=agreement.curves(lambda name: RANKINGS[name][1].title),
        degree_curves={"links in": (levels, linked / store.nodes), "links out": (levels, linking / store.nodes)},
        convergence={
            title: _curve_of(solution.errors) for title, (solution, _) in runs.items() if not solution.outcome
        },
        graph_facts=_graph_facts(store),
        options=[*(_options_used(options) if PAGERANK.name in names else ()), *_outcomes(runs)],
    )
    return page(findings)
