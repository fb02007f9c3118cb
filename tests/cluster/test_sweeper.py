"""Solvers that share a graph's stripes, here on threads that pass each other copies."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from support import AWKWARD, random_edges, with_weights

import mmrank
from mmrank.cluster.sweeper import PeerSweeper
from mmrank.rank.hits import HitsOptions
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import NO_SEEDS, Seeds, named_start, run_solver
from mmrank.sweep.graph import SweptGraph
from mmrank.sweep.sweeper import local_sweeper


class Peer:
    def __init__(self, rank, table, barrier):
        self.rank, self.count, self._table, self._barrier = rank, barrier.parties, table, barrier
        self.entries_sent = []

    def exchange(self, parcels):
        self._table[self.rank] = pickle.dumps(parcels)
        arrays = [item for parcel in parcels if isinstance(parcel, list) for item in parcel if hasattr(item, "dtype")]
        self.entries_sent.append(sum(map(len, arrays)))
        self._barrier.wait(60)
        received = [pickle.loads(sent)[self.rank] for sent in self._table]
        self._barrier.wait(60)
        return received


def one_by_one(work, tasks):
    return list(map(work, tasks))


def starts_for(graph, options):
    return lambda column: named_start(options.start, graph.num_nodes)


def solve_together(graph, options, seeds, count):
    table, barrier, budget = [None] * count, threading.Barrier(count), graph._budget()
    peers = [Peer(rank, table, barrier) for rank in range(count)]

    def solve(peer):
        with closing(SweptGraph(graph._store, budget, one_by_one)) as swept:
            return run_solver(
                PeerSweeper(swept, peer),
                options,
                seeds,
                lambda error: None,
                starts_for(graph, options),
            )

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(solve, peers)), peers


def assert_same_bytes(graph, options, seeds, count):
    with local_sweeper(graph._store, graph._budget()) as sweeper:
        alone = run_solver(sweeper, options, seeds, lambda error: None, starts_for(graph, options))
    solutions, _ = solve_together(graph, options, seeds, count)
    assert [solution.errors for solution in solutions] == [alone.errors] * count
    for name, scores in alone.scores.items():
        assert np.max([solution.scores[name] for solution in solutions], axis=0).tobytes() == scores.tobytes()


@pytest.mark.parametrize("seed", range(24))
def test_any_number_of_peers_get_the_bytes_of_one(seed, tiny):
    rng = np.random.default_rng(seed)
    graph = mmrank.convert(with_weights(random_edges(seed, 400, 1200), seed), weight=[None, 3][seed % 2])
    common = {
        "scale": rng.choice(["none", "max", "l2"]),
        **rng.choice([{"tol": 1e-12}, {"tol": 1e-6}, {"iterations": 3}]),
    }
    seeds = Seeds(np.array([3, 150]), np.array([0.25, 0.75])) if seed % 4 > 1 else NO_SEEDS
    rule = rng.choice(["teleport", "uniform", "others", "drop"])
    options = HitsOptions(**common) if seed % 3 == 0 else PageRankOptions(dangling=rule, **common)
    assert_same_bytes(graph, options, seeds, count=int(rng.integers(1, 6)))


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("options", [PageRankOptions(), HitsOptions()], ids=["pagerank", "hits"])
def test_more_peers_than_stripes(name, options, tiny):
    assert_same_bytes(mmrank.convert(AWKWARD[name]), options, NO_SEEDS, count=4)


@pytest.mark.parametrize("options", [PageRankOptions(start="ones", tol=1e-12), HitsOptions()], ids=["pagerank", "hits"])
def test_only_what_the_others_edges_read_is_sent(options, tiny):
    rings = [(at, at // 32 * 32 + (at * at + step) % 32) for at in range(256) for step in (1, 2)]
    _, peers = solve_together(mmrank.convert([*rings, (0, 255), (1, 255), (2, 254)]), options, NO_SEEDS, count=2)
    assert [max(peer.entries_sent) for peer in peers] == [3, 2 * isinstance(options, HitsOptions)]
