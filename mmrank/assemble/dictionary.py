"""A hash table of bounded size that gives each distinct name a code.

A name is a record in the arena: a word with its length and code, then its bytes, padded with zeros to whole words.
A slot holds 31 bits of the hash above the number of the word that follows the record's first.
"""

import os
from collections.abc import Iterator

import numpy as np

from mmrank.arrays.strings import Strings, word_of
from mmrank.assemble.keys import COLUMN
from mmrank.native import Bytes, Longs, helper, kernel
from mmrank.native.primitives import load_word, prefetch, store_word, wrapping_product
from mmrank.runtime.parallel import spans, zeros

_MIXER = 0x2545F4914F6CDD1D
_LOAD = 0.7
# At worst, just after it has doubled, the table takes 8 / (_LOAD / 2) bytes for each name.
_SLOT_BYTES = 23
_SORT_BYTES = 60
_USED, _COUNT = 0, 1


@helper
def _hash(data: Bytes, at: int, stop: int, seed: int) -> int:
    mixed = seed + stop - at
    while at < stop:
        mixed = wrapping_product(mixed ^ word_of(data, at, stop), _MIXER)
        mixed ^= mixed >> 32 & COLUMN
        at += 8
    return wrapping_product(mixed, _MIXER) >> 33 & 0x7FFFFFFF


@kernel
def _hash_all(data: Bytes, starts: Longs, stops: Longs, seed: int, hashes: Longs) -> None:
    for i in range(len(hashes)):
        hashes[i] = _hash(data, starts[i], stops[i], seed)


@kernel
def _intern(
    data: Bytes, starts: Longs, stops: Longs, codes: Longs, slots: Longs, arena: Bytes, state: Longs, most: int
) -> int:
    """Replace the hashes in `codes` by codes, until the table is full. Returns how many were done."""
    mask = len(slots) - 1
    for i in range(len(codes)):
        # Both reads of a look-up miss the cache, so each is started well ahead.
        if i + 32 < len(codes):
            prefetch(slots, codes[i + 32] & mask)
            ahead = slots[codes[i + 16] & mask]
            if ahead >> 32 != codes[i + 16]:
                ahead = slots[codes[i + 16] + 1 & mask]
            prefetch(arena, 8 * (ahead & COLUMN) - 8)
            prefetch(arena, 8 * (ahead & COLUMN) + stops[i + 16] - starts[i + 16] - 1)
        start, length, hashed = starts[i], stops[i] - starts[i], codes[i]
        place = hashed & mask
        while slots[place]:
            record = 8 * (slots[place] & COLUMN)
            if slots[place] >> 32 == hashed and load_word(arena, record - 8) >> 32 == length:
                at = 0
                while at < length and load_word(arena, record + at) == word_of(data, start + at, start + length):
                    at += 8
                if at >= length:
                    break
            place = place + 1 & mask
        if not slots[place]:
            record = state[_USED] + 8
            end = record + (length + 7 & ~7)
            if state[_COUNT] and (state[_COUNT] >= most or end + _SLOT_BYTES * state[_COUNT] > len(arena)):
                return i
            store_word(arena, record - 8, length << 32 | state[_COUNT])
            for at in range(0, length, 8):
                store_word(arena, record + at, word_of(data, start + at, start + length))
            slots[place] = hashed << 32 | record >> 3
            state[_USED] = end
            state[_COUNT] += 1
        codes[i] = load_word(arena, 8 * (slots[place] & COLUMN) - 8) & COLUMN
    return len(codes)


@kernel
def _records(arena: Bytes, at: int, starts: Longs, stops: Longs) -> int:
    for i in range(len(starts)):
        starts[i] = at + 8
        stops[i] = at + 8 + (load_word(arena, at) >> 32)
        at = stops[i] + 7 & ~7
    return at


@kernel
def _refill(slots: Longs, starts: Longs, hashes: Longs) -> None:
    mask = len(slots) - 1
    for i in range(len(starts)):
        if i + 16 < len(starts):
            prefetch(slots, hashes[i + 16] & mask)
        place = hashes[i] & mask
        while slots[place]:
            place = place + 1 & mask
        slots[place] = hashes[i] << 32 | starts[i] >> 3


class Dictionary:
    def __init__(self, size: int) -> None:
        self._arena = zeros(size, np.uint8)
        self._slots = zeros(16, np.int64)
        self._state = np.zeros(2, np.int64)
        # The seed changes no result. It only keeps a file from being made to collide.
        self._seed = int.from_bytes(os.urandom(7), "little")

    def __len__(self) -> int:
        return int(self._state[_COUNT])

    def _hashes(self, names: Strings) -> Longs:
        hashes = np.empty(len(names), np.int64)
        _hash_all(names.data, names.starts, names.stops, self._seed, hashes)
        return hashes

    def intern(self, names: Strings) -> Longs:
        """The codes of these names, or of as many as there was room for."""
        codes, done = self._hashes(names), 0
        while True:
            most, rest = int(_LOAD * len(self._slots)), names[done:]
            done += _intern(
                rest.data, rest.starts, rest.stops, codes[done:], self._slots, self._arena, self._state, most
            )
            if done == len(names) or len(self) < most:
                return codes[:done]
            self._slots = zeros(2 * len(self._slots), np.int64)
            for held in self._names(1 << 16):
                _refill(self._slots, held.starts, self._hashes(held))

    def _names(self, step: int) -> Iterator[Strings]:
        at = 0
        for first, stop in spans(len(self), step):
            starts, stops = zeros(stop - first, np.int64), zeros(stop - first, np.int64)
            at = _records(self._arena, at, starts, stops)
            yield Strings(self._arena, starts, stops)

    def drain(self) -> Iterator[Strings]:
        """The names in order of code, in groups that can be sorted in the room that the slots leave behind."""
        del self._slots
        return self._names(max(1, (len(self._arena) - int(self._state[_USED])) // _SORT_BYTES))
