"""Parts of a graph and groups of its nodes, against the same done with dictionaries."""

import json
import re
from collections import Counter
from pathlib import Path
from urllib.parse import urlsplit

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import arrays_of, as_text, csv_rows, edges_of, hidden_files, random_edges, seeds, with_weights, write

import mmrank
from mmrank.arrays.strings import Strings
from mmrank.arrays.urls import parts_of

LINKS = "a1 a2\na2 a1\na2 b1\nb1 a3\nc1 c2\n"


def among(nodes, edges):
    return nodes, {pair: weight for pair, weight in edges.items() if set(pair) <= nodes}


def merged(nodes, edges, group_of, weighted):
    sums = Counter()
    for (source, target), weight in edges.items():
        if group_of(source) != group_of(target):
            sums[group_of(source), group_of(target)] += weight
    return set(map(group_of, nodes)), {pair: weight if weighted else 1 for pair, weight in sums.items()}


def largest(nodes, edges, kind):
    graph = nx.DiGraph(list(edges))
    graph.add_nodes_from(nodes)
    parts = (nx.strongly_connected_components if kind == "strong" else nx.weakly_connected_components)(graph)
    return among(min(parts, key=lambda part: (-len(part), min(part))), edges)


def content_of(graph):
    return set(graph.ids().tolist()), edges_of(graph)


@pytest.mark.parametrize("seed", seeds(12, 60))
def test_any_options_on_files_and_on_stores(any_buffers, seed):
    rng, weighted = np.random.default_rng(seed), seed % 2
    name = (lambda node: node) if seed % 3 else "n{}".format
    rows = [
        (name(source), name(target), weight)
        for source, target, weight in with_weights(random_edges(seed, 90, 160), seed)
    ]
    reading = {"weight": 3 if weighted else None, "format": "edges", "header": False, "source": 1, "target": 2}
    whole = mmrank.convert(file := write("g", as_text(rows)), "whole", **reading)
    (nodes, edges), shape = content_of(whole), {}
    if rng.random() < 0.5:
        shape["keep"] = [name(node) for node in rng.permutation(100)[:80].tolist()]
        nodes, edges = among(nodes & set(shape["keep"]), edges)
    if rng.random() < 0.5:
        shape["match"] = "[1-7]$"
        nodes, edges = among({node for node in nodes if re.search("[1-7]$", str(node))}, edges)
    if rng.random() < 0.5:
        groups = shape["group_by"] = {name(node): name(2 * int(rng.integers(60)) + 1) for node in range(0, 90, 2)}
        nodes, edges = merged(nodes, edges, lambda node: groups.get(node, node), weighted)
    if rng.random() < 0.5:
        shape["largest"] = ["weak", "strong"][rng.integers(2)]
        nodes, edges = largest(nodes, edges, shape["largest"])
    part = mmrank.convert(file, "part", **reading, **shape)
    assert content_of(part) == (nodes, edges)
    part.verify()
    mmrank.convert("whole", "again", threads=1, **shape)
    assert arrays_of("again") == arrays_of("part")
    assert mmrank.pagerank(whole, **shape).items() == mmrank.pagerank(part).items()
    assert not hidden_files()


def test_the_store_is_the_one_that_converting_those_edges_gives(any_buffers):
    edges = random_edges(1, 200, 900)
    mmrank.convert(edges, "part", keep=range(120))
    nodes = {node for pair in edges for node in pair if node < 120}
    mmrank.convert([pair for pair in edges if set(pair) <= nodes], "direct", nodes=nodes)
    assert arrays_of("part") == arrays_of("direct")


def test_parts_of_urls_agree_with_urlsplit():
    hosts = ["A.org", "a.org:8080", "me:secret@a.org", "[::1]:80", "bücher.example"]
    tails = ["", "/", "/x", "/x/", "/X/y/z?q=/1#f", "?q=/a/b", "#/a/b", "//y", "/x?q/", "/a@b/c"]
    urls = [f"{scheme}://{host}{tail}" for scheme in ("http", "HTTPS") for host in hosts for tail in tails]
    others = ["a.org/x", "mailto:me@a.org", "file:///x/y", "17", "http://", "see http://a.org"]

    def expected(url, part):
        parts = urlsplit(url)
        host = re.sub(r":\d+$", "", address := parts.netloc.rpartition("@")[2].lower())
        folder = re.match(r"(/[^/]+)/", parts.path)
        page = f"{parts.scheme}://{address}{parts.path or '/'}"
        return {"host": host, "folder": host + (folder[1] if folder else ""), "page": page}[part]

    for part in ("page", "folder", "host"):
        found, count = parts_of(Strings.of(text.encode() for text in urls + others), part)
        assert [found.item(at).decode() for at in range(len(found))] == [expected(url, part) for url in urls] + others
        assert count == len(urls)


CRAWL = [
    ("http://a.org/1?x", "http://b.org/"),
    ("http://a.org/2", "http://b.org/#y"),
    ("http://a.org/2", "http://a.org/1"),
]


