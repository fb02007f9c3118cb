"""Runs a solver on a store with the resources given, and reports whether it converged."""

import math
from collections import deque
from dataclasses import replace
from functools import partial
from typing import TypeGuard, TypeVar

import numpy as np

from mmrank.errors import ConvergenceError, InputError, UsageError, system_failures
from mmrank.jobs.ranking.listing import ranks_needed
from mmrank.jobs.ranking.progress import solver_bar
from mmrank.jobs.ranking.starts import IfReadable, saved_scores, spooled_starts, start_for
from mmrank.limits import MAX_TRACED_NODES
from mmrank.messages import counted, log, quoted, warn_in_python
from mmrank.native import Bytes
from mmrank.options.ranking import SolverOptions
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import NO_SEEDS, Seeds, run_solver
from mmrank.rank.table import algorithm_for
from mmrank.results.order import Listable
from mmrank.results.scores import SparseScores
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.system import mapping
from mmrank.spelling import option
from mmrank.store.reader import Store, reversed_store
from mmrank.sweep.sweeper import local_sweeper

LOWER_BOUNDS = "each score is a lower bound"
_Options = TypeVar("_Options", bound=SolverOptions)


def checked(options: _Options) -> _Options:
    """Check the pattern of --only. That needs PyArrow, which the options themselves may not import."""
    if options.only is not None:
        from mmrank.arrays.patterns import require_sound

        require_sound("only", options.only)
    return options


def _is_local(options: SolverOptions) -> TypeGuard[PageRankOptions]:
    return isinstance(options, PageRankOptions) and options.local


def oriented(store: Store, options: SolverOptions, budget: Budget) -> Store:
    """The graph to give a solver: the store, or its reverse. A listing takes its degrees from the store itself."""
    if options.reverse and _is_local(options):  # a local search adds up the weights of each row itself
        return store.turned_round({})
    return reversed_store(store, budget) if options.reverse else store


def allowed_by(options: SolverOptions, store: Store, budget: Budget) -> Bytes:
    """A mark for each node that --only matches, or an empty array if all are allowed."""
    if options.only is None:
        return Listable().allowed
    from mmrank.store.matching import matching

    if not (found := matching(store, options.only, budget.window_bytes())).any():
        raise InputError(
            f"{option('only')} {quoted(options.only)} matches no node. Check it against their ids, such as "
            f"{store.quoted_id(0)}."
        )
    return found.view(np.uint8)


def _without_a_useless_start(store: Store, options: SolverOptions, budget: Budget) -> SolverOptions:
    algorithm = algorithm_for(options)
    if options.uses_start or (options.named_start and options.start == SolverOptions.start):
        return options
    if isinstance(options.start, IfReadable):
        log.info(f"{algorithm.title} cannot start from the last ranking, so that saves no time")
    else:
        if not options.named_start:  # a start that cannot be read is still an error
            deque(saved_scores(store, options.start, algorithm.columns[-1], budget), maxlen=0)
        log.warning(
            f"{algorithm.title} is defined by a uniform start, so "
            f"{option('start')} counts only with {option('iterations')} or {option('stop')}"
        )
    return replace(options, start=SolverOptions.start)


def _run(store: Store, options: SolverOptions, seeds: Seeds, budget: Budget, top: int | None) -> Solution:
    algorithm = algorithm_for(options)
    if options.trace and store.nodes > MAX_TRACED_NODES:
        raise UsageError(
            f"{option('trace')} is for graphs of up to {MAX_TRACED_NODES:,} nodes, not {store.nodes:,}. Leave it out."
        )
    mapping.trim_heap()
    bar = solver_bar(budget.resources.progress and algorithm.iterative, algorithm.name, options)
    with system_failures(store.path), bar as advance:
        if budget.resources.cluster is not None and algorithm.on_cluster:
            from mmrank.cluster.client import solve_on_cluster

            starts = spooled_starts(store, options, budget)
            return solve_on_cluster(store, options, seeds, budget, top, advance, starts)[0]
        budget.require_room_for(algorithm.name, algorithm.bytes_per_node)
        with local_sweeper(store, budget) as sweeper:
            return run_solver(sweeper, options, seeds, advance, partial(start_for, store, options, budget))


