"""In-degree: the number of a node's in-links, or their weight, over the number of nodes."""

from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import Run
from mmrank.results.solution import Solution
from mmrank.sweep.rows import Multiply

_ROUNDING = 2.0**-46


def solve(run: Run, options: SolverOptions) -> Solution:
    sweeper = run.sweeper
    store, scores, unit = sweeper.graph.store, sweeper.new_vector(), 1.0
    if store.weighted:
        unit = 2.0**-32 if store.manifest.greatest_weight > 1e290 else 1.0  # a sum may overflow where its mean cannot
        ones = sweeper.new_vector()
        ones[:] = 1
        sweeper.sweep(Multiply("in_links", unit), ones, scores)
    else:
        store.in_links.all_degrees(scores, sweeper.budget.sizes.piece)
    scores /= store.nodes * unit
    # Equal sums of weights may differ by their roundings.
    return Solution({"score": scores}, [], exact=True, bound=_ROUNDING * float(scores.max()) * store.weighted)
