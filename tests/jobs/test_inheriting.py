"""Changes are read as the store's source was."""

import warnings
from dataclasses import fields

import networkx as nx
import pytest
from support import as_parquet, as_workbook, edges_of, lay_out, write

import mmrank
from mmrank.options.reading import InputOptions

MATRIX_MARKET = "%%MatrixMarket matrix coordinate pattern general\n3 3 1\n"
TRIPLE = "<http://x/{}> <http://x/p> <http://x/{}> .\n".format
# For each option: those of the conversion, its source, a file of changes, and the edges that this adds.
CASES = {
    "format": [
        ({"format": "adjlist"}, "a b c\n", "b c d\ne\n", "b>c b>d"),
        ({"format": "adjlist", "delimiter": "^"}, "a^b\n", "e\nf\nb c^d\n", {("b c", "d"): 1}),
        ({"format": "counted"}, "3 1\n1 2\n", "3 2\n2 3\n3 1\n", "2>3 3>1"),
        ({"format": "counted"}, "3,1\n1,2\n", "3,1\n2,3\n", "2>3"),
        ({"format": "edges"}, "3 1\n1 2\n", "3 2\n2 3\n1 3\n", "3>2 2>3 1>3"),
        ({"format": "jsonl"}, '{"p":"a","q":"b"}\n', '{"p":"b","q":"c"}\n', "b>c"),
        ({"format": "matrix", "weight": 3}, "0 2\n0 0\n", "0 0\n5 0\n", {("1", "0"): 5}),
        ({"format": "metis"}, "3 1\n2\n1\n\n", "3 1\n\n3\n2\n", "2>3 3>2"),
    ],
    "table": [
        ({"table": "b"}, as_workbook(a=[["x", "y"]], b=[[1, 2]]), as_workbook(a=[["y", "z"]], b=[[2, 3]]), "2>3")
    ],
    "source": [
        ({"source": 2}, "a,b\n", "c,d\n", "d>c"),
        ({"source": "p", "target": "q"}, "q,p\n1,2\n", "7,8\n", "8>7"),
        ({"source": "to", "target": "from"}, "from,to\na,b\n", "to,from\nc,d\n", "c>d"),
        ({"source": 2, "target": 1}, "from,to\na,b\n", "from,to\nc,d\n", "d>c"),
        ({"source": 2, "target": 1}, "a,b\n", as_parquet({"p": ["c"], "q": ["d"]}), "d>c"),
        ({"source": 2, "target": 1}, MATRIX_MARKET + "1 2\n", MATRIX_MARKET + "2 3\n", "3>2"),
        ({"source": "object", "target": "subject"}, TRIPLE(1, 2), TRIPLE(3, 4), "http://x/4>http://x/3"),
    ],
    "target": [
        ({"target": 3}, "a,x,b\nb,x,b\n", "b,x,a\n", "b>a"),
        (
            {"format": "edges", "source": 1, "target": 3},
            TRIPLE(1, 2),
            TRIPLE(3, 4),
            {("<http://x/3>", "<http://x/4>"): 1},
        ),
    ],
    "weight": [
        ({"weight": 1}, "2,a,b\n", "5,c,d\n", {("c", "d"): 5}),
        ({"weight": 3}, "from,to,n\na,b,3\n", "from,to,time,n\nc,d,1700000000,5\n", {("c", "d"): 5}),
        ({}, "from,to,weight\na,b,3\n", "weight,to,from\n5,d,c\n", {("c", "d"): 5}),
        ({"weight": False}, "from,to,weight\na,b,3\n", "from,to,weight\nc,d,5\n", "c>d"),
    ],
    "where": [
        ({"where": "k=ok"}, "src,dst,k\na,b,ok\n", "k,src,dst\nok,b,c\nno,b,z\n", "b>c"),
        ({"where": "k=ok"}, "src,dst,k\na,b,ok\n", "b,c,ok\nb,z,no\n", "b>c"),
        ({"where": "k=ok"}, "p,q,k\na,b,ok\n", "x,y,k\nb,c,ok\nb,z,no\n", "b>c"),
        ({"where": "3=ok"}, "a,b,ok\n", "b,c,ok\nb,z,no\n", "b>c"),
        ({"where": "3=ok"}, "src,dst,k\na,b,ok\n", "k,src,dst\nok,b,c\nno,b,z\n", "b>c"),
        (
            {"where": "k=ok"},
            "src,dst,k\na,b,ok\n",
            as_parquet({"src": ["b", "b"], "dst": ["c", "z"], "k": ["ok", "no"]}),
            "b>c",
        ),
    ],
    "delimiter": [
        ({"delimiter": "^"}, "New York^Reno\n", "San Diego^Reno\n", {("San Diego", "Reno"): 1}),
        ({"delimiter": "comma"}, "a,b\n", "c;1,d\n", {("c;1", "d"): 1}),
        ({"delimiter": ":", "target": 3}, "1::2::5\n2::2::5\n", "2::1::5\n", "2>1"),
    ],
    "encoding": [
        ({"encoding": "shift-jis"}, "東京,a\n".encode("shift-jis"), "a,大阪\n".encode("shift-jis"), "a>大阪"),
        ({"encoding": "cp1251"}, "да,a\n".encode("cp1251"), "a,нет\n".encode("cp1251"), "a>нет"),
        (
            {"encoding": "utf-16-le"},
            "a,b\n".encode("utf-16-le"),
            "東京都庁,大阪府庁\n".encode("utf-16-le"),
            "東京都庁>大阪府庁",
        ),
    ],
    "header": [
        ({"header": True}, "one,other\na,b\n", "one,other\nb,c\n", "b>c"),
        ({"header": True}, "one,other\na,b\n", "source,target\nb,c\n", "b>c"),
        ({"header": True}, "2020,2021\n1,2\n", "2020,2021\n2,3\n", "2>3"),
        ({"header": False}, "source,target\n", "source,dest\n", "source>dest"),
    ],
    "skip_rows": [
        ({"skip_rows": 1}, "all,links\na,b\n", "all,links\nb,c\n", "b>c"),
        ({"skip_rows": 2}, "Monday\n\na,b\n", "Export of Tuesday\n\nb,c\n", "b>c"),
        ({"skip_rows": 1}, "export,monday\n1,2\n", "export,tuesday\n2,3\n", "2>3"),
        ({"skip_rows": 1}, "export,monday\nsrc,dst\na,b\n", "export,tuesday\nsrc,dst\nb,c\n", "b>c"),
        ({"skip_rows": 1}, "Export of Monday\na b\n", "Export of Tuesday\nb c\n", "b>c"),
        ({"skip_rows": 1, "header": False}, "src,dst\na,b\n", "from,to\nb,c\n", "b>c"),
        ({"skip_rows": 1, "weight": 3}, "all,links,ever\na,b,1\n", "new,links,today\nb,c,1\n", "b>c"),
    ],
    "quotes": [({"quotes": False}, '"a,b\n', '"b",c\n', '"b">c')],
    "comments": [
        ({"comments": "!"}, "!old,export\na,b\n", "!new,export\nb,c\n", "b>c"),
        ({"comments": ""}, "#a,b\n", "#b,c\nc,d\n", "#b>c c>d"),
    ],
    "decimal": [({"decimal": ",", "weight": 3}, "a;b;1,5\n", "b;c;1.500\n", {("b", "c"): 1500})],
    "undirected": [({"undirected": True}, "a,b\n", "b,c\n", "b>c c>b")],
    "directed": [({"directed": True}, "Source,Target,Type\na,b,Undirected\n", "# Undirected graph\nb c\n", "b>c")],
    "date_format": [
        (
            {"date_format": "%d/%m/%Y", "where": "on>=2026-02"},
            "src,dst,on\na,b,01/02/2026\n",
            "src,dst,on\nb,c,01/03/2026\nb,z,03/01/2026\n",
            "b>c",
        )
    ],
    "self_loops": [({"self_loops": "drop"}, "a,b\n", "b,b\nb,c\n", "b>c")],
    "duplicates": [({"duplicates": "count"}, "a,b\n", "b,c\nb,c\n", {("b", "c"): 2})],
    "base": [({"format": "adjacency", "base": 1}, "3\n2\n\n\n", "3\n\n1\n\n", "2>1")],
    "on_bad_row": [({"on_bad_row": "skip"}, "a,b\n", "b,c\nc,d\nbad\n", "b>c c>d")],
    "ignore_counts": [({"ignore_counts": True}, "a b\n", "# Nodes: 9 Edges: 9\nb c\n", "b>c")],
    "ids": [({"ids": "text"}, "1,2\n", "1.0,2\n", "1.0>2")],
    "bipartite": [({"bipartite": True}, "1,1\n", "2,1\n", "source:2>target:1")],
}
MISFITS = [
    ({"format": "adjlist"}, "a b c\n", "source,target\nb,c\n", "b>c"),
    ({"format": "adjlist"}, "a b c\n", as_parquet({"src": ["b"], "dst": ["c"]}), "b>c"),
    ({"format": "adjlist"}, "a b c\n", '{"src": "b", "dst": "c"}\n', "b>c"),
    ({"format": "parquet"}, as_parquet({"src": ["a"], "dst": ["b"]}), "b,c\n", "b>c"),
    ({"format": "mtx"}, MATRIX_MARKET + "1 2\n", "2 3\n", "2>3"),
    ({"format": "counted"}, "3 1\n1 2\n", "2 3\n3 1\n", "2>3 3>1"),
    ({"format": "metis"}, "3 1\n2\n1\n\n", "2 3\n3 1\n", "2>3 3>1"),
    ({"format": "jsonl"}, '{"p":"a","q":"b"}\n', "b,c\n", "b>c"),
    ({"format": "matrix"}, "0 1 0\n0 0 0\n0 0 0\n", "1 2\n2 0\n", "1>2 2>0"),
    ({"delimiter": "|"}, "a|b\n", "b,c\nc,d\nd,x|y\n", "b>c c>d d>x|y"),
    ({"delimiter": ",", "quotes": False, "header": True}, "p,q\na,b\n", '{"src": "b", "dst": "c"}\n', "b>c"),
    (
        {"skip_rows": 1, "comments": "!", "encoding": "cp1251"},
        "x\na,b\n",
        as_parquet({"src": ["b"], "dst": ["c"]}),
        "b>c",
    ),
    ({"skip_rows": 1}, "Links\nsrc,dst\na,b\n", "dst,src\nc,b\n", "b>c"),
    ({"skip_rows": 1}, "Links\n1,2\n", MATRIX_MARKET + "2 3\n", "2>3"),
    ({"header": False}, "1,2\n", "source,target\n2,3\n", "2>3"),
    ({"encoding": "cp1252"}, "a,b\n", "a,ü\n".encode("utf-16"), "a>ü"),
    ({"source": "p", "target": "q"}, "p,q\na,b\n", "source,target\nb,c\n", "b>c"),
    ({"source": 3, "target": 4}, "x,x,a,b\n", "source,target\nb,c\n", "b>c"),
    ({"decimal": ",", "weight": 3}, "a;b;1,5\n", "b,c,2.5\n", {("b", "c"): 2.5}),
]


