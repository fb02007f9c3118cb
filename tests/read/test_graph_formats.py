"""BVGraph, METIS, JSON Lines, N-Triples and .npz."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.sparse
from read import writers
from support import edges_of, lay_out, random_edges, strictly, with_weights, write

import mmrank


def web_lists(seed, nodes=150):
    """Neighbouring lists are alike and have runs, as a crawl's do. One is longer than the tiny buffers."""
    rng, lists = random.Random(seed), [[]]
    for node in range(1, nodes):
        first = rng.randrange(nodes - 9)
        fresh = {*range(first, first + rng.randrange(9)), *rng.sample(range(nodes), rng.randrange(4))}
        kept = {target for target in lists[-1] if rng.random() < 0.7}
        lists.append(list(range(nodes)) if node == 70 else [] if rng.random() < 0.1 else sorted(fresh | kept))
    return lists


def save_bvgraph(lists, **settings):
    lay_out(dict(zip(("g.graph", "g.properties"), writers.bvgraph(lists, **settings), strict=True)))


@pytest.mark.parametrize(("window", "least_run", "k"), [(7, 4, 3), (0, 0, 1), (1, 2, 7), (70, 0, 2), (0, 3, 5)])
def test_bvgraph(window, least_run, k, any_buffers):
    lists = web_lists(window)
    save_bvgraph(lists, window=window, least_run=least_run, k=k)
    assert strictly("g.graph") == strictly(".") == [(a, b) for a, targets in enumerate(lists) for b in targets]


def test_a_bvgraph_that_is_cut_or_has_other_properties_is_an_error():
    save_bvgraph(web_lists(1))
    bits, properties = Path("g.graph").read_bytes(), Path("g.properties").read_text()
    for size in range(0, len(bits), 97):
        with pytest.raises(mmrank.InputError, match="cut off"):
            mmrank.convert(write("g.graph", bits[:size]))
    write("g.graph", bits)
    for old, new, words in [
        ("flags=", "flags=RESIDUALS_GAMMA | OFFSETS_DELTA", "RESIDUALS_GAMMA\\."),
        ("version=0", "endianness=little", "little"),
        ("BVGraph\nv", "EFGraph\nv", "EFGraph"),
        ("arcs=", "arcs=1", "declared"),
        ("nodes=150", "nodes=99", "damaged"),
        ("zetak=3", "zetak=x", "impossible"),
    ]:
        write("g.properties", properties.replace(old, new))
        with pytest.raises(mmrank.InputError, match=words):
            mmrank.convert("g.graph")
    with pytest.raises(mmrank.InputError, match=r"Name its \.graph"):
        mmrank.convert("g.properties")


@pytest.mark.parametrize("sizes", [False, True])
@pytest.mark.parametrize("constraints", [0, 1, 3])
@pytest.mark.parametrize("weighted", [False, True])
def test_metis(sizes, constraints, weighted, tiny):
    links = {(a + 1, b + 1) for a, b in random_edges(constraints) if a != b}
    weights = {(a, b): a + b for link in links for a, b in (link, link[::-1])}
    file = write("no-hint", writers.metis(weights, 65, sizes, constraints, weighted))
    graph = mmrank.convert(file, weight="weight" if weighted else None, strict=True)
    assert edges_of(graph) == (weights if weighted else dict.fromkeys(weights, 1))
    assert graph.ids().tolist() == list(range(1, 66))


def test_a_file_named_like_metis_may_be_a_list_of_edges():
    assert strictly(write("g.graph", "4 2\n1 2\n2 3\n")) == [(1, 2), (2, 3)]


NAMES = ["a b", "é", 'q"r', "back\\slash", "😀", "l\nm", "1.0", "{[,:]}", "/", "\u2028"]


def clutter(rng, depth=0):
    choices = [None, True, -1.5e-7, float("nan"), rng.choice(NAMES), [], {}]
    if depth < 3:
        choices += [[clutter(rng, depth + 1), 1], {"src": clutter(rng, depth + 1), rng.choice(NAMES): 2}]
    return rng.choice(choices)


@pytest.mark.parametrize("seed", range(20))
def test_json_lines_as_python_writes_them(seed, tiny):
    rng = random.Random(seed)
    name = rng.choice([int, lambda i: NAMES[i] if i < len(NAMES) else f"n{i}"])
    rows = with_weights([(name(a), name(b)) for a, b in random_edges(seed, 40, 150)], seed)
    lines = []
    for a, b, weight in rows:
        fields = [("src", a), ("é", {"id": b, "x": clutter(rng)}), ("w", weight), ("other", clutter(rng))]
        separators = rng.choice([(",", ":"), (" , ", " :\t")])
        lines.append(json.dumps(dict(rng.sample(fields, 4)), ensure_ascii=rng.random() < 0.5, separators=separators))
    file = write("g", rng.choice(["\n", "\r\n", "\n\n"]).join(lines))
    graph = mmrank.convert(file, source="src", target="é.id", weight="w", threads=rng.choice([1, 3]), strict=True)
    assert edges_of(graph) == reference.merged(rows, weight=3)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ('{"id": 1, "referenced_works": [2, 3.0]}\n{"id": 9, "referenced_works": []}', {}),
        ('{"a": 1, "b": [2, 3]}\n{"a": 9, "b": null}', {}),
        ('{"a": 1, "b": [2]}\n{"a": 9}\n{"a": 1, "b": "3"}', {}),
        ("[1, [2, 3]]\n[9, []]", {}),
        ('{"a": 1, "b": [{"id": 2}, {"id": 3}]}\n{"a": 9, "b": []}', {"target": "b.id"}),
        ('{"a": 1, "b": [2, 3], "k": true}\n{"a": 9, "b": [], "k": true}\n{"a": 8, "b": []}', {"where": "k=true"}),
    ],
)
def test_lists_in_json_lines(lines, options):
    graph = mmrank.convert(write("g", lines), strict=True, **options)
    assert (sorted(edges_of(graph)), graph.ids().tolist()) == ([(1, 2), (1, 3)], [1, 2, 3, 9])


