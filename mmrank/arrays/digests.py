"""Hashes of rows that depend neither on the format of their files nor on their order."""

from dataclasses import dataclass

import numpy as np
import xxhash

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, Declaration
from mmrank.arrays.bits import LOW_HALF
from mmrank.arrays.strings import Strings, word_of
from mmrank.native import Bytes, Longs, helper, kernel
from mmrank.native.primitives import wrapping_product

# Enough to tell a file by, and so few that a conversion takes no longer for them.
FIRST_ROWS = 4096
_MIXER = 0x2545F4914F6CDD1D


@helper
def _stirred(state: int) -> int:
    for _ in range(2):
        state = wrapping_product(state, _MIXER)
        state ^= state >> 32 & LOW_HALF
    return state


@kernel
def _stir_in(data: Bytes, starts: Longs, stops: Longs, states: Longs) -> None:
    for i in range(len(states)):
        state = _stirred(states[i] ^ stops[i] - starts[i])
        for at in range(starts[i], stops[i], 8):
            state = _stirred(state ^ word_of(data, at, stops[i]))
        states[i] = state


def _sum_of_hashes(batch: Batch, rows: int) -> int:
    """Hash each of the first `rows` rows by its weight, the text of its ids and its label, and add the hashes up."""
    states = np.ones(rows, np.int64) if batch.weights is None else batch.weights[:rows].view(np.int64).copy()
    ids = batch.ids[: 2 * rows]
    spellings = None if batch.spellings is None else batch.spellings[: 2 * rows]
    texts = ids if isinstance(ids, Strings) else integers.spell(ids, spellings)
    for text in (texts[::2], texts[1::2], *([] if batch.labels is None else [batch.labels])):
        _stir_in(text.data, text.starts, text.stops, states)
    return int(states.sum())


@dataclass(eq=False, repr=False)
class Fingerprint:
    """The number of a file's edges, and a digest of the first `most` of them."""

    most: int = FIRST_ROWS
    rows: int = 0
    digest: int = 0

    def add(self, batch: Batch) -> None:
        if (wanted := min(len(batch), self.most - self.rows)) > 0:
            self.digest = (self.digest + _sum_of_hashes(batch, wanted)) % 2**64
        self.rows += len(batch)

    def as_json(self) -> list[int]:
        return [self.rows, self.digest]


class Digest:
    """A hash of all the rows and declarations of an update, by which a ledger knows it again."""

    def __init__(self) -> None:
        self._sums: dict[str, int] = {}

    def add(self, part: str, batch: Batch) -> None:
        key = f"{part} nodes" if batch.nodes_only else part
        self._sums[key] = (self._sums.get(key, 0) + _sum_of_hashes(batch, len(batch))) % 2**64

    def declare(self, part: str, declaration: Declaration) -> None:
        self._sums[f"{part} {declaration.nodes} False"] = 0  # ledgers hold digests of keys in this form

    def text(self, *settings: object) -> str:
        return xxhash.xxh3_64_hexdigest(repr((sorted(self._sums.items()), settings)).encode())
