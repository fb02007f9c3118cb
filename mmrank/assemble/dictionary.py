"""A hash table of bounded size that gives each distinct name a code.

A name is a record in the arena: a word with its length and code, then its bytes, padded with zeros to whole words.
A slot holds 31 bits of the hash above the number of the word that follows the record's first.
"""

import os
from collections.abc import Iterator

import numpy as np

from mmrank.arrays.batch import Lookup
from mmrank.arrays.strings import Strings, word_of
from mmrank.assemble.keys import COLUMN
from mmrank.assemble.name_lookup import NameLookup, Search
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import (
    LONGS_AT_ONCE,
    high_halves_equal,
    load_word,
    prefetch,
    store_word,
    trailing_zeros,
    wrapping_product,
)
from mmrank.runtime.parallel import Buffers, Mapper, spans, zeros

_MIXER = 0x2545F4914F6CDD1D
_LOAD = 0.7
# At worst, just after it has doubled, the table takes 8 / (_LOAD / 2) bytes for each name.
_SLOT_BYTES = 23
# What sorting takes for each name.
_SORT_BYTES = 60
# About as many reads as a processor can wait for at once.
_AHEAD = 16
# Half a millisecond of work, which is well above the cost of handing it to a thread.
_NAMES_TO_A_TASK = 1 << 14
# The entries of `state`: the bytes of the arena that are in use, and the number of names.
_USED, _COUNT = 0, 1
# Stands for the code of the source in the row before. Most files list a source's edges together, which saves lookups.
_DITTO = 2**63 - 1


@helper
def _mixed(state: int, word: int) -> int:
    product = wrapping_product(state ^ word, _MIXER)
    return product ^ product >> 32 & COLUMN


@helper
def _hash(data: Bytes, at: int, stop: int, seed: int) -> int:
    """A hash of 31 bits. The last word overlaps the one before, which spares a branch on the length."""
    last_word = load_word(data, stop - 8) if stop - at >= 8 else word_of(data, at, stop)
    state = seed + stop - at
    while at + 8 < stop:
        state = _mixed(state, load_word(data, at))
        at += 8
    return wrapping_product(_mixed(state, last_word), _MIXER) >> 33 & 0x7FFFFFFF


@helper
def _is_same(other: Bytes, first: int, size: int, data: Bytes, start: int, stop: int) -> bool:
    if size != stop - start:
        return False
    if size < 8:
        return word_of(other, first, first + size) == word_of(data, start, stop)
    at, difference = 0, load_word(other, first + size - 8) ^ load_word(data, stop - 8)
    while at + 8 < size and not difference:
        difference = load_word(other, first + at) ^ load_word(data, start + at)
        at += 8
    return difference == 0


@helper
def _is_record_of(arena: Bytes, record: int, data: Bytes, start: int, stop: int) -> bool:
    return _is_same(arena, record, load_word(arena, record - 8) >> 32, data, start, stop)


@helper
def _repeats_the_source(data: Bytes, starts: Longs, stops: Longs, i: int) -> bool:
    if i % 2 or not i:
        return False
    return _is_same(data, starts[i - 2], stops[i - 2] - starts[i - 2], data, starts[i], stops[i])


@helper
def _home(slots: Longs, hashed: int) -> int:
    """Where a search begins: at the start of a cache line, so that it seldom needs another."""
    return hashed * LONGS_AT_ONCE & len(slots) - 1


@helper
def _likely_record(slots: Longs, hashed: int) -> int:
    """The record in the first slot that has this hash, or 0 if there is none."""
    line = _home(slots, hashed)
    while True:
        matches = high_halves_equal(slots, line, hashed)
        if matches:
            return int(slots[line + trailing_zeros(matches)] & COLUMN)
        if not slots[line + LONGS_AT_ONCE - 1]:
            return 0
        line = line + LONGS_AT_ONCE & len(slots) - 1


@kernel
def _look_up(
    data: Bytes, starts: Longs, stops: Longs, seed: int, slots: Longs, arena: Bytes, codes: Longs, wanted: Ints
) -> None:
    """Fill in the code of each name that is found at the first try, and for any other the complement of its hash.

    It changes nothing, so threads may share it, even with one that adds names: records beyond `arena` count as
    missing. Both of its reads miss the cache, so each is started some names ahead. `wanted` is room for
    the indices of the names that are no `_DITTO`.
    """
    count = 0
    for i in range(len(codes)):
        codes[i], wanted[count] = _DITTO, i
        count += not _repeats_the_source(data, starts, stops, i)
    for newest in range(count + 2 * _AHEAD):
        if newest < count:
            i = wanted[newest]
            hashed = codes[i] = _hash(data, starts[i], stops[i], seed)
            prefetch(slots, _home(slots, hashed))
        if _AHEAD <= newest < count + _AHEAD:
            i = wanted[newest - _AHEAD]
            hashed = codes[i]
            record = _likely_record(slots, hashed)
            codes[i] = hashed << 32 | record
            prefetch(arena, 8 * record - 8)
            prefetch(arena, 8 * record + stops[i] - starts[i] - 1)
        if newest >= 2 * _AHEAD:
            i = wanted[newest - 2 * _AHEAD]
            record = 8 * (codes[i] & COLUMN)
            is_found = 0 < record < len(arena) and _is_record_of(arena, record, data, starts[i], stops[i])
            codes[i] = load_word(arena, record - 8) & COLUMN if is_found else ~(codes[i] >> 32)


