"""What every ranking takes, and the settings that several algorithms share."""

from typing import Any, Literal, get_args

from mmrank.errors import UsageError
from mmrank.options.declaration import NUMBER_FROM_0, Check, Options, setting, text, whole_number
from mmrank.spelling import option

# What a job reads of a store, besides its ids and degrees. One that is made for that job alone may lack the rest.
Needs = Literal["tiles", "in-weights", "out-links", "everything"]
Scale = Literal["none", "sum", "mean", "max", "l2"]
NamedStart = Literal["uniform", "ones", "zeros", "sqrt"]
Norm = Literal["l1", "l2", "max"]

USUAL_TOL, USUAL_ITERATIONS = 1e-8, 1000
TEXTBOOK = "Textbook mode"
TOLERANCE = Check("a number above 0", lambda tol: NUMBER_FROM_0.holds(tol) and tol > 0)


def tolerance(help: str) -> Any:
    return setting(USUAL_TOL, help, "T", default=True, check=TOLERANCE, common=True)


def iteration_limit(default: str = f"{USUAL_ITERATIONS}", help: str = "Give up after this many.") -> Any:
    return setting(None, help, "N", default=default, check=whole_number(1))


def scaling(default: Scale) -> Any:
    return setting(default, "Scale the scores so that this is 1.", default=True)


class SolverOptions(Options):
    """Each algorithm has a subclass, which makes settings of the plain fields that apply to it."""

    heading = "Ranking"

    scale: Scale = scaling("none")
    reverse: bool = setting(False, "Turn every edge round.", common=True)
    only: str | None = setting(
        None,
        "List only the nodes whose id or label has a match.",
        "REGEX",
        heading="Output",
        check=text("a regular expression"),
        common=True,
    )
    tol: float = USUAL_TOL
    max_iterations: int | None = None
    allow_unconverged: bool = False
    start: Any = "uniform"
    iterations: int | None = None
    stop: Norm | None = None
    trace: Any = None
    strict: bool = False

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or USUAL_ITERATIONS

    @property
    def textbook(self) -> bool:
        return self.iterations is not None or self.stop is not None

    @property
    def named_start(self) -> bool:
        return isinstance(self.start, str) and self.start in get_args(NamedStart)

    @property
    def uses_start(self) -> bool:
        return True

    @property
    def is_proven(self) -> bool:
        """Whether the error is a bound, and not just the last change."""
        return False

    @property
    def measure(self) -> str:
        """What the error is, in words."""
        return f"{(self.stop or 'l1').upper().replace('MAX', 'largest')} change"

    @property
    def may_overflow(self) -> bool:
        """Whether a sum can overflow on a sound store. If not, an overflow shows that the store is damaged."""
        return self.textbook and not self.named_start

    def needs(self) -> Needs:
        return "everything" if self.textbook else "out-links"


class LimitedOptions(SolverOptions):
    """The options of an algorithm that may run out of iterations."""

    max_iterations: int | None = iteration_limit()
    allow_unconverged: bool = setting(False, "Warn and write the result, rather than exit 4.")


class TextbookOptions(LimitedOptions):
    """The options of an algorithm that can also take the plain steps of a textbook."""

    start: Any = setting("uniform", "uniform, ones, zeros, sqrt, or a saved ranking.", "WHAT", default=True)
    iterations: int | None = setting(
        None, "Take exactly this many synchronous steps.", "N", heading=TEXTBOOK, check=whole_number(0)
    )
    stop: Norm | None = setting(
        None, "Take synchronous steps until this norm of the change is below --tol.", heading=TEXTBOOK
    )
    trace: Any = setting(None, "Print every step's scores to standard error.", heading=TEXTBOOK, kind=bool)

    def check(self) -> None:
        super().check()
        if self.iterations is not None:
            for keyword, usual in (("stop", None), ("tol", USUAL_TOL), ("max_iterations", USUAL_ITERATIONS)):
                if getattr(self, keyword) not in (None, usual):
                    raise UsageError(
                        f"{option('iterations')} fixes the number of steps, so {option(keyword)} cannot. Drop one."
                    )
        if self.trace and not self.textbook:
            raise UsageError(
                f"{option('trace')} shows the steps of textbook mode. Add {option('iterations')} or {option('stop')}."
            )
