"""Tells whether the changes of an update have been applied before, by their batch, their files or their rows."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from mmrank.arrays.digests import FIRST_ROWS, Fingerprint
from mmrank.errors import InputError
from mmrank.jobs.updating.inputs import ChangeInput, Inputs
from mmrank.messages import Remarks, counted, quoted
from mmrank.options.declaration import pick
from mmrank.options.reading import InputOptions
from mmrank.read.files.archives import unpacked_checksums
from mmrank.read.files.sources import Source
from mmrank.runtime.budget import Budget
from mmrank.spelling import option
from mmrank.store.ledger import Entry, Ledger, entries_with, key_of
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter

# The parts that a file can play in an update, in the order of `Inputs`. The ledger records these words.
_PARTS = ("add", "remove", "remove nodes")
# With other values of these options, the same file gives other changes.
_CHOICES = ("table", "where", "source", "target", "weight")
_SECOND = 10**9
# Which of a file's deliveries to look at.
_ALL, _LAST = slice(None), slice(-1, None)
# Entries with this key hold the hashes by which a copy of an added file is known. Their stamp is that file's own key.
_CONTENT = key_of("content")
_TO_APPLY_IT = f"give it without any old file, and add a new {option('batch')} or {option('again', True)}"


class Delivery(NamedTuple):
    """One time that a file was read into the store. Up to 0.3, only its `entry` was kept.

    `uses` has a hash of the options for each part that the file played, and `rows` is the fingerprint of its edges.
    """

    entry: Entry
    name: str = ""
    uses: Mapping[str, int] | None = None
    rows: Sequence[int] | None = None

    def __str__(self) -> str:
        reader = f"update {self.entry.update}" if self.entry.update else "the conversion"
        return f"{self.name}, which {reader} read" if self.name else f"a file that {reader} read"

    def served_as(self, uses: Mapping[str, int]) -> bool:
        """Whether the file played all these parts with the same options, or may have."""
        return self.uses is None or uses.items() <= self.uses.items()


def _keys(path_from_store: str, real_path: str) -> tuple[int, int]:
    """A file's two keys in the ledger. The second finds it after the store alone has been moved."""
    return key_of("file", path_from_store), key_of("file", real_path)


def _stamp(times: Mapping[str, Any]) -> int:
    if "etag" in times:
        return key_of(times["size"], times["etag"])
    return key_of(times.get("size"), times.get("modified_ns"), times.get("changed_ns"))


def _uses(part: str, options: Mapping[str, Any]) -> tuple[dict[str, int], dict[str, int]]:
    """The `Delivery.uses` of a file of edges that plays this part, and those of a file of nodes."""
    return {part: key_of(*map(options.get, _CHOICES))}, {f"{part}, as nodes": key_of(options.get("label"))}


def _start_of_ledger(store: Store) -> int | None:
    """If updates came before the ledger, a time in nanoseconds by which they had ended."""
    manifest = store.manifest
    if manifest.ledger is not None or not manifest.updates:
        return (manifest.ledger or {}).get("since_ns")
    return (int(datetime.fromisoformat(manifest.updates[-1]["finished"]).timestamp()) + 1) * _SECOND


def _counts_twice(name: str, earlier: object) -> InputError:
    return InputError(
        f"{name}: it has the same rows as {earlier}, so their weights would count twice. If it is that delivery, take "
        f"it out of the input. If its weights are to count too, {_TO_APPLY_IT}."
    )