def edges_as_text(graph):
    return {(str(source), str(target)): weight for (source, target), weight in edges_of(graph).items()}


def spelled_out(edges):
    return edges if isinstance(edges, dict) else {tuple(edge.split(">")): 1 for edge in edges.split()}


def test_every_input_option_has_a_case():
    assert {*CASES, "nodes", "label", "strict"} == {field.name for field in fields(InputOptions)}


@pytest.mark.parametrize(
    ("options", "whole", "day", "added"),
    [
        pytest.param(*case, id=f"{name} {at}")
        for name, cases in (CASES | {"misfit": MISFITS}).items()
        for at, case in enumerate(cases)
    ],
)
def test_an_option_is_inherited_where_it_fits(options, whole, day, added):
    before = edges_as_text(mmrank.convert(write("whole", whole), "store", **options))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*skipped 1 bad row")
        assert edges_as_text(mmrank.update("store", add=write("day", day))) == before | spelled_out(added)
        left = edges_as_text(mmrank.update("store", remove="day"))
    assert left == {edge: weight for edge, weight in before.items() if edge not in spelled_out(added)}


@pytest.mark.parametrize(
    ("options", "given", "day", "added"),
    [
        ("--skip-rows 1", ["--skip-rows=0"], "c,d\n", "c>d"),
        ("--header", ["--no-header"], "p,q\n", "p>q"),
        ("--where k=ok", ["--where", "k=no"], "p,q,k\nc,d,no\nc,e,ok\n", "c>d"),
        ("--where k=ok", ["--where", ""], "src,dst,k\nc,d,no\n", "c>d"),
        ("--source 2 --target 1", ["--source", "1"], "c,d\n", "c>d"),
        ("--delimiter ,", ["--delimiter", ";"], "c,d;e\n", "c,d>e"),
    ],
)
def test_an_option_that_is_given_replaces_the_stores(options, given, day, added, cli):
    cli("convert -o store", write("whole", "p,q,k\nc,c,ok\n"), *options.split())
    before = edges_as_text(mmrank.open("store"))
    cli("update store --strict --add", write("day", day), *given)
    assert edges_as_text(mmrank.open("store")) == before | spelled_out(added)


