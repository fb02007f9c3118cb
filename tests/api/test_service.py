"""A graph that stays open while its store is replaced."""

import gc
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import hidden_files

import mmrank

EDGES = [(0, 1), (1, 2)]


@pytest.mark.unix
@pytest.mark.parametrize(
    "replace",
    [
        lambda: mmrank.update("store", add=[(0, 2)]),
        lambda: mmrank.update("store", nodes=[(0, "zero")], label=2),
        lambda: [mmrank.convert(EDGES, "store") for _ in range(3)],
    ],
)
def test_a_graph_is_stale_once_its_store_is_replaced(replace):
    graph = mmrank.convert(EDGES, "store")
    mmrank.update("store", add=[(2, 0)], output="other")
    assert not graph.stale
    replace()
    assert graph.stale
    assert not mmrank.open("store").stale
    assert graph.successors(0) == [1]


@pytest.mark.unix
def test_a_store_that_is_gone_has_not_been_replaced():
    graph = mmrank.convert(EDGES, "store")
    shutil.rmtree("store")
    assert not graph.stale
    assert not mmrank.convert(EDGES).stale


@pytest.mark.linux
def test_a_replaced_store_is_released_without_the_garbage_collector():
    mmrank.convert(EDGES, "store").close()
    gc.disable()
    try:
        mmrank.update("store", add=[(0, 2)]).close()
        assert str(Path.cwd()) not in Path("/proc/self/maps").read_text()
    finally:
        gc.enable()


def test_closing_lets_a_call_finish_and_then_removes_the_scratch_store():
    graph, begun, closed = mmrank.convert(EDGES, tmp=Path()), threading.Event(), threading.Event()

    def pause(*_):
        begun.set()
        assert closed.wait(60)

    with ThreadPoolExecutor() as pool:
        running = pool.submit(mmrank.pagerank, graph, iterations=3, trace=pause)
        assert begun.wait(60)
        graph.close()
        with pytest.raises(mmrank.UsageError, match="closed"):
            mmrank.pagerank(graph)
        assert hidden_files()
        closed.set()
    assert dict(running.result()) == dict(mmrank.pagerank(EDGES, iterations=3))
    assert not hidden_files()
