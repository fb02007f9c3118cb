import re
import sys
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import reference
from support import random_edges, write

import mmrank
from mmrank.jobs.ranking.progress import sweeps_left
from mmrank.output.report.content import Node
from mmrank.output.report.names import Shortener, readable


def rows_of(page):
    table = page[page.index('<table id="top">') :].partition("</table>")[0]
    rows = re.findall(r'<th scope="row">.*?<bdi>(.*?)</bdi>(.*)', table)
    return {name: [abs(int(value)) for value in re.findall(r'data-value="(.*?)"', cells)] for name, cells in rows}


def test_the_report_has_the_figures_of_the_other_commands(any_buffers, cli):
    edges = [*random_edges(1, 3000, 2500), (7, 7)]
    graph = mmrank.convert(edges, "store")
    cli("report store -o page.html --damping 0.6 --top 40")
    page, both, pagerank = Path("page.html").read_text(), mmrank.hits(graph), mmrank.pagerank(graph, damping=0.6)
    orders = [[node for node, _ in r.top("all")] for r in (pagerank, both.authority, both.hub, mmrank.indegree(graph))]
    rows = rows_of(page)
    assert [int(name) for name in rows][:40] == orders[0][:40]
    assert {str(order[0]) for order in orders} <= set(rows)
    for name, figures in rows.items():
        degrees = [len(graph.predecessors(int(name))), len(graph.successors(int(name)))]
        assert figures == [order.index(int(name)) + 1 for order in orders] + degrees
    sources, targets = ({edge[end] for edge in edges} for end in (0, 1))
    half = int((np.cumsum(np.sort(pagerank.scores)[::-1]) < 0.5).sum()) + 1
    among = {(a, b) for a, b in edges if a != b and {a, b} <= set(orders[0][:30])}
    for words in (
        f"<b>{len(targets - sources):,}</b> dead ends",
        f"<b>{len(sources - targets):,}</b> orphans",
        f"<b>{graph.num_edges:,}</b> links",
        f"<b>{half:,} nodes</b>",
        f"are {len(among)} links among them",
        f">{reference.jaccard(orders[0], orders[3], 100):.2f}<",
    ):
        assert words in page
    assert page.index("dead ends") < page.index("<dd>0.6</dd>")


def test_files_appear_by_name_alone(cli, tmp_path):
    files = [write(f"secret plans/{name}.csv", "1,2\n").absolute() for name in ("edges", "nodes")]
    cli("report -o page.html", files[0], "--nodes", "secret plans/nodes.csv", "--seeds", files[1])
    page = re.sub(r"base64,[^\"]*", "", Path("page.html").read_text())
    assert "edges.csv" in page
    assert not re.search(f"secret|plans|{tmp_path.name}", page)


def test_long_names_lose_what_they_share_first():
    addresses = [f"https://example.org/a/long/way/down/{page}?from=the-newsletter" for page in ("one", "two", "three")]
    names = Shortener([Node(address, "", 0, 0, {}, {}) for address in addresses])
    assert [names.brief(address) for address in addresses[:2]] == ["…/one…", "…/two…"]
    assert names.brief("https://www.other.example/a-page-with-a-name") == "other.example/a-page-with-a-name"


@pytest.mark.parametrize(("errors", "left"), [([1.0], None), ([1.0, 2.0], None), ([1.0, 0.1, 0.01], 6), ([1e-9], 0)])
def test_the_sweeps_left_follow_from_the_rate(errors, left):
    assert sweeps_left(errors, 1.01e-8) == left


def test_the_report_does_not_grow_with_the_graph(cli):
    for nodes in (2_000, 200_000):
        mmrank.convert((nodes * np.random.default_rng(1).random((5 * nodes, 2)) ** 3).astype(int), "store")
        cli(f"report store -o {nodes}.html")
    assert Path("200000.html").stat().st_size < 1.5 * Path("2000.html").stat().st_size


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("text", ["1,1\n", "3 0\n"])
def test_the_smallest_graphs_have_a_report(text, cli):
    cli("report -o page.html", write("edges.txt", text))
    assert "PageRank" in Path("page.html").read_text()


@pytest.mark.parametrize(("name", "magic"), [("k.png", b"\x89PNG"), ("k.svg", b"<?xml"), ("k.pdf", b"%PDF")])
def test_compare_draws_its_curves(name, magic, cli):
    mmrank.convert(random_edges(1), "store")
    cli(f"compare store --plot {name}")
    assert Path(name).read_bytes().startswith(magic)


