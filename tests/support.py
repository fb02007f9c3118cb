"""Graphs, files and processes for the tests."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mmrank
from mmrank.runtime.budget import Sizes

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "mmrank"]
TINY = Sizes(
    text_block=160,
    table_rows=14,
    dictionary=1500,
    presence_map=4096,
    sort_limit=64,
    sort_bin=16,
    piece=48,
    least_block=32,
    block_bits=4,
    stripes=4,
    least_tiled=50,
    few_edges=50,
    vector_slice=17,
    window=256,
    output_rows=9,
    held_rows=600,
    read_ahead=11,
)

AWKWARD = {
    "one node": [(0, 0)],
    "one edge": [(0, 1)],
    "chain": [(i, i + 1) for i in range(60)],
    "backward chain": [(i + 1, i) for i in range(60)],
    "cycle": [(i, (i + 1) % 50) for i in range(50)],
    "two cycles": [(i, i // 20 * 20 + (i + 1) % 20) for i in range(40)],
    "star inwards": [(i, 0) for i in range(1, 200)],
    "star outwards": [(0, i) for i in range(1, 200)],
    "star both ways": [pair for i in range(1, 120) for pair in ((0, i), (i, 0))],
    "all loops": [(i, i) for i in range(40)],
    "mostly dangling": [(i % 3, i) for i in range(150)],
    "complete": [(i, j) for i in range(15) for j in range(15)],
    "equal twins": [(0, 1), (0, 2), (3, 4), (3, 5)],
}


def random_edges(seed, nodes=60, edges=400):
    """Skewed pairs in no order, with repeats, loops and dangling nodes."""
    rng = np.random.default_rng(seed)
    ends = (nodes * rng.random((edges, 2)) ** rng.uniform(1, 3, 2)).astype(int)
    ends[:, 0] = ends[:, 0] * 4 // 5
    return [tuple(pair) for pair in rng.permutation(nodes)[ends].tolist()]


def with_weights(edges, seed):
    """Eighths, so that sums are exact in any order. About one in ten is zero."""
    weights = np.random.default_rng(seed).integers(-4, 40, len(edges)).clip(0) / 8
    return [(*edge, weight) for edge, weight in zip(edges, weights.tolist(), strict=True)]


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def as_text(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def as_workbook(**sheets):
    import openpyxl

    made = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    made.save(content := io.BytesIO())
    return content.getvalue()


def edges_of(graph):
    """A dictionary from pairs of ids to weights."""
    ids, matrix = graph.ids().tolist(), graph.to_scipy().tocoo()
    return {(ids[i], ids[j]): w for i, j, w in zip(matrix.row, matrix.col, matrix.data.tolist(), strict=True)}


def read(content, name="edges.txt", **options):
    with mmrank.convert(write(name, content), **options) as graph:
        return edges_of(graph)


def arrays_of(store):
    return {file.name: file.read_bytes() for file in Path(store).glob("*.npy")}


def csv_rows(text, delimiter=","):
    return list(csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter))


def json_rows(text):
    return [json.loads(line) for line in text.splitlines()]


def hidden_files():
    return sorted(str(path) for path in Path().rglob(".*"))


def run(*arguments, **settings):
    """The command, as a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=120, **settings)


def python(program, *arguments, **settings):
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=120, **settings
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def lay_out(files):
    """Write text, bytes, or a dictionary of columns as Parquet, to each path."""
    for name, content in files.items():
        write(name, as_parquet(content) if isinstance(content, dict) else content)


def as_parquet(columns, **settings):
    pq.write_table(pa.table(columns), data := io.BytesIO(), **settings)
    return data.getvalue()


def strictly(given, **options):
    """The sorted edges of an input that raises no doubt."""
    with mmrank.convert(given, strict=True, **options) as graph:
        return sorted(edges_of(graph))


def seeds(usual, exhaustive):
    """The first few always run, and the others up to `exhaustive` only with that mark."""
    return [*range(usual), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(usual, exhaustive))]


def pairs(firsts, seconds):
    """Every pair. Half of them always run, as on a chessboard, and the others only with the mark `exhaustive`."""
    return [
        pytest.param(first, second, marks=[pytest.mark.exhaustive] * ((row + column) % 2))
        for row, first in enumerate(firsts)
        for column, second in enumerate(seconds)
    ]
