"""Turns numbers into random bits, the same on every machine, as SplitMix64 does (Steele, Lea and Flood, 2014)."""

from mmrank.native import helper
from mmrank.native.primitives import wrapping_product

# Its constants, as signed numbers.
_GOLDEN, _FIRST_MIXER, _SECOND_MIXER = -0x61C8864680B583EB, -0x40A7B892E31B1A47, -0x6B2FB644ECCEEE15
_BITS_OF_A_FLOAT = 53


@helper
def _folded(word: int, bits: int) -> int:
    return word ^ (word >> bits & (1 << 64 - bits) - 1)


@helper
def hashed(number: int) -> int:
    mixed = wrapping_product(_folded(wrapping_product(number, _GOLDEN), 30), _FIRST_MIXER)
    return _folded(wrapping_product(_folded(mixed, 27), _SECOND_MIXER), 31)


@helper
def uniform(key: int, number: int) -> float:
    """A random number from 0 up to 1. A key that is itself a hash has a series of its own."""
    return (hashed(key ^ number) & (1 << _BITS_OF_A_FLOAT) - 1) / (1 << _BITS_OF_A_FLOAT)
