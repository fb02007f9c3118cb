"""A file with two fair readings is refused, and each option that the refusal names gives one of them."""

import re
import shlex
from pathlib import Path

import pyarrow as pa
import pytest
from support import arrays_of, as_parquet, as_text, as_workbook, edges_of, lay_out, write

import mmrank

RING = [(f"n{i}", f"n{(7 * i + 1) % 40}") for i in range(40)]
CHAIN = as_text((i, i + 1) for i in range(900))
BY_NUMBER, SKIP, AS_TEXT = "--source 1 --target 2", "--on-bad-row skip", "--ids text"
SKEW = "%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 3\n"
POSITIONS = '{"nodes": [{"id": 7}, {"id": 1}], "links": [{"source": 0, "target": 1}]}'


def arrow_stream_with_no_end():
    table, sink = pa.table({"src": [1], "dst": [2]}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()[:-8]


# The files, then each piece of advice with the edges that it gives, or their number. Options may follow the files.
REFUSED = {
    # Which columns are the source and the target.
    "scores": (as_text((i, 1 / (i + 2)) for i in range(30)), {BY_NUMBER: 30}),
    "triples": (as_text((a, "P31", b) for a, b in RING), {"--source 1 --target 3": 40, f"{BY_NUMBER} --bipartite": 40}),
    "a list of nodes": ("0\talder\n1\tbirch\n2\tcedar\n", {BY_NUMBER: 3}),
    "a key": ("id,user_id,friend_id\n1,10,11\n", {"--source 2 --target 3": "10>11"}),
    "codes and their numbers": ("2B,410,AER,KZN\n2G,7,KZN,AER\n", {"--source 3 --target 4": 2, "--bipartite": 2}),
    "users and items": ("user,item\n1,1\n", {"--bipartite": "user:1>item:1", "--from edges": "1>1"}),
    "id spaces": (":START_ID(Person),:END_ID(Film)\n1,1\n", {"--bipartite": 1, "--from edges": "1>1"}),
    "two known pairs": ("from,to,source,target\n1,2,a,x\n2,1,a,x\n", {BY_NUMBER: "1>2 2>1", "--bipartite": 1}),
    "dates called from and to": ("a,b,from,to\n1,2,2020-01,2020-02\n", {"--source a --target b": "1>2"}),
    "the weight as the target": ("source,weight\n1,2\n", {"--no-weight": "1>2"}),
    "a matrix": ("0 2 3 4\n5 0 6 7\n8 9 0 1\n2 3 4 0\n", {"--from matrix": 12, BY_NUMBER: 4}),
    "a matrix that is not square": (",x,y,z\na,1,1,0\nb,0,1,1\n", {"--source 1 --target 2 --header": "a>1 b>0"}),
    "every pair": (
        "from,to,tie\n" + as_text([(a, b, int(a + 1 == b)) for a in range(9) for b in range(9)], ","),
        {"--weight tie": 81, "--no-weight": 81},
    ),
    "an end in the folder's name": ({f"g/u={u}/0": {"v": [u + 1]} for u in (1, 2)}, {"--source u --target v": 2}),
    # Headers, counts and formats.
    "a header of words": (as_text([("paper", "ref"), *RING]), {"--header": 40, "--no-header": 41}),
    "an index of names": (",x,y\na,b,c\nd,c,b\n", {"--header": "b>c c>b", f"--no-header {BY_NUMBER} {SKIP}": 2}),
    "a count line": ("3 5\n0 1\n1 2\n", {"--from edges": "3>5 0>1 1>2", "--from counted --ignore-counts": "0>1 1>2"}),
    "too few edges": ({"g/0": "# Nodes: 4 Edges: 2\n1 2\n", "g/1": "3 4\n"}, {"--ignore-counts": 2}),
    "too many edges": ("# Nodes: 4 Edges: 1\n1 2\n3 4\n", {"--ignore-counts": 2}),
    "METIS or edges": ("3 3\n2 3\n1 3\n1 2\n", {"--from metis": 6, "--from edges": 4}),
    "no banner": (
        "5 5 3\n2 1\n3 1\n5 4\n",
        {"--from edges --skip-rows 1": 3, "--from edges --skip-rows 1 --undirected": 6},
    ),
    "nodes or edges": ("3\n1 2\n2 3\n3 1\n", {"--from adjacency": 6, "--skip-rows 1": "1>2 2>3 3>1"}),
    "pandas' own names": ("0,1,2\n7,8,0.5\n8,7,0.2\n", {"--header": 2, "--no-header": 3}),
    "a small matrix": ("0 2 5\n1 0 3\n4 0 0\n", {"--from matrix": 5, BY_NUMBER: 3}),
    "semicolons": ("a -> b;\nb -> c;\n", {AS_TEXT: "a>b; b>c;"}),
    "no base": ("3\n1\n2\n1\n", {"--base 0": "0>1 1>2 2>1", "--base 1": "1>1 2>2 3>1"}),
    "two sizes": ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 1\n", {"--bipartite": 1}),
    "positions or ids": (POSITIONS, {"--base 0": "0>1", AS_TEXT: "0>1"}),
    "two sheets": (as_workbook(a=[["from", "to"], [1, 2]], b=[["from", "to"], [3, 4]]), {"--table b": "3>4"}),
    "a stream with no end": (arrow_stream_with_no_end(), {"--ignore-counts": "1>2"}),
    "lists of targets": ("a b\nb c\nc a\nc b d\n", {"--from adjlist": 5, BY_NUMBER: 4, SKIP: 3}),
    "uneven JSON": ("[1, 2]\n[2, 3]\n[3, 4, 5]\n", {"--target 2": 3, SKIP: 2}),
    # Shards.
    "nodes among shards": ({"g/0": "0 1\n", "g/1": "0 alder\n"}, {"--nodes g/1": "0>1", f"{BY_NUMBER} {AS_TEXT}": 2}),
    "a wider shard": ({"g/0": "0 1\n1 0\n", "g/1": "0 2 1 0\n"}, {BY_NUMBER: 3, "--nodes g/1": 2}),
    "other names": ({"g/0": "a,b\n1,2\n", "g/1": "c,d\n2,1\n"}, {BY_NUMBER: 2, "--nodes g/1": 1}),
    "weights in the first shard": ({"g/0": "src,dst,weight\n1,2,3\n", "g/1": "src,dst\n2,1\n"}, {"--no-weight": 2}),
    "weights in a later shard": ({"g/0": "src,dst\n2,1\n", "g/1": "src,dst,weight\n1,2,3\n"}, {"--no-weight": 2}),
    "two directions": (
        {"g/0": "# Undirected graph\n1 2\n", "g/1": "# Directed graph\n2 3\n"},
        {"--directed": 2, "--undirected": 4},
    ),
    # Ids.
    "a missing integer": ("from,to\n1,2\n2,NA\n", {AS_TEXT: "1>2 2>NA", SKIP: "1>2"}),
    "a missing name": ("from,to\na,b\nb,\\N\n", {AS_TEXT: "a>b b>\\N", SKIP: "a>b"}),
    "R's missing name": ('"from","to"\n"a","b"\n"b",NA\n', {AS_TEXT: "a>b b>NA", SKIP: "a>b"}),
    "Excel's error": ("from,to\n1,2\n#DIV/0!,1\n", {AS_TEXT: 2, SKIP: "1>2"}),
    "a total": ("1 2\n2 3\nTOTAL 5\n", {AS_TEXT: 3, SKIP: "1>2 2>3"}),
    "a rare word": (CHAIN + "7 Manager\n", {AS_TEXT: 901, SKIP: 900}),
    "lost digits": ("1,2\n2,1.23457E+11\n", {SKIP: "1>2"}),
    "joined ids": ("src,dst\nW1,W2;W3\nW2,W3\n", {AS_TEXT: "W1>W2;W3 W2>W3"}),
    "a list in a cell": ("src,dst\na,[b]\nb,\"['a', 'c']\"\n", {AS_TEXT: 2}),
    "rows in brackets": ("(0, 1)\n(1, 2)\n", {AS_TEXT: 2}),
    "lookalikes": ("a,New York\nNew\u00a0York,a\n", {AS_TEXT: 2}),
    "a hashtag": ("a,b\n#c,a\nb,a\n", {"--comments '#'": "a>b b>a", AS_TEXT: "a>b #c>a b>a"}),
    "a hash before the ids": ("issue,src,dst\n#12,1,2\n13,2,3\n", {"--comments '#'": "2>3", AS_TEXT: "1>2 2>3"}),
    "the header backwards": ("from,to\nup,to\nto,from\n", {"--skip-rows 1 --no-header": "up>to to>from"}),
    "quotes in an id": ('"Heroes"\tBowie\nHeroes\tTV\n', {"--no-quotes": '"Heroes">Bowie Heroes>TV', "--quotes": 2}),
    "a quote that takes rows": ('a,b\nb,"c\nc,a"\n', {"--quotes": 2, "--no-quotes": 3}),
    "a quote that stays open": ('a,b\n"c,a\nb,a\n', {"--no-quotes": 3, SKIP: 2}),
    "another encoding": ("café,b\n".encode("cp1252"), {"--encoding cp1252": "café>b"}),
    # Weights, directions and times.
    "a negative weight": ("src,dst,weight\n1,2,-1\n2,1,1\n", {"--no-weight": 2, SKIP: "2>1"}),
    "a missing weight": ("src,dst,weight\n1,2,\n2,1,1\n", {"--no-weight": 2, SKIP: "2>1"}),
    "a late weight": ("src,dst,weight\n" + "1,2,\n" * 200 + "2,1,1\n", {"--no-weight": 2, f"--weight 3 {SKIP}": "2>1"}),
    "Pajek's NaN": ("*Vertices 2\n*Arcs\n1 2 NaN\n2 1 3 c Red\n", {"--no-weight": 2, SKIP: "2>1"}),
    "a skew matrix": (SKEW, {"--no-weight": "1>2 2>1"}),
    "thousands or decimals": ("src;dst;weight\na;b;1.200\na;c;900\n", {"--decimal ,": 2, "--decimal .": 2}),
    "no direction": ("Source,Target,Type\n1,2,Directed\n2,3,Often\n", {"--directed": 2, "--undirected": 4, SKIP: 1}),
    "a removal": ("% asym dynamic\n1 2 +1 7\n1 2 -1 8\n", {"--where 3=+1": "1>2", SKIP: "1>2"}),
    "months and days": ("src,dst,on\n1,2,1.30.26 8:00\n", "--where on<2026-02", {"--date-format '%m.%d.%y %H:%M'": 1}),
    "days and months": (
        "src,dst,on\n1,2,03/01/2026\n2,3,2026-01-09\n",
        "--where on<2026-02",
        {f"--date-format %d/%m/%Y {SKIP}": "1>2", SKIP: "2>3"},
    ),
}
# The same, after the file and the options that the store was converted with.
REFUSED_CHANGES = {
    "other endpoints": ("1,2\n", "--source 2", "source,target\n3,4\n", {"--source source --target target": "3>4"}),
    "the target first": ("to,from\n1,2\n", "", "3,4\n", {"--source 2 --target 1": "4>3"}),
    "no column for the condition": ("src,dst,k\n1,2,a\n", "--where k=a", "src,dst,t\n2,3,b\n", {"--where ''": "2>3"}),
    "no column of weights": ("src,dst,n\n1,2,3\n", "--weight n", "src,dst,m\n2,3,1\n", {"--weight m": "2>3"}),
    "a title or an edge": ("Links\na,b\n", "--skip-rows 1", "b,c\nc,d\n", {"--skip-rows 0": "b>c c>d"}),
    "a title or a list": ("Links\na b c\n", "--skip-rows 1 --from adjlist", "b\nc d\n", {"--skip-rows 0": "c>d"}),
    "a header or an edge": ("p,q\na,b\n", "--header", "x,y\nb,c\n", {"--header": "b>c", "--no-header": "x>y b>c"}),
    "counts or an edge": ("1,2\n", "", "5 2\n1 3\n4 2\n", {"--from counted": "1>3 4>2", "--from edges": 3}),
    "a cut count": (
        "3 1\n1 2\n",
        "--from counted",
        "3 5\n1 3\n",
        {"--from counted --ignore-counts": 1, "--from edges": 2},
    ),
    "a word": ("1,2\n", "", "2,x\n2,1\n", {AS_TEXT: "2>x 2>1", SKIP: "2>1"}),
    "UTF-8": ("é,a\n".encode("cp1252"), "--encoding cp1252", "a,ü\n", {"--encoding utf-8": "a>ü"}),
    "other columns": (
        "1,2\n",
        "",
        as_text((at % 2 + 1, 1000 + at % 150, 2 - at % 2) for at in range(300)),
        {"--source 1 --target 3": "2>1", "--source 1 --target 2": 150},
    ),
}


def edges_in_the_store():
    with mmrank.open("store") as graph:
        return {f"{source}>{target}" for source, target in edges_of(graph)}


def assert_all_advice_is_followed(error, followed):
    """But for `--nodes`, which needs edges to go with, `--where`, which names a condition too, and skipping."""
    named, tried = set(re.findall(r"--[a-z-]+", error)), {word for advice in followed for word in advice.split()}
    assert named - {"--nodes", "--where", "--on-bad-row"} <= tried
    assert all(advice.split()[0] in named for advice in followed)


@pytest.mark.parametrize("case", REFUSED)
def test_the_advice_of_a_refusal_works(case, cli):
    files, *options, followed = REFUSED[case]
    lay_out(files if isinstance(files, dict) else {"g": files})
    line = " ".join(["convert g -o store -q", *options])
    assert_all_advice_is_followed(cli(line, code=3).err, followed)
    assert not Path("store").exists()
    for advice, expected in followed.items():
        cli(line, *shlex.split(advice))
        found = edges_in_the_store()
        assert len(found) == expected if isinstance(expected, int) else found == set(expected.split()), advice


@pytest.mark.parametrize("case", REFUSED_CHANGES)
def test_the_advice_of_a_refused_update_works(case, cli):
    whole, options, day, followed = REFUSED_CHANGES[case]
    for advice, expected in followed.items():
        cli(f"convert {write('whole', whole)} -o store --overwrite {options}")
        arrays, old = arrays_of("store"), edges_in_the_store()
        line = f"update store -q --add {write('day', day)}"
        assert_all_advice_is_followed(cli(line, code=3).err, followed)
        assert arrays_of("store") == arrays
        cli(line, *shlex.split(advice))
        added = edges_in_the_store() - old
        assert len(added) == expected if isinstance(expected, int) else added == set(expected.split()), advice


def test_a_file_of_a_lake_may_be_asked_for(cli):
    lay_out({"g/0.parquet": {"src": [1], "dst": [2]}, "g/_delta_log/0.json": "{}"})
    assert "--from parquet" in cli("convert g/0.parquet -o store", code=3).err
    cli("convert g/0.parquet -o store --from parquet")


def test_in_python_the_advice_is_in_keywords():
    with pytest.raises(mmrank.InputError, match="weight=False"):
        mmrank.convert(write("g", as_parquet({"src": [1], "dst": [2], "weight": [-1]})))
    assert edges_of(mmrank.convert("g", weight=False)) == {(1, 2): 1}


@pytest.mark.parametrize("rows", [("#tag,n1", "target,source"), ("target,source", "#tag,n1")])
def test_of_two_rows_that_are_refused_the_first_is_named(rows):
    text = as_text([("source", "target"), *RING], ",") + "\n".join(rows) + "\n"
    with pytest.raises(mmrank.InputError, match=f"line {len(RING) + 2}:"):
        mmrank.convert(write("g.csv", text))