@kernel
def _add_missing(
    data: Bytes,
    starts: Longs,
    stops: Longs,
    codes: Longs,
    missing: Longs,
    slots: Longs,
    arena: Bytes,
    state: Longs,
    most: int,
) -> int:
    """Replace the complements of hashes by codes, until the table is full. Returns how many of `missing` were done."""
    mask = len(slots) - 1
    for done in range(len(missing)):
        later, i = missing[min(done + _AHEAD, len(missing) - 1)], missing[done]
        prefetch(slots, _home(slots, ~codes[later]))
        prefetch(data, starts[later])
        start, stop, hashed = starts[i], stops[i], ~codes[i]
        slot = _home(slots, hashed)
        while slots[slot] and not (
            slots[slot] >> 32 == hashed and _is_record_of(arena, 8 * (slots[slot] & COLUMN), data, start, stop)
        ):
            slot = slot + 1 & mask
        if not slots[slot]:
            record = state[_USED] + 8
            end = record + (stop - start + 7 & ~7)
            if state[_COUNT] and (state[_COUNT] >= most or end + _SLOT_BYTES * state[_COUNT] > len(arena)):
                return done
            store_word(arena, record - 8, stop - start << 32 | state[_COUNT])
            for at in range(0, stop - start, 8):
                store_word(arena, record + at, word_of(data, start + at, stop))
            slots[slot] = hashed << 32 | record >> 3
            state[_USED] = end
            state[_COUNT] += 1
        codes[i] = load_word(arena, 8 * (slots[slot] & COLUMN) - 8) & COLUMN
    return len(missing)


@kernel
def _fill_in_dittos(codes: Longs) -> None:
    source = 0
    for i in range(0, len(codes), 2):
        source = codes[i] = source if codes[i] == _DITTO else codes[i]


@kernel
def _records(arena: Bytes, at: int, starts: Longs, stops: Longs) -> int:
    """Find the bounds of the names in the records from byte `at` on. Returns where the next record begins."""
    for i in range(len(starts)):
        starts[i] = at + 8
        stops[i] = at + 8 + (load_word(arena, at) >> 32)
        at = stops[i] + 7 & ~7
    return at


@kernel
def _refill(arena: Bytes, starts: Longs, stops: Longs, seed: int, hashes: Longs, slots: Longs) -> None:
    """Give each of these records a slot. They are all hashed first, so that their slots can be prefetched."""
    for i in range(len(starts)):
        hashes[i] = _hash(arena, starts[i], stops[i], seed)
    mask = len(slots) - 1
    for i in range(len(starts)):
        if i + _AHEAD < len(starts):
            prefetch(slots, _home(slots, hashes[i + _AHEAD]))
        slot = _home(slots, hashes[i])
        while slots[slot]:
            slot = slot + 1 & mask
        slots[slot] = hashes[i] << 32 | starts[i] >> 3


class Dictionary:
    def __init__(self, size: int, generation: int, name_lookup: NameLookup) -> None:
        self._generation = generation
        self._name_lookup = name_lookup
        self._arena = zeros(size, np.uint8)
        self._slots = zeros(16, np.int64)
        self._buffers = Buffers()
        self._state = np.zeros(2, np.int64)
        # The seed changes no result. It only keeps a file from being made to collide.
        self._seed = int.from_bytes(os.urandom(7), "little")

    def __len__(self) -> int:
        return int(self._state[_COUNT])

    def _search(self) -> Search:
        """A search among the names that are in the table now, which other threads may run."""
        seed, slots, arena = self._seed, self._slots, self._arena[: self._state[_USED]]

        def search(names: Strings, codes: Longs) -> None:
            _look_up(names.data, names.starts, names.stops, seed, slots, arena, codes, np.empty(len(codes), np.int32))

        return search

    def _answers(self, names: Strings, lookup: Lookup | None, map: Mapper) -> Longs:
        if lookup is not None and lookup.names is names and lookup.generation == self._generation:
            return lookup.answers
        answers, search = self._buffers.get("answers", len(names), np.int64), self._search()
        map(lambda span: search(names[slice(*span)], answers[slice(*span)]), spans(len(names), _NAMES_TO_A_TASK))
        return answers

    def _double_the_slots(self) -> None:
        self._name_lookup.withdraw()
        self._slots = zeros(2 * len(self._slots), np.int64)
        for held in self._names(_NAMES_TO_A_TASK):
            _refill(self._arena, held.starts, held.stops, self._seed, np.empty(len(held), np.int64), self._slots)

    def intern(self, names: Strings, lookup: Lookup | None, map: Mapper) -> Longs:
        """Add these names and return their codes, or those of as many as fit. The next batch reuses the array."""
        codes = self._answers(names, lookup, map)
        missing = np.flatnonzero(codes < 0)
        while True:
            most = int(_LOAD * len(self._slots))
            done = _add_missing(
                names.data, names.starts, names.stops, codes, missing, self._slots, self._arena, self._state, most
            )
            missing = missing[done:]
            if not len(missing) or len(self) < most:
                self._name_lookup.show(self._generation, self._search())
                _fill_in_dittos(codes)
                return codes[: missing[0]] if len(missing) else codes
            self._double_the_slots()

    def _names(self, step: int) -> Iterator[Strings]:
        at = 0
        for first, stop in spans(len(self), step):
            starts, stops = zeros(stop - first, np.int64), zeros(stop - first, np.int64)
            at = _records(self._arena, at, starts, stops)
            yield Strings(self._arena, starts, stops)

    def drain(self) -> Iterator[Strings]:
        """Free the table, and yield the names in order of code, in groups that there is room to sort."""
        self._name_lookup.withdraw()
        del self._slots
        room = len(self._arena) - int(self._state[_USED])
        return self._names(max(1, room // _SORT_BYTES))
