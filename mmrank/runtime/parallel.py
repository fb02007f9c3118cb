"""Runs a function over a stream of tasks on threads, with bounded memory and results in order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from itertools import chain, cycle, islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mmrank.runtime.system import mapping

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
# A smaller array is not worth the system calls of a map.
_LEAST_MAPPED = 1 << 16


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """A large array that bypasses the heap, so that dropping it lowers the resident set at once."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer(mapping.fresh_memory(size), dtype) if size >= _LEAST_MAPPED else np.zeros(count, dtype)


def clear(array: NDArray[Any]) -> None:
    """NumPy fills bytes several times as fast as wider numbers."""
    array.view(np.uint8).fill(0)


class Buffers:
    """Named arrays that are reused from task to task: fresh memory costs more to touch than a kernel to run."""

    def __init__(self) -> None:
        self._held: dict[str, NDArray[np.uint8]] = {}

    def get(self, name: str, count: int, dtype: DTypeLike) -> NDArray[Any]:
        size = count * np.dtype(dtype).itemsize
        if name not in self._held or len(self._held[name]) < size:
            self._held[name] = zeros(size + size // 4, np.uint8)
        return self._held[name][:size].view(dtype)


class ThreadBuffers(Buffers, threading.local):
    """Each thread that uses it has buffers of its own."""


def buffer_ring(workers: int) -> Iterator[Buffers]:
    """Enough sets of buffers that `in_order` is done with each before it comes round again."""
    return cycle([Buffers() for _ in range(1 if workers == 1 else workers + 2)])


class ThreadPool:
    """A pool for one job. None outlives a call, so a fork inherits no dead threads. A small run never starts it."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    @cached_property
    def _executor(self) -> "Executor":
        from concurrent.futures import ThreadPoolExecutor

        return ThreadPoolExecutor(self._workers, "mmrank")

    def submit(self, work: Callable[..., _Result], *arguments: Any) -> "Future[_Result]":
        return self._executor.submit(work, *arguments)

    def close(self) -> None:
        if "_executor" in vars(self):
            self._executor.shutdown(cancel_futures=True)


class _Job(Generic[_Result]):
    def __init__(self, run: Callable[[], _Result], pool: ThreadPool) -> None:
        self._run, self.future = run, pool.submit(run)

    def take_over(self) -> None:
        """Run it on this thread, unless it has begun. A failure is raised at its turn."""
        if self.future.cancel():
            self.future = type(self.future)()
            try:
                self.future.set_result(self._run())
            except Exception as failure:
                self.future.set_exception(failure)


def in_order(work: Callable[[_Task, Buffers], _Result], tasks: Iterable[_Task], workers: int) -> Iterator[_Result]:
    """Map `work` over `tasks`. A result may point into its buffers, and is valid until the next is asked for."""
    ring = buffer_ring(workers)
    tasks = iter(tasks)
    first_two = list(islice(tasks, 0 if workers == 1 else 2))
    tasks = chain(first_two, tasks)
    if len(first_two) < 2:  # a thread takes longer to start than a small task takes to run
        yield from map(work, tasks, ring)
        return
    pending: deque[_Job[_Result]] = deque()

    def oldest_result() -> _Result:
        """While the oldest job is not done, this thread runs jobs itself. So the pool needs one thread less."""
        for job in pending:
            if not pending[0].future.done():
                job.take_over()
        return pending.popleft().future.result()

    with closing(ThreadPool(workers - 1)) as pool:
        for task in tasks:
            pending.append(_Job(partial(work, task, next(ring)), pool))
            if len(pending) == workers + 2:
                yield oldest_result()
        while pending:
            yield oldest_result()


def made_ahead(items: Iterator[_Task], count: int) -> Iterator[_Task]:
    """Another thread draws the items, up to `count` before they are asked for. None of them may be None."""
    with closing(ThreadPool(1)) as pool:
        pending = deque(pool.submit(next, items, None) for _ in range(count))
        while (item := pending.popleft().result()) is not None:
            pending.append(pool.submit(next, items, None))
            yield item


def one_by_one(work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]:
    return list(map(work, tasks))


def _popped(queue: deque[_Task]) -> Iterator[_Task]:
    """Take items until the queue is empty. Other threads may do so at the same time."""
    with suppress(IndexError):
        while True:
            yield queue.popleft()


def _share_out(
    pool: ThreadPool, helpers: int, work: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> list[_Result]:
    """Map `work` on this thread and some of the pool's. Waking a thread for each task would cost too much."""
    waiting, results = deque(enumerate(tasks)), {}
    float_error_rules = np.geterr()  # NumPy keeps these for each thread

    def drain() -> None:
        try:
            with np.errstate(**float_error_rules):
                for number, task in _popped(waiting):
                    results[number] = work(task)
        finally:
            waiting.clear()  # after a failure or a signal, the others stop too

    others = [pool.submit(drain) for _ in range(min(helpers, len(waiting) - 1))]
    drain()
    for other in others:
        if not other.cancel():
            other.result()
    return [results[number] for number in range(len(results))]


@contextmanager
def shared_threads(workers: int) -> Iterator[Mapper]:
    with closing(ThreadPool(workers)) as pool:
        yield partial(_share_out, pool, workers - 1)


def spans(total: int, step: int, start: int = 0) -> Iterator[tuple[int, int]]:
    for first in range(start, total, step):
        yield first, min(first + step, total)
