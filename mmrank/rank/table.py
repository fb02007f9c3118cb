"""Every algorithm, declared once. The commands, summaries, `compare`, the report and the workers all read this table.

It imports no solver and no NumPy, so that `--help` answers at once.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from mmrank.errors import UsageError
from mmrank.messages import as_typed
from mmrank.options import (
    USUAL_ITERATIONS,
    Dangling,
    Exclusion,
    Needs,
    Norm,
    Scale,
    SolverOptions,
    UnknownSeeds,
    Update,
    flag,
    require,
    require_choice,
)
from mmrank.records import dataclass
from mmrank.runtime.budget import naming_room_for

# Enough for a damping of 0.9995. Nearer to 1, a run could take days that nobody asked for.
MOST_ITERATIONS_UNASKED = 100_000
USUAL_EPSILON = 1e-6
# Below this, float64 has no digit left to gain.
_LEAST_EPSILON = 1e-30
_ESTIMATED = "L1 error about"


class Setting(NamedTuple):
    """An option of the command. Its default is that of the field `keyword` in the algorithm's options."""

    keyword: str
    kind: Any
    help: str
    metavar: str = ""
    heading: str = "Ranking"
    # For a default that is no fixed value.
    default: str | None = None


@dataclass(frozen=True)
class Score:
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


@dataclass(frozen=True)
class Algorithm:
    """`module` has a function `solve(run, options)`, which returns a `Solution`.

    It holds `bytes_per_node` at least, and more only as far as the budget has room. One that is not `iterative` has
    no tolerance to converge to, and one that is `warm` takes the last result as its start.
    """

    name: str
    title: str
    sentence: str
    module: str
    options: type[SolverOptions]
    settings: Sequence[Setting]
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
        solve: Callable[..., Any] = import_module(f"mmrank.rank.{self.module}").solve
        return solve


_ALLOW_UNCONVERGED = Setting("allow_unconverged", bool, "Warn and write the result, rather than exit 4.")


def _limits(tolerance: str, most: str = f"{USUAL_ITERATIONS}") -> list[Setting]:
    return [
        Setting("tol", float, tolerance, "T"),
        Setting("max_iterations", int, "Give up after this many.", "N", default=most),
        _ALLOW_UNCONVERGED,
    ]


_START = Setting("start", str, "uniform, ones, zeros, sqrt, or a saved ranking.", "WHAT")
_FOR_ALL = [
    Setting("scale", Scale, "Scale the scores so that this is 1."),
    Setting("reverse", bool, "Turn every edge round."),
    Setting("only", str, "List only the nodes whose id or label has a match.", "REGEX", "Output"),
]
_TEXTBOOK = [
    Setting("iterations", int, "Take exactly this many synchronous steps.", "N", "Textbook mode"),
    Setting("stop", Norm, "Take synchronous steps until this norm of the change is below --tol.", "", "Textbook mode"),
    Setting("trace", bool, "Print every step's scores to standard error.", "", "Textbook mode"),
]


@dataclass(frozen=True)
class PageRankOptions(SolverOptions):
    damping: float = 0.85
    dangling: Dangling = "teleport"
    seeds: Any = None
    seed_sets: Any = None
    exclude: Exclusion | None = None
    unknown_seeds: UnknownSeeds = "error"
    local: bool = False
    epsilon: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(isinstance(self.damping, Real) and 0 <= self.damping <= 1, "damping", "from 0 to 1", self.damping)
        require_choice("dangling", self.dangling, Dangling)
        require_choice("unknown_seeds", self.unknown_seeds, UnknownSeeds)
        if self.local:
            self._check_a_local_search()
        elif self.epsilon is not None:
            raise UsageError(
                as_typed("--epsilon says how far --local goes. Add that, or use --tol for a whole ranking.")
            )
        if self.seed_sets is not None and not (self.named_start or self.textbook):
            raise UsageError(
                f"a saved {as_typed('--start')} speeds up a single ranking, and {as_typed('--seed-sets')} makes many. "
                "Leave it out."
            )
        if self.exclude is not None:
            require_choice("exclude", self.exclude, Exclusion)
            if self.seeds is None and self.seed_sets is None:
                raise UsageError(
                    f"{as_typed('--exclude')} leaves out seeds, and there are none. Give {as_typed('--seeds')}."
                )

    def _check_a_local_search(self) -> None:
        epsilon = USUAL_EPSILON if self.epsilon is None else self.epsilon
        require(
            isinstance(epsilon, Real) and _LEAST_EPSILON <= epsilon < math.inf,
            "epsilon",
            f"from {_LEAST_EPSILON:g}",
            epsilon,
        )
        require(self.damping < 1, "damping", f"below 1 with {flag('local')}", self.damping)
        if self.seeds is None and self.seed_sets is None:
            raise UsageError(
                as_typed("--local explores around seeds, and there are none. Give --seeds or --seed-sets.")
            )
        for keyword in ("scale", "start", "iterations", "stop"):
            given, usual = getattr(self, keyword), getattr(PageRankOptions, keyword)
            if type(given) is not type(usual) or given != usual:
                raise UsageError(
                    f"{flag('local')} gives lower bounds by a search, so {flag(keyword)} does not apply. Drop one."
                )

    @property
    def iteration_limit(self) -> int:
        """By default, twice the plain steps that are sure to reach the tolerance. Each gains a factor of d."""
        if self.max_iterations is not None or not 0 < self.damping < 1:
            return super().iteration_limit
        sure_steps = (math.log(self.tol) + math.log((1 - self.damping) / 2)) / math.log(self.damping)
        return min(max(math.ceil(2 * sure_steps), USUAL_ITERATIONS), MOST_ITERATIONS_UNASKED)

    @property
    def is_proven(self) -> bool:
        """At a damping of 1 there is only the change to go by."""
        return not self.textbook and self.damping < 1

    @property
    def measure(self) -> str:
        return "L1 error at most" if self.is_proven else super().measure

    def needs(self) -> Needs:
        if not self.is_proven:
            return "everything"
        return "tiles" if self.seeds is None and self.seed_sets is None else "out-links"


