"""Fills the seam of `sweep` with the workers of a Dask scheduler.

Each worker maps the store and keeps its parts from sweep to sweep. It is sent the vector once a sweep, and sends
back its rows of the result. Nothing else of any size travels.
"""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from mmrank.errors import Error, ResourceError, UsageError
from mmrank.messages import log
from mmrank.options import Resources
from mmrank.runtime.budget import Budget, Sizes
from mmrank.store.reader import open_store
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Step, Sweeper, Then, Vector
from mmrank.version import __version__

PATIENCE_SECONDS = 15
_MOST_SETBACKS = 20
_KEPT_JOBS = 4
_graphs: dict[str, SweptGraph] = {}
_opening = threading.Lock()


@dataclass(frozen=True)
class Job:
    token: str
    path: str
    manifest_digest: str
    version: str
    sizes: Sizes


def _graph_for(job: Job) -> SweptGraph:
    with _opening:
        if job.token not in _graphs:
            if job.version != __version__:
                raise ResourceError(f"it has mmrank {__version__}, not {job.version}. Install the same version there.")
            try:
                store = open_store(Path(job.path))
            except (Error, OSError):
                raise ResourceError(
                    f"it cannot see the store {job.path}. Put the store where every worker has it at that path."
                ) from None
            if xxhash.xxh3_64_hexdigest(store.raw_manifest) != job.manifest_digest:
                raise ResourceError(f"it sees another version of the store {job.path}. Run again once they agree.")
            for token in list(_graphs)[: 1 - _KEPT_JOBS]:  # those of clients that died
                del _graphs[token]
            _graphs[job.token] = SweptGraph(
                store, Budget(Resources(threads=1), store.nodes, job.sizes), lambda *task: list(map(*task))
            )
        return _graphs[job.token]


def _run_part(job: Job, step: Step, part: Part, vector: Vector) -> Vector | Error:
    """Runs on a worker. An error is returned rather than raised, which would fill the worker's log."""
    out = np.empty(part[1] - part[0], vector.dtype)
    try:
        with np.errstate(all="ignore"):
            step.run(_graph_for(job), part, np.require(vector, requirements=["C", "A"]), out)
        return out
    except Error as failure:
        return failure


def _forget(token: str) -> None:
    _graphs.pop(token, None)


