"""Harmonic centrality (Boldi and Vigna, 2014): the sum of 1 / distance to a node from every other, in links.

If the ball B_t has the nodes that reach a node within t links, its score is the sum over t of (|B_t| - |B_(t-1)|) / t.
A ball is the union of the last round's balls of the node and its in-neighbours. The exact method holds some of its
members as bits, a pass for each few hundred. HyperBall (Boldi and Vigna, 2013) holds a HyperLogLog counter of them all.
Its leaders are then scored exactly, by a search backwards from each.
"""

import math

import numpy as np

from mmrank.errors import ConvergenceError
from mmrank.messages import counted, log
from mmrank.native import Floats, Longs
from mmrank.options.ranking import USUAL_ITERATIONS
from mmrank.rank.harmonic import FEWEST_REGISTERS, MOST_EXACT_NODES, USUAL_REGISTERS, HarmonicOptions
from mmrank.rank.harmonic.balls import OTHER_BYTES, TARGETS_WIDTH, Balls
from mmrank.rank.harmonic.kernels import GREATEST_REGISTER, raise_to_in_degrees
from mmrank.rank.run import Run
from mmrank.results.order import best
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.spelling import option
from mmrank.sweep.sweeper import Sweeper

# A cache line of bits. A wider counter makes fewer passes, but more of it is merged for each bit that is new.
_EXACT_WIDTH = 64
# The relative error of a HyperLogLog is this over the root of its registers, and the factors below take out its bias
# (Flajolet, Fusy, Gandouet and Meunier, 2007).
_ERROR = 1.04
_BIAS_OF_FEW = {16: 0.673, 32: 0.697, 64: 0.709}
# A round in which every ball grows takes about 30 ns for each node, so by default such rounds may take half a minute.
_NODE_ROUNDS_UNASKED = 1 << 30
# Each distance adds a rounding to a sum, and equal sums may have come by different ways.
_ROUNDING = 2.0**-52
EXACT_LEADERS = 100
# One is enough for most graphs. Each costs a fraction of the estimate, so a graph of many equals gets no more.
_MOST_RESCORINGS = 3
# Counters whose sizes differ by less than this share have nearly all their registers in common.
_SAME_SIZE = 0.01


def _widest(sweeper: Sweeper, wanted: int) -> int:
    """The width of the counters, a power of two, that the budget holds."""
    budget = sweeper.budget
    room = budget.room_beside(OTHER_BYTES) // budget.nodes // 2
    return min(wanted, 1 << max(room, FEWEST_REGISTERS).bit_length() - 1)


def _estimates(registers: int) -> Floats:
    """Tabulate a counter's size for each number of empty registers. Entry 0 is the factor of the harmonic mean."""
    bias = _BIAS_OF_FEW.get(registers, 0.7213 / (1 + 1.079 / registers))
    by_the_empty = registers * np.log(registers / np.arange(1, registers + 1))
    return np.append(bias * registers**2 * 2.0**GREATEST_REGISTER, by_the_empty)


def _exactly(sweeper: Sweeper, most_rounds: int) -> Balls:
    nodes, width = sweeper.graph.store.nodes, _widest(sweeper, _EXACT_WIDTH)
    balls = Balls(sweeper, width, np.empty(0), most_rounds)
    with sweeper.budget.bar("harmonic", nodes, "node") as advance:
        for first, stop in spans(nodes, 8 * width):
            balls.begin_with_sources(first, stop)
            balls.grow(lambda rounds: None)
            advance(stop - first)
    return balls


