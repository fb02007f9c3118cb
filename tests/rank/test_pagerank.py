import random

import igraph
import networkx as nx
import numpy as np
import pytest
import reference
from support import AWKWARD, random_edges, with_weights

import mmrank
from mmrank.runtime import budget
from mmrank.runtime.budget import Budget
from mmrank.store.tiles.positions import MOST_STRIPE_BITS

RULES = ["teleport", "uniform", "others", "drop"]


def distance(ranking, exact):
    return float(np.abs(ranking.scores - exact).sum())


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("dangling", RULES)
def test_awkward_graphs(name, dangling, any_buffers):
    ranking = mmrank.pagerank(mmrank.convert(AWKWARD[name]), dangling=dangling)
    exact = reference.pagerank(reference.dense(AWKWARD[name]), dangling=dangling)
    assert distance(ranking, exact) <= ranking.error <= 1e-8


@pytest.mark.parametrize("seed", range(24))
def test_true_error_is_never_above_the_reported_one(seed, any_buffers):
    rng, weight = random.Random(seed), 3 if seed % 2 else None
    rows = with_weights(random_edges(seed, rng.choice([5, 40, 120]), rng.choice([30, 500])), seed)
    graph, ids = mmrank.convert(rows, weight=weight), reference.node_ids(rows)
    for dangling in RULES:
        seeds = {id: rng.randint(1, 9) for id in rng.sample(ids, 3)} if rng.random() < 0.5 else None
        damping, tol = rng.choice([0, 0.3, 0.85, 0.97]), rng.choice([1e-2, 1e-5, 1e-8, 1e-12])
        start = rng.choice(["uniform", "ones", "zeros", "sqrt"])
        ranking = mmrank.pagerank(graph, damping=damping, tol=tol, seeds=seeds, dangling=dangling, start=start)
        teleport = seeds and np.array([seeds.get(id, 0) for id in ids], np.longdouble)
        exact = reference.pagerank(reference.dense(rows, weight=weight), damping, teleport, dangling)
        assert distance(ranking, exact) <= ranking.error <= tol
        assert ranking.scores.min() >= 0


@pytest.mark.parametrize("name", ["chain", "backward chain", "cycle", "all loops", "star both ways", "random"])
@pytest.mark.parametrize(("damping", "tol"), [(0.85, 1e-13), (0.99, 2e-12), (0.99, 1e-8)])
@pytest.mark.parametrize("spare", [0, 1 << 20])
def test_hard_settings(name, damping, tol, spare, tiny, monkeypatch):
    monkeypatch.setattr(Budget, "spare_bytes", lambda budget: spare)
    rows = AWKWARD.get(name) or random_edges(2, 150, 600)
    graph, ids = mmrank.convert(rows), reference.node_ids(rows)
    ranking = mmrank.pagerank(graph, damping=damping, tol=tol, seeds=ids[1:2], max_iterations=5000, threads=1)
    exact = reference.pagerank(reference.dense(rows), damping, np.eye(len(ids), dtype=np.longdouble)[1])
    assert distance(ranking, exact) <= ranking.error <= tol


def test_a_long_chain_from_a_seed_has_its_closed_form(tiny):
    length, damping = 600, 0.95
    ranking = mmrank.pagerank(
        mmrank.convert([(i, i + 1) for i in range(length - 1)]), damping=damping, seeds=[0], tol=1e-12
    )
    exact = damping ** np.arange(length, dtype=np.longdouble)
    assert distance(ranking, exact / exact.sum()) <= ranking.error <= 1e-12


@pytest.mark.parametrize("powers", [60, 99, 300])
def test_weights_far_outside_float32(powers, tiny):
    rng = random.Random(powers)
    units = [10.0 ** rng.randint(-powers, powers) for _ in range(60)]
    rows = [(a, b, units[a] * 10.0 ** -rng.choice([0, 0, 1, 7])) for a, b in set(random_edges(3))]
    ranking = mmrank.pagerank(mmrank.convert(rows, weight=3), tol=1e-13)
    assert distance(ranking, reference.pagerank(reference.dense(rows, weight=3))) <= ranking.error <= 1e-13


@pytest.mark.parametrize("weight", [None, 3])
def test_nodes_with_the_same_in_links_score_the_same(weight, tiny):
    rows = with_weights(sorted(set(random_edges(5))), 5)
    busiest = max(range(60), key=[b for _, b, _ in rows].count)
    twins = [(a, twin, w) for a, b, w in rows if b == busiest for twin in (-9, 77, 300)]
    ranking = mmrank.pagerank(mmrank.convert([*rows, *twins, (77, 999, 1.0)], weight=weight))
    assert len({ranking[node] for node in (busiest, -9, 77, 300)}) == 1


