"""A lock on a name, which ends with its holder even if that is killed.

Some Lustre and NFS mounts have no locks. There the holder makes a second file, its *claim*, that says who it is. A
claim from this machine ends with its process too, but one from another machine stands until it is removed.

filelock makes the claims, and the locks of Windows. It takes as long to import as a small graph takes to rank, so a
Unix that has `flock` calls that itself.
"""

import errno
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
# Long enough to take over a claim whose process has ended.
_SECONDS_FOR_A_CLAIM = 0.1
_Unlock = Callable[[], None]


def claim_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-claim")


def _locked(path: Path) -> _Unlock:
    if sys.platform == "win32":
        from filelock import FileLock

        (lock := FileLock(path, thread_local=False)).acquire(blocking=False)
        return lock.release
    import fcntl

    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):

            def unlock() -> None:
                fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing alone would leave it to any forked child
                os.close(descriptor)

            return unlock
    os.close(descriptor)
    return _locked(path)  # its last holder has just removed that file


def _claimed(path: Path) -> _Unlock:
    from filelock import SoftFileLock

    path.unlink(missing_ok=True)
    (claim := SoftFileLock(claim_of(path), thread_local=False)).acquire(timeout=_SECONDS_FOR_A_CLAIM)
    return claim.release


class Lock(NamedTuple):
    path: Path
    unlock: _Unlock

    @classmethod
    def take(cls, path: Path) -> "Lock | None":
        """Take the lock, or return None if another holder has it."""
        with suppress(BlockingIOError, TimeoutError):
            try:
                return cls(path, _locked(path))
            except OSError as failure:
                if failure.errno not in _NO_LOCKS:
                    raise
                return cls(path, _claimed(path))
        return None

    def release(self) -> None:
        """Remove the file before unlocking it, or the next holder could lock a file that is then removed."""
        with suppress(OSError):
            self.path.unlink()
        self.unlock()
