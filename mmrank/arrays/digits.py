"""Up to eight decimal digits at once, in one 64-bit word whose lowest byte comes first."""

from mmrank.native import helper

_ZEROS = 0x3030303030303030
_LOW_NIBBLES = 0x0F0F0F0F0F0F0F0F
# Added to a nibble above 9, this carries.
_SIXES = 0x0606060606060606


@helper
def as_digits(word: int) -> int:
    return word ^ _ZEROS


@helper
def non_digits(digits: int) -> int:
    """Bits are set in just the bytes that were no digits."""
    return (digits | (digits & _LOW_NIBBLES) + _SIXES) & ~_LOW_NIBBLES


@helper
def first_digits(digits: int, count: int) -> int:
    """Keep the first `count` digits, from 1 to 8, and put zeros in front of them."""
    return digits << (-8 * count & 63)


@helper
def value_of(digits: int) -> int:
    pairs = (digits & 0x000F000F000F000F) * 10 + (digits >> 8 & 0x000F000F000F000F)
    fours = (pairs & 0x000000FF000000FF) * 100 + (pairs >> 16 & 0x000000FF000000FF)
    return (fours & 0xFFFF) * 10_000 + (fours >> 32)
