"""Unpacks the next shards into scratch files while the current one is read."""

import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain
from pathlib import Path

from mmrank.read.files.archives import DataFile
from mmrank.read.files.compression import unpacked
from mmrank.read.files.sources import Source, Stream, pull_from
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import thread_pool

# The most disk that one shard takes. The rest of a larger one is unpacked when its turn comes.
MOST_BYTES = 256 << 20
_CHUNK = 1 << 20
_MAY_HAVE_A_LARGE_WINDOW = {"xz", "zstd"}

Opening = AbstractContextManager[DataFile]


@contextmanager
def opened(source: Source, advance: Callable[[int], object]) -> Iterator[DataFile]:
    with source.open(advance) as raw, unpacked(raw) as (stream, layers):
        yield DataFile(stream, layers, source.partitions, source.companion)


class _Early:
    """A shard that another thread opens and begins to unpack. Whatever goes wrong is raised at its turn."""

    def __init__(self, opening: Opening, folder: Path, large_windows: threading.Semaphore) -> None:
        self._large_windows = large_windows
        self.stack = ExitStack()
        self.is_wanted = threading.Event()
        self.begun: Future[DataFile] = Future()
        self._opening = opening
        self._folder = folder

    def begin(self) -> DataFile:
        file = self.stack.enter_context(self._opening)
        if not file.wrapping:
            return file
        if _MAY_HAVE_A_LARGE_WINDOW.intersection(file.wrapping):
            if not self._large_windows.acquire(blocking=False):
                return file
            self.stack.callback(self._large_windows.release)
        copy = self.stack.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
        while copy.tell() < MOST_BYTES and not self.is_wanted.is_set() and (chunk := file.stream.read(_CHUNK)):
            copy.write(chunk)
        copy.seek(0)
        chunks = chain(iter(lambda: copy.read(_CHUNK), b""), iter(lambda: file.stream.read(_CHUNK) or b"", b""))
        return DataFile(Stream(file.name, pull_from(chunks)), file.wrapping, file.partitions, file.companion)

    @contextmanager
    def at_its_turn(self) -> Iterator[DataFile]:
        self.is_wanted.set()
        with self.stack:
            yield self.begun.result()


def openings(
    sources: Iterable[Source], advance: Callable[[int], object], budget: Budget, folder: Path
) -> Generator[Opening, None, None]:
    """Each must be entered and left before the next is asked for."""
    waiting, workers = deque(sources), budget.unpackers()
    large_windows = threading.Semaphore(budget.large_windows())
    # Opening a pipe may wait for ever, and so would closing the pool.
    if workers == 1 or len(waiting) < 2 or not all(source.stamp for source in waiting):
        yield from (opened(source, advance) for source in waiting)
        return
    early: deque[_Early] = deque()
    try:
        with thread_pool(workers) as pool:
            try:
                while early or waiting:
                    while waiting and len(early) < workers:
                        early.append(_Early(opened(waiting.popleft(), advance), folder, large_windows))
                        early[-1].begun = pool.submit(early[-1].begin)
                    yield early[0].at_its_turn()
                    early.popleft()
            finally:
                for shard in early:
                    shard.is_wanted.set()
    finally:
        for shard in early:
            shard.stack.close()
