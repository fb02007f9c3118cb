import json
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import reference
from support import (
    ROOT,
    arrays_of,
    as_parquet,
    as_text,
    edges_of,
    hidden_files,
    random_edges,
    seeds,
    with_weights,
    write,
)

import mmrank
from mmrank.store import publish

SPELLINGS = [int, lambda node: 7**22 - 3**node % 10**17, "page/{}".format, lambda node: "é" * node or "-"]


class Model:
    """The rows and nodes that a fresh conversion is given."""

    def __init__(self, rows, options):
        self.rows, self.options, self.labels = rows, options, {}
        self.nodes = {end for row in rows for end in row[:2]}

    def change(self, add, remove, remove_nodes, labels, drop_isolated):
        gone = {*remove, *(edge[::-1] for edge in remove if self.options.get("undirected"))}
        kept = [row for row in self.rows if row[:2] not in gone and not {*row[:2]} & {*remove_nodes}]
        self.rows = kept + add
        self.nodes = self.nodes - {*remove_nodes} | {end for row in add for end in row[:2]} | {*labels}
        if drop_isolated:
            rules = {key: value for key, value in self.options.items() if key != "ids"}
            self.nodes = {end for edge in reference.merged(self.rows, **rules) for end in edge}
        kept_labels = {node: label for node, label in self.labels.items() if node not in remove_nodes}
        self.labels = {node: label for node, label in (kept_labels | labels).items() if node in self.nodes}

    def arrays(self, labelled):
        listed = [(node, self.labels.get(node, "")) for node in self.nodes]
        mmrank.convert(self.rows, "fresh", nodes=listed, label=2 if labelled else None, **self.options)
        return arrays_of("fresh")


@pytest.mark.parametrize("seed", seeds(8, 48))
def test_a_chain_of_updates_gives_the_arrays_of_a_fresh_conversion(seed, tiny):
    rng, spell = np.random.default_rng(seed), SPELLINGS[seed % 4]
    choices = {"undirected": True, "self_loops": "drop", "duplicates": "count", "weight": 3, "ids": "text"}
    options = {keyword: value for keyword, value in choices.items() if rng.random() < 0.35}

    def rows(nodes, count):
        edges = [(spell(a), spell(b)) for a, b in random_edges(rng.integers(1 << 30), nodes, count)]
        return with_weights(edges, seed) if "weight" in options else edges

    def some(items, most):
        return [items[at] for at in rng.integers(0, len(items), rng.integers(0, most) * (rng.random() < 0.7))]

    model, labelled = Model(rows(40, 300), options), False
    mmrank.convert(model.rows, "store", **options)
    for _ in range(4):
        everyone = list(map(spell, range(70)))
        add, remove = some(rows(60, 300), 300), [row[:2] for row in some(model.rows + rows(60, 50), 150)]
        remove_nodes, drop_isolated = some(everyone, 4), rng.random() < 0.3
        labels = {node: "x" * rng.integers(0, 40) for node in some(everyone, 9) if seed % 3 == 0}
        if rng.random() < 0.2 and not str(everyone[1]).lstrip("-").isdecimal():  # among integers it is refused
            add.append((everyone[1], "stranger", *([1.0] if "weight" in options else [])))
        remove_nodes += ["stranger"] * (rng.random() < 0.5)
        graph = mmrank.update(
            "store",
            add=add,
            remove=remove,
            remove_nodes=remove_nodes,
            drop_isolated=drop_isolated,
            again=True,
            threads=1 + seed % 3,
            **({"nodes": list(labels.items()), "label": 2} if labels else {}),
        )
        model.change(add, remove, remove_nodes, labels, drop_isolated)
        labelled |= bool(labels)
        assert arrays_of("store") == model.arrays(labelled)
        graph.verify()
        graph.close()
    assert not hidden_files()


def test_the_counts_of_an_update_are_said_and_kept(cli):
    mmrank.convert([(1, 2), (2, 3), (3, 4), (4, 5)], "store")
    write("add.txt", "1 2\n1 9\n9 9\n"), write("gone.txt", "2 3\n3 2\n7 8\nx y\n"), write("spam.txt", "5\n6\n")
    said = cli("update store --add add.txt --remove gone.txt --remove-nodes spam.txt --summary run.json").err
    changes = "2 edges added, 1 there already, 2 removed, 1 node added, 1 removed"
    assert "3 edges to remove were not there" in said
    assert "1 node to remove was not there" in said
    assert json.loads(Path("run.json").read_text())["changes"] == changes
    assert changes in cli("info store").out


