"""A table or a view of an SQLite database, which is opened only for reading."""

import re
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from mmrank.errors import InputError, ResourceError
from mmrank.messages import quoted
from mmrank.read.files.archives import DataFile
from mmrank.read.files.sources import Stream
from mmrank.read.formats.tables import sniff_table
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.sniff.choice import chosen_table
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.read.tables.objects import converted
from mmrank.read.tables.table import Table
from mmrank.runtime.scratch import ScratchFolder
from mmrank.spelling import option

# How long to wait for a writer to finish.
_BUSY_SECONDS = 10
# As Python's objects, this many rows of ids take a few megabytes.
_MOST_ROWS = 1 << 14
_UNAVAILABLE = r"database (\w+ )?is locked|unable to open|attempt to write a readonly|disk I/O"
_LISTING = (
    "select name, type from sqlite_master where type in ('table', 'view') and name not like 'sqlite^_%' escape '^'"
)


def _copy(stream: Stream, path: Path) -> None:
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)


@contextmanager
def _path_of(file: DataFile, folder: Path) -> Iterator[Path]:
    """Copies a database that is in a pipe or an archive, since SQLite opens only files that have a name."""
    if file.stream.database is not None:
        yield file.stream.database
        return
    with ScratchFolder(folder) as scratch:
        _copy(file.stream, scratch / "copy")
        if file.companion is not None:
            with file.companion.open(lambda size: None) as log:
                _copy(log, scratch / f"copy-{file.companion.name.rpartition('-')[2]}")
        yield (scratch / "copy").resolve()


@contextmanager
def _as_our_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as failure:
        cause = quoted(failure, 100)
        if re.match(_UNAVAILABLE, str(failure)):
            # A copy of the file would have the rows of an unfinished write.
            raise ResourceError(
                f"{name}: the database is busy, closed to us, or was left in the middle of a write ({cause}). Wait for "
                "its writer, or have its owner open it once, as with sqlite3 FILE .tables."
            ) from None
        if str(failure).startswith("Could not decode"):
            raise InputError(f"{name}: some text in it is not UTF-8 ({cause}). Correct it.") from None
        if isinstance(failure, sqlite3.OperationalError):
            raise InputError(f"{name}: SQLite cannot run this view ({cause}). Save its rows in a table.") from None
        raise InputError(
            f"{name}: this is not a whole SQLite database ({cause}). Copy it again, or check {option('format')}."
        ) from None


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _columns(database: Any, table: str) -> list[str]:
    return [column[0] for column in database.execute(f"select * from {_identifier(table)} limit 0").description]


def _of_one_type(column: Sequence[Any]) -> Sequence[Any]:
    """SQLite lets a column of numbers hold text too, as it does where an imported cell was empty."""
    if not {float, str} <= set(map(type, column)):
        return column
    return [repr(value).removesuffix(".0") if isinstance(value, float) else value for value in column]


def sniff(file: DataFile, request: Request) -> Sniffed:
    enter = request.resources.enter_context
    address = f"{enter(_path_of(file, request.folder)).as_uri()}?mode=ro"
    enter(_as_our_errors(file.name))
    database = enter(closing(sqlite3.connect(address, _BUSY_SECONDS, uri=True, check_same_thread=False)))
    database.execute("begin")  # so that every query sees the same rows
    kinds = dict(database.execute(_LISTING))
    headers: dict[str, list[list[str]]] = {name: [[]] for name in kinds}
    for name in kinds:
        with suppress(sqlite3.OperationalError):  # a table that needs an extension matters only if it is chosen
            headers[name] = [_columns(database, name)]
    table = chosen_table(request, "table", headers, list(kinds))
    names = _columns(database, table)

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        wanted = ", ".join(_identifier(names[at]) for at in used)
        # By an index, each column of the sample would come in an order of its own.
        cursor = database.execute(f"select {wanted} from {_identifier(table)} not indexed")
        while some := cursor.fetchmany(min(rows, _MOST_ROWS)):
            yield [converted(file.name, _of_one_type(column)) for column in zip(*some, strict=True)]

    what = f"the SQLite {kinds[table]} {quoted(table)}"
    return sniff_table(Table(what, names, len(names), chunks), ReadPlan("sqlite", table), request)
