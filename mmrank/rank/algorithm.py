"""What an algorithm declares of itself. A declaration imports no solver and no NumPy, so `--help` answers at once."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Literal, NamedTuple

from mmrank.options.ranking import SolverOptions

# Enough for a damping of 0.9995. Nearer to 1, a run could take days that nobody asked for.
MOST_ITERATIONS_UNASKED = 100_000
ESTIMATED = "L1 error about"


class Score(NamedTuple):
    """One ranking that an algorithm gives. `name` is for `--rankings`, and the rest is for people.

    The report shows a leader's `figure`: its share of all the scores, its links, or the score itself.
    """

    name: str
    title: str
    meaning: str
    column: str = "score"
    figure: Literal["share", "links", "score"] = "share"
    # Above its own listing, if the algorithm gives several.
    heading: str = ""


class Algorithm(NamedTuple):
    """The module `solver` in the package `name` has a function `solve(run, options)`, which returns a `Solution`.

    It holds `bytes_per_node` at least, and more only as far as the budget has room. One that is not `iterative` has
    no tolerance to converge to, and one that is `warm` accepts `--warm`, whether or not that saves it time.
    """

    name: str
    title: str
    sentence: str
    options: type[SolverOptions]
    scores: Sequence[Score]
    # The arguments of a run that shows what is special about it, for the help.
    example: str = "links.mmrank --reverse --top 20"
    bytes_per_node: int = 24
    on_cluster: bool = True
    iterative: bool = True
    warm: bool = False

    @property
    def columns(self) -> list[str]:
        return [score.column for score in self.scores]

    def solver(self) -> Callable[..., Any]:
        solve: Callable[..., Any] = import_module(f"mmrank.rank.{self.name}.solver").solve
        return solve
