"""Opens, reads, writes, renames and syncs files."""

import ctypes
import errno
import gc
import os
import stat
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mmrank.runtime.system.libraries import libc

BINARY = getattr(os, "O_BINARY", 0)
FOLDER = getattr(os, "O_DIRECTORY", 0)
NO_WAIT = getattr(os, "O_NONBLOCK", 0)
# On Windows, what is made in a private folder stays private when it is moved out.
SCRATCH_MODE = 0o777 if sys.platform == "win32" else 0o700
# macOS refuses a read or a write of 2 GiB, and without pread each read is copied through a buffer of its size.
_LONGEST_TRANSFER = 8 << 20
# On Windows a virus scanner or an indexer opens each new file for a moment.
_PAUSES_FOR_A_SCANNER = (0, 0.05, 0.2, 0.5, 1)
_seeking = threading.Lock()


def expanded(path: str) -> list[str]:
    """The shells of Windows leave it to the program to turn `days/*.txt` into names. A bracket is no wildcard there."""
    if sys.platform != "win32" or os.path.exists(path):
        return [path]
    import glob

    return sorted(glob.glob(path.replace("[", "[[]"))) or [path]


def is_closed_pipe(failure: OSError) -> bool:
    """Whether a write to a stream failed because its reader has gone."""
    return failure.errno == errno.EPIPE or (sys.platform == "win32" and failure.errno == errno.EINVAL)


def can_remove_open_files() -> bool:
    return sys.platform != "win32"


def rename(old: Path, new: Path, replace: bool = False) -> None:
    """Windows refuses while anything that is moved or replaced is open or mapped, which garbage may be."""
    move = os.replace if replace else os.rename
    for pause in (0,) if can_remove_open_files() else _PAUSES_FOR_A_SCANNER:
        with suppress(PermissionError):
            return move(old, new)
        gc.collect()
        time.sleep(pause)
    return move(old, new)


def restrict(path: Path, models: Sequence[os.stat_result]) -> None:
    """Let the group and the others do no more with it than with each of the `models`. Windows has no such modes."""
    if sys.platform == "win32" or not models:
        return
    if path.stat().st_gid != models[0].st_gid:
        with suppress(PermissionError):
            os.chown(path, -1, models[0].st_gid)
    status = path.stat()
    mode = stat.S_IMODE(status.st_mode)
    for model in models:
        for_others = model.st_mode & stat.S_IRWXO
        # To a model of another group, the members of this one are others.
        for_the_group = model.st_mode & stat.S_IRWXG if model.st_gid == status.st_gid else for_others << 3
        mode &= ~0o077 | for_the_group | for_others
    if mode != stat.S_IMODE(status.st_mode):
        path.chmod(mode)


def nameless_file(folder: Path) -> int:
    """A descriptor of a new file, which vanishes when it is closed or the process dies."""
    if sys.platform == "win32":  # where tempfile tries for hours if the folder may not be written
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY | BINARY
        return os.open(folder / f".mmrank-{os.urandom(6).hex()}", flags)
    import tempfile

    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        return os.dup(file.fileno())


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False if this system or file system cannot."""
    if sys.platform == "win32":
        return False
    library = libc()
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(library, "renameat2"):
        failed = library.renameat2(here, bytes(first), here, bytes(second), swap)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(bytes(first), bytes(second), swap)
    else:
        return False
    code = ctypes.get_errno()
    if failed and code not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV, errno.EPERM):
        raise OSError(code, os.strerror(code), str(second))
    return not failed


def sync(path: Path) -> None:
    """Flush a file's content, or a folder's names, to the disk."""
    if sys.platform == "win32" and path.is_dir():
        return
    # Windows syncs only what is open for writing, and in text mode that cuts off a last byte of 0x1A.
    descriptor = os.open(path, os.O_RDWR | BINARY if sys.platform == "win32" else os.O_RDONLY)
    try:
        if sys.platform == "darwin":
            import fcntl

            # There, fsync stops at the disk's own cache. Network file systems have nothing better.
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
            except OSError as failure:
                if failure.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                    raise
        os.fsync(descriptor)
    except OSError as failure:
        if failure.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no sync
            raise
    finally:
        os.close(descriptor)


def write_at(descriptor: int, data: memoryview, offset: int) -> None:
    while data:
        if hasattr(os, "pwrite"):
            done = os.pwrite(descriptor, data[:_LONGEST_TRANSFER], offset)
        else:
            with _seeking:
                os.lseek(descriptor, offset, os.SEEK_SET)
                done = os.write(descriptor, data[:_LONGEST_TRANSFER])
        data, offset = data[done:], offset + done


def read_at(descriptor: int, into: memoryview, offset: int) -> None:
    while into:
        if hasattr(os, "preadv"):
            done = os.preadv(descriptor, [into[:_LONGEST_TRANSFER]], offset)
        else:
            with _seeking:
                os.lseek(descriptor, offset, os.SEEK_SET)
                data = os.read(descriptor, min(len(into), _LONGEST_TRANSFER))
            done = len(data)
            into[:done] = data
        if not done:
            raise OSError(errno.EIO, "a file became shorter while it was being read")
        into, offset = into[done:], offset + done


def _read_for_a_kernel(descriptor: int, address: int, size: int, offset: int) -> int:
    try:
        read_at(descriptor, memoryview((ctypes.c_char * size).from_address(address)).cast("B"), offset)
    except OSError:
        return -1
    return size


@cache
def _stand_in_for_pread() -> Any:
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
    return kind(_read_for_a_kernel)


def address_of_pread() -> int:
    """The address by which kernels call `pread`. Where there is none, a much slower one in Python stands in."""
    return ctypes.cast(libc().pread if hasattr(os, "preadv") else _stand_in_for_pread(), ctypes.c_void_p).value or 0
