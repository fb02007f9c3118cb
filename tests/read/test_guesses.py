"""What text means where it could mean two things, and what is said about it."""

import random
from pathlib import Path

import pytest
from support import as_text, edges_of, read, write

import mmrank

FILLER = [(i, i + 1) for i in range(1000, 1300)]


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("007,7\n", {}, [("007", "7")]),
        ("12.0,3\n", {}, [(12, 3)]),
        ("NA,null\n", {}, [("NA", "null")]),
        ("9223372036854775808,1\n", {}, [("9223372036854775808", "1")]),
        ("-9223372036854775808,9223372036854775807\n", {}, [(-(2**63), 2**63 - 1)]),
        (" a , b \n", {}, [("a", "b")]),
        ('" a ",b\n', {}, [(" a ", "b")]),
        ("x.org/#top\ty.org\n", {}, [("x.org/#top", "y.org")]),
        ('5" disk\tb\nc\td"\n', {}, [('5" disk', "b"), ("c", 'd"')]),
        ("New York\tLos Angeles\n", {}, [("New York", "Los Angeles")]),
        ("a b {'weight': 2}\n", {}, [("a", "b")]),
        ("a -> b\nb -> c\n", {}, [("a", "b"), ("b", "c")]),
        ("sep=;\na,b;c\n", {}, [("a,b", "c")]),
        ("a,b,about 1\nb,c,1\na,b,2\n", {}, [("a", "b"), ("b", "c")]),
        ("who,whom\n1,2\n", {}, [(1, 2)]),
        ("from,to\n", {"header": False}, [("from", "to")]),
        ("x,y\na,b\n", {"header": True}, [("a", "b")]),
        ("any\nthing\n1:2\n", {"skip_rows": 2, "delimiter": ":"}, [(1, 2)]),
        ("t,a,b\n9,1,2\n", {"source": "B", "target": 2}, [(2, 1)]),
        ("src,dst,kind\n1,2,a\n3,4,b\n5,6,c\n", {"where": ["kind=a", "kind=c"]}, [(1, 2), (5, 6)]),
        ("src,dst,kind\n1,2,a\n3,4,b\n", {"where": {"kind": "b"}}, [(3, 4)]),
        ('"a,b\nc,d\n', {"quotes": False}, [('"a', "b"), ("c", "d")]),
        ("# a,b\n!c,d\n", {"comments": "!"}, [("# a", "b")]),
        ("3 2\n0 1\n1 2\n", {}, [(0, 1), (1, 2)]),
        ("3 2\n0 1\n1 2\n", {"format": "edges"}, [(0, 1), (1, 2), (3, 2)]),
        ("3 2\n0 1\n1 7\n", {}, [(0, 1), (1, 7), (3, 2)]),
        ("010 002\n001 002\n002 003\n", {}, [("010", "002"), ("001", "002"), ("002", "003")]),
        ("9 7\n9 2\n7 2\n2 9\n", {"where": "1>2"}, [(9, 7), (9, 2), (7, 2)]),
        ("9 7\n9 2\n7 2\n2 9\n", {"where": "2!=7"}, [(9, 2), (7, 2), (2, 9)]),
        ("9 3\n9 2\n7 2\n2 9\n", {"where": "1>2"}, [(9, 2), (7, 2)]),
        ("1,2\n#2,3\n3,4\n", {}, [(1, 2), (3, 4)]),
        ("colour,src,dst\n#ff0000,1,2\n#00ff00,2,3\n", {}, [(1, 2), (2, 3)]),
        ("note,src,dst\nx,1,2\n#N/A,2,3\n%y,3,4\nz,4,5\nz,5,6\n", {}, [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6)]),
        ("% sym unweighted\n1 2\n", {}, [(1, 2), (2, 1)]),
        ("3\n1\n\n1\n", {"base": 1}, [(1, 1), (3, 1)]),
        ("1\t\t2\n3\t\t4\n", {}, [(1, 2), (3, 4)]),
        ("1 2\t5\n2 4\t6\n", {}, [(1, 2), (2, 4)]),
        ("1\t2\t\t7\n3\t4\t5\t8\n", {"source": 1, "target": 4}, [(1, 7), (3, 8)]),
        ("a b\t\tc d\ne\tx\tf\ng\t\th\n", {"source": 1, "target": 3}, [("a b", "c d"), ("e", "f"), ("g", "h")]),
        ("1,2,\n1,3,5\n2,3,\n", {}, [(1, 2), (1, 3), (2, 3)]),
        ("who,whom,note\n1,2,\n2,1,\n", {}, [(1, 2), (2, 1)]),
        ("who,whom,day\na,b,2020-01-02\nb,a,2020-01-03\n", {}, [("a", "b"), ("b", "a")]),
        ("a,5,b\n", {"weight": 2}, [("a", "b")]),
        ("tail,relation,head\na,r,b\n", {}, [("b", "a")]),
        ("month,prev,curr\n1,a,b\n", {}, [("a", "b")]),
        ("DEST_COUNTRY,ORIGIN_COUNTRY,n\na,b,1\n", {}, [("b", "a")]),
        ("src1,dst1\nsrc2,dst1\n", {}, [("src1", "dst1"), ("src2", "dst1")]),
        ("1::7::5::978300760\n2::1::3::978302109\n", {}, [(1, 7), (2, 1)]),
        ("2001::1,2001::2\n", {}, [("2001::1", "2001::2")]),
        (
            "text,a,b\nfar from here to there,1,2\nhi,2,3\nso so,3,1\n",
            {"source": 2, "target": 3},
            [(1, 2), (2, 3), (3, 1)],
        ),
        ("u,v,prev,curr\n1,2,10,20\n2,3,30,40\n", {}, [(1, 2), (2, 3)]),
        ("day,key,citing,cited\n7,x,1,2\n8,y,2,3\n", {}, [(1, 2), (2, 3)]),
        ("a b {'weight': 1, 'c': 'r'}\nb c {'weight': 2, 'c': 'r'}\n", {}, [("a", "b"), ("b", "c")]),
        ("0,1\nann,bob\nbob,cy\n", {}, [("ann", "bob"), ("bob", "cy")]),
        ("V1,V2\nann,bob\nbob,cy\n", {}, [("ann", "bob"), ("bob", "cy")]),
        ("V1,V2\nV2,V3\nV3,V1\n", {}, [("V1", "V2"), ("V2", "V3"), ("V3", "V1")]),
        ('["dst", "src"]\n[1, 2]\n[2, 3]\n', {}, [(2, 1), (3, 2)]),
        ("1.0,2\n", {"ids": "text"}, [("1.0", "2")]),
        ("% asym dynamic\n1 2 +1 7\n1 3 -1 8\n", {"where": "3=+1"}, [(1, 2)]),
        ("%%MatrixMarket matrix coordinate integer general\n3 3 3\n1 2 0\n2 3 4\n3 1 10\n", {}, [(2, 3), (3, 1)]),
        ("日本,東京\n".encode("shift-jis"), {"encoding": "shift-jis"}, [("日本", "東京")]),
    ],
)
def test_meaning(text, options, edges):
    assert sorted(read(text, **options)) == sorted(edges)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("5 90\n7 5\n", [5, 7, 90]),
        ("# Nodes: 4\n0 1\n", [0, 1, 2, 3]),
        ("# Nodes: 4\n4 1\n", [1, 2, 3, 4]),
        ("# Nodes: 4\n9 1\n", [1, 9]),
        ("3 0\n", [0, 1, 2]),
    ],
)
def test_a_declared_count_adds_nodes_only_if_all_ids_fit(text, ids):
    assert mmrank.convert(write("edges.txt", text)).ids().tolist() == ids


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("3 2\n0 1\n1 2\n", "", "--from edges"),
        ("1,2\n1,2\n", "", "merged 1 repeated edge"),
        ("1,1\n1,2\n", "--self-loops drop", "dropped 1 self-loop"),
        ("1,2,a\n1,3,b\n", "--where 3=a", "left out 1"),
        ("1,2\n3\n4,5\n", "--on-bad-row skip", "skipped 1 bad row (line 2"),
        ("# Nodes: 3 Edges: 5\n0 1\n", "--ignore-counts", "5 edges declared"),
        ("# Nodes: 4\n1 2\n", "", "--base 1"),
        ("# FromNodeId\tToNodeId\n1\t2\n", "", "with a header"),
    ],
)
def test_notes_are_spoken_and_kept(text, options, words, cli):
    write("edges.txt", text)
    assert words in cli(f"convert edges.txt -o store {options}").err
    assert words in cli("info store").out


