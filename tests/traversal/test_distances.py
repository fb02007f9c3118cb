"""Distances, and the neighbourhoods that they select."""

import json
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import as_text, edges_of, random_edges, seeds, with_weights, write

import mmrank
from mmrank.traversal.links import without_zero_weights


def some_nodes(peer, seed):
    return np.random.default_rng(seed).choice(sorted(peer), 1 + seed % 3).tolist()


@pytest.mark.parametrize("seed", seeds(10, 60))
def test_distances_in_random_graphs(seed, any_buffers):
    rows, reverse = with_weights(random_edges(seed, 300, [300, 500, 3000][seed % 3]), seed), bool(seed % 2)
    peer = nx.DiGraph(row[:2] for row in rows)
    chosen = some_nodes(peer, seed)
    lengths = nx.multi_source_dijkstra_path_length(peer.reverse() if reverse else peer, set(chosen))
    in_order = sorted(peer, key=lambda node: (lengths.get(node, len(peer)), node))
    found = mmrank.distance(rows, seeds=chosen, reverse=reverse, weight=3)
    assert found.to_pylist() == [{"node": node, "distance": lengths.get(node)} for node in in_order]


def test_a_path_that_is_longer_than_one_call():
    path = np.random.default_rng(0).permutation(2_500_000)
    found = mmrank.distance((path[:-1], path[1:]), seeds=[int(path[0])])
    assert np.array_equal(found["node"], path) and np.array_equal(found["distance"], np.arange(len(path)))


def test_the_command(cli):
    write("g", "home,shop\nshop,tea\nlost,home\n"), write("names", "id,name\nhome,Home page\n")
    said = cli("distance g --nodes names --label name --to csv --summary s.json --seed", "Home page")
    assert said.out == "node,label,distance\nhome,Home page,0\nshop,,1\ntea,,2\nlost,,\n"
    assert "reached 3 of 4 nodes, within 2 links" in said.err
    assert json.loads(Path("s.json").read_text())["reached"] == 3
    assert cli("distance g --reverse --to csv --top 2 --seeds", write("seeds", "tea\n")).out.split()[2] == "shop,1"
    assert "--seeds" in cli("distance g", code=2).err
    assert "Did you mean 'home'" in cli("distance g --seed hone", code=3).err
    assert "one machine" in cli("distance g --seed home --cluster here", code=2).err


@pytest.mark.parametrize("seed", seeds(12, 60))
def test_neighbourhoods_in_random_graphs(seed, any_buffers):
    rows, hops = with_weights(random_edges(seed, 200, 260), seed), [None, 0, 2, 3][seed % 4]
    whole = mmrank.convert(rows, "whole", weight=3)
    peer = nx.Graph(row[:2] for row in rows)
    chosen = some_nodes(peer, seed)
    near = nx.multi_source_dijkstra_path_length(peer, set(chosen), 1 if hops is None else hops)
    edges = {edge: weight for edge, weight in edges_of(whole).items() if set(edge) <= near.keys()}
    parts = [mmrank.convert(rows, weight=3, around=chosen, hops=hops), mmrank.convert(whole, around=chosen, hops=hops)]
    for part in (*parts, mmrank.convert(whole, keep=chosen, hops=1 if hops is None else hops)):
        assert (part.ids().tolist(), edges_of(part)) == (sorted(near), edges)


def test_around_in_the_command(cli):
    write("g", as_text([(at, at + 1) for at in range(9)])), write("kept", "9\n")

    def nodes(options):
        return sorted(cli(f"indegree g {options} --top all --to csv --columns node").out.split()[1:])

    assert nodes("--around 0 --around 5") == ["0", "1", "4", "5", "6"]
    assert nodes("--around 0 --keep kept") == ["0", "1", "9"]
    assert nodes("--around 0 --store s") == ["0", "1"] and nodes("--around 0 --hops 2 --store s") == ["0", "1", "2"]
    assert "--around or --keep" in cli("indegree g --hops 2", code=2).err
    assert "--around '77' is no node" in cli("indegree g --around 77", code=3).err
    assert "changes that add edges" in cli("update s --add", write("more", "0 2\n"), code=3).err


@pytest.mark.parametrize("seed", range(5))
def test_edges_that_weigh_nothing_are_dropped(seed, tiny):
    graph = mmrank.convert(with_weights([*random_edges(seed), *((0, to) for to in range(200))], seed), weight=3)
    matrix, expected = without_zero_weights(graph._store.out_links, graph._budget()), graph.to_scipy()
    expected.eliminate_zeros()
    assert np.array_equal(matrix.offsets.whole, expected.indptr)
    assert np.array_equal(matrix.columns.whole, expected.indices)


@pytest.mark.linux
def test_a_row_that_cannot_be_read_is_an_error(tiny, monkeypatch):
    graph = mmrank.convert(random_edges(1, 300, 3000), "store")
    empty = os.open(os.devnull, os.O_RDONLY)
    monkeypatch.setattr(graph._store.out_links.columns.file, "descriptor", empty)
    for rank in (mmrank.coreness, mmrank.betweenness, lambda graph: mmrank.distance(graph, seeds=[0])):
        with pytest.raises(mmrank.ResourceError, match=r"Scol\.npy: Input/output error"):
            rank(graph)
    os.close(empty)
