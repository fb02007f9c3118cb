"""Streams the data files out of whatever they are packed in. Nothing is ever written under a member's own name."""

import re
import stat
import sys
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from mmrank.errors import InputError
from mmrank.messages import Remarks, printable, quoted
from mmrank.read.files import folders
from mmrank.read.files.compression import damage_as_bad_input, seekable, too_deep, unpacked
from mmrank.read.files.signatures import refuse_zip_documents
from mmrank.read.files.sources import Partitions, Source, Stream, checksum_of

if TYPE_CHECKING:
    from zipfile import ZipFile

_ZIP = rb"PK(\x03\x04|\x05\x06)"
_TAR = rb"(?s).{257}ustar[\x00 ]"
# Enough for a zip of gzipped tars, and it stops an archive that holds itself.
_MOST_WRAPPINGS = 5
# tarfile reads a long name or an extended header whole.
_LONGEST_TAR_HEADER = 1 << 20
_TAR_BUFFER = 1 << 16


@dataclass(frozen=True)
class DataFile:
    """The plain bytes of one file. A zip whose members belong together is given instead as `arrays` or `workbook`."""

    stream: Stream
    wrapping: Sequence[str] = ()
    partitions: Partitions = ()
    companion: Source | None = None
    arrays: "ZipFile | None" = None
    workbook: "ZipFile | None" = None

    @property
    def is_a_whole_zip(self) -> bool:
        return self.arrays is not None or self.workbook is not None

    @property
    def name(self) -> str:
        return self.stream.name


@contextmanager
def as_damage(name: str, kind: str) -> Iterator[None]:
    import tarfile
    import zipfile

    damage: tuple[type[Exception], ...] = (zipfile.BadZipFile, tarfile.TarError, UnicodeDecodeError, OverflowError)
    # From Python 3.14 on, zipfile reads zstd, and lets that library's errors through.
    if zstd := sys.modules.get("compression.zstd"):
        damage += (zstd.ZstdError,)
    with damage_as_bad_input(name, kind):
        try:
            yield
        except damage as failure:
            raise EOFError(str(failure)) from failure
        except RuntimeError as failure:  # a password, or a method that Python lacks
            raise InputError(f"{name}: cannot unpack the {kind} archive ({failure}). Unpack it first.") from None


def member_stream(name: str, kind: str, member: IO[bytes]) -> Stream:
    def pull(into: memoryview) -> int:
        with as_damage(name, kind):
            data = member.read(len(into))
        into[: len(data)] = data
        return len(data)

    return Stream(name, pull)


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")] or [""]


@dataclass
class _Members:
    """Applies the rules for folders to the paths in one archive."""

    archive: DataFile
    kind: str
    skipped: list[list[str]] = field(default_factory=list)
    by_folder: dict[tuple[str, ...], list[str]] = field(default_factory=lambda: defaultdict(list))

    def enter(self, path: str) -> None:
        *folder, name = parts = _parts(path)
        if lake := folders.lake_marked_by(parts):
            raise folders.lake_refusal(self.archive.name, lake)
        if folders.is_main_file(name):
            self.by_folder[tuple(folder)].append(name)

    def holds_data(self, path: str, all_entered: bool) -> bool:
        *folder, name = parts = _parts(path)
        names = [*filterfalse(folders.is_partition, folder), name]
        if any(map(folders.is_hidden, names)):
            return False
        if folders.is_unfinished(name):
            raise folders.unfinished_refusal(f"{self.archive.name}/{printable(name)}")
        siblings = self.by_folder[tuple(folder)] if all_entered else None
        if any(map(folders.is_prose, names)) or folders.is_side_file(name, siblings):
            self.skipped.append(parts)
            return False
        return True

    def data_file(self, path: str, content: IO[bytes], alone: bool = False) -> DataFile:
        archive, parts = self.archive, _parts(path)
        name = archive.name if alone else f"{archive.name}/{printable('/'.join(parts))}"
        partitions = [*archive.partitions, *folders.partitions_in(parts[:-1])]
        return DataFile(member_stream(name, self.kind, content), [*archive.wrapping, self.kind], partitions)

    def conclude(self, remarks: Remarks) -> None:
        """A tar shows only at its end whether what was taken for a side file had a graph to go with."""
        for *folder, name in self.skipped:
            is_prose = any(map(folders.is_prose, [*filterfalse(folders.is_partition, folder), name]))
            if not is_prose and not folders.is_side_file(name, self.by_folder[tuple(folder)]):
                raise InputError(f"{self.archive.name}: {printable(name)} may or may not hold edges. Unpack it first.")
        if self.skipped:
            remarks.describe(self.archive.name, folders.skipped_note([parts[-1] for parts in self.skipped]))


def _no_file(archive: str, member: str) -> InputError:
    return InputError(f"{archive}: {printable(member)} is a link or a device. Unpack the archive first.")


