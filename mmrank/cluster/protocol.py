"""What the client and the workers send each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import xxhash

from mmrank.errors import ConvergenceError, Error
from mmrank.native import Floats
from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import Seeds
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Sizes
from mmrank.store.reader import Store


@dataclass(frozen=True)
class Job:
    """What the workers are to solve.

    `limit` is the budget to plan with. With a `top`, only that many scores of each kind are wanted.

    `patience` is the seconds that another worker has to answer. The workers solve together for `seeds`, unless there
    are `sets` of seeds. Those they share out, and each solves its own as a local run would.
    """

    path: str
    manifest_digest: str
    is_turned_round: bool
    options: SolverOptions
    is_traced: bool
    seeds: Seeds
    sets: Sequence[Seeds]
    sizes: Sizes
    limit: int
    top: int | None
    patience: float


@dataclass
class News:
    """A worker's answer when the client asks how the job is going.

    `errors` are those that the client has not had. `traced` is a step's number and its vectors.
    `solutions` come without their scores. Each has the number of its set, or 0.
    """

    errors: list[float] = field(default_factory=list)
    traced: tuple[int, Sequence[Floats]] | None = None
    solutions: dict[int, Solution] | None = None
    failure: Error | None = None
    unreachable: Sequence[str] = ()


@dataclass(frozen=True)
class Parcel:
    """Dask would take apart a list or a tuple. This it pickles, with no copy of the arrays."""

    content: Any


def wrapped(content: Any) -> dict[str, Any]:
    from distributed.protocol import to_serialize

    return {"parcel": to_serialize(Parcel(content))}


def digest_of(store: Store) -> str:
    return xxhash.xxh3_64_hexdigest(store.raw_manifest)


def failure_of(worker: str, failure: Error) -> Error:
    """The same error, after the name of the worker that had it."""
    message = f"worker {worker}: {failure.with_options}"
    if isinstance(failure, ConvergenceError):
        return ConvergenceError(message, failure.iterations, failure.error)
    return type(failure)(message)