def test_only_the_last_updates_are_listed(cli):
    mmrank.convert([(0, 1)], "store")
    for day in range(12):
        mmrank.update("store", add=[(day, day + 2)])
    assert [update["number"] for update in json.loads(cli("info store --to json").out)["updates"]] == [*range(3, 13)]


def test_a_retry_is_known_by_its_content_whatever_its_form():
    mmrank.convert([("a", "b", 1.0)], "store", weight=3)
    mmrank.update("store", add=write("day", "a,b,2\nb,c,1\n"))
    again = write("day", as_parquet({"src": ["b", "a"], "dst": ["c", "b"], "n": [1, 2]}))
    assert edges_of(mmrank.update("store", add=again)) == {("a", "b"): 3, ("b", "c"): 1}
    assert edges_of(mmrank.update("store", add=again, output="copy")) == {("a", "b"): 3, ("b", "c"): 1}
    assert arrays_of("copy") == arrays_of("store")
    assert edges_of(mmrank.update("store", add=[("a", "b", 1.0), ("b", "c", 2.0)])) == {("a", "b"): 4, ("b", "c"): 3}


def test_removing_and_adding_sets_a_weight():
    mmrank.convert(write("all.csv", "src,dst,n\na,b,5\n"), "store", weight="n")
    day = write("day.csv", "n,src,dst\n2,a,b\n")
    assert edges_of(mmrank.update("store", add=day, remove=day)) == {("a", "b"): 2}


@pytest.mark.parametrize("can_link", [True, False])
def test_labels_alone_leave_the_edges_files(can_link, tiny, monkeypatch):
    mmrank.convert(random_edges(1), "store")
    before = os.stat("store/Scol.npy")
    if not can_link:
        monkeypatch.setattr(os, "link", lambda *_: (_ for _ in ()).throw(PermissionError()))
    node = random_edges(1)[0][0]
    graph = mmrank.update("store", nodes=[(node, "first")], label=2)
    assert os.path.samestat(before, os.stat("store/Scol.npy")) == can_link
    assert Counter(mmrank.indegree(graph).to_arrow()["label"].to_pylist())["first"] == 1
    graph.verify()


@pytest.mark.parametrize("name", ["numbers", "names", "extreme"])
def test_a_released_store_is_updated(name):
    shutil.copytree(ROOT / "tests/store/released/1" / name, "store")
    old = edges_of(mmrank.open("store"))
    (source, target), weighted = next(iter(old)), name != "numbers"
    graph = mmrank.update("store", add=[(target, target, 2.0)[: 2 + weighted]], remove=[(source, target)])
    del old[source, target]
    assert edges_of(graph) == old | {(target, target): 2.0 if weighted else 1.0}
    graph.verify()


def test_a_store_that_said_it_was_symmetric_stays_so():
    mmrank.convert(write("a.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1\n"), "store")
    assert sorted(edges_of(mmrank.update("store", add=[(3, 1)], remove=[(1, 2)]))) == [(1, 3), (3, 1)]


@pytest.mark.parametrize("day", ["2,1\n", "item,user\n1,2\n", "user,item\n2,1\n"])
def test_a_bipartite_store_keeps_its_sides(day):
    mmrank.convert(write("all.csv", "user,item\n1,1\n"), "store", bipartite=True)
    graph = mmrank.update("store", add=write("day.csv", day), strict=True)
    assert sorted(edges_of(graph)) == [("user:1", "item:1"), ("user:2", "item:1")]


@pytest.mark.parametrize("whole", ["user,item\n1,1\n2,1\n", "user,item\nuser:1,item:1\nuser:2,item:1\n"])
@pytest.mark.parametrize("undirected", [False, True])
def test_a_bipartite_store_loses_the_rows_of_its_source(whole, undirected):
    mmrank.convert(write("all.csv", whole), "store", bipartite=True, undirected=undirected)
    assert mmrank.update("store", remove="all.csv").num_edges == 0


@pytest.mark.parametrize("undirected", [False, True])
def test_a_bipartite_store_takes_back_what_it_exported(undirected, cli):
    before = edges_of(
        mmrank.convert(write("all.csv", "user,item\n1,1\n2,1\n"), "store", bipartite=True, undirected=undirected)
    )
    cli("export store -o rows.csv")
    assert mmrank.update("store", remove="rows.csv").num_edges == 0
    assert edges_of(mmrank.update("store", add="rows.csv")) == before


