"""Files in their context: folders, partitions, archives and lists of nodes."""

import gzip
import io
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import as_parquet, as_text, edges_of, json_rows, lay_out, random_edges, strictly, write

import mmrank

CHAIN = [(1, 2), (2, 3)]


def as_bytes(content):
    return (
        as_parquet(content) if isinstance(content, dict) else content.encode() if isinstance(content, str) else content
    )


def tar(files, mode="w"):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode=mode) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(as_bytes(content))
            archive.addfile(member, io.BytesIO(as_bytes(content)))
    return data.getvalue()


def zip_of(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, as_bytes(content))
    return data.getvalue()


def as_folder(files):
    lay_out({f"g/{name}": content for name, content in files.items()})
    return "g"


@pytest.fixture(params=["folder", "zip", "tar", "tar.gz"])
def packed(request):
    return {
        "folder": as_folder,
        "zip": lambda files: write("g", zip_of(files)),
        "tar": lambda files: write("g", tar(files)),
        "tar.gz": lambda files: write("g", tar(files, "w:gz")),
    }[request.param]


FOLDERS = {
    "shards": ({"a/0.gz": gzip.compress(b"1 2\n"), "b/1": "2 3\n", "_SUCCESS": "ok", "a/.x": "?"}, {}),
    "another order of columns": ({"0": "paper,ref\n1,2\n", "1": {"ref": [3], "paper": [2]}}, {}),
    "konect": ({"k/ent.k.name": "a\nb\n", "k/meta.k": "code: K\n", "k/out.k": "% asym x\n1 2\n2 3\n"}, {}),
    "network repository": ({"n.edges": "1 2\n2 3\n", "n.node_labels": "1 7\n", "readme.html": "<html>"}, {}),
    "an end in the partition": ({"src=1/0": {"dst": [2], "n": [9]}, "src=2/0": "dst\n3\n"}, {}),
    "a filter on a partition": (
        {"day=a%2Fb/0": "1 2\n2 3\n", "day=c/0": b"\0 never opened"},
        {"where": "day=a/b"},
    ),
    "a weight in the partition": ({"w=2/0": "src,dst\n1,2\n", "w=3/0": '{"src": 2, "dst": 3}\n'}, {"weight": "w"}),
    "a partition named like an end": ({"source=web/0": "user,target\n1,2\n2,3\n"}, {}),
    "partitions named like both": ({"from=2020-01/to=2020-02/0": "1,2\n2,3\n"}, {}),
    "the source by option": ({"u=1/0": {"v": [2], "w": [0.5]}, "u=2/0": {"v": [3], "w": [1.5]}}, {"source": "u"}),
    "typed partitions": ({"f=true/x=1.0/0": "1 2\n2 3\n", "f=false/x=1.0/0": "7 8\n"}, {"where": {"f": True, "x": 1}}),
    "an index from dask": ({"0": {"u": [1, 2], "v": [2, 3], "__null_dask_index__": [2, 9]}}, {}),
    "a count for each": ({"0": "# Nodes: 3 Edges: 1\n1 2\n", "1": "2 3\n"}, {}),
    "the whole count in each": ({"0": "# Nodes: 3 Edges: 2\n1 2\n", "1": "# Nodes: 3 Edges: 2\n2 3\n"}, {}),
}


@pytest.mark.parametrize("case", FOLDERS)
def test_archives_follow_the_rules_for_folders(case, packed):
    files, options = FOLDERS[case]
    assert strictly(packed(files), **options) == CHAIN


def test_side_files_are_noted(packed):
    notes = mmrank.convert(packed({"README.k": "hi", "meta.k": "a: b", "out.k": "1 2\n"})).notes
    assert any("skipped README.k, meta.k" in note for note in notes)


def test_a_file_that_is_named_like_a_side_file_is_never_lost():
    files = {"part.csv": "1,2\n", "rel.csv": "2,3\n"}
    assert strictly(write("z", zip_of(files))) == strictly(as_folder(files)) == CHAIN
    with pytest.raises(mmrank.InputError, match=r"rel\.csv"):
        mmrank.convert(write("t", tar(files)))


def test_a_daily_file_does_not_hide_a_base_that_is_cut_off(packed):
    with pytest.raises(mmrank.InputError, match=r"0, line 1: 3 edges declared, but 1 found"):
        mmrank.convert(packed({"0": "# Nodes: 4 Edges: 3\n1 2\n", "1": "2 3\n3 4\n4 1\n"}))


