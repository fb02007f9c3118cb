# mypy: disable-error-code="empty-body"
"""Machine instructions for kernels. Only their signatures are here, and `compiler/lowering.py` emits them."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native.kernel import Bytes, Floats, Ints, Longs

# So many fill a cache line.
INTS_AT_ONCE, LONGS_AT_ONCE = 16, 8
# Twice as many would not leave AVX2 the registers for its constants.
WORDS_AT_ONCE = 4
# Eight float64 fill a cache line, so a value that is fetched at random brings seven more for nothing.
LANES = 8
# It has +, -, * and abs, with another such or with a float on the right.
Lanes = Annotated[Floats, "a SIMD register"]


def load_word(data: Bytes | Ints, at: int) -> int:
    """Eight bytes as one number, the first byte lowest."""


def store_word(data: Bytes | Ints, at: int, word: int) -> None: ...


def bytes_between(data: Bytes, at: int, low: int, high: int) -> int:
    """A bit for each of the 32 bytes from `at`, set where the byte is from `low` to `high`."""


def merge_16(target: Bytes, to: int, source: Bytes, at: int, as_bits: bool) -> bool:
    """Give each of 16 bytes the greater of two values, or `as_bits` the bits of both. Returns whether any changed."""


def merge_64(target: Bytes, to: int, source: Bytes, at: int, as_bits: bool) -> bool: ...


def ints_below(array: Ints, at: int, limit: int) -> int:
    """A bit for each of the `INTS_AT_ONCE` elements from `at`, set where it is less than `limit`, which fits one."""


def fill_ints(array: Ints, at: int, value: int) -> None:
    """Set the `INTS_AT_ONCE` elements from `at`."""


def high_halves_equal(array: Longs, at: int, half: int) -> int:
    """A bit for each of the `LONGS_AT_ONCE` elements from `at`, set where its high 32 bits are `half`."""


def join_digits(words: Longs, at: int) -> None:
    """Turn each of `LONGS_AT_ONCE` words of eight decimal digits, the lowest byte first, into their number."""


def read_integers(words: Longs, bounds: Longs, count: int, values: Longs, to: int) -> bool:
    """The values of so many fields of text, rounded up to `WORDS_AT_ONCE`. Each has its first bytes in a word, and the
    positions of the separators before and after it in the low and the high half of its bounds.

    False, with any values, unless all are from 1 to 8 digits with no leading zero.
    """


def read_between_marks(after: Longs, before: Longs, marks: Ints, count: int, values: Longs, to: int) -> bool:
    """As `read_integers`, for two integers and any one byte between them that lie between each mark and the next.

    `marks` are positions in the text. `after` has the word that follows each, and `before` the word before the next.
    """


def prefetch(array: NDArray[Any], at: int) -> None:
    """A hint that an element will be read soon. Any index is harmless."""


def read_bytes(pread: int, descriptor: int, into: NDArray[Any], size: int, offset: int) -> int:
    """Call the function at the address `pread`, which returns how many bytes of the file it put into the array."""


def count_atomically(counts: Longs, at: int) -> None:
    """Add 1 to an element that other threads may add to at the same time."""


def wrapping_product(left: int, right: int) -> int:
    """The low 64 bits of the product."""


def trailing_zeros(word: int) -> int:
    """It is 64 for 0, and so is `leading_zeros`."""


def leading_zeros(word: int) -> int: ...


def count_ones(word: int | np.uint32) -> int: ...


def shift_left_32(word: int, count: int) -> np.uint32:
    """In 32 bits, of which SIMD takes twice as many at once. `count` is below 32."""


def swap_bytes(word: int) -> int: ...


def same_in_all_lanes(value: float) -> Lanes: ...


def load_lanes(array: Floats, row: int) -> Lanes:
    """The `LANES` elements from `row * LANES` on."""


def store_lanes(array: Floats, row: int, lanes: Lanes) -> None: ...
