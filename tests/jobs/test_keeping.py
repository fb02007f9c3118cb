"""By default nothing is lost, and nothing leaks."""

import errno
import json
import os
import random
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from support import arrays_of, as_text, csv_rows, edges_of, python, random_edges, run, seeds, with_weights, write

import mmrank
from mmrank.runtime import scratch

NAMES = ["source", "target", "from", "to", "weight", "id", "a" * 90 + "1", "a" * 90 + "2", "payer", "it's", "x, y", "é"]


@pytest.mark.parametrize("seed", seeds(25, 200))
def test_under_any_names_and_order_an_update_gives_what_a_conversion_does(seed):
    rng = random.Random(seed)
    names, name_of = rng.sample(NAMES, 4), rng.choice([int, "n{}".format])
    rows = [(name_of(a), name_of(b), w, rng.choice("xxy")) for a, b, w in with_weights(random_edges(seed), seed)]
    options = dict(zip(("source", "target", "weight"), names, strict=False)) | {"where": {names[3]: "x"}}

    def saved(file, some):
        order = rng.sample(range(4), 4)
        table = [[f'"{names[at]}"' for at in order], *([row[at] for at in order] for row in some)]
        return write(file, as_text(table, rng.choice(",;\t")))

    mmrank.convert(saved("whole", rows), "converted", **options).close()
    mmrank.convert(saved("first", rows[:200]), "updated", **options).close()
    mmrank.update("updated", add=[saved("second", rows[200:300]), saved("third", rows[300:])], strict=True).close()
    assert arrays_of("updated") == arrays_of("converted")


@pytest.mark.parametrize(
    ("options", "changes", "is_refused"),
    [
        ({"largest": "weak"}, {"add": [("y", "x")]}, True),
        ({"largest": "weak"}, {"remove": [("a", "b")]}, True),
        ({"largest": "weak"}, {"add": [("c", "a")]}, False),
        ({"keep": ["a", "b"]}, {"add": [("b", "c")]}, True),
        ({"keep": ["a", "b"]}, {"remove": [("a", "b")]}, False),
        ({"group_by": {"a": "A", "b": "B"}}, {"add": [("b", "a")]}, True),
        ({"group": "host"}, {"remove": [("http://p/1", "http://q/")]}, True),
        ({"group": "host"}, {"remove": [("p", "q")]}, False),
    ],
)
def test_changes_that_a_stores_shape_cannot_be_applied_to_are_refused(options, changes, is_refused):
    edges = [("a", "b"), ("b", "c"), ("x", "y"), ("http://p/1", "http://q/")]
    with mmrank.convert(edges, "store", **options) as graph:
        before = edges_of(graph)
    if is_refused:
        with pytest.raises(mmrank.InputError, match="whole graph"):
            mmrank.update("store", **changes)
    else:
        mmrank.update("store", strict=True, **changes).close()
    assert (edges_of(mmrank.open("store")) == before) == is_refused


@pytest.mark.parametrize(
    "line",
    [
        "convert whole -o store",
        "convert other -o store",
        "update other --add day -o store",
        "update other --add day -o store --dry-run",
        "update other --add day --backup store",
    ],
)
def test_updates_give_way_only_to_a_store_of_the_same_conversion(line, cli):
    cli("convert -o store", write("whole", "a,b\n"))
    cli("convert -o other", write("another", "x,y\n"))
    for row in ("b,c\n", "c,d\n", "d,e\n"):
        cli("update store --backup old --add", write("day", row))
    cli("update old --add day -o store")
    before = arrays_of("store")
    assert "--overwrite" in cli(line, code=2).err
    assert arrays_of("store") == before
    cli(f"{line} --overwrite")


def test_stores_of_data_in_memory_come_from_different_conversions():
    for name in "ab":
        mmrank.convert([(name, "x")], name).close()
    mmrank.update("a", add=[("x", "y")]).close()
    with pytest.raises(mmrank.UsageError, match="overwrite=True"):
        mmrank.update("b", add=[("x", "z")], output="a")


@pytest.mark.unix
@pytest.mark.parametrize("closed", [0o077, 0o027])
def test_a_copy_is_no_more_open_than_its_store(closed, cli):
    def paths(store):
        return [Path(store), *Path(store).iterdir()]

    cli("convert -o store", write("whole", "a,b\n"))
    cli("pagerank store -o ranks.csv")
    for path in (*paths("store"), Path("ranks.csv")):
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~closed)
    cli("convert whole -o store")
    cli("update store --backup old --add", write("mon", "b,c\n"))
    cli("update store -o next --add", write("tue", "c,d\n"))
    cli("convert store -o part --match a|b")
    cli("pagerank store -o ranks.csv")
    every = [path for name in ("store", "old", "next", "part") for path in paths(name)]
    assert not [path for path in (*every, Path("ranks.csv")) if path.stat().st_mode & closed]


@pytest.fixture
def database():
    with closing(sqlite3.connect("g.db", isolation_level=None)) as opened:
        opened.executescript("create table links(source, target); insert into links values (1, 2)")
        yield opened


