"""Turns text in any encoding into UTF-8."""

import codecs
from collections.abc import Iterator
from typing import Literal

from mmrank.errors import InputError
from mmrank.messages import as_typed
from mmrank.read.files.sources import Stream, pull_from

Guess = Literal["ascii", "utf-8", "cp1252", "mixed"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FIRST_OF_THREE_BYTES = "\u0800"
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


def _read_as(data: bytes, encoding: str) -> str | None:
    """None if these bytes, which may end inside a character, are not in that encoding."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return None


def _is_rather_utf8(data: bytes, encoding: str) -> bool:
    """Text in another encoding is hardly ever valid UTF-8, except for a few characters of two bytes each."""
    as_utf8, as_other = _read_as(data, "utf-8"), _read_as(data, encoding)
    if as_utf8 is None or as_utf8.isascii():
        return False
    return as_other is None or len(as_other) == len(data) or max(as_utf8) >= _FIRST_OF_THREE_BYTES


def _agrees_with(head: bytes, encoding: str) -> bool:
    """For text that has no byte-order mark. In UTF-16 and UTF-32, every line end has a zero byte."""
    is_wide = codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))
    return is_wide == (b"\0" in head) and _read_as(head, encoding) is not None


def _recoded(stream: Stream, encoding: str, may_be_utf8: bool) -> Iterator[bytes]:
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    while True:
        data = stream.read(1 << 18) or b""
        if may_be_utf8 and not data.isascii():
            may_be_utf8 = False
            if _is_rather_utf8(data, encoding):
                encoding, decoder = "utf-8", codecs.getincrementaldecoder("utf-8")()
        try:
            text = decoder.decode(data, final=not data)
            yield text.encode()
        except UnicodeError as failure:
            lines += data[: getattr(failure, "start", 0)].count(b"\n")
            raise InputError(
                f"{stream.name}, line {lines}: the text is not {encoding}, or is cut off. Name its "
                f"{as_typed('--encoding')}."
            ) from None
        lines += text.count("\n")
        if not data:
            return


def as_utf8(stream: Stream, given: str | None, likely: str | None = None) -> tuple[Stream, str | None]:
    """The stream without a byte-order mark, and its encoding. If that is unknown, the bytes are left as they are.

    The `likely` encoding counts only if none is given and the bytes show no other.
    """
    head = stream.peek(1024)
    encoding, may_be_utf8 = given or _evident(head), False
    if likely and not given and not head.startswith(tuple(mark for mark, _ in _MARKS)) and _agrees_with(head, likely):
        encoding, may_be_utf8 = likely, b"\0" not in head
    encoding = encoding and codecs.lookup(encoding).name.removesuffix("-sig")
    if encoding not in (None, "utf-8"):
        stream = Stream(stream.name, pull_from(_recoded(stream, str(encoding), may_be_utf8)))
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
