"""A worker's side of a job. It runs the whole solver on a thread of its own, for its share of the stripes.

The client and the other workers reach it through one handler on Dask's own server. None of its work goes through the
scheduler, which therefore needs no mmrank.
"""

import asyncio
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.cluster.protocol import Job, News, Parcel, digest_of, wrapped
from mmrank.cluster.sweeper import PeerSweeper
from mmrank.errors import Error, ResourceError, system_failures
from mmrank.native import Floats, Ints, Longs
from mmrank.options.ranking import SolverOptions
from mmrank.options.resources import Resources
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.sets import SetSolver
from mmrank.rank.run import Seeds, StartVector, named_start, run_solver
from mmrank.results.order import best
from mmrank.results.scores import SparseScores
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads
from mmrank.store.reader import Store, open_store, reversed_store
from mmrank.sweep.graph import SweptGraph
from mmrank.sweep.sweeper import local_sweeper

# A job whose client has not been heard from for this long is given up, and its memory freed.
_LEASE_SECONDS = 120
# How long the client's question is held while there is no news but errors, which is how often its progress bar moves.
_HOLD_SECONDS = 0.5

# A solution's number, and one of its columns.
ScoresKey = tuple[int, str]


class _StoppedError(Exception):
    """The client stopped the job or fell silent, or another worker cannot be reached."""


def _unforeseen() -> Error:
    return ResourceError(f"an unforeseen error: {traceback.format_exc()}")


def _opened(job: Job) -> Store:
    try:
        store = open_store(Path(job.path))
    except (Error, OSError):
        raise ResourceError(
            f"it cannot see the store {job.path}. Put the store where every worker has it at that path."
        ) from None
    if digest_of(store) != job.manifest_digest:
        raise ResourceError(f"it sees another version of the store {job.path}. Run again once they agree.")
    return store


