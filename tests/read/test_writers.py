"""Files as other programs write them, and mistakes in them that must not pass in silence."""

import csv
import io
import tarfile
import unicodedata
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from support import as_text, edges_of, lay_out, random_edges, read, strictly, write

import mmrank

TEAMS = ["Utah", "Iowa", "Ohio", "Texas", "Maine", "Idaho", "Oregon"]
LEAGUE = [(TEAMS[at % 7], TEAMS[(3 * at + at // 7 + 1) % 7]) for at in range(21)]
STAFF = [(f"{first} {last}", first) for first in ("Ann", "Bob") for last in TEAMS]


@pytest.mark.parametrize("rows", [LEAGUE, STAFF], ids=["league", "tree"])
@pytest.mark.parametrize("shards", [1, 3])
def test_a_first_row_whose_ids_occur_nowhere_else_may_be_a_header(rows, shards, any_buffers, cli):
    lay_out({f"g/{at}": as_text([("Winner", "Loser"), *rows[at::shards]], ",") for at in range(shards)})
    assert "line 1: 'Winner Loser'" in cli("convert g -o store", code=3).err
    assert "'Winner Loser'" in cli("peek g", code=3).err
    assert strictly("g", header=True) == sorted(set(rows))
    assert ("Winner", "Loser") in strictly("g", header=False)


@pytest.mark.parametrize(
    "rows",
    [
        [("Winner", "Loser"), *LEAGUE * 8, ("Loser", "Utah")],
        [(team, team.lower()) for team in TEAMS],
        [("x", "y"), ("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")],
        [("n8", "n9"), ("n1", "n2"), ("n2", "n3"), ("n3", "n1"), ("n1", "n3")],
    ],
    ids=["it recurs late", "all are pairs", "letters", "one pattern"],
)
def test_an_ordinary_first_row_raises_no_doubt(rows):
    assert strictly(write("g", as_text(rows, ","))) == sorted(set(rows))


@pytest.mark.parametrize(
    ("one", "other", "word"),
    [
        ("New York", "New\u00a0York", "space"),
        ("b", "b \u00a0", "space"),
        ("\u200bb", "b", "space"),
        ("b\u2060", "b\u00a0", "space"),
        ("café", unicodedata.normalize("NFD", "café"), "Unicode"),
    ],
)
def test_ids_that_look_the_same_are_refused(one, other, word, any_buffers):
    rows = [("a", one), (other, "a")]
    for given in (rows, write("g", as_text([(f'"{a}"', f'"{b}"') for a, b in rows], ","))):
        with pytest.raises(mmrank.InputError, match=word):
            strictly(given)
        assert len(strictly(given, ids="text")) == 2


@pytest.mark.parametrize(("old", "new"), [("b", "b\u00a0"), ("b\u00a0", "b")])
def test_a_new_id_that_looks_like_an_old_one_is_refused(old, new):
    mmrank.convert([("a", old)], "store").close()
    with pytest.raises(mmrank.InputError, match="space"):
        mmrank.update("store", add=[("a", new)])
    mmrank.update("store", add=[("a", new)], ids="text").close()
    assert mmrank.update("store", add=[(new, old)], strict=True).num_edges == 3


def test_odd_characters_alone_raise_no_doubt():
    assert len(strictly([("a\u00a0b", unicodedata.normalize("NFD", "é")), ("x\u200dy", "xy"), ("ab", "e")])) == 3


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_networkx_edge_lists(delimiter, any_buffers):
    graph = nx.DiGraph([(1, 2, {"note": "a, 'weight': 9", "weight": 2}), (2, 3, {}), (3, 4, {"in": {"weight": 7}})])
    graph.add_edge(4, 1, weight=np.float64(0.5), kind="a b")
    nx.write_edgelist(graph, "g", delimiter=delimiter)
    assert edges_of(mmrank.convert("g", strict=True)) == {(1, 2): 2, (2, 3): 1, (3, 4): 1, (4, 1): 0.5}
    assert strictly("g") == sorted(graph.edges)
    assert strictly("g", where="kind=a b") == [(4, 1)]
    with pytest.raises(mmrank.InputError, match="line 4: the row has no whole dictionary"):
        read(Path("g").read_text()[:-3], weight="weight")


def test_networkx_adjacency_lists():
    graph = nx.DiGraph([("a", "b"), ("a", "c"), ("b", "c"), ("b", "a"), ("c", "a"), ("c", "b")])
    nx.write_adjlist(graph, "g")
    assert strictly("g") == strictly("g", format="adjlist") == sorted(graph.edges)
    nx.write_multiline_adjlist(graph, "g")
    with pytest.raises(mmrank.InputError, match="multiline"):
        mmrank.convert("g")


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_backslash_escapes(delimiter, any_buffers):
    rows = [('x "y"', 'z"'), ('"', 'a\\"b'), ('5"', "b"), ("b", "c")] * 9
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, doublequote=False, escapechar="\\", quoting=csv.QUOTE_ALL).writerows(rows)
    assert strictly(write("g", text.getvalue()), header=False) == sorted(set(rows))


READ = {
    "a backslash that is no escape": ('"C:\\a\\","b\\"""\n', {}, [("C:\\a\\", 'b\\"')]),
    "Neo4j's export": ("_id,name,_start,_end,_type\n1,a,,,\n2,b,,,\n,,1,2,KNOWS\n", {"where": "_type=KNOWS"}, [(1, 2)]),
    "Neo4j's JSON": (
        '{"type":"node","id":"1"}\n{"type":"relationship","id":"0","start":{"id":"1"},"end":{"id":"2"}}\n',
        {"where": "type=relationship"},
        [(1, 2)],
    ),
    "start and end": ("start_id,start_type,end_id\n1,P,2\n2,P,3\n", {}, [(1, 2), (2, 3)]),
    "start and end as times": ("from,to,start,end\n1,2,5,9\n", {}, [(1, 2)]),
    "NodeXL": (",,Looks\nVertex 1,Vertex 2,Color\na,b,\nb,c,\n", {}, [("a", "b"), ("b", "c")]),
    "Fortran's zero": ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 0.0D+00\n2 1 1d-1\n", {}, [(2, 1)]),
    "METIS with its format": ("3 3 0\n2 3\n1 3\n1 2\n", {}, [(1, 2), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2)]),
    "METIS below many comments": ("%c\n" * 40000 + "3 2\n2\n1 3\n2\n", {}, [(1, 2), (2, 1), (2, 3), (3, 2)]),
    "N-Triples below many comments": ("#c\n" * 40000 + "<x:a> <x:p> _:b.#c\n", {}, [("x:a", "_:b")]),
    "N-Triples with a long line": (f'<x:a> <x:p> "{"w" * 70000}".#c\n<x:a> <x:p> <x:b> .\n', {}, [("x:a", "x:b")]),
}


@pytest.mark.parametrize(("content", "options", "edges"), READ.values(), ids=READ)
def test_it_is_read_with_no_doubt(content, options, edges):
    assert strictly(write("g", content), **options) == edges


def test_a_filter_hides_no_misshapen_row():
    for row in ("3\n", "3,4,x,y\n"):
        with pytest.raises(mmrank.InputError, match="line 3"):
            read("src,dst,k\n1,2,ok\n" + row, where="k=ok")


def test_scipy_and_numpy():
    scipy.io.mmwrite("g.mtx", scipy.sparse.coo_array(np.array([[0, 4], [0, 0]], np.uint64)))
    assert edges_of(mmrank.convert("g.mtx", weight="weight", strict=True)) == {(1, 2): 4}
    edges = [(-3, 2**52), (0, 100000), (7, 0)]
    np.savetxt("g", edges)
    assert strictly("g") == edges
    with pytest.raises(mmrank.InputError, match=r"line 301: '1\.5e\+00'"):
        read(Path("g").read_text() * 100 + "1.5e+00 2.0e+00\n")


def test_weights_in_fortran_form():
    assert read("1 2 1.5D+01\n2 3 0.12345678901234567890d-1\n", weight=3) == {(1, 2): 15, (2, 3): 0.012345678901234568}


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_lone_edge_index(count):
    ends = np.arange(2 * count).reshape(2, count)
    np.savez("g.npz", edge_index=ends), np.save("edge_index.npy", ends)
    assert strictly("g.npz") == strictly("edge_index.npy") == list(map(tuple, ends.T.tolist()))


@pytest.mark.parametrize("kind", ["hub", "even", "blank"])
def test_metis_whose_first_lines_show_nothing(kind):
    graph = nx.empty_graph(range(1, 20001))
    if kind == "hub":
        graph.add_edges_from((1, node) for node in range(2, 20001))
    else:
        graph.add_edges_from(
            (node, 10000 + 2 * node + far) for node in range(1, 3000 * (kind == "even")) for far in (0, 1)
        )
        graph.add_edge(19999, 20000)
    lines = [(len(graph), graph.number_of_edges()), *(graph[node] for node in graph)]
    assert strictly(write("g.graph", as_text(lines))) == sorted(graph.to_directed().edges)


def test_counted_edges_under_the_name_of_metis():
    edges = sorted(
        {(a % 99999 + 1, b % 99999 + 1) for a, b in np.random.default_rng(0).integers(0, 1e9, (9000, 2)).tolist()}
    )
    shuffled = np.random.default_rng(1).permutation(edges).tolist()
    assert strictly(write("g.graph", as_text([(100000, len(edges)), *shuffled]))) == edges


def test_a_column_of_kinds_gets_a_note(cli):
    write("g", "Type,Source,Destination\nHREF,/,/a\nIMG,/a,/x.png\n")
    assert "'HREF', 'IMG'. To rank only some, give --where Type=HREF" in cli("convert g -o store --strict").err
    assert "IMG" not in cli("convert g -o store --where Type=HREF").err


@pytest.mark.parametrize("packed", [False, True])
def test_partitions_may_be_named_like_side_files(packed):
    files = {f"d/site={name}/0.csv": f"{at},{at + 1}\n" for at, name in enumerate(["a.md", "b.sha", "c.crc", "readme"])}
    lay_out(files | {"d/.staging=1/0.csv": "8,9\n"})
    with tarfile.open("d.tar", "w") as archive:
        archive.add("d")
    assert strictly("d.tar" if packed else "d") == [(0, 1), (1, 2), (2, 3), (3, 4)]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_member_that_was_replaced_is_not_read_twice():
    with tarfile.open("g.tar", "w") as tar, zipfile.ZipFile("g.zip", "w") as zip:
        for content in ("1 2\n", "1 3\n"):
            tar.add(write("edges.txt", content))
            zip.write("edges.txt")
    assert strictly("g.zip") == [(1, 3)]
    with pytest.raises(mmrank.InputError, match=r"edges\.txt is in it more than once"):
        mmrank.convert("g.tar")


def test_a_link_in_a_zip_is_refused():
    link = zipfile.ZipInfo("latest.txt")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile("g.zip", "w") as archive:
        archive.writestr(link, "my edges.txt")
    with pytest.raises(mmrank.InputError, match="is a link"):
        mmrank.convert("g.zip")


@pytest.mark.skipif(not hasattr(zipfile, "ZIP_ZSTANDARD"), reason="needs Python 3.14")
def test_a_damaged_zstd_member_is_bad_input():
    with zipfile.ZipFile("g.zip", "w", zipfile.ZIP_ZSTANDARD) as archive:
        archive.writestr("edges.txt", as_text(random_edges(1)))
    content = Path("g.zip").read_bytes()
    with pytest.raises(mmrank.InputError, match="damaged"):
        read(content[:40] + bytes(8) + content[48:], "g.zip")


@pytest.mark.parametrize(
    "given",
    ["src,dst\na,\n", '{"src": "a", "dst": ""}\n', pa.table({"src": ["a"], "dst": [""]}), [{"src": 1, "dst": None}]],
    ids=["text", "JSON", "empty", "null"],
)
def test_an_error_about_a_missing_id_names_its_column(given):
    with pytest.raises(mmrank.InputError, match="'dst'"):
        mmrank.convert(write("g", given) if isinstance(given, str) else given)


@pytest.mark.parametrize(
    "seeds",
    [
        "weight,node\n9,a\n1,b\n",
        "count,id\n9,a\n1,b\n",
        "weight,note,node\n9,x,a\n1,y,b\n",
        ",weight,node\n0,9,a\n1,1,b\n",
    ],
)
def test_the_columns_of_seeds_are_bound_by_name(seeds):
    ranking = mmrank.pagerank([("a", "c"), ("b", "c")], seeds=Path(write("s", seeds)), damping=0, strict=True)
    assert dict(ranking) == pytest.approx({"a": 0.9, "b": 0.1, "c": 0})


@pytest.mark.parametrize(
    "nodes", ["rank,node,score\n1,a,0.5\n2,z,0.5\n", "label,id\nOne,a\nTwo,z\n", '"x"\n"a"\n"z"\n']
)
def test_the_ids_of_a_list_of_nodes_are_found_by_its_header(nodes):
    assert mmrank.convert([("a", "b")], nodes=write("n", nodes), strict=True).ids().tolist() == ["a", "b", "z"]


def test_a_node_called_x_is_not_taken_for_the_header_of_r():
    assert mmrank.pagerank([("x", "b")], seeds=Path(write("s", '"x"\n')), damping=0)["x"] == 1
    mmrank.convert([("x", "b"), ("b", "c")], "store").close()
    assert mmrank.update("store", remove_nodes="s").ids().tolist() == ["b", "c"]
