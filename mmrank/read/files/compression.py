"""Recognises compressed streams and unpacks them. A cut or damaged one is always an error."""

import bz2
import errno
import lzma
import re
import shutil
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from mmrank.errors import InputError
from mmrank.read.files.sources import CHUNK, Stream, pull_from
from mmrank.runtime.arrayfile import scratch_file

# The most that one call may unpack, however well the data was compressed.
_UNPACKED_CHUNK = 4 * CHUNK
_XZ_MEMORY = 96 << 20  # `xz -9` needs 65 MiB
_MOST_LAYERS = 3  # stops a file that unpacks to itself
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}


@contextmanager
def seekable(stream: Stream, folder: Path) -> Iterator[Any]:
    """The stream as a real file, copied to a scratch file if it is not one."""
    if stream.file is not None:
        yield stream.file
        return
    with scratch_file(folder) as copy:
        shutil.copyfileobj(stream, copy, CHUNK)
        copy.flush()
        yield copy


def _members(stream: Stream, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Unpack each member in turn. The standard library's files would take a damaged later member for the end."""
    chunks = stream.chunks()
    data = next(chunks, b"")
    while data:
        member = new_decompressor()
        while not member.eof:
            unpacked = member.decompress(data, _UNPACKED_CHUNK)
            yield unpacked
            data = getattr(member, "unconsumed_tail", b"")  # only zlib hands back the input that it has not used
            needs_input = not (unpacked or data or member.eof)
            if needs_input and not (data := next(chunks, b"")):
                raise EOFError("it ends too early")
        data = member.unused_data.lstrip(b"\0")  # tape tools pad with zeros
        while not data and (more := next(chunks, b"")):
            data = more.lstrip(b"\0")


def _gzip(stream: Stream) -> Iterator[bytes]:
    from zlib_ng import zlib_ng  # over twice as fast as zlib

    try:
        yield from _members(stream, lambda: zlib_ng.decompressobj(zlib.MAX_WBITS | 16))
    except zlib_ng.error as failure:  # type: ignore[misc]
        raise zlib.error(failure) from None


def _zstd(stream: Stream) -> Iterator[bytes]:
    import pyarrow as pa

    unpacked = pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd")
    yield from iter(lambda: unpacked.read(_UNPACKED_CHUNK), b"")


_UNPACKERS: dict[str, Callable[[Stream], Iterator[bytes]]] = {
    "gzip": _gzip,
    "bzip2": lambda stream: _members(stream, bz2.BZ2Decompressor),
    "xz": lambda stream: _members(stream, lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY)),
    "zstd": _zstd,
}


@contextmanager
def damage_as_bad_input(name: str, kind: str, damage: tuple[type[Exception], ...] = DAMAGE) -> Iterator[None]:
    try:
        yield
    except damage as failure:
        # An error with a number is the system's, except that a damaged zip can seek before the start of the file.
        if isinstance(failure, OSError) and failure.errno and not (kind == "zip" and failure.errno == errno.EINVAL):
            raise
        if "memory" in str(failure).lower():
            command = "zstd -dc --long=31" if kind == "zstd" else f"{kind} -dc"
            raise InputError(f"{name}: unpacking it takes too much memory. Pipe it in from '{command}'.") from None
        raise InputError(
            f"{name}: the {kind} data is cut off or damaged ({failure}). Download or copy the file again."
        ) from None


def _unpack(stream: Stream, kind: str) -> Generator[bytes, None, None]:
    with damage_as_bad_input(stream.name, kind):
        yield from _UNPACKERS[kind](stream)


def compression_of(stream: Stream) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if re.match(magic, stream.peek(10))), None)


def too_deep(name: str) -> InputError:
    return InputError(f"{name}: the file is packed again and again. Unpack it first.")


@contextmanager
def unpacked(stream: Stream) -> Iterator[tuple[Stream, list[str]]]:
    """The innermost stream, and the kinds of compression around it."""
    layers: list[str] = []
    with ExitStack() as generators:
        while kind := compression_of(stream):
            if len(layers) == _MOST_LAYERS:
                raise too_deep(stream.name)
            layers.append(kind)
            chunks = generators.enter_context(closing(_unpack(stream, kind)))
            stream = Stream(stream.name, pull_from(chunks))
        yield stream, layers
