"""A keyword means the same in every function, and a message leaves the user's text as it is."""

import inspect
import os
from pathlib import Path

import pytest
from support import write

import mmrank
from mmrank.api.boundary import READING

RING = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")]
# What each function needs besides a graph.
FUNCTIONS = {
    "pagerank": (),
    "pagerank_many": (["a"],),
    "hits": (),
    "indegree": (),
    "katz": (),
    "eigenvector": (),
    "harmonic": (),
    "components": (),
    "compare": (),
    "explain": ("a",),
    "report": ("page.html",),
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def call(name, graph=RING, **keywords):
    result = getattr(mmrank, name)(graph, *FUNCTIONS[name], **keywords)
    return result.to_arrow() if hasattr(result, "to_arrow") else result


@each_function
def test_every_function_takes_the_keywords_for_running(name, monkeypatch):
    made, mkdir = [], Path.mkdir
    os.mkdir("scratch")
    monkeypatch.setattr(Path, "mkdir", lambda path, *more, **named: (made.append(path), mkdir(path, *more, **named)))
    found = call(name, memory="400M", threads=1, tmp="scratch", progress=False)
    assert any(path.parent.name == "scratch" for path in made)
    assert found == call(name)
    for keyword, value in (("tmp", "nowhere"), ("threads", 0), ("memory", "much")):
        with pytest.raises(mmrank.UsageError, match=keyword):
            call(name, mmrank.convert(RING), **{keyword: value})


@each_function
def test_none_stands_for_the_default(name):
    parameters = inspect.signature(getattr(mmrank, name)).parameters.values()
    nothing = dict.fromkeys([*READING, *(one.name for one in parameters if one.default is not one.empty)])
    assert call(name, **nothing) == call(name, mmrank.convert(RING), **nothing) == call(name)


@each_function
@pytest.mark.filterwarnings("ignore::mmrank.InputWarning")
def test_strict_holds_for_files_and_for_stores(name):
    call(name, mmrank.convert(RING), strict=True)
    write("g", "a,b\nb,a\nc\n")
    for graph, options in (("g", {"on_bad_row": "skip"}), (mmrank.convert("g", on_bad_row="skip"), {})):
        with pytest.raises(mmrank.InputError, match="skipped 1 bad row"):
            call(name, graph, strict=True, **options)


@pytest.mark.parametrize("name", ["pagerank", "compare", "explain", "report"])
def test_seeds_must_be_utf8(name):
    seeds = Path(write("s", "café\n".encode("cp1252")))
    with pytest.raises(mmrank.InputError, match="not UTF-8"):
        call(name, [("café", "a")], seeds=seeds)
    with pytest.raises(mmrank.InputError, match="not UTF-8"):
        mmrank.pagerank_many([("café", "a")], {"one": seeds})


def test_none_is_the_default_for_results_too():
    ranking = mmrank.pagerank(RING)
    assert ranking.top(None) == ranking.top()
    assert ranking.to_arrow(top=None) == ranking.to_arrow()
    assert mmrank.diff(ranking, ranking, None, None, tol=None) == mmrank.diff(ranking, ranking)
    assert mmrank.jaccard(ranking, ranking, None) == 1
    ranking.write("r.csv", top=None, digits=None, raw=None)
    assert len(Path("r.csv").read_text().splitlines()) == 4


def test_jaccard_compares_what_is_listed():
    whole, without = (mmrank.pagerank(RING, seeds=["a"], exclude=rule) for rule in (None, "seeds"))
    assert [mmrank.jaccard(whole, without, k) for k in (1, 2, 9)] == [0, 1 / 3, 2 / 3]
    assert mmrank.jaccard(without, whole, 9) == 2 / 3


@pytest.mark.parametrize("start", [{"a": 0}, {"nobody": 1, "b": 2}, dict.fromkeys("abc", 1.7e308), {"a": 5e-324}])
def test_any_start_gives_the_ranking(start):
    assert mmrank.pagerank(RING, start=start).scores == pytest.approx(mmrank.pagerank(RING).scores, abs=1e-8)


def test_a_start_for_another_graph_is_refused():
    with pytest.raises(mmrank.InputError, match="no node of this graph"):
        mmrank.pagerank(RING, start={"nobody": 1})


def test_a_start_that_overflows_is_no_damaged_store():
    with pytest.raises(mmrank.ConvergenceError, match="start with smaller scores"):
        mmrank.pagerank(RING, start=dict.fromkeys("abc", 1.7e308), iterations=3)
    with pytest.raises(mmrank.InputError, match="finite"):
        mmrank.pagerank(RING, start={"a": 10**400})


def test_a_message_leaves_the_users_text_as_it_is():
    with pytest.raises(mmrank.UnknownNodeError, match="'git push --dry-run'"):
        mmrank.convert(RING).successors("git push --dry-run")
    with pytest.raises(mmrank.InputError, match=r"^my --ids text \(--strict\)\.csv, .* 'x --header'.* ids='text'"):
        mmrank.convert(write("my --ids text (--strict).csv", "1,2\n" * 600 + "1,x --header\n"))


def test_a_join_that_finds_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="'target:'"):
        mmrank.pagerank([("ann", "tea")], bipartite=True).scores_for(["tea"])
    with pytest.warns(UserWarning, match="like 'a'"):
        mmrank.pagerank(RING).scores_for(["A", "B"])
