"""Excel workbooks and SQLite databases."""

import gzip
import io
import sqlite3
import sys
import zipfile
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
import xlsxwriter
from support import as_workbook, edges_of, json_rows, strictly, write

import mmrank
from mmrank.read.formats import workbook


def book(name="g.xlsx", **sheets):
    write(name, as_workbook(**sheets))
    return name


def rewritten(name, part, change):
    with zipfile.ZipFile(name) as old, zipfile.ZipFile(new := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for member in old.namelist():
            copy.writestr(member, change(old.read(member)) if part in member else old.read(member))
    return write(name, new.getvalue())


def database(script, name="g.db"):
    with closing(sqlite3.connect(name)) as opened:
        opened.executescript(script)
    return name


NODEXL = {
    "Edges": [[None, None, "Visual Properties"], ["Vertex 1", "Vertex 2", "Width"], ["a", "b", 2.5], [], ["b", "c", 1]],
    "Vertices": [[None, "Labels"], ["Vertex", "Label"], ["a", "Ann"], ["d", "Dee"]],
    "Groups": [["Group", "Colour"], ["G1", "red"]],
}


def test_nodexls_sheets(cli):
    graph = mmrank.convert(book(**NODEXL), weight="Width", nodes="g.xlsx", label="Label", strict=True)
    assert edges_of(graph) == {("a", "b"): 2.5, ("b", "c"): 1}
    assert graph.ids().tolist() == list("abcd")


def test_cells_keep_their_meaning():
    rows = [
        ["from", "to", "day", "note"],
        [1.0, 2, datetime(2026, 1, 2), 'a\t"b"\nc'],
        [2, "3", datetime(2026, 2, 1, 8)],
    ]
    assert strictly(book(links=rows)) == [(1, 2), (2, 3)]
    assert strictly("g.xlsx", where="day>2026-02-01") == [(2, 3)]
    assert strictly("g.xlsx", where="day=2026-01-02") == [(1, 2)]
    assert strictly(book(links=[["x"], ["007", "#b"], ["#b", "007"]]), skip_rows=1, header=False) == [
        ("#b", "007"),
        ("007", "#b"),
    ]
    with pytest.raises(mmrank.InputError, match="row 4: an id is empty"):
        mmrank.convert(book(links=[*rows, [3, "#N/A"]]))


def test_a_formula_that_was_never_calculated():
    with pytest.raises(mmrank.InputError, match="cell A3 was never calculated"):
        mmrank.convert(book(links=[["from", "to"], ["a", "b"], ["=B2", "=A2"]]))


def test_the_zero_that_xlsxwriter_saves_for_a_formula_is_no_value():
    with xlsxwriter.Workbook("g.xlsx") as made:
        sheet = made.add_worksheet()
        for at, row in enumerate([["from", "to", "weight"], ["a", "b", 2], ["b", "a", "=C2*2"]]):
            sheet.write_row(at, 0, row)
    with pytest.raises(mmrank.InputError, match="cell C3 was never calculated"):
        mmrank.convert("g.xlsx")
    assert strictly("g.xlsx", weight=False) == [("a", "b"), ("b", "a")]


def test_excels_escapes_are_undone():
    given = book(links=[["from", "to"], ["a_x000D_\nb", "c"], ["c", "a\nb"]])
    assert strictly(given) == [("a b", "c"), ("c", "a b")]


def test_excels_count_of_days_is_no_unix_time():
    given = book(links=[["from", "to", "day"], ["a", "b", 46025], ["b", "c", 45000]])
    with pytest.raises(mmrank.InputError, match=r"'46025'.*'day>46023'"):
        mmrank.convert(given, where="day>2026-01-01")
    assert strictly(given, where="day>46023") == [("a", "b")]


def test_a_view_may_extract_json():
    view = "select json_extract(body, '$.a') as source, json_extract(body, '$.b') as target from events"
    given = database(f"""create table events(body); insert into events values ('{{"a":1,"b":2}}');
        create view links as {view}""")
    assert strictly(given, table="links") == [(1, 2)]


def test_a_column_of_numbers_with_an_empty_text():
    rows = "create table e (src, dst, w real); insert into e values (1, 2, 2.5), (2, 3, ''), (3, 1, 4)"
    assert edges_of(mmrank.convert(database(rows), weight="w", where="w>1")) == {(1, 2): 2.5, (3, 1): 4}


def test_a_sheet_that_understates_its_size():
    name = book(links=[[at, at + 1] for at in range(9)])
    assert len(strictly(rewritten(name, "sheet2.xml", lambda xml: xml.replace(b"A1:B9", b"A1:B2")))) == 9


def test_choosing_a_sheet(cli):
    book(one=[["from", "to"], [1, 2]], two=[["from", "to"], [3, 4]])
    assert "'one', 'two'. Choose with --table" in cli("pagerank g.xlsx", code=3).err
    assert "no sheet 'three'" in cli("pagerank g.xlsx --table three", code=3).err
    cli("convert g.xlsx --table TWO -o s")
    cli("convert g.xlsx --table two -o s")
    cli("update s --add", book("new.xlsx", one=[[1, 2]], two=[[4, 5]]), write("new.csv", "5,6\n"))
    assert sorted(edges_of(mmrank.open("s"))) == [(3, 4), (4, 5), (5, 6)]
    assert "--table does not apply" in cli("pagerank new.csv --table two", code=2).err


def test_workbooks_that_are_refused(cli, monkeypatch):
    entity = b'<!DOCTYPE x [<!ENTITY a "b">]>'
    assert "entity" in cli("pagerank", rewritten(book(**NODEXL), "workbook.xml", entity.__add__), code=3).err
    assert "not a whole" in cli("pagerank", rewritten(book(**NODEXL), "sheet2.xml", lambda xml: xml[:-40]), code=3).err
    padded = rewritten(book(**NODEXL), "styles.xml", lambda xml: xml + b" " * (4 << 20))
    assert "Use --memory" in cli("pagerank --memory 300M", padded, code=3).err
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 1 << 20)
    assert "the limit is 1.0 MiB" in cli("pagerank", padded, code=3).err
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "[excel]" in cli("pagerank", padded, code=3).err


