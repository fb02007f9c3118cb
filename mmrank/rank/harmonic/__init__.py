"""Harmonic centrality: its options, and its entry in the table of algorithms."""

from mmrank.errors import UsageError
from mmrank.options.declaration import Check, setting, whole_number
from mmrank.options.ranking import USUAL_ITERATIONS, LimitedOptions, Needs, iteration_limit
from mmrank.rank.algorithm import Algorithm, Score
from mmrank.spelling import option

MOST_EXACT_NODES, USUAL_REGISTERS = 20_000, 256
# With fewer, a HyperLogLog has no known error. More would be as slow as the exact method.
FEWEST_REGISTERS, _MOST_REGISTERS = 16, 1 << 16
_REGISTERS = Check(
    f"a power of two from {FEWEST_REGISTERS} to {_MOST_REGISTERS:,}",
    lambda count: whole_number(FEWEST_REGISTERS).holds(count) and count <= _MOST_REGISTERS and not count & count - 1,
)


class HarmonicOptions(LimitedOptions):
    exact: bool = setting(
        False, f"Find the exact scores even above {MOST_EXACT_NODES:,} nodes, which is slow.", common=True
    )
    registers: int | None = setting(
        None,
        "Estimate the scores. Four times as many halve the error.",
        "R",
        default=str(USUAL_REGISTERS),
        check=_REGISTERS,
    )
    max_iterations: int | None = iteration_limit(
        f"{USUAL_ITERATIONS}, or more if it is quick", "Give up if some distance is this long."
    )

    uses_start = False

    def check(self) -> None:
        super().check()
        if self.registers is not None and self.exact:
            raise UsageError(
                f"{option('registers')} is for an estimate, and {option('exact', True)} asks for none. Drop one."
            )

    def needs(self) -> Needs:
        return "everything"


ALGORITHM = Algorithm(
    "harmonic",
    "Harmonic centrality",
    "Rank nodes by how near all the others are to them.",
    HarmonicOptions,
    [
        Score(
            "harmonic",
            "Harmonic",
            "The nodes that the most others can reach in the fewest links. It is hard to game with a farm of links.",
            figure="score",
        )
    ],
    example="links.mmrank --registers 1024 --memory 4G",
    # Two counters of the fewest registers, and what goes with them.
    bytes_per_node=2 * FEWEST_REGISTERS + 21,
    on_cluster=False,
    iterative=False,
    warm=True,
)
