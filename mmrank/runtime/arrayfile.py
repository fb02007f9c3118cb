"""An array in a file, reached by plain reads and writes: unlike a map, they report a full disk and take no memory."""

import os
import threading
import weakref
from io import BufferedRandom
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mmrank.runtime.system import filesystem


class ArrayFile:
    """Takes over `descriptor`. Threads may append, read and write at once."""

    def __init__(self, descriptor: int, dtype: DTypeLike, path: Path, offset: int = 0, length: int = 0) -> None:
        self.descriptor = descriptor
        self.dtype = np.dtype(dtype)
        self.path = path
        self.offset = offset
        self._length = length
        self._growing = threading.Lock()
        self.close = weakref.finalize(self, os.close, descriptor)

    @property
    def is_open(self) -> bool:
        return self.close.alive

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, at: int) -> Any:
        return self.read(at, at + 1).item()

    def extend(self, count: int) -> int:
        """Make room for more values, and return the position of the first."""
        with self._growing:
            self._length += count
            return self._length - count

    def append(self, values: NDArray[Any]) -> int:
        at = self.extend(values.size)
        self.write(at, values)
        return at

    def write(self, at: int, values: NDArray[Any]) -> None:
        data = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data
        try:
            filesystem.write_at(self.descriptor, data, self.offset + at * self.dtype.itemsize)
        except OSError as failure:
            failure.filename = str(self.path)
            raise

    def hollow_out(self, start: int) -> None:
        """Give back the room of the values from `start` on, where the system allows that while the file is mapped."""
        if filesystem.can_remove_open_files():
            os.ftruncate(self.descriptor, self.offset + start * self.dtype.itemsize)
            os.ftruncate(self.descriptor, self.offset + len(self) * self.dtype.itemsize)

    def read(self, start: int, stop: int, into: NDArray[Any] | None = None) -> NDArray[Any]:
        values = np.empty(stop - start, self.dtype) if into is None else into[: stop - start]
        filesystem.read_at(self.descriptor, values.view(np.uint8).data, self.offset + start * self.dtype.itemsize)
        return values


def scratch_array(folder: Path, dtype: DTypeLike) -> ArrayFile:
    """An array in a file with no name, which vanishes when it is closed or the process dies."""
    return ArrayFile(filesystem.nameless_file(folder), dtype, folder)


def scratch_file(folder: Path) -> BufferedRandom:
    """The same for bytes."""
    return open(filesystem.nameless_file(folder), "w+b")
