"""Unpacks the next shards into scratch files while the current one is read."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import chain
from pathlib import Path

from mmrank.read.files.archives import DataFile
from mmrank.read.files.compression import unpacked
from mmrank.read.files.sources import Source, Stream, pull_from
from mmrank.runtime.addresses import Address
from mmrank.runtime.arrayfile import scratch_file
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import ThreadPool

# The most disk that one shard takes. The rest of a larger one is unpacked when its turn comes.
MOST_BYTES = 256 << 20
_CHUNK = 1 << 20
_MAY_HAVE_A_LARGE_WINDOW = {"xz", "zstd"}

Opening = AbstractContextManager[DataFile]


@contextmanager
def _opened(source: Source, advance: Callable[[int], object]) -> Iterator[DataFile]:
    with source.open(advance) as raw, unpacked(raw) as (stream, layers):
        yield DataFile(stream, layers, source.partitions, source.companion)


class _EarlyShard:
    """A shard that another thread opens and begins to unpack. Whatever goes wrong is raised at its turn."""

    def __init__(self, opening: Opening, pool: ThreadPool, folder: Path, large_windows: threading.Semaphore) -> None:
        self.stack = ExitStack()
        self.is_wanted = threading.Event()
        self._begun = pool.submit(self._begin, opening, folder, large_windows)

    def _begin(self, opening: Opening, folder: Path, large_windows: threading.Semaphore) -> DataFile:
        file = self.stack.enter_context(opening)
        if not file.wrapping:
            return file
        if _MAY_HAVE_A_LARGE_WINDOW.intersection(file.wrapping):
            if not large_windows.acquire(blocking=False):
                return file
            self.stack.callback(large_windows.release)
        copy = self.stack.enter_context(scratch_file(folder))
        while copy.tell() < MOST_BYTES and not self.is_wanted.is_set() and (chunk := file.stream.read(_CHUNK)):
            copy.write(chunk)
        copy.seek(0)
        chunks = chain(iter(lambda: copy.read(_CHUNK), b""), file.stream.chunks(_CHUNK))
        return file._replace(stream=Stream(file.name, pull_from(chunks)))

    @contextmanager
    def at_its_turn(self) -> Iterator[DataFile]:
        self.is_wanted.set()
        with self.stack:
            yield self._begun.result()


def _may_open_early(source: Source) -> bool:
    """Opening a pipe may wait for ever, and a simple web server sends one file at a time."""
    is_on_the_web = isinstance(source.path, Address) and source.path.scheme != "s3"
    return source.stamp is not None and not is_on_the_web


def openings(
    sources: Iterable[Source], advance: Callable[[int], object], budget: Budget, folder: Path
) -> Generator[Opening, None, None]:
    """Yield a context that opens each source. Each must be entered and left before the next is asked for."""
    waiting, workers = deque(sources), budget.unpackers()
    if workers == 1 or len(waiting) < 2 or not all(map(_may_open_early, waiting)):
        yield from (_opened(source, advance) for source in waiting)
        return
    large_windows = threading.Semaphore(budget.large_windows())
    early: deque[_EarlyShard] = deque()
    try:
        with closing(ThreadPool(workers)) as pool:
            try:
                while early or waiting:
                    while waiting and len(early) < workers:
                        early.append(_EarlyShard(_opened(waiting.popleft(), advance), pool, folder, large_windows))
                    yield early[0].at_its_turn()
                    early.popleft()
            finally:
                for shard in early:  # its thread then stops unpacking, so the pool can close
                    shard.is_wanted.set()
    finally:
        for shard in early:
            shard.stack.close()
