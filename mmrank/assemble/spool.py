"""Edges waiting in scratch files."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.arrays.sorting import NO_PAYLOAD
from mmrank.native import Longs
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.parallel import Buffers


class Edges(NamedTuple):
    """Packed keys, and the bits of their float64 weights if they have any."""

    keys: Longs
    weights: Longs = NO_PAYLOAD


class Spool:
    def __init__(self, folder: Path, weighted: bool) -> None:
        self._folder = folder
        self._closed = False
        self.keys = scratch_array(folder, np.int64)
        self.weights: ArrayFile | None = scratch_array(folder, np.int64) if weighted else None

    def __len__(self) -> int:
        return len(self.keys)

    def append(self, edges: Edges) -> int:
        return self.write(self.keys.extend(len(edges.keys)), edges)

    def write(self, at: int, edges: Edges) -> int:
        self.keys.write(at, edges.keys)
        if self.weights is not None:
            self.weights.write(at, edges.weights)
        return at

    def read(self, ranges: Iterable[tuple[int, int]], buffers: Buffers, room: int) -> Edges:
        """These ranges, joined at the start of arrays that are `room` long."""
        keys, weights, at = buffers.get("keys", room, np.int64), NO_PAYLOAD, 0
        if self.weights is not None:
            weights = buffers.get("weights", room, np.int64)
        for start, stop in ranges:
            self.keys.read(start, stop, keys[at:])
            if self.weights is not None:
                self.weights.read(start, stop, weights[at:])
            at += stop - start
        return Edges(keys, weights)

    def for_reuse(self, weighted: bool) -> "Spool":
        """A spool to write over: this one if it can serve, since old pages of a file are cheaper than new ones."""
        if not self._closed and weighted == (self.weights is not None):
            return self
        self.close()
        return Spool(self._folder, weighted)

    def close(self) -> None:
        self._closed = True
        self.keys.close()
        if self.weights is not None:
            self.weights.close()
