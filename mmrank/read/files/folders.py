"""Which files of a folder hold data, and what their paths say about them. Archives follow the same rules."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import field, replace
from pathlib import Path
from urllib.parse import unquote

from mmrank.errors import InputError, UsageError
from mmrank.messages import listed
from mmrank.options import PathName
from mmrank.read.files.sources import Partitions, Source, source_of
from mmrank.records import dataclass

_HIDDEN = re.compile(r"[._].*|thumbs\.db|desktop\.ini|.*\.(crc|md5|sha\d*)", re.IGNORECASE)
_PROSE = re.compile(r"(readme|licen[cs]e)(\..*)?|manifest|.*\.md", re.IGNORECASE)
# What browsers, download tools and Hadoop call a file while they write it.
_UNFINISHED = re.compile(
    r".*\.(part|partial|filepart|crdownload|opdownload|download|aria2|tmp|inprogress|_copying_)", re.IGNORECASE
)
# Files that go with a graph, each with the files that show such a graph to be there: KONECT's, the Network
# Repository's and WebGraph's.
_SIDE_FILES = (
    (re.compile(r"(meta|ent|rel)\..+"), re.compile(r"out\..+")),
    (
        re.compile(r".+\.((node|link|edge|graph)_(labels|attrs)|graph_idx|nodes|types)"),
        re.compile(r".+\.(edges|mtx)(\.\w+)?"),
    ),
    (re.compile(r".+\.(properties|offsets|obl|ef|dcf|stats)"), re.compile(r".+\.graph")),
)
_LAKE_WAYS_ROUND = {
    "a Delta": "deltalake.DeltaTable(path).to_pyarrow_dataset().scanner().to_reader()",
    "an Iceberg": "PyIceberg's table.scan().to_arrow_batch_reader()",
    "a Hudi": "the record batches that the hudi package reads",
}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_partition(folder: str) -> bool:
    """Its value may be anything, so no other rule about names holds for it. Its key may start with `_`."""
    return re.match(r"[^.=][^=]*=", folder) is not None


def is_hidden(name: str) -> bool:
    """Spark and Hive keep their own files under names like these."""
    return _HIDDEN.fullmatch(name) is not None and not re.match(r"_\w+=", name)


def is_prose(name: str) -> bool:
    return _PROSE.fullmatch(name) is not None


def is_unfinished(name: str, siblings: Collection[str] = ()) -> bool:
    """aria2 writes a download under its final name, and keeps a file of its own beside that until it is done."""
    return _UNFINISHED.fullmatch(name) is not None or f"{name}.aria2" in siblings


def is_main_file(name: str) -> bool:
    return any(main.fullmatch(name) for _, main in _SIDE_FILES)


def is_side_file(name: str, siblings: Iterable[str] | None) -> bool:
    """With no `siblings` to go by, whether it may be one."""
    for side, main in _SIDE_FILES:
        if side.fullmatch(name) and (siblings is None or any(map(main.fullmatch, siblings))):
            return True
    return False


def skipped_note(names: Sequence[str]) -> str:
    return f"skipped {listed(names, most=4)}, as no part of the edges"


def partitions_in(folders: Iterable[str]) -> Partitions:
    pairs = (folder.partition("=") for folder in folders)
    return [(unquote(key), "" if value == _HIVE_NULL else unquote(value)) for key, sign, value in pairs if key and sign]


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
        f"In Python, give mmrank.convert {_LAKE_WAYS_ROUND[lake]}."
    )


def _lake_at(folder: Path) -> str | None:
    marks = [folder / "_delta_log", folder / ".hoodie", next(folder.glob("metadata/*.metadata.json"), None)]
    found = next((mark for mark in marks if mark is not None and os.path.exists(mark)), None)
    return None if found is None else lake_marked_by(found.relative_to(folder).parts)


def _lake_around(folder: Path) -> str | None:
    """A table's files lie in its own folder, in its `data`, or in partitions of those."""
    while not (lake := _lake_at(folder)) and ("=" in folder.name or folder.name == "data"):
        folder = folder.parent
    return lake


def _with_companion(source: Source) -> Source:
    if source.path is None or source.path.suffix != ".graph":
        return source
    properties = source.path.with_suffix(".properties")
    return replace(source, companion=source_of(properties)) if properties.is_file() else source


@dataclass
class Listing:
    """Finds the data files that paths stand for, without those in `excluded`."""

    excluded: Collection[str] = ()
    may_be_empty: bool = False
    skipped: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)

    def _walk(self, folder: Path, partitions: Partitions) -> Iterator[Source]:
        if lake := _lake_at(folder):
            raise lake_refusal(str(folder), lake)
        names = set(os.listdir(folder))
        for name in sorted(names):
            entry = folder / name
            is_folder = entry.is_dir()
            is_a_store = is_folder and os.path.exists(entry / "Srow.npy")
            if is_a_store or (self.excluded and os.path.realpath(entry) in self.excluded):
                continue
            if is_folder and is_partition(name):
                yield from self._walk(entry, [*partitions, *partitions_in([name])])
            elif is_hidden(name):
                continue
            elif is_unfinished(name, names):
                self.unfinished.append(str(entry))
            elif is_prose(name) or is_side_file(name, names):
                self.skipped.append(name)
            elif is_folder:
                yield from self._walk(entry, partitions)
            else:
                yield _with_companion(replace(source_of(entry), partitions=partitions))

    def _folder(self, name: PathName, partitions: Partitions) -> list[Source]:
        found = list(self._walk(Path(name), partitions))
        if not found and not self.may_be_empty:
            remedy = "Wait for its downloads to finish, or name them" if self.unfinished else "Check the path"
            raise InputError(f"{os.fspath(name)}: the folder has no data files, so no edges. {remedy}.")
        if sum(source.companion is not None for source in found) > 1:
            raise InputError(f"{os.fspath(name)}: the folder holds several BVGraphs. Name one .graph file.")
        return found

    def sources(self, inputs: Sequence[PathName]) -> list[Source]:
        sources: list[Source] = []
        for name in inputs:
            if name == "-":
                sources.append(source_of(name))
                continue
            if os.path.exists(os.path.join(name, "Srow.npy")):
                raise UsageError(f"{os.fspath(name)}: this is a store already. Rank it as it is, or export it.")
            is_folder = os.path.isdir(name)
            folder = Path(os.path.abspath(name)) if is_folder else Path(os.path.abspath(name)).parent
            partitions = _partitions_above(folder)
            if is_folder:
                found = self._folder(name, partitions)
            else:
                found = [_with_companion(replace(source_of(name), partitions=partitions))]
            lake = _lake_around(folder)
            sources += [replace(source, lake=lake) for source in found]
        return sources


def _partitions_above(folder: Path) -> Partitions:
    """The unbroken run of `key=value` folders that ends in this one, so that a glob reads as its folder would."""
    names: list[str] = []
    while "=" in folder.name:
        names.insert(0, folder.name)
        folder = folder.parent
    return partitions_in(names)