def test_links_between_groups_are_repeats():
    whole, pair = mmrank.convert(CRAWL), ("a.org", "b.org")
    assert edges_of(mmrank.convert(whole, group="host")) == {pair: 1}
    assert edges_of(mmrank.convert(whole, group="host", duplicates="count")) == {pair: 2}
    assert edges_of(mmrank.convert(CRAWL * 2, group="host", duplicates="count")) == {pair: 4}
    assert edges_of(mmrank.convert(CRAWL, group="host", group_by={"a.org": "A"})) == {("A", "b.org"): 1}
    with pytest.raises(mmrank.UsageError, match="is for reading a file"):
        mmrank.convert(whole, match="a", duplicates="count")
    with pytest.raises(mmrank.InputError, match="no id is one"):
        mmrank.convert([(1, 2)], group="host")


def test_an_unlisted_node_joins_its_namesake_only_if_groups_are_named_after_members():
    ring = [(1, 2), (2, 3), (3, 4), (4, 1)]
    assert edges_of(mmrank.convert(ring, group_by={2: 1, 4: 3})) == {(1, 3): 1, (3, 1): 1}
    with pytest.raises(mmrank.InputError, match="node '2' is not listed"):
        mmrank.convert(ring, group_by={1: 2, 3: 1, 4: 1})
    assert edges_of(mmrank.convert(ring, group_by={1: 2, 2: 2, 3: 1, 4: 1})) == {(1, 2): 1, (2, 1): 1}
    assert mmrank.convert(ring, group_by={1: "g2", 3: "g1", 4: "g1"}).num_nodes == 3


def labels_of(graph):
    return {row["node"]: row["label"] for row in mmrank.indegree(graph).to_arrow().to_pylist()}


def test_labels_are_kept(any_buffers):
    names = [(node, f"{'tea' if node % 2 else 'jam'} {node}") for node in range(1, 40)]
    graph = mmrank.convert([(node, node + 2) for node in range(38)], nodes=names, label=2)
    assert labels_of(mmrank.convert(graph, match="^tea|^0$")) == {0: "", **dict(names[::2])}
    assert labels_of(mmrank.convert(graph, group_by={1: 2, 3: 99, 4: 4})) == {
        0: "",
        2: "jam 2",
        99: "",
        **dict(names[3:]),
    }
    crawl = mmrank.convert(CRAWL, nodes=[("http://b.org/", "Bee"), ("http://a.org/2", "Two")], label=2)
    assert labels_of(mmrank.convert(crawl, group="page"))["http://b.org/"] == "Bee"
    assert labels_of(mmrank.convert(crawl, group="host")) == {"a.org": "", "b.org": ""}


@pytest.mark.parametrize(
    "groups",
    [
        "node,group\na1,x y\na2,x y\nzz,x y\nb1,\n",
        "group\tnode\nx y\ta1\nx y\ta2\n",
        "id,size,group\na1,1,x y\na2,2,x y\n",
        "a1;x y\na2;x y\na1;x y\n",
        pd.DataFrame({"node": ["a1", "a2"], "team": "x y"}),
        pd.Series({"a1": "x y", "a2": "x y"}),
        [("a1", "x y"), ("a2", "x y")],
    ],
)
def test_groups_in_any_form(groups):
    groups = write("groups", groups) if isinstance(groups, str) else groups
    found = mmrank.convert(write("g", LINKS), group_by=groups, strict=True)
    assert sorted(edges_of(found)) == [("b1", "a3"), ("c1", "c2"), ("x y", "b1")]


@pytest.mark.parametrize(
    ("options", "code", "said"),
    [
        ("--match ^z", 3, "--match '^z' leaves none of the 6 nodes"),
        ("--keep list --match ^a", 3, "--match '^a' leaves none of the 2 nodes"),
        ("--keep strangers", 3, "--keep leaves none"),
        ("--keep missing", 3, "missing"),
        ("--match (", 2, "no regular expression"),
        ("--group-by list", 3, "only one column"),
        ("--group-by twice", 3, "'a1' is in two groups"),
        ("--group-by backwards --strict", 3, "gives no node of the graph a group"),
    ],
)
def test_refusals(cli, options, code, said):
    for name, text in {"list": "c1\nc2\n", "strangers": "q\n", "twice": "a1,x\na1,y\n", "backwards": "x,a1\n"}.items():
        write(name, text)
    assert said in cli(f"convert {write('g', LINKS)} -o s {options}", code=code).err
    assert not hidden_files()


def test_nothing_that_is_read_is_overwritten(cli):
    cli(f"convert {write('g', LINKS)} -o s")
    assert "would be lost" in cli("convert s -o s --largest weak", code=2).err
    assert "would be lost" in cli("pagerank s --store s --largest weak", code=2).err
    cli(f"pagerank s --keep {write('keep.csv', 'a1')} -o keep.csv", code=2)


def test_a_saved_ranking_or_a_side_lists_the_nodes_to_keep(cli):
    cli(f"pagerank {write('days/g', LINKS)} --top 2 -o days/top.csv")
    best = {row["node"] for row in csv_rows(cli("pagerank days/g --top 2 --to csv").out)}
    assert content_of(mmrank.convert("days", keep="days/top.csv", strict=True))[0] == best
    bought = pd.DataFrame({"user": [1, 2], "item": [1, 1]})
    assert content_of(mmrank.convert(bought, bipartite=True, keep=bought[["user"]]))[0] == {"user:1", "user:2"}