@pytest.mark.unix
def test_the_caller_keeps_its_locks_on_a_database(database):
    database.execute("begin immediate")
    mmrank.convert("g.db", "store", nodes=[9]).close()
    mmrank.update("store", remove=["g.db"]).close()
    writer = "import sqlite3; sqlite3.connect('g.db', 0).execute('begin immediate')"
    assert b"locked" in subprocess.run([sys.executable, "-c", writer], capture_output=True).stderr


@pytest.mark.unix
def test_the_log_of_a_database_is_found_behind_a_link(database, cli):
    database.execute("pragma journal_mode = wal")
    os.symlink("g.db", "latest.db")
    for node in (3, 4):
        cli("indegree latest.db --store store")
        database.execute("insert into links values (2, ?)", [node])
    assert mmrank.open("store").num_edges == 2
    assert "has grown" in cli("update store --add latest.db", code=3).err


def test_a_store_is_stale_once_its_list_of_nodes_gains_a_row(cli):
    write("edges.csv", "1,2\n2,3\n")
    line = "indegree edges.csv --keep list.db --store part --to csv --columns node"
    with closing(sqlite3.connect("list.db")) as database:
        database.executescript("pragma journal_mode=wal; create table t(id); insert into t values (1), (2)")
        assert cli(line).out.split() == ["node", "2", "1"]
        database.executescript("insert into t values (3)")
        assert cli(line).out.split() == ["node", "2", "3", "1"]


def test_no_output_replaces_the_list_that_a_store_was_made_with(cli):
    mmrank.convert([(1, 2), (2, 3)], "part", keep=write("list.csv", "1\n2\n")).close()
    assert "also an input" in cli("pagerank part -o list.csv", code=2).err


def test_the_advice_for_an_interrupted_write_leads_to_the_committed_rows(database, cli):
    python("""
import os, sqlite3
database = sqlite3.connect("g.db", isolation_level=None)
database.executescript("pragma cache_size = 1; begin")
database.executemany("insert into links values (?, 0)", zip(range(50_000)))
os._exit(0)
""")
    assert "open it once" in cli("convert g.db -o store", code=1).err
    database.execute("select name from sqlite_master")
    assert mmrank.convert("g.db").num_edges == 1


def test_on_a_full_disk_no_summary_says_ok(cli, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "")

    line = f"pagerank {write('g', 'a,b')} -o ranks.csv --summary run.json"
    cli(line)
    monkeypatch.setattr(scratch.ScratchFolder, "__init__", fail)
    cli(line, code=1)
    assert json.loads(Path("run.json").read_text())["status"] == "failed"


def test_a_guard_does_not_pass_for_want_of_a_last_ranking(cli):
    write("ranks.csv", "damaged")
    assert "Remove it" in cli(f"pagerank {write('g', 'a,b')} -o ranks.csv --fail-below 0.5", code=6).err
    assert Path("ranks.csv").read_text() == "damaged"


def test_a_report_quotes_nothing_of_the_input_but_the_graph(cli):
    write("g", "Secret plans\n\nsource,target,type\na,b,lawsuit\nb,a,bribe\n,hush,x\n")
    cli("report g -o r.html --on-bad-row skip")
    page = Path("r.html").read_text()
    assert "1 warning" in page
    assert not [word for word in ("Secret", "lawsuit", "hush") if word in page]


@pytest.mark.parametrize("weight", [False, 3])
def test_an_export_guards_formulas_and_reads_back(weight, cli):
    ids = ["=1+1", "@a,b", "'-c", "'d", "-5", "+"]
    with mmrank.convert([(a, b, 2.0) for a in ids for b in ids], "store", weight=weight) as graph:
        edges = edges_of(graph)
    for option in ("", "--raw"):
        cli(f"export store -o g.csv {option}")
        assert any(row["source"][0] in "=@+-" for row in csv_rows(Path("g.csv").read_text())) == bool(option)
        assert edges_of(mmrank.convert("g.csv", strict=True)) == edges


@pytest.mark.parametrize("name", ["g.gexf", "g.gexf.gz", "g.jsonl", "g.db", "g.dot"])
def test_an_export_is_refused_a_name_that_it_cannot_live_up_to(name, cli):
    mmrank.convert([(1, 2)], "store").close()
    assert "does not write" in cli(f"export store -o {name}", code=2).err


@pytest.mark.unix
@pytest.mark.parametrize("line", ["pagerank store --to csv", "export store", "export store -o /dev/stdout"])
def test_a_terminal_gets_no_escape_sequence(line):
    mmrank.convert([("\x1b[2J", "\x9b0m")], "store").close()
    screen, terminal = os.openpty()
    subprocess.run([sys.executable, "-m", "mmrank", *line.split(), "-q"], stdout=terminal, check=True)
    shown = os.read(screen, 4096).decode()
    os.close(screen), os.close(terminal)
    assert "\\x1b[2J" in shown
    assert not {"\x1b", "\x9b"} & set(shown)
    assert b"\x1b" in run(*line.split()).stdout