@pytest.mark.parametrize("late", ["1;2", "1,2", "1 2 3", "1"])
def test_a_later_block_in_another_dialect_is_an_error(late, tiny):
    with pytest.raises(mmrank.InputError, match="line 301"):
        read(as_text(FILLER) + late + "\n", format="edges")


def test_bytes_that_are_not_utf8_are_refused_on_their_line(tiny):
    with pytest.raises(mmrank.InputError, match="line 301: the text is not UTF-8"):
        read(as_text(FILLER).encode() + b"caf\xe9 b\n")


def test_weights_are_correctly_rounded():
    rng = random.Random(1)
    texts = [f"{rng.random() * 10.0 ** rng.randint(-40, 40):.{rng.randint(0, 20)}{rng.choice('efg')}}" for _ in FILLER]
    found = read(as_text((*pair, text) for pair, text in zip(FILLER, texts, strict=True)), weight=3)
    assert list(found.values()) == [float(text) for text in texts]


def test_a_comma_that_may_mark_thousands_needs_an_option():
    with pytest.raises(mmrank.InputError, match="with decimal"):
        read("a\tb\t1,500\n", weight=3)
    assert read("a\tb\t1,500\n", weight=3, decimal=".") == {("a", "b"): 1500}
    assert read("a\tb\t1,500\n", weight=3, decimal=",") == {("a", "b"): 1.5}


