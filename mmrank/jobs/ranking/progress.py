"""The bar that shows a solver's progress."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from mmrank.options.ranking import SolverOptions

# The rate of the last few sweeps says most about the next.
_RECENT_SWEEPS = 6
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {n} sweeps{postfix} [{elapsed}, {remaining} left]"


def sweeps_left(errors: Sequence[float], tol: float) -> int | None:
    """Estimate the sweeps to `tol` from the recent fall of the error. None if it has not been falling."""
    recent = errors[-_RECENT_SWEEPS:]
    if recent[-1] <= tol:
        return 0
    if not (len(recent) > 1 and recent[-1] < recent[0] < math.inf):
        return None
    for_each_sweep = math.log(recent[0] / recent[-1]) / (len(recent) - 1)
    return math.ceil(math.log(recent[-1] / tol) / for_each_sweep)


@contextmanager
def solver_bar(shown: bool, name: str, options: SolverOptions) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the error after each sweep."""
    if not shown:
        yield lambda error: None
        return
    from tqdm import tqdm

    errors: list[float] = []
    total = options.iterations or options.iteration_limit
    with tqdm(desc=name, total=total, bar_format=_LAYOUT, leave=False, file=sys.stderr, dynamic_ncols=True) as bar:

        def advance(error: float) -> None:
            nonlocal total
            errors.append(error)
            if options.iterations is None and (left := sweeps_left(errors, options.tol)) is not None:
                total = min(len(errors) + left, options.iteration_limit)
            bar.total = max(total, len(errors))
            bar.set_postfix_str(f"error {error:.1e}", refresh=False)
            bar.update()

        yield advance
