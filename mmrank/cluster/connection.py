"""The client's calls to the scheduler and the workers. None waits for ever."""

import math
import platform
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from mmrank.cluster.protocol import failure_of, wrapped
from mmrank.errors import Error, ResourceError, UsageError
from mmrank.messages import log
from mmrank.spelling import option
from mmrank.version import __version__

# A busy worker answers well within this, and a user still waits for the error.
PATIENCE_SECONDS = 15
# How often the scheduler is asked whether workers have come, or is shown that the client is busy.
_GLANCE_SECONDS = 0.2
_SILENCE = (OSError, TimeoutError, CancelledError)


class WorkersLostError(Exception):
    def __init__(self, workers: Collection[str]) -> None:
        self.workers = workers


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
    future = _begun(call, *arguments, **keywords)
    if not wait([future], PATIENCE_SECONDS).done:
        raise OSError(f"no reply in {PATIENCE_SECONDS} seconds")
    return future.result()


def _on_each(workers: Sequence[str], call: Callable[[str], Any]) -> dict[str, Any]:
    """Make the call for all the workers at once, and return the answers that came in time."""
    futures = {worker: _begun(call, worker) for worker in workers}
    for future in wait(futures.values(), PATIENCE_SECONDS).done:
        if future.exception():
            log.debug(f"a call to a worker failed: {future.exception()!r}")
    return {worker: future.result() for worker, future in futures.items() if future.done() and not future.exception()}


def _wrong_installation(answer: Exception | tuple[str | None, str]) -> str | None:
    """What a worker has instead of this version of mmrank, going by its answer to `enlist`."""
    if isinstance(answer, Exception):
        return f"a broken mmrank ({answer})"
    version, _ = answer
    if not version:
        return "no mmrank"
    return None if version == __version__ else f"mmrank {version}"


