"""Which files of a folder hold data, and what their paths say about them. Archives follow the same rules."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from mmrank.errors import InputError, ResourceError, UsageError
from mmrank.messages import listed
from mmrank.options.declaration import PathName
from mmrank.read.files.sources import Partitions, Source, source_of
from mmrank.runtime.addresses import Address

if TYPE_CHECKING:
    from mmrank.runtime.s3 import Key

    _Entry = Path | Key

# Excel marks a workbook that is open with a file whose name starts with `~$`.
_HIDDEN = r"(?i)([._]|~\$).*|thumbs\.db|desktop\.ini|.*\.(crc|md5|sha\d*)"
_PROSE = r"(?i)(readme|licen[cs]e)(\..*)?|manifest|.*\.md"
# What browsers, download tools and Hadoop call a file while they write it.
_UNFINISHED = r"(?i).*\.(part|partial|filepart|crdownload|opdownload|download|aria2|tmp|inprogress|_copying_)"
# Files that go with a graph, each with the files that show such a graph to be there: KONECT's, the Network
# Repository's and WebGraph's.
_SIDE_FILES = (
    (r"(meta|ent|rel)\..+", r"out\..+"),
    (r".+\.((node|link|edge|graph)_(labels|attrs)|graph_idx|nodes|types)", r".+\.(edges|mtx)(\.\w+)?"),
    (r".+\.(properties|offsets|obl|ef|dcf|stats)", r".+\.graph"),
)
# Lakes are versioned tables. Their files must be read through a library that knows which rows were deleted.
_LAKE_READERS = {
    "a Delta": "deltalake.DeltaTable(path).to_pyarrow_dataset().scanner().to_reader()",
    "an Iceberg": "PyIceberg's table.scan().to_arrow_batch_reader()",
    "a Hudi": "the record batches that the hudi package reads",
}
_SQLITE_SIDE_FILE = r"(.+)-(wal|shm|journal)"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_partition(folder: str) -> bool:
    """Whether a folder is named `key=value`. No other rule about names holds for it, as the value may be anything."""
    return re.match(r"[^.=][^=]*=", folder) is not None


def is_hidden(name: str) -> bool:
    """Whether a name is that of a checksum, or of a tool's own file, such as Spark's `_SUCCESS`."""
    return re.fullmatch(_HIDDEN, name) is not None and not re.match(r"_\w+=", name)


def is_prose(name: str) -> bool:
    return re.fullmatch(_PROSE, name) is not None


def is_unfinished(name: str, siblings: Collection[str] = ()) -> bool:
    """aria2 writes a download under its final name, and keeps a file of its own beside that until it is done."""
    return re.fullmatch(_UNFINISHED, name) is not None or f"{name}.aria2" in siblings


def unfinished_refusal(name: str) -> InputError:
    return InputError(
        f"{name}: its name is that of an unfinished download. Wait for it to finish, rename it if it is whole, or "
        "remove it."
    )


def is_main_file(name: str) -> bool:
    """Whether a file may be a graph that has side files."""
    return any(re.fullmatch(main, name) for _, main in _SIDE_FILES)


def is_side_file(name: str, siblings: Iterable[str] | None) -> bool:
    """Whether a file describes a graph among its `siblings`. If those are not known yet, whether it may."""
    for side, main in _SIDE_FILES:
        if re.fullmatch(side, name) and (siblings is None or any(re.fullmatch(main, other) for other in siblings)):
            return True
    return False


def skipped_note(names: Sequence[str]) -> str:
    return f"skipped {listed(names, most=4)}, as no part of the edges"


def partitions_in(folders: Iterable[str]) -> Partitions:
    pairs = (folder.partition("=") for folder in folders)
    return [(unquote(key), "" if value == _HIVE_NULL else unquote(value)) for key, sign, value in pairs if key and sign]


def _partitions_above(folder: Path | Address) -> Partitions:
    """The unbroken run of `key=value` folders that ends in this one, so that a glob reads as its folder would."""
    names: list[str] = []
    while "=" in folder.name:
        names.insert(0, folder.name)
        folder = folder.parent
    return partitions_in(names)


def lake_marked_by(parts: Sequence[str]) -> str | None:
    """The kind of versioned table that a file with this relative path belongs to."""
    if "_delta_log" in parts:
        return "a Delta"
    if ".hoodie" in parts:
        return "a Hudi"
    return "an Iceberg" if "metadata" in parts[-2:-1] and ".metadata.json" in parts[-1] else None


def lake_refusal(name: str, lake: str) -> InputError:
    return InputError(
        f"{name}: this is {lake} table, whose files also hold the rows that were deleted from it. "
        f"In Python, give mmrank.convert {_LAKE_READERS[lake]}."
    )


def _exists(entry: "_Entry") -> bool:
    """`Path.exists` would raise in a folder that may not be searched."""
    return os.path.exists(entry) if isinstance(entry, Path) else entry.exists()


def _lake_at(folder: "_Entry") -> str | None:
    marks = [[name] for name in ("_delta_log", ".hoodie") if _exists(folder / name)]
    with suppress(OSError):
        if _exists(metadata := folder / "metadata") and metadata.is_dir():
            marks += [[metadata.name, entry.name] for entry in metadata.iterdir()]
    return next(filter(None, map(lake_marked_by, marks)), None)


def _lake_around(folder: "_Entry") -> str | None:
    """A table's files lie in its own folder, in its `data`, or in partitions of those."""
    while not (lake := _lake_at(folder)) and ("=" in folder.name or folder.name == "data"):
        folder = folder.parent
    return lake


