import networkx as nx
import numpy as np
import pytest
import reference
from support import AWKWARD, random_edges, seeds, with_weights

import mmrank
from mmrank.rank.eigenvector import perron
from mmrank.sweep.sweeper import local_sweeper
from mmrank.traversal.cycles import has_cycle


def limit_of(matrix):
    """The definition itself: 2^28 steps, by squaring. With many more, rounding would break exact ties."""
    power = matrix.T / matrix.max() + np.eye(len(matrix))
    for _ in range(28):
        power = power @ power
        power /= power.max()
    return power.sum(axis=1) / np.linalg.norm(power.sum(axis=1))


def check(rows, within=1e-6, **options):
    matrix = reference.dense(rows, **options)
    ranking = mmrank.eigenvector(rows, tol=1e-10, source=1, target=2, **options)
    assert ranking.scores.min() >= 0
    assert np.abs(ranking.scores - limit_of(matrix)).max() < within
    assert ranking.facts["eigenvalue"] == pytest.approx(np.linalg.eigvals(matrix).real.max())
    return ranking


def clique(nodes):
    return [(a, b) for a in nodes for b in nodes if a != b]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    check(AWKWARD[name], undirected=True)


@pytest.mark.parametrize("seed", seeds(12, 60))
def test_it_is_the_limit_of_plain_steps(seed, any_buffers):
    rows = with_weights(random_edges(seed, 60, [400, 130][seed % 2]), seed)
    check(rows, weight=3 if seed % 3 else None, undirected=seed % 4 == 0)


@pytest.mark.parametrize("largest", [2, 6, 32])
def test_a_slow_graph_takes_fewer_steps_with_more_vectors(largest, tiny, monkeypatch):
    monkeypatch.setattr(perron, "_LARGEST_BASIS", largest)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 12))
    ranking = check(list(grid.edges), undirected=True)
    assert ranking.iterations < {2: 1000, 6: 160, 32: 70}[largest]


@pytest.mark.parametrize(
    "rows",
    [
        [(node, (node + 1) % 7) for node in range(7)] + [(9, 0), (8, 9), (3, 10)],
        clique(range(4)) + clique(range(4, 8)) + [(9, 0), (10, 0)],
        [(0, 1), (1, 0)]
        + [(3 * layer + a, 3 * layer + 3 + b) for layer in range(30) for a in range(3) for b in range(3)],
    ],
    ids=["periodic", "a repeated eigenvalue", "a cycle that feeds a deep funnel"],
)
def test_graphs_where_an_eigensolver_could_go_astray(rows):
    check(rows)


@pytest.mark.parametrize("weight", [1e-250, 1e-9, 1e250])
def test_the_size_of_the_weights_does_not_matter(weight):
    check([(a, b, weight) for a, b in random_edges(1)], weight=3)


@pytest.mark.parametrize("lead", [1e-4, 1e-7, 1e-10])
def test_components_settle_a_near_tie(lead, any_buffers):
    rows = [(a, b, 1 + lead * (a > 3)) for a, b in clique(range(4)) + clique(range(4, 8))]
    scores = mmrank.eigenvector([*rows, (0, 9, 1.0), (9, 4, 1e-9), (4, 0, 0.0)], weight=3).scores
    assert scores == pytest.approx([0] * 4 + [0.5] * 4 + [0], abs=1e-8)


def test_a_near_tie_within_a_component_is_exit_4():
    rows = [(a, b, 1 + 1e-11 * (a > 3)) for a, b in clique(range(4)) + clique(range(4, 8))]
    with pytest.raises(mmrank.ConvergenceError, match=r"nearly tie.*raise tol"):
        mmrank.eigenvector([*rows, (0, 4, 1e-11), (4, 0, 1e-11)], weight=3)


@pytest.mark.parametrize("parts", [2, 4, 30])
def test_the_last_of_a_chain_of_equal_parts_takes_all(parts, any_buffers):
    rows = [edge for at in range(0, 3 * parts, 3) for edge in [*clique(range(at, at + 3)), (at, at + 3)]]
    ranking = mmrank.eigenvector(rows, scale="max")
    assert ranking.scores == pytest.approx([0] * (3 * parts - 3) + [1, 1, 1, 0.5], abs=1e-8)
    assert ranking.facts["eigenvalue"] == pytest.approx(2, rel=1e-12)


def test_equal_parts_at_the_end_of_chains_share_what_reaches_them(any_buffers):
    rows = [(node, node, 1.0) for node in range(5)] + [(0, 1, 1.0), (0, 2, 3.0), (3, 2, 0.5), (5, 3, 1.0)]
    assert mmrank.eigenvector(rows, weight=3, scale="sum").scores == pytest.approx([0, 0.2, 0.8, 0, 0, 0], abs=1e-8)


@pytest.mark.parametrize("link", [[], [(2999, -1)]], ids=["beside it", "into it"])
def test_a_cycle_beats_an_acyclic_part_that_is_deeper_than_the_iterations(link):
    layers = [(2 * layer + a, 2 * layer + 2 + b) for layer in range(1499) for a in (0, 1) for b in (0, 1)]
    assert mmrank.eigenvector([(-1, -2), (-2, -1), *layers, *link], scale="sum").scores[:2] == pytest.approx([0.5, 0.5])


def test_a_hidden_leader_is_found():
    ring = np.arange(200_000)
    sources, targets = (
        np.r_[ring, ring, [-1, -1, -2, -2, -3, -3]],
        np.r_[np.roll(ring, 1), np.roll(ring, 2), [-2, -3, -1, -3, -1, -2]],
    )
    ranking = mmrank.eigenvector((np.r_[sources, [-1, -2, -3]], np.r_[targets, [-1, -2, -3]]), tol=1e-3)
    assert ranking.facts["eigenvalue"] == pytest.approx(3, rel=1e-2)


@pytest.mark.parametrize("rows", [[(1, 2, 1.0), (2, 3, 1.0)], [(1, 2, 1.0), (2, 1, 0.0), (1, 1, 0.0)]])
def test_a_graph_with_no_cycle_is_refused(rows):
    with pytest.raises(mmrank.InputError, match="katz"):
        mmrank.eigenvector(rows, weight=3)


@pytest.mark.parametrize("seed", seeds(20, 200))
def test_cycles_are_found(seed, any_buffers):
    rng = np.random.default_rng(seed)
    order, ends = rng.permutation(600), np.sort(rng.integers(0, 600, (2000, 2)))
    edges = [tuple(order[pair].tolist()) for pair in ends if pair[0] != pair[1]]
    edges += [(int(order[0]), int(node)) for node in order[1:]] * (seed % 3 == 0)
    edges += [tuple(order[np.sort(rng.choice(600, 2, replace=False))[::-1]].tolist())] * (seed % 2)
    graph = mmrank.convert(edges)
    with local_sweeper(graph._store, graph._budget()) as sweeper:
        assert has_cycle(sweeper.graph) != nx.is_directed_acyclic_graph(nx.DiGraph(edges))


def test_a_run_that_falls_short_says_so():
    with pytest.raises(mmrank.ConvergenceError, match="Raise max_iterations"):
        mmrank.eigenvector(random_edges(1), max_iterations=3)
    assert not mmrank.eigenvector(random_edges(1), max_iterations=3, allow_unconverged=True).converged
