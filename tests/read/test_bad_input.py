import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import as_text, random_edges, write

import mmrank

TEXT = as_text(random_edges(1, 5000, 3000)).encode()


def archive(*names):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file:
        for name in names:
            file.writestr(name, "1 2\n")
    return data.getvalue()


def parquet(**columns):
    data = io.BytesIO()
    pq.write_table(pa.table(columns), data)
    return data.getvalue()


def npy(array):
    data = io.BytesIO()
    np.save(data, array)
    return data.getvalue()


CASES = {
    "empty": ("", "", "no edges"),
    "only comments": ("# nothing\n", "", "no edges"),
    "one field": ("1 2\n3\n4 5\n", "", "line 2"),
    "empty id": ("a,b\n,c\n", "", "line 2: an id is empty"),
    "line after a quoted line end": ('src,dst,note\na,b,"x\ny"\nc,\n', "", "line 4"),
    "negative weight": ("1,2,1\n1,3,-1\n", "--weight 3", "line 2: the weight '-1' is negative"),
    "infinite weight": ("1,2,1\n1,3,1e999\n", "--weight 3", "line 2: the weight '1e999' is not finite"),
    "nan weight": ("1,2,1\n1,3,nan\n", "--weight 3", "line 2"),
    "missing weight": ("1,2,1\n1,3,\n", "--weight 3", "line 2: the weight is missing"),
    "unknown column": ("src,dst\n1,2\n", "--weight cost", "'src', 'dst'"),
    "no row matches": ("src,dst,k\n1,2,a\n", "--where k=b", "--where"),
    "too few edges": ("# Nodes: 3 Edges: 5\n0 1\n", "", "--ignore-counts"),
    "too few lists": ("9\n0 1\n", "", "--ignore-counts"),
    "unknown base": ("3\n1\n2\n1\n", "", "--base"),
    "id past the count": ("3 1\n0 7\n", "--from counted", "3 nodes"),
    "too many nodes": ("# Nodes: 99999999999\n0 1\n", "", "limit"),
    "long id": ("a,b\nc," + "x" * 300_000 + "\n", "", "line 2: an id is longer"),
    "long row": ("a,b\nc,d," + "x" * 5_000_000 + "\n", "", "line 2: a row is longer"),
    "open quote": ('a,b\n"c,d\ne,f\n', "", "line 2: a quote is never closed"),
    "not square": ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 1\n", "", "square"),
    "labelled matrix": (",A,B,C\nA,0,2,1\nB,0,0,1\nC,1,0,0\n", "", "matrix"),
    "headed matrix": ("A,B,C\n0,1,1\n0,0,1\n1,0,0\n", "", "matrix"),
    "cut gzip": (gzip.compress(TEXT)[:-30], "", "cut off"),
    "gzip and rubbish": (gzip.compress(TEXT) + b"rubbish", "", "damaged"),
    "cut xz": (lzma.compress(TEXT)[:-30], "", "cut off"),
    "cut zstd": (pa.compress(TEXT, "zstd", asbytes=True)[:-30], "", "cut off"),
    "cut zip": (archive("a")[:-9], "", "cut off"),
    "cut parquet": (parquet(src=[1], dst=[2])[:-9], "", "not a whole Parquet"),
    "null id": (parquet(src=[1, None], dst=[2, 3]), "", "row 2: an id is null"),
    "fractional id": (parquet(src=[1.5], dst=[2.0]), "", "not an exact integer"),
    "nested id": (parquet(src=[[1]], dst=[[2]]), "", "Check --source"),
    "struct id": (parquet(src=[1], dst=[{"a": 2}]), "", "Check the chosen columns"),
    "pickled array": (npy(np.array([[1, "a"]], object)), "", "never loaded"),
    "cut array": (npy(np.ones((9, 2), int))[:-9], "", "not a whole NumPy"),
    "workbook": (archive("xl/workbook.xml"), "", "workbook"),
    "web page": ("<!DOCTYPE html>\n<html lang=en>\n", "", "web page"),
    "pointer": ("version https://git-lfs.example/spec/v1\noid sha256:1\nsize 1\n", "", "Git LFS"),
    "ucinet": ("DL\nN=2\nFORMAT = FULLMATRIX\nDATA:\n0 1\n1 0\n", "", "UCINET"),
    "graphml": ('<?xml version="1.0"?>\n<graphml a="b">\n', "", "GraphML"),
    "gexf": ('<gexf version="1.2">\n', "", "GEXF"),
    "gml": ("graph [\n node [\n", "", "GML"),
    "json": ('{"nodes": [], "links": []}\n', "", "no edges"),
    "json on one line": ('{"a": "b", "c": "d"}\n', "", "JSON Lines"),
    "cut json line": ('{"src": 1, "dst": 2}\n{"src": 1, "ds', "", "line 2: this is not one whole JSON"),
    "json without a target": ('{"src": 1, "dst": 2}\n{"src": 3}\n', "", "line 2: an id is null"),
    "json object for an id": ('{"src": 1, "dst": 2}\n{"src": 3, "dst": {"id": 4}}\n', "", "line 2: 'dst' holds an"),
    "json null in a list": ('{"src": 1, "dst": [2]}\n{"src": 3, "dst": [null]}\n', "", "line 2"),
    "half a surrogate pair": ('{"src": 1, "dst": 2}\n{"src": "\\ud800", "dst": 4}\n', "", "line 2"),
    "deep json": ('{"src": 1, "dst": 2}\n{"a": ' + "[" * 10**5 + "]" * 10**5 + "}\n", "", "line 2"),
    "uneven json arrays": ("[1, 2]\n[2, 3]\n[3, 4, 5]\n", "", "line 3: the row has more items"),
    "a frame as json": ('{"source": {"0": 1, "1": 2}, "target": {"0": 2, "1": 3}}', "", "JSON Lines"),
    "a matrix from pandas": ("0,1,2\n0,1,0\n0,0,1\n1,0,0\n", "", "matrix"),
    "a matrix from numpy": (as_text([[f"{2.0 * (a != b):.18e}" for a in range(5)] for b in range(5)]), "", "matrix"),
    "cut triple": ("<a> <p> <b> .\n<b> <p> <c", "", "line 2: this is no whole N-Triples"),
    "cut literal": ('<a> <p> <b> .\n<b> <p> "c .\n', "", "line 2: this is no whole N-Triples"),
    "lgl": ("# 1\n2 5\n3 1\n# 2\n3 4\n", "", "LGL"),
    "tgf": ("1 Ann\n2 Bob\n#\n1 2\n", "", "TGF"),
    "cut cells": ("+---+---+\n|src|dst|\n+---+---+\n|https://example.o...|b|\n+---+---+\n", "", "cut its cells"),
    "a wider row": ("1 2\n2 3\n3 1 5\n", "", "3 fields where others have 2"),
    "turtle": ("@prefix a: <urn:a> .\n", "", "Turtle"),
    "mysql dump": ("-- MySQL dump 10.19\n--\n", "", "SQL dump"),
    "sqlite dump": ("PRAGMA foreign_keys=OFF;\nBEGIN TRANSACTION;\n", "", "SQL dump"),
    "inserts": ("-- links\nINSERT INTO links VALUES (1,2);\n", "", "SQL dump"),
    "list in a cell": ("src,dst\na,\"['b', 'c']\"\nb,[]\n", "", "a list written into each cell"),
    "list in a parquet string": (parquet(src=["a"], dst=['["b", "c"]']), "", "a list written into each cell"),
    "missing source": ("\t3\n2\t3\n3\t1\n", "", "line 1: an id is empty"),
    "missing name": (",b\na,b\nb,c\n", "", "line 1: an id is empty"),
    "missing target": ("1\t\n2\t3\n3\t1\n", "", "line 1: an id is empty"),
    "gap in a tsv": ("1\t2\t5\n3\t\t6\n", "", "line 2: an id is empty"),
    "removal": ("% asym dynamic\n1 2 +1 7\n1 2 -1 8\n", "", "line 3: this row removes an edge"),
    "cut metis": ("4 4\n2 3\n1 3 4\n", "--from metis", "--ignore-counts"),
    "metis neighbour": ("2 1\n2\n3\n", "--from metis", "line 3: '3' is no node"),
    "metis weight missing": ("2 1 1\n2\n1 5\n", "--from metis", "line 2: a neighbour has no weight"),
    "metis without weights": ("2 1\n2\n1\n", "--weight weight", "no column"),
    "no banner": ("5 5 3\n2 1\n3 1\n5 4\n", "", "--skip-rows 1"),
    "hollow matrix": ("0 2 3 4\n5 0 6 7\n8 9 0 1\n2 3 4 0\n", "", "--from matrix"),
    "joined parquet": (parquet(src=[1], dst=[2]) + parquet(src=[3], dst=[4]), "", "joined"),
    "joined arrays": (npy(np.ones((9, 2), int)) * 2, "", "more data follows"),
    "long window": (bytes.fromhex("28b52ffd00a8210000") + b"1 2\n", "", "zstd -dc --long=31"),
    "endless odd comments": ("// x\n" * 20_001, "", "no edges"),
    "binary": (bytes(range(1, 256)) + bytes(9), "", "binary"),
    "early NUL": ("# made today\r\na,b\r\nb,c\r\nc\0,a\r\n", "", "line 4: there is a NUL"),
}


