"""Real scheduler and worker processes, on loopback."""

import asyncio
import json
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import python, random_edges, with_weights

import mmrank
from mmrank.cluster import client, connection
from mmrank.results.scores import ScoresInFile

NO_MMRANK = "import sys; sys.modules['mmrank'] = None"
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
        self.scheduler = stack.enter_context(
            dask("scheduler", "--port", "0", "--scheduler-file", str(file), prelude=NO_MMRANK)
        )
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
    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 3)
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


@pytest.mark.parametrize(
    "line",
    [
        "pagerank store --top all --scale mean",
        "pagerank store --top 3 --reverse",
        "pagerank store --seed-sets sets.csv --iterations 4 --exclude neighbours --top 2",
        "pagerank store --start old.csv --seed SEED --exclude seeds",
        "hits store --top all --by hub",
        "hits store --top 4",
        "pagerank store --top all --iterations 0",
        "hits store --top all --iterations 0",
        "pagerank store --seed-sets sets.csv --exclude neighbours --top 5",
        "pagerank store --seed-sets sets.csv --top all --scale max --reverse",
        "pagerank store --seed-sets sets.csv --tol 1e-13 --damping 0.5",
        "hits store --iterations 3 --start old.csv --update simultaneous",
        "katz store --top all",
        "katz store --reverse --scale max --start old.csv",
        "eigenvector store --top all --scale sum",
        "eigenvector store --top 3 --reverse",
        "compare store --rankings katz,eigenvector,hub",
        "explain store SEED",
        "compare store",
    ],
)
def test_the_command_writes_the_same_and_says_the_same(line, graph, three, cli):
    mmrank.pagerank(graph, damping=0.5).write("old.csv", top=9)
    Path("sets.csv").write_text("".join(f"{node}\n" for node in graph.ids()[: 2 if "--iterations" in line else 11]))
    line = f"{line} --to csv".replace("SEED", str(graph.ids()[3]))
    assert cli(f"{line} --cluster {three.address}") == cli(line)


def test_eigenvector_centrality_by_components_has_the_bytes_of_a_local_run(tiny, three):
    """Two chains of equal rings, which need every level to be solved."""
    rings = [(9 * ring + at, 9 * ring + (at + 1) % 9, 2.0) for ring in range(5) for at in range(9)]
    graph = mmrank.convert([*rings, (0, 9, 1.0), (9, 18, 1.0), (9, 27, 3.0), (44, 0, 0.0)], "store", weight=3)
    there, here = (mmrank.eigenvector(graph, scale="max", cluster=where) for where in (three.client, None))
    assert there.scores.tobytes() == here.scores.tobytes()
    assert here.scores == pytest.approx([0] * 18 + [1 / 3] * 9 + [1] * 9 + [0] * 9, abs=1e-8)