PAGERANK = Algorithm(
    "pagerank",
    "PageRank",
    "Rank nodes by PageRank.",
    "pagerank.solver",
    PageRankOptions,
    [
        Setting("damping", float, "The chance of following a link, and not jumping at random.", "D"),
        Setting(
            "dangling",
            Dangling,
            "Where the score of a node with no out-links goes: 'teleport' is where random jumps do.",
        ),
        *_limits("The proven bound on the L1 error.", f"{USUAL_ITERATIONS}, or more for a high damping"),
        _START,
        *_FOR_ALL,
        *_TEXTBOOK,
        Setting("local", bool, "Explore only around the seeds, and give lower bounds. For a large graph."),
        Setting("epsilon", float, "With --local, what may be left for each link.", "E", default=f"{USUAL_EPSILON:g}"),
    ],
    [
        Score(
            "pagerank",
            "PageRank",
            "Where someone who follows links at random spends the most time. A link from an important node counts "
            "for more.",
        )
    ],
    example="links.mmrank --seed alice --local --exclude neighbours",
    warm=True,
)


@dataclass(frozen=True)
class HitsOptions(SolverOptions):
    scale: Scale = "sum"
    update: Update = "sequential"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("update", self.update, Update)
        if not self.textbook and self.update != HitsOptions.update:
            raise UsageError(
                f"{as_typed('--update')} orders the steps of textbook mode. Add {as_typed('--iterations')} or "
                f"{as_typed('--stop')}."
            )

    @property
    def uses_start(self) -> bool:
        return self.textbook

    @property
    def may_overflow(self) -> bool:
        return self.textbook

    @property
    def measure(self) -> str:
        return super().measure if self.textbook else _ESTIMATED

    def needs(self) -> Needs:
        return "everything" if self.textbook else "tiles"


HITS = Algorithm(
    "hits",
    "HITS",
    "Rank nodes as authorities and as hubs.",
    "hits",
    HitsOptions,
    [
        *_limits("The estimated L1 distance from the limit."),
        _START,
        *_FOR_ALL,
        *_TEXTBOOK,
        Setting("update", Update, "Hubs from the new authorities, or the old.", "", "Textbook mode"),
    ],
    [
        Score(
            "authority",
            "Authority",
            "The nodes that good hubs link to: what the graph's guides agree on.",
            column="authority",
            heading="Authorities",
        ),
        Score(
            "hub",
            "Hub",
            "The nodes that link to many good authorities: the graph's guides and directories.",
            column="hub",
            heading="Hubs",
        ),
    ],
    example="links.mmrank --by hub --to csv",
)


@dataclass(frozen=True)
class IndegreeOptions(SolverOptions):
    def needs(self) -> Needs:
        return "in-weights"


INDEGREE = Algorithm(
    "indegree",
    "In-degree",
    "Rank nodes by their in-links.",
    "indegree",
    IndegreeOptions,
    _FOR_ALL,
    [
        Score(
            "indegree", "In-degree", "The nodes with the most links to them, wherever those come from.", figure="links"
        )
    ],
    bytes_per_node=16,
    on_cluster=False,
    iterative=False,
)


