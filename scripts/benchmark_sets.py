#!/usr/bin/env python3
"""Time many personalised PageRanks of one graph, each from one seed. Only the solving and the top 10 are timed."""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from timing import MMRANK, Case, measure, print_table, run_in_turn

CASES = ("many", "loop", "local-many", "local-loop", "igraph")
EPSILONS, TOPS, COMPARED_SEEDS = (1e-5, 1e-6, 1e-7), (10, 100), 30


def some_seeds(store: str, count: int) -> list[int]:
    """Positions of nodes that have out-links. From any other, the search would be over at once."""
    import numpy as np

    offsets = np.load(Path(store, "Srow.npy"), mmap_mode="r")
    drawn = np.random.default_rng(1).integers(0, len(offsets) - 1, 20 * count)
    return list(dict.fromkeys(drawn[offsets[drawn + 1] > offsets[drawn]].tolist()))[:count]


def seconds_for_a_set(case: str, store: str, count: int, memory: str | None) -> float:
    import numpy as np

    import mmrank

    graph, positions = mmrank.open(store, memory=memory), some_seeds(store, count)
    seeds = graph.ids()[positions].tolist()
    local: dict[str, Any] = {"local": True} if case.startswith("local") else {}  # a baseline lacks the keyword
    if case == "igraph":
        import igraph

        edges = graph.to_scipy().tocoo()
        peer = igraph.Graph(graph.num_nodes, np.column_stack([edges.row, edges.col]), directed=True)
    began = time.perf_counter()
    if case == "igraph":
        for position in positions:
            np.argpartition(peer.personalized_pagerank(reset_vertices=[position]), -10)
    elif case.endswith("many"):
        mmrank.pagerank_many(graph, {seed: [seed] for seed in seeds}, **local)
    else:
        for seed in seeds:
            mmrank.pagerank(graph, seeds=[seed], **local).top(10)
    return (time.perf_counter() - began) / len(seeds)


def print_what_is_found(store: str) -> None:
    """How much of the exact top a local search finds, the seed apart. A node that ties with the last counts."""
    import numpy as np

    import mmrank

    graph = mmrank.open(store)
    found: dict[float, list[list[float]]] = {epsilon: [] for epsilon in EPSILONS}
    for seed in graph.ids()[some_seeds(store, COMPARED_SEEDS)].tolist():
        exact = mmrank.pagerank(graph, seeds=[seed], exclude="seeds", tol=1e-10)
        for epsilon, rows in found.items():
            near = mmrank.pagerank(graph, seeds=[seed], exclude="seeds", local=True, epsilon=epsilon)
            tops = [([score for _, score in exact.top(k) if score > 1e-10], near.top(k)) for k in TOPS]
            shares = [
                sum(exact[node] >= best[-1] - 1e-10 for node, _ in top[: len(best)]) / len(best)
                for best, top in tops
                if best
            ]
            rows += [[*shares, near.error]] if shares else []
    means = [(f"{epsilon:g}", *(f"{mean:.3f}" for mean in np.mean(rows, axis=0))) for epsilon, rows in found.items()]
    print_table([("epsilon", *(f"share of the top {k}" for k in TOPS), "L1 error"), *means])


def compare(file: str, given: argparse.Namespace, folder: Path) -> None:
    measure([*MMRANK, "convert", file, "-o", store := folder / "store", "--quiet"], folder)

    def command(python: str, case: str, count: int) -> list[object]:
        return [
            python,
            __file__,
            store,
            "--only",
            case,
            "--sets",
            count,
            *(["--memory", given.memory] * bool(given.memory)),
        ]

    runners = {case: (sys.executable, case) for case in given.cases.split(",")}
    runners |= {"baseline loop": (given.baseline, "loop")} if given.baseline else {}
    for runner in runners.values():
        measure(command(*runner, 1), folder)  # once off the clock, to warm the caches
    counts = {name: given.local_sets if name.startswith("local") else given.sets for name in runners}
    cases = {name: Case(command(*runner, counts[name])) for name, runner in runners.items()}
    run_in_turn(cases, given.rounds, folder)
    times = {name: case.median("solve_seconds") for name, case in cases.items()}
    first = next(iter(times))
    rows = [
        (name, f"{1000 * time:.2f}", f"{time / times[first]:.4f}", cases[name].shown("peak", 0))
        for name, time in times.items()
    ]
    print(f"{Path(file).name}\n")
    print_table([("case", "ms for a set", f"over {first}", "peak MiB"), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE", help="the edges")
    parser.add_argument("--sets", type=int, default=256)
    parser.add_argument("--local-sets", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--memory", help="mmrank's budget, in place of its default")
    parser.add_argument("--found", action="store_true", help="FILE is a store: show how much of the top --local finds")
    parser.add_argument("--baseline", metavar="PYTHON", help="also time the loop in this other installation")
    parser.add_argument("--only", choices=CASES, help=argparse.SUPPRESS)
    given = parser.parse_args()
    for file in given.files:
        if given.only:
            print(json.dumps({"solve_seconds": seconds_for_a_set(given.only, file, given.sets, given.memory)}))
        elif given.found:
            print_what_is_found(file)
        else:
            with tempfile.TemporaryDirectory(dir=".") as folder:
                compare(file, given, Path(folder))


if __name__ == "__main__":
    main()
