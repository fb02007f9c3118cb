"""One graph, written in every format and dialect, comes back the same."""

import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import reference
import scipy.io
import scipy.sparse
from support import as_text, edges_of, python, random_edges, read, run, with_weights, write

import mmrank

HEADERS = [
    ("Source", "Target"),
    ("SRC", "DST"),
    (":START_ID", ":END_ID"),
    ("~from", "~to"),
    ("FromNodeId", "ToNodeId"),
    ("Source", "Destination"),
]
NAMES = ["a b", "é", "x,y", 'q"r', "007", "NA", "null", "t;u", "v|w", "p#1", "1e3", "0x10", "l\nm", "-0"]


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("folder/edges.txt", data)
    return archive.getvalue()


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}


def saved(text, rng):
    text = text.replace("\r\n", rng.choice(["\n", "\r\n", "\r"]))
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]))
    return PACKERS[rng.choice(list(PACKERS))](data)


@pytest.mark.parametrize("seed", range(120))
def test_delimited_text_in_any_dialect(seed, tiny):
    rng = random.Random(seed)
    named, weighted, delimiter = rng.random() < 0.5, rng.random() < 0.5, rng.choice(",;\t|")
    name = (lambda i: NAMES[i] if i < len(NAMES) else f"page{i}") if named else int
    rows = with_weights([(name(a), name(b)) for a, b in random_edges(seed, 40, 150)], seed)
    table = [[*rng.choice(HEADERS), "Weight", "Note"]]
    comma = delimiter == ";" and rng.random() < 0.7
    table += [[a, b, str(w).replace(".", "," if comma else "."), rng.choice(["", "so, so"])] for a, b, w in rows]
    order = rng.sample(range(4), 4)
    table = [[row[at] for at in order] for row in table]
    if rng.random() < 0.3:
        table = [[number - 1 if number else "", *row] for number, row in enumerate(table)]
    quoting = csv.QUOTE_ALL if rng.random() < 0.3 or (named and delimiter == "\t") else csv.QUOTE_MINIMAL
    text = io.StringIO(rng.choice(["", "# made by hand\r\n", "Links of our site\r\n\r\n"]), newline="")
    text.seek(0, io.SEEK_END)
    for row in table:
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerow(row)
        text.write(rng.choices(["", "\r\n", "# a comment\r\n", delimiter * 3 + "\r\n"], [40, 1, 1, 1])[0])
    content = text.getvalue().removesuffix(rng.choice(["", "\r\n"]))
    found = read(saved(content, rng), weight=None if weighted else False, threads=rng.choice([1, 3]))
    assert found == reference.merged(rows, weight=weighted)


