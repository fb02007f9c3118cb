"""Maps files and fresh memory, and takes their pages out of the resident set."""

import ctypes
import mmap
import os
import sys
import weakref
from contextlib import suppress

from mmrank.runtime.system.libraries import kernel32, libc

_HUGE_PAGE = 2 << 20


def _map_file(address: int | None, size: int, descriptor: int, offset: int) -> int:
    """At an `address`, the new map takes the place of what was there."""
    for_reading, shared, fixed = 1, 1, 0 if address is None else 0x10  # PROT_READ, MAP_SHARED and MAP_FIXED
    call = libc().mmap
    call.restype = ctypes.c_ssize_t
    region = ctypes.c_void_p(address), ctypes.c_size_t(size)
    found: int = call(*region, for_reading, shared | fixed, descriptor, ctypes.c_int64(offset))
    if found == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return found


class FileMap:
    """A read-only map of a file's first bytes, for NumPy. On a Unix, Python's own would keep a descriptor open."""

    def __init__(self, descriptor: int, size: int) -> None:
        self._size = size
        if sys.platform == "win32":
            import numpy as np

            self._view = np.frombuffer(mmap.mmap(descriptor, size, access=mmap.ACCESS_READ), np.uint8)
            self._address = self._view.ctypes.data
        else:
            self._address = _map_file(None, size, descriptor, 0)
            unmap = weakref.finalize(self, libc().munmap, ctypes.c_void_p(self._address), ctypes.c_size_t(size))
            unmap.atexit = False  # a thread may still be reading
        self.__array_interface__ = {"data": (self._address, True), "shape": (size,), "typestr": "|u1", "version": 3}

    def release(self, start: int, stop: int, descriptor: int | None) -> None:
        """Take a range out of the resident set. It stays in the page cache. `descriptor` is the file, if still open."""
        # One fault may map a whole huge page, so the range is widened to their borders.
        start, stop = start - start % _HUGE_PAGE, min(stop + -stop % _HUGE_PAGE, self._size)
        if start >= stop:
            return
        pages = ctypes.c_void_p(self._address + start), ctypes.c_size_t(stop - start)
        if sys.platform == "win32":
            kernel32().VirtualUnlock(*pages)  # of pages that are not locked, this is all that it does
        elif sys.platform == "linux" or descriptor is None:
            libc().madvise(*pages, mmap.MADV_DONTNEED)
        else:  # elsewhere that is only a hint, but a fresh map has no pages
            _map_file(self._address + start, stop - start, descriptor, start)


def fresh_memory(size: int) -> mmap.mmap:
    """Zeroed memory that is resident only once touched, and returns to the system when dropped."""
    if sys.platform == "win32":
        return mmap.mmap(-1, size)
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    if size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def trim_heap() -> None:
    """Hand freed heap memory back, so that one phase's leftovers do not count against the next."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            libc().malloc_trim(0)
