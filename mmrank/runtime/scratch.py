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
from mmrank.options.declaration import PathName
from mmrank.runtime.system import filesystem, user_cache
from mmrank.runtime.system.locks import Lock
from mmrank.spelling import option

# The folders that could not be removed yet, because something in them was still open.
_lingering: list[Path] = []


def _lock_of(folder: Path) -> Lock | None:
    """Take a folder's lock. That lies beside the folder, so that a run can hold it before the folder is there."""
    return Lock.take(folder.with_name(f"{folder.name}.lock"))


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose runs are dead."""
    for folder in {parent / found.name.partition(".lock")[0] for found in parent.glob(SCRATCH_PREFIX + "*")}:
        with suppress(OSError):
            if not folder.is_symlink() and (lock := _lock_of(folder)) is not None:
                _remove(folder, lock, os.getpid())


def _remove(folder: Path, lock: Lock, owner: int) -> None:
    if owner == os.getpid():  # a forked child must leave its parent's files alone
        shutil.rmtree(folder, ignore_errors=True)
        lock.release()
        if os.path.isdir(folder):  # Windows removes no open file, and NFS only hides one
            _lingering.append(folder)


@atexit.register
def remove_lingering(failure: BaseException | None = None) -> None:
    """Try again to remove the folders that had open files. The frames of a `failure` may be what holds them open."""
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
        while lock is None:  # another run's cleaning can take a new lock first
            self.path = parent / (SCRATCH_PREFIX + os.urandom(6).hex())
            lock = _lock_of(self.path)
        self.remove: Callable[[], object] = weakref.finalize(self, _remove, self.path, lock, os.getpid())
        self.path.mkdir(filesystem.SCRATCH_MODE)

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()


def scratch_parent(tmp: PathName | None) -> Path:
    """Where scratch files go when there is no store to put them beside."""
    folder = Path(tmp).absolute() if tmp is not None else user_cache.cache_folder()
    if folder is None:
        raise ResourceError(f"there is no writable folder for scratch files. Name one with {option('tmp')}.")
    return folder
