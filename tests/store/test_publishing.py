import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import COMMAND, as_text, edges_of, hidden_files, write

import mmrank
from mmrank.read.text.delimited import RowParser
from mmrank.runtime.system import filesystem


@contextmanager
def waiting_writer(*arguments):
    """A process that has begun its work, and waits for its input."""
    with subprocess.Popen([*COMMAND, *arguments], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            while not list(Path().glob(".mmrank-work-*/[ns]*")):
                assert process.poll() is None
                time.sleep(0.01)
            yield process
        finally:
            process.kill()


def test_a_second_writer_is_refused_until_the_first_dies(cli):
    write("edges.csv", "1,2\n")
    with waiting_writer("convert", "-", "-o", "store"):
        assert "another process" in cli("convert edges.csv -o store", code=5).err
    assert hidden_files()
    cli("convert edges.csv -o store")
    assert not hidden_files()


def test_the_scratch_files_of_a_live_run_are_left_alone(cli):
    write("edges.csv", "1,2\n")
    with waiting_writer("pagerank", "-", "--tmp", ".") as process:
        cli("pagerank edges.csv --tmp .")
        process.communicate(b"1,2\n")
        assert process.returncode == 0
    assert not hidden_files()


@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.unix
def test_a_reader_gets_one_version_and_keeps_it(can_exchange, monkeypatch):
    if not can_exchange:
        monkeypatch.setattr(filesystem, "exchange", lambda *_: False)
    versions = [{(1, 2): 1.0, (2, 3): 1.0}, {(6, 4): 1.0, (4, 5): 1.0}]
    first = mmrank.convert(list(versions[0]), "store")
    with ThreadPoolExecutor() as pool:
        writer = pool.submit(lambda: [mmrank.convert(list(versions[turn % 2]), "store").close() for turn in range(40)])
        while not writer.done():
            assert edges_of(mmrank.open("store")) in versions
        writer.result()
    assert edges_of(first) == versions[0]


@pytest.mark.parametrize("theirs", ["place/notes.txt", "place/manifest.json", "place"])
def test_what_is_no_store_is_never_replaced(theirs, cli):
    write(theirs, "{}")
    cli("convert -o place", write("edges.csv", "1,2\n"), code=2)
    assert Path(theirs).read_text() == "{}"


def test_a_file_of_the_users_inside_a_store_is_not_lost(cli):
    cli("convert -o store", write("edges.csv", "1,2\n"))
    write("store/notes.txt", "mine")
    assert "notes.txt" in cli("convert edges.csv -o store", code=2).err
    assert Path("store/notes.txt").read_text() == "mine"


@pytest.mark.unix
def test_a_link_to_a_store_stays_a_link():
    mmrank.convert([(1, 2)], "real")
    Path("link").symlink_to("real")
    mmrank.convert([(3, 4)], "link")
    assert Path("link").is_symlink()
    assert 3 in mmrank.open("real")


@pytest.mark.unix
def test_a_store_is_reused_only_while_its_sources_and_options_are_unchanged(cli):
    def reused(options=""):
        return "reused" in cli(f"pagerank edges.csv --store store {options}").err

    before = write("edges.csv", "1,2\n").stat()
    assert [reused(), reused("--damping 0.5"), reused("--undirected"), reused()] == [False, True, False, False]
    os.utime(write("edges.csv", "1,3\n"), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [reused(), reused()] == [False, True]
    assert 3 in mmrank.open("store")
    Path("store/Tcol.npy").unlink()
    assert [reused(), reused()] == [False, True]


def test_a_source_that_changes_while_it_is_read_is_noticed(tiny, monkeypatch):
    file, parse = write("edges.csv", as_text(((i, i) for i in range(500)), ",")), RowParser.parse

    def parse_and_change(*arguments):
        with file.open("r+") as opened:
            opened.write("1")
        return parse(*arguments)

    monkeypatch.setattr(RowParser, "parse", parse_and_change)
    with pytest.raises(mmrank.InputError, match="changed while"):
        mmrank.convert(file, "store")
    assert not Path("store").exists()
