"""Bits, for kernels. A bit for each node fits the processor's cache where a number for each node does not."""

from mmrank.native import Bytes, helper

# Takes the low 32 bits of a word, or reads an int32 as unsigned.
LOW_HALF = 0xFFFFFFFF


@helper
def has_bit(bits: Bytes, at: int) -> int:
    return int(bits[at >> 3] >> (at & 7) & 1)


@helper
def set_bit(bits: Bytes, at: int) -> None:
    bits[at >> 3] |= 1 << (at & 7)


@helper
def clear_bit(bits: Bytes, at: int) -> None:
    bits[at >> 3] &= ~(1 << (at & 7))