def _begun(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> "Future[Any]":
    """Make a call on a thread that can be abandoned: Dask waits for ever on a peer that connects and says nothing."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(call(*arguments, **keywords))
        except BaseException as failure:
            future.set_exception(failure)

    threading.Thread(target=run, daemon=True).start()
    return future


def _in_time(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    if not wait([future := _begun(call, *arguments, **keywords)], PATIENCE_SECONDS).done:
        raise OSError(f"no reply in {PATIENCE_SECONDS} seconds")
    return future.result()


@dataclass
class ClusterSweeper(Sweeper):
    """Sweeps run on the workers. Work on vectors stays on this machine's threads."""

    client: Any
    job: Job
    owners: dict[tuple[type, Part], str] = field(default_factory=dict)
    vetted: set[str] = field(default_factory=set)

    def _live_workers(self) -> list[str]:
        if self.client.status != "running" or self.client.scheduler is None:
            raise OSError("the connection was lost")
        return sorted(_in_time(self.client.sync, self.client.scheduler.ncores))

    def _usable_workers(self) -> list[str]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (workers := self._live_workers()):
            if time.monotonic() > deadline:
                raise ResourceError("the cluster has no workers. Start some with 'dask worker ADDRESS'.")
            time.sleep(0.2)
        if unknown := [worker for worker in workers if worker not in self.vetted]:
            # A lambda travels whole, so it runs even where mmrank is missing.
            probe = lambda: getattr(__import__("mmrank"), "__version__", None)  # noqa: E731
            for worker, version in _in_time(self.client.run, probe, workers=unknown, on_error="return").items():
                if version != self.job.version and not isinstance(version, OSError):
                    found = f"mmrank {version}" if isinstance(version, str) else "no mmrank"
                    raise ResourceError(f"worker {worker} has {found}. Install mmrank {self.job.version} there.")
            self.vetted.update(unknown)
        return workers

    def _assign(self, kind: type, parts: list[Part], workers: list[str]) -> None:
        """Give each part whose worker is gone to the worker that has the fewest."""
        keys = [(kind, part) for part in parts]
        load = Counter(self.owners.get(key) for key in keys)
        for key in keys:
            if self.owners.get(key) not in workers:
                self.owners[key] = min(workers, key=load.__getitem__)
                load[self.owners[key]] += 1

    def _run_on(self, worker: str, step: Step, parts: list[Part], vector: Vector) -> list[Any] | None:
        """The parts' results, or None if the worker is lost."""
        from distributed import KilledWorker

        with suppress(OSError, KeyError, TimeoutError, CancelledError, KilledWorker):
            (sent,) = self.client.scatter([vector], workers=[worker], direct=True, hash=False, timeout=2)
            tasks = [(_run_part, self.job, step.within(part), part, sent) for part in parts]
            futures = [self.client.submit(*task, workers=[worker], pure=False) for task in tasks]
            return list(self.client.gather(futures, direct=True))
        return None

    def sweep(self, step: Step, vector: Vector, out: Vector | None, then: Then | None = None) -> list[Any]:
        parts, outcomes = step.parts(self.graph), dict[Part, Any]()

        def take(part: Part, result: Vector) -> None:
            own = result.copy() if out is None else out[slice(*part)]
            own[:] = result
            outcomes[part] = then and then(part, own)

        for _ in range(_MOST_SETBACKS):
            self._assign(type(step), parts, self._usable_workers())
            shares: dict[str, list[Part]] = {}
            for part in parts:
                if part not in outcomes:
                    shares.setdefault(self.owners[type(step), part], []).append(part)
            running = {worker: _begun(self._run_on, worker, step, share, vector) for worker, share in shares.items()}
            while running:
                worker, future = running.popitem()
                while not wait([future], 1).done and worker in self._live_workers():
                    pass
                for part, result in zip(shares[worker], (future.done() and future.result()) or (), strict=False):
                    if isinstance(result, Error):
                        raise type(result)(f"worker {worker}: {result}")
                    take(part, result)
            if len(outcomes) == len(parts):
                return [outcomes[part] for part in parts]
            log.info("a worker was lost; its parts go to the others")
            time.sleep(0.2)
        raise ResourceError("the cluster's workers keep failing, or cannot be reached from here. Check their logs.")


@contextmanager
def cluster_sweeper(local: Sweeper, cluster: Any) -> Iterator[Sweeper]:
    """`cluster` is a scheduler's address, or a client that stays open afterwards."""
    store = local.graph.store
    digest = xxhash.xxh3_64_hexdigest(store.raw_manifest)
    job = Job(os.urandom(8).hex(), store.location, digest, __version__, local.budget.sizes)
    try:
        with ExitStack() as stack:
            client = cluster
            if isinstance(cluster, str):
                stack.callback(_close, client := _connect(cluster))
            yield ClusterSweeper(local.graph, local.budget, local.map, client, job)
            with suppress(OSError):
                _in_time(client.run, _forget, job.token, on_error="ignore")
    except (OSError, TimeoutError, CancelledError) as failure:
        raise ResourceError(
            f"the scheduler {cluster if isinstance(cluster, str) else ''} does not answer ({failure}). "
            "Check the address, and that 'dask scheduler' runs there."
        ) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        extra = "Install mmrank's 'cluster' extra: pip install '.[cluster]'"
        raise ResourceError(f"--cluster needs Dask. {extra}") from None
    try:
        return _in_time(Client, address, timeout=PATIENCE_SECONDS, set_as_default=False, direct_to_workers=True)
    except (ValueError, TypeError):
        raise UsageError(f"--cluster must be an address such as tcp://host:8786, not {address!r}.") from None


def _close(client: Any) -> None:
    with suppress(OSError, TimeoutError):
        client.close(timeout=2)