def solve(
    store: Store, options: SolverOptions, budget: Budget, seeds: Seeds | None = None, top: int | str = "all"
) -> Solution:
    """Run the algorithm that the options belong to. With a `top`, scores that no listing needs may be left as 0."""
    if _is_local(options):
        from mmrank.jobs.ranking.nearby import Nearby
        from mmrank.jobs.ranking.seeds import seeds_for

        return Nearby(store, options, budget, top).solve(seeds_for(store, options, budget))
    listable = Listable(allowed=allowed_by(options, store, budget))
    if isinstance(options, PageRankOptions) and (seeds is not None or options.seeds is not None):
        from mmrank.jobs.ranking.seeds import excluded_for, seeds_for

        seeds = seeds_for(store, options, budget) if seeds is None else seeds
        excluded = excluded_for(store, seeds, options.exclude, budget)
        listable = Listable(excluded, listable.allowed, seeded=len(seeds.nodes) > 0)
    wanted = ranks_needed(top, len(listable.excluded)) if options.only is None else None
    solution = _run(store, _without_a_useless_start(store, options, budget), seeds or NO_SEEDS, budget, wanted)
    solution.listable = listable
    return solution


def describe(solution: Solution, options: SolverOptions) -> str:
    effort = counted(len(solution.errors), "iteration")
    if isinstance(scores := solution.scores.get("score"), SparseScores):
        effort = f"reached {counted(len(scores.nodes), 'node')}; {LOWER_BOUNDS}"
    return solution.outcome or f"{effort}, {options.measure} {solution.error:.3g}"


def _what_is_certain(solution: Solution, certain: int) -> str:
    if certain:
        return f"{counted(certain, 'leading place')} certain"
    scores = solution.scores["score"]
    is_a_tie = not isinstance(scores, SparseScores) and solution.listable.count_in(scores) > 1
    return "the first two nodes tie within that error" if is_a_tie else "the order is not proven"


def report_or_raise(
    solution: Solution, options: SolverOptions, certain: int | None = None, of: str = "", takes_tol: bool = True
) -> None:
    """Log how the run ended, and raise if it had to converge and did not. `of` follows the algorithm's name."""
    algorithm = algorithm_for(options)
    name = algorithm.name + of
    if solution.converged or not algorithm.iterative:
        ranks = "" if certain is None or not options.is_proven else f", {_what_is_certain(solution, certain)}"
        facts = "".join(f", {fact} {value:.6g}" for fact, value in solution.facts.items())
        if algorithm.iterative or solution.outcome:
            log.info(f"{name}: {describe(solution, options)}{facts}{ranks}")
        if solution.doubt:
            log.warning(solution.doubt)
            warn_in_python(solution.doubt, UserWarning)
        return
    steps = len(solution.errors)
    if options.textbook and not math.isfinite(solution.error):
        remedy = f"Give a {option('start')} with smaller scores"
        if options.named_start:
            remedy = f"Choose a {option('scale')} other than none"
        raise ConvergenceError(f"{name} overflowed float64 after {counted(steps, 'step')}. {remedy}.", steps)
    looser = f"raise {option('tol')}" if takes_tol else "leave that ranking out"
    remedy = f"Raise {option('max_iterations')} or {option('tol') if takes_tol else looser}"
    if solution.floor is not None:
        remedy = f"Float64 cannot certify less than about {solution.floor:.1e} here, so {looser}"
    problem = f"{name} did not converge to {options.tol:g}: {describe(solution, options)}"
    if solution.obstacle:
        problem += f", since {solution.obstacle}"
    if not options.allow_unconverged:
        raise ConvergenceError(
            f"{problem}. {remedy}, or use {option('allow_unconverged', True)}.", steps, solution.error
        )
    log.warning(f"{problem}. {remedy}.")
