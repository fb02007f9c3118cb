"""Puts a finished store in place, so that a reader or a crash finds the old one or the new one.

Where two folders cannot be exchanged in one step, the old store is first renamed to `.NAME.mmrank-old`. Until the
new one is in place, readers use it there; if the writer dies in between, the next command moves it back.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mmrank.errors import BusyError, UsageError
from mmrank.messages import log, quoted
from mmrank.runtime import scratch
from mmrank.runtime.system import filesystem
from mmrank.runtime.system.locks import Lock, claim_of
from mmrank.store.manifest import LARGEST_MANIFEST, LEDGER, MANIFEST

_FILE_BROWSER_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")
_ARRAYS = ("Srow", "Scol", "Sval", "Trow", "Tcol", "Tval", "ids", "names", "name_offsets", "labels", "label_offsets")
_TILES = ("tile_offsets", "tile_edges", "tile_shares", "tile_totals")
_ANY_STORE_FILE = {LEDGER, *(f"{name}.npy" for name in (*_ARRAYS, *_TILES, "outweight", "Tshare"))}


def _beside(path: Path, suffix: str) -> Path:
    real = Path(os.path.realpath(path))
    return real.parent / f".{real.name}.mmrank-{suffix}"


def set_aside(path: Path) -> Path:
    return _beside(path, "old")


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    file = _beside(path, "lock")
    lock = Lock.take(file)
    if lock is None:
        otherwise = f" If there is none, remove {claim_of(file)}." if claim_of(file).exists() else ""
        raise BusyError(f"{path}: another process is writing this store. Wait for it to finish.{otherwise}")
    try:
        yield
    finally:
        lock.release()


def _restore(path: Path) -> None:
    if not path.exists() and set_aside(path).exists():
        filesystem.rename(set_aside(path), Path(os.path.realpath(path)))


def locate(path: Path) -> Path:
    """Where the store is now, after mending an interrupted replacement if possible."""
    if not path.exists() and set_aside(path).exists():
        with suppress(BusyError, OSError), _sole_writer(path):
            _restore(path)
        if not path.exists():
            return set_aside(path)
    return path


def _raw_manifest(folder: Path) -> bytes:
    if not (folder / MANIFEST).is_file():
        return b""
    with (folder / MANIFEST).open("rb") as file:
        return file.read(LARGEST_MANIFEST)


def has_updates(path: Path) -> bool:
    """Whether the store holds changes that its sources lack, even if it is too damaged to open."""
    return b'\n "updates": [' in _raw_manifest(locate(path))


def _own_files(folder: Path) -> set[str] | None:
    """The files that belong to the store in `folder`, be it damaged or newer. None if it is no store."""
    raw = _raw_manifest(folder)
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        content = json.loads(raw)
        if content["format"] == "mmrank":
            tiles = (f"{name}.npy" for name in _TILES if "tiles" in content)
            return {MANIFEST, *content["files"], *tiles, *([LEDGER] if "ledger" in content else [])}
    return {MANIFEST, *_ANY_STORE_FILE} if b'"format": "mmrank"' in raw else None


def _names_in(folder: Path) -> set[str]:
    return {name for name in os.listdir(folder) if not name.startswith(_FILE_BROWSER_LITTER)}


def _require_replaceable(path: Path) -> None:
    if not path.exists():
        return
    if not path.is_dir():
        raise UsageError(f"{path}: this is a file, and a store is a folder. Choose another name.")
    present, own = _names_in(path), _own_files(path)
    if present and own is None:
        raise UsageError(f"{path}: this folder is not a store, so it is not replaced. Choose another name.")
    if foreign := sorted(name for name in present if name not in (own or ()) or (path / name).is_dir()):
        raise UsageError(f"{path}: {quoted(foreign[0])} is not part of the store and would be lost. Move it out first.")


def _discard(old: Path, path: Path, trash: Path) -> None:
    """Move the old store to `trash`. A file that someone saved into it since it was checked goes to the new one."""
    for name in _names_in(old) - (_own_files(old) or _ANY_STORE_FILE):
        filesystem.rename(old / name, path / name)
    filesystem.rename(old, trash)


def _make_as_private_as(model: Path, new: Path) -> None:
    old_files = [os.stat(model / name) for name in _names_in(model)]
    for name in _names_in(new):
        filesystem.restrict(new / name, old_files)
    filesystem.restrict(new, [model.stat()])


@dataclass(eq=False, repr=False)
class Draft:
    """A store that is being built in `folder`. Neither it nor the old store may be open when it is published."""

    folder: Path
    _path: Path
    _real: Path

    def _set_the_old_aside(self) -> Path:
        try:
            filesystem.rename(self._real, old := set_aside(self._real))
        except PermissionError:
            if filesystem.can_remove_open_files():
                raise
            raise BusyError(
                f"{self._path}: the store is open, and this system cannot replace one that is. Close its graphs, or "
                "wait for the runs that read it."
            ) from None
        return old

    def publish(self, copy_of: Path | None = None) -> None:
        """Put the draft in place, with permissions no wider than those of the store that it replaces or copies."""
        new, path, real = self.folder, self._path, self._real
        _require_replaceable(path)
        old = None
        if real.exists():
            shutil.copymode(real, new)
            _make_as_private_as(real, new)
        if copy_of is not None and copy_of.exists():
            _make_as_private_as(copy_of, new)
        if real.exists():
            old = new if filesystem.exchange(new, real) else self._set_the_old_aside()
        if old != new:  # they were not exchanged
            try:
                filesystem.rename(new, real)
            finally:
                _restore(real)
        filesystem.sync(real.parent)
        try:
            if old is not None:
                _discard(old, real, new.parent / "old")
        except OSError as failure:
            log.warning(f"{path}: the new store is in place, but the old one could not be removed: {failure.strerror}")


def require_writable(path: Path) -> None:
    """Refuse a path where no store can be put."""
    if not (parent := Path(os.path.realpath(path)).parent).is_dir():
        raise UsageError(f"{path}: the folder {parent} does not exist. Make it first.")
    if (parent / "Srow.npy").exists() and _own_files(parent):
        raise UsageError(f"{path}: this is inside the store {parent}. Put it beside that store.")
    _require_replaceable(path)


@contextmanager
def drafting(path: Path) -> Iterator[Draft]:
    """Be the store's only writer for a while. A draft that is not published is thrown away."""
    require_writable(path)
    real = Path(os.path.realpath(path))
    with _sole_writer(path), scratch.ScratchFolder(real.parent) as work:
        _restore(real)
        if set_aside(real).exists():
            _discard(set_aside(real), real, work / "older")
        (work / "new").mkdir()
        yield Draft(work / "new", path, real)
