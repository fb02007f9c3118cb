"""Tells whether the changes of an update have been applied before, by their batch, their files or their content."""

import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path, PurePath
from typing import Any, Literal

from mmrank.errors import InputError
from mmrank.messages import Remarks, as_typed, counted, listed, quoted
from mmrank.read.changes import ChangeInput
from mmrank.read.files.sources import Source
from mmrank.store.ledger import Entry, Ledger, key_of
from mmrank.store.manifest import MANIFEST
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter

# What is known of a file. It is `unsure` if it has the size that an earlier release saw, and no checksum was kept.
_Standing = Literal["new", "read", "changed", "unsure"]
_SECOND = 10**9


def _keys(path_from_store: str, real_path: str) -> tuple[int, int]:
    """The second finds a file after the store alone has been moved."""
    return key_of("file", path_from_store), key_of("file", real_path)


def _stamp(times: dict[str, Any]) -> int:
    if "etag" in times:
        return key_of(times["size"], times["etag"])
    return key_of(times.get("size"), times.get("modified_ns"), times.get("changed_ns"))


def _start_of_ledger(store: Store) -> int | None:
    """If an earlier release has updated the store, when it last did so, in nanoseconds. It listed no files."""
    manifest = store.manifest
    if manifest.ledger is not None or not manifest.updates:
        return (manifest.ledger or {}).get("since_ns")
    finished = int(datetime.fromisoformat(manifest.updates[-1]["finished"]).timestamp()) * _SECOND
    # The manifest's own time is finer, unless the store has been copied since.
    return min(max(os.stat(store.path / MANIFEST).st_mtime_ns, finished), finished + _SECOND)