SITE = """create table pages(id integer primary key autoincrement, url); insert into pages values (1, 'x'), (9, 'y');
    create table "the ""links"" here"(body, to_id, from_id, n);
    insert into "the ""links"" here" values (x'ff', 2, 1, 2), (null, '3', 2, 0.5);"""


def test_a_database_is_only_read(cli):
    before = Path(name := database(SITE, "a #b.db" if sys.platform == "win32" else "a #b?.db")).read_bytes()
    graph = mmrank.convert(name, weight="n", nodes=name, label="url", strict=True)
    assert (edges_of(graph), graph.num_nodes) == ({(1, 2): 2, (2, 3): 0.5}, 4)
    assert strictly(write("packed", gzip.compress(before)), where="n<1") == [(2, 3)]
    assert Path(name).read_bytes() == before
    assert "not a whole SQLite" in cli("pagerank", write("cut.db", before[:-4096]), code=3).err
    database("create view back as select 5 as source, null as target", name)
    assert "'back'" in cli("pagerank", name, code=3).err
    assert "row 1: an id is null" in cli("pagerank --table back", name, code=3).err


@pytest.mark.unix
def test_rows_that_are_still_in_the_log_count(cli):
    Path("folder").mkdir()
    with closing(sqlite3.connect("folder/g.db", isolation_level=None)) as writer:
        writer.executescript("pragma journal_mode=wal; create table t(source, target); insert into t values (1, 2)")
        for nodes in (2, 3):
            for given in ("folder/g.db", "folder"):
                assert len(json_rows(cli(f"pagerank {given} --store s{len(given)} --to jsonl").out)) == nodes
            writer.execute("insert into t values (2, 3)")


def test_an_index_does_not_change_the_order_of_rows():
    with closing(sqlite3.connect("g.db")) as database, database:
        database.executescript("create table links (src, dst, note); create index by_ends on links (src, dst)")
        database.executemany("insert into links values (?, ?, 'some text')", [(5, 6), (7, 8), (None, 1)])
    with pytest.raises(mmrank.InputError, match="row 3"):
        mmrank.convert("g.db")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("create table t (src, dst); insert into t values (cast(x'e9' as text), 'b')", "not UTF-8"),
        ("create view t as select blocked from sqlite_master", "cannot run this view"),
    ],
)
def test_what_sqlite_refuses_is_told_by_its_cause(script, cause):
    with closing(sqlite3.connect("g.db")) as database:
        database.executescript(script)
    with pytest.raises(mmrank.InputError, match=cause):
        mmrank.convert("g.db")
