"""Recognises compressed streams and unpacks them. A cut or damaged one is always an error."""

import bz2
import lzma
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from zlib_ng import zlib_ng

from mmrank.errors import InputError
from mmrank.read.files.signatures import refuse_zip_documents
from mmrank.read.files.sources import Stream, pull_from

_CHUNK = 1 << 18
_XZ_MEMORY = 96 << 20  # `xz -9` needs 65 MiB
_DEEPEST = 3
_DAMAGE: Any = (EOFError, OSError, zlib.error, zlib_ng.error, lzma.LZMAError)
_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib_ng.decompressobj(zlib.MAX_WBITS | 16),  # over twice as fast as zlib
    "bzip2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY),
}


@contextmanager
def seekable(stream: Stream, folder: Path) -> Iterator[Any]:
    """The stream as a real file, copied to a scratch file if it is not one."""
    if stream.file is not None:
        yield stream.file
        return
    with tempfile.TemporaryFile(dir=folder) as copy:
        shutil.copyfileobj(stream, copy, _CHUNK)
        copy.flush()
        yield copy


def _members(stream: Stream, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """The standard library's file classes would take a damaged later member for the end of the file."""
    data = stream.read(_CHUNK) or b""
    while data:
        member = new_decompressor()
        while not member.eof:
            chunk = member.decompress(data, 4 * _CHUNK)
            yield chunk
            data = getattr(member, "unconsumed_tail", b"")
            if not (chunk or data or member.eof or (data := stream.read(_CHUNK) or b"")):
                raise EOFError("it ends too early")
        data = member.unused_data.lstrip(b"\0")
        while not data and (more := stream.read(_CHUNK)):
            data = more.lstrip(b"\0")  # tape tools pad with zeros


def _zstd(stream: Stream) -> Iterator[bytes]:
    import pyarrow as pa

    unpacked = pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd")
    yield from iter(lambda: unpacked.read(4 * _CHUNK), b"")


def _zip(stream: Stream, folder: Path) -> Iterator[bytes]:
    import zipfile

    try:
        with seekable(stream, folder) as file, zipfile.ZipFile(file) as archive:
            refuse_zip_documents(stream.name, archive.namelist())
            names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$|\.DS_Store$", name)]
            if len(names) != 1:
                raise InputError(f"{stream.name}: the zip archive holds {len(names)} files. Unpack it and name one.")
            with archive.open(names[0]) as member:
                yield from iter(lambda: member.read(4 * _CHUNK), b"")
    except (zipfile.BadZipFile, UnicodeDecodeError, OverflowError) as failure:
        raise EOFError(str(failure)) from failure
    except RuntimeError as failure:  # a password, or a method that Python lacks
        raise InputError(f"{stream.name}: cannot unpack the zip archive ({failure}). Unpack it first.") from None


def _unpack(stream: Stream, kind: str, folder: Path) -> Iterator[bytes]:
    try:
        if kind in _DECOMPRESSORS:
            yield from _members(stream, _DECOMPRESSORS[kind])
        else:
            yield from _zstd(stream) if kind == "zstd" else _zip(stream, folder)
    except _DAMAGE as failure:
        if isinstance(failure, OSError) and failure.errno and not (kind == "zip" and failure.errno == 22):
            raise
        if "emory" in str(failure):
            raise InputError(
                f"{stream.name}: unpacking it takes too much memory. Pipe it in from {kind} -dc."
            ) from None
        raise InputError(
            f"{stream.name}: the {kind} data is cut off or damaged ({failure}). Download or copy the file again."
        ) from None


@contextmanager
def unpacked(stream: Stream, folder: Path) -> Iterator[tuple[Stream, list[str]]]:
    """The innermost stream, and the kinds of compression around it."""
    layers: list[str] = []
    with ExitStack() as generators:
        while kind := next((kind for kind, magic in _MAGIC.items() if re.match(magic, stream.peek(10))), None):
            if len(layers) == _DEEPEST:
                raise InputError(f"{stream.name}: the file is compressed again and again. Unpack it first.")
            layers.append(kind)
            chunks = _unpack(stream, kind, folder)
            generators.callback(chunks.close)  # type: ignore[attr-defined]
            stream = Stream(stream.name, pull_from(chunks))
        yield stream, layers