class History:
    """Of `store`, as far as it bears on the files of these `inputs`."""

    def __init__(self, store: Store, inputs: Sequence[ChangeInput], remarks: Remarks) -> None:
        self._store, self._inputs, self._remarks = store, inputs, remarks
        self._home, self._ledger = os.path.realpath(store.path), Ledger(store)
        self._updates, self._since = store.manifest.updates or [], _start_of_ledger(store)
        self.number: int = self._updates[-1]["number"] + 1 if self._updates else 1
        self.left_out = 0
        # Left out on a guess, which need not be made again.
        self._presumed: list[Source] = []
        self._entries = self._ledger.find(key for file in self._files() for key in self._keys_of(file))
        # The conversion's sources, if an earlier release recorded them, by name and size.
        self._unchecked: dict[tuple[str, int], list[dict[str, Any]]] = {}
        self._enter_the_sources()

    def _files(self) -> Iterator[Source]:
        return (file for given in self._inputs for file in given.sources if file.stamp)

    def _keys_of(self, file: Source, home: str | None = None) -> tuple[int, int]:
        return _keys(file.path_from(home or self._home), file.real_path)

    def _enter_the_sources(self) -> None:
        for record in self._store.manifest.sources:
            if "size" not in record:
                continue
            content = int(record.get("xxh3_64", "0"), 16)
            for key in _keys(record.get("from_store", record["path"]), record["path"]):
                self._entries[key].append(Entry(key, content, 0, record["size"], _stamp(record)))
            if "xxh3_64" not in record:
                self._unchecked.setdefault((PurePath(record["path"]).name, record["size"]), []).append(record)

    def _standing(self, file: Source) -> _Standing:
        if file.stamp is None:
            return "new"
        size = file.stamp["size"]
        entries = [entry for key in self._keys_of(file) for entry in self._entries.get(key, ())]
        if _stamp(file.stamp) in {entry.stamp for entry in entries}:
            return "read"
        if any(entry.size == size and entry.content == file.checksum() for entry in entries):
            return "read"
        # These have only their whole paths, so one that is no longer there may have been moved here.
        records = self._unchecked.get((PurePath(file.real_path).name, size), ())
        records = [one for one in records if one["path"] == file.real_path or not os.path.exists(one["path"])]
        if any(record.get("modified_ns") == file.stamp.get("modified_ns", "") for record in records):
            return "read"
        # An empty file may have been a placeholder for the one that was still to come.
        entries = [entry for entry in entries if entry.size]
        if any(entry.update for entry in entries):
            return "changed"
        tail = "/" + file.path_from(self._home).replace("../", "")
        if any(record["path"].replace(os.sep, "/").endswith(tail) for record in records):
            return "unsure"
        return "changed" if entries else "new"

    def _is_older_than_the_ledger(self, file: Source) -> bool:
        return bool(file.stamp and self._since and file.stamp.get("modified_ns", self._since) < self._since)

    def _is_new(self, file: Source, is_among_others: bool) -> bool:
        standing = self._standing(file)
        if standing == "changed":
            raise InputError(
                f"{file.name}: this file was read into {self._store.path} before, and has changed since. Put the old "
                "file back, or go back to a backup of the store. Naming it without "
                f"{as_typed('--only-new')} applies all its rows, and adds the weights of the old ones a second time."
            )
        if standing == "unsure" or (standing == "new" and is_among_others and self._is_older_than_the_ledger(file)):
            self._presumed.append(file)
            return False
        return standing == "new"

    def leave_out_old_files(self) -> None:
        for given in self._inputs:
            count = len(given.sources)
            given.keep_only(partial(self._is_new, is_among_others=count > 1))
            self.left_out += count - len(given.sources)
        if self.left_out:
            self._remarks.note(f"left out {counted(self.left_out, 'file')} that had been read before")
        if self._presumed:
            self._remarks.warn(
                f"{listed([file.name for file in self._presumed])}: left out as read before, but that is a guess from "
                f"sizes and times, since an earlier release wrote {self._store.path}. To apply such a file, name it "
                f"without {as_typed('--only-new')}."
            )

    def update_of_batch(self, name: str, digest: str | None) -> int | None:
        """The number of the update that applied it. With no `digest`, its content is not checked."""
        key = key_of("batch", name)
        for entry in self._ledger.find([key]).get(key, ()):
            if digest is not None and entry.content != int(digest, 16):
                raise InputError(
                    f"{self._store.path}: update {entry.update} applied the batch {quoted(name)}, with other content. "
                    "If that was wrong, go back to a backup of the store. If these are further changes, give them "
                    "another name."
                )
            return entry.update
        return None

    def update_with(self, digest: str) -> int | None:
        """The number of the latest update that had these changes."""
        key = key_of("changes", digest)
        numbers = [entry.update for entry in self._ledger.find([key]).get(key, ())]
        return max(numbers + [update["number"] for update in self._updates if update["digest"] == digest], default=None)

    def may_have_read_unlisted(self) -> bool:
        """Whether an update by an earlier release may have read one of these files."""
        return any(map(self._is_older_than_the_ledger, self._files()))

    def stranger_to_the_last_update(self) -> Source | None:
        """One of these files that the last update did not read, if it read any."""
        keys = {entry.key for entry in self._ledger.of_update(self.number - 1) if entry.stamp}
        return next((file for file in self._files() if keys and keys.isdisjoint(self._keys_of(file))), None)

    def read_before(self, files: Sequence[Source]) -> list[Source]:
        return [file for file in files if file.stamp and file.stamp["size"] and self._standing(file) == "read"]

    def write(self, writer: StoreWriter, home: Path, digest: str, batch: str | None) -> dict[str, Any]:
        """The ledger of the new store, which will be at `home`. Returns what the manifest says of it."""
        names = [("changes", digest), *([] if batch is None else [("batch", batch)])]
        entries = [Entry(key_of(*name), int(digest, 16), self.number) for name in names]
        real_home = os.path.realpath(home)
        for file in (*self._files(), *self._presumed):
            assert file.stamp is not None
            facts = file.checksum(), self.number, file.stamp["size"], _stamp(file.stamp)
            entries += [Entry(key, *facts) for key in self._keys_of(file, real_home)]
        return self._ledger.write_with(entries, writer) | ({} if self._since is None else {"since_ns": self._since})