class History:
    """What a store's ledger and manifest say about the files of an update. `number` is that of the new update."""

    def __init__(self, store: Store, inputs: Inputs, given: Mapping[str, Any], folder: Path, budget: Budget) -> None:
        self._store, self._inputs, self._folder, self._budget = store, inputs, folder, budget
        self._home, self._ledger = os.path.realpath(store.path), Ledger(store)
        self._updates, self._since = store.manifest.updates or [], _start_of_ledger(store)
        self.number = max([self._ledger.last_update, *(update["number"] for update in self._updates)]) + 1
        self.left_out = 0
        self._uses: dict[str, dict[str, int]] = defaultdict(dict)
        options = store.manifest.options | dict.fromkeys(given) | pick(InputOptions, given).given()
        for part, changes in zip(_PARTS, inputs, strict=True):
            for files, uses in zip((changes.edge_files, changes.node_files), _uses(part, options), strict=True):
                for path in (one.real_path for file in files for one in file.parts):
                    self._uses[path] |= uses
        self._sources = list(self._deliveries_of_the_conversion())
        self._by_key: dict[int, list[Delivery]] = defaultdict(list)
        entries = self._ledger.having("key", (key for file in self._files() for key in self._keys_of(file)))
        for delivery in (*self._sources, *self._deliveries(entries)):
            self._by_key[delivery.entry.key].append(delivery)
        self._contents: dict[str, list[int]] = {}

    def _files(self) -> list[Source]:
        """The inputs' files, each once. A pipe has no stamp, and is left out."""
        by_path = {file.real_path: file for given in self._inputs for file in given.sources if file.stamp}
        return list(by_path.values())

    def _keys_of(self, file: Source, home: str | None = None) -> tuple[int, int]:
        return _keys(file.path_from(home or self._home), file.real_path)

    def _deliveries_of_the_conversion(self) -> Iterator[Delivery]:
        as_edges, as_nodes = _uses("add", self._store.manifest.options)
        for record in (record for record in self._store.manifest.sources if "size" in record):
            for key in _keys(record.get("from_store", record["path"]), record["path"]):
                entry = Entry(key, int(record.get("xxh3_64", "0"), 16), 0, record["size"], _stamp(record))
                yield Delivery(entry, record["path"], as_edges | as_nodes, record.get("rows"))

    def _deliveries(self, entries: Sequence[Entry]) -> Iterator[Delivery]:
        texts = self._ledger.texts({key_of("files", entry.update) for entry in entries})
        details = {key: json.loads(text) for key, text in texts.items()}
        for entry in entries:
            file_key = entry.stamp if entry.key == _CONTENT else entry.key
            yield Delivery(entry, *details.get(key_of("files", entry.update), {}).get(str(file_key), ()))

    def _deliveries_of(self, file: Source) -> list[Delivery]:
        """The deliveries that had this file's path, the oldest first."""
        found = (delivery for key in self._keys_of(file) for delivery in self._by_key.get(key, ()))
        return sorted(found, key=lambda delivery: delivery.entry.update) if file.stamp else []

    def _is_as_it_was(self, file: Source, deliveries: slice) -> bool:
        """Whether the file, and each file that belongs to it, has the bytes that it had in one of these deliveries."""

        def has_the_bytes(part: Source, entry: Entry) -> bool:
            stamp = part.stamp or {}
            return _stamp(stamp) == entry.stamp or (stamp["size"] == entry.size and part.checksum() == entry.content)

        earlier = ((part, self._deliveries_of(part)[deliveries]) for part in file.parts)
        return all(any(has_the_bytes(part, delivery.entry) for delivery in some) for part, some in earlier)

    def _has_only_the_rows_of(self, file: Source, last: Delivery, given: ChangeInput) -> bool:
        """Whether a file with new bytes or options still has the rows of `last`. Raises if it has those and more."""
        if last.rows is None:
            has_grown = file.begins_with(last.entry.size, last.entry.content)
        else:
            count, digest = last.rows
            now = given.fingerprint_of(file, Fingerprint(min(count, FIRST_ROWS)), self._budget, self._folder)
            has_grown = 0 < count <= now.rows and now.digest == digest
            if has_grown and count == now.rows <= FIRST_ROWS:
                return True
        if has_grown:
            raise InputError(
                f"{file.name}: it begins with the rows of {last}, as a log does that has grown. Give the new rows in a "
                f"file of their own. To apply the old ones a second time too, {_TO_APPLY_IT}."
            )
        return False

    def _has_an_unknown_past(self, file: Source) -> bool:
        """Whether the file is as it was in an update that did not record what part it played."""
        return any(last.uses is None for last in self._deliveries_of(file)[_LAST]) and self._is_as_it_was(file, _LAST)

    def _is_old(self, file: Source, given: ChangeInput) -> bool:
        """Whether the file would only repeat its last delivery."""
        if not (earlier := self._deliveries_of(file)):
            return False
        last, uses = earlier[-1], self._uses[file.real_path]
        if self._has_an_unknown_past(file):
            return not given.names_alone(file)  # then the other guards decide, once it has been read
        if self._is_as_it_was(file, _LAST) and last.served_as(uses):
            # A retry that has a pipe or data in memory is known only by all its changes together.
            may_be_a_retry = 0 < last.entry.update == self.number - 1
            return not may_be_a_retry or all(one.has_only_files for one in self._inputs)
        part, *other_parts = uses
        plays_its_old_part = not other_parts and part in _PARTS and part in (last.uses or ["add"])
        return plays_its_old_part and self._has_only_the_rows_of(file, last, given)

    def _was_ever_read(self, file: Source) -> bool:
        """For --only-new. Raises if the file has changed since, unless it was empty, and so perhaps a placeholder."""
        if self._is_as_it_was(file, _ALL):
            return True
        if any(delivery.entry.size for delivery in self._deliveries_of(file)):
            raise InputError(
                f"{file.name}: this file was read into {self._store.path} before, and has changed since. Put the old "
                "file back, or go back to a backup of the store. To apply all its rows on top of the old ones, name it "
                f"alone, with {option('again', True)} in place of {option('only_new', True)}."
            )
        return False

    def _is_written_again(self, file: Source) -> bool:
        return _stamp(file.stamp or {}) != self._deliveries_of(file)[-1].entry.stamp

    def _had_no_rows(self, file: Source) -> bool:
        fingerprint = self._deliveries_of(file)[-1].rows
        return fingerprint is not None and fingerprint[0] == 0

    def _refuse_doubtful_removals(self, old: list[list[Source]], adds_only_news: bool) -> None:
        """Refuse removals that would be left out, or applied, on a guess."""
        inputs, remedy = self._inputs, f"use {option('only_new', True)}. If not, {_TO_APPLY_IT}."
        removals = (*inputs.remove.files, *inputs.remove_nodes.files) if any(old) else ()
        for file in filter(self._has_an_unknown_past, removals):
            raise InputError(
                f"{file.name}: an earlier release read it into {self._store.path}, and did not record whether as a "
                f"removal. If it was one, {remedy}"
            )
        for file in filter(self._is_written_again, chain(*old[1:]) if adds_only_news else ()):
            if not self._had_no_rows(file):
                raise InputError(
                    f"{file.name}: it was written again, with the removals of {self._deliveries_of(file)[-1]}. If it "
                    f"was only copied, {remedy}"
                )

    def _old_files(self) -> list[list[Source]]:
        """For each input, the files that would only repeat their last delivery.

        One that is named alone and was written again is part of this delivery, unless that may be a retry. To leave out
        half of a removal and an addition would lose an edge, or add to a weight that was to be set.
        """
        inputs = self._inputs
        old = [[file for file in given.files if self._is_old(file, given)] for given in inputs]
        with_news = [one for one, its in zip(inputs, old, strict=True) if its != one.files or not one.has_only_files]
        is_an_empty_night = not with_news and all(map(self._had_no_rows, chain(*old)))
        for given, its in zip(inputs, old, strict=True):
            if is_an_empty_night or any(other is not given for other in with_news):
                its[:] = [file for file in its if not (given.names_alone(file) and self._is_written_again(file))]
        self._refuse_doubtful_removals(old, adds_only_news=inputs.add in with_news and not old[0])
        return old

    def leave_out_old_files(self, refuses_changed_ones: bool, remarks: Remarks) -> None:
        ever_read = (list(filter(self._was_ever_read, given.files)) for given in self._inputs)
        for given, old in zip(self._inputs, ever_read if refuses_changed_ones else self._old_files(), strict=True):
            given.leave_out(old)
            self.left_out += len(old)
        if self.left_out:
            remarks.note(f"left out {counted(self.left_out, 'file')} that had been read before")

    def refuse_what_may_have_been_read(self) -> None:
        """The first releases kept no checksums of sources, and no list of the files that updates read."""
        unchecked = {(PurePath(one.name).name, one.entry.size) for one in self._sources if not one.entry.content}
        for file in self._inputs.add.edge_files:
            stamp, earlier = file.stamp or {}, self._deliveries_of(file)
            is_older = not earlier and stamp.get("modified_ns", 0) < (self._since or 0)
            is_a_source = (PurePath(file.real_path).name, stamp.get("size")) in unchecked
            if stamp and (is_older or is_a_source or (earlier and not earlier[-1].entry.content)):
                raise InputError(
                    f"{file.name}: {self._store.path} is from before mmrank listed the files that it read, so this one "
                    f"may be in it already. If it is, take it out of the input. If not, {_TO_APPLY_IT}."
                )

    def _contents_of(self, file: Source) -> list[int]:
        """Hashes that an added file shares with a copy: of its rows, of its bytes, and of each file packed in it."""
        if file.real_path not in self._contents:
            rows = self._inputs.add.fingerprints.get(file.real_path, Fingerprint()).as_json()
            checksums = chain([file.checksum()], unpacked_checksums(file, self._folder))
            self._contents[file.real_path] = [key_of("rows", *rows), *checksums] if rows[0] else []
        return self._contents[file.real_path]

    def _files_that_add_weight(self) -> Iterator[Source]:
        """Removing a file's edges and then adding them only sets their weights, so such a file is exempt."""
        for file in self._inputs.add.edge_files:
            last_uses = [delivery.uses or {} for delivery in self._deliveries_of(file)[_LAST]]
            was_removed = any(uses.keys() == {"remove"} for uses in last_uses)
            if "remove" not in self._uses[file.real_path] and not was_removed:
                yield file

    def _copies(self, files: Sequence[Source]) -> Iterator[InputError]:
        """Yield a refusal for each copy of an earlier delivery, and raise one if two of the files are alike."""
        entries = self._ledger.having("content", (content for file in files for content in self._contents_of(file)))
        # One row may well occur again. If the file that began the store with it is still there, it has not been moved.
        sources = [one for one in self._sources if not (one.rows and one.rows[0] == 1 and os.path.exists(one.name))]
        by_bytes = {delivery.entry.content: delivery for delivery in (*sources, *self._deliveries(entries))}
        by_rows = by_bytes | {key_of("rows", *source.rows): source for source in sources if source.rows}
        in_this_run: dict[int, str] = {}
        for file in filter(self._contents_of, files):
            rows, *checksums = contents = self._contents_of(file)
            copies = (by_bytes[checksum] for checksum in checksums if checksum in by_bytes)
            # With other options, the same bytes may give other rows.
            earlier = by_rows.get(rows) or next((c for c in copies if c.served_as(self._uses[file.real_path])), None)
            if earlier:
                yield _counts_twice(file.name, earlier)
            if twin := next(filter(None, map(in_this_run.get, contents)), None):
                raise _counts_twice(file.name, twin)
            in_this_run |= dict.fromkeys(contents, file.name)

    def repeats(self, digest: str) -> Iterator[InputError]:
        """Yield a refusal for changes whose weights may count twice. They must have been read by now."""
        to_add, files = self._inputs.add, list(self._files_that_add_weight())
        yield from self._copies([file for file in files if file.stamp])
        if (files or not to_add.edge_files) and (number := self.update_with(digest)):
            named = (one for one in self._deliveries(self._ledger.having("update", [number])) if one.name)
            yield _counts_twice(to_add.name, next(named, f"update {number}"))

    def update_of_batch(self, name: str, digest: str | None) -> int | None:
        """The number of the update that applied this batch, if any. Raises if that had another `digest`."""
        for entry in self._ledger.having("key", [key_of("batch", name)]):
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
        numbers = [entry.update for entry in self._ledger.having("key", [key_of("changes", digest)])]
        return max(numbers + [update["number"] for update in self._updates if update["digest"] == digest], default=None)

    def has_the_names_of_the_last_update(self) -> bool:
        return all(any(one.entry.update == self.number - 1 for one in self._deliveries_of(f)) for f in self._files())

    def write(self, writer: StoreWriter, home: Path, digest: str, batch: str | None) -> dict[str, Any]:
        """Write the ledger of the new store, which will be at `home`. Returns the manifest's entry for it."""
        names = [("changes", digest), *([] if batch is None else [("batch", batch)])]
        entries = [Entry(key_of(*name), int(digest, 16), self.number) for name in names]
        to_add = self._inputs.add
        fingerprints = self._inputs.remove.fingerprints | to_add.fingerprints
        details: dict[int, object] = {}
        for file in self._files():
            assert file.stamp is not None
            keys, size = self._keys_of(file, os.path.realpath(home)), file.stamp["size"]
            entries += [Entry(key, file.checksum(), self.number, size, _stamp(file.stamp)) for key in keys]
            if self._store.weighted and file.real_path in to_add.fingerprints:
                entries += [Entry(_CONTENT, content, self.number, size, keys[1]) for content in self._contents_of(file)]
            rows = fingerprints[file.real_path].as_json() if file.real_path in fingerprints else None
            details |= dict.fromkeys(keys, (file.name, self._uses[file.real_path], rows))
        if details:
            entries += entries_with(key_of("files", self.number), self.number, json.dumps(details))
        return self._ledger.write_with(entries, writer) | ({} if self._since is None else {"since_ns": self._since})
