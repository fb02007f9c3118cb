"""A guess about the columns is right or refused, in the same way whatever holds the table."""

import json
import random
import re
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import as_parquet, as_text, edges_of, lay_out, random_edges, seeds, strictly, write

import mmrank

DECOYS = {
    "row number": lambda row, rng: row + 1,
    "key": lambda row, rng: 5000 + row * 7919 % 1009,
    "text key": lambda row, rng: f"e-{rng.getrandbits(40):x}",
    "date": lambda row, rng: date(2020, 1, 1) + timedelta(rng.randrange(900)),
    "time": lambda row, rng: 1_600_000_000 + rng.randrange(10**7),
    "status": lambda row, rng: rng.choice([200, 200, 301, 404]),
    "small code": lambda row, rng: rng.randrange(4),
    "constant": lambda row, rng: 0,
    "word": lambda row, rng: rng.choice(["link", "image", "other thing"]),
    "fraction": lambda row, rng: rng.randrange(1, 999, 2) / 8,
}


def as_delimited(columns, delimiter, rows=slice(None)):
    cells = list(zip(*columns.values(), strict=True))[rows]
    return as_text([list(columns), *(["" if cell is None else cell for cell in row] for row in cells)], delimiter)


def as_shards(columns, rng):
    """The second has another order of columns, and the third is in another format too."""
    names = list(columns)
    second, third = ({name: columns[name] for name in rng.sample(names, len(names))} for _ in range(2))
    lay_out(
        {
            "shards/0.csv": as_delimited(columns, ",", slice(150)),
            "shards/1.csv": as_delimited(second, ",", slice(150, 220)),
            "shards/2.parquet": {name: cells[220:] for name, cells in third.items()},
        }
    )
    return "shards"


def as_json_lines(columns):
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return "".join(json.dumps(row, default=str) + "\n" for row in rows)


def verdict(given, **options):
    """The edges, or None if they were refused."""
    try:
        return strictly(given, **options)
    except mmrank.InputError as failure:
        assert re.search("source|target|bipartite|header", str(failure))
        return None


@pytest.mark.parametrize("seed", [*seeds(20, 40), 442, 577, 657])
def test_decoy_columns_are_passed_over_or_refused_alike_in_every_container(seed):
    rng = random.Random(seed)
    name = rng.choice([int, "W{}".format])
    edges = [(name(a), name(b)) for a, b in random_edges(seed, rng.choice([60, 200]), 300)]
    if rng.random() < 0.5:
        edges.sort()
    table = [[edge[0] for edge in edges], [edge[1] for edge in edges]]
    for kind in rng.sample(list(DECOYS), rng.randint(1, 3)):
        gaps = rng.choice([0, 0, 0.1])
        cells = [None if rng.random() < gaps else DECOYS[kind](row, rng) for row in range(len(edges))]
        table.insert(rng.choice([0, 1, 2, len(table), len(table)]), cells)
    columns = dict(zip(["alpha", "beta", "gamma", "delta", "epsilon"], table, strict=False))
    source, target = (next(key for key in columns if columns[key] == list(end)) for end in zip(*edges, strict=True))
    # Words above numbers or dates are a header by themselves.
    is_plain = any(not isinstance(cell, str | None) for cells in table for cell in cells)
    header = {} if is_plain else {"header": True}
    containers = [
        (write("edges.csv", as_delimited(columns, ",")), header),
        (write("edges.tsv", as_delimited(columns, "\t")), header),
        (write("edges.jsonl", as_json_lines(columns)), {}),
        (write("edges.parquet", as_parquet(columns, row_group_size=70)), {}),
        (pd.DataFrame(columns), {}),
        (pa.table(columns), {}),
    ]
    if is_plain:
        containers.append((as_shards(columns, rng), {}))
    expected = sorted(set(edges))
    comes_first = (source, target) == ("alpha", "beta")
    for given, options in containers:
        assert verdict(given, **options) == (expected if comes_first else None), given
        assert strictly(given, source=source, target=target, **options) == expected


