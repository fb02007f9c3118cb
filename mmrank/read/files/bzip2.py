"""Unpacks bzip2 on several threads.

Its blocks do not depend on each other, and each starts with a mark, though at any bit. So each is cut out, made into a
stream of its own, and given to the standard library, which checks its checksum. About once in 20 TB, packed data
looks like a mark. The file is then called damaged, and has to be read on one thread.
"""

import bz2
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmrank.messages import as_typed
from mmrank.native import Bytes, kernel_for
from mmrank.read.files.sources import Stream
from mmrank.runtime.parallel import Buffers, in_order

_BLOCK_MARK, _END_MARK = 0x314159265359, 0x177245385090
_MARK_BITS, _CHECKSUM_BITS, _HEADER_BITS = 48, 32, 32
_LARGEST_HEADER = b"BZh9"
# A block holds up to 900 kB, and is hardly larger when packed.
_LARGEST_BLOCK = 2 << 20
_BAD_BLOCK = f"a block is not valid; if 'bzip2 -t' passes it, use {as_typed('--threads 1')}"
_READ_BYTES = 1 << 20
# Runs are counted before that, so a block may unpack to 46 MB. A thread takes only this much of it.
_UNPACKED_BYTES = 2 << 20


@kernel_for("bzip2")
def _next_mark(data: Bytes, first_bit: int) -> int:
    """The first bit, from this one on, at which either mark starts, or -1."""
    window = 0
    for at in range(first_bit >> 3, len(data)):
        window = (window << 8 | data[at]) & (1 << _MARK_BITS + 8) - 1
        for shift in range(7, -1, -1):
            bits, start = window >> shift & (1 << _MARK_BITS) - 1, 8 * at + 8 - shift - _MARK_BITS
            if ((bits == _BLOCK_MARK) | (bits == _END_MARK)) and start >= first_bit:
                return start
    return -1


class _Bits(NamedTuple):
    value: int
    length: int

    def checksum(self) -> int:
        """The one that follows the mark at the start."""
        return self.value >> max(self.length - _MARK_BITS - _CHECKSUM_BITS, 0) & 0xFFFFFFFF

    def followed_by(self, more: "_Bits") -> "_Bits":
        return _Bits(self.value << more.length | more.value, self.length + more.length)


class _Cutter:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._held = b""
        self._bit = 0

    def _read_on(self) -> bool:
        fresh = self._stream.read(_READ_BYTES) or b""
        self._held, self._bit = self._held[self._bit >> 3 :] + fresh, self._bit & 7
        return bool(fresh)

    def peek(self, length: int) -> _Bits:
        while 8 * len(self._held) < self._bit + length:
            if not self._read_on():
                raise EOFError("it ends too early")
        stop = self._bit + length
        value = int.from_bytes(self._held[self._bit >> 3 : -(-stop // 8)], "big") >> -stop % 8
        return _Bits(value & (1 << length) - 1, length)

    def take(self, length: int) -> _Bits:
        bits = self.peek(length)
        self._bit += length
        return bits

    def take_block(self) -> _Bits:
        searched = _MARK_BITS
        while (end := _next_mark(np.frombuffer(self._held, np.uint8), self._bit + searched)) < 0:
            searched = max(searched, 8 * len(self._held) - self._bit - _MARK_BITS)
            if searched > 8 * _LARGEST_BLOCK or not self._read_on():
                raise EOFError("a block has no end")
        return self.take(end - self._bit)

    def has_more(self) -> bool:
        """Whether another stream follows this one, after any zeros that tape tools pad with."""
        self._bit += -self._bit % 8
        while True:
            self._held, self._bit = self._held[self._bit >> 3 :].lstrip(b"\0"), 0
            if self._held or not self._read_on():
                return bool(self._held)


def _blocks(stream: Stream) -> Iterator[_Bits]:
    cutter = _Cutter(stream)
    while cutter.has_more():
        if not b"BZh1" <= cutter.take(_HEADER_BITS).value.to_bytes(4, "big") <= _LARGEST_HEADER:
            raise OSError("other data follows")
        combined = 0
        while (mark := cutter.peek(_MARK_BITS).value) == _BLOCK_MARK:
            block = cutter.take_block()
            combined = (combined << 1 & 0xFFFFFFFF | combined >> 31) ^ block.checksum()
            yield block
        if mark != _END_MARK or cutter.take(_MARK_BITS + _CHECKSUM_BITS).checksum() != combined:
            raise OSError("its checksum is wrong")


def _begin_unpacking(block: _Bits, _: Buffers) -> tuple[bytes, bz2.BZ2Decompressor]:
    whole = block.followed_by(_Bits(_END_MARK << _CHECKSUM_BITS | block.checksum(), _MARK_BITS + _CHECKSUM_BITS))
    data = (whole.value << -whole.length % 8).to_bytes(-(-whole.length // 8), "big")
    decompressor = bz2.BZ2Decompressor()
    try:
        return decompressor.decompress(_LARGEST_HEADER + data, _UNPACKED_BYTES), decompressor
    except OSError:
        raise OSError(_BAD_BLOCK) from None


def unpack(stream: Stream, workers: int) -> Iterator[bytes]:
    for chunk, decompressor in in_order(_begin_unpacking, _blocks(stream), workers):
        yield chunk
        while not decompressor.eof:
            if decompressor.needs_input:
                raise EOFError(_BAD_BLOCK)
            yield decompressor.decompress(b"", _UNPACKED_BYTES)
