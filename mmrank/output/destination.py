"""Where output goes: standard output, a pipe or device, or a file that is replaced only once it is whole."""

import errno
import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from mmrank.errors import ResourceError, UsageError, system_failures
from mmrank.messages import printable, size_text
from mmrank.options.declaration import PathName
from mmrank.options.resources import Resources
from mmrank.output.packing import packed
from mmrank.runtime.addresses import Address
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.runtime.system import filesystem

if TYPE_CHECKING:
    from mmrank.runtime.s3 import Key

# A function that sees the new file before it replaces the old one, and may raise to keep the old.
Review = Callable[[Path], None]
_DESCRIPTOR = r"/dev/(stdout|stderr|fd/\d+)|/proc/\w+/fd/\d+"


def is_standard_output(path: PathName | None) -> bool:
    return path is None or path == "-"


def is_stream(path: PathName) -> bool:
    return bool(re.fullmatch(_DESCRIPTOR, os.fspath(path))) or (os.path.exists(path) and not os.path.isfile(path))


def _key_of(address: Address) -> "Key":
    if address.scheme != "s3":
        raise UsageError(f"{address}: results can go to a file or to s3://, but not to such an address. Name one.")
    if address.resource.endswith("/"):
        raise UsageError(f"{address}: this is a folder. Name a file to write.")
    from mmrank.runtime.s3 import Key

    return Key(address)


def size_of(path: PathName) -> int:
    """The size of the file that an earlier run left at this path, or 0 if there is none."""
    if isinstance(path, Address):
        return int((_key_of(path).stamp() or {}).get("size", 0))
    return os.path.getsize(path) if os.path.isfile(path) else 0


def contents_of(path: PathName) -> bytes:
    if not isinstance(path, Address):
        return Path(path).read_bytes()
    from mmrank.runtime.s3 import Object

    return b"".join(Object(_key_of(path)).chunks())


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
        if isinstance(path, Address):
            _key_of(path).require_writable()
            continue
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
    if real.exists():
        shutil.copymode(real, new)
        filesystem.restrict(new, [real.stat()])
    filesystem.sync(new)
    try:
        filesystem.rename(new, real, replace=True)
    except PermissionError:
        if filesystem.can_remove_open_files():
            raise
        raise ResourceError(f"{real}: the file is open in another program. Close it there, and run again.") from None
    filesystem.sync(real.parent)


class _ForATerminal(io.RawIOBase):
    """Escapes whatever a terminal would obey rather than show, but for tabs and line ends."""

    def __init__(self, out: IO[bytes]) -> None:
        self._out = out

    def isatty(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        text = bytes(data).decode(errors="surrogateescape")
        self._out.write(re.sub(r"[^\t\n]+", lambda found: printable(found[0]), text).encode())
        return len(data)


def _shown_safely(out: IO[bytes]) -> IO[bytes]:
    return cast(IO[bytes], _ForATerminal(out)) if out.isatty() else out


def _buffered(stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """Under `python -u` standard output is raw, and a raw write may take only a part of what it is given."""
    return open(stream.fileno(), "wb", closefd=False) if isinstance(stream, io.RawIOBase) else nullcontext(stream)


@contextmanager
def writing(
    path: PathName | None, size: int = 1 << 20, review: Review | None = None, tmp: PathName | None = None
) -> Iterator[IO[bytes]]:
    """`size` is a rough guess, for the message if the disk is full. A file for S3 waits in `tmp` until it is whole."""
    needed = partial(size_text, size)
    if path is None or is_standard_output(path):
        with system_failures("standard output", needed):
            if sys.stdout is None:
                raise OSError(errno.EBADF, "")
            try:
                sys.stdout.flush()
                with _buffered(sys.stdout.buffer) as out:
                    yield _shown_safely(out)
                    out.flush()
            except OSError as failure:
                if filesystem.is_closed_pipe(failure):
                    raise BrokenPipeError from None
                raise
        return
    with system_failures(os.fspath(path), needed):
        if is_stream(path):
            with open(path, "ab") as file, packed(_shown_safely(file), path) as out:
                yield out
            return
        key, real = _key_of(path) if isinstance(path, Address) else None, Path(os.path.realpath(path))
        with ScratchFolder(real.parent if key is None else scratch_parent(Resources(tmp=tmp).tmp)) as folder:
            with open(folder / "new", "wb") as file, packed(file, path) as out:
                yield out
            if review is not None:
                review(folder / "new")
            if key is None:
                _put_in_place(folder / "new", real)
            else:
                key.replace_with(folder / "new")