def wait_until_no_job_is_kept(cluster):
    deadline = time.monotonic() + 60  # half the time after which a worker gives a job up unasked
    while any(cluster.client.run(lambda: len(sys.modules["mmrank.cluster.worker"]._runs)).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_client_loads_the_scores_only_when_asked_and_the_workers_keep_nothing(graph, three):
    there, here = (mmrank.pagerank(graph, cluster=where) for where in (three.client, None))
    node = here.top(1)[0][0]
    assert (there.to_arrow(), there[node], there.certain) == (here.to_arrow(), here[node], here.certain)
    assert isinstance(there._solution.scores["score"], ScoresInFile)
    assert pickle.loads(pickle.dumps(there)).values() == here.values()
    wait_until_no_job_is_kept(three)


def test_the_clients_budget_need_not_hold_the_graph(three, cli):
    mmrank.convert([(1, 2)], "store", nodes=np.arange(1_000_000))
    cli("pagerank store --memory 242M", code=1)
    assert (
        cli(f"pagerank store --memory 242M --top 1 --to tsv --columns node --cluster {three.address}").out
        == "node\n2\n"
    )


def test_workers_that_share_the_clients_process(graph):
    settings = {"n_workers": 2, "processes": False, "dashboard_address": "127.0.0.1:0"}
    settings["worker_dashboard_address"] = settings["dashboard_address"]
    with LocalCluster(**settings) as local, Client(local, set_as_default=False) as own:
        assert mmrank.hits(graph, cluster=own).hub.values() == mmrank.hits(graph).hub.values()
        assert mmrank.pagerank(graph, cluster=local).values() == mmrank.pagerank(graph).values()


@pytest.mark.unix
def test_a_worker_that_sees_another_store_or_none_is_named(graph, three):
    mmrank.convert([(1, 2)], "store")
    with pytest.raises(mmrank.ResourceError, match=r"worker tcp.*another version of the store"):
        mmrank.pagerank(graph, cluster=three.client)
    shutil.rmtree("store")
    with pytest.raises(mmrank.ResourceError, match="cannot see the store"):
        mmrank.hits(graph, cluster=three.client)


def pause(cluster):
    def set_status(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would soon resume
        dask_worker.status = type(dask_worker.status).paused

    cluster.client.run(set_status, workers=sorted(cluster.client.nthreads())[:1])


UPSETS = {
    "killed": lambda cluster: cluster.workers[0].kill(),
    "frozen": lambda cluster: cluster.workers[1].send_signal(signal.SIGSTOP),
    "paused": pause,
    "added": lambda cluster: cluster.add_workers(1),
}


@pytest.mark.unix
@pytest.mark.parametrize("upset", UPSETS)
def test_a_change_of_workers_in_mid_run_costs_only_time(upset, graph, empty, monkeypatch):
    empty.add_workers(2)
    steps, textbook = [], {"iterations": 8}

    def upset_at_the_third(step, _):
        steps.append(step)
        if step == 3:
            UPSETS[upset](empty)

    there = mmrank.pagerank(graph, cluster=empty.address, trace=upset_at_the_third, **textbook)
    assert there.values() == mmrank.pagerank(graph, **textbook).values()
    assert steps == [*range(9)]
    assert mmrank.pagerank(graph, cluster=empty.address).values() == mmrank.pagerank(graph).values()


def test_a_worker_that_dies_while_the_scores_are_fetched(graph, empty, monkeypatch):
    empty.add_workers(2)
    ask = connection.Connection.ask

    def kill_at_the_second_range(self, workers, token, call, *arguments):
        if call == "scores" and arguments[0]:
            empty.workers[0].kill()
        return ask(self, workers, token, call, *arguments)

    monkeypatch.setattr(connection.Connection, "ask", kill_at_the_second_range)
    assert mmrank.hits(graph, cluster=empty.address).hub.values() == mmrank.hits(graph).hub.values()


@pytest.mark.parametrize("fault", ["refused", "silent"])
def test_a_worker_that_cannot_reach_the_others_is_the_one_that_goes(fault, graph, three, monkeypatch):
    def cut_off(dask_worker):
        async def call(**_):
            await asyncio.sleep(60 if fault == "silent" else 0)
            raise ConnectionError

        dask_worker.usual_rpc = dask_worker.rpc
        dask_worker.rpc = mock.Mock(wraps=dask_worker.rpc, return_value=mock.Mock(mmrank=call, echo=call))

    def mend(dask_worker):
        dask_worker.rpc = dask_worker.usual_rpc

    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 2)
    *healthy, broken = sorted(three.client.nthreads())
    attempts, begin = [], client._Attempt.begin
    monkeypatch.setattr(client._Attempt, "begin", lambda self, *job: attempts.append(self.workers) or begin(self, *job))
    three.client.run(cut_off, workers=[broken])
    try:
        assert mmrank.pagerank(graph, cluster=three.client).values() == mmrank.pagerank(graph).values()
    finally:
        three.client.run(mend, workers=[broken])
    assert attempts == [[*healthy, broken], healthy]
    wait_until_no_job_is_kept(three)


def test_a_worker_may_know_itself_by_another_name(graph, three):
    def rename(dask_worker):
        dask_worker._address = dask_worker.address.replace("127.0.0.1", "localhost")

    def mend(dask_worker):
        dask_worker._address = dask_worker.address.replace("localhost", "127.0.0.1")

    three.client.run(rename)
    try:
        assert mmrank.pagerank(graph, cluster=three.client).values() == mmrank.pagerank(graph).values()
    finally:
        three.client.run(mend)


def test_another_python_is_named_before_any_bytecode_is_sent(graph, three, monkeypatch):
    monkeypatch.setattr(connection.platform, "python_version_tuple", lambda: ("3", "1", "0"))
    with pytest.raises(mmrank.ResourceError, match=r"has Python 3.*with 3\.1,"):
        mmrank.pagerank(graph, cluster=three.client)


def test_a_series_that_diverges_says_how_far_it_came(graph, three):
    iterations = []
    for cluster in (None, three.client):
        with pytest.raises(mmrank.ConvergenceError, match="diverges") as raised:
            mmrank.katz(graph, alpha=100, cluster=cluster)
        iterations.append(raised.value.iterations)
    assert iterations[0] == iterations[1] > 0


def test_an_unforeseen_error_of_a_worker_is_passed_on(graph, three, monkeypatch):
    monkeypatch.setattr(client, "_job", lambda *_: None)
    with pytest.raises(mmrank.ResourceError, match="AttributeError"):
        mmrank.pagerank(graph, cluster=three.client)


def test_a_scheduler_with_an_idle_timeout_stays_up_during_a_run(graph):
    settings = {"n_workers": 1, "processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with LocalCluster(**settings, scheduler_kwargs={"idle_timeout": "2s"}) as cluster:
        ranking = mmrank.pagerank(graph, iterations=14, cluster=cluster, trace=lambda *_: time.sleep(0.3))
        assert cluster.scheduler.status.name == "running"
    assert ranking.values() == mmrank.pagerank(graph, iterations=14).values()


def test_a_scheduler_that_dies_is_an_error(graph, empty):
    empty.add_workers(1)

    def kill_everything(*_):
        for process in (empty.scheduler, *empty.workers):
            process.kill()

    with pytest.raises(mmrank.ResourceError, match="does not answer"):
        mmrank.pagerank(graph, iterations=8, cluster=empty.address, trace=kill_everything)


def test_no_workers_and_then_another_version(graph, empty):
    with pytest.raises(mmrank.ResourceError, match="no workers"):
        mmrank.pagerank(graph, cluster=empty.address)
    empty.add_workers(1, prelude="import mmrank; mmrank.__version__ = '0.0.1'")
    with pytest.raises(mmrank.ResourceError, match=r"has mmrank 0\.0\.1"):
        mmrank.pagerank(graph, cluster=empty.address)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(listening, graph, cli, monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 1)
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
