"""One file of an input, and its bytes."""

import io
import os
import select
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xxhash

from mmrank.errors import InputError
from mmrank.options.declaration import PathName
from mmrank.runtime.addresses import Address, changed, is_address

if TYPE_CHECKING:
    from mmrank.runtime.s3 import Object
    from mmrank.runtime.web import Download

Partitions = Sequence[tuple[str, str]]
SQLITE_MAGIC = b"SQLite format 3\0"
# Large enough to hide Python's cost for each read, and small enough to stay in the cache.
CHUNK = 1 << 18
# The size of an SQLite database is a multiple of this, its smallest page size.
_LEAST_PAGE = 512


class Stream(io.RawIOBase):
    """Bytes that can be looked at before they are taken. A read comes up short only at the end."""

    def __init__(self, name: str, pull: Callable[[memoryview], int | None], file: Any = None) -> None:
        self.name = name
        self.file = file  # set if these are just the bytes of a regular file, which can then be mapped
        self.ranges: io.RawIOBase | None = None  # set if they lie on a server that gives any part of them
        self.database: Path | None = None  # set if they stand in for a database, which is not opened
        self.line = 1
        self._pull = pull
        self._held = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        into = memoryview(buffer).cast("B")
        filled = min(len(into), len(self._held))
        into[:filled], self._held = self._held[:filled], self._held[filled:]
        while filled < len(into) and (done := self._pull(into[filled:])):
            filled += done
        return filled

    def chunks(self, size: int = CHUNK) -> Iterator[bytes]:
        while chunk := self.read(size):
            yield chunk

    def peek(self, size: int) -> bytes:
        if len(self._held) < size:
            ahead = memoryview(bytearray(size))
            self._held = ahead[: self.readinto(ahead)]
        return bytes(self._held[:size])

    def skip(self, size: int) -> None:
        """Drop bytes that have been peeked at."""
        self._held = self._held[size:]


def pull_from(chunks: Iterator[bytes]) -> Callable[[memoryview], int]:
    """Make the `pull` of a `Stream`: a function that fills some of a buffer, and returns 0 only at the end."""
    rest = memoryview(b"")

    def pull(into: memoryview) -> int:
        nonlocal rest
        rest = rest or memoryview(next(filter(None, chunks), b""))
        size = min(len(into), len(rest))
        into[:size], rest = rest[:size], rest[size:]
        return size

    return pull


def _stamp(status: os.stat_result) -> dict[str, int]:
    """The change time is here because, unlike the modification time, no program can set it back."""
    return {"size": status.st_size, "modified_ns": status.st_mtime_ns, "changed_ns": status.st_ctime_ns}


def checksum_of(stream: Stream, most_bytes: int = sys.maxsize) -> int:
    digest = xxhash.xxh3_64()
    while chunk := stream.read(min(CHUNK, most_bytes)):
        digest.update(chunk)
        most_bytes -= len(chunk)
    return digest.intdigest()


def _is_a_database(path: Path, size: int) -> bool:
    """Only SQLite may open one: to close any other descriptor would drop the locks that this process has on it."""
    if size == 0 or size % _LEAST_PAGE:
        return False
    import sqlite3

    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1&mode=ro", uri=True)) as database:
            database.execute("pragma schema_version")
    except sqlite3.Error as failure:
        return "malformed" in str(failure)
    return True


class Checksum:
    """The hash of a file's first `size` bytes. If it `is_wanted`, it grows as the file is read, which saves a pass."""

    def __init__(self) -> None:
        self.is_wanted, self.size = False, 0
        self.digest = xxhash.xxh3_64()

    def take(self, data: memoryview, position: int) -> None:
        if position == self.size:
            self.digest.update(data)
            self.size += len(data)


