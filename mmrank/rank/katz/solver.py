"""Katz centrality (Katz, 1953): the x with x = 1 + alpha A^T x.

It is the sum of the terms t_0 = 1 and t_k = alpha A^T t_(k-1), which count the walks of length k into each node. What
the later terms add to the sum is (I - alpha A^T)^-1 t_k less t_k, and that inverse has no negative entry. So once no
entry of t_k exceeds some e below 1, the series converges, and each score is within the share e of its exact value.
"""

import math

import numpy as np

from mmrank.errors import ConvergenceError
from mmrank.messages import counted
from mmrank.rank.algorithm import MOST_ITERATIONS_UNASKED
from mmrank.rank.katz import KatzOptions
from mmrank.rank.run import Run
from mmrank.results.solution import Progress, Solution
from mmrank.spelling import option
from mmrank.sweep import vectors
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Vector
from mmrank.sweep.vectors import UNIT_ROUNDOFF
from mmrank.traversal.cycles import has_cycle

# The default alpha is this share of the one at which the series would diverge, so each term is about half the last.
_SHARE_OF_THE_LIMIT = 0.5
# Besides those of a plain sum, a term has at most this many roundings.
_OTHER_ROUNDINGS = 16
# A term as large as this is likelier a sign of divergence than a count of walks, so the spectral radius is asked.
_SUSPECT = 1e12
# The most steps for an estimate of the radius: few for the default alpha, and many to settle whether a series diverges.
_FEW_STEPS, _MANY_STEPS = 30, 300
# For the default alpha, it ends once this many steps have lowered it by less than this share.
_STALLED_STEPS, _STALLED = 3, 0.02
# A series within this share of diverging is said to.
_NEARLY = 1e-12
# Each step keeps this share of the last vector. Without that, the bound of a periodic graph would swing for ever.
_SHIFT = 0.25


def _greatest_ratio(new: Vector, old: Vector) -> float:
    return float(np.fmax.reduce(new / old, initial=0))


def _radius_from_above(A: Operator, v: Vector, enough: float, is_hurried: bool) -> float:
    """Bound the spectral radius, in the operator's unit. The steps end early once the bound is at most `enough`.

    For any positive v, no eigenvalue exceeds the greatest (A^T v)_i / v_i. Power steps on v bring that bound down.
    """
    if not has_cycle(A.graph):
        return 0
    product, spare, bounds = A.non_dangling_vector(), A.non_dangling_vector(), Progress()
    while len(bounds) < (_FEW_STEPS if is_hurried else _MANY_STEPS):
        A.forward(v, product, A.unit, spare)
        bounds.add(A.greatest(_greatest_ratio, product, v))
        growth = vectors.sums_of(A.slicer, product).total / vectors.sums_of(A.slicer, v).total
        is_stalled = is_hurried and bounds.gain(_STALLED_STEPS) > 1 - _STALLED
        if is_stalled or bounds.errors[-1] <= enough or math.isclose(bounds.errors[-1], growth):
            break
        vectors.blend(A.slicer, (1 - _SHIFT) / growth, product, _SHIFT, v, out=v)
        # A node that gets nothing lies on no cycle, so it can go.
        A.apply(lambda kept, received: np.multiply(kept, received > 0, out=kept), v, product)
    return min(bounds.errors)


def _drop_what_shrinks(v: Vector, product: Vector) -> bool:
    shrinks = product < (1 - _NEARLY) * v
    v[shrinks] = 0
    return bool(shrinks.any())


def _surely_diverges(A: Operator, v: Vector, alpha: float) -> bool:
    """If alpha A^T v is nowhere below some v that is not all 0, the radius is at least 1 / alpha. v is a guess."""
    product, spare = A.non_dangling_vector(), A.non_dangling_vector()
    for _ in range(_FEW_STEPS):
        A.forward(v, product, alpha, spare)
        if not A.greatest(_drop_what_shrinks, v, product):
            return A.greatest(np.max, v) > 0
    return False


def _add_term(scores: Vector, term: Vector) -> float:
    scores += term
    return float(max(term.max(), -term.min()))


def _first_term(A: Operator, run: Run, alpha: float, options: KatzOptions) -> tuple[Vector, Vector, float]:
    """Scores to begin from, what a step would add to them, and the rounding error of that."""
    scores = A.non_dangling_vector()
    if not options.named_start:
        A.from_node_order(run.start("score"), scores)
        A.forward(scores, term := A.non_dangling_vector(), alpha, exactly=True)
        A.apply(lambda new, old: np.add(new - old, 1, out=new), term, scores)
        rounding = _OTHER_ROUNDINGS * UNIT_ROUNDOFF * (2 + A.greatest(np.max, scores))
        if A.greatest(lambda part: np.abs(part).max(), term) < 1 and rounding < options.tol / 2:
            return scores, term, rounding
        del term
        scores = A.non_dangling_vector()  # the saved scores are no better than none
    return scores, A.non_dangling_vector(1), 0.0