@pytest.mark.parametrize("case", CASES)
def test_bad_input_is_named_and_leaves_nothing(case, cli):
    content, options, words = CASES[case]
    write("input.dat", content)
    error = cli(f"convert input.dat -o store {options}", code=3).err.splitlines()[-1]
    assert error.startswith("error: input.dat")
    assert words in error
    assert len(error) < 400
    assert [path.name for path in Path().iterdir()] == ["input.dat"]


@pytest.mark.parametrize("case", CASES)
def test_the_advice_gets_past_the_refusal(case, cli):
    content, options, _ = CASES[case]
    line = f"convert {write('input.dat', content)} -o store -q {options}"
    error = cli(line, code=3).err
    # Advice that needs a column, or that follows an "if", is followed in test_refusals.py.
    for advice in re.findall(r"(?:\. Use|or use|it, use) (--[a-z-]+(?: (?:skip|text|edges|adjlist)\b)?)", error):
        replaced = re.sub(r"--weight \S+", "", line) if advice == "--no-weight" else line
        said = cli(f"{replaced} {advice}", code=None)
        assert said.code == 0 or (said.code == 3 and said.err != error), advice


def test_a_missing_file(cli):
    assert "nowhere.txt: no such file" in cli("pagerank nowhere.txt", code=3).err


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("threads", [1, 4])
def test_the_first_bad_line_is_named_whatever_its_block(line_end, threads, tiny):
    lines = TEXT.decode().splitlines()
    lines[1233] = lines[2000] = "oops"
    with pytest.raises(mmrank.InputError, match="line 1234:"):
        mmrank.convert(write("edges.txt", line_end.join(lines)), threads=threads)


@pytest.mark.parametrize(
    "value",
    [
        np.zeros(4),
        np.zeros((5, 5)),
        np.eye(3),
        np.ma.masked_equal([[1, 2], [3, 4]], 4),
        pa.chunked_array([[1]]),
        [(1, 2), (3,)],
        [],
        [(1, None)],
        {1: 2},
        7,
    ],
)
def test_objects_that_are_no_edges(value):
    with pytest.raises(mmrank.Error):
        mmrank.convert(value)


@pytest.mark.parametrize(
    ("format", "text"), [("adjlist", '""'), ("dot", 'digraph { "" }'), ("json", '{"nodes": [{"id": ""}], "links": []}')]
)
def test_skipping_every_node_leaves_the_old_store(cli, format, text):
    mmrank.convert([("a", "b")], "s")
    cli(f"convert --from {format} --on-bad-row skip -o s", write("g", text), code=3)
    assert mmrank.open("s").num_edges == 1
