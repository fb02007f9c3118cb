"""Writes a store's files into a folder that nobody reads yet."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xxhash
from numpy.typing import DTypeLike, NDArray

from mmrank.arrays.strings import Strings
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, ThreadPool, in_order, spans
from mmrank.runtime.system import filesystem
from mmrank.store.manifest import HEADER_BYTES, MANIFEST, Manifest, npy_header

_READ_BYTES = 1 << 19
# A disk takes about 20 ms for this much. Less can wait for the end.
_WORTH_SYNCING_EARLY = 16 << 20


def _chunks(file: ArrayFile) -> Iterator[memoryview]:
    """The bytes of a whole file, header included. Each chunk is valid until the next."""
    buffer = memoryview(bytearray(_READ_BYTES))
    for start, stop in spans(file.offset + len(file) * file.dtype.itemsize, _READ_BYTES):
        filesystem.read_at(file.descriptor, buffer[: stop - start], start)
        yield buffer[: stop - start]


def checksum(file: ArrayFile) -> str:
    digest = xxhash.xxh3_64()
    for chunk in _chunks(file):
        digest.update(chunk)
    return digest.hexdigest()


class StoreWriter:
    """A store that is not `durable` is used once by this process: it gets no checksums and no sync."""

    def __init__(self, folder: Path, durable: bool) -> None:
        self.folder = folder
        self.durable = durable
        self.files: dict[str, ArrayFile] = {}
        self._syncer = ThreadPool(1)
        self._waits_for_syncs: list[Callable[[], None]] = []

    def create(self, name: str, dtype: DTypeLike) -> ArrayFile:
        path = self.folder / f"{name}.npy"
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | filesystem.BINARY, 0o666)
        self.files[name] = ArrayFile(descriptor, dtype, path, HEADER_BYTES)
        return self.files[name]

    def write_texts(self, noun: Literal["name", "label"], parts: Iterable[Strings]) -> int:
        """Write the heap and the offsets of the names or the labels, and return their count."""
        heap, offsets = self.create(f"{noun}s", "u1"), self.create(f"{noun}_offsets", "<i8")
        offsets.append(np.zeros(1))
        for texts in parts:
            data, ends = texts.packed()
            offsets.append(ends[1:] + heap.append(data))
        return len(offsets) - 1

    def share(self, old: ArrayFile) -> None:
        """Take another store's file as it is: by a second link if that can be, and otherwise by a copy."""
        path = self.folder / old.path.name
        with suppress(OSError):
            os.link(old.path, path)
            if os.path.samestat(os.fstat(old.descriptor), path.stat()):
                return
        path.unlink(missing_ok=True)  # the other store may have been replaced since it was opened
        with path.open("xb") as copy:
            copy.writelines(_chunks(old))
        filesystem.sync(path)

    def discard(self, name: str) -> None:
        file = self.files.pop(name)
        file.close()
        file.path.unlink()

    @staticmethod
    def leave_hole(file: ArrayFile, count: int) -> None:
        """Give an array that nobody will read its length, which takes no time and, on most systems, no disk."""
        if len(file) < count:
            file.extend(count - len(file) - 1)
            file.append(np.zeros(1))

    def start_sync(self, file: ArrayFile) -> None:
        """Sync a large file that is complete on another thread, while the work goes on."""
        if self.durable and len(file) * file.dtype.itemsize >= _WORTH_SYNCING_EARLY:
            self._waits_for_syncs.append(self._syncer.submit(filesystem.sync, file.path).result)

    def fill_with_ones(self, file: ArrayFile, count: int) -> None:
        """Write an unweighted matrix's values. Solvers never read them, so a scratch store leaves a hole."""
        ones = np.ones(min(count, _READ_BYTES), np.uint8)
        if not self.durable:
            self.leave_hole(file, count)
        for start, stop in spans(count, _READ_BYTES, len(file)):
            file.append(ones[: stop - start])

    def seal(self, budget: Budget) -> dict[str, dict[str, Any]]:
        """Complete every array, and return the manifest's entry for each."""

        def complete(file: ArrayFile, _: Buffers) -> dict[str, Any]:
            filesystem.write_at(file.descriptor, memoryview(npy_header(file.dtype, len(file))), 0)
            entry: dict[str, Any] = {"size": HEADER_BYTES + len(file) * file.dtype.itemsize}
            if self.durable:
                entry["xxh3_64"] = checksum(file)
            return entry

        entries = list(in_order(complete, self.files.values(), min(budget.threads, 4) if self.durable else 1))
        for wait in self._waits_for_syncs:
            wait()  # the system reports a failed write only once
        for file in self.files.values() if self.durable else ():
            filesystem.sync(file.path)
        return {f"{name}.npy": entry for name, entry in zip(self.files, entries, strict=True)}

    def write_file(self, name: str, parts: Iterable[NDArray[Any]]) -> None:
        """Write a file that has no .npy header."""
        file = self.folder / name
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL | filesystem.BINARY, 0o666)
        with closing(ArrayFile(descriptor, np.uint8, file)) as opened:
            for part in parts:
                opened.append(part.view(np.uint8))
        if self.durable:
            filesystem.sync(file)

    def finish(self, manifest: Manifest) -> None:
        self.write_file(MANIFEST, [np.frombuffer(manifest.encoded(), np.uint8)])
        if self.durable:
            filesystem.sync(self.folder)

    def close(self) -> None:
        self._syncer.close()
        for file in self.files.values():
            file.close()