def _series(A: Operator, run: Run, alpha: float, options: KatzOptions, ceiling: float, limit: int) -> Solution:
    """Add up the terms, in at most `limit` iterations. The solution has no scores if a term passes `ceiling`."""
    progress, tol = run.progress, options.tol
    of_an_exact_sum = _OTHER_ROUNDINGS * UNIT_ROUNDOFF
    of_a_plain_sum = of_an_exact_sum + A.graph.greatest_degree("in_links") * UNIT_ROUNDOFF
    scores, term, rounding = _first_term(A, run, alpha, options)
    largest, next_term = A.greatest(_add_term, scores, term), A.non_dangling_vector()
    # The last product takes an iteration too, and has its own rounding.
    while largest + rounding + of_an_exact_sum > tol and len(progress) + 1 < limit:
        if largest < UNIT_ROUNDOFF:
            break
        # A product's rounding is a share of the terms from it on, and so of at most this share of any score.
        affected = min(largest, 1)
        exactly = rounding + affected * of_a_plain_sum > tol / 2
        rounding += affected * (of_an_exact_sum if exactly else of_a_plain_sum) + 2 * UNIT_ROUNDOFF
        A.forward(term, next_term, alpha, spare=term, exactly=exactly)
        term, next_term = next_term, term
        largest = A.greatest(_add_term, scores, term)
        progress.add(largest + rounding)
        if not largest < ceiling:
            return Solution({}, progress.errors, converged=False)

    del term, next_term
    exactly = largest + rounding + of_a_plain_sum > tol
    A.forward(scores, whole := A.whole_vector(), alpha, spare=scores, exactly=exactly)
    greatest = A.greatest(lambda part: np.add(part, 1, out=part).max(), whole)
    progress.add(error := largest + rounding + (of_an_exact_sum if exactly else of_a_plain_sum))
    if not math.isfinite(greatest):
        return Solution({}, progress.errors, converged=False)
    floor = error if tol < error and largest < UNIT_ROUNDOFF else None
    bound = 2 * error / (1 - error) * greatest if error < 1 else math.inf
    return Solution({"score": A.in_node_order(whole)}, progress.errors, error <= tol, floor, bound=bound)


def _safe_alpha(A: Operator, radius: float) -> float:
    return _SHARE_OF_THE_LIMIT * A.unit / max(radius, A.greatest_weight * A.unit)


def _sum_or_refusal(A: Operator, run: Run, alpha: float, options: KatzOptions) -> Solution:
    # With no cycle the series ends by itself, after as many terms as the longest path has nodes.
    is_finite = not has_cycle(A.graph)
    limit = options.max_iterations or (MOST_ITERATIONS_UNASKED if is_finite else options.iteration_limit)
    solution = _series(A, run, alpha, options, math.inf if is_finite else _SUSPECT, limit)
    if solution.scores and solution.error < 1:
        return solution
    v = A.non_dangling_vector(1)
    radius = _radius_from_above(A, v, _SHARE_OF_THE_LIMIT * A.unit / alpha, is_hurried=False)
    working = option("alpha", float(f"{_safe_alpha(A, radius):.2g}"))
    may_diverge = alpha * radius >= A.unit
    if may_diverge and _surely_diverges(A, v, alpha):
        problem = f"diverges at an alpha of {alpha:g}. Use one below {A.unit / radius:.4g}, such as {working}"
        raise ConvergenceError(f"katz {problem}.", len(run.progress))
    del v
    if not (solution.scores or is_finite):
        solution = _series(A, run, alpha, options, math.inf, limit)
    if not solution.scores:
        problem = f"overflows float64 at an alpha of {alpha:g}. Use a smaller one, such as {working}"
    elif may_diverge and solution.error >= 1:
        problem = (
            f"has not begun to converge after {counted(len(run.progress), 'iteration')}, and may never at an alpha of "
            f"{alpha:g}. Use {working}, or raise {option('max_iterations')}"
        )
    else:
        return solution
    raise ConvergenceError(f"katz {problem}.", len(run.progress))


def solve(run: Run, options: KatzOptions) -> Solution:
    A, alpha = Operator(run.sweeper), options.alpha
    run.sweeper.graph.spend_the_spare_on_tiles()
    if not A.greatest_weight or alpha == 0:
        ones = A.whole_vector()
        A.fill(ones, 1)
        solution = Solution({"score": A.in_node_order(ones)}, [], exact=True, bound=0)
    else:
        if alpha is None:
            radius = _radius_from_above(A, A.non_dangling_vector(1), A.greatest_weight * A.unit, is_hurried=True)
            alpha = _safe_alpha(A, radius)
        solution = _sum_or_refusal(A, run, alpha, options)
    solution.facts["alpha"] = float(_SHARE_OF_THE_LIMIT if alpha is None else alpha)
    return solution
