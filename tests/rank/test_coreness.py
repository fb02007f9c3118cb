import igraph
import networkx as nx
import numpy as np
import pytest
import reference
from support import AWKWARD, random_edges, seeds, with_weights

import mmrank


def by_igraph(rows):
    links = reference.dense([row[:2] for row in rows])
    return igraph.Graph(len(links), np.argwhere(links).tolist()).simplify().coreness()


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    assert mmrank.coreness(AWKWARD[name]).values() == by_igraph(AWKWARD[name])


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_random_graphs(seed, any_buffers):
    rows = with_weights(random_edges(seed, 200, [150, 600, 3000][seed % 3]), seed)
    assert mmrank.coreness(rows, weight=3, undirected=bool(seed % 2)).values() == by_igraph(rows)


def test_cliques_of_every_size_and_a_node_alone(cli):
    rows = [(100 * size + a, 100 * size + b) for size in range(2, 40) for a in range(size) for b in range(a)]
    mmrank.convert(rows, "store", nodes=[0, 200])
    assert dict(mmrank.coreness("store")) == {0: 0} | {node: node // 100 - 1 for row in rows for node in row}
    assert "has 39 of the 780 nodes, each with 38 neighbours" in cli("coreness store").err


def test_peeling_goes_on_after_each_pause():
    ring = np.arange(2_500_000)
    assert set(np.unique(mmrank.coreness((ring[:-1], ring[1:])).scores)) == {1}


def test_the_networkx_backend():
    for graph in (nx.karate_club_graph(), nx.gn_graph(50, seed=1), nx.empty_graph(3)):
        assert nx.core_number(graph, backend="mmrank") == nx.core_number(graph)
    with pytest.raises(NotImplementedError):
        nx.core_number(nx.DiGraph([(1, 2), (2, 1)]), backend="mmrank")
