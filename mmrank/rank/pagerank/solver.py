"""PageRank (Page, Brin, Motwani and Winograd, 1999), by the method that its options ask for."""

from dataclasses import replace

from mmrank.native import Floats
from mmrank.options.ranking import Norm, SolverOptions
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.proven import ProvenSolver
from mmrank.rank.pagerank.walk import Walk
from mmrank.rank.run import Run, Seeds
from mmrank.results.solution import Solution
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Sweeper


def _clear_unreached(scores: Floats, seeds: Seeds, sweeper: Sweeper) -> None:
    """Zero the nodes that no seed reaches, so that they stay zero."""
    from mmrank.traversal.distances import UNREACHED, distances_from
    from mmrank.traversal.links import without_zero_weights

    out_links = without_zero_weights(sweeper.graph.store.out_links, sweeper.budget)
    scores *= distances_from(seeds.nodes, [out_links], sweeper.budget, room=0) != UNREACHED


def useful_start(run: Run, walk: Walk, options: PageRankOptions) -> Floats:
    """Outside textbook mode a start only saves time, so it is made as good as it can cheaply be."""
    sweeper, seeds = run.sweeper, walk.seeds
    start, seeded = run.start("score"), len(seeds.nodes) > 0 and walk.damping < 1
    if seeded and not options.named_start:
        _clear_unreached(start, seeds, sweeper)
    if seeded and (options.named_start or not start.max()):
        start[:] = 0
        start[seeds.nodes] = seeds.shares
    elif not start.max():
        start[:] = 1
    if walk.keeps_mass or start.max() > 1 or vectors.sums_of(sweeper.by_node, start).total > 1:
        vectors.rescale(sweeper.by_node, start, "sum")
    return start


def _plain_steps(run: Run, walk: Walk, start: Floats, options: SolverOptions) -> Solution:
    from mmrank.rank.pagerank.plain import PlainSteps
    from mmrank.rank.textbook import take_steps

    sweeper, progress = run.sweeper, run.progress
    plain, new, old = PlainSteps(sweeper), start, sweeper.new_vector()

    def step(norm: Norm) -> float:
        nonlocal new, old
        new, old = old, new
        plain.convert(old, to_contribution=True)
        plain.step(old, new, walk.damping, walk.jumps(1 - walk.damping, plain.dangling_mass(old)))
        plain.convert(old, to_contribution=False)
        return vectors.distance(sweeper.by_node, new, old, norm)

    converged = take_steps(options, progress, step, lambda: [new])
    return Solution({"score": new}, progress.errors, converged)


def solve(run: Run, options: PageRankOptions) -> Solution:
    sweeper, store = run.sweeper, run.sweeper.graph.store
    walk = Walk(store.nodes, float(options.damping), options.dangling, run.seeds)
    if options.textbook:
        return _plain_steps(run, walk, run.start("score"), options)
    if not options.is_proven:
        return _plain_steps(run, walk, useful_start(run, walk, options), replace(options, stop="l1"))
    # A first exact step costs a small graph nothing, and may find that the start is the answer to the last bit.
    has_start = not options.named_start or not walk.damping or store.edges < sweeper.budget.sizes.few_edges
    solver = ProvenSolver(sweeper, walk, options, run.progress)
    if has_start:
        solver.x.set_to(useful_start(run, walk, options))
    return solver.solve(has_start)
