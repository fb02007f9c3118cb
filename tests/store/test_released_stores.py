"""Stores that a release wrote. Never make them again: add a folder for each new format version."""

import shutil

import pytest
import reference
from support import ROOT, edges_of, write

import mmrank

NUMBERS = [(-7, 0), (0, 3), (3, -7), (3, 3), (3, 2**62)]
NAMES = [("a", "é", 0.5), ("é", "a", 2.0), ("é", "007", 1.0), ("007", "a", 0.0)]
EXTREME = [(1, 2, 1e300), (1, 3, 3e300), (2, 1, 1e-300)]


@pytest.mark.parametrize("version", sorted((ROOT / "tests/store/released").iterdir()), ids=lambda path: path.name)
@pytest.mark.parametrize(("name", "rows"), [("numbers", NUMBERS), ("names", NAMES), ("extreme", EXTREME)])
def test_a_released_store_opens_whole_and_ranks(version, name, rows):
    graph, weight = mmrank.open(version / name), len(rows[0]) > 2
    graph.verify()
    assert edges_of(graph) == reference.merged(rows, weight=weight)
    ranking = mmrank.pagerank(graph)
    assert ranking.scores == pytest.approx(reference.pagerank(reference.dense(rows, weight=weight)), abs=1e-8)
    if name == "names":
        labels = {row["node"]: row["label"] for row in ranking.to_arrow().to_pylist()}
        assert labels == {"a": "First", "é": "Élan", "007": ""}


def test_a_released_store_with_tiles_sides_and_updates_opens_whole_and_ranks():
    pairs = [(user, item) for user in range(12) for item in range(12) if (user * item + user) % 3 != 1]
    rows = [(f"user:{user}", f"item:{item}", (user + item) % 3 + 1.0) for user, item in pairs[1:]]
    rows.append(("user:0", "item:99", 2.5))
    graph = mmrank.open(ROOT / "tests/store/released/1/updated")
    graph.verify()
    assert edges_of(graph) == reference.merged(rows, weight=True)
    exact = reference.pagerank(reference.dense(rows, weight=True))
    assert mmrank.pagerank(graph).scores == pytest.approx(exact, abs=1e-8)


def copy_of(name):
    return shutil.copytree(ROOT / "tests/store/released/1" / name, "store")


def test_a_released_store_with_a_ledger_keeps_its_columns_and_its_condition():
    citing, cited = ("the_paper_" * 9 + end for end in ("citing", "cited"))
    with mmrank.open(copy_of("ledger")) as graph:
        graph.verify()
        assert edges_of(graph) == (edges := {("a", "b"): 2, ("b", "c"): 0.5, ("c", "a"): 3})
    day = write("day.csv", f"n,{citing},kind,{cited}\n7,c,ok,d\n1,c,no,z\n")
    assert edges_of(mmrank.update("store", add=day, batch="two")) == edges | {("c", "d"): 7}
    assert mmrank.update("store", add=write("late.csv", "ok,e,d,1\n")).successors("d") == ["e"]


@pytest.mark.parametrize(
    ("name", "day", "edge", "weight"),
    [
        ("numbers", "to,from,weight\n5,3,9\n", (3, 5), 1),
        ("names", "a,b,4\n", ("a", "b"), 4),
        ("updated", "n,item,user\n4,98,1\n", ("user:1", "item:98"), 4),
    ],
)
def test_a_released_store_is_updated_by_its_own_rules(name, day, edge, weight):
    assert edges_of(mmrank.update(copy_of(name), add=write("day.csv", day), strict=True))[edge] == weight