def test_a_default_that_is_given_in_python_replaces_the_stores_too():
    mmrank.convert(write("whole", "Links\na,b\n"), "store", skip_rows=1, on_bad_row="skip")
    assert ("b", "c") in edges_of(mmrank.update("store", add=write("day", "b,c\n"), skip_rows=0, strict=True))
    with pytest.raises(mmrank.InputError, match="line 3"):
        mmrank.update("store", add=write("day", "Links\nb,c\nbad\nc,d\n"), on_bad_row="error")


def test_a_condition_holds_for_partitions_and_for_a_graph():
    mmrank.convert(write("whole", "src,dst,k\na,b,ok\n"), "store", where="k=ok")
    lay_out({"days/k=ok/0.csv": "b,c\n", "days/k=no/0.csv": "b,z\n"})
    mmrank.update("store", add="days", strict=True)
    mmrank.update("store", add=nx.DiGraph([("c", "d", {"k": "ok"}), ("c", "z", {"k": "no"})]), strict=True)
    with pytest.raises(mmrank.InputError, match="no column 'k'"):
        mmrank.update("store", add=nx.DiGraph([("d", "e")]))
    graph = mmrank.update("store", add=nx.DiGraph([("d", "e")]), where="")
    assert edges_of(graph) == spelled_out("a>b b>c c>d d>e")


def test_a_list_of_nodes_has_the_encoding_and_the_comments_of_the_source():
    mmrank.convert(write("whole", "да,a\na,b\n".encode("cp1251")), "store", encoding="cp1251", comments="!")
    gone = write("gone", ("!a\n" + "да\n").encode("cp1251"))
    assert list(mmrank.update("store", remove_nodes=gone, strict=True).ids()) == ["a", "b"]