def _zip_members(file: DataFile, folder: Path, remarks: Remarks) -> Generator[DataFile, None, None]:
    import zipfile

    members = _Members(file, "zip")
    with seekable(file.stream, folder) as content:
        with as_damage(file.name, "zip"):
            archive = zipfile.ZipFile(content)
        if "xl/workbook.xml" in archive.namelist():
            yield replace(file, workbook=archive)
            return
        refuse_zip_documents(file.name, archive.namelist())
        entries = [entry for entry in archive.infolist() if not re.search(r"^__MACOSX/|/$|\.DS_Store$", entry.filename)]
        latest = {tuple(_parts(entry.filename)): entry for entry in entries}
        if replaced := [entry.filename for entry in entries if latest[tuple(_parts(entry.filename))] is not entry]:
            remarks.describe(file.name, f"it has {quoted(replaced[0])} more than once, and only the last is read")
            entries = list(latest.values())
        names = [entry.filename for entry in entries]
        # Any other lone array is read as a .npy file is.
        if (len(names) > 1 or names == ["edge_index.npy"]) and all(re.fullmatch(r"[^/]+\.npy", name) for name in names):
            yield replace(file, arrays=archive)
            return
        for path in archive.namelist():
            members.enter(path)
        alone = len(entries) == 1
        for entry in sorted(entries, key=lambda entry: _parts(entry.filename)):
            if alone or members.holds_data(entry.filename, all_entered=True):
                if stat.S_ISLNK(entry.external_attr >> 16):
                    raise _no_file(file.name, entry.filename)
                with as_damage(file.name, "zip"):
                    member = archive.open(entry)
                with member:
                    yield members.data_file(entry.filename, member, alone)
    members.conclude(remarks)


def _open_tar(stream: Stream) -> Any:
    import tarfile

    class StrictHeader(tarfile.TarInfo):
        """tarfile takes a missing or damaged header for the end of the archive."""

        @classmethod
        def fromtarfile(cls, archive: Any) -> Any:
            try:
                return super().fromtarfile(archive)
            except tarfile.HeaderError as failure:
                if type(failure).__name__ == "EOFHeaderError":  # the true end mark
                    raise
                raise tarfile.ReadError(str(failure)) from None

        def _proc_member(self, archive: Any) -> Any:
            if self.type in b"LKxXg" and not 0 <= self.size <= _LONGEST_TAR_HEADER:
                raise tarfile.ReadError("a header is too long")
            return super()._proc_member(archive)  # type: ignore[misc]

    return tarfile.open(fileobj=stream, mode="r|", bufsize=_TAR_BUFFER, tarinfo=StrictHeader)


def _tar_members(file: DataFile, remarks: Remarks) -> Generator[DataFile, None, None]:
    members = _Members(file, "tar")
    seen: set[str] = set()
    with as_damage(file.name, "tar"):
        archive = _open_tar(file.stream)
    while True:
        with as_damage(file.name, "tar"):
            entry = archive.next()
        if entry is None:
            break
        archive.members.clear()  # it would keep an entry for every member
        members.enter(entry.name)
        if entry.isdir() or not members.holds_data(entry.name, all_entered=False):
            continue
        if not entry.isfile():
            raise _no_file(file.name, entry.name)
        if (path := "/".join(_parts(entry.name))) in seen:
            raise InputError(
                f"{file.name}: {printable(entry.name)} is in it more than once, and the later one replaces the "
                "earlier. Unpack the archive first."
            )
        seen.add(path)
        yield members.data_file(entry.name, archive.extractfile(entry))
    # Reading on also checks the compression's own checksum.
    while rest := archive.fileobj.read(_TAR_BUFFER):
        if rest.strip(b"\0"):
            raise InputError(f"{file.name}: data follows the end of the tar archive. Unpack it with 'tar -xif' first.")
    members.conclude(remarks)


def data_files(packed: DataFile, folder: Path, remarks: Remarks) -> Generator[DataFile, None, None]:
    """Each file must be read before the next is asked for."""
    with unpacked(packed.stream) as (stream, layers):
        file = replace(packed, stream=stream, wrapping=[*packed.wrapping, *layers])
        if len(file.wrapping) > _MOST_WRAPPINGS:
            raise too_deep(file.name)
        head = stream.peek(512)
        if re.match(_ZIP, head):
            members = _zip_members(file, folder, remarks)
        elif re.match(_TAR, head):
            members = _tar_members(file, remarks)
        else:
            yield file
            return
        with closing(members):
            for member in members:
                yield from [member] if member.is_a_whole_zip else data_files(member, folder, remarks)


def unpacked_checksums(source: Source, folder: Path) -> Iterator[int]:
    """Of each file that is packed in this one. A file on a server is not fetched again for that."""
    if source.remote is not None:
        return
    with (
        source.open(lambda size: None) as raw,
        closing(data_files(DataFile(raw), folder, Remarks(quiet=True))) as files,
    ):
        yield from (checksum_of(file.stream) for file in files if file.wrapping and not file.is_a_whole_zip)
