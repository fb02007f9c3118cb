"""The table of scores, against NetworkX and SciPy's ranks."""

import networkx as nx
import numpy as np
import pytest
from scipy.stats import rankdata
from support import edges_of, json_rows, random_edges, with_weights, write

import mmrank
from mmrank.rank.table import all_rankings

EDGES = [("a", "b"), ("c", "b"), ("b", "d")]


def numbered(components):
    ordered = sorted(components, key=lambda nodes: (-len(nodes), min(nodes)))
    return {node: number for number, nodes in enumerate(ordered, 1) for node in nodes}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weight", [None, 3])
def test_the_columns_of_the_graph(seed, weight, any_buffers):
    graph = mmrank.convert(with_weights(random_edges(seed, 300, 330), seed), weight=weight)
    peer = nx.DiGraph([(*pair, {"weight": value}) for pair, value in edges_of(graph).items()])
    hub = max(peer, key=peer.out_degree)
    expected = {
        "in": dict(peer.in_degree),
        "out": dict(peer.out_degree),
        "in_weight": dict(peer.in_degree(weight="weight")),
        "out_weight": dict(peer.out_degree(weight="weight")),
        "component": numbered(nx.weakly_connected_components(peer)),
        "strong_component": numbered(nx.strongly_connected_components(peer)),
        "distance": nx.single_source_shortest_path_length(peer, hub),
    }
    found = mmrank.table(graph, ["node", *expected], seeds=[hub]).to_pydict()
    assert found.pop("node") == sorted(peer)
    assert found == {name: [values.get(node) for node in sorted(peer)] for name, values in expected.items()}


def test_every_ranking_has_its_scores_and_shared_ranks(any_buffers):
    graph = mmrank.convert(random_edges(5, 150, 260))
    found = mmrank.table(graph, [name + suffix for name in all_rankings() for suffix in ("", "_rank")]).to_pydict()
    for name, (algorithm, _) in all_rankings().items():
        alone = getattr(mmrank, algorithm.name)(graph)
        assert found[name] == getattr(alone, name, alone).scores.tolist()
        assert found[f"{name}_rank"] == rankdata(-np.array(found[name]), "min").tolist()


def test_only_picks_rows_and_changes_nothing(any_buffers):
    graph, columns = mmrank.convert(random_edges(6, 400, 900)), "node,pagerank,hub_rank,component"
    rows = mmrank.table(graph, columns).to_pylist()
    assert mmrank.table(graph, columns, only="^3.7$|^1$").to_pylist() == [
        row for row in rows if row["node"] == 1 or (row["node"] > 300 and row["node"] % 10 == 7)
    ]


def test_seeds_are_read_once_and_the_edges_may_be_turned_round():
    found = mmrank.table(EDGES, "pagerank,distance,in", seeds=iter(["b"]), reverse=True).to_pydict()
    assert found["pagerank"] == mmrank.pagerank(EDGES, seeds=["b"], reverse=True).scores.tolist()
    assert (found["distance"], found["in"]) == ([1, 0, 1, None], [0, 2, 0, 1])


def test_sums_of_extreme_weights():
    found = mmrank.table([(1, 2, 1e300), (1, 3, 1e300), (2, 3, 1e-300)], "in_weight,out_weight", weight=3)
    assert found.to_pydict() == {"in_weight": [0, 1e300, 1e300], "out_weight": [2e300, 1e-300, 0]}


def test_only_what_is_asked_for_is_computed(cli):
    said = cli("table --columns coreness_rank,node --to jsonl", write("g", "a,b\nb,c\n"))
    assert json_rows(said.out)[2] == {"coreness_rank": 1, "node": "c"}
    assert "pagerank" not in said.err
    assert cli("table g --to csv").out.startswith("node,in,out,pagerank,authority,hub,indegree\n")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--columns node,rank", "pagerank_rank"),
        ("--columns in,in", "each once"),
        ("--columns distance", "--seed"),
        ("--columns label", "--nodes"),
        ("--columns hub --seed a", "--columns leaves out"),
    ],
)
def test_what_cannot_be_listed_is_refused(options, named, cli):
    assert named in cli(f"table {options}", write("g", "a,b\n"), code=2).err
