"""In-degree: the number of a node's in-links, or their weight, over the number of nodes."""

from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import Run
from mmrank.results.solution import Solution
from mmrank.sweep.rows import multiply

# Equal sums of weights may differ by this share, through their roundings.
_ROUNDING = 2.0**-46
# A sum of weights above this may overflow where its mean cannot, so they are added in a smaller unit.
_HUGE_WEIGHT, _SMALLER_UNIT = 1e290, 2.0**-32


def solve(run: Run, options: SolverOptions) -> Solution:
    sweeper = run.sweeper
    store, scores, unit = sweeper.graph.store, sweeper.new_vector(), 1.0
    if store.weighted:
        unit = _SMALLER_UNIT if store.manifest.greatest_weight > _HUGE_WEIGHT else 1.0
        ones = sweeper.new_vector()
        ones[:] = 1
        multiply(sweeper, "in_links", ones, scores, unit)
    else:
        store.in_links.all_degrees(scores, sweeper.budget.sizes.piece)
    scores /= store.nodes * unit
    return Solution({"score": scores}, [], exact=True, bound=_ROUNDING * float(scores.max()) * store.weighted)
