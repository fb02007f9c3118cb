"""A memory-mapped array that is read a window at a time, so that it never counts whole against the budget."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Longs
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.system import filesystem, mapping
from mmrank.store.kernels import take_from
from mmrank.store.manifest import HEADER_BYTES, damaged

# A detached array of up to this many bytes is copied, since a process may have only 65,530 maps.
_WORTH_COPYING = 1 << 18
# Touching one element may map a huge page, so a few elements are taken from small windows.
_SMALL_WINDOW = 4 << 20
_BYTES_FOR_EACH_WANTED = 1024


class _Closed(ArrayFile):
    """Stands in for the file of a detached array. Its reads are small, and may stay in the resident set."""

    def __init__(self, whole: NDArray[Any], path: Path) -> None:
        self.dtype, self.path, self.offset = whole.dtype, path, HEADER_BYTES
        self._whole, self._length = whole, len(whole)

    @property
    def is_open(self) -> bool:
        return False

    def read(self, start: int, stop: int, into: NDArray[Any] | None = None) -> NDArray[Any]:
        assert into is None
        return self._whole[start:stop].copy()


def _without_file(whole: NDArray[Any], path: Path, map: mapping.FileMap | None = None) -> "MappedArray":
    array = MappedArray.__new__(MappedArray)
    array.file, array.whole, array._map = _Closed(whole, path), whole, map
    return array


class MappedArray:
    def __init__(self, file: ArrayFile) -> None:
        self.file = file
        size = file.offset + len(file) * file.dtype.itemsize
        # Never closed by hand: the map lives as long as any array that points into it.
        self._map = mapping.FileMap(file.descriptor, size) if len(file) else None
        data = np.empty(0, np.uint8) if self._map is None else np.asarray(self._map)
        self.whole: NDArray[Any] = data[file.offset :].view(file.dtype)

    def __len__(self) -> int:
        return len(self.whole)

    def detached(self, folder: Callable[[], Path]) -> "MappedArray":
        """The same values, in a form that keeps no file open and stops none from being removed."""
        if self.whole.nbytes <= _WORTH_COPYING:
            return _without_file(self.file.read(0, len(self)), self.file.path)
        if filesystem.can_remove_open_files():
            return _without_file(self.whole, self.file.path, self._map)
        copy = scratch_array(folder(), self.whole.dtype)
        for _, values in self.windows(_WORTH_COPYING):
            copy.append(values)
        return MappedArray(copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return _without_file, (self.whole, self.file.path)

    def release(self, start: int, stop: int) -> None:
        if self._map is not None:
            size, offset = self.whole.itemsize, self.file.offset
            descriptor = self.file.descriptor if self.file.is_open else None
            self._map.release(offset + start * size, offset + stop * size, descriptor)

    @contextmanager
    def window(self, start: int, stop: int) -> Iterator[NDArray[Any]]:
        try:
            yield self.whole[start:stop]
        finally:
            self.release(start, stop)

    def windows(self, size: int, ranges: tuple[Longs, Longs] | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield the index of the first element, and the values, of each window of about `size` bytes.

        With the starts and the stops of some `ranges`, it may leave out the windows that none of them touches.
        """
        step = max(1, size // self.whole.itemsize)
        starts: Iterable[int] = range(0, len(self), step)
        if ranges is not None and len(ranges[0]) < len(self) // step:
            touched: set[int] = set()
            for first, stop in zip(ranges[0].tolist(), ranges[1].tolist(), strict=True):
                touched.update(range(first - first % step, stop, step))
            starts = sorted(touched)
        for start in starts:
            with self.window(start, min(start + step, len(self))) as values:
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
        size = min(size, max(_BYTES_FOR_EACH_WANTED * len(wanted), _SMALL_WINDOW))
        for first, values in self.windows(size, (wanted, wanted + 1)):
            take_from(values.view(np.int64), first, wanted, found)
        return found.view(self.whole.dtype)


def require_offsets(offsets: MappedArray, are_sound: object) -> None:
    if not are_sound:
        raise damaged(offsets.file.path, "an offset is out of order or out of range")
