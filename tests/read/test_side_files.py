"""A list of nodes means the same nodes to every option that takes one, however it was saved."""

import json

import pandas as pd
import pytest
from support import write

import mmrank

NUMBERED = "source,target\n1,2\n2,3\n3,1\n3,4\n4,1\n5,1\n0,5\n6,0\n10,3\n20,10\n"
HANDLES = "source,target\n@ann,@bob\n@bob,cy\ncy,1 Main St\n1 Main St,@ann\n"
PEOPLE = pd.DataFrame({"id": [10, 20], "age": [3, 4]})


def saved(frame, name="list.csv", **options):
    (frame.to_parquet if name.endswith("parquet") else frame.to_csv)(name, **options)
    return name


LISTS = {
    "reset index": lambda: saved(PEOPLE.reset_index(), index=False),
    "reset index, in memory": PEOPLE.reset_index,
    "value counts": lambda: saved(pd.Series([10, 10, 20]).value_counts()),
    "filtered frame": lambda: write("list.csv", ",user\n1,10\n3,20\n"),
    "vector of R": lambda: write("list.csv", '"","x"\n"1",10\n"2",20\n'),
    "called id, as advised": lambda: write("list.csv", "index,age,id\n0,3,10\n1,4,20\n"),
    "values": lambda: write("list.csv", ",value\n0,10\n1,20\n"),
    "series of amounts": lambda: saved(pd.Series({10: 0.5, 20: 0.25})),
    "named index": lambda: saved(PEOPLE.set_index("id"), "list.parquet", index=True),
    "named index, in memory": lambda: PEOPLE.set_index("id"),
    "index of other things": lambda: pd.DataFrame({"user": [10, 20]}, pd.Index([77, 78], name="ticket")),
    "commas after ids": lambda: write("list.txt", "10,\n20\n"),
    "members of components": lambda: write("list.csv", "component,size,node\n1,2,10\n1,2,20\n"),
    "distances": lambda: write("list.csv", "node,distance\n10,0\n20,1\n"),
    "tops of sets": lambda: write("list.csv", "set,rank,node,score\n3,1,10,0.5\n4,1,20,0.5\n"),
}


@pytest.fixture
def graph():
    return mmrank.convert(write("edges.csv", NUMBERED), "store")


@pytest.mark.parametrize("case", LISTS)
def test_every_option_finds_the_ids(case, graph):
    given, everyone = LISTS[case](), set(graph.ids().tolist())
    assert mmrank.convert(graph, keep=given).ids().tolist() == [10, 20]
    assert everyone - set(mmrank.update("store", output="new", remove_nodes=given).ids().tolist()) == {10, 20}
    if isinstance(given, str):
        unmoved = mmrank.pagerank(graph, seeds=given, damping=0)
        assert graph.ids()[unmoved.scores > 0].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("index,user\n1,10\n3,20\n", "Call that one 'id'"),
        (",score,user\n0,0.9,10\n1,0.8,20\n", "Call that one 'id'"),
        ("index,user\n0,98\n1,99\n", "Call that one 'id'"),
        (",degree\n10,1\n20,2\n", "Call that one 'id'"),
        ("3, 10, 20\n", "each id on a line of its own"),
    ],
)
def test_a_list_with_two_readings_is_refused(content, words, graph):
    with pytest.raises(mmrank.InputError, match=words):
        mmrank.update("store", remove_nodes=write("list.csv", content))
    with pytest.raises(mmrank.InputError, match=words):
        mmrank.pagerank(graph, seeds="list.csv")


@pytest.mark.parametrize("index", [pd.RangeIndex(10, 30, 10, name="id"), pd.Index([10, 20])])
def test_ids_in_an_index_that_is_no_column_are_not_passed_over(index, graph):
    with pytest.raises(mmrank.InputError, match="may be in the index"):
        mmrank.convert(graph, keep=saved(pd.DataFrame({"count": [3, 4]}, index), "list.parquet"))


def test_a_saved_series_of_ids_is_a_list_but_may_be_the_weights_of_seeds(graph):
    assert mmrank.convert(graph, keep=saved(pd.Series([10, 20]))).ids().tolist() == [10, 20]
    with pytest.raises(mmrank.InputError, match="Call that one 'id'"):
        mmrank.pagerank(graph, seeds="list.csv")


