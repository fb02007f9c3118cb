"""The client's side of a job: it starts the workers, follows them, and streams their scores into a scratch file.

If a worker is lost, the others begin again. The bytes do not depend on who has which stripe, so nothing else changes.
"""

import os
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mmrank.cluster.connection import Connection, WorkersLostError, connected
from mmrank.cluster.protocol import Job, News, digest_of, failure_of
from mmrank.errors import ResourceError
from mmrank.messages import counted, log
from mmrank.options.ranking import SolverOptions
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import Seeds
from mmrank.results.scores import ScoresInFile
from mmrank.results.solution import Solution
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.mapped import MappedArray
from mmrank.store.reader import Store

# Each costs a worker, so more than this is a fault that beginning again will not mend.
_MOST_SETBACKS = 20
# Short against any run, and long enough that asking again costs the workers nothing.
_PAUSE_SECONDS = 0.01
# So much takes a few times as long to send as to ask for, and little of the client's memory.
_SLICES_TO_A_FETCH = 2
# For each column, a saved start's nodes and scores.
_Starts = dict[str, tuple[ArrayFile, ArrayFile]]


def _most_cut_off(workers: list[str], news: list[News]) -> str:
    """Find the worker with the most broken links, to it or from it. In a tie, one that could not be reached."""
    receivers = [receiver for its in news for receiver in its.unreachable]
    senders = [sender for sender, its in zip(workers, news, strict=True) for _ in its.unreachable]
    involved = receivers + senders
    return max(involved, key=involved.count)


@dataclass
class _Follower:
    """Passes on each error and each traced step once, however often the job begins."""

    advance: Callable[[float], object]
    trace: Any
    errors_had: int = 0
    steps_had: int = 0


@dataclass
class _Attempt:
    connection: Connection
    workers: list[str]
    nodes: int
    budget: Budget
    token: str = field(default_factory=lambda: os.urandom(8).hex())

    def _ask(self, call: str, *arguments: Any) -> list[Any]:
        return self.connection.ask(self.workers, self.token, call, *arguments)

    def begin(self, job: Job, starts: _Starts) -> None:
        # A worker may know itself by another address than the scheduler does, so it is told which it is.
        own_arguments = {worker: (job, self.workers, rank) for rank, worker in enumerate(self.workers)}
        self.connection.ask_each(own_arguments, self.token, "prepare")
        for column, (nodes, scores) in starts.items():
            for span in spans(len(nodes), self.budget.sizes.vector_slice):
                self._ask("add_to_start", column, nodes.read(*span), scores.read(*span))
        self._ask("begin")

    def follow(self, follower: _Follower) -> list[Solution]:
        while True:
            news = self._ask("news", follower.errors_had, follower.steps_had)
            for worker, its in zip(self.workers, news, strict=True):
                if its.failure is not None:
                    raise failure_of(worker, its.failure)
            if any(its.unreachable for its in news):
                raise WorkersLostError([_most_cut_off(self.workers, news)])
            for error in news[0].errors:
                follower.advance(error)
                follower.errors_had += 1
            if news[0].traced is not None and news[0].traced[0] == follower.steps_had:
                follower.trace(follower.steps_had, *news[0].traced[1])
                follower.steps_had += 1
            if all(its.solutions is not None for its in news):
                solutions = {number: solution for its in news for number, solution in its.solutions.items()}
                return [solutions[number] for number in range(len(solutions))]
            if news[0].solutions is not None:  # the first worker holds a question only while it has no news
                time.sleep(_PAUSE_SECONDS)

    def fetch(self, solutions: list[Solution]) -> None:
        """Fetch each score from the worker that owns it. Unwanted ones leave holes in the file, which read as 0."""
        folder, window = scratch_parent(self.budget.resources.tmp), self.budget.window_bytes()
        keys = [(number, column) for number, solution in enumerate(solutions) for column in solution.scores]
        files = {key: scratch_array(folder, np.float64) for key in keys}
        for file in files.values():
            file.extend(self.nodes)
            file.write(self.nodes - 1, np.zeros(1))  # so that all of it can be mapped
        for first, stop in spans(self.nodes, _SLICES_TO_A_FETCH * self.budget.sizes.vector_slice):
            answers = self._ask("scores", first, stop)
            for key in {key for answer in answers for key in answer}:
                scores = np.zeros(stop - first)
                for positions, values in (answer[key] for answer in answers if key in answer):
                    scores[positions] = values
                files[key].write(first, scores)
        for (number, column), file in files.items():
            solutions[number].scores[column] = ScoresInFile(MappedArray(file).detached(lambda: folder), window)


def _job(
    store: Store,
    options: SolverOptions,
    seeds: Seeds,
    sets: Sequence[Seeds],
    budget: Budget,
    top: int | None,
    patience: float,
) -> Job:
    # Files and functions of the client's mean nothing there.
    sent = replace(options, trace=None, only=None, start=options.start if options.named_start else SolverOptions.start)
    if isinstance(sent, PageRankOptions):
        sent = replace(sent, seeds=None, seed_sets=None, exclude=None)
    return Job(
        path=store.location,
        manifest_digest=digest_of(store),
        is_turned_round=store.is_turned_round,
        options=sent,
        is_traced=bool(options.trace),
        seeds=seeds,
        sets=sets,
        sizes=budget.sizes,
        limit=budget.limit_to_plan_with(store.nodes),
        top=top,
        patience=patience,
    )


def solve_on_cluster(
    store: Store,
    options: SolverOptions,
    seeds: Seeds,
    budget: Budget,
    top: int | None,
    advance: Callable[[float], object],
    starts: _Starts,
    sets: Sequence[Seeds] = (),
) -> list[Solution]:
    """Run the solver on the workers. Returns one solution, or one for each of the `sets`."""
    follower = _Follower(advance, options.trace)
    shunned: set[str] = set()
    with connected(budget.resources.cluster) as connection:
        job = _job(store, options, seeds, sets, budget, top, connection.patience)
        for _ in range(_MOST_SETBACKS):
            attempt = _Attempt(connection, connection.usable_workers(shunned), store.nodes, budget)
            lost: Collection[str] = ()
            try:
                attempt.begin(job, starts)
                solutions = attempt.follow(follower)
                attempt.fetch(solutions)
                return solutions
            except WorkersLostError as loss:
                lost = loss.workers
                shunned.update(lost)
                log.info(f"{counted(len(lost), 'worker')} lost, so the others begin again")
            finally:
                connection.stop(attempt.workers, lost, attempt.token)
    raise ResourceError("the cluster's workers keep failing, or cannot be reached from here. Check their logs.")
