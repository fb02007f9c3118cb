"""Many byte strings in one buffer, and the kernels that copy, compare and sort them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmrank.arrays.sorting import DIGIT_BITS, sort_range
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import load_word, prefetch, store_word, swap_bytes
from mmrank.runtime.parallel import zeros

# About as many reads as a CPU can wait for at once.
_AHEAD = 8


@helper
def word_of(data: Bytes, at: int, stop: int) -> int:
    """Up to eight bytes from `at`, with zeros in place of those from `stop` on."""
    if stop - at >= 8:
        return load_word(data, at)
    if at + 8 <= len(data):
        return load_word(data, at) & (1 << 8 * (stop - at)) - 1
    word = 0
    while stop > at:
        stop -= 1
        word = word << 8 | data[stop]
    return word


@helper
def sort_key(data: Bytes, at: int, stop: int) -> int:
    """Seven bytes, then how many are left (8 for more than these), as a number that sorts as the strings do."""
    return swap_bytes(word_of(data, at, stop)) >> 4 & 0x0FFFFFFFFFFFFFF0 | min(stop - at, 8)


@helper
def compare(left: Bytes, at: int, stop: int, right: Bytes, right_at: int, right_stop: int) -> int:
    while True:
        key = sort_key(left, at, stop)
        difference = key - sort_key(right, right_at, right_stop)
        if difference or key & 15 < 8:
            return difference
        at += 7
        right_at += 7


@helper
def copy_bytes(source: Bytes, at: int, stop: int, target: Bytes, to: int) -> None:
    while at + 8 <= stop:
        store_word(target, to, load_word(source, at))
        at += 8
        to += 8
    while at < stop:
        target[to] = source[at]
        at += 1
        to += 1


@kernel
def copy_overlaps(window: Bytes, first: int, starts: Longs, stops: Longs, target: Bytes, offsets: Longs) -> None:
    """Copy whatever part of each string lies in `window`, which holds the bytes from `first` on."""
    for i in range(len(starts)):
        if i + _AHEAD < len(starts):
            prefetch(window, starts[i + _AHEAD] - first)
        start, stop = max(starts[i], first), min(stops[i], first + len(window))
        copy_bytes(window, start - first, stop - first, target, offsets[i] + start - starts[i])


@kernel
def _compare_each(
    data: Bytes, starts: Longs, stops: Longs, other: Bytes, other_starts: Longs, other_stops: Longs, signs: Bytes
) -> None:
    for i in range(len(starts)):
        j = min(i, len(other_starts) - 1)
        difference = compare(data, starts[i], stops[i], other, other_starts[j], other_stops[j])
        signs[i] = (difference > 0) - (difference < 0)


@helper
def _fill_keys(
    data: Bytes, starts: Longs, stops: Longs, members: Longs, keys: Longs, start: int, stop: int, depth: int
) -> None:
    """Make each member's key from its bytes at `depth`. They lie all over memory, so they are prefetched."""
    last = len(members) - 1
    for i in range(start, stop):
        later, sooner = members[min(i + 2 * _AHEAD, last)], members[min(i + _AHEAD, last)]
        prefetch(starts, later)
        prefetch(stops, later)
        prefetch(data, starts[sooner] + depth)
        keys[i] = sort_key(data, starts[members[i]] + depth, stops[members[i]])


@kernel
def _sort(
    data: Bytes,
    starts: Longs,
    stops: Longs,
    order: Ints,
    keys: Longs,
    members: Longs,
    spare: Longs,
    spare_members: Longs,
    counts: Ints,
    stack: Ints,
) -> None:
    """Sort by seven bytes, then each run of equal keys by the next seven."""
    for i in range(len(order)):
        members[i] = i
    _fill_keys(data, starts, stops, members, keys, 0, len(order), 0)
    stack[0], stack[1], stack[2], top = 0, len(order), 0, 3
    while top:
        top -= 3
        start, stop, depth = stack[top], stack[top + 1], stack[top + 2]
        if sort_range(keys, members, spare, spare_members, counts, start, stop):
            for i in range(start, stop):
                keys[i], members[i] = spare[i], spare_members[i]
        for i in range(start + 1, stop + 1):
            if i == stop or keys[i] != keys[start]:
                if i - start > 1 and keys[start] & 15 == 8:
                    _fill_keys(data, starts, stops, members, keys, start, i, depth + 7)
                    stack[top], stack[top + 1], stack[top + 2] = start, i, depth + 7
                    top += 3
                start = i
    for i in range(len(order)):
        order[i] = members[i]