def test_a_list_of_json_weights_goes_with_the_targets():
    file = write("g", '{"a": 1, "b": [2, 3], "w": [4, 5]}\n{"a": 2, "b": [1, 3], "w": 6}\n')
    assert edges_of(mmrank.convert(file, weight="w")) == {(1, 2): 4, (1, 3): 5, (2, 1): 6, (2, 3): 6}


TRIPLES = r"""# a comment
<urn:a> <urn:knows> <urn:caf\u00E9> .
<urn:a>	<urn:name> "A \" . <urn:x> ."@en-GB .

<urn:a> <urn:age> "7"^^<urn:int>.
_:b.1 <urn:knows> <urn:a> <urn:graph> . # said by someone
<urn:a><urn:likes>_:b.1.
"""


def test_ntriples(any_buffers):
    graph = mmrank.convert(write("g", TRIPLES * 9), strict=True)
    assert sorted(edges_of(graph)) == [("_:b.1", "urn:a"), ("urn:a", "_:b.1"), ("urn:a", "urn:café")]
    assert "g: left out 18 triples with a literal for the object" in graph.notes
    for condition in ("predicate=urn:likes", "predicate=<urn:likes>"):
        assert strictly("g", where=condition) == [("urn:a", "_:b.1")]
    assert strictly("g", where="graph=urn:graph") == [("_:b.1", "urn:a")]


def test_the_columns_of_ntriples_have_numbers():
    assert strictly(write("g", "<a> <p> <b> .\n"), source=3, target=1) == [("b", "a")]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("compressed", [False, True])
def test_sparse_matrices_as_scipy_saves_them(layout, compressed, tiny):
    dense = np.pad(reference.dense(with_weights(random_edges(4), 4), weight=3), 20)
    scipy.sparse.save_npz("g.npz", scipy.sparse.coo_array(dense).asformat(layout), compressed)
    assert (mmrank.convert("g.npz", weight="weight", strict=True).to_scipy().toarray() == dense).all()


def test_a_stored_zero_is_an_edge_only_if_weights_are_asked_for():
    matrix = scipy.sparse.csr_array(([0.0, -2.0], ([0, 1], [1, 2])), shape=(3, 3))
    scipy.sparse.save_npz("g.npz", matrix)
    assert strictly(abs(matrix)) == strictly("g.npz", weight=False) == [(1, 2)]
    assert mmrank.convert(abs(matrix), weight="weight").num_edges == 2


EDGES = np.array([(0, 1), (0, 2), (1, 2), (2, 0)])
CSR = {"data": np.ones(4), "indices": EDGES[:, 1], "indptr": [0, 2, 3, 4], "shape": [3, 3]}


@pytest.mark.parametrize(
    "arrays",
    [
        {"anything": EDGES},
        {"x": np.ones((3, 5)), "edge_index": EDGES.T},
        {"edges": EDGES, "y": [1]},
        {"edge_index": EDGES.T.copy(), "y": [1]},
        {"data": np.ones(4, int), "col": EDGES[:, 1], "row": EDGES[:, 0]},
        {"dst": EDGES[:, 1], "src": EDGES[:, 0]},
        {f"adj_{key}": value for key, value in CSR.items()} | {"labels": np.array([None])},
        {"format": "coo", "coords": EDGES.T.copy(), "data": np.ones(4), "shape": [3, 3]},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_other_arrays_in_an_npz(arrays):
    np.savez("g.npz", **arrays)
    assert strictly("g.npz") == strictly("g.npz", format="npz") == list(map(tuple, EDGES.tolist()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"indptr": [0, 3, 2, 4]}, "do not fit"),
        ({"indices": [1, 2]}, "do not fit"),
        ({"indices": [1, 2, 2, 7]}, "3 nodes"),
        ({"shape": [3, 4]}, "bipartite=True"),
        ({"format": "dia"}, "tocsr"),
        ({"data": np.array([None] * 4)}, "never loaded"),
    ],
)
def test_a_sparse_file_that_is_wrong(change, words):
    np.savez("g.npz", **CSR | change)
    with pytest.raises(mmrank.InputError, match=words):
        mmrank.convert("g.npz")


def test_an_edge_index_with_weights_and_a_count_of_nodes():
    np.savez("g.npz", edge_index=EDGES.T, edge_weight=[1, 2, 3, 4], num_nodes=9)
    graph = mmrank.convert("g.npz", weight="edge_weight", strict=True)
    assert (list(edges_of(graph).values()), graph.num_nodes) == ([1, 2, 3, 4], 9)
