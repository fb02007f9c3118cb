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


def entries_with(key: int, update: int, text: str) -> list[Entry]:
    """Entries that hold an ASCII text in their `content`, `size` and `stamp`."""
    room = 3 * _WORD.itemsize
    words = np.frombuffer((text + " " * (-len(text) % room)).encode(), _WORD).reshape(-1, 3)
    return [Entry(key, first, update, second, third) for first, second, third in words.tolist()]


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

    @property
    def last_update(self) -> int:
        return int(self._column("update").max(initial=0))

    def having(self, field: str, values: Iterable[int]) -> list[Entry]:
        """The entries whose `field` has one of these values, the oldest first."""
        return [Entry(*row) for row in self._rows[np.isin(self._column(field), np.fromiter(values, _WORD))].tolist()]

    def texts(self, keys: Iterable[int]) -> dict[int, str]:
        """The text that `entries_with` stored under each of these keys."""
        words: dict[int, list[int]] = defaultdict(list)
        for entry in self.having("key", keys):
            words[entry.key] += entry.content, entry.size, entry.stamp
        return {key: np.array(some, _WORD).tobytes().decode().rstrip() for key, some in words.items()}

    def write_with(self, entries: Sequence[Entry], writer: StoreWriter) -> dict[str, Any]:
        """Write the ledger with these entries added, and return the manifest's entry for it."""
        parts = [self._rows.ravel(), np.array(entries, _WORD).ravel()]
        writer.write_file(LEDGER, parts)
        digest = xxhash.xxh3_64()
        for part in parts:
            digest.update(part.data)
        return {"size": sum(part.nbytes for part in parts), "xxh3_64": digest.hexdigest()}