class Connection:
    def __init__(self, client: Any) -> None:
        self._client = client
        self.patience = PATIENCE_SECONDS
        self._sign_of_life: tuple[float, object] = -math.inf, None

    def _keep_the_scheduler_awake(self) -> None:
        """A scheduler with an `idle_timeout` shuts down if it sees no task, so it gets one that does nothing."""
        if time.monotonic() - self._sign_of_life[0] > _GLANCE_SECONDS:
            with suppress(Exception):  # Dask raises a bare one if the connection is lost, which the next call finds
                self._sign_of_life = time.monotonic(), self._client.submit(int, pure=False)

    def _listed(self) -> list[str]:
        try:
            if self._client.status != "running" or self._client.scheduler is None:
                raise OSError("the connection was lost")
            return sorted(_in_time(self._client.sync, self._client.scheduler.ncores))
        except _SILENCE as failure:
            raise _no_answer("the scheduler", failure) from None

    def _run_on(self, workers: Sequence[str], function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """What the function returned or raised, on each worker that answered."""

        def ask(worker: str) -> Any:
            return self._client.run(function, *arguments, workers=[worker], on_error="return")[worker]

        return {worker: said for worker, said in _on_each(workers, ask).items() if not isinstance(said, _SILENCE)}

    def _with_this_python(self, workers: Sequence[str]) -> list[str]:
        """List the workers that answer. Refuse another version of Python, which Dask's bytecode can crash."""
        versions, (major, minor, _) = self._run_on(workers, platform.python_version), platform.python_version_tuple()
        for worker, version in versions.items():
            if not str(version).startswith(f"{major}.{minor}."):
                raise ResourceError(f"worker {worker} has Python {version}. Run it with {major}.{minor}, as here.")
        return list(versions)

    def _enlisted(self, workers: Sequence[str]) -> list[str]:
        """Give the workers the handler, and list those that answer and are not paused."""

        # As a nested function this travels whole, so it runs even where mmrank is missing.
        def enlist(version: str, dask_worker: Any) -> tuple[Any, str]:
            import importlib.util

            found = importlib.util.find_spec("mmrank") and getattr(__import__("mmrank"), "__version__", None)
            if found == version:
                importlib.import_module("mmrank.cluster.worker").listen(dask_worker)
            return found, dask_worker.status.name

        answers = self._run_on(self._with_this_python(workers), enlist, __version__)
        for worker, said in answers.items():
            if fault := _wrong_installation(said):
                raise ResourceError(f"worker {worker} has {fault}. Install mmrank {__version__} there.")
        return [worker for worker, (_, status) in answers.items() if status == "running"]

    def usable_workers(self, shunned: Collection[str]) -> list[str]:
        """Wait for workers that can run a job. The `shunned` get another chance only if there are no others."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            listed = self._listed()
            trusted = [worker for worker in listed if worker not in shunned]
            if workers := self._enlisted(trusted) or self._enlisted([worker for worker in listed if worker in shunned]):
                return workers
            if time.monotonic() > deadline:
                break
            time.sleep(_GLANCE_SECONDS)
        if listed:
            raise ResourceError("the cluster has no workers that answer and are not paused. Check their logs.")
        raise ResourceError("the cluster has no workers yet. Start some with 'dask worker ADDRESS'.")

    def _answers(self, arguments: Mapping[str, tuple[Any, ...]], token: str, call: str) -> dict[str, Any]:
        def ask(worker: str) -> Any:
            request = {"token": token, "call": call, **wrapped(arguments[worker])}
            reply = self._client.sync(self._client.rpc(worker).mmrank, callback_timeout=PATIENCE_SECONDS, **request)
            return reply["parcel"].content

        return _on_each(list(arguments), ask)

    def ask(self, workers: Sequence[str], token: str, call: str, *arguments: Any) -> list[Any]:
        return self.ask_each(dict.fromkeys(workers, arguments), token, call)

    def ask_each(self, arguments: Mapping[str, tuple[Any, ...]], token: str, call: str) -> list[Any]:
        """Make a call on each worker, with its own arguments. Raises `WorkersLostError` if some do not answer."""
        self._keep_the_scheduler_awake()
        answers = self._answers(arguments, token, call)
        for worker, answer in answers.items():
            if isinstance(answer, Error):
                raise failure_of(worker, answer)
        if lost := [worker for worker in arguments if isinstance(answers.get(worker, OSError()), OSError)]:
            raise WorkersLostError(lost)
        return list(answers.values())

    def stop(self, workers: Sequence[str], lost: Collection[str], token: str) -> None:
        """End the job, without waiting for the `lost`. A worker that does not hear gives it up by itself, later."""
        _begun(self._answers, dict.fromkeys(lost, ()), token, "stop")
        workers = [worker for worker in workers if worker not in lost]
        self._answers(dict.fromkeys(workers, ()), token, "stop")


def _no_answer(scheduler: str, failure: BaseException) -> ResourceError:
    return ResourceError(
        f"{scheduler} does not answer ({failure}). Check the address, and that 'dask scheduler' runs there."
    )


@contextmanager
def connected(cluster: Any) -> Iterator[Connection]:
    """`cluster` is a scheduler's address, one of Dask's cluster objects, or a client that stays open afterwards."""
    try:
        from distributed import Client
    except ImportError:
        extra = "Install mmrank's 'cluster' extra: pip install '.[cluster]'"
        raise ResourceError(f"{option('cluster')} needs Dask. {extra}") from None
    if isinstance(cluster, Client):
        yield Connection(cluster)
        return
    try:
        client = _in_time(Client, cluster, timeout=PATIENCE_SECONDS, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as reason:
        raise UsageError(
            f"Dask cannot use {option('cluster')} {cluster!r} ({reason}). Give an address such as "
            "tcp://host:8786, or tls://host:8786 with the certificates in Dask's configuration."
        ) from None
    except _SILENCE as failure:
        raise _no_answer(f"the scheduler {cluster}", failure) from None
    try:
        yield Connection(client)
    finally:
        with suppress(*_SILENCE):
            client.close(timeout=2)