@pytest.mark.parametrize(
    ("mark", "name"),
    [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_versioned_tables_are_refused(mark, name, packed):
    with pytest.raises(mmrank.InputError, match=f"{name} table.*mmrank.convert"):
        mmrank.convert(packed({"data/0.parquet": {"src": [1], "dst": [2]}, mark: "{}"}))


def test_files_picked_from_a_versioned_table_are_doubted():
    lay_out({"t/_delta_log/0.json": "{}", "t/day=1/0.parquet": {"src": [1], "dst": [2]}})
    with pytest.raises(mmrank.InputError, match="Delta"):
        strictly("t/day=1/0.parquet")
    assert strictly(["t/day=1/0.parquet"], format="parquet", where="day=1") == [(1, 2)]


def test_a_tar_that_is_cut_anywhere_or_goes_on_is_an_error():
    whole = tar({"0": as_text(random_edges(1)), "1": as_text(random_edges(2))})
    end_mark = -(-len(whole.rstrip(b"\0")) // 512) * 512
    for size in [*range(512, end_mark + 1, 512), 700, end_mark + 9]:
        with pytest.raises(mmrank.InputError, match="cut off"):
            mmrank.convert(write("g", whole[:size]), format="edges")
    with pytest.raises(mmrank.InputError, match="data follows"):
        mmrank.convert(write("g", whole * 2), format="edges")


@pytest.mark.parametrize("pack", [tar, zip_of])
def test_no_member_is_written_under_its_own_name(pack):
    Path("work").mkdir()
    file = write("work/g", pack({"../outside": "1 2\n", "inside": "2 3\n"}))
    assert strictly(file, tmp="work") == CHAIN
    assert sorted(path.as_posix() for path in Path().rglob("*")) == ["work", "work/g"]


def test_archives_inside_archives_have_a_limit():
    content = b"1 2\n"
    for _ in range(9):
        content = zip_of({"inner": content})
    with pytest.raises(mmrank.InputError, match="again and again"):
        mmrank.convert(write("g", content))


@pytest.mark.parametrize(
    "nodes",
    [
        [7, 8],
        ["7", "8"],
        {7, 8},
        range(7, 9),
        np.array([7, 8]),
        pd.Series([7, 8], [5, 6]),
        pl.Series([7, 8]),
        pa.array([7, 8]),
        pd.DataFrame({"id": [7, 8, 1]}),
        pa.table({"id": [7, 8, 1]}),
        "v",
        ["v/0", Path("v/1")],
    ],
    ids=lambda nodes: type(nodes).__name__,
)
def test_nodes_in_any_form(nodes):
    lay_out({"v/0": "7\n1\n", "v/1": {"id": [8]}})
    assert mmrank.convert([(1, 2)], nodes=nodes, strict=True).ids().tolist() == [1, 2, 7, 8]


def test_a_mistyped_path_among_nodes_is_not_taken_for_an_id():
    write("a.csv", "1\n")
    with pytest.raises(mmrank.InputError, match="no such file"):
        mmrank.convert([(1, 2)], nodes=["a.csv", "b.csv"])


def test_a_store_is_not_reused_for_other_nodes_in_memory():
    for node in (7, 8):
        graph = mmrank.convert(write("e", "1 2\n") if node == 7 else "e", "store", nodes=[node], reuse=True)
        assert graph.ids().tolist() == [1, 2, node]
        graph.close()


@pytest.mark.parametrize("nodes", ["1\t\n2\t\n", "1,\n2,\n", "id,label\n1,\n2,\n"])
def test_labels_may_all_be_blank(nodes, cli):
    lay_out({"e": "1 2\n", "v": nodes})
    assert [row["label"] for row in json_rows(cli("indegree e --nodes v --label 2 --to jsonl --strict").out)] == [
        "",
        "",
    ]


def test_labels_come_from_every_file_of_nodes(cli):
    lay_out({"e": "1 2\n", "a": "id,name\n1,one\n", "b": "name,id\ntwo,2\n"})
    said = cli("indegree e --nodes a --nodes b --label name --to jsonl --strict")
    assert [(row["node"], row["label"]) for row in json_rows(said.out)] == [(2, "two"), (1, "one")]


def test_two_sides(any_buffers):
    rows = random_edges(3)
    graph = mmrank.convert(
        write("g", as_text([("u", "i"), *rows])), bipartite=True, nodes=pd.DataFrame({"i": [999, rows[0][1]]})
    )
    assert set(edges_of(graph)) == {(f"u:{a}", f"i:{b}") for a, b in rows}
    assert "i:999" in graph
    assert strictly(np.array([[1.0, 1.0]]), bipartite=True) == [("source:1", "target:1")]


@pytest.mark.parametrize(
    "text", ["% bip unweighted\n% 1 2 3\n1 1\n", "%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 1\n"]
)
def test_each_side_has_its_declared_nodes(text):
    graph = mmrank.convert(write("g", text), bipartite=True, strict=True)
    assert graph.ids().tolist() == ["source:1", "source:2", "target:1", "target:2", "target:3"]


def test_declared_nodes_may_be_text():
    assert mmrank.convert(write("g", "# Nodes: 11\n0 1\n"), ids="text").ids().tolist() == sorted(map(str, range(11)))


@pytest.mark.parametrize("key", ["id", "paper"])
def test_the_ids_of_json_nodes_need_not_come_first(key):
    works = write("works.jsonl", f'{{"title": "A sequel", "{key}": "W2", "cites": ["W1"]}}\n')
    graph = mmrank.convert(works, source=key, target="cites", nodes=works, label="title")
    assert mmrank.indegree(graph).to_arrow().select(["node", "label"]).to_pylist()[1:] == [
        {"node": "W2", "label": "A sequel"}
    ]


def test_a_file_that_is_given_twice_is_read_once():
    assert edges_of(mmrank.convert([write("a.csv", "1,2,5\n"), "./a.csv"], weight=3, strict=True)) == {(1, 2): 5}
