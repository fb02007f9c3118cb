#!/usr/bin/env python3
"""Time PageRank and HITS on threads and on one-thread Dask workers on loopback, and count the bytes. Needs Linux."""

import argparse
import logging
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client, LocalCluster
from timing import MMRANK, measure, print_table

import mmrank


class Run(NamedTuple):
    seconds: float
    sweeps: int
    top: object


def loopback_bytes() -> int:
    (line,) = (line for line in Path("/proc/net/dev").read_text().splitlines() if line.strip().startswith("lo:"))
    return int(line.partition(":")[2].split()[0])


@contextmanager
def workers(count: int) -> Iterator[Any]:
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    # A worker that is closed in the middle of a heartbeat logs a traceback.
    settings["silence_logs"] = logging.CRITICAL
    with LocalCluster(n_workers=count, **settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def run(algorithm: str, graph: mmrank.Graph, cluster: Any) -> Run:
    began = time.perf_counter()
    if algorithm == "pagerank":
        ranking, sweeps_to_a_round = mmrank.pagerank(graph, cluster=cluster), 1
    else:
        ranking, sweeps_to_a_round = mmrank.hits(graph, cluster=cluster).authority, 2
    top = ranking.top(1000)
    return Run(time.perf_counter() - began, sweeps_to_a_round * ranking.iterations, top)


def one_round(stores: list[str], count: int) -> Iterator[tuple[tuple[str, str], Run]]:
    """On so many workers, or with none on threads. One cluster lives at a time, since an idle one takes CPU too."""
    with workers(count) if count else nullcontext() as cluster:
        for store in stores:
            graph = mmrank.open(store, threads=2)
            # Brief runs, which load the kernels and bring the edges into the page cache.
            mmrank.pagerank(graph, cluster=cluster, tol=1)
            mmrank.hits(graph, cluster=cluster, tol=1)
            for algorithm in ("pagerank", "hits"):
                yield (store, algorithm), run(algorithm, graph, cluster)


def print_command(store: str, client: Any) -> None:
    """The command fetches only the top, so nearly all its bytes are those of the sweeps."""
    rows = [("command, on two workers", "client's peak MiB", "MB a sweep")]
    for algorithm, sweeps_to_a_round in (("pagerank", 1), ("hits", 2)):
        moved = loopback_bytes()
        command = [*MMRANK, algorithm, store, "--cluster", client.scheduler.address, "--quiet", "--summary", "-"]
        with tempfile.TemporaryDirectory() as folder:
            facts = measure(command, Path(folder))
        for_each_sweep = (loopback_bytes() - moved) / (sweeps_to_a_round * facts["iterations"])
        rows.append((f"{algorithm} {Path(store).name}", f"{facts['peak']:.0f}", f"{for_each_sweep / 1e6:.1f}"))
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", nargs="+", metavar="STORE")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()

    with workers(2) as two:
        for store in given.stores:
            print_command(store, two)
    runs: dict[tuple[str, str], dict[int, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(given.rounds):
        for count in (0, 1, 2):
            for case, found in one_round(given.stores, count):
                runs[case][count].append(found)
    times = "2 threads, s", "1 worker, s", "2 workers, s", "1 worker / 2"
    rows: list[tuple[str, ...]] = [("store", "algorithm", "sweeps", *times, "same scores")]
    for (store, algorithm), by_count in runs.items():
        seconds = [statistics.median(found.seconds for found in some) for some in by_count.values()]
        first = by_count[0][0]
        same = all(found.top == first.top for some in by_count.values() for found in some)
        figures = (f"{figure:.2f}" for figure in (*seconds, seconds[1] / seconds[2]))
        rows.append((Path(store).name, algorithm, str(first.sweeps), *figures, "yes" if same else "NO"))
    print_table(rows)


if __name__ == "__main__":
    main()
