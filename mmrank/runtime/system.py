"""Every call that differs between operating systems. Those for Windows and macOS have only been imitated."""

import ctypes
import errno
import gc
import glob
import math
import mmap
import os
import platform
import stat
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

BINARY = getattr(os, "O_BINARY", 0)
FOLDER = getattr(os, "O_DIRECTORY", 0)
NO_WAIT = getattr(os, "O_NONBLOCK", 0)
# On Windows, what is made in a private folder stays private when it is moved out.
SCRATCH_MODE = 0o777 if sys.platform == "win32" else 0o700
NO_CONSOLE = 0x08000000 if sys.platform == "win32" else 0  # CREATE_NO_WINDOW
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_HUGE_PAGE = 2 << 20
# macOS refuses a read or a write of 2 GiB, and without pread each read is copied through a buffer of its size.
_LONGEST_TRANSFER = 8 << 20
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
# On Windows a virus scanner or an indexer opens each new file for a moment.
_PAUSES_FOR_A_SCANNER = (0, 0.05, 0.2, 0.5, 1)
_seeking = threading.Lock()


def _cgroup_folders(controller: str) -> list[Path]:
    """Those of this process's group and of each group above it."""
    folders: set[Path] = set()
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                # Controllers that share a folder may be listed in another order than its name has them.
                mounts = {controllers, ",".join(sorted(controllers.split(","))), controllers and controller}
                for mount, folder in product(mounts, (Path(group), *Path(group).parents)):
                    folders.add(Path(_CGROUPS, mount, str(folder).lstrip("/")))
    return list(folders)


def _cgroup_settings(controller: str, *settings: tuple[str, ...]) -> Iterator[list[str]]:
    """The words in the control files of each setting, wherever those are."""
    for folder, names in product(_cgroup_folders(controller), settings):
        with suppress(OSError):
            yield [word for name in names for word in (folder / name).read_text().split()]