def test_an_adjacency_row_may_pass_the_limit_on_delimited_rows():
    graph = mmrank.convert(write("hub.txt", "0 " + " ".join(map(str, range(1, 800_000)))), format="adjlist")
    assert graph.num_edges == 799_999


def test_several_files_are_one_graph():
    files = [write("a.csv", "from,to\n1,2\n"), write("b.tsv", "target\tsource\n4\t3\n")]
    assert sorted(edges_of(mmrank.convert(files))) == [(1, 2), (3, 4)]


@pytest.mark.parametrize("nodes", ["Id,Label\n0,Ann\n1,Bob\n", "Id,Label,timeset\n0,Ann,\n1,Bob,\n"])
@pytest.mark.parametrize("name", ["graph/a.csv", "graph/nodes.csv"])
def test_a_list_of_nodes_in_a_folder_is_not_read_as_edges(nodes, name):
    write("graph/edges.csv", "Source,Target,Type,Id\n0,1,Directed,7\n")
    write(name, nodes)
    with pytest.raises(mmrank.InputError, match=f"{Path(name).name}.*as nodes"):
        mmrank.convert("graph")
    graph = mmrank.convert("graph", nodes=name)
    assert (graph.ids().tolist(), graph.num_edges) == ([0, 1], 1)


def test_a_list_of_nodes_that_are_in_no_edge_is_refused():
    with pytest.raises(mmrank.InputError, match="none of its ids"):
        mmrank.convert([(0, 1)], nodes=write("nodes.csv", "name,id\nAnn,0\nBob,1\n"))
    assert mmrank.convert([(0, 1)], nodes=write("nodes.csv", "id\n7\n1\n")).ids().tolist() == [0, 1, 7]


@pytest.mark.parametrize("line", ["\n", "# a comment\r\n", " \t\r"])
def test_any_number_of_plain_lines_may_come_before_the_data(line):
    with pytest.raises(mmrank.InputError, match="line 300004: an id"):
        read(line * 300_000 + "# dst src\n1 2\n2 3\n4\n")
    assert read(line * 300_000 + "# dst src\n1 2\n") == {(2, 1): 1}
    assert read("a b\n" * 300_000 + "1 2\n", skip_rows=300_000) == {(1, 2): 1}


def test_a_first_edge_that_looks_like_counts_is_read_as_the_others_are():
    write("g/year=2020/0.txt", "9 7\n9 2\n7 2\n2 9\n")
    assert set(edges_of(mmrank.convert("g", where="year=2020"))) == {(9, 7), (9, 2), (7, 2), (2, 9)}
    assert set(edges_of(mmrank.convert("g", source="year", target=2))) == {(2020, 7), (2020, 2), (2020, 9)}


@pytest.mark.parametrize(("value", "weight"), [("1.000000000000000000e+01", 10), ("1E1", 10), ("0,1", 0.1)])
def test_a_matrix_of_few_digits_keeps_its_weights(value, weight):
    assert read(f"0;1;{value}\n1;0;0\n0;0;0\n", format="matrix") == {(0, 1): 1, (0, 2): weight, (1, 0): 1}