@dataclass(frozen=True)
class KatzOptions(SolverOptions):
    alpha: float | None = None

    is_proven = True
    may_overflow = True
    measure = "relative error at most"

    def __post_init__(self) -> None:
        super().__post_init__()
        is_valid = self.alpha is None or (isinstance(self.alpha, Real) and 0 <= self.alpha < math.inf)
        require(is_valid, "alpha", "a number from 0", self.alpha)


KATZ = Algorithm(
    "katz",
    "Katz",
    "Rank nodes by the walks that lead to them.",
    "katz",
    KatzOptions,
    [
        Setting("alpha", float, "What each further link multiplies a walk by.", "A", default="half of what diverges"),
        *_limits("The proven bound on the relative error of each score.", f"{USUAL_ITERATIONS}, or more with no cycle"),
        Setting("start", str, "A saved ranking, to save time.", "FILE", default="none"),
        *_FOR_ALL,
    ],
    [
        Score(
            "katz",
            "Katz",
            "The nodes that the most walks lead to, with short walks counting most. Unlike in PageRank, a node's vote "
            "is not divided among its links.",
            figure="score",
        )
    ],
    example="links.mmrank --alpha 0.01",
    warm=True,
)


@dataclass(frozen=True)
class EigenvectorOptions(SolverOptions):
    scale: Scale = "l2"

    uses_start = False
    measure = _ESTIMATED


EIGENVECTOR = Algorithm(
    "eigenvector",
    "Eigenvector centrality",
    "Rank nodes by the scores of those that link to them.",
    "eigenvector",
    EigenvectorOptions,
    [*_limits("The estimated L1 distance from the limit."), *_FOR_ALL],
    [
        Score(
            "eigenvector",
            "Eigenvector",
            "The nodes that other high-scoring nodes link to. It favours the most tightly linked part of the graph.",
        )
    ],
    warm=True,
)

MOST_EXACT_NODES, USUAL_REGISTERS = 20_000, 256
# With fewer, a HyperLogLog has no known error. More would be as slow as the exact method.
FEWEST_REGISTERS, _MOST_REGISTERS = 16, 1 << 16


@dataclass(frozen=True)
class HarmonicOptions(SolverOptions):
    exact: bool = False
    registers: int | None = None

    uses_start = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.registers is not None:
            powers = [FEWEST_REGISTERS << bits for bits in range((_MOST_REGISTERS // FEWEST_REGISTERS).bit_length())]
            is_valid = isinstance(self.registers, Integral) and self.registers in powers
            require(is_valid, "registers", f"a power of two from {powers[0]} to {powers[-1]:,}", self.registers)
            if self.exact:
                raise UsageError(as_typed("--registers is for an estimate, and --exact asks for none. Drop one."))

    def needs(self) -> Needs:
        return "everything"


HARMONIC = Algorithm(
    "harmonic",
    "Harmonic centrality",
    "Rank nodes by how near all the others are to them.",
    "harmonic.solver",
    HarmonicOptions,
    [
        Setting("exact", bool, f"Find the exact scores even above {MOST_EXACT_NODES:,} nodes, which is slow."),
        Setting(
            "registers",
            int,
            "Estimate the scores. Four times as many halve the error.",
            "R",
            default=str(USUAL_REGISTERS),
        ),
        Setting(
            "max_iterations", int, "Give up on paths longer than this.", "N", default="1000, or more if it is quick"
        ),
        _ALLOW_UNCONVERGED,
        *_FOR_ALL,
    ],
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

ALGORITHMS = {algorithm.name: algorithm for algorithm in (PAGERANK, HITS, INDEGREE, KATZ, EIGENVECTOR, HARMONIC)}
RANKINGS = {score.name: (algorithm, score) for algorithm in ALGORITHMS.values() for score in algorithm.scores}
USUAL_RANKINGS = ("pagerank", "authority", "hub", "indegree")


def algorithm_for(options: SolverOptions) -> Algorithm:
    return next(algorithm for algorithm in ALGORITHMS.values() if type(options) is algorithm.options)


def chosen_rankings(names: str | Sequence[str] | None, least: int) -> list[str]:
    if names is None:
        return list(USUAL_RANKINGS)
    chosen = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
    is_valid = len(set(chosen) & set(RANKINGS)) == len(chosen) >= least
    require(is_valid, "rankings", f"{least} or more of {','.join(RANKINGS)}, each once", names)
    return chosen


def algorithms_of(rankings: Sequence[str]) -> list[Algorithm]:
    return list({RANKINGS[name][0].name: RANKINGS[name][0] for name in rankings}.values())


def room_for(*algorithms: Algorithm) -> AbstractContextManager[None]:
    """Within this, the refusal of a budget names one that is enough for all of them."""
    neediest = max(algorithms, key=lambda algorithm: algorithm.bytes_per_node)
    return naming_room_for(neediest.name, neediest.bytes_per_node)
