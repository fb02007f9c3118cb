import json
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import reference
from support import AWKWARD, as_text, random_edges, seeds, with_weights, write

import mmrank


def radius_of(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def assert_within_its_bound(ranking, matrix, tol=1e-8):
    exact = np.linalg.solve(np.eye(len(matrix)) - ranking.facts["alpha"] * matrix.T, np.ones(len(matrix)))
    assert ranking.error <= tol
    assert np.abs(ranking.scores / exact - 1).max() <= ranking.error + 1e-13


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    assert_within_its_bound(mmrank.katz(AWKWARD[name]), reference.dense(AWKWARD[name]))


@pytest.mark.parametrize("seed", seeds(12, 60))
def test_the_bound_holds_against_a_dense_solve(seed, any_buffers):
    options = {"weight": 3 if seed % 2 else None, "undirected": seed % 3 == 0}
    rows, reverse, tol = with_weights(random_edges(seed), seed), seed % 4 > 1, [1e-3, 1e-8, 1e-12][seed % 3]
    matrix, graph = reference.dense(rows, **options), mmrank.convert(rows, **options)
    matrix = matrix.T if reverse else matrix
    usual = mmrank.katz(graph, reverse=reverse, tol=tol)
    assert 0.4 <= usual.facts["alpha"] * max(radius_of(matrix), matrix.max()) <= 0.5 + 1e-12
    assert_within_its_bound(usual, matrix, tol)
    assert_within_its_bound(mmrank.katz(graph, reverse=reverse, alpha=0.95 / radius_of(matrix)), matrix)


@pytest.mark.parametrize(
    ("rows", "radius"),
    [
        ([(0, leaf) for leaf in range(1, 101)] + [(leaf, 0) for leaf in range(1, 101)], 10),
        (
            [
                ((layer, a), ((layer + 1) % 3, b))
                for layer in range(3)
                for a in range(2 + layer)
                for b in range(2 + (layer + 1) % 3)
            ],
            24 ** (1 / 3),
        ),
        ([(a, b) for a in range(40) for b in range(a)], 1),
    ],
    ids=["star", "period three", "no cycle"],
)
def test_the_default_alpha_is_half_the_limit(rows, radius):
    assert 0.49 <= mmrank.katz([tuple(map(str, row)) for row in rows]).facts["alpha"] * radius <= 0.5


@pytest.mark.parametrize(("length", "alpha"), [(399, 1.1), (1199, 1), (3000, 1.01)])
def test_a_path_never_diverges(length, alpha):
    scores = mmrank.katz([(node, node + 1) for node in range(length)], alpha=alpha).scores
    assert scores == pytest.approx(np.cumsum(float(alpha) ** np.arange(length + 1)))


def test_a_long_path_beside_a_light_cycle_only_needs_more_iterations():
    rows = [(-1, -1, 0.1)] + [(node, node + 1, 1.0) for node in range(1199)]
    with pytest.raises(mmrank.ConvergenceError, match="raise max_iterations") as failure:
        mmrank.katz(rows, weight=3, alpha=1)
    assert "diverges" not in str(failure.value)
    assert mmrank.katz(rows, weight=3, alpha=1, max_iterations=3000).scores[-1] == pytest.approx(1200)


def test_scores_far_too_large_for_a_residual_are_still_proven():
    ranking = mmrank.katz([(node, node + 1) for node in range(60)], alpha=3)
    exact = [float(Fraction(3 ** (node + 1) - 1, 2)) for node in range(61)]
    assert np.abs(ranking.scores / exact - 1).max() <= ranking.error <= 1e-8
    with pytest.raises(mmrank.ConvergenceError, match="overflows"):
        mmrank.katz([(node, node + 1) for node in range(60)], alpha=1e10)


@pytest.mark.parametrize("weight", [0.0, 1e-250, 10.0, 1e250])
def test_the_size_of_the_weights_changes_only_alpha(weight):
    ranking = mmrank.katz([(1, 2, weight), (2, 1, weight), (2, 3, weight)], weight=3)
    assert ranking.scores == pytest.approx([2, 2, 2] if weight else [1, 1, 1])


@pytest.mark.parametrize("excess", [1, 1.001, 1.5, 1e200])
def test_a_series_that_diverges_is_never_printed(excess, cli):
    write("g", as_text([(a, b) for a in range(5) for b in range(5) if a != b], ","))
    said = cli(f"katz g --allow-unconverged --alpha {excess / 4}", code=4)
    assert not said.out
    assert "below 0.25, such as --alpha 0.12" in said.err


def test_a_run_that_falls_short_says_so():
    graph = mmrank.convert(random_edges(1))
    with pytest.raises(mmrank.ConvergenceError, match="Raise max_iterations"):
        mmrank.katz(graph, max_iterations=5)
    with pytest.raises(mmrank.ConvergenceError, match="cannot certify"):
        mmrank.katz(graph, tol=1e-17)
    short = mmrank.katz(graph, max_iterations=5, allow_unconverged=True)
    assert (short.converged, short.iterations) == (False, 5)
    assert_within_its_bound(short, reference.dense(random_edges(1)), tol=1)


def test_a_start_saves_time_and_never_changes_the_bound(any_buffers, cli):
    matrix, graph = reference.dense(random_edges(2)), mmrank.convert(random_edges(2), "store")
    cold = mmrank.katz(graph)
    for start in (cold, mmrank.katz(graph, scale="sum"), graph.ranking(1.01 * cold.scores), {graph.ids()[0]: 1e300}):
        assert_within_its_bound(mmrank.katz(graph, start=start), matrix)
    for _ in range(2):
        cli("katz store -o r.csv --warm --fail-below 1 --summary run.json")
    summary = json.loads(Path("run.json").read_text())
    assert (summary["alpha"], summary["algorithm"]) == (cold.facts["alpha"], "katz")
    assert summary["iterations"] <= 2 < summary["certain"]


@pytest.mark.parametrize("name", ["katz", "eigenvector"])
def test_the_bytes_do_not_depend_on_the_threads(name, tiny):
    graph = mmrank.convert([(a, (a + b % 5) % 300, 1.0 + b) for a, b in random_edges(3, 300, 1500)], weight=3)
    assert len({getattr(mmrank, name)(graph, threads=threads).scores.tobytes() for threads in (1, 2, 5)}) == 1


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("weight", [None, "weight"])
def test_networkx_gives_the_same(kind, weight):
    graph = kind([(a, b, {"weight": w}) for a, b, w in with_weights(random_edges(4), 4)])
    ours = mmrank.katz(graph, weight=weight or False)
    common = {"alpha": ours.facts["alpha"], "weight": weight}
    assert dict(ours) == pytest.approx(nx.katz_centrality(graph, normalized=False, tol=1e-12, **common))
    theirs = nx.eigenvector_centrality(graph, tol=1e-13, max_iter=9999, weight=weight)
    assert dict(mmrank.eigenvector(graph, weight=weight or False)) == pytest.approx(theirs, abs=1e-7)
    own = {node: node % 3 for node in graph}
    for function, keywords in (
        (nx.katz_centrality, common | {"beta": own, "nstart": own}),
        (nx.eigenvector_centrality, {"weight": weight, "nstart": own, "max_iter": 999}),
    ):
        assert function(graph, backend="mmrank", **keywords) == pytest.approx(function(graph, **keywords), abs=1e-12)


def test_an_alpha_of_zero_needs_no_iteration():
    assert mmrank.katz([(0, 1), (1, 0)], alpha=0, max_iterations=1).scores.tolist() == [1, 1]
