"""The six arrays, against SciPy."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy.sparse import csr_array
from support import AWKWARD, arrays_of, as_text, edges_of, random_edges, seeds, with_weights, write

import mmrank

ID_KINDS = {
    "dense": lambda i: i,
    "gaps": lambda i: 3 * i + 5,
    "past the presence map": lambda i: i * 1_000_003,
    "negative": lambda i: i - 30,
    "all of int64": lambda i: -(2**63) if i == 0 else 2**63 - i * i * 2**40 + 2**40 - 1,
    "names": lambda i: f"example.org/{'é' * (i % 7)}{'x' * (i % 40)}/{i}",
    "prefixes": lambda i: "a" * (i + 1),
}


def check(rows, **options):
    graph = mmrank.convert(write("edges.tsv", as_text(rows, "\t")), "store", format="edges", **options)
    graph.verify()
    ids, edges = reference.node_ids(rows), reference.merged(rows, **options)
    assert graph.ids().tolist() == ids
    index = {id: at for at, id in enumerate(ids)}
    ends = np.array([[index[end] for end in pair] for pair in edges], int).reshape(-1, 2).T
    for side, (row, column) in (("S", ends), ("T", ends[::-1])):
        expected = csr_array((list(edges.values()), (row, column)), shape=(len(ids), len(ids)))
        offsets, columns, values = (np.load(f"store/{side}{part}.npy", "r") for part in ("row", "col", "val"))
        assert (offsets.dtype, columns.dtype) == (np.int64, np.int32)
        assert values.dtype == (np.float64 if graph.weighted else np.uint8)
        assert offsets.tolist() == expected.indptr.tolist()
        assert columns.tolist() == expected.indices.tolist()
        assert values.tolist() == expected.data.tolist()


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    check(AWKWARD[name])


@pytest.mark.parametrize("kind", ID_KINDS)
@pytest.mark.parametrize("seed", seeds(3, 6))
def test_random_graphs_with_any_ids_order_and_options(kind, seed, tiny):
    rng = random.Random(f"{kind}{seed}")
    rows = with_weights([tuple(map(ID_KINDS[kind], edge)) for edge in random_edges(seed, 90, 700)], seed)
    if seed % 3:
        rows.sort(key=lambda row: row[: seed % 3])
    options = {"undirected": True, "self_loops": "drop", "duplicates": "count", "weight": 3}
    check(rows, **{name: value for name, value in options.items() if rng.random() < 0.4})


@pytest.mark.parametrize("options", [{}, {"weight": 3}, {"duplicates": "count"}, {"self_loops": "drop"}])
@pytest.mark.parametrize("arrange", [sorted, list])
def test_one_row_and_one_edge_larger_than_every_buffer(options, arrange, tiny):
    edges = [(7, i) for i in range(500)] + [(3, 4), (5, 5)] * 300 + [(i, 9) for i in range(400)]
    random.Random(1).shuffle(edges)
    check(arrange(with_weights(edges, 1)), **options)


@pytest.mark.parametrize("kind", ["dense", "gaps", "past the presence map"])
@pytest.mark.parametrize("last_rows", [[], [(0, 79)], [(99, 1), (99, 1)], [(99, 2**40)]])
def test_distinct_edges_in_order_need_no_sort_unless_a_row_breaks_it(kind, last_rows, any_buffers):
    edges = sorted({*random_edges(1, 80, 600), *((40, i) for i in range(80))})
    check([tuple(map(ID_KINDS[kind], edge)) for edge in edges + last_rows])


def test_sources_that_are_in_order_until_the_last_row(tiny):
    check([*sorted(random_edges(1, 80, 600)), (0, 79)])


def test_a_graph_large_enough_for_the_usual_buffers_to_spill():
    pairs = np.random.default_rng(0).integers(0, 200_000, (2_500_000, 2))
    expected = csr_array((np.ones(len(pairs), bool), pairs.T))
    with mmrank.convert(pairs) as graph:
        assert (graph.to_scipy() != expected).nnz == 0
        assert (graph.to_scipy(transpose=True) != expected.T).nnz == 0


@pytest.mark.parametrize("kind", ["dense", "names"])
def test_arrays_do_not_depend_on_order_threads_or_buffers(kind, request):
    rng = random.Random(5)
    rows = [(*map(ID_KINDS[kind], edge), rng.random() * 10 ** rng.randint(-9, 9)) for edge in random_edges(5, 12, 2000)]
    graph = mmrank.convert(rows, "first", weight=3, threads=1)
    for pair, weight in edges_of(graph).items():
        assert weight == pytest.approx(math.fsum(row[2] for row in rows if row[:2] == pair), rel=1e-15)
    request.getfixturevalue("tiny")
    for threads in (1, 2, 5):
        rng.shuffle(rows)
        mmrank.convert(rows, "again", weight=3, threads=threads)
        assert arrays_of("first").items() <= arrays_of("again").items()


def test_a_first_name_after_many_numbers_makes_every_id_text(tiny):
    rows = [*random_edges(2, 300, 900), ("12.0", "-5"), *[("007", "7")] * 10]
    graph = mmrank.convert(write("edges.txt", as_text(rows)), format="edges")
    assert edges_of(graph) == reference.merged([tuple(map(str, row)) for row in rows])


@pytest.mark.parametrize("name", [str, "n{}".format])
def test_declared_nodes_and_their_labels(name, any_buffers, cli):
    write("edges.csv", as_text([("from", "to"), *((name(a), name(b)) for a, b in random_edges(3, 40))], ","))
    write("nodes.csv", as_text([("id", "title"), *((name(i), f"The {i}th") for i in range(70, 9, -1))], ","))
    cli("convert edges.csv --nodes nodes.csv --label title -o store")
    graph = mmrank.open("store")
    graph.verify()
    labels = {str(row["node"]): row["label"] for row in mmrank.indegree(graph).to_arrow().to_pylist()}
    assert {name(i): f"The {i}th" for i in range(10, 71)} == {id: label for id, label in labels.items() if label}


def test_weights_that_add_up_past_float64_are_refused():
    with pytest.raises(mmrank.InputError, match="Scale the weights down"):
        mmrank.convert([(1, 2, 1e308)] * 2, "store", weight=3)
    assert not list(Path().iterdir())