class _Run:
    """One attempt at a job. Its methods with no underscore are what others may ask for."""

    def __init__(self, server: Any, token: str, job: Job, store: Store, addresses: list[str], rank: int) -> None:
        self.rank, self.count = rank, len(addresses)
        self._server, self._token, self._job, self._addresses = server, token, job, addresses
        self._loop, self._store = asyncio.get_running_loop(), store
        self._changed = threading.Condition()
        self._inbox: dict[tuple[int, int], Any] = {}
        self._sends: dict[str, Future[None]] = {}
        self._starts: dict[str, StartVector] = {}
        self._news, self._exchanges = News(), 0
        self._has_news = asyncio.Event()
        self._heard, self._has_begun, self._is_stopped = time.monotonic(), False, False
        self._scores: dict[ScoresKey, Floats | SparseScores] = {}
        # Says which of some nodes have their scores from this worker.
        self._owns: Callable[[Longs], NDArray[np.bool_]] = lambda nodes: np.full(len(nodes), True)
        threading.Thread(target=self._live, name="mmrank", daemon=True).start()

    def _wait_until(self, condition: Callable[[], object]) -> None:
        with self._changed:
            while not self._is_stopped and time.monotonic() - self._heard < _LEASE_SECONDS:
                if condition():
                    return
                self._changed.wait(1)
        raise _StoppedError

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _renew_the_lease(self) -> None:
        self._heard = time.monotonic()
        self._wake()

    def _announce(self) -> None:
        with suppress(RuntimeError):  # the worker has shut down
            self._loop.call_soon_threadsafe(self._has_news.set)

    def _live(self) -> None:
        try:
            self._wait_until(lambda: self._has_begun)
            with system_failures(self._job.path):
                self._solve()
        except Error as failure:
            self._news.failure = copy(failure)  # without its traceback, which holds the solver's vectors
        except _StoppedError:
            pass
        except Exception:
            self._news.failure = _unforeseen()
        for sending in self._sends.values():
            sending.cancel()
        self._announce()
        with suppress(_StoppedError):
            self._wait_until(lambda: False)  # the client may ask for news and scores until it stops the job
        _runs.pop((self._server.address, self._token), None)

    def _trace(self, step: int, *vectors: Floats) -> None:
        self._news.traced = step, vectors
        self._announce()
        self._wait_until(lambda: self._news.traced is None)

    def _solve(self) -> None:
        job, store = self._job, self._store
        resources = Resources(memory=job.limit, threads=self._server.state.nthreads, tmp=self._server.local_directory)
        budget = Budget(resources, store.nodes, job.sizes)
        options = replace(job.options, trace=self._trace if job.is_traced and not self.rank else None)
        if self._starts:  # the solver then knows that its start is no named one
            options = replace(options, start=self._starts)
        store = reversed_store(store, budget) if job.is_turned_round else store
        solve = self._solve_sets if job.sets else self._solve_together
        self._news.solutions = solve(store, options, budget)

    def _kept(self, number: int, solution: Solution, budget: Budget) -> Solution:
        """Keep the scores that the client will fetch, and return the solution without them."""
        top, columns = self._job.top, {column: solution.vector(column) for column in solution.scores}
        if top is None:
            for column, scores in columns.items():
                # The next sets will be solved in the same vector.
                self._scores[number, column] = scores.copy() if self._job.sets else scores
        else:
            tops = [nodes.copy() for scores in columns.values() for nodes in best(scores, top, budget)]
            leaders = np.unique(np.concatenate(tops))
            for column, scores in columns.items():
                self._scores[number, column] = SparseScores(leaders, scores[leaders], len(scores))
        return replace(solution, scores=dict.fromkeys(columns, np.empty(0)))

    def _start(self, column: str) -> Floats:
        if column in self._starts:
            return self._starts.pop(column).finished()
        return named_start(self._job.options.start, self._store.nodes)

    def _solve_together(self, store: Store, options: SolverOptions, budget: Budget) -> dict[int, Solution]:
        with shared_threads(budget.threads) as map, closing(SweptGraph(store, budget, map)) as graph:
            sweeper = PeerSweeper(graph, self)
            solution = run_solver(sweeper, options, self._job.seeds, self._news.errors.append, self._start)
            self._owns = sweeper.owner_test()
        self._finish_sending()
        return {0: self._kept(0, solution, budget)}

    def _solve_sets(self, store: Store, options: SolverOptions, budget: Budget) -> dict[int, Solution]:
        assert isinstance(options, PageRankOptions)
        numbers, solutions = range(self.rank, len(self._job.sets), self.count), {}

        def solve_alone(own_budget: Budget, seeds: Seeds) -> Solution:
            with local_sweeper(store, own_budget) as sweeper:
                return run_solver(sweeper, options, seeds, lambda error: None, self._start)

        with ExitStack() as stack:
            solver = SetSolver(store, options, budget, stack, solve_alone)
            solved = solver.solved(self._job.sets[number] for number in numbers)
            for number, (_, solution) in zip(numbers, solved, strict=False):
                self._wait_until(lambda: True)  # which raises if the job has been stopped
                solutions[number] = self._kept(number, solution, budget)
        return solutions

    async def _send(self, address: str, content: Any) -> None:
        """A large parcel may take any time, as long as the other worker still answers meanwhile."""
        peer, patience = self._server.rpc(address), self._job.patience
        delivery = asyncio.ensure_future(peer.mmrank(token=self._token, call="deliver", **wrapped(content)))
        try:
            await asyncio.wait([delivery], timeout=patience)
            while not delivery.done():
                await asyncio.wait_for(peer.echo(), patience)
                await asyncio.wait([delivery], timeout=patience)
            delivery.result()
        finally:
            delivery.cancel()

    def _failed_sends(self) -> list[str]:
        """List the workers not reached, once all sends have ended: the client counts each worker's broken links."""
        if not all(sending.done() for sending in self._sends.values()):
            return []
        return [address for address, sending in self._sends.items() if sending.cancelled() or sending.exception()]

    def _finish_sending(self) -> None:
        self._wait_until(lambda: all(sending.done() for sending in self._sends.values()))
        if failed := self._failed_sends():
            self._news.unreachable = failed
            raise _StoppedError
        self._sends = {}

    def exchange(self, parcels: Sequence[Any]) -> list[Any]:
        """The solver goes on once it has the others' parcels, while its own may still be on their way."""
        self._finish_sending()
        self._exchanges += 1
        others = [rank for rank in range(self.count) if rank != self.rank]
        for rank in others:
            address = self._addresses[rank]
            sending = self._send(address, (self._exchanges, self.rank, parcels[rank]))
            self._sends[address] = asyncio.run_coroutine_threadsafe(sending, self._loop)
            self._sends[address].add_done_callback(lambda _: self._wake())
        self._wait_until(lambda: self._failed_sends() or all((self._exchanges, rank) in self._inbox for rank in others))
        if self._failed_sends():
            self._finish_sending()
        self._inbox[self._exchanges, self.rank] = parcels[self.rank]
        return [self._inbox.pop((self._exchanges, rank)) for rank in range(self.count)]

    async def deliver(self, exchange: int, sender: int, parcel: Any) -> None:
        self._inbox[exchange, sender] = parcel
        self._wake()

    async def add_to_start(self, column: str, nodes: Longs, scores: Floats) -> None:
        self._renew_the_lease()
        if column not in self._starts:
            self._starts[column] = await asyncio.to_thread(StartVector, self._store.nodes)
        self._starts[column].add(nodes, scores)

    async def begin(self) -> None:
        self._has_begun = True
        self._renew_the_lease()

    async def news(self, errors_had: int, steps_had: int) -> News:
        news = self._news
        if news.traced is not None and news.traced[0] < steps_had:
            news.traced = None
        self._has_news.clear()
        self._renew_the_lease()
        if not (self.rank or news.traced or news.solutions is not None or news.failure or news.unreachable):
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._has_news.wait(), _HOLD_SECONDS)
        return replace(news, errors=[] if self.rank else news.errors[errors_had:])

    async def scores(self, first: int, stop: int) -> dict[ScoresKey, tuple[Ints, Floats]]:
        """Give this worker's scores in a range of nodes, as offsets in that range and values."""
        self._renew_the_lease()
        found = {}
        for key, scores in self._scores.items():
            if isinstance(scores, SparseScores):
                nodes = scores.nodes[slice(*np.searchsorted(scores.nodes, (first, stop)))]
            else:
                nodes = np.arange(first, stop)
            nodes = nodes[self._owns(nodes)]
            if len(nodes):
                found[key] = (nodes - first).astype(np.int32), scores[nodes]
        return found

    async def stop(self) -> None:
        self._is_stopped = True
        self._wake()


# By the worker's address too, since the workers of a local cluster may share a process.
_runs: dict[tuple[str, str], _Run] = {}


def listen(server: Any) -> None:
    """Give a Dask worker the handler."""

    async def prepare(token: str, job: Job, addresses: list[str], rank: int) -> None:
        store = await asyncio.to_thread(_opened, job)  # a slow mount must not hold up Dask's heartbeat
        _runs[server.address, token] = _Run(server, token, job, store, addresses, rank)

    async def answer(token: str, call: str, arguments: tuple[Any, ...]) -> Any:
        if call == "prepare":
            return await prepare(token, *arguments)
        if (server.address, token) not in _runs:
            return ConnectionError("the job was given up")
        return await getattr(_runs[server.address, token], call)(*arguments)

    async def handle(token: str, call: str, parcel: Parcel) -> dict[str, Any]:
        try:
            return wrapped(await answer(token, call, parcel.content))
        except Error as failure:  # returned rather than raised, which would fill the worker's log
            return wrapped(failure)
        except Exception:
            return wrapped(_unforeseen())

    server.handlers["mmrank"] = handle
