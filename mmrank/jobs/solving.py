"""Runs a solver on a store with the resources given, and judges the outcome."""

import math
from dataclasses import replace

from mmrank.errors import ConvergenceError, UsageError, system_failures
from mmrank.jobs import methods
from mmrank.jobs.methods import steps_by_rows
from mmrank.jobs.progress import solver_bar
from mmrank.jobs.seeds import excluded_for, seeds_for
from mmrank.jobs.starts import saved_scores
from mmrank.limits import MAX_TRACED_NODES
from mmrank.messages import as_typed, counted, log, warn_in_python
from mmrank.options import HitsOptions, PageRankOptions, Scale, SolverOptions
from mmrank.rank.hits import FAR
from mmrank.rank.indegree import indegree
from mmrank.rank.solution import Solution
from mmrank.runtime import system
from mmrank.runtime.budget import Budget
from mmrank.store.reader import Store, reversed_store
from mmrank.sweep.sweeper import NO_SEEDS, Seeds, local_sweeper


def walked(store: Store, options: SolverOptions, budget: Budget) -> Store:
    """The graph to give a solver. A listing's degrees stay those of the store."""
    return reversed_store(store, budget) if options.reverse else store


def _solve(name: str, store: Store, options: SolverOptions, seeds: Seeds, budget: Budget, top: int | None) -> Solution:
    if options.trace and store.nodes > MAX_TRACED_NODES:
        raise UsageError(
            f"{as_typed('--trace')} is for graphs of up to {MAX_TRACED_NODES:,} nodes, not {store.nodes:,}. Leave it "
            "out."
        )
    system.trim_heap()
    with system_failures(store.path), solver_bar(budget.resources.progress, name, options) as advance:
        if budget.resources.cluster is not None:
            from mmrank.jobs.cluster.client import solve_on_cluster

            return solve_on_cluster(store, options, seeds, budget, top, advance)[0]
        with local_sweeper(store, budget) as sweeper:
            return methods.run(sweeper, options, seeds, advance)


def solve_pagerank(
    store: Store, options: PageRankOptions, budget: Budget, seeds: Seeds | None = None, top: int | str = "all"
) -> Solution:
    """With a `top`, the scores below those that a listing needs may be left as 0."""
    seeds = seeds_for(store, options, budget) if seeds is None else seeds
    excluded = excluded_for(store, seeds, options.exclude, budget)
    # One more shows whether the last place is certain.
    solution = _solve(
        "pagerank", store, options, seeds, budget, None if isinstance(top, str) else top + len(excluded) + 1
    )
    solution.excluded = excluded
    return solution


def solve_hits(store: Store, options: HitsOptions, budget: Budget, top: int | str = "all") -> Solution:
    if not options.textbook and not (options.named_start and options.start == HitsOptions.start):
        for _ in () if options.named_start else saved_scores(store, options.start, "hub", budget):
            pass  # a start that cannot be read is still an error
        log.warning(
            f"HITS is defined by a uniform start, so {as_typed('--start')} counts only with "
            f"{as_typed('--iterations')} or {as_typed('--stop')}"
        )
        options = replace(options, start=HitsOptions.start)
    return _solve("hits", store, options, NO_SEEDS, budget, None if isinstance(top, str) else top)


def solve_indegree(store: Store, scale: Scale, budget: Budget) -> Solution:
    with local_sweeper(store, budget) as sweeper:
        return indegree(sweeper, scale)


def is_proven(options: SolverOptions) -> bool:
    return isinstance(options, PageRankOptions) and not steps_by_rows(options)


def measure_of(options: SolverOptions) -> str:
    norm = (options.stop or "l1").upper().replace("MAX", "largest")
    return "L1 error at most" if is_proven(options) else f"{norm} change"


def describe(solution: Solution, options: SolverOptions) -> str:
    return f"{counted(len(solution.errors), 'iteration')}, {measure_of(options)} {solution.error:.3g}"


def doubt_about(solution: Solution, options: SolverOptions) -> str | None:
    if solution.may_miss_the_leader:
        return (
            "hits met its tolerance, but some small scores were still growing when its iterations ran out, and may "
            f"lead in the limit. Raise {as_typed('--max-iterations')}."
        )
    if solution.distance <= FAR * options.tol:
        return None
    return (
        f"hits met its tolerance, but may be about {solution.distance:.2g} from its limit in L1, since the graph's top "
        f"two singular values nearly tie. Lower {as_typed('--tol')} to get nearer; a small change to the graph may "
        "move it as far."
    )


def judge(name: str, solution: Solution, options: SolverOptions, certain: int | None = None) -> None:
    """Say how the run ended, and raise if it fell short and that was not allowed."""
    if solution.converged:
        places = "" if certain is None or not is_proven(options) else f", {counted(certain, 'leading place')} certain"
        log.info(f"{name}: {describe(solution, options)}{places}")
        if doubt := doubt_about(solution, options):
            log.warning(doubt)
            warn_in_python(doubt, UserWarning)
        return
    overflowed = not math.isfinite(solution.error)
    remedy = f"Raise {as_typed('--max-iterations')} or {as_typed('--tol')}"
    if solution.floor is not None:
        remedy = f"Float64 cannot certify less than about {solution.floor:.1e} here, so raise {as_typed('--tol')}"
    problem = f"{name} did not converge to {options.tol:g}: {describe(solution, options)}"
    if overflowed:
        problem = f"{name} overflowed float64 after {counted(len(solution.errors), 'step')}"
        remedy = "Choose a --scale other than none" if options.named_start else "Give a --start with smaller scores"
        raise ConvergenceError(f"{problem}. {as_typed(remedy)}.", len(solution.errors))
    if not options.allow_unconverged:
        raise ConvergenceError(
            f"{problem}. {remedy}, or use {as_typed('--allow-unconverged')}.", len(solution.errors), solution.error
        )
    log.warning(f"{problem}. {remedy}.")