@pytest.mark.parametrize("spare", [0, 8, 16])
def test_acceleration_gives_way_to_the_budget(spare, tiny, monkeypatch):
    monkeypatch.setattr(Budget, "spare_bytes", lambda budget: spare * budget.nodes)
    rows = random_edges(4, 150, 500)
    ranking = mmrank.pagerank(mmrank.convert(rows))
    assert distance(ranking, reference.pagerank(reference.dense(rows))) <= ranking.error <= 1e-8


def test_a_star_has_its_closed_form():
    leaves, damping = 199, 0.6
    ranking = mmrank.pagerank(mmrank.convert([(i, 0) for i in range(1, 200)], undirected=True), damping=damping)
    assert ranking[0] == pytest.approx((1 + damping * leaves) / ((leaves + 1) * (1 + damping)), abs=1e-8)


@pytest.mark.parametrize("seeds", [None, [0]])
@pytest.mark.parametrize("tol", [1e-8, 1e-13])
def test_the_widest_stripes_against_a_dense_solve(seeds, tol, tiny):
    rows = [(0, 1), *random_edges(6, 330, 6000)]
    graph, ids = mmrank.convert(rows), reference.node_ids(rows)
    assert graph._store.tiles.grid.stripe_bits == MOST_STRIPE_BITS
    ranking = mmrank.pagerank(graph, seeds=seeds, tol=tol)
    exact = reference.pagerank(reference.dense(rows), 0.85, seeds and np.eye(len(ids), dtype=np.longdouble)[0])
    assert distance(ranking, exact) <= ranking.error <= tol


def test_the_widest_stripes_lose_nothing_at_a_hub(monkeypatch):
    monkeypatch.setattr(budget, "SIZES", budget.Sizes(block_bits=12))
    leaves = np.arange(1, 400_000)
    graph = mmrank.convert(np.column_stack([leaves, 0 * leaves]), undirected=True)
    assert graph._store.tiles.grid.stripe_bits == MOST_STRIPE_BITS
    ranking = mmrank.pagerank(graph)
    assert ranking[0] == pytest.approx((1 + 0.85 * len(leaves)) / ((len(leaves) + 1) * 1.85), abs=1e-8)


def test_agrees_with_igraph_on_a_graph_of_several_blocks():
    rng = np.random.default_rng(1)
    sources = rng.integers(0, 90_000, 900_000)
    pairs = np.unique(np.stack([sources, (sources + 100_000 * rng.random(len(sources)) ** 9) % 100_000], 1), axis=0)
    graph = mmrank.convert(pairs.astype(int))
    matrix = graph.to_scipy().tocoo()
    theirs = igraph.Graph(graph.num_nodes, np.stack([matrix.row, matrix.col], 1), directed=True).pagerank()
    ranking = mmrank.pagerank(graph)
    assert distance(ranking, theirs) < 1e-8
    assert ranking.iterations < 0.7 * mmrank.pagerank(graph, stop="l1", tol=1e-8 * 0.15 / 0.85).iterations


def test_matches_the_conventions_of_networkx_and_igraph():
    rows = with_weights(random_edges(8), 8)
    ids, edges = reference.node_ids(rows), reference.merged(rows, weight=3)
    graph, seeds = mmrank.convert(rows, weight=3), {ids[2]: 1, ids[5]: 3}
    theirs = nx.DiGraph([(a, b, {"weight": weight}) for (a, b), weight in edges.items()])
    for ours, keywords in (({}, {}), ({"dangling": "uniform"}, {"dangling": dict.fromkeys(ids, 1)})):
        scores = nx.pagerank(theirs, personalization=seeds, tol=1e-14, max_iter=999, **keywords)
        assert distance(mmrank.pagerank(graph, seeds=seeds, **ours), [scores[id] for id in ids]) < 1e-8
    theirs = igraph.Graph([(ids.index(a), ids.index(b)) for a, b in edges], directed=True)
    scores = theirs.personalized_pagerank(reset=[seeds.get(id, 0) for id in ids], weights=list(edges.values()))
    assert distance(mmrank.pagerank(graph, seeds=seeds), scores) < 1e-8


@pytest.mark.parametrize("unit", [5e-324, 1e-300, 1e-120, 1e120, 1e306])
def test_extreme_weights_rank_like_moderate_ones(unit, any_buffers):
    rows = [(*pair, 1 + sum(pair) % 9) for pair in set(random_edges(3))]
    graph, matrix = mmrank.convert([(a, b, w * unit) for a, b, w in rows], weight=3), reference.dense(rows, weight=3)
    assert distance(mmrank.pagerank(graph), reference.pagerank(matrix)) < 1e-8
    assert distance(mmrank.hits(graph).hub, reference.hits(matrix)[1]) < 1e-7
    assert np.isfinite(mmrank.indegree(graph).scores).all()


@pytest.mark.parametrize("warm", [False, True])
def test_nodes_that_no_seed_reaches_score_zero(warm, any_buffers):
    graph = mmrank.convert([*random_edges(1), *((a + 100, b + 100) for a, b in random_edges(2)), (100, 1)])
    scores = mmrank.pagerank(graph, seeds=[1], start=mmrank.pagerank(graph) if warm else "uniform").scores
    assert not scores[graph.ids() >= 100].any()
    assert scores.sum() == pytest.approx(1)


