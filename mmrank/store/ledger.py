"""The ledger: which batches and files have been applied to a store. Only an update and `verify` read it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xxhash

from mmrank.store.manifest import LEDGER, damaged
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter


class Entry(NamedTuple):
    """Update number `update` applied the thing called `key`. A file also has its `size`, and a hash of its times."""

    key: int
    content: int
    update: int
    size: int = 0
    stamp: int = 0


_WORD = np.dtype("<u8")
_WIDTH = len(Entry._fields)


def key_of(*words: object) -> int:
    """A hash of 64 bits. Among a million keys, two are equal by chance in one store of 40 million."""
    return xxhash.xxh3_64_intdigest("\0".join(map(str, words)).encode(errors="surrogatepass"))


class Ledger:
    def __init__(self, store: Store) -> None:
        data = np.empty(0, np.uint8)
        if store.ledger is not None and store.manifest.ledger is not None:
            data = store.ledger.read(0, len(store.ledger))
            is_whole = xxhash.xxh3_64_hexdigest(data.data) == store.manifest.ledger.get("xxh3_64")
            if not is_whole or len(data) % (_WIDTH * _WORD.itemsize):
                raise damaged(store.ledger.path, "its checksum is wrong")
        self._rows = data.view(_WORD).reshape(-1, _WIDTH)

    def _column(self, name: str) -> Any:
        return self._rows[:, Entry._fields.index(name)]

    def find(self, keys: Iterable[int]) -> dict[int, list[Entry]]:
        """The entries for each key, the oldest first."""
        found = defaultdict(list)
        for row in self._rows[np.isin(self._column("key"), np.fromiter(keys, _WORD))].tolist():
            found[row[0]].append(Entry(*row))
        return found

    def of_update(self, number: int) -> list[Entry]:
        return [Entry(*row) for row in self._rows[self._column("update") == number].tolist()]

    def write_with(self, entries: Sequence[Entry], writer: StoreWriter) -> dict[str, Any]:
        """Returns what the manifest says of the file."""
        parts = [self._rows.ravel(), np.array(entries, _WORD).ravel()]
        writer.write_file(LEDGER, parts)
        digest = xxhash.xxh3_64()
        for part in parts:
            digest.update(part.data)
        return {"size": sum(part.nbytes for part in parts), "xxh3_64": digest.hexdigest()}