@dataclass(eq=False, repr=False)
class Source:
    """A file as it was when the input was listed.

    `stamp` tells this version of it from others: its size, and its times or its ETag. A pipe has no stamp, and
    standard input no path either. `partitions` are the keys and values of the `key=value` folders that it lies in.
    `companion` is a file that belongs to it, and `lake` the kind of versioned table that it is a part of.
    """

    name: str
    path: Path | Address | None
    stamp: dict[str, Any] | None
    partitions: Partitions = ()
    companion: "Source | None" = None
    lake: str | None = None
    so_far: Checksum = field(default_factory=Checksum)
    remote: "Download | Object | None" = None
    # A database's log may grow while the database is read, and then only its stamp says what has been read.
    is_a_log: bool = False

    @cached_property
    def real_path(self) -> str:
        if self.remote is not None:
            return self.remote.identity
        return os.path.realpath(self.path) if self.path and self.stamp else self.name

    @property
    def parts(self) -> list["Source"]:
        return [self] if self.companion is None else [self, self.companion]

    @cached_property
    def is_a_database(self) -> bool:
        return isinstance(self.path, Path) and self.stamp is not None and _is_a_database(self.path, self.stamp["size"])

    @property
    def _is_known_by_its_stamp(self) -> bool:
        return self.remote is not None or self.is_a_log or self.is_a_database

    def record(self) -> dict[str, Any]:
        return {"path": self.real_path, **(self.stamp or {})}

    def path_from(self, folder: PathName) -> str:
        """The path relative to `folder`, which stays the same when the file and the folder are moved together."""
        if is_address(self.real_path):
            return self.real_path
        try:
            return os.path.relpath(self.real_path, folder).replace(os.sep, "/")
        except ValueError:  # on Windows, another drive
            return self.real_path

    def open(self, advance: Callable[[int], object]) -> AbstractContextManager[Stream]:
        """`advance` is told the size of each read."""
        if self.is_a_database:
            stream = Stream(self.name, pull_from(iter([SQLITE_MAGIC])))
            stream.database = Path(self.real_path)
            return nullcontext(stream)
        return self._open_local(advance) if self.remote is None else self._open_remote(self.remote, advance)

    @contextmanager
    def _open_remote(self, remote: "Download | Object", advance: Callable[[int], object]) -> Iterator[Stream]:
        with closing(remote.chunks()) as chunks:
            take = pull_from(chunks)

            def pull(into: memoryview) -> int:
                advance(done := take(into))
                return done

            stream = Stream(self.name, pull)
            stream.ranges = remote.ranges
            yield stream

    @contextmanager
    def _open_local(self, advance: Callable[[int], object]) -> Iterator[Stream]:
        if self.path is None and sys.stdin is None:
            raise InputError("standard input is closed. Name a file instead of '-'.")
        file: Any
        with nullcontext(sys.stdin.buffer) if self.path is None else open(self.path, "rb", buffering=0) as file:

            def pull(into: memoryview) -> int:
                while (done := file.readinto(into)) is None:  # the parent process left a pipe non-blocking
                    select.select([file], [], [])
                if self.stamp and self.so_far.is_wanted:
                    self.so_far.take(into[:done], file.tell() - done)
                advance(done)
                return int(done)

            with self._unchanged(file) if self.stamp and not self.is_a_log else nullcontext():
                yield Stream(self.name, pull, file if self.stamp else None)

    @contextmanager
    def _unchanged(self, file: Any) -> Iterator[None]:
        """Refuse the open file if it has changed since it was listed, or if it changes within the block."""
        # On Windows a file's name and its descriptor give different times, so each is compared with its like.
        before = _stamp(os.fstat(file.fileno()))
        if _stamp(os.stat(file.name)) != self.stamp:
            raise changed(self.name)
        try:
            yield
        except InputError:
            if _stamp(os.fstat(file.fileno())) != before:  # the likelier cause of whatever looked wrong
                raise changed(self.name) from None
            raise
        if _stamp(os.fstat(file.fileno())) != before:
            raise changed(self.name)

    def checksum(self) -> int:
        """XXH3 of a regular file's bytes. A file on a server, a database or its log is known by its stamp instead."""
        assert self.stamp is not None
        if self._is_known_by_its_stamp:
            return xxhash.xxh3_64_intdigest(repr(self.stamp).encode())
        self.so_far.is_wanted = True
        if self.so_far.size < self.stamp["size"]:
            with self.open(lambda size: None) as stream:
                stream.file.seek(self.so_far.size)
                buffer = bytearray(min(CHUNK, self.stamp["size"]))
                while stream.readinto(buffer):  # each read extends `so_far`
                    pass
        return self.so_far.digest.intdigest()

    def begins_with(self, size: int, checksum: int) -> bool:
        """Whether the file is longer than `size`, and its first `size` bytes have this checksum."""
        if self._is_known_by_its_stamp or self.stamp is None or not 0 < size < self.stamp["size"]:
            return False
        with self.open(lambda size: None) as stream:
            return checksum_of(stream, size) == checksum


def _remote_file(address: Address) -> "Download | Object":
    if address.scheme == "s3":
        from mmrank.runtime.s3 import Key, Object

        return Object(address if isinstance(address, Key) else Key(address))
    if address.scheme not in ("http", "https"):
        raise InputError(f"{address}: only http, https and s3 are fetched. Download or export it, and name that file.")
    from mmrank.runtime.web import Download

    return Download(address)


def source_of(name: PathName) -> Source:
    if isinstance(name, Address):
        remote = _remote_file(name)
        return Source(str(name), name, remote.stamp, remote=remote)
    if name == "-":
        return Source("standard input", None, None)
    try:
        status = os.stat(name)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{os.fspath(name)}: no such file or folder. Check the path.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{os.fspath(name)}: this is a folder. Name a file.")
    return Source(os.fspath(name), Path(name), _stamp(status) if stat.S_ISREG(status.st_mode) else None)
