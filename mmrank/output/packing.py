"""Compresses an output file if its name asks for that."""

from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

from mmrank.options.declaration import PathName

_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
# Scores are close to noise, so higher levels take several times as long to save a few percent. Level 1 of xz also
# needs 9 MiB, where the usual 6 needs 94.
_GZIP_LEVEL = 3
_XZ_LEVEL = 1


def compression_of(path: PathName | None) -> str:
    extension = Path(path or "").suffix.lower()
    return extension if extension in _COMPRESSIONS else ""


def extension_of(path: PathName | None) -> str:
    """The extension that gives the format: `.csv` for `ranks.csv.gz`."""
    name = Path(path or "")
    return Path(name.stem if compression_of(path) else name).suffix.lower()


def packed(file: IO[bytes], path: PathName) -> Any:
    """A context manager that gives a stream into `file`, compressed as `path` asks."""
    if not (compression := compression_of(path)):
        return nullcontext(file)
    if compression == ".gz":
        from zlib_ng import gzip_ng

        # With no name and no time in it, the same ranking is the same bytes.
        return gzip_ng.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)  # type: ignore[no-untyped-call]
    if compression == ".bz2":
        import bz2

        return bz2.BZ2File(file, "wb")
    if compression == ".xz":
        import lzma

        return lzma.LZMAFile(file, "wb", preset=_XZ_LEVEL)
    import pyarrow as pa

    return pa.CompressedOutputStream(file, "zstd")