@dataclass(eq=False, repr=False)
class Strings:
    """String i is `data[starts[i]:stops[i]]`."""

    data: Bytes
    starts: Longs
    stops: Longs

    @classmethod
    def from_offsets(cls, data: Bytes, offsets: Longs) -> "Strings":
        return cls(data, offsets[:-1], offsets[1:])

    @classmethod
    def of(cls, items: Iterable[bytes]) -> "Strings":
        listed = list(items)
        lengths = np.fromiter(map(len, listed), np.int64, len(listed))
        return cls.from_offsets(np.frombuffer(b"".join(listed), np.uint8), offsets_of(lengths))

    @classmethod
    def typed(cls, items: Iterable[object]) -> "Strings":
        """Of values that a user gave, which need not be text, or valid Unicode."""
        return cls.of(str(item).encode(errors="surrogatepass") for item in items)

    @classmethod
    def joined(cls, parts: Iterable["Strings"]) -> "Strings":
        listed = list(parts)
        lengths = np.concatenate([part.lengths() for part in listed])
        return cls.from_offsets(np.concatenate([part.packed()[0] for part in listed]), offsets_of(lengths))

    @classmethod
    def repeated(cls, item: bytes, count: int) -> "Strings":
        return cls(np.frombuffer(item, np.uint8), np.zeros(count, np.int64), np.full(count, len(item)))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Any) -> "Strings":
        return Strings(self.data, np.ascontiguousarray(self.starts[which]), np.ascontiguousarray(self.stops[which]))

    def item(self, at: int) -> bytes:
        return self.data[self.starts[at] : self.stops[at]].tobytes()

    def lengths(self) -> Longs:
        return self.stops - self.starts

    def packed(self) -> tuple[Bytes, Longs]:
        """A copy with no gaps, and its offsets."""
        offsets = offsets_of(self.lengths())
        data = np.empty(offsets[-1], np.uint8)
        copy_overlaps(self.data, 0, self.starts, self.stops, data, offsets)
        return data, offsets

    def prefixed(self, prefix: bytes) -> "Strings":
        offsets = offsets_of(self.lengths() + len(prefix))
        data, heads = np.empty(offsets[-1], np.uint8), Strings.repeated(prefix, len(self))
        copy_overlaps(heads.data, 0, heads.starts, heads.stops, data, offsets)
        copy_overlaps(self.data, 0, self.starts, self.stops, data, offsets + len(prefix))
        return Strings.from_offsets(data, offsets)

    def compared(self, other: "Strings") -> np.ndarray[Any, np.dtype[np.int8]]:
        """-1, 0 or 1 for each string against its partner in `other`, or against the only string there."""
        signs = np.empty(len(self), np.uint8)
        _compare_each(self.data, self.starts, self.stops, other.data, other.starts, other.stops, signs)
        return signs.view(np.int8)

    def order(self) -> Ints:
        """The permutation that sorts by bytes. Needs about 36 bytes a string."""
        order = zeros(len(self), np.int32)
        keys, members, spare, spare_members = (zeros(len(self), np.int64) for _ in range(4))
        stack = zeros(3 * (len(self) // 2 + 1), np.int32)
        counts = np.empty(1 << DIGIT_BITS, np.int32)
        _sort(self.data, self.starts, self.stops, order, keys, members, spare, spare_members, counts, stack)
        return order

    def distinct(self) -> tuple["Strings", Longs]:
        """The strings in order with no repeats, and where each of the original ones is among them."""
        order = self.order()
        is_new = np.append(True, self[order[1:]].compared(self[order[:-1]]) != 0)
        positions = np.empty(len(self), np.int64)
        positions[order] = np.cumsum(is_new) - 1
        return self[order[is_new]], positions


def offsets_of(lengths: Longs | Ints) -> Longs:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def spans_within(lengths: Longs, size: int) -> Iterator[tuple[int, int]]:
    """Consecutive ranges whose lengths add up to at most `size`, or that hold one item."""
    offsets, start = offsets_of(lengths), 0
    while start < len(lengths):
        stop = max(int(np.searchsorted(offsets, offsets[start] + size, "right")) - 1, start + 1)
        yield start, stop
        start = stop
