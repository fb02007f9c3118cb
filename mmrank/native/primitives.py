"""Machine instructions for kernels. Each body here says what the instruction in `compiler/lowering.py` does."""

import ctypes
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native.kernel import Bytes, Floats, Ints, Longs


def _wrapped(value: int) -> int:
    return (value + 2**63) % 2**64 - 2**63


def load_word(data: Bytes | Ints, at: int) -> int:
    """Eight bytes as one number, the first byte lowest."""
    return int.from_bytes(data[at : at + 8].tobytes()[:8], "little", signed=True)


def store_word(data: Bytes | Ints, at: int, word: int) -> None:
    data[at:].view(np.uint8)[:8] = list(word.to_bytes(8, "little", signed=True))


def bytes_between(data: Bytes, at: int, low: int, high: int) -> int:
    """A bit for each of the 32 bytes from `at`, set where the byte is from `low` to `high`."""
    return sum(1 << i for i in range(32) if low <= data[at + i] <= high)


def _merge_bytes(target: Bytes, source: Bytes, as_bits: bool) -> bool:
    merged = target | source if as_bits else np.maximum(target, source)
    has_grown = bool((merged != target).any())
    target[:] = merged
    return has_grown


def merge_16(target: Bytes, to: int, source: Bytes, at: int, as_bits: bool) -> bool:
    """Give each of 16 bytes the greater of two values, or `as_bits` the bits of both. Returns whether any changed."""
    return _merge_bytes(target[to : to + 16], source[at : at + 16], as_bits)


def merge_64(target: Bytes, to: int, source: Bytes, at: int, as_bits: bool) -> bool:
    return _merge_bytes(target[to : to + 64], source[at : at + 64], as_bits)


INTS_AT_ONCE = 16


def ints_below(array: Ints, at: int, limit: int) -> int:
    """A bit for each of the `INTS_AT_ONCE` elements from `at`, set where it is less than `limit`, which fits one."""
    return sum(1 << i for i in range(INTS_AT_ONCE) if array[at + i] < limit)


def fill_ints(array: Ints, at: int, value: int) -> None:
    """Set the `INTS_AT_ONCE` elements from `at`."""
    array[at : at + INTS_AT_ONCE] = value


LONGS_AT_ONCE = 8


def high_halves_equal(array: Longs, at: int, half: int) -> int:
    """A bit for each of the `LONGS_AT_ONCE` elements from `at`, set where its high 32 bits are `half`."""
    return sum(1 << i for i in range(LONGS_AT_ONCE) if array[at + i] >> 32 & 0xFFFFFFFF == half)


def join_digits(words: Longs, at: int) -> None:
    """Turn each of `LONGS_AT_ONCE` words of eight decimal digits, the lowest byte first, into their number."""
    for i in range(at, at + LONGS_AT_ONCE):
        words[i] = sum(digit * 10 ** (7 - place) for place, digit in enumerate(words[i].tobytes()))


# Twice as many would not leave AVX2 the registers for its constants.
WORDS_AT_ONCE = 4


def _read_integer(text: bytes, length: int, values: Longs, to: int) -> bool:
    is_sound = text.isdigit() and len(str(int(text))) == length
    values[to] = int(text) if is_sound else 0
    return is_sound


def read_integers(words: Longs, bounds: Longs, count: int, values: Longs, to: int) -> bool:
    """The values of so many fields of text, rounded up to `WORDS_AT_ONCE`. Each has its first bytes in a word, and the
    positions of the separators before and after it in the low and the high half of its bounds.

    False, with any values, unless all are from 1 to 8 digits with no leading zero.
    """
    for i in range(count + -count % WORDS_AT_ONCE):
        before, after = bounds[i : i + 1].view(np.int32).tolist()
        if not _read_integer(words[i].tobytes()[: after - before - 1], after - before - 1, values, to + i):
            return False
    return True


def read_between_marks(after: Longs, before: Longs, marks: Ints, count: int, values: Longs, to: int) -> bool:
    """As `read_integers`, for two integers and any one byte between them that lie between each mark and the next.

    `marks` are positions in the text. `after` has the word that follows each, and `before` the word before the next.
    """
    for i in range(count + -count % WORDS_AT_ONCE):
        first = bytes(takewhile(b"0123456789".__contains__, after[i].tobytes()))
        length = int(marks[i + 1] - marks[i]) - len(first) - 2
        if not _read_integer(first, len(first), values, to + 2 * i):
            return False
        if not _read_integer(before[i].tobytes()[-length:], length, values, to + 2 * i + 1):
            return False
    return True


def prefetch(array: NDArray[Any], at: int) -> None:
    """A hint that an element will be read soon. Any index is harmless."""


def read_bytes(pread: int, descriptor: int, into: NDArray[Any], size: int, offset: int) -> int:
    """Call the function at the address `pread`, which returns how many bytes of the file it put into the array."""
    call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(pread)
    return int(call(descriptor, into.ctypes.data, size, offset))


def count_atomically(counts: Longs, at: int) -> None:
    """Add 1 to an element that other threads may add to at the same time."""
    counts[at] += 1


def wrapping_product(left: int, right: int) -> int:
    return _wrapped(left * right)


def trailing_zeros(word: int) -> int:
    return (word & -word).bit_length() - 1 if word else 64


def leading_zeros(word: int) -> int:
    return 64 - (word % 2**64).bit_length()


def count_ones(word: int | np.uint32) -> int:
    return (int(word) % 2**64).bit_count()


def shift_left_32(word: int, count: int) -> np.uint32:
    """In 32 bits, of which SIMD takes twice as many at once. `count` is below 32."""
    return np.uint32(word << count & 0xFFFFFFFF)


def swap_bytes(word: int) -> int:
    return int.from_bytes(word.to_bytes(8, "little", signed=True), "big", signed=True)


# Eight float64 fill a cache line, so a value that is fetched at random brings seven more for nothing.
LANES = 8
# In a kernel this is a SIMD register. It has +, -, * and abs, with another such or with a float on the right.
Lanes = NDArray[np.float64]


def same_in_all_lanes(value: float) -> Lanes:
    return np.full(LANES, value)


def load_lanes(array: Floats, row: int) -> Lanes:
    return array[row * LANES : (row + 1) * LANES].copy()


def store_lanes(array: Floats, row: int, lanes: Lanes) -> None:
    array[row * LANES : (row + 1) * LANES] = lanes
