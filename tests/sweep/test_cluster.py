"""Real scheduler and worker processes, on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from distributed import Client
from support import python, random_edges, with_weights

import mmrank
from mmrank.sweep import cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard"]


@contextmanager
def dask(*arguments, prelude="pass"):
    program = f"{prelude}; from dask.__main__ import main; main()"
    command = [sys.executable, "-c", program, *arguments, *LOOPBACK, "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


class Cluster:
    def __init__(self, folder, stack):
        file, self.stack, self.workers = folder / "scheduler.json", stack, []
        self.scheduler = stack.enter_context(dask("scheduler", "--port", "0", "--scheduler-file", str(file)))
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def add_workers(self, count, prelude="pass"):
        for _ in range(count):
            worker = dask("worker", self.address, "--no-nanny", "--nthreads", "1", prelude=prelude)
            self.workers.append(self.stack.enter_context(worker))
        self.client.wait_for_workers(len(self.workers), timeout=60)


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 2)
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    with ExitStack() as stack:
        made = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        made.add_workers(3)
        yield made


@pytest.fixture
def graph(tiny):
    return mmrank.convert(with_weights(random_edges(1, 40, 250), 1), "store", weight=3)


@pytest.mark.parametrize("dangling", ["teleport", "uniform", "others", "drop"])
def test_pagerank_has_the_bytes_of_a_local_run(dangling, graph, three):
    options = {"dangling": dangling, "seeds": dict(zip(graph.ids()[::9], range(1, 9), strict=False)), "tol": 1e-5}
    there, here = (mmrank.pagerank(graph, cluster=where, **options) for where in (three.client, None))
    assert there.scores.tobytes() == here.scores.tobytes()


@pytest.mark.parametrize("command", ["pagerank", "hits"])
def test_the_command_writes_the_same_file(command, graph, three, cli):
    line = f"{command} store --to csv --top all"
    assert cli(f"{line} --cluster {three.address}").out == cli(line).out


def test_workers_keep_their_blocks_get_one_vector_a_sweep_and_hoard_nothing(graph, three, monkeypatch):
    sent, placed, held = [], set(), []
    scatter, submit = three.client.scatter, three.client.submit

    def counting_scatter(*arguments, workers, **keywords):
        sent.extend(workers)
        return scatter(*arguments, workers=workers, **keywords)

    def recording_submit(*task, workers, **keywords):
        placed.add((task[3], *workers))
        return submit(*task, workers=workers, **keywords)

    def count_held(*_):
        held.append(sum(three.client.run(lambda dask_worker: len(dask_worker.data)).values()))

    monkeypatch.setattr(three.client, "scatter", counting_scatter)
    monkeypatch.setattr(three.client, "submit", recording_submit)
    mmrank.pagerank(graph, iterations=12, cluster=three.client, trace=count_held)
    assert [sent.count(worker) for worker in set(sent)] == [12, 12, 12]
    assert len(placed) == len(dict(placed)) > 3
    assert max(held) <= 2 * (len(placed) + 3)


def test_a_worker_that_sees_another_store_or_none_is_named(graph, three):
    mmrank.convert([(1, 2)], "store")
    with pytest.raises(mmrank.ResourceError, match=r"worker tcp.*another version of the store"):
        mmrank.pagerank(graph, cluster=three.client)
    shutil.rmtree("store")
    with pytest.raises(mmrank.ResourceError, match="cannot see the store"):
        mmrank.hits(graph, cluster=three.client)


def test_a_worker_that_dies_costs_only_time(graph, empty):
    empty.add_workers(2)

    def kill_at_the_third(step, _):
        if step == 3:
            empty.workers[0].kill()

    there = mmrank.pagerank(graph, iterations=8, cluster=empty.address, trace=kill_at_the_third)
    assert there.scores.tobytes() == mmrank.pagerank(graph, iterations=8).scores.tobytes()


def test_a_scheduler_that_dies_is_an_error(graph, empty):
    empty.add_workers(1)
    with pytest.raises(mmrank.ResourceError, match="does not answer"):
        mmrank.pagerank(
            graph, iterations=8, cluster=empty.address, trace=lambda step, _: step and empty.scheduler.kill()
        )


def test_no_workers_and_then_another_version(graph, empty):
    with pytest.raises(mmrank.ResourceError, match="no workers"):
        mmrank.pagerank(graph, cluster=empty.address)
    empty.add_workers(1, prelude="import mmrank; mmrank.__version__ = '0.0.1'")
    with pytest.raises(mmrank.ResourceError, match=r"has mmrank 0\.0\.1"):
        mmrank.pagerank(graph, cluster=empty.address)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(listening, graph, cli, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        assert "does not answer" in cli(f"pagerank store --cluster 127.0.0.1:{silent.getsockname()[1]}", code=1).err


def test_an_address_that_is_none(graph, cli):
    assert "--cluster" in cli("pagerank store --cluster tcp://127.0.0.1:port", code=2).err


def test_without_dask_the_extra_is_named(graph, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "'cluster' extra" in cli("hits store --cluster 127.0.0.1:1", code=1).err


def test_a_local_run_opens_no_socket():
    program = """
import sys
sys.addaudithook(lambda event, _: event.startswith("socket.") and print(event))
from mmrank.cli.process import run
sys.exit(run("hits edges.csv -o ranks.parquet".split()))
"""
    Path("edges.csv").write_text("1,2\n")
    assert python(program) == ""
