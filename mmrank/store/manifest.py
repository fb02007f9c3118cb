"""manifest.json, and the arrays that a store with such a manifest must hold."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, get_origin

import numpy as np
import xxhash

from mmrank.errors import StoreError
from mmrank.limits import MAX_NODES

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
LEDGER = "ledger.bin"
HEADER_BYTES = 128
LARGEST_MANIFEST = 64 << 20
# Within these bounds no sum of weights, and no score divided by such a sum, leaves the range of float64.
_MODERATE_WEIGHTS = (1e-100, 1e100)
_UPDATE_KEYS = {"number": int, "finished": str, "changes": str, "digest": str}


class NewerStoreError(StoreError):
    """A store in a newer format is not damaged, so nothing rebuilds it unasked."""


def damaged(file: Path, cause: str) -> StoreError:
    return StoreError(f"{file}: {cause}. The store is damaged; convert its source again or restore a copy.")


def npy_header(dtype: np.dtype[Any], length: int) -> bytes:
    """The header of a one-dimensional .npy file. Its size is fixed, so it can be written after the data."""
    text = f"{{'descr': '{dtype.str}', 'fortran_order': False, 'shape': ({length},), }}"
    return b"\x93NUMPY\x01\x00" + (HEADER_BYTES - 10).to_bytes(2, "little") + f"{text:<{HEADER_BYTES - 11}}\n".encode()


def extreme_weights(least: float, greatest: float) -> bool:
    return greatest > 0 and not _MODERATE_WEIGHTS[0] <= least <= greatest <= _MODERATE_WEIGHTS[1]


class Manifest(NamedTuple):
    nodes: int
    edges: int
    self_loops: int
    weighted: bool
    least_weight: float
    greatest_weight: float
    text_ids: bool
    labelled: bool
    options: dict[str, Any]
    sources: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]
    files: dict[str, dict[str, Any]]
    written_by: str
    # The rest are optional, so that every release opens the store. docs/store.md describes each.
    tiles: dict[str, Any] | None = None
    sides: list[str] | None = None
    updates: list[dict[str, Any]] | None = None
    plan: dict[str, Any] | None = None
    ledger: dict[str, Any] | None = None
    shapes: list[dict[str, Any]] | None = None
    conversion: str | None = None

    @property
    def has_shares(self) -> bool:
        return extreme_weights(self.least_weight, self.greatest_weight)

    def arrays(self) -> dict[str, tuple[str, int | None]]:
        """Each array's type and length. The length of a heap of text follows from its size."""
        layout: dict[str, tuple[str, int | None]] = {}
        for side in "ST":
            layout[f"{side}row"] = "<i8", self.nodes + 1
            layout[f"{side}col"] = "<i4", self.edges
            layout[f"{side}val"] = "<f8" if self.weighted else "|u1", self.edges
        if self.text_ids:
            layout |= {"names": ("|u1", None), "name_offsets": ("<i8", self.nodes + 1)}
        else:
            layout["ids"] = "<i8", self.nodes
        if self.labelled:
            layout |= {"labels": ("|u1", None), "label_offsets": ("<i8", self.nodes + 1)}
        if self.weighted:
            layout["outweight"] = "<f8", self.nodes
        if self.has_shares:
            layout["Tshare"] = "<f8", self.edges
        return layout

    def all_files(self) -> dict[str, dict[str, Any]]:
        return self.files | (self.tiles["files"] if self.tiles else {}) | ({LEDGER: self.ledger} if self.ledger else {})

    def lineage(self) -> str:
        """A hash that a conversion shares with all its updates. If it was made of no files, its arrays count."""
        arrays = None if any("size" in source for source in self.sources) else self.files
        return self.conversion or _checksum({"made of": [self.sources, self.shapes, self.notes, arrays]})

    def source_files(self) -> list[str]:
        """The files that the store was made of, with those that listed its nodes or groups."""
        lists = (value for shape in self.shapes or () for value in shape.values() if isinstance(value, list))
        records = (record for records in (self.sources, *lists) for record in records if isinstance(record, dict))
        return [record["path"] for record in records if "size" in record]

    def encoded(self) -> bytes:
        facts = {key: value for key, value in self._asdict().items() if value is not None}
        return encode({"format": "mmrank", "format_version": FORMAT_VERSION, **facts})


def _checksum(content: dict[str, Any]) -> str:
    return xxhash.xxh3_64_hexdigest(json.dumps(content, sort_keys=True).encode())


def encode(content: dict[str, Any]) -> bytes:
    return (json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n").encode()


def _is_an_update(entry: object) -> bool:
    return isinstance(entry, dict) and all(type(entry.get(key)) is kind for key, kind in _UPDATE_KEYS.items())


# Whether the value of an optional key has the form that the code relies on.
_FORMS: dict[str, Callable[[Any], bool]] = {
    "tiles": lambda tiles: isinstance(tiles, dict) and isinstance(tiles.get("files"), dict),
    "updates": lambda updates: isinstance(updates, list) and bool(updates) and all(map(_is_an_update, updates)),
    "sides": lambda sides: isinstance(sides, list) and list(map(type, sides)) == [str, str],
    "shapes": lambda shapes: isinstance(shapes, list) and all(isinstance(shape, dict) for shape in shapes),
    "ledger": lambda ledger: isinstance(ledger, dict) and "size" in ledger,
}


def decode(raw: bytes, file: Path) -> Manifest:
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError):
        raise damaged(file, "it is not valid JSON") from None
    if not isinstance(content, dict) or content.get("format") != "mmrank":
        raise StoreError(f"{file}: this is not the manifest of an mmrank store. Make a store with 'mmrank convert'.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerStoreError(
            f"{file}: the store has format version {version}, and this mmrank reads up to {FORMAT_VERSION}. "
            "Please upgrade mmrank."
        )
    if content.pop("checksum", None) != _checksum(content) or version != FORMAT_VERSION:
        raise damaged(file, "its checksum is wrong")
    for key, annotation in Manifest.__annotations__.items():
        kind: Any = get_origin(annotation) or annotation
        if key not in Manifest._field_defaults and type(content.get(key)) is not kind:
            raise damaged(file, f"'{key}' is missing or has the wrong type")
    for key, has_its_form in _FORMS.items():
        if content.get(key) is not None and not has_its_form(content[key]):
            raise damaged(file, f"'{key}' has the wrong form")
    manifest = Manifest._make(map(content.get, Manifest._fields))
    if not (0 < manifest.nodes <= MAX_NODES and manifest.edges >= 0 and 0 <= manifest.greatest_weight < math.inf):
        raise damaged(file, "its counts are impossible")
    # Only the format's own names are ever opened, so no entry can point outside the store.
    if set(manifest.files) != {f"{name}.npy" for name in manifest.arrays()}:
        raise damaged(file, "it does not list the files of this format")
    if not all(isinstance(entry, dict) and type(entry.get("size")) is int for entry in manifest.all_files().values()):
        raise damaged(file, "a file's size is missing")
    if not all(isinstance(source, dict) and isinstance(source.get("path"), str) for source in manifest.sources):
        raise damaged(file, "a source has no path")
    return manifest
