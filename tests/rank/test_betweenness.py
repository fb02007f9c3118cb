import re
from itertools import pairwise

import igraph
import networkx as nx
import numpy as np
import pytest
import reference
from support import AWKWARD, as_text, random_edges, seeds, with_weights, write

import mmrank


def by_igraph(rows):
    sources, targets = np.nonzero(reference.dense([row[:2] for row in rows]))
    nodes = len(reference.node_ids(rows))
    pairs = igraph.Graph(nodes, np.c_[sources, targets].tolist(), directed=True).betweenness()
    return np.array(pairs) / max((nodes - 1) * (nodes - 2), 1)


def diamonds(count):
    """There are 2^count shortest paths from end to end."""
    return [(at + a, at + b) for at in range(0, 3 * count, 3) for a, b in ((0, 1), (0, 2), (1, 3), (2, 3))]


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    ranking = mmrank.betweenness(AWKWARD[name])
    assert ranking.error == 0 and ranking.scores == pytest.approx(by_igraph(AWKWARD[name]), abs=1e-14)


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_random_graphs_on_any_threads(seed, any_buffers):
    rows = with_weights(random_edges(seed, 150, [150, 300, 1500][seed % 3]), seed)
    one, five = (mmrank.betweenness(rows, weight=3, threads=threads, reverse=bool(seed % 2)) for threads in (1, 5))
    assert one.scores == pytest.approx(by_igraph(rows), abs=1e-14)
    assert one.scores.tobytes() == five.scores.tobytes()


def test_a_path_has_its_closed_form():
    at = np.arange(500)
    assert mmrank.betweenness((at[:-1], at[1:])).scores == pytest.approx(at * at[::-1] / (499 * 498))


@pytest.mark.parametrize("tol", [None, 0.03])
def test_counts_of_paths_that_no_float_holds_at_one_distance(tol):
    """Beside the diamonds runs one plain path, which is as long. Almost no shortest path from end to end takes it."""
    count = 1100
    plain = [0, *range(3 * count + 1, 5 * count), 3 * count]
    found = mmrank.betweenness([*diamonds(count), *pairwise(plain)], tol=tol)
    pairs, middle = (len(found) - 1) * (len(found) - 2), 3 * count // 2
    within = found.error or 1e-12
    assert found[middle] == pytest.approx(middle * middle / pairs, abs=within)
    assert found[plain[count]] == pytest.approx((count * count - 1) / pairs, abs=within)


def test_each_shortest_path_is_as_likely():
    """In a grid, choosing each step evenly would favour the borders."""
    rows = [*nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)).to_directed().edges()]
    found = mmrank.betweenness(rows, tol=0.002)
    assert 0 < abs(found.scores - by_igraph(rows)).max() <= found.error <= 0.002


def test_the_stated_confidence_holds_over_many_graphs():
    """The bound allows one graph in a hundred to miss. It is cautious, but not by so much that samples are wasted."""
    shares = []
    for seed in range(150):
        rows = random_edges(seed, 20 + seed, 2 * seed + 30 + seed % 5 * 60)
        found = mmrank.betweenness(rows, tol=[0.01, 0.03, 0.1][seed % 3], threads=1)
        shares.append(abs(found.scores - by_igraph(rows)).max() / found.error)
    assert 0.3 < max(shares) <= 1


def test_samples_have_the_same_bytes_on_any_threads_and_budget(request):
    rows = random_edges(1, 300, 900)
    usual = mmrank.betweenness(rows, tol=0.02, threads=1)
    request.getfixturevalue("tiny")
    assert mmrank.betweenness(rows, tol=0.02, threads=4).scores.tobytes() == usual.scores.tobytes()


def test_a_large_graph_is_sampled_to_a_fifth_of_its_greatest_score(cli):
    leaves = np.arange(1, 30_000)
    hub = mmrank.convert((leaves, 0 * leaves), "star", undirected=True)
    found = mmrank.betweenness(hub)
    assert found.top(1) == [(0, 1.0)] and 0 < found.error <= 0.2
    assert re.search(r"estimates from [\d,]+ sampled paths; with 99% confidence", cli("betweenness star").err)
    twice = np.append(leaves, leaves)
    assert mmrank.betweenness((twice, np.append(leaves // 2, leaves // 3)), exact=True).error == 0


def test_a_tolerance_that_no_sample_could_reach_gets_the_exact_scores():
    assert mmrank.betweenness(random_edges(1), tol=1e-9).error == 0


def test_what_is_refused(cli):
    write("g", as_text(random_edges(2)))
    assert "Drop one" in cli("betweenness g --tol 0.1 --exact", code=2).err
    assert "above 0" in cli("betweenness g --tol 0", code=2).err
    assert "one machine" in cli("betweenness g --cluster here", code=2).err
    nodes = np.arange(200_000)
    mmrank.convert((nodes, nodes // 2), "store")
    named = re.search(r"--memory \d+M", cli("betweenness store --memory 245M", code=1).err)[0]
    cli(f"betweenness store {named}")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("normalized", [True, False])
def test_the_networkx_backend(kind, normalized):
    graph = kind(random_edges(3, 40, 90))
    graph.add_node("alone")
    theirs = nx.betweenness_centrality(graph, normalized=normalized)
    assert nx.betweenness_centrality(graph, normalized=normalized, backend="mmrank") == pytest.approx(theirs)
    with pytest.raises(NotImplementedError):
        nx.betweenness_centrality(graph, endpoints=True, backend="mmrank")
