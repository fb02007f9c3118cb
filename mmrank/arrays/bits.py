"""A bit for each node, for kernels. Such a set fits the processor's cache where a number for each node does not."""

from mmrank.native import Bytes, helper


@helper
def has_bit(bits: Bytes, at: int) -> int:
    return int(bits[at >> 3] >> (at & 7) & 1)


@helper
def set_bit(bits: Bytes, at: int) -> None:
    bits[at >> 3] |= 1 << (at & 7)


@helper
def clear_bit(bits: Bytes, at: int) -> None:
    bits[at >> 3] &= ~(1 << (at & 7))