def _take_out_the_bias(balls: Balls, nodes: Longs, exact: Floats, budget: Budget) -> float:
    """Scale the estimates by the error that the `exact` scores of some nodes show, and return that factor.

    Only balls that end with about the same members share an error, so only those are scaled.
    """
    sizes = balls.sizes[nodes]
    usual = np.sort(sizes)[len(sizes) // 2]
    is_telling = (np.abs(sizes - usual) <= _SAME_SIZE * usual) & (exact > 0)
    factor = np.median(exact[is_telling] / balls.scores[nodes[is_telling]]) if is_telling.any() else 1
    for span in spans(len(balls.scores), budget.sizes.vector_slice):
        at = slice(*span)
        balls.scores[at][np.abs(balls.sizes[at] - usual) <= _SAME_SIZE * usual] *= factor
    return float(factor)


def _raise_to_in_degrees(scores: Floats, sweeper: Sweeper) -> None:
    in_links = sweeper.graph.matrix("in_links")
    for window in in_links.whole_rows(sweeper.budget.sizes.piece):
        with in_links.rows(window, check=False) as rows:
            raise_to_in_degrees(rows.offsets, window.first_row, rows.columns, scores)


def _rescore_the_top(balls: Balls, sweeper: Sweeper, at_once: int) -> None:
    budget, scores = sweeper.budget, balls.scores
    rescored, exact = np.empty(0, np.int64), np.empty(0)
    _raise_to_in_degrees(scores, sweeper)
    for _ in range(_MOST_RESCORINGS):
        leaders = np.concatenate([nodes.copy() for nodes in best(scores, len(rescored) + at_once, budget)])
        is_estimated = ~np.isin(leaders, rescored)
        if not is_estimated[:EXACT_LEADERS].any():
            return
        chosen = leaders[is_estimated][:at_once]
        with budget.bar("harmonic, the leaders", None, "round") as advance:
            found = balls.begin_with_targets(chosen)
            balls.grow(advance)
        if _take_out_the_bias(balls, chosen, found, budget) < 1:  # only then can a score fall below its in-degree
            _raise_to_in_degrees(scores, sweeper)
        rescored, exact = np.append(rescored, chosen), np.append(exact, found)
        scores[rescored] = exact
    # So many nodes are about level that some estimates are still ahead. They go just behind the exact scores.
    np.minimum(scores, np.nextafter(np.sort(exact)[-EXACT_LEADERS:][0], 0), out=scores)
    scores[rescored] = exact


def _by_hyperball(sweeper: Sweeper, registers: int, most_rounds: int, must_finish: bool) -> Balls:
    """The mean of several passes with fewer registers each has the same error as one pass with all."""
    width = _widest(sweeper, registers)
    balls, count = Balls(sweeper, width, _estimates(width), most_rounds), registers // width
    for number in range(count):
        with sweeper.budget.bar(f"harmonic, pass {number + 1} of {count}", None, "round") as advance:
            balls.begin_with_every_node(seed=number)
            balls.grow(advance)
        if must_finish and not balls.is_finished:
            return balls
    balls.scores /= count
    _rescore_the_top(balls, sweeper, 8 * min(width, TARGETS_WIDTH))
    return balls


def solve(run: Run, options: HarmonicOptions) -> Solution:
    sweeper, store = run.sweeper, run.sweeper.graph.store
    if store.weighted:
        log.info("harmonic centrality counts links, so the weights are ignored")
    most_rounds = options.max_iterations or max(USUAL_ITERATIONS, _NODE_ROUNDS_UNASKED // store.nodes)
    if options.exact or (options.registers is None and store.nodes <= MOST_EXACT_NODES):
        balls = _exactly(sweeper, most_rounds)
        error, quality = 0.0, "the scores are exact"
    else:
        registers = options.registers or USUAL_REGISTERS
        balls = _by_hyperball(sweeper, registers, most_rounds, not options.allow_unconverged)
        error = _ERROR / math.sqrt(registers)
        quality = (
            f"the first {EXACT_LEADERS} scores are exact, and the others are estimates from {registers:,} registers, "
            f"typically off by {error:.1%}"
        )
    rounds = max(balls.rounds)
    solution = Solution({"score": balls.scores}, [error] * rounds, balls.is_finished)
    if not balls.is_finished:
        problem = f"harmonic stopped after {counted(rounds, 'round')}, so longer paths are not counted"
        if not options.allow_unconverged:
            raise ConvergenceError(
                f"{problem}. Raise {option('max_iterations')}, or use {option('allow_unconverged', True)}.", rounds
            )
        solution.doubt = f"{problem}. Raise {option('max_iterations')}."
        return solution
    solution.outcome = f"{counted(rounds, 'round')}; {quality}"
    if not error:
        solution.bound = _ROUNDING * rounds * len(balls.rounds) * float(balls.scores.max())
    return solution