def lists_of(edges, nodes, base):
    return [[b + base for a, b in edges if a == node] for node in range(nodes)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", ["snap", "ragged", "counted", "adjacency", "adjlist", "konect", "matrix"])
def test_text_formats_of_numbers(form, seed, tiny):
    rng, nodes = random.Random(f"{form}{seed}"), 70
    edges = sorted({*random_edges(seed, nodes - 5, 300), (0, nodes - 1), (1, 0), *((2, i) for i in range(60))})
    base = 0 if form == "matrix" else 1 if form == "konect" else seed % 2
    rows = [(a + base, b + base) for a, b in edges]
    lists = lists_of(edges, nodes, base)
    text = {
        "snap": f"# Nodes: {nodes} Edges: {len(rows)}\n# FromNodeId\tToNodeId\n" + as_text(rows, "\t"),
        "ragged": f"# Nodes: {nodes}\n" + "".join(f"{' ' * (a % 3)}{a} \t {b}{' ' * (b % 2)}\n" for a, b in rows),
        "counted": as_text([(nodes, len(rows)), *rows]),
        "adjacency": as_text([[nodes], *lists]),
        "adjlist": as_text([node + base, *targets] for node, targets in enumerate(lists)),
        "konect": f"% asym unweighted\n% {len(rows)} {nodes} {nodes}\n" + as_text(rows),
        "matrix": as_text([int(node in targets) for node in range(nodes)] for targets in lists),
    }[form]
    file = write("graph", saved(text.replace("\n", "\r\n"), rng))
    graph = mmrank.convert(file, format="adjlist" if form == "adjlist" else None)
    assert edges_of(graph) == reference.merged(rows)
    assert graph.ids().tolist() == list(range(base, base + nodes))


@pytest.mark.parametrize("field", ["pattern", "integer", "real"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_as_scipy_writes_it(field, symmetry, any_buffers):
    matrix = reference.dense(with_weights(random_edges(1), 1), weight=3, undirected=symmetry == "symmetric") * 8
    scipy.io.mmwrite("graph.mtx", scipy.sparse.coo_array(matrix), field=field, symmetry=symmetry)
    graph = mmrank.convert("graph.mtx", weight=None if field == "pattern" else 3)
    assert (graph.to_scipy().toarray() == (matrix > 0 if field == "pattern" else matrix)).all()
    assert graph.ids()[0] == 1


def table_of(rows):
    return pa.table(dict(zip(("src", "dst", "weight"), map(list, zip(*rows, strict=True)), strict=True)))


def as_parquet(table):
    pq.write_table(table, "edges.bin", row_group_size=50)
    return "edges.bin"


def as_ipc(open_writer):
    def save(table):
        with open_writer("edges.bin", table.schema) as writer:
            writer.write_table(table, max_chunksize=33)
        return "edges.bin"

    return save


def as_shards(table):
    write("parts/_SUCCESS", "")
    write("parts/.part-0.crc", b"\0\1")
    write("parts/part-9.csv", "")
    for number, batch in enumerate(table.to_batches(150)):
        pl.from_arrow(batch).write_csv(f"parts/part-{number}.csv")
    return "parts"


TABLES = {
    "parquet": as_parquet,
    "categorical parquet": lambda table: as_parquet(table.set_column(1, "dst", table["dst"].dictionary_encode())),
    "arrow file": as_ipc(pa.ipc.new_file),
    "arrow stream": as_ipc(pa.ipc.new_stream),
    "shards": as_shards,
    "table": lambda table: table,
    "batches": lambda table: table.to_reader(40),
    "dictionary": lambda table: table.set_column(0, "src", table["src"].dictionary_encode()),
    "pandas": lambda table: pd.DataFrame(table.to_pydict()),
    "pandas categories": lambda table: pd.DataFrame(table.to_pydict()).astype({"dst": "category"}),
    "polars": lambda table: pl.DataFrame(table.to_pydict()),
}


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("name", [int, "né{}".format])
def test_tables(form, name, any_buffers):
    rows = with_weights([(name(a), name(b)) for a, b in random_edges(2)], 2)
    graph = mmrank.convert(TABLES[form](table_of(rows)), weight="weight")
    assert edges_of(graph) == reference.merged(rows, weight=3)


@pytest.mark.parametrize("saved", [False, True])
def test_a_pandas_index_counts_if_it_has_a_name(saved):
    def convert(frame):
        frame.to_parquet("edges.parquet")
        return mmrank.convert("edges.parquet" if saved else frame)

    frame = pd.DataFrame({"source": [1, 2, 5], "target": [2, 3, 1], "n": [7, 8, 9]})
    assert sorted(edges_of(convert(frame.set_index("source")))) == [(1, 2), (2, 3), (5, 1)]
    with pytest.raises(mmrank.InputError, match=r"the index \('a', 'b'\)"):
        convert(frame.set_axis(list("abn"), axis=1).set_index(["a", "b"]))
    with pytest.raises(mmrank.InputError, match="no second column"):
        convert(frame.iloc[[2, 0, 1]][["n"]])


def test_repeated_and_foreign_column_names():
    assert list(edges_of(mmrank.convert(as_parquet(pa.table([[1], [3]], names=["id", "id"]))))) == [(1, 3)]
    with pytest.warns(UserWarning, match="3.0"):
        np.save("edges.npy", np.array([(1, 2)], [("起", "i8"), ("終", "i8")]))
    assert list(edges_of(mmrank.convert("edges.npy", source="終"))) == [(2, 1)]


@pytest.mark.parametrize("dtype", ["<i8", ">i4", "u1", "u8", "f8", "U4"])
@pytest.mark.parametrize("arrange", [np.asarray, np.asfortranarray, np.transpose])
def test_numpy_arrays_in_memory_and_on_disk(dtype, arrange, tiny):
    rows = random_edges(3)
    array = arrange(np.array(rows).astype(dtype))
    np.save("edges.npy", array)
    assert edges_of(mmrank.convert(array)) == edges_of(mmrank.convert("edges.npy")) == reference.merged(rows)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil"])
def test_sparse_matrices_keep_their_isolated_nodes(layout, tiny):
    matrix = np.pad(reference.dense(with_weights(random_edges(4), 4), weight=3), 2)
    graph = mmrank.convert(scipy.sparse.coo_array(matrix).asformat(layout), weight="weight")
    assert (graph.to_scipy().toarray() == matrix).all()


@pytest.mark.parametrize("packer", [*PACKERS, "parquet"])
def test_standard_input(packer):
    rows = with_weights(random_edges(5), 5)
    if packer == "parquet":
        with open(as_parquet(table_of(rows)), "rb") as file:
            data = file.read()
    else:
        data = PACKERS[packer](as_text(rows).encode())
    assert run("convert", "-", "-o", "store", input=data).returncode == 0
    assert edges_of(mmrank.open("store")) == reference.merged(rows, weight=packer == "parquet")


def test_other_libraries_are_not_imported_unasked():
    as_parquet(table_of(with_weights([("a", "b"), ("b", "c")], 1)))
    program = """
import sys, mmrank
ranking = mmrank.pagerank(mmrank.convert("edges.bin", weight=3))
for name in ("a.csv", "a.jsonl", "a.parquet"):
    ranking.write(name)
    mmrank.pagerank(mmrank.convert("edges.bin"), start=name)
print(sorted({"pandas", "polars", "scipy", "dask", "distributed", "matplotlib", "numba"} & set(sys.modules)))
"""
    assert python(program) == "[]\n"
