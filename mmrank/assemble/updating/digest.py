"""A digest of what an update says, whatever the format of its files and the order of their rows."""

import numpy as np
import xxhash

from mmrank.arrays.batch import Batch, Declaration
from mmrank.arrays.strings import Strings, word_of
from mmrank.native import Bytes, Longs, helper, kernel_for
from mmrank.native.primitives import wrapping_product

_MIXER = 0x2545F4914F6CDD1D
_LOW_HALF = 0xFFFFFFFF


@helper
def _stirred(state: int) -> int:
    for _ in range(2):
        state = wrapping_product(state, _MIXER)
        state ^= state >> 32 & _LOW_HALF
    return state


@kernel_for("updates")
def _stir_in(data: Bytes, starts: Longs, stops: Longs, states: Longs) -> None:
    for i in range(len(states)):
        state = _stirred(states[i] ^ stops[i] - starts[i])
        for at in range(starts[i], stops[i], 8):
            state = _stirred(state ^ word_of(data, at, stops[i]))
        states[i] = state


class Digest:
    def __init__(self) -> None:
        self._sums: dict[str, int] = {}

    def add(self, part: str, batch: Batch) -> None:
        states = np.ones(len(batch), np.int64) if batch.weights is None else batch.weights.view(np.int64).copy()
        ids = batch.text()
        texts: list[Strings] = [ids[::2], ids[1::2], *([] if batch.labels is None else [batch.labels])]
        for text in texts:
            _stir_in(text.data, text.starts, text.stops, states)
        key = f"{part} nodes" if batch.nodes_only else part
        self._sums[key] = (self._sums.get(key, 0) + int(states.sum())) % 2**64

    def declare(self, part: str, declaration: Declaration) -> None:
        self._sums[f"{part} {declaration.nodes} False"] = 0  # ledgers hold digests of keys in this form

    def text(self, *settings: object) -> str:
        return xxhash.xxh3_64_hexdigest(repr((sorted(self._sums.items()), settings)).encode())
