"""PageRank: the x with x = F(x) = (1 - d) * teleport + d * (P^T x + dangling mass).

F shrinks L1 distances by the factor d. So for any x at all, if y is F(x) computed with a rounding error of at most r,

    |y - exact| <= (d * |y - x| + r) / (1 - d).

Gauss-Seidel sweeps and Anderson mixing only look for a good x, and need no proof. The last sweep is always a plain
step, and it is the proof. It also gives equal scores to nodes with the same in-links.
"""

from dataclasses import replace

from mmrank.native import Floats
from mmrank.options import Norm, PageRankOptions
from mmrank.rank.anderson import BYTES_PER_LEVEL, Mixer
from mmrank.rank.solution import Progress, Solution, textbook_loop
from mmrank.rank.walk import Walk
from mmrank.sweep import vectors
from mmrank.sweep.kernels import RUN

# Each score is a sum of positive terms: a run of them, and a few more roundings for weights, teleport and the change.
_ROUNDING = (RUN + 12) * 2.0**-53
_DEPTH = 4
_PATIENCE = 12
_HANDOVER = 0.5


def _bound(change: float, damping: float) -> float:
    return (damping * change * (1 + 1e-9) + _ROUNDING * (1 + change)) / (1 - damping)


def _stop_mixing_if_slow(mixer: Mixer, progress: Progress, since: int, damping: float) -> int:
    """Plain steps are sure to gain d each. Returns the iteration at which the current method began."""
    if mixer.depth and progress.gain(_PATIENCE, since) > damping ** (_PATIENCE / 2):
        mixer.restart(0)
        return len(progress)
    return since


def _approach(
    walk: Walk, flow: Floats, spare: Floats, mixer: Mixer, options: PageRankOptions, progress: Progress
) -> None:
    """Improve `flow` by Gauss-Seidel sweeps, until a plain step is likely to prove the tolerance."""
    target, since = max(options.tol, 4 * _bound(0, walk.damping)), 0
    dangling = walk.dangling_mass(flow)
    while len(progress) < options.max_iterations - 1 and progress.gain(2 * _PATIENCE, since) < 1:
        total = walk.relax(flow, spare, dangling)
        change, dangling = mixer.advance(flow, spare, 1 / total if walk.keeps_mass else 1)
        progress.add(_bound(change, walk.damping))
        # The plain step will gain about as much as the last sweeps did, and is gentler than one of them.
        if progress.errors[-1] * min(1.5 * progress.gain(2) ** 0.5 or 1, _HANDOVER) <= target:
            return
        since = _stop_mixing_if_slow(mixer, progress, since, walk.damping)


def _change(walk: Walk, flow: Floats, scores: Floats, norm: Norm) -> float:
    """How far a step went. This leaves the step's input in `flow`, as scores."""
    walk.convert(flow, to_flow=False)
    return vectors.distance(walk.sweeper, scores, flow, norm)


def _certified(walk: Walk, flow: Floats, options: PageRankOptions, progress: Progress) -> Solution:
    sweeper, scores, floor = walk.sweeper, walk.sweeper.new_vector(), _bound(0, walk.damping)
    spare, level = max(0, sweeper.budget.spare_bytes() - 16 * len(walk.seeds.nodes)), BYTES_PER_LEVEL * walk.nodes
    depth = min(_DEPTH, spare // level)
    sweeper.graph.keep_mapped(["walk"], spare - depth * level)
    mixer = Mixer(sweeper, depth)
    walk.convert(flow, to_flow=True)
    # On a small graph time is no object, and plain steps keep every symmetry of the graph in the scores.
    if sweeper.graph.store.walk.cost > sweeper.budget.sizes.least_block and walk.damping:
        _approach(walk, flow, scores, mixer, options, progress)
        mixer.restart(depth)
    since = len(progress)
    while True:
        walk.step(flow, scores)
        progress.add(error := _bound(_change(walk, flow, scores, "l1"), walk.damping))
        at_floor = error <= 1.1 * floor or (not mixer.depth and progress.gain(2 * _PATIENCE, since) >= 1)
        if error <= options.tol or at_floor or len(progress) >= options.max_iterations:
            limit = error if at_floor else floor if floor > options.tol else None
            return Solution({"score": scores}, progress.errors, error <= options.tol, limit)
        walk.convert(flow, to_flow=True)
        walk.convert(scores, to_flow=True)
        since = _stop_mixing_if_slow(mixer, progress, since, walk.damping)
        mixer.advance(flow, scores, 1)


def _stepwise(walk: Walk, start: Floats, options: PageRankOptions, progress: Progress) -> Solution:
    pair = [start, walk.sweeper.new_vector()]

    def step(norm: Norm) -> float:
        pair.reverse()
        scores, flow = pair
        walk.convert(flow, to_flow=True)
        walk.step(flow, scores)
        return _change(walk, flow, scores, norm)

    converged = textbook_loop(options, progress, step, lambda: pair[:1])
    return Solution({"score": pair[0]}, progress.errors, converged)


def _prepare(walk: Walk, start: Floats, warm: bool) -> None:
    """Outside textbook mode a start only saves time, so it is made as good as it can cheaply be."""
    seeded = len(walk.seeds.nodes) > 0 and walk.damping < 1
    if seeded and warm:
        walk.clear_unreached(start)
    if (seeded and not warm) or not start.max():
        start[:] = 0 if seeded else 1
        start[walk.seeds.nodes] = walk.seeds.shares if seeded else 1
    if walk.keeps_mass or start.max() > 1 or vectors.sums_of(walk.sweeper, start).total > 1:
        vectors.rescale(walk.sweeper, start, "sum")


def pagerank(walk: Walk, start: Floats, options: PageRankOptions, progress: Progress) -> Solution:
    """Solve from `start`, which is overwritten."""
    if options.textbook:
        solution = _stepwise(walk, start, options, progress)
    else:
        _prepare(walk, start, warm=not options.named_start)
        if walk.damping < 1:
            solution = _certified(walk, start, options, progress)
        else:  # F no longer shrinks distances, so there is only the change to go by
            solution = _stepwise(walk, start, replace(options, stop="l1"), progress)
    vectors.rescale(walk.sweeper, solution.scores["score"], options.scale)
    return solution
