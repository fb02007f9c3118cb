"""Recognises, by their first bytes, the binary formats that we read and the files that are no edge list at all."""

import re
from collections.abc import Sequence

from mmrank.errors import InputError
from mmrank.options.reading import InputFormat
from mmrank.spelling import option

_BINARY: dict[InputFormat, bytes] = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "arrow": rb"ARROW1\x00|\xff\xff\xff\xff",
    "npy": rb"\x93NUMPY",
}
_SAVE_AS_CSV = "Save it as .xlsx, or its sheet of edges as CSV"
_EXPORT = "Export its edges as CSV with the program that wrote it"
_FOREIGN_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook that is old or encrypted", _SAVE_AS_CSV),
    (rb"%PDF-", "a PDF document", "Check the file name"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", _EXPORT),
    (rb"\x89HDF|MATLAB \d", "an HDF5 or MATLAB file", _EXPORT),
    (rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18", "a 7z, RAR or LZ4 archive", "Unpack it first"),
)
_XML_PROLOGUE = r"(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*){0,9}?"
_DOWNLOAD = "The download probably failed; fetch the raw file"
_SQL_STATEMENT = r"(insert\s+into|(create|drop)\s+(table|database|schema))\s+\S+\s*(\(|;|values|exists|not|\S+\s*;)"
_SQL_DUMP = (
    r"(--[^\r\n]*[\r\n]+){0,3}--\s*(mysql|mariadb|postgresql database|phpmyadmin sql) dump|/\*[!M]|pragma\s+\w+\s*=|"
    rf"begin(\s+transaction)?;|(--[^\r\n]*[\r\n]+){{0,50}}{_SQL_STATEMENT}"
)
_HTML = r"<(!doctype\s+html|(html|head|body|title|meta|script|div|h1)[\s>])"
_TURTLE = r"@(prefix|base)\s|(prefix\s+\w*:|base)\s+<"
# Each begins with some characters. Only a file that has one of them gets the pattern compiled.
_FOREIGN_TEXT = (
    ("<", _XML_PROLOGUE + _HTML, "a web page (HTML)", _DOWNLOAD),
    ("<", r"<\?xml|<!--|<!doctype|<(\w+)( [^>]*)?>.*</\1>\s*\Z", "an XML document", _EXPORT),
    (":", r"version https://git-lfs", "a Git LFS pointer, not the data", "Run 'git lfs pull'"),
    (":", r"40[34]: (not found|forbidden)\s*\Z", "a web server's error message", _DOWNLOAD),
    (">", r"nodedef>", "GDF", _EXPORT),
    ("=", r"dl[\s,]+(n|nr|nc|nm|format)\s*=", "UCINET's DL", _EXPORT),
    ("#", r"(\d+ +[^\W\d][^\n]*\n)+#\s*\n\d+ +\d+", "TGF", _EXPORT),
    (" ;*", _SQL_DUMP, "an SQL dump", "Load it into its database, and export the table of edges as CSV"),
    ("@<", _TURTLE, "Turtle", "Convert it to N-Triples, as 'riot' and 'rapper' do"),
    ("=", r".*^graphclass\s*=\s*it\.unimi", "the description of a BVGraph", "Name its .graph file"),
)


def binary_format(head: bytes) -> InputFormat | None:
    return next((name for name, magic in _BINARY.items() if re.match(magic, head)), None)


def _refusal(name: str, what: str, remedy: str) -> InputError:
    return InputError(f"{name}: this is {what}, not a list of edges that mmrank reads. {remedy}.")


def refuse_foreign_binary(name: str, head: bytes) -> None:
    for magic, what, remedy in _FOREIGN_BINARY:
        if re.match(magic, head):
            raise _refusal(name, what, remedy)


def refuse_foreign_text(name: str, head: bytes, line: int) -> None:
    """`head` is the text from the first `line` that is no comment."""
    if (nul := head.find(b"\0", 0, 1024)) >= 0:
        if name.endswith(".graph"):
            raise InputError(
                f"{name}: a BVGraph needs its .properties file beside it, and both unpacked. Put it there."
            )
        line += len(head[: nul + 1].splitlines()) - 1
        raise InputError(
            f"{name}, line {line}: there is a NUL byte, so this is binary data or damaged text. Check that it is the "
            f"right file and whole, or name its {option('encoding')}."
        )
    text = head[:8192].decode("latin-1").lstrip()
    for signs, pattern, what, remedy in _FOREIGN_TEXT:
        if any(sign in text for sign in signs) and re.match(pattern, text, re.IGNORECASE | re.DOTALL | re.MULTILINE):
            raise _refusal(name, what, remedy)


def refuse_zip_documents(name: str, members: Sequence[str]) -> None:
    if any(member.startswith("xl/") or member == "content.xml" for member in members):
        raise _refusal(name, "a binary Excel workbook, or one of OpenDocument", _SAVE_AS_CSV)
