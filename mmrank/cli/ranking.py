"""What the command of each algorithm does."""

import math
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from mmrank.cli.invocation import Invocation
from mmrank.cli.nightly import LastRanking
from mmrank.errors import UsageError
from mmrank.jobs.ranking import solving
from mmrank.jobs.ranking.listing import certain_in, ranking_sheet
from mmrank.jobs.ranking.starts import IfReadable
from mmrank.messages import printable
from mmrank.native import Floats
from mmrank.output.sheet import as_list
from mmrank.output.writer import write_sheets
from mmrank.rank.algorithm import Algorithm
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import room_for
from mmrank.spelling import option
from mmrank.store.reader import Store


class _Tracer:
    """Prints each step on a line. The options are checked before the graph is read, so its ids come later."""

    def __init__(self) -> None:
        self.store: Store | None = None

    def __call__(self, step: int, *vectors: Floats) -> None:
        assert self.store is not None
        ids = as_list(self.store.ids.take(np.arange(self.store.nodes), 1 << 20))
        entries = (f"{node}={'/'.join(f'{vector[at]:.7f}' for vector in vectors)}" for at, node in enumerate(ids))
        print(printable(f"step {step}: {' '.join(entries)}"), file=sys.stderr)


def _rank_once(request: Invocation, algorithm: Algorithm) -> None:
    tracer = _Tracer()
    options = solving.checked(request.options(algorithm.options, trace=tracer if request["trace"] else None))
    output = request.output_options(all_to_a_file=True)
    scores = sorted(algorithm.scores, key=lambda score: score.column != request["by"])
    output.chosen_columns(["rank", "node", "label", *algorithm.columns, "in", "out"])
    last = LastRanking(request, output, scores[0].column, options.tol if algorithm.iterative else 0)
    if request["warm"] and request["local"]:
        raise UsageError("--local always starts from the seeds, so --warm does not apply. Leave it out.")
    if request["warm"] and last.path is not None:
        options = replace(options, start=IfReadable(last.path))
    with room_for(algorithm), request.graph("everything" if options.reverse else options.needs()) as store:
        tracer.store, budget, began = store, request.budget(store), time.perf_counter()
        request.summary.facts |= {"nodes": store.nodes, "edges": store.edges}
        solution = solving.solve(solving.oriented(store, options, budget), options, budget, top=output.top)
        request.summary.facts |= {
            "iterations": len(solution.errors),
            "converged": solution.converged,
            "error": solution.error if math.isfinite(solution.error) else None,
            **solution.facts,
            "convert_seconds": began - request.summary.began,
            "solve_seconds": time.perf_counter() - began,
        }
        if algorithm.options().is_proven:
            request.summary.facts["certain"] = certain_in(solution, scores[0].column, output.top, budget)
        solving.report_or_raise(solution, options, request.summary.facts.get("certain"))

        listed = solution.listable.count_in(solution.scores[scores[0].column])

        def review(new: Path) -> None:
            solution.scores.clear()  # the comparison needs their memory
            last.compare_with(new, solution.listable.seeded, budget)

        sheets = [
            ranking_sheet(store, solution, score.column, output.top, budget, score.heading)
            for score in (scores if output.to == "table" else scores[:1])
        ]
        write_sheets(sheets, request["output"], output, budget, review)
        if sheets[0].rows == output.top:
            request.say_if_cut_short(output, listed, "nodes")


def _rank_for_each_set(request: Invocation) -> None:
    from mmrank.jobs.ranking.many import many_rankings

    for keyword in ("seed", "seeds", "trace", "warm", "changes", "fail_below", "k"):
        if request[keyword] is not None:
            raise UsageError(f"{option(keyword)} is for a single ranking, and --seed-sets makes many. Use one.")
    options, output = solving.checked(request.options(PageRankOptions)), request.output_options()
    output.chosen_columns(["set", "rank", "node", "label", "score", "in", "out"])
    with request.graph("out-links" if options.local and not options.reverse else "everything") as store:
        budget, began = request.budget(store), time.perf_counter()
        request.summary.facts |= {"nodes": store.nodes, "edges": store.edges}
        with many_rankings(store, options, output.top, budget) as (sheet, worst):
            write_sheets([sheet], request["output"], output, budget)
    times = {"convert_seconds": began - request.summary.began, "solve_seconds": time.perf_counter() - began}
    request.summary.facts |= asdict(worst) | times | ({} if math.isfinite(worst.error) else {"error": None})


def rank(request: Invocation, algorithm: Algorithm) -> None:
    if request["seed_sets"] is None:
        _rank_once(request, algorithm)
    else:
        _rank_for_each_set(request)
