import json
import re
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pytest
import reference
from scipy.sparse.csgraph import shortest_path
from support import AWKWARD, as_text, random_edges, seeds, with_weights, write

import mmrank
from mmrank.rank.harmonic import solver
from mmrank.runtime import budget


def by_distances(matrix, longest=np.inf):
    distances = shortest_path(np.ascontiguousarray(matrix), unweighted=True)
    np.fill_diagonal(distances, np.inf)
    return np.where(distances <= longest, 1 / distances, 0).sum(axis=0)


def sparse_edges(seed, nodes):
    return [tuple(pair) for pair in np.random.default_rng(seed).integers(0, nodes, (2 * nodes, 2)).tolist()]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    ranking = mmrank.harmonic(AWKWARD[name])
    assert ranking.scores == pytest.approx(by_distances(reference.dense(AWKWARD[name])), abs=1e-12)
    assert ranking.error == 0


@pytest.mark.parametrize("seed", seeds(4, 20))
def test_exact_scores_of_more_sources_than_one_pass_takes(seed, any_buffers):
    rows, reverse = sparse_edges(seed, 700), seed % 2 == 1
    matrix = reference.dense(rows)
    expected = by_distances(matrix.T if reverse else matrix)
    assert mmrank.harmonic(rows, reverse=reverse).scores == pytest.approx(expected, abs=1e-10)


def test_it_agrees_with_igraph_and_ignores_weights_even_of_zero(cli):
    rows = with_weights(random_edges(3), 3)
    theirs = igraph.Graph.TupleList([row[:2] for row in rows], directed=True)
    expected = dict(zip(theirs.vs["name"], theirs.harmonic_centrality(mode="in", normalized=False), strict=True))
    assert dict(mmrank.harmonic(rows, weight=3)) == pytest.approx(expected)
    assert "weights are ignored" in cli("harmonic --weight 3", write("g", as_text(rows))).err


@pytest.mark.parametrize("registers", [16, 32, 64, 256, 4096])
def test_an_estimate_is_about_as_good_as_it_says(registers):
    """In one component the counters have nearly the same members, and so the same error. So there are many."""
    rows = [(a + 300 * part, b + 300 * part) for part in range(40) for a, b in sparse_edges(part, 300)]
    graph = mmrank.convert(rows)
    truth, estimate = mmrank.harmonic(graph).scores, mmrank.harmonic(graph, registers=registers)
    errors = estimate.scores[truth > 20] / truth[truth > 20] - 1
    assert estimate.error == pytest.approx(1.04 / registers**0.5)
    assert 0 < np.sqrt(np.mean(errors**2)) < 1.2 * estimate.error
    assert abs(errors.mean()) < estimate.error / 2
    assert not estimate.scores[truth == 0].any()


@pytest.mark.parametrize("registers", [16, 256])
@pytest.mark.parametrize("shape", ["one part", "many parts", "a ring"])
def test_the_first_hundred_of_an_estimate_are_exact(shape, registers, any_buffers):
    rows = {
        "one part": sparse_edges(0, 1500),
        "many parts": [(a + 50 * part, b + 50 * part) for part in range(30) for a, b in sparse_edges(part, 50)],
        "a ring": [(node, (node + step) % 900) for node in range(900) for step in (1, 30)],
    }[shape]
    truth, estimate = by_distances(reference.dense(rows)), mmrank.harmonic(rows, registers=registers).scores
    leaders = np.argsort(-estimate)[:100]
    assert estimate[leaders] == pytest.approx(truth[leaders], rel=1e-12)
    assert estimate[leaders[:10]] == pytest.approx(np.sort(truth)[::-1][:10], rel=0.1 if "many" in shape else 1e-12)
    assert ((estimate > 0) == (truth > 0)).all()


def test_passes_with_fewer_registers_are_averaged(monkeypatch):
    graph = mmrank.convert(sparse_edges(0, 5000))
    truth = mmrank.harmonic(graph).scores
    monkeypatch.setattr(solver, "_widest", lambda sweeper, wanted: 16)
    estimate = mmrank.harmonic(graph, registers=1024)
    assert np.median(np.abs(estimate.scores[truth > 20] / truth[truth > 20] - 1)) < 2.5 * estimate.error


@pytest.mark.parametrize("keywords", [{}, {"registers": 16}, {"registers": 128}])
def test_any_threads_give_the_same_bytes(keywords, tiny):
    graph = mmrank.convert(random_edges(5, 300, 1500) + [(node, 7) for node in range(300)])
    assert len({mmrank.harmonic(graph, threads=threads, **keywords).scores.tobytes() for threads in (1, 2, 5)}) == 1


def test_pulling_and_pushing_give_the_same_estimate(request):
    rows = sparse_edges(1, 2000)
    pushed = mmrank.harmonic(rows, registers=64).scores
    request.getfixturevalue("tiny")
    assert mmrank.harmonic(rows, registers=64).scores == pytest.approx(pushed, rel=1e-9)


@pytest.mark.parametrize("is_mapped_whole", [True, False])
def test_a_long_path_has_the_harmonic_numbers(is_mapped_whole, monkeypatch):
    if not is_mapped_whole:
        monkeypatch.setattr(budget, "SIZES", budget.Sizes(held_rows=0))
    nodes = np.arange(1500)
    assert mmrank.harmonic((nodes[:-1], nodes[1:])).scores[1:] == pytest.approx(np.cumsum(1 / nodes[1:]))


def test_a_limit_on_the_rounds(cli, any_buffers):
    rows = AWKWARD["chain"]
    assert "--max-iterations" in cli("harmonic --max-iterations 9 -o r.csv", write("g", as_text(rows)), code=4).err
    assert not Path("r.csv").exists()
    with pytest.warns(UserWarning, match="longer paths"):
        cut = mmrank.harmonic(rows, max_iterations=9, allow_unconverged=True)
    assert not cut.converged
    assert cut.scores == pytest.approx(by_distances(reference.dense(rows), longest=9))


def test_a_large_graph_gets_estimates_and_is_told_so(cli):
    mmrank.convert(sparse_edges(0, 25_000), "store")
    assert "estimates from 256 registers, typically off by 6.5%" in cli("harmonic store --summary s.json").err
    assert json.loads(Path("s.json").read_text())["error"] == 0.065


@pytest.mark.parametrize("options", ["--registers 8", "--registers 100", "--registers 64 --exact", "--cluster here"])
def test_wrong_options_are_refused(options, cli):
    assert options.split()[0] in cli(f"harmonic {options}", write("g", "1 2\n"), code=2).err


@pytest.mark.parametrize("command", ["harmonic", "compare --rankings indegree,harmonic"])
@pytest.mark.parametrize("memory", ["100M", "241M", "243M"])
def test_a_refusal_names_a_budget_that_works(command, memory, cli):
    nodes = np.arange(100_000)
    mmrank.convert((nodes, nodes // 2), "store")
    named = re.search(r"--memory \d+M", cli(f"{command} store --memory {memory}", code=1).err)[0]
    cli(f"{command} store {named}")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.filterwarnings("ignore:Note. conversions to backend graphs")
def test_the_networkx_backend(kind):
    graph = kind(sparse_edges(2, 80))
    graph.add_node("alone")
    for keywords in ({}, {"nbunch": [3, "alone", "absent"]}):
        theirs = nx.harmonic_centrality(graph, **keywords)
        assert nx.harmonic_centrality(graph, backend="mmrank", **keywords) == pytest.approx(theirs)
    with pytest.raises(NotImplementedError):
        nx.harmonic_centrality(graph, distance="length", backend="mmrank")