@pytest.mark.parametrize("seeds", [{999: 1}, {1: -1}, {1: 0}, {1: float("nan")}, {}])
def test_bad_seeds_are_bad_input(seeds):
    with pytest.raises(mmrank.InputError, match="seed"):
        mmrank.pagerank(mmrank.convert([(1, 2)]), seeds=seeds)


@pytest.mark.parametrize("weight", [None, 3])
def test_the_same_bytes_for_any_threads(weight, tiny):
    graph = mmrank.convert(with_weights(random_edges(6, 200, 1500), 6), weight=weight)
    assert len({mmrank.pagerank(graph, threads=threads).scores.tobytes() for threads in (1, 2, 3, 7)}) == 1
    assert len({mmrank.hits(graph, threads=threads).hub.scores.tobytes() for threads in (1, 2, 3, 7)}) == 1


def test_a_tolerance_below_float64_is_not_claimed(any_buffers):
    graph = mmrank.convert(random_edges(1))
    with pytest.raises(mmrank.ConvergenceError, match="cannot certify") as failure:
        mmrank.pagerank(graph, tol=1e-18)
    assert failure.value.iterations < 300
    assert not mmrank.pagerank(
        graph, damping=0, seeds=[1], start=mmrank.pagerank(graph), tol=1e-18, allow_unconverged=True
    ).converged
    assert mmrank.pagerank(graph, tol=1e-18, allow_unconverged=True).error > 1e-15


@pytest.mark.parametrize("most", [1, 2, 5])
def test_an_unconverged_run_still_has_a_true_bound(most, any_buffers):
    rows = random_edges(1)
    ranking = mmrank.pagerank(mmrank.convert(rows), max_iterations=most, allow_unconverged=True)
    assert (ranking.converged, ranking.iterations) == (False, most)
    assert distance(ranking, reference.pagerank(reference.dense(rows))) <= ranking.error


@pytest.mark.parametrize("dangling", RULES)
@pytest.mark.parametrize("start", ["uniform", "ones", "zeros", "sqrt"])
def test_textbook_steps(dangling, start, tiny):
    rows, seen = random_edges(7), []
    steps, teleport = reference.walk(reference.dense(rows), dangling=dangling)
    graph = mmrank.convert(rows)
    mmrank.pagerank(graph, iterations=4, dangling=dangling, start=start, trace=lambda _, scores: seen.append(scores))
    nodes = len(steps)
    expected = np.full(nodes, {"uniform": 1 / nodes, "ones": 1, "zeros": 0, "sqrt": nodes**-0.5}[start])
    assert len(seen) == 5
    for scores in seen:
        assert np.allclose(scores, expected, rtol=1e-13, atol=0)
        expected = 0.15 * teleport + 0.85 * steps @ expected


@pytest.mark.parametrize(("stop", "norm"), [("l1", 1), ("l2", 2), ("max", np.inf)])
def test_textbook_mode_stops_at_the_first_small_change(stop, norm, tiny):
    seen = []
    mmrank.pagerank(mmrank.convert(random_edges(7)), stop=stop, tol=1e-5, trace=lambda _, scores: seen.append(scores))
    changes = np.linalg.norm(np.diff(seen, axis=0), norm, axis=1)
    assert changes[-1] < 1e-5 <= changes[:-1].min()


def test_damping_one_gives_the_degrees_of_an_undirected_graph():
    graph = mmrank.convert([(0, 1), (1, 2), (2, 0), (2, 3)], undirected=True)
    assert mmrank.pagerank(graph, damping=1).scores == pytest.approx([2 / 8, 2 / 8, 3 / 8, 1 / 8], abs=1e-7)


@pytest.mark.parametrize(("scale", "size"), [("sum", np.sum), ("mean", np.mean), ("max", max), ("l2", np.linalg.norm)])
def test_scales(scale, size):
    graph = mmrank.convert(random_edges(1))
    for ranking in (
        mmrank.pagerank(graph, scale=scale, dangling="drop"),
        mmrank.hits(graph, scale=scale).hub,
        mmrank.indegree(graph, scale=scale),
    ):
        assert size(ranking.scores) == pytest.approx(1)


def test_a_high_damping_gets_the_sweeps_that_it_needs():
    ring = [(node, (node + 1) % 500) for node in range(500)]
    exact = 0.005 * 0.995 ** np.arange(500) / (1 - 0.995**500)
    assert np.abs(mmrank.pagerank(ring, seeds=[0], damping=0.995).scores - exact).sum() <= 1e-8
    with pytest.raises(mmrank.ConvergenceError, match="1,000 iterations"):
        mmrank.pagerank(ring, seeds=[0], damping=0.995, max_iterations=1000)