@pytest.mark.parametrize("graph", ["g", "s"])
def test_a_kept_store_is_reused_only_while_nothing_changes(cli, graph):
    cli(f"convert {write('g', LINKS)} -o s")
    line = f"indegree {graph} --store kept --keep list"
    write("list", "a1\na2\n")

    def is_reused(more=""):
        return "reused" in cli(f"{line} {more}").err

    assert [is_reused(), is_reused(), is_reused("--largest weak"), is_reused("--largest weak")] == [0, 1, 0, 1]
    assert not is_reused()
    write("list", "a1\n")
    assert [is_reused(), is_reused()] == [0, 1]
    cli(f"convert {write('g', LINKS + 'a1 a1')} -o s")
    assert not is_reused()
    assert "reused" not in cli("indegree g --store kept").err
    assert mmrank.open("kept").num_nodes == 6


@pytest.mark.parametrize("seed", seeds(3, 12))
def test_an_update_goes_through_match_and_group(any_buffers, seed):
    rows = [(f"http://h{a % 7}.org/{a}", f"http://H{b % 7}.org/{b}#x") for a, b in random_edges(seed, 60, 200)]
    shape = {"match": "/[1-4]", "group": ["page", "host"][seed % 2], "duplicates": "count"}
    mmrank.convert(rows[:100], "s", **shape)
    mmrank.update("s", add=rows[100:], strict=True)
    mmrank.update("s", add=[("http://z.org/9", "http://y.org/9")], strict=True)
    mmrank.convert(rows, "whole", **shape)
    assert arrays_of("s") == arrays_of("whole")


def test_an_update_removes_by_group_and_matches_by_label():
    mmrank.convert(CRAWL, "pages", group="page")
    assert mmrank.update("pages", remove=[("http://a.org/1", "http://b.org/")]).num_edges == 2
    mmrank.convert([(1, 2), (2, 3)], "teas", nodes=[(1, "tea a"), (2, "tea b")], label=2, match="^tea")
    graph = mmrank.update("teas", add=[(2, 1), (1, 4), (1, 5)], nodes=[(4, "tea c"), (5, "jam")], label=2)
    assert sorted(edges_of(graph)) == [(1, 2), (1, 4), (2, 1)]
    assert labels_of(graph) == {1: "tea a", 2: "tea b", 4: "tea c"}


def test_an_update_heeds_each_shape_of_a_store(cli):
    cli(f"convert {write('g', LINKS)} -o part --largest weak")
    cli("convert part -o s --match ^a")
    assert "--largest" in cli("update s --add", write("d", "a8 a9"), code=3).err
    cli("update s --add", write("d", "b8 b9"))
    assert "b8" not in mmrank.open("s")
    assert [shape.get("match") for shape in json.loads(cli("info s --to json").out)["shapes"]] == [None, "^a"]
    assert "largest = weak" in cli("info s").out


def test_a_new_store_knows_the_files_that_the_old_one_has_read(cli):
    cli(f"convert {write('days/1', 'a1 a2')} -o s --duplicates count")
    cli(f"update s --add {write('days/2', 'a1 a2')} --again")
    cli("convert s -o part --match ^a")
    cli("verify part")
    write("days/3", "a2 a1")
    cli("update part --add days --only-new")
    assert edges_of(mmrank.open("part")) == {("a1", "a2"): 2, ("a2", "a1"): 1}


@pytest.mark.parametrize("column", ["field", "4"])
def test_the_column_of_the_groups_may_be_named(column, cli):
    write("papers.csv", "paper,title,group,field\na,A,x,maths\nb,B,y,maths\nc,C,z,physics\n")
    write("g", "a,c\nb,c\n")
    line = "export g --group-by papers.csv --group-column"
    assert cli(line, column).out == "source\ttarget\nmaths\tphysics\n"
    assert re.search("--group-column.*'field'", cli(line, "topic", code=3).err)
    assert "--group-by" in cli("export g --group-column field", code=2).err


def test_a_part_is_not_made_of_in_links_that_disagree_with_the_out_links():
    mmrank.convert([(0, 1), (1, 2), (2, 0)], "whole").close()
    sources = np.load("whole/Tcol.npy", mmap_mode="r+")
    sources[1] = 2  # the link from 0 to 1 now seems to come from a node that is left out
    del sources
    with pytest.raises(mmrank.StoreError, match=r"Tcol\.npy: it is not the transpose"):
        mmrank.convert("whole", "part", keep=[0, 1])
    assert not Path("part").exists()


@pytest.mark.parametrize("groups", ["a x\nb y\nc y\n", "group,id\nx,a\ny,b\ny,c\n", ",group,id\n0,x,a\n1,y,b\n2,y,c\n"])
def test_the_columns_of_nodes_and_groups_are_found(groups):
    graph = mmrank.convert([("a", "b"), ("b", "c")], group_by=write("groups.txt", groups))
    assert set(edges_of(graph)) == {("x", "y")}
