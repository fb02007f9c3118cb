"""Lets the parsers look names up on their own threads, while the builder goes on adding to the dictionary.

A name is then looked up while its text is in the cache, and no thread waits for another at the end of each batch.
"""

import threading
from collections.abc import Callable

import numpy as np

from mmrank.arrays.batch import Lookup
from mmrank.arrays.strings import Strings
from mmrank.native import Longs
from mmrank.runtime.parallel import Buffers

# Fills in an answer for each name.
Search = Callable[[Strings, Longs], None]


class NameLookup:
    def __init__(self) -> None:
        self._shown: tuple[int, Search] | None = None
        self._searchers = 0
        self._changed = threading.Condition()

    def show(self, generation: int, search: Search) -> None:
        """Offer the parsers a search of this generation of the dictionary."""
        with self._changed:
            self._shown = generation, search

    def withdraw(self) -> None:
        """End the offer, and wait until no thread is searching, so that the table can be freed."""
        with self._changed:
            self._shown = None
            self._changed.wait_for(lambda: not self._searchers)

    def look_up(self, names: Strings, buffers: Buffers) -> Lookup | None:
        with self._changed:
            if (shown := self._shown) is None:
                return None
            self._searchers += 1
        try:
            generation, search = shown
            answers = buffers.get("answers", len(names), np.int64)
            search(names, answers)
            return Lookup(names, generation, answers)
        finally:
            with self._changed:
                self._searchers -= 1
                self._changed.notify_all()