SOUND = {
    "sorted, with a hub first": as_text([(0, i, 1) for i in range(1, 300)] + [(i, i // 2, 1) for i in range(1, 300)]),
    "a chain with times": as_text((i, i + 1, 1_500_000_000 + 60 * i) for i in range(200)),
    "a tree with weights": as_text((i, i // 2, i % 5) for i in range(1, 200)),
    "ratings": as_text((*edge, edge[0] % 10) for edge in sorted(random_edges(1))),
    "two columns of two kinds": "ann,1\nbob,2\nann,2\n",
    "arXiv ids": as_text((f"0704.{a:04}", f"0704.{b:04}") for a, b in random_edges(2)),
    "titles that are years": "1984\tOrwell\nOrwell\tNA\nNA\t1984\n",
    "titles in quotes": '"Heroes"\tBowie\nBowie\t"Heroes"\n',
    "everything in quotes": '"a"\t"b"\n"b"\t"a"\n',
    "points of a grid": '"[0, 1]","[0, 2]"\n"[0, 2]","[1, 2]"\n',
    "names with blanks": "York\tNew York\nNew York\tYork\n",
    "two edges with weights": "a b 0.5\na c 1.5\n",
    "three edges with a kind": "a,b,x\nb,c,y\na,a,y\n",
    "two edges with weights and times": "1 2 5 1700000000\n2 3 1 1700000060\n",
    "numbered twins": "protein1 protein2 score\nA B 3\nA C 4\n",
    "users and items that share no id": "user,item\n1,101\n2,101\n",
}


@pytest.mark.parametrize("case", SOUND)
def test_no_false_alarm(case, any_buffers):
    assert strictly(write("g", SOUND[case]))


@pytest.mark.parametrize(
    ("text", "words"),
    [("0 0 1 2\n1 2 2 0\n", "Save it transposed"), ("source,a,b,c\na,0,1,1\nb,0,0,1\nc,1,0,0\n", "like a matrix")],
)
def test_an_array_in_another_layout_is_refused(text, words):
    with pytest.raises(mmrank.InputError, match=words):
        strictly(write("g", text))


def test_the_attributes_of_networkx_rows_are_columns():
    rows = [("a", "b", {"weight": 2, "source": "survey"}), ("b", "c", {"weight": 0.5})]
    for given in (rows, write("g.json", json.dumps(rows))):
        assert edges_of(mmrank.convert(given)) == {("a", "b"): 2, ("b", "c"): 0.5}
    assert edges_of(mmrank.convert([*rows, ("c", "a", {})]))["c", "a"] == 1


def test_a_header_may_come_again_in_another_letter_case():
    assert strictly(write("g", "source,target,kind\na,b,x\nSource,Target,Kind\nb,c,y\n")) == [("a", "b"), ("b", "c")]


def test_columns_given_by_number_are_refused_if_shards_differ_in_order():
    lay_out({"g/0": "a,b\n1,2\n", "g/1": "b,a\n3,2\n"})
    assert strictly("g") == strictly("g", source="a", target="b") == [(1, 2), (2, 3)]
    with pytest.raises(mmrank.InputError, match="by name"):
        strictly("g", source=1, target=2)


@pytest.mark.parametrize("labels", [list("abcd"), None])
@pytest.mark.parametrize("values", [[[0, 1, 1, 0]] * 4, np.arange(16).reshape(4, 4) % 5 * 1.5])
def test_a_matrix_is_refused_in_every_container(labels, values):
    frame = pd.DataFrame(values, labels, list("abcd"))
    frame.to_csv("m.csv", index=labels is not None)
    frame.to_parquet("m.parquet")
    for given in (frame, "m.csv", "m.parquet", pa.Table.from_pandas(frame.reset_index(drop=labels is None))):
        with pytest.raises(mmrank.InputError, match="matrix"):
            mmrank.convert(given)


def test_a_warning_may_be_made_an_error_and_leaves_nothing(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mmrank.InputWarning)
        with pytest.raises(UserWarning, match="1 bad row"):
            mmrank.convert(write("g", "1,2\n3\n"), "store", on_bad_row="skip")
    assert [path.name for path in tmp_path.iterdir()] == ["g"]
    with pytest.warns(mmrank.InputWarning) as caught:
        assert edges_of(mmrank.convert("g", on_bad_row="skip")) == {(1, 2): 1}
    assert caught[0].filename == __file__
