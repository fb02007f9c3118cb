"""Streams the data files out of whatever they are packed in. Nothing is ever written under a member's own name."""

import re
import stat
import sys
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from mmrank.errors import InputError
from mmrank.messages import Remarks, printable, quoted
from mmrank.read.files import folders
from mmrank.read.files.compression import DAMAGE, damage_as_bad_input, seekable, too_deep, unpacked
from mmrank.read.files.signatures import refuse_zip_documents
from mmrank.read.files.sources import Partitions, Source, Stream, checksum_of

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

_ZIP = rb"PK(\x03\x04|\x05\x06)"
_TAR = rb"(?s).{257}ustar[\x00 ]"
# Enough for a zip of gzipped tars, and it stops an archive that holds itself.
_MOST_WRAPPINGS = 5
# tarfile reads a long name or an extended header whole.
_LONGEST_TAR_HEADER = 1 << 20
_TAR_BUFFER = 1 << 16


class DataFile(NamedTuple):
    """The plain bytes of one file. A zip whose members belong together is given instead as `arrays` or `workbook`.

    `wrapping` names the compressions and archives that the file lay in, from the outside in.
    """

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
    """Report what zipfile and tarfile raise as bad input."""
    import tarfile
    import zipfile

    damage: tuple[type[Exception], ...] = (
        *DAMAGE,
        zipfile.BadZipFile,
        tarfile.TarError,
        UnicodeDecodeError,
        OverflowError,
    )
    # From Python 3.14 on, zipfile reads zstd, and lets that library's errors through.
    if zstd := sys.modules.get("compression.zstd"):
        damage += (zstd.ZstdError,)
    try:
        with damage_as_bad_input(name, kind, damage):
            yield
    except RuntimeError as failure:  # a password, or a method that Python lacks
        raise InputError(f"{name}: cannot unpack the {kind} archive ({failure}). Unpack it first.") from None


def member_stream(name: str, kind: str, member: Any) -> Stream:
    def pull(into: memoryview) -> int:
        with as_damage(name, kind):
            return int(member.readinto(into))

    return Stream(name, pull)


def _parts(path: str) -> tuple[str, ...]:
    return tuple(part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")) or ("",)


@dataclass(eq=False, repr=False)
class _Members:
    """Applies the rules for folders to the paths in one archive."""

    archive: DataFile
    kind: str
    skipped: list[str] = field(default_factory=list)
    # The files that may have side files, and those that were skipped as side files, with their folders.
    main_files: dict[tuple[str, ...], list[str]] = field(default_factory=lambda: defaultdict(list))
    side_files: list[tuple[tuple[str, ...], str]] = field(default_factory=list)

    def enter(self, path: str) -> None:
        *folder, name = parts = _parts(path)
        if lake := folders.lake_marked_by(parts):
            raise folders.lake_refusal(self.archive.name, lake)
        if folders.is_main_file(name):
            self.main_files[tuple(folder)].append(name)

    def holds_data(self, path: str, all_entered: bool) -> bool:
        *folder, name = _parts(path)
        names = [part for part in folder if not folders.is_partition(part)] + [name]
        if any(map(folders.is_hidden, names)):
            return False
        if folders.is_unfinished(name):
            raise folders.unfinished_refusal(f"{self.archive.name}/{printable(name)}")
        if not any(map(folders.is_prose, names)):
            if not folders.is_side_file(name, self.main_files[tuple(folder)] if all_entered else None):
                return True
            self.side_files.append((tuple(folder), name))
        self.skipped.append(name)
        return False

    def data_file(self, path: str, content: IO[bytes], alone: bool = False) -> DataFile:
        archive, parts = self.archive, _parts(path)
        name = archive.name if alone else f"{archive.name}/{printable('/'.join(parts))}"
        partitions = [*archive.partitions, *folders.partitions_in(parts[:-1])]
        return DataFile(member_stream(name, self.kind, content), [*archive.wrapping, self.kind], partitions)

    def conclude(self, remarks: Remarks) -> None:
        """A tar shows only at its end whether what was taken for a side file had a graph to go with."""
        for folder, name in self.side_files:
            if not folders.is_side_file(name, self.main_files[folder]):
                raise InputError(f"{self.archive.name}: {printable(name)} may or may not hold edges. Unpack it first.")
        if self.skipped:
            remarks.describe(self.archive.name, folders.skipped_note(self.skipped))


def _no_file(archive: str, member: str) -> InputError:
    return InputError(f"{archive}: {printable(member)} is a link or a device. Unpack the archive first.")


def _zip_entries(archive: "ZipFile", name: str, remarks: Remarks) -> list["ZipInfo"]:
    """The files of a zip in order of path, without those that macOS adds. Of two with one path, the later counts."""
    entries = [entry for entry in archive.infolist() if not re.search(r"^__MACOSX/|/$|\.DS_Store$", entry.filename)]
    latest = {_parts(entry.filename): entry for entry in entries}
    if replaced := [entry.filename for entry in entries if latest[_parts(entry.filename)] is not entry]:
        remarks.describe(name, f"it has {quoted(replaced[0])} more than once, and only the last is read")
    return [latest[path] for path in sorted(latest)]


def _zip_members(file: DataFile, folder: Path, remarks: Remarks) -> Generator[DataFile, None, None]:
    import zipfile

    members = _Members(file, "zip")
    with seekable(file.stream, folder) as content:
        with as_damage(file.name, "zip"):
            archive = zipfile.ZipFile(content)
        if "xl/workbook.xml" in archive.namelist():
            yield file._replace(workbook=archive)
            return
        refuse_zip_documents(file.name, archive.namelist())
        entries = _zip_entries(archive, file.name, remarks)
        names = [entry.filename for entry in entries]
        are_arrays = all(re.fullmatch(r"[^/]+\.npy", name) for name in names)
        # Any other lone array is read as a .npy file is.
        if are_arrays and (len(names) > 1 or names == ["edge_index.npy"]):
            yield file._replace(arrays=archive)
            return
        for path in archive.namelist():
            members.enter(path)
        alone = len(entries) == 1
        for entry in entries:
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
    seen: set[tuple[str, ...]] = set()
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
        if (path := _parts(entry.name)) in seen:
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
    """Yield the file itself, or each data file that is packed in it. Each must be read before the next is asked for."""
    with unpacked(packed.stream) as (stream, layers):
        file = packed._replace(stream=stream, wrapping=[*packed.wrapping, *layers])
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
    """Yield the checksum of each file that is packed in `source`. A file on a server is not fetched again for that."""
    if source.remote is not None:
        return
    with (
        source.open(lambda size: None) as raw,
        closing(data_files(DataFile(raw), folder, Remarks(quiet=True))) as files,
    ):
        yield from (checksum_of(file.stream) for file in files if file.wrapping and not file.is_a_whole_zip)
