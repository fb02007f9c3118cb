import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy.sparse.csgraph import connected_components
from support import AWKWARD, random_edges, seeds, write

import mmrank
from mmrank.traversal import strong

each_kind = pytest.mark.parametrize("strong", [False, True])


def by_scipy(rows, strong):
    _, labels = connected_components(reference.dense(rows), connection="strong" if strong else "weak")
    members = defaultdict(list)
    for node, label in zip(reference.node_ids(rows), labels, strict=True):
        members[label].append(node)
    in_order = sorted(members.values(), key=lambda nodes: (-len(nodes), nodes[0]))
    return [
        {"component": number, "size": len(nodes), "node": node}
        for number, nodes in enumerate(in_order, 1)
        for node in nodes
    ]


@each_kind
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, strong, any_buffers):
    assert mmrank.components(AWKWARD[name], strong).to_pylist() == by_scipy(AWKWARD[name], strong)


@each_kind
@pytest.mark.parametrize("seed", seeds(8, 60))
def test_random_graphs(seed, strong, any_buffers):
    rows = random_edges(seed, 300, [150, 300, 500, 1500][seed % 4])
    assert mmrank.components(rows, strong).to_pylist() == by_scipy(rows, strong)


@pytest.mark.parametrize("seed", seeds(4, 30))
def test_the_search_alone_finds_them_all(seed, any_buffers, monkeypatch):
    monkeypatch.setattr(strong, "_MOST_PASSES", seed % 2)
    rows = random_edges(seed, 300, 700)
    assert mmrank.components(rows, strong=True).to_pylist() == by_scipy(rows, strong=True)


def test_the_search_goes_on_after_each_pause(monkeypatch):
    """The ring is deep, and the hub's row is longer than a buffer."""
    monkeypatch.setattr(strong, "_MOST_PASSES", 0)
    ring = np.random.default_rng(0).permutation(1_200_000)
    sources, targets = np.append(ring, np.full(len(ring), len(ring))), np.append(np.roll(ring, 1), ring)
    found = mmrank.components((sources, targets), strong=True, memory="310M")
    assert np.array_equal(found["size"], [len(ring)] * len(ring) + [1])


def test_the_command(cli):
    write("g", "source,target,w\ne,f,0\na,b,1\nb,a,1\nb,c,1\n")
    write("nodes", "id,name\nz,Alone\nb,\n")
    said = cli("components g --weight w --nodes nodes --label name --to csv --summary s.json")
    assert said.out == "component,size,node,label\n1,3,a,\n2,2,e,\n3,1,z,Alone\n"
    assert "3 weak components; the largest has 3 of the 6 nodes" in said.err
    assert json.loads(Path("s.json").read_text())["components"] == 3
    assert cli("components g --strong --members --top 3 --to csv --columns node,component").out.split()[1:] == [
        "a,1",
        "b,1",
        "c,2",
    ]
    assert "one machine" in cli("components g --cluster here", code=2).err
