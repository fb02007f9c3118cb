"""Harmonic centrality (Boldi and Vigna, 2014): the sum of 1 / distance to a node from every other, in links.

If the ball B_t has the nodes that reach a node within t links, its score is the sum over t of (|B_t| - |B_(t-1)|) / t.
A ball is the union of the last round's balls of the node and its in-neighbours. The exact method holds some of its
members as bits, a pass for each few hundred. HyperBall (Boldi and Vigna, 2013) holds a HyperLogLog counter of them all.
"""

import math

import numpy as np

from mmrank.errors import ConvergenceError
from mmrank.messages import as_typed, counted, log
from mmrank.native import Floats
from mmrank.options import USUAL_ITERATIONS
from mmrank.rank.harmonic.balls import OTHER_BYTES, Balls, room_for_nodes
from mmrank.rank.harmonic.kernels import GREATEST_REGISTER
from mmrank.rank.run import Run
from mmrank.rank.table import FEWEST_REGISTERS, MOST_EXACT_NODES, USUAL_REGISTERS, HarmonicOptions
from mmrank.results.solution import Solution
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


def _widest(sweeper: Sweeper, wanted: int) -> int:
    """The width of the counters, a power of two, that the budget holds."""
    budget = sweeper.budget
    room = (room_for_nodes(budget) // budget.nodes - OTHER_BYTES) // 2
    return min(wanted, 1 << max(room, FEWEST_REGISTERS).bit_length() - 1)


def _estimates(registers: int) -> Floats:
    """As the kernels take them."""
    bias = _BIAS_OF_FEW.get(registers, 0.7213 / (1 + 1.079 / registers))
    by_the_empty = registers * np.log(registers / np.arange(1, registers + 1))
    return np.append(bias * registers**2 * 2.0**GREATEST_REGISTER, by_the_empty)


def _exactly(sweeper: Sweeper, most_rounds: int) -> tuple[Floats, list[tuple[int, bool]]]:
    nodes, width = sweeper.graph.store.nodes, _widest(sweeper, _EXACT_WIDTH)
    balls, passes = Balls(sweeper, width, np.empty(0)), []
    with sweeper.budget.bar("harmonic", nodes, "node") as advance:
        for first in range(0, nodes, 8 * width):
            balls.begin_with_sources(first, stop := min(first + 8 * width, nodes))
            passes.append(balls.grow(most_rounds, lambda rounds: None))
            advance(stop - first)
    return balls.scores, passes


def _by_hyperball(
    sweeper: Sweeper, registers: int, most_rounds: int, must_finish: bool
) -> tuple[Floats, list[tuple[int, bool]]]:
    """The mean of several passes with fewer registers each has the same error as one pass with all."""
    width = _widest(sweeper, registers)
    balls, count, passes = Balls(sweeper, width, _estimates(width)), registers // width, []
    for number in range(count):
        with sweeper.budget.bar(f"harmonic, pass {number + 1} of {count}", None, "round") as advance:
            balls.begin_with_every_node(seed=number)
            passes.append(balls.grow(most_rounds, advance))
        if must_finish and not passes[-1][1]:
            break
    balls.scores /= count
    return balls.scores, passes


def solve(run: Run, options: HarmonicOptions) -> Solution:
    sweeper, store = run.sweeper, run.sweeper.graph.store
    if store.weighted:
        log.info("harmonic centrality counts links, so the weights are ignored")
    most_rounds = options.max_iterations or max(USUAL_ITERATIONS, _NODE_ROUNDS_UNASKED // store.nodes)
    if options.exact or (options.registers is None and store.nodes <= MOST_EXACT_NODES):
        scores, passes = _exactly(sweeper, most_rounds)
        error, quality = 0.0, "the scores are exact"
    else:
        registers = options.registers or USUAL_REGISTERS
        scores, passes = _by_hyperball(sweeper, registers, most_rounds, not options.allow_unconverged)
        error = _ERROR / math.sqrt(registers)
        quality = f"the scores are estimates from {registers:,} registers, typically off by {error:.1%}"
    rounds, is_finished = max(rounds for rounds, _ in passes), all(is_enough for _, is_enough in passes)
    solution = Solution(
        {"score": scores}, [error] * rounds, is_finished, outcome=f"{counted(rounds, 'round')}; {quality}"
    )
    if not is_finished:
        problem = f"harmonic stopped after {counted(rounds, 'round')}, so longer paths are not counted"
        if not options.allow_unconverged:
            raise ConvergenceError(
                f"{problem}. Raise {as_typed('--max-iterations, or use --allow-unconverged')}.", rounds
            )
        solution.outcome, solution.doubt = None, f"{problem}. Raise {as_typed('--max-iterations')}."
    elif not error:
        solution.bound = _ROUNDING * rounds * len(passes) * float(scores.max())
    return solution
