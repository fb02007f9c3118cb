"""Where output goes: standard output, a pipe or device, or a file that is replaced only once it is whole."""

import errno
import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO

from mmrank.errors import ResourceError, UsageError, system_failures
from mmrank.messages import size_text
from mmrank.options import PathName
from mmrank.output.packing import packed
from mmrank.runtime import system
from mmrank.runtime.scratch import ScratchFolder

# Is shown a new file before that replaces the old one, and may raise to keep the old.
Review = Callable[[Path], None]
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/\w+/fd/\d+")


def is_standard_output(path: PathName | None) -> bool:
    return path is None or path == "-"


def is_stream(path: PathName) -> bool:
    return bool(_DESCRIPTOR.fullmatch(os.fspath(path))) or (os.path.exists(path) and not os.path.isfile(path))


def _identity(path: PathName) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _is_a_store(folder: Path) -> bool:
    return all(os.path.exists(folder / name) for name in ("Srow.npy", "manifest.json"))


def check_destinations(outputs: Iterable[PathName | None], inputs: Iterable[PathName | int] = ()) -> None:
    """Refuse, before any work is done, outputs that could not be written or would destroy something."""
    taken = {_identity(path): "an input" for path in inputs}  # type: ignore[arg-type]
    for path in outputs:
        if path is None or is_standard_output(path):
            continue
        name, real = os.fspath(path), Path(os.path.realpath(path))
        if os.path.isdir(path) or not name:
            raise UsageError(f"{name}: this is a folder. Name a file to write.")
        if is_stream(path):
            continue
        if (identity := _identity(path)) in taken:
            raise UsageError(f"{name}: this is also {taken[identity]}, which would be lost. Choose another name.")
        taken[identity] = "another output"
        if store := next((folder for folder in real.parents if _is_a_store(folder)), None):
            raise UsageError(
                f"{name}: this is inside the store {store}, which may hold only its own files. Put it beside the store."
            )
        with system_failures(name):
            if not real.parent.is_dir():
                raise OSError(errno.ENOENT, "")
            if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
                raise OSError(errno.EACCES, "")


def _put_in_place(new: Path, real: Path) -> None:
    try:
        system.rename(new, real, replace=True)
    except PermissionError:
        if system.can_remove_open_files():
            raise
        raise ResourceError(f"{real}: the file is open in another program. Close it there, and run again.") from None


def _buffered(stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """Under `python -u` standard output is raw, and a raw write may take only a part of what it is given."""
    return open(stream.fileno(), "wb", closefd=False) if isinstance(stream, io.RawIOBase) else nullcontext(stream)


@contextmanager
def writing(path: PathName | None, size: int = 1 << 20, review: Review | None = None) -> Iterator[IO[bytes]]:
    """`size` is a rough guess, for the message if the disk is full."""
    needed: Callable[[], str] = lambda: size_text(size)  # noqa: E731
    if path is None or is_standard_output(path):
        with system_failures("standard output", needed):
            if sys.stdout is None:
                raise OSError(errno.EBADF, "")
            try:
                sys.stdout.flush()
                with _buffered(sys.stdout.buffer) as out:
                    yield out
                    out.flush()
            except OSError as failure:
                if system.is_closed_pipe(failure):
                    raise BrokenPipeError from None
                raise
        return
    with system_failures(os.fspath(path), needed):
        if is_stream(path):
            with open(path, "ab") as file, packed(file, path) as out:
                yield out
            return
        real = Path(os.path.realpath(path))
        with ScratchFolder(real.parent) as folder:
            with open(folder / "new", "wb") as file, packed(file, path) as out:
                yield out
            if review is not None:
                review(folder / "new")
            if real.exists():
                shutil.copymode(real, folder / "new")
            system.sync(folder / "new")
            _put_in_place(folder / "new", real)
            system.sync(real.parent)
