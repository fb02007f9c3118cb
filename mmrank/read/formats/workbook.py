"""Excel workbooks. A sheet is turned into delimited text, so that its title and header are found as in any other."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import chain, islice
from typing import Any
from zipfile import ZipFile

from mmrank.errors import Error, InputError
from mmrank.limits import MAX_WORKBOOK_BYTES
from mmrank.messages import quoted, size_text
from mmrank.read.documents.markup import refuse_entities
from mmrank.read.files.archives import DataFile, as_damage
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.rows.ids import EXCELS_ERRORS
from mmrank.read.rows.plan import SAMPLE_ROWS, Dialect
from mmrank.read.sniff import opening
from mmrank.read.sniff.choice import chosen_table
from mmrank.read.sniff.delimited import sniff_rows
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.runtime.budget import memory_option
from mmrank.spelling import option

# How many of the first rows may be the header, since a title may come before it.
_TOP_ROWS = 10
# Each batch of rows has to set up the handling of openpyxl's errors and warnings.
_ROWS_AT_ONCE = 1000
# A formula's cell, with its column, its row and any saved value. An empty result of the type "str" is a value.
_FORMULA = rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>(0?)</v>)?</c>'
# A writer that cannot calculate asks Excel to do so. XlsxWriter saves 0 in the meantime.
_ASKS_FOR_CALCULATION = rb'fullCalcOnLoad="(1|true)"'
# How Excel saves a control character, such as the CR of a line break, and an underscore that would look like that.
_ESCAPED_CONTROL = "_x00([01][0-9A-Fa-f]|5F)_"
_SEARCHED_AT_ONCE = 1 << 20
# The memory that openpyxl takes for each byte of a part. It streams sheets, but keeps a little of every row.
_COSTS = {"xl/worksheets/": 0.25, "xl/sharedstrings": 6, "xl/styles": 40, "xl/workbook": 40, "[content_types]": 40}


def _require_room(archive: ZipFile, request: Request) -> None:
    """Goes by the sizes that the zip lists, since zipfile never unpacks more than those."""
    sizes = {entry.filename.lower(): entry.file_size for entry in archive.infolist()}
    if (unpacked := sum(sizes.values())) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{request.name}: unpacked, the workbook has {size_text(unpacked)}, and the limit is "
            f"{size_text(MAX_WORKBOOK_BYTES)}. Save its sheet of edges as CSV."
        )
    needed = int(sum(cost * sizes[name] for name in sizes for start, cost in _COSTS.items() if name.startswith(start)))
    if (lacking := 2 * needed - request.budget.work) > 0:
        raise InputError(
            f"{request.name}: the workbook's text takes about {size_text(needed)} of memory. Use "
            f"{memory_option(request.budget.limit + lacking)}, or save its sheet of edges as CSV."
        )


@contextmanager
def _as_bad_input(name: str) -> Iterator[None]:
    """openpyxl lets every kind of failure through, and warns of the parts that it leaves out."""
    try:
        with as_damage(name, "zip"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (Error, MemoryError):
        raise
    except Exception as failure:
        if isinstance(failure, OSError) and failure.errno:
            raise
        cause = quoted(str(failure).strip().split("\n")[0], 100)
        raise InputError(f"{name}: this is not a whole Excel workbook ({cause}). Save it again.") from None


def _opened(archive: ZipFile, request: Request) -> Any:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"{request.name}: an Excel workbook needs the extra 'excel'. Install mmrank with it, as in pip install "
            "'.[excel]', or save the sheet as CSV."
        ) from None
    _require_room(archive, request)
    with _as_bad_input(request.name):
        for entry in archive.infolist():
            with archive.open(entry) as part:
                refuse_entities(request.name, part)
        return load_workbook(archive.fp, read_only=True, data_only=True, keep_links=False)


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        text = re.sub(_ESCAPED_CONTROL, lambda found: chr(int(found[1], 16)), value) if "_x00" in value else value
        return "" if value in EXCELS_ERRORS else " ".join(text.splitlines())
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 2**53 else repr(value).replace(".", decimal)
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def _rows(sheet: Any, request: Request, step: int) -> Iterator[list[list[str]]]:
    """Yields the rows of a sheet as text, `step` at a time."""
    sheet.reset_dimensions()  # some writers give too small a size, at which openpyxl would stop
    decimal = request.option("decimal") or "."
    with closing(sheet.iter_rows(values_only=True)) as rows:
        while True:
            with _as_bad_input(request.name):
                some = [[_text(value, decimal) for value in row] for row in islice(rows, step)]
            if not some:
                return
            yield some


def _uncalculated(sheet: Any, archive: ZipFile, request: Request) -> dict[int, str]:
    """For each column that has a formula with no result, the first such cell."""
    from openpyxl.utils import column_index_from_string

    cells: dict[int, str] = {}
    with _as_bad_input(request.name), archive.open(sheet._worksheet_path) as part:
        distrusts_zeros, held = re.search(_ASKS_FOR_CALCULATION, archive.read("xl/workbook.xml")), b""
        while chunk := part.read(_SEARCHED_AT_ONCE):
            rows, _, held = (held + chunk).rpartition(b"</row>")
            for letters, row, value in re.findall(_FORMULA, rows):
                if distrusts_zeros or not value:
                    cells.setdefault(column_index_from_string(letters.decode()) - 1, (letters + row).decode())
    return cells


def _lacks_a_result(cell: str, request: Request) -> InputError:
    return request.refusal(f"the formula in cell {cell} was never calculated. Open the workbook in Excel, and save it")


def _width(row: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _delimited(rows: Iterator[list[list[str]]]) -> Iterator[bytes]:
    """Writes the rows as TSV. A cell to the right of those that the first rows use is a note, and is left out."""
    first = next(rows, [])
    width = max(map(_width, first), default=0)
    for some in chain([first], rows):
        even = ([*row[:width], *[""] * (width - len(row))] if any(row[:width]) else [] for row in some)
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(even)
        yield text.getvalue().encode(errors="backslashreplace")


def sniff(file: DataFile, request: Request) -> Sniffed:
    if file.workbook is None:
        raise request.refusal(f"this is no Excel workbook of the kind .xlsx. Check {option('format')}")
    book = _opened(file.workbook, request)
    tops = {sheet.title: next(_rows(sheet, request, SAMPLE_ROWS), []) for sheet in book.worksheets}
    filled = {title: list(filter(any, rows))[:_TOP_ROWS] for title, rows in tops.items() if any(map(any, rows))}
    title = chosen_table(request, "sheet", filled, list(tops))
    uncalculated = _uncalculated(book[title], file.workbook, request)
    stream = Stream(file.name, pull_from(_delimited(_rows(book[title], request, _ROWS_AT_ONCE))))
    text = opening.opened(Text(stream, None, delimiter="\t"), request, comments="")
    draft = text.draft("xlsx", table=title, dialect=Dialect("\t", "always", comments=""))
    try:
        sniffed = sniff_rows(text, draft, request, f"the sheet {quoted(title)}")
    except InputError:
        for cell in uncalculated.values():  # the likelier cause
            raise _lacks_a_result(cell, request) from None
        raise
    for column in uncalculated.keys() & sniffed.plan.used():
        raise _lacks_a_result(uncalculated[column], request)
    return sniffed._replace(unit="row")