def _first_file(entries: Iterable["_Entry"]) -> Source | None:
    return next((source_of(entry) for entry in entries if _exists(entry) and not entry.is_dir()), None)


def _companion_of(file: "_Entry") -> Source | None:
    """Find a BVGraph's description, or the log without which an SQLite database lacks rows or has too many."""
    if file.name.endswith(".graph"):
        return _first_file([file.parent / f"{file.name.removesuffix('.graph')}.properties"])
    real = file.resolve() if isinstance(file, Path) else file
    log = _first_file([real.parent / f"{real.name}-{kind}" for kind in ("wal", "journal")])
    if log is None or not log.stamp or not log.stamp["size"]:
        return None
    # SQLite sets the log's owner whenever root reads it, which counts as a change.
    stamp = {key: value for key, value in log.stamp.items() if key != "changed_ns"}
    return replace(log, stamp=stamp, is_a_log=True)


def _file(name: PathName, entry: "_Entry", partitions: Partitions) -> Source:
    return replace(source_of(name), partitions=partitions, companion=_companion_of(entry))


def _downloaded(address: Address) -> Source:
    """A web server lists no folders, so only a companion is looked for."""
    companion = None
    if address.name.endswith(".graph"):
        with suppress(InputError, ResourceError):
            companion = source_of(address.parent / f"{address.name.removesuffix('.graph')}.properties")
    return replace(source_of(address), partitions=_partitions_above(address.parent), companion=companion)


@dataclass(eq=False, repr=False)
class Listing:
    """Finds the data files that paths stand for, each once, and without those in `excluded`.

    With `may_be_empty`, the input is that of an update, and unfinished downloads wait for the next.
    """

    excluded: Collection[str] = ()
    may_be_empty: bool = False
    skipped: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    repeated: list[str] = field(default_factory=list)

    def _leave_out_unfinished(self, name: str) -> None:
        if not self.may_be_empty:
            raise unfinished_refusal(name)
        self.unfinished.append(name)

    def _walk(self, folder: "_Entry", partitions: Partitions) -> Iterator[tuple["_Entry", Partitions]]:
        names = {entry.name for entry in folder.iterdir()}
        if lake := _lake_at(folder):
            raise lake_refusal(str(folder), lake)
        for name in sorted(names):
            entry = folder / name
            is_folder = entry.is_dir()
            is_a_store = is_folder and _exists(entry / "Srow.npy")
            if is_a_store or (self.excluded and os.path.realpath(entry) in self.excluded):
                continue
            if is_folder and is_partition(name):
                yield from self._walk(entry, [*partitions, *partitions_in([name])])
            elif is_hidden(name) or ((side := re.fullmatch(_SQLITE_SIDE_FILE, name)) and side[1] in names):
                continue
            elif is_unfinished(name, names):
                self._leave_out_unfinished(str(entry))
            elif is_prose(name) or is_side_file(name, names):
                self.skipped.append(name)
            elif is_folder:
                yield from self._walk(entry, partitions)
            else:
                yield entry, partitions

    def _folder(self, name: PathName, folder: "_Entry", partitions: Partitions) -> list[Source]:
        found = [_file(entry, entry, its_partitions) for entry, its_partitions in self._walk(folder, partitions)]
        if not found and not self.may_be_empty:
            raise InputError(f"{os.fspath(name)}: the folder has no data files, so no edges. Check the path.")
        if sum(source.companion is not None and source.name.endswith(".graph") for source in found) > 1:
            raise InputError(f"{os.fspath(name)}: the folder holds several BVGraphs. Name one .graph file.")
        return found

    def _named(self, name: PathName) -> list[Source]:
        entry: _Entry
        absolute: _Entry
        if isinstance(name, Address):
            from mmrank.runtime.s3 import Key

            name = entry = absolute = Key(name)
            is_folder, remedy = entry.is_dir(), "Copy it to a file system to rank it"
        else:
            entry, absolute = Path(name), Path(os.path.abspath(name))
            is_folder, remedy = os.path.isdir(name), "Rank it as it is, or export it"
        if is_folder and _exists(entry / "Srow.npy"):
            raise UsageError(f"{os.fspath(name)}: this is a store already. {remedy}.")
        folder = absolute if is_folder else absolute.parent
        partitions = _partitions_above(folder)
        found = self._folder(name, entry, partitions) if is_folder else [_file(name, entry, partitions)]
        lake = _lake_around(folder)
        return [replace(source, lake=lake) for source in found]

    def sources(self, inputs: Sequence[PathName]) -> list[Source]:
        sources: list[Source] = []
        # Beside other files, an unfinished download was probably matched by a wildcard. Alone, it was meant.
        has_a_finished_file = not all(is_unfinished(str(name)) for name in inputs)
        for name in inputs:
            if isinstance(name, Address) and name.scheme != "s3":
                sources.append(_downloaded(name))
            elif has_a_finished_file and is_unfinished(str(name)):
                self._leave_out_unfinished(str(name))
            else:
                sources += [source_of(name)] if name == "-" else self._named(name)
        distinct: dict[object, Source] = {}
        for source in sources:
            identity = source.real_path if source.stamp else id(source)  # a pipe gives new bytes each time
            if distinct.setdefault(identity, source) is not source:
                self.repeated.append(source.name)
        return list(distinct.values())
