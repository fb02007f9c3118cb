"""Locks and scratch folders that a crash cannot leave behind for long."""

import os
import shutil
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mmrank.errors import SCRATCH_PREFIX, ResourceError
from mmrank.options import PathName
from mmrank.runtime import system


def lock(path: Path) -> int | None:
    """Lock a file, making it if need be, and return its descriptor. None if another holder has it."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        try:
            if not system.try_lock(descriptor):
                os.close(descriptor)
                return None
            # The previous holder may have removed the file between our opening and our locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    return descriptor
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose runs are dead."""
    for folder in parent.glob(SCRATCH_PREFIX + "*"):
        with suppress(OSError):
            if not folder.is_symlink() and (descriptor := lock(folder / "lock")) is not None:
                _remove(folder, descriptor, os.getpid())


def _remove(folder: Path, descriptor: int, owner: int) -> None:
    if owner == os.getpid():  # a forked child must leave its parent's files alone
        shutil.rmtree(folder, ignore_errors=True)
    os.close(descriptor)


class ScratchFolder:
    """A hidden folder that is locked while in use. If this run dies, the next one in the same place removes it."""

    def __init__(self, parent: Path) -> None:
        remove_abandoned(parent)
        descriptor = None
        while descriptor is None:  # another run's cleaning can win the race for a folder that is not yet locked
            self.path = parent / (SCRATCH_PREFIX + os.urandom(6).hex())
            self.path.mkdir(0o700)
            with suppress(FileNotFoundError):
                descriptor = lock(self.path / "lock")
        self.remove: Callable[[], object] = weakref.finalize(self, _remove, self.path, descriptor, os.getpid())

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()


def scratch_parent(tmp: PathName | None) -> Path:
    """Where scratch files go when there is no store to put them beside."""
    folder = Path(tmp).absolute() if tmp is not None else system.cache_folder()
    if folder is None:
        raise ResourceError("there is no writable folder for scratch files. Name one with --tmp.")
    return folder
