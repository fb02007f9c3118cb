"""Other systems, and unusual places to run."""

import errno
import io
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import as_text, hidden_files, random_edges, write

import mmrank
from mmrank.output import destination
from mmrank.runtime import scratch
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.system import filesystem, machine, mapping
from mmrank.store import publish
from mmrank.store.mapped import MappedArray


def pretend(monkeypatch, platform):
    for module in (filesystem, mapping):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))


def test_every_command_leaves_nothing_behind(any_buffers, cli):
    write("edges.csv", as_text(((f"n{a}", f"n{b}", 2) for a, b in random_edges(1)), ","))
    write("day.csv", "n1,n777,1\n"), write("labels.csv", "id,name\nn1,one\n"), write("sets.csv", "n1\nn2\n")
    for line in 2 * [
        "convert edges.csv --weight 3 -o store --max-shrink 0.5 --overwrite",
        "update store --add day.csv --remove day.csv",
        "update store --nodes labels.csv --label name",
        "pagerank edges.csv --store kept -o ranks.parquet --warm --changes changes.txt --summary run.json",
        "hits edges.csv --reverse -o hits.csv.gz",
        "pagerank store --seed-sets sets.csv",
        "diff ranks.parquet hits.csv.gz",
        "export store -o edges.parquet",
        "convert edges.parquet -o kept",
        "verify store",
    ]:
        cli(f"{line} --tmp .")
        assert not hidden_files(), line
    for line, code in (
        ("convert day.csv -o store --max-shrink 0.5 --overwrite", 6),
        ("pagerank edges.csv --seed nobody", 3),
    ):
        cli(f"{line} --tmp .", code=code)
        assert not hidden_files(), line


@pytest.mark.windows
def test_on_windows_an_open_graph_stops_a_replacement_and_a_ranking_does_not():
    graph = mmrank.convert(np.arange(200_000).reshape(-1, 2), "store")
    ranking = mmrank.indegree(graph)
    with pytest.raises(mmrank.BusyError, match="is open"):
        mmrank.update("store", add=[(0, 2)])
    graph.close()
    assert mmrank.update("store", add=[(0, 2)]).num_edges == 100_001
    assert ranking.top(1)[0][0] == 1


def test_a_store_that_cannot_be_moved_aside_is_busy_and_stands(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    mmrank.convert([(1, 2)], "store").close()
    for name, stand_in in (
        ("exchange", lambda *_: False),
        ("can_remove_open_files", lambda: False),
        ("rename", refuse),
    ):
        monkeypatch.setattr(filesystem, name, stand_in)
    with pytest.raises(mmrank.BusyError, match="is open"):
        mmrank.update("store", add=[(0, 2)])
    assert mmrank.open("store").num_edges == 1


def resident_file_pages():
    return int(Path("/proc/self/statm").read_text().split()[2])


@pytest.mark.linux
@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_window_leaves_the_resident_set(platform, monkeypatch):
    with closing(scratch_array(Path(), np.int64)) as file:
        file.append(np.arange(1 << 23))
        pretend(monkeypatch, platform)
        array, before = MappedArray(file), resident_file_pages()
        for _ in range(2):
            assert sum(int(values.sum()) for _, values in array.windows(4 << 20)) == (1 << 23) * ((1 << 23) - 1) // 2
            assert resident_file_pages() - before < (8 << 20) // 4096


@pytest.mark.linux
def test_macos_is_asked_to_reach_the_disk(monkeypatch):
    asked = []
    pretend(monkeypatch, "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, how: asked.append(how)))
    filesystem.sync(write("file", "data"))
    assert asked == [51]


@pytest.mark.windows
def test_on_windows_only_the_names_of_inputs_have_wildcards(cli):
    Path("day[1]").mkdir()
    write("day[1]/a.txt", "x *\n"), write("day[1]/b.txt", "* y\n")
    assert cli("pagerank day[1]/*.txt --seed * --top all --to tsv --columns node").out.split() == [
        "node",
        "*",
        "y",
        "x",
    ]


def test_a_reader_finds_a_store_that_is_set_aside():
    mmrank.convert([(1, 2)], "store").close()
    with publish.drafting(Path("store")):
        Path("store").rename(publish.set_aside(Path("store")))
        with mmrank.open("store") as graph:
            assert graph.num_edges == 1


def test_a_file_may_end_in_control_z():
    assert mmrank.convert([("a", "z\x1a")], "store").successors("a") == ["z\x1a"]


@pytest.mark.windows
def test_on_windows_an_output_that_is_open_is_named(cli):
    write("edges.csv", "1,2\n")
    with write("ranks.csv", "old").open():
        assert "ranks.csv: the file is open" in cli("pagerank edges.csv -o ranks.csv", code=1).err


def test_unbuffered_output_is_written_whole(monkeypatch):
    class Stingy(io.FileIO):
        def write(self, data):
            return super().write(data[:3])

    with Stingy("out", "w") as raw:
        monkeypatch.setattr(sys, "stdout", SimpleNamespace(buffer=raw, flush=raw.flush))
        with destination.writing(None) as out:
            out.write(b"more than three")
    assert Path("out").read_text() == "more than three"


@pytest.mark.windows
def test_windows_has_its_memory_and_its_closed_pipes():
    assert machine.usable_memory() < sys.maxsize
    assert filesystem.is_closed_pipe(OSError(errno.EINVAL, ""))


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "")

    monkeypatch.setattr("fcntl.flock", flock)


HOLDER = """
import errno, fcntl, sys, pathlib, mmrank.store.publish
def flock(*_): raise OSError(errno.ENOLCK, "")
fcntl.flock = flock
with mmrank.store.publish.drafting(pathlib.Path("store")):
    print(flush=True), sys.stdin.read()
"""


@pytest.mark.linux
def test_without_locks_there_is_still_one_writer(no_locks, cli):
    write("edges.csv", "1,2\n")
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert ".store.mmrank-lock-claim" in cli("convert edges.csv -o store", code=5).err
        holder.kill()
    cli("convert edges.csv -o store")
    assert not hidden_files()


@pytest.mark.linux
def test_without_locks_live_scratch_folders_are_kept(no_locks):
    with scratch.ScratchFolder(Path()) as first, scratch.ScratchFolder(Path()):
        assert first.exists()
    assert not hidden_files()
