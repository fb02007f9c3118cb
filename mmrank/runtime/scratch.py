"""Scratch folders that a crash cannot leave behind for long."""

import atexit
import gc
import os
import shutil
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mmrank.errors import SCRATCH_PREFIX, ResourceError
from mmrank.messages import as_typed
from mmrank.options import PathName
from mmrank.runtime import system
from mmrank.runtime.locks import Lock

# The folders that could not be removed yet, because something in them was still open.
_lingering: list[Path] = []


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose runs are dead."""
    for folder in parent.glob(SCRATCH_PREFIX + "*"):
        with suppress(OSError):
            if not folder.is_symlink() and (lock := Lock.take(folder / "lock")) is not None:
                _remove(folder, lock, os.getpid())


def _remove(folder: Path, lock: Lock, owner: int) -> None:
    if owner != os.getpid():  # a forked child must leave its parent's files alone
        lock.forget()
        return
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    # Windows removes no open file, and NFS only hides one. The lock was such a file.
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.isdir(folder):
        _lingering.append(folder)


@atexit.register
def remove_lingering(failure: BaseException | None = None) -> None:
    """For the end of a job, when its stores have been let go, or are held only by the frames of its failure."""
    if _lingering:
        while failure is not None:
            traceback.clear_frames(failure.__traceback__)
            failure = failure.__context__
        gc.collect()
        folders, _lingering[:] = list(_lingering), []
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        _lingering.extend(filter(os.path.isdir, folders))


class ScratchFolder:
    """A hidden folder that is locked while in use. If this run dies, the next one in the same place removes it."""

    def __init__(self, parent: Path) -> None:
        remove_abandoned(parent)
        lock = None
        while lock is None:  # another run's cleaning can win the race for a folder that is not yet locked
            self.path = parent / (SCRATCH_PREFIX + os.urandom(6).hex())
            self.path.mkdir(system.SCRATCH_MODE)
            with suppress(FileNotFoundError):
                lock = Lock.take(self.path / "lock")
        self.remove: Callable[[], object] = weakref.finalize(self, _remove, self.path, lock, os.getpid())

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()


def scratch_parent(tmp: PathName | None) -> Path:
    """Where scratch files go when there is no store to put them beside."""
    folder = Path(tmp).absolute() if tmp is not None else system.cache_folder()
    if folder is None:
        raise ResourceError(f"there is no writable folder for scratch files. Name one with {as_typed('--tmp')}.")
    return folder