@pytest.mark.parametrize("keyword", ["keep", "around", "nodes", "seed_sets"])
def test_counts_are_not_taken_for_ids(keyword):
    run = mmrank.pagerank_many if keyword == "seed_sets" else mmrank.pagerank
    with pytest.raises(mmrank.UsageError, match="or its index"):
        run([(10, 20), (1, 2)], **{keyword: pd.Series([10, 10, 20], name="source").value_counts()})


def test_a_first_column_has_the_ids_unless_it_plainly_has_not():
    named = mmrank.convert(write("e.csv", NUMBERED), nodes=write("nodes.csv", "index,name\n5,Fay\n7,Hal\n"))
    assert 7 in named.ids()
    teams = write("teams.csv", "component,team,url\n@ann,x,http://a\n@bob,x,http://b\n")
    assert mmrank.convert(write("e.csv", HANDLES), group_by=teams).ids().tolist() == ["1 Main St", "cy", "x"]


def test_one_row_with_a_weight_is_no_list_of_ids(graph):
    assert mmrank.pagerank(graph, seeds=write("seeds.csv", "3,10\n"), damping=0)[3] == 1


def test_a_row_number_is_no_set(graph):
    with pytest.raises(mmrank.InputError, match="Call the column of sets"):
        mmrank.pagerank_many(graph, write("sets.csv", "index,user,item\n0,7,10\n1,7,20\n"))
    sets = write("sets.csv", "index,set,item\n0,7,10\n1,7,20\n")
    found = mmrank.pagerank_many(graph, sets, damping=0, top=2).to_pydict()
    assert (found["set"], found["node"]) == ([7, 7], [10, 20])


@pytest.mark.parametrize("content", [",team\n10,99\n20,99\n", "component,size,node,label\n99,2,10,a\n99,2,20,b\n"])
def test_the_group_is_found_beside_the_ids(content, graph):
    assert mmrank.convert(graph, group_by=write("groups.csv", content)).ids().tolist() == [*range(7), 99]


@pytest.mark.parametrize(
    "content",
    [
        "# index, id, name\n10,1,{}\n20,2,B\n",
        "index,id,name\n0,10,{}\n1,20,B\n",
        ",name\n10,{}\n20,B\n",
        "index,name\n10,{}\n20,B\n",
    ],
)
@pytest.mark.parametrize("label", ["A", "1 Main St\nTown, County"])
def test_labels_reach_their_nodes(content, label, cli):
    write("nodes.csv", content.format(f'"{label}"'))
    rows = cli(f"indegree {write('edges.csv', NUMBERED)} --nodes nodes.csv --label name --top all --to jsonl").out
    labels = {row["node"]: row["label"] for row in map(json.loads, rows.splitlines()) if row["label"]}
    assert labels == {10: label, 20: "B"}


@pytest.mark.parametrize("content", ["id,name\n1,Smith, John\n2,B\n", "1 Ann Li\n2 Cy\n"])
def test_a_label_is_not_cut_at_the_delimiter(content):
    with pytest.raises(mmrank.InputError, match=r"has 3 fields where others have 2.*Quote any field"):
        mmrank.convert(write("edges.csv", NUMBERED), nodes=write("nodes.txt", content), label=2)


@pytest.mark.parametrize("options", ["", "--columns node", "--to tsv"])
def test_a_saved_ranking_lists_its_own_nodes(options, cli):
    cli(f"pagerank {write('edges.csv', HANDLES)} -o saved.csv {options}")
    for use in ("--keep", "--nodes"):
        assert "4 nodes, 4 edges" in cli(f"pagerank edges.csv {use} saved.csv").err.splitlines()
    assert mmrank.pagerank("edges.csv", seeds="saved.csv", damping=0).scores == pytest.approx([0.25] * 4)


def test_a_list_may_quote_what_the_edges_do_not():
    graph = mmrank.convert(write("edges.csv", HANDLES), nodes=write("nodes.csv", '"id"\n"cy"\n"dee"\n'))
    assert graph.ids().tolist() == ["1 Main St", "@ann", "@bob", "cy", "dee"]


def test_an_error_in_seeds_names_no_option_that_misses_them(graph):
    with pytest.raises(mmrank.InputError, match="Write numbers like 1500"):
        mmrank.pagerank(graph, seeds=write("seeds.csv", 'node,weight\n10,"1,500"\n20,2\n'))


def test_a_table_is_compared_by_its_pagerank(graph, cli):
    cli("pagerank store -o ranking.csv")
    cli("table store -o table.csv")
    assert "moved" not in cli("diff ranking.csv table.csv --to csv").out