@pytest.mark.parametrize("options", [{}, {"source": 1, "target": 2}])
@pytest.mark.parametrize("day", ["fan,it's\n2,3\n", "it's,fan\n3,2\n", "2,3\n"])
def test_columns_are_bound_by_the_header_of_the_source(options, day):
    mmrank.convert(write("all.csv", "fan,it's\n1,2\n"), "store", **options)
    assert edges_of(mmrank.update("store", add=write("day.csv", day), strict=True)) == {(1, 2): 1, (2, 3): 1}


def test_a_day_with_no_change_may_take_any_form(cli):
    mmrank.convert(write("all.csv", "fan,idol\n1,2\n"), "store")
    before = arrays_of("store")
    os.mkdir("nothing")
    cli("update store --strict --again --add nothing --remove nothing --remove-nodes nothing --nodes nothing")
    for day in (write("day.csv", "fan,idol\n"), pytest.importorskip("pandas").DataFrame()):
        mmrank.update("store", add=day, remove=day, strict=True, again=True)
    assert arrays_of("store") == before


def test_a_condition_is_not_ignored_for_a_list_of_nodes(cli):
    mmrank.convert([(1, 2), (2, 3)], "store")
    gone = write("users.csv", "id,state\n1,banned\n2,fine\n")
    assert "read whole" in cli("update store --where state=banned --remove-nodes", gone, code=2).err


def test_columns_are_bound_by_the_names_that_the_store_was_converted_with():
    mmrank.convert(write("all.csv", "led,came\nb,a\n"), "store", source="came", target="led")
    graph = mmrank.update("store", add=write("day.csv", "led,came\nc,b\n"))
    assert sorted(edges_of(graph)) == [("a", "b"), ("b", "c")]


def test_an_integer_that_was_saved_as_a_float_is_that_integer():
    mmrank.convert([(1, 2)], "store")
    assert (3, 1) in edges_of(mmrank.update("store", add=pa.table({"source": ["3.0"], "target": ["1"]})))


def test_ordinary_changes_raise_no_doubt():
    mmrank.convert([(at, at + 1) for at in range(900)], "store")
    scattered = as_text((at, 899 - at, "x") for at in range(200))
    for day in (scattered, "500 7\n1 3\n", ""):
        mmrank.update("store", add=write("day.txt", day), strict=True)
    assert mmrank.open("store").num_edges == 900 + 200 + 2


def test_damage_is_not_carried_into_the_new_store():
    mmrank.convert(random_edges(1), "store")
    np.load("store/Scol.npy", mmap_mode="r+")[0] ^= 1
    with pytest.raises(mmrank.StoreError, match="Scol"):
        mmrank.update("store", add=[(1, 2)])


@pytest.mark.unix
def test_a_second_writer_is_refused_and_a_reader_is_undisturbed():
    reader = mmrank.convert([(1, 2)], "store")
    with publish.drafting(Path("store")), pytest.raises(mmrank.BusyError):
        mmrank.update("store", add=[(2, 3)])
    mmrank.update("store", add=[(2, 3)])
    assert list(edges_of(reader)) == [(1, 2)]


def test_an_update_that_leaves_nothing_is_refused():
    mmrank.convert([(1, 2)], "store")
    with pytest.raises(mmrank.InputError, match="no node"):
        mmrank.update("store", remove_nodes=[1, 2])
    assert mmrank.update("store", remove=[(1, 2)]).num_edges == 0


def test_a_kept_store_never_passes_for_its_file_once_updated(cli):
    cli("pagerank --store store", write("links.csv", "1,2\n"))
    mmrank.update("store", add=[(2, 3)])
    for text in (None, "1,2\n5,6\n"):
        if text:
            write("links.csv", text)
        assert "would lose the updates" in cli("pagerank links.csv --store store", code=2).err
    assert (2, 3) in edges_of(mmrank.open("store"))


@pytest.mark.parametrize(
    "line", ["convert few.txt -o store", "indegree few.txt --store store", "update store --remove most.txt"]
)
def test_a_store_does_not_shrink_past_its_guard(line, cli):
    edges = [(at, at + 1) for at in range(10)]
    mmrank.convert(edges, "store")
    write("few.txt", as_text(edges[:7], ",")), write("most.txt", as_text(edges[7:], ","))
    assert "7 edges in place of 10" in cli(f"{line} --max-shrink 0.29", code=6).err
    assert mmrank.open("store").num_edges == 10
    cli(f"{line} --max-shrink 0.3")
    assert mmrank.open("store").num_edges == 7
