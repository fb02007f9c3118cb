"""A lock on a name, which ends with its holder even if that is killed.

Some Lustre and NFS mounts have no locks. There the holder makes a second file, its *claim*, that says who it is. A
claim from this machine ends with its process too, but one from another machine stands until it is removed.
"""

import errno
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filelock import BaseFileLock

# filelock's own fallback knows only the first of these.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def claim_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-claim")


def _acquired(path: Path) -> "BaseFileLock":
    from filelock import FileLock  # late, since ranking a store takes no lock

    lock: BaseFileLock = FileLock(path, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except OSError as failure:
        if failure.errno not in _NO_LOCKS:
            raise
        from filelock import SoftFileLock

        path.unlink(missing_ok=True)
        lock = SoftFileLock(claim_of(path), thread_local=False)
        lock.acquire(timeout=0.1)  # long enough to take over a claim whose process has ended
    return lock


@dataclass(frozen=True)
class Lock:
    _path: Path
    _held: "BaseFileLock"

    @classmethod
    def take(cls, path: Path) -> "Lock | None":
        """Take the lock, or return None if another holder has it."""
        with suppress(TimeoutError):
            return cls(path, _acquired(path))
        return None

    def release(self) -> None:
        """Remove the file before unlocking it, or the next holder could lock a file that is then removed."""
        with suppress(OSError):
            self._path.unlink()
        self._held.release()