@pytest.mark.parametrize("line", ["report edges.csv -o page.html", "compare edges.csv --plot k.png"])
def test_without_matplotlib_the_extra_is_named(line, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    write("edges.csv", "1,2\n")
    assert "'plot' extra" in cli(line, code=1).err


def test_a_weighted_report_shows_the_weight_that_it_orders_by_and_whole_seeds():
    mmrank.report([("http://a.org/x/y", "b", 7.5), ("b", "c", 1.0)], "page.html", weight=3, seeds="http://a.org/x/y")
    assert "weight 7.5 in 1 link" in Path("page.html").read_text()
    assert "<dd>http://a.org/x/y</dd>" in Path("page.html").read_text()


@pytest.mark.parametrize("name", ["page.pdf", "page.PNG", "page.csv.gz"])
def test_a_report_is_not_written_under_the_name_of_another_format(name, cli):
    assert "HTML" in cli(f"report -o {name}", write("g", "1,2\n"), code=2).err
    with pytest.raises(mmrank.UsageError, match="HTML"):
        mmrank.report("g", name)


def names_after(page, heading):
    return re.findall(r"<bdi>(.*?)</bdi>", page.partition(f"<h3>{heading}</h3>")[2].partition("</ol>")[0])


@pytest.mark.parametrize("has_long_paths", [False, True])
def test_the_shape_and_the_loose_ends(any_buffers, cli, has_long_paths):
    edges = random_edges(2, 900, 1300)
    if has_long_paths:  # in no order, so that passes over the rows gain little
        path = (1000 + np.random.default_rng(0).permutation(600)).tolist()
        hub = max(nx.strongly_connected_components(nx.DiGraph(edges)), key=len).pop()
        edges += pairwise([*path[:300], hub, *path[300:]])
    mmrank.convert(edges, "store")
    cli("report store -o page.html --title", "Tea & <cake>")
    page, graph = Path("page.html").read_text(), nx.DiGraph(edges)
    core = max(nx.strongly_connected_components(graph), key=len)
    leading_in, led_to = (len(find(graph, min(core)) - core) for find in (nx.ancestors, nx.descendants))
    rest = len(graph) - len(core) - leading_in - led_to
    assert f"Lead in: {leading_in}, The core: {len(core)}, Led to: {led_to}, The rest: {rest}" in page
    dead_ends = [str(node) for node, _ in mmrank.pagerank("store").top("all") if not graph.out_degree[node]]
    orphans = sorted((node for node in graph if not graph.in_degree[node]), key=lambda n: (-graph.out_degree[n], n))
    assert names_after(page, "Dead ends") == dead_ends[:10]
    assert names_after(page, "Orphans") == [str(node) for node in orphans[:10]]
    assert "<h1>Tea &amp; &lt;cake&gt;</h1>" in page
    assert page.rindex('id="bow-tie"') < page.index('<table id="top">')


def test_encoded_addresses_are_shown_readably_and_lead_where_they_did():
    address = "https://a.example/caf%C3%A9%20%3Cb%3E%2F%FF"
    mmrank.report([(address, "b")], "page.html")
    page = Path("page.html").read_text()
    assert (
        f'<a href="{address}" rel="noopener noreferrer nofollow"><bdi>https://a.example/café &lt;b&gt;%2F%FF<' in page
    )
    assert [readable(name) for name in ("a.org/%E2%80%AE", "100%41")] == ["a.org/%E2%80%AE", "100%41"]


def test_a_pattern_is_shown_whole_and_a_file_without_its_folder():
    edges = write("private/g.csv", "from,to,kind\nhttp://a/x/,http://a/y/,text/html\n")
    keep = write("private/keep.txt", "http://a/x/\nhttp://a/y/\n")
    mmrank.report(mmrank.convert(edges, where="kind=text/html", match="//a/[xy]/", keep=keep), "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("text/html", "match = //a/[xy]/", "keep = keep.txt"))
    assert "private" not in page


@pytest.mark.parametrize("edges", [random_edges(2, 300, 420), [*pairwise(range(30)), (40, 41)]])
def test_the_distances_from_the_home_page(edges, any_buffers):
    peer = nx.DiGraph(edges)
    home = max(peer, key=peer.out_degree)
    mmrank.report(edges, "page.html", home=home)
    section = Path("page.html").read_text().partition("From the home page")[2].partition("</section>")[0]
    distances = nx.single_source_shortest_path_length(peer, home)
    counts = np.bincount(np.minimum(list(distances.values()), 20)).tolist()
    assert list(map(int, re.findall(r"</th><td>(\d+)</td>", section))) == counts
    assert ("20 or more" in section) == (max(distances.values()) > 20)
    assert f"{len(peer) - len(distances)} of {len(peer)} nodes cannot be reached" in section
    unreached = [node for node, _ in mmrank.pagerank(edges).top("all") if node not in distances]
    assert list(map(int, re.findall(r"<bdi>(\d+)</bdi></div>", section))) == unreached[:10]


def test_patterns_and_conditions_are_shown_as_typed(cli):
    write("g.csv", "source,target,kind\n/a/x,/a/y,link\n/a/y,/b/,link\n/a/y,/a/x,image\n")
    cli("report g.csv --match ^/a/ --where kind=link -o page.html")
    page = Path("page.html").read_text()
    assert "match = ^/a/<" in page
    assert "where = kind=link<" in page
    assert "--home" in cli("report g.csv --home /c -o page.html", code=3).err
