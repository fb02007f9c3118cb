"""Fails the Nth write, sync, rename or removal for every N, by an error or by killing the process."""

import errno
import gzip
import itertools
import os
import shutil
import signal
import sys
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import arrays_of, as_text, edges_of, hidden_files, lay_out, random_edges, seeds, write

import mmrank
from mmrank.cli.process import run
from mmrank.output import destination
from mmrank.runtime.system import filesystem
from mmrank.store import writer

CALLS = ("pwrite", "fsync", "rename", "replace", "unlink", "rmdir", "mkdir", "link")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning", "ignore:.*fork.*:RuntimeWarning")


class FaultyFile:
    def __init__(self, file, hook):
        self._file, self.write = file, hook(file.write)

    def __getattr__(self, name):
        return getattr(self._file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()


def run_with_fault(line, number, kill):
    """Returns the exit code, or None if the run made fewer calls than `number`."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return None if code == 100 else code
    code, calls = 101, itertools.count()

    def hook(call):
        def faulty(*arguments, **keywords):
            if next(calls) == number:
                if kill:
                    os.kill(os.getpid(), signal.SIGKILL)
                raise OSError(errno.ENOSPC, "No space left on device")
            return call(*arguments, **keywords)

        return faulty

    try:
        for name in CALLS:
            setattr(os, name, hook(getattr(os, name)))
        filesystem.exchange = hook(filesystem.exchange)
        destination.open = lambda *arguments: FaultyFile(open(*arguments), hook)  # noqa: SIM115
        code = run(line.split())
        code = code if next(calls) > number else 100
    finally:
        os._exit(code)


def each_fault(line, kill, restore, state):
    """After every fault the state is the old or the new, and the next run succeeds and cleans up."""
    restore()
    old = state()
    assert run(line.split()) == 0
    new, seen = state(), set()
    assert new != old
    for number in itertools.count():
        restore()
        if (code := run_with_fault(line, number, kill)) is None:
            break
        assert code in ((-signal.SIGKILL,) if kill else (0, 1)), number
        assert state() in ([new] if code == 0 else [old, new]), number
        seen.add(state() == new)
        assert run(line.split()) == 0
        assert state() == new
        assert not hidden_files(), number
    assert seen == {False, True}
    print(f"{number} faults", file=sys.__stdout__)


CONVERT = "convert edges.txt --weight 3 -o store"
UPDATE = "update store --add add.txt --remove gone.txt"
RELABEL = "update store --nodes labels.txt --label 2"


def replacements():
    """All three publish in the same way. Relabelling makes few other calls, so it is the one that always tries each."""
    for case in itertools.product([CONVERT, UPDATE, RELABEL], [False, True], [True, False]):
        is_usual = case[0] == RELABEL or case in ((CONVERT, False, True), (UPDATE, True, True))
        yield pytest.param(*case, marks=pytest.mark.slow if is_usual else pytest.mark.exhaustive)


@pytest.mark.parametrize(("line", "kill", "can_exchange"), list(replacements()))
@pytest.mark.unix
def test_replacing_a_store(line, kill, can_exchange, tiny, monkeypatch):
    if not can_exchange:
        monkeypatch.setattr(filesystem, "exchange", lambda *_: False)
    write("edges.txt", as_text((f"n{a}", f"n{b}", 2) for a, b in random_edges(1, 12, 70)))
    write("add.txt", "1,2,1\n2,4,1\n"), write("gone.txt", "2,3\n"), write("labels.txt", "1,one\n")
    mmrank.convert([(1, 2, 1.0), (2, 3, 1.0)], "old", weight=3)

    def restore():
        shutil.rmtree("store", ignore_errors=True)
        shutil.copytree("old", "store")

    def state():
        mmrank.open("store").verify()
        return arrays_of("store")

    each_fault(f"{line} --threads 1 -q", kill, restore, state)


def deliveries():
    for once, kill, can_exchange in itertools.product(["--batch tue", "--only-new"], [False, True], [True, False]):
        is_usual = (once, kill, can_exchange) in (("--only-new", True, False), ("--batch tue", False, True))
        yield pytest.param(once, kill, can_exchange, marks=pytest.mark.slow if is_usual else pytest.mark.exhaustive)


@pytest.mark.parametrize(("once", "kill", "can_exchange"), list(deliveries()))
@pytest.mark.unix
def test_a_delivery_with_a_backup(once, kill, can_exchange, monkeypatch):
    if not can_exchange:
        monkeypatch.setattr(filesystem, "exchange", lambda *_: False)
    lay_out({"mon/add.txt": "1,2,1\n", "tue/add.txt": "1,2,0.5\n1,2,0.5\n"})
    mmrank.convert([(1, 2, 1.0)], "old", weight=3)
    mmrank.update("old", add="mon", batch="mon", backup="older")

    def restore():
        for kept, name in (("old", "store"), ("older", "backup")):
            shutil.rmtree(name, ignore_errors=True)
            shutil.copytree(kept, name)

    def state():
        store, backup = mmrank.open("store"), mmrank.open("backup")
        store.verify(), backup.verify()
        assert (edges_of(store)[1, 2], edges_of(backup)[1, 2]) in ((2, 1), (2, 2), (3, 2))
        return arrays_of("store"), Path("store/ledger.bin").read_bytes()

    each_fault(f"update store --add tue {once} --backup backup --strict --threads 1 -q", kill, restore, state)


@pytest.mark.parametrize("seed", seeds(2, 12))
@pytest.mark.slow
@pytest.mark.unix
def test_weeks_of_deliveries_with_retries_replays_and_crashes(seed):
    rng, by_batch = np.random.default_rng(seed), seed % 2 == 1
    lay_out({"add/0.csv": "Links\n0^1^1^ok\n1^0^1^ok\n", "gone/none": ""})
    mmrank.convert("add", "store", delimiter="^", skip_rows=1, weight=3, where="4=ok").close()
    model, lines, rows = Counter({(0, 1): 1, (1, 0): 1}), [], []
    for night in range(1, 22):
        if not (rows and by_batch and rng.random() < 0.3):  # only a batch may have the rows of the night before
            rows = [(*rng.integers(0, 6, 2).tolist(), night, state) for state in ("ok", *rng.choice(["ok", "no"], 4))]
        gone = [tuple(edge) for edge in rng.integers(0, 6, (2, 2)).tolist()] if rng.random() < 0.4 else []
        before = dict(model)
        for edge in gone:
            model.pop(edge, None)
        for *edge, weight, state in rows:
            model.update({tuple(edge): weight} if state == "ok" else {})
        write(f"add/{night}.csv.part", "Links\n5^")
        mmrank.update("store", add="add", strict=True).close()
        os.remove(f"add/{night}.csv.part")
        lay_out(
            {f"add/{night}.csv": "Links\n" + as_text(rows, "^"), f"gone/{night}.csv": "Links\n" + as_text(gone, "^")}
        )
        by_name = f"--add add/{night}.csv --remove gone/{night}.csv --batch {night}"
        once = by_name if by_batch else "--add add --remove gone"
        lines.append(f"update store {once} --backup backup --strict --threads 1 -q")
        for _ in range(rng.integers(0, 3)):
            run_with_fault(lines[-1], rng.integers(0, 200), kill=rng.random() < 0.5)
            assert edges_of(mmrank.open("store")) in (before, model)
        for line in (lines[-1], *rng.choice(lines, 2)):
            assert run(line.split()) == 0
            assert edges_of(mmrank.open("store")) == model
            assert edges_of(mmrank.open("backup")) == before
        old = Path(f"add/{rng.integers(0, night + 1)}.csv")
        content, how = old.read_bytes(), rng.choice(["packed", "moved", "resent"])
        if how != "resent":
            old.unlink()
        copy = write(f"add/old/{old.name}.{how}", gzip.compress(content) if how == "packed" else content)
        assert run(["update", "store", "--add", "add", "-q"]) == 3
        copy.unlink(), write(old, content)
        assert edges_of(mmrank.open("store")) == model
    mmrank.open("store").verify()
    assert not hidden_files()


@pytest.mark.parametrize("kill", [False, True])
@pytest.mark.parametrize("name", ["ranks.csv", "ranks.parquet", "ranks.csv.gz", "ranks.csv.zst"])
@pytest.mark.unix
def test_writing_a_result(kill, name, tiny):
    mmrank.convert(random_edges(1, 25), "store")
    each_fault(f"pagerank store -o {name} --threads 1 -q", kill, lambda: write(name, "old"), Path(name).read_bytes)


def test_data_is_synced_before_the_name_that_points_to_it(monkeypatch):
    events, sync, rename = [], filesystem.sync, os.rename
    monkeypatch.setattr(filesystem, "sync", lambda path: (events.append(path.name), sync(path)))
    monkeypatch.setattr(os, "rename", lambda *paths: (events.append("rename"), rename(*paths)))
    mmrank.convert([(1, 2)], "store")
    assert sorted(events[:-4]) == sorted(arrays_of("store"))
    assert events[-4:] == ["manifest.json", "new", "rename", Path.cwd().name]
    events.clear()
    mmrank.convert([(1, 2)])
    assert not events


def test_a_sync_that_fails_in_the_background_fails_the_run(monkeypatch):
    def sync(path):
        if threading.current_thread() is not threading.main_thread():
            raise OSError(errno.EIO, "")

    monkeypatch.setattr(writer, "_WORTH_SYNCING_EARLY", 1)
    monkeypatch.setattr(filesystem, "sync", sync)
    with pytest.raises(mmrank.ResourceError, match="Input/output error"):
        mmrank.convert([(1, 2)], "store", threads=1)
    assert not list(Path().iterdir())
