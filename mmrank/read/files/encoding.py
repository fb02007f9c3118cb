"""Turns text in any encoding into UTF-8."""

import codecs
from collections.abc import Iterator
from typing import Literal

from mmrank.errors import InputError
from mmrank.read.files.sources import Stream, pull_from

Guess = Literal["ascii", "utf-8", "cp1252", "mixed"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Five bytes mean nothing in Windows-1252. Like Windows, we read them as Latin-1.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _evident(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for zeros, letters, name in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 20:
            return name
    return None


def _recoded(stream: Stream, encoding: str) -> Iterator[bytes]:
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    while True:
        data = stream.read(1 << 18) or b""
        try:
            text = decoder.decode(data, final=not data)
            yield text.encode()
        except UnicodeError as failure:
            lines += data[: getattr(failure, "start", 0)].count(b"\n")
            raise InputError(
                f"{stream.name}, line {lines}: the text is not {encoding}, or is cut off. Name its --encoding."
            ) from None
        lines += text.count("\n")
        if not data:
            return


def as_utf8(stream: Stream, encoding: str | None) -> tuple[Stream, str | None]:
    """The stream without a byte-order mark, and its encoding. If that is unknown, the bytes are left as they are."""
    encoding = encoding or _evident(stream.peek(1024))
    encoding = encoding and codecs.lookup(encoding).name.removesuffix("-sig")
    if encoding not in (None, "utf-8"):
        stream = Stream(stream.name, pull_from(_recoded(stream, str(encoding))))
    while stream.peek(3) == codecs.BOM_UTF8:
        stream.skip(3)
    return stream, encoding


def guess(data: bytes) -> tuple[Guess, int]:
    """What these bytes are, and where the first one is that shows it."""
    if data.isascii():
        return "ascii", 0
    try:
        data.decode()
    except UnicodeDecodeError as failure:
        return "cp1252" if data.decode(errors="ignore").isascii() else "mixed", failure.start
    return "utf-8", len(data) - len(data.lstrip(bytes(range(128))))


def from_windows(data: bytes) -> bytes:
    return codecs.charmap_decode(data, "strict", _WINDOWS)[0].encode()


def decoded(field: bytes) -> str:
    return (field if guess(field)[0] in ("ascii", "utf-8") else from_windows(field)).decode()