def usable_cpus() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _cgroup_settings("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min([count, *(math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit())])


def _installed_memory() -> int:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size first, and the physical memory second
        return int(status[1]) if _kernel32().GlobalMemoryStatusEx(status) else sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def usable_memory() -> int:
    """The machine's memory, or the container's limit if that is less."""
    # Above memory.high a process is not killed, but slowed to a crawl.
    limits = _cgroup_settings("memory", ("memory.max",), ("memory.high",), ("memory.limit_in_bytes",))
    return min([_installed_memory(), *(int(limit) for (limit,) in limits if limit.isdigit())])


def _cache_folders() -> Iterator[tuple[Path, bool]]:
    """The best first, each with whether others may write to the folder that it lies in."""
    if sys.platform == "win32":
        homes = [os.environ.get("LOCALAPPDATA", "")]
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        homes = [os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser(usual)]
    yield from ((Path(home, "mmrank"), False) for home in filter(os.path.isabs, homes))
    # /var/tmp comes first because the temporary folder is often RAM. On Windows only the latter is the user's own.
    name = f"mmrank-{os.geteuid() if hasattr(os, 'geteuid') else 'cache'}"
    for shared in (None,) if sys.platform == "win32" else ("/var/tmp", None):
        with suppress(OSError):
            yield Path(shared or tempfile.gettempdir(), name), True


def cache_folder() -> Path | None:
    """The best writable folder that belongs to this user."""
    for folder, is_among_others in _cache_folders():
        with suppress(OSError):
            folder.mkdir(0o700, parents=not is_among_others, exist_ok=True)
            if os.access(folder, os.W_OK) and _is_private(folder.lstat() if is_among_others else folder.stat()):
                return folder
    return None


def folders_with_kernels() -> list[Path]:
    """The cache folder, after any better ones that can only be read, as in an image that root has built."""
    writable, found = cache_folder(), []
    for folder, is_among_others in _cache_folders():
        with suppress(OSError):
            if folder == writable or (not is_among_others and _is_private(folder.stat(), or_roots=True)):
                found.append(folder)
        if folder == writable:
            break
    return found


def _is_private(status: os.stat_result, or_roots: bool = False) -> bool:
    """Whether only this user can have put things in a folder: machine code is loaded from the cache."""
    if sys.platform == "win32":
        return True
    is_trusted = status.st_uid == os.geteuid() or (or_roots and status.st_uid == 0)
    return is_trusted and not status.st_mode & stat.S_IWOTH


def platform_name() -> str:
    return f"{sys.platform}-{platform.machine()}"


def after_fork(action: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def expanded(path: str) -> list[str]:
    """The shells of Windows leave it to the program to turn `days/*.txt` into names. A bracket is no wildcard there."""
    if sys.platform != "win32" or os.path.exists(path):
        return [path]
    return sorted(glob.glob(path.replace("[", "[[]"))) or [path]


def is_closed_pipe(failure: OSError) -> bool:
    """For a write to a stream."""
    return failure.errno == errno.EPIPE or (sys.platform == "win32" and failure.errno == errno.EINVAL)


def can_remove_open_files() -> bool:
    return sys.platform != "win32"


def rename(old: Path, new: Path, replace: bool = False) -> None:
    """Windows refuses while anything that is moved or replaced is open or mapped, which garbage may be."""
    move = os.replace if replace else os.rename
    for pause in _PAUSES_FOR_A_SCANNER[: 1 if can_remove_open_files() else None]:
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
        for_the_group = model.st_mode & stat.S_IRWXG if model.st_gid == status.st_gid else (model.st_mode & 7) << 3
        mode &= ~0o077 | for_the_group | model.st_mode & stat.S_IRWXO
    if mode != stat.S_IMODE(status.st_mode):
        path.chmod(mode)


def nameless_file(folder: Path) -> int:
    """A descriptor of a new file, which vanishes when it is closed or the process dies."""
    if sys.platform == "win32":  # where tempfile tries for hours if the folder may not be written
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY | BINARY
        return os.open(folder / f".mmrank-{os.urandom(6).hex()}", flags)
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.dup(file.fileno())


def this_process() -> str:
    """Where its process ids mean something, and then its own."""
    namespace = os.readlink("/proc/self/ns/pid") if os.path.islink("/proc/self/ns/pid") else ""
    return f"{platform.node()}{namespace} {os.getpid()}"


def has_ended(process: str) -> bool:
    """False for one on another machine, since there is no telling."""
    machine, _, number = process.rpartition(" ")
    if sys.platform == "win32" or machine != this_process().rpartition(" ")[0] or not number.isdecimal():
        return False
    with suppress(PermissionError):
        try:
            os.kill(int(number), 0)
        except ProcessLookupError:
            return True
    return False


def try_lock(descriptor: int) -> bool | None:
    """Take an exclusive lock that ends when the file is closed or the process dies. None if there are no locks here."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as failure:
        if failure.errno not in _NO_LOCKS:
            raise
        return None
    return True


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False if this system or file system cannot."""
    if sys.platform == "win32":
        return False
    libc = _libc()
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(libc, "renameat2"):
        failed = libc.renameat2(here, bytes(first), here, bytes(second), swap)
    elif hasattr(libc, "renamex_np"):
        failed = libc.renamex_np(bytes(first), bytes(second), swap)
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


def start_sync(descriptor: int, offset: int, size: int) -> None:
    """Let the disk begin on these bytes now, so that the final sync has little left to wait for."""
    if sys.platform == "linux":
        begin_writing = 2  # SYNC_FILE_RANGE_WRITE
        _libc().sync_file_range(descriptor, ctypes.c_int64(offset), ctypes.c_int64(size), begin_writing)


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
    """For kernels to call. Where there is no such function, one in Python stands in, and is much slower."""
    return ctypes.cast(_libc().pread if hasattr(os, "preadv") else _stand_in_for_pread(), ctypes.c_void_p).value or 0


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


@cache
def _kernel32() -> ctypes.CDLL:
    return ctypes.CDLL("kernel32")


def _map_file(address: int | None, size: int, descriptor: int, offset: int) -> int:
    """At an `address`, the new map takes the place of what was there."""
    for_reading, shared, fixed = 1, 1, 0 if address is None else 0x10  # PROT_READ, MAP_SHARED and MAP_FIXED
    call = _libc().mmap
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
            unmap = weakref.finalize(self, _libc().munmap, ctypes.c_void_p(self._address), ctypes.c_size_t(size))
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
            _kernel32().VirtualUnlock(*pages)  # of pages that are not locked, this is all that it does
        elif sys.platform == "linux" or descriptor is None:
            _libc().madvise(*pages, mmap.MADV_DONTNEED)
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
            _libc().malloc_trim(0)
