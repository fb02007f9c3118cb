"""What a listing needs of a store: the ids, labels and degrees of its nodes."""

from collections.abc import Mapping
from typing import SupportsInt

import numpy as np

from mmrank.errors import UnknownNodeError
from mmrank.messages import quoted
from mmrank.native import Longs
from mmrank.options.declaration import PathName
from mmrank.runtime.parallel import spans
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.ids import IntegerIds, TextColumn
from mmrank.store.manifest import Manifest
from mmrank.store.mapped import MappedArray, require_offsets

_ARRAYS = ("Srow", "Trow", "ids", "names", "name_offsets", "labels", "label_offsets")


class Nodes:
    def __init__(self, manifest: Manifest, arrays: Mapping[str, MappedArray]) -> None:
        self.manifest, self.nodes, self.arrays = manifest, manifest.nodes, dict(arrays)
        self.ids = (
            TextColumn(arrays["names"], arrays["name_offsets"]) if manifest.text_ids else IntegerIds(arrays["ids"])
        )
        self.labels = TextColumn(arrays["labels"], arrays["label_offsets"]) if manifest.labelled else None

    def detached(self, tmp: PathName | None) -> "Nodes":
        """A copy that holds none of the store's files open, and that can be pickled."""
        names = [name for name in _ARRAYS if name in self.arrays]
        return Nodes(self.manifest, {name: self.arrays[name].detached(lambda: scratch_parent(tmp)) for name in names})

    def has(self, node: object) -> bool:
        return self.ids.index(node) >= 0

    def index(self, node: object) -> int:
        at = self.ids.index(node)
        if at < 0:
            raise UnknownNodeError(f"the graph has no node {quoted(node)}. Check its spelling and letter case.")
        return at

    def quoted_id(self, node: SupportsInt) -> str:
        return quoted(self.ids[int(node)])

    def count_isolated(self, step: int) -> int:
        count = 0
        for start, stop in spans(self.nodes, step):
            offsets = self.arrays["Srow"].file.read(start, stop + 1) + self.arrays["Trow"].file.read(start, stop + 1)
            count += int(np.count_nonzero(np.diff(offsets) == 0))
        return count

    def degrees(self, nodes: Longs, window: int) -> dict[str, Longs]:
        found = {}
        for name, offsets in (("in", self.arrays["Trow"]), ("out", self.arrays["Srow"])):
            found[name] = counts = offsets.take(nodes + 1, window) - offsets.take(nodes, window)
            require_offsets(offsets, ((counts >= 0) & (counts <= self.nodes)).all())
        return found
