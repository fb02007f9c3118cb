"""A memory-mapped array that is read a window at a time, so that it never counts whole against the budget."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Longs
from mmrank.runtime import system
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.parallel import spans
from mmrank.store.kernels import take_from


class MappedArray:
    def __init__(self, file: ArrayFile) -> None:
        self.file = file
        self._map = np.empty(0, np.uint8)
        if len(file):
            # Never closed by hand: the map lives as long as any array that points into it.
            self._map = np.frombuffer(mmap.mmap(file.descriptor, 0, access=mmap.ACCESS_READ), np.uint8)
        self._address = self._map.ctypes.data
        self.whole: NDArray[Any] = self._map[file.offset :][: len(file) * file.dtype.itemsize].view(file.dtype)

    def __len__(self) -> int:
        return len(self.whole)

    def release(self, start: int, stop: int) -> None:
        size, offset = self.whole.itemsize, self.file.offset
        system.release_pages(self._address, len(self._map), offset + start * size, offset + stop * size)

    @contextmanager
    def window(self, start: int, stop: int) -> Iterator[NDArray[Any]]:
        try:
            yield self.whole[start:stop]
        finally:
            self.release(start, stop)

    def windows(self, size: int) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each window of about `size` bytes, after the index of its first element."""
        for start, stop in spans(len(self), max(1, size // self.whole.itemsize)):
            with self.window(start, stop) as values:
                yield start, values

    def take_ascending(self, wanted: Longs, size: int) -> NDArray[Any]:
        """Elements at ascending indices. Only the windows that hold some are touched."""
        found, done = np.empty(len(wanted), self.whole.dtype), 0
        while done < len(wanted):
            first = int(wanted[done])
            stop = int(np.searchsorted(wanted, first + max(1, size // self.whole.itemsize)))
            np.take(self.whole, wanted[done:stop], out=found[done:stop], mode="clip")
            self.release(first, int(wanted[stop - 1]) + 1)
            done = stop
        return found

    def take(self, wanted: Longs, size: int) -> NDArray[Any]:
        """Elements of an array of 8-byte values, in any order."""
        found = np.empty(len(wanted), np.int64)
        for first, values in self.windows(size):
            take_from(values.view(np.int64), first, wanted, found)
        return found.view(self.whole.dtype)
