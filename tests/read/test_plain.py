"""The parsers that use SIMD, against the general parser and against Python."""

from contextlib import suppress

import numpy as np
import pytest
from support import arrays_of, as_text, edges_of, random_edges, seeds, with_weights, write

import mmrank
from mmrank.arrays import decimals
from mmrank.arrays.strings import Strings
from mmrank.read.text import delimited
from mmrank.read.text.delimited import RowParser
from mmrank.read.text.fields import count_lines


@pytest.fixture
def taken(monkeypatch):
    """For each block, whether the fast parser took it."""
    found, parse = [], RowParser.parse_plain
    monkeypatch.setattr(RowParser, "parse_plain", lambda *given: (found.append(rows := parse(*given)), rows)[1])
    return found


@pytest.mark.parametrize("seed", seeds(16, 80))
def test_plain_rows_of_any_shape(taken, seed):
    rng = np.random.default_rng(seed)
    delimiter, line_end = ",\t ;|"[seed % 5], ["\n", "\r\n"][seed % 2]
    ids = rng.integers(0, 10 ** rng.integers(1, [2, 9, 19][seed % 3], (1500, 2)), dtype=np.int64).tolist()
    names = rng.permutation(["source", "target", "weight", "kind"][: 2 + seed // 2 % 3]).tolist()
    rows = [{"source": a, "target": b, "weight": (a % 80) / 8, "kind": "ab"[b % 2]} for a, b in ids]
    text = as_text([names, *([row[name] for name in names] for row in rows)], delimiter).replace("\n", line_end)
    options = {"weight": "weight" if "weight" in names else None, "where": "kind=a" if "kind" in names else None}
    expected = {}
    for row in (row for row in rows if "kind" not in names or row["kind"] == "a"):
        pair = row["source"], row["target"]
        expected[pair] = expected.get(pair, 0) + row["weight"] if "weight" in names else 1
    assert edges_of(mmrank.convert(write("g", text), **options)) == expected
    assert taken
    assert all(taken)


@pytest.mark.parametrize(
    "row",
    ["01,2,3", "1,-2,3", "1,2.0,3", "1, 2,3", "1,2, 3", "1,2,3 ", '1,2,"3"', "1,2", "1,2,3,4", "", "# 1,2,3", "1,2,é",
     "1,2,3\r4,5,6", "1,2,\0", f"1,{10**18},3", ",2,3", "1,2,3,4\n5,6"],
)  # fmt: skip
def test_anything_unusual_is_left_to_the_general_parser(taken, row):
    rows = ["from,to,w", *["7,8,9"] * 700, row, *["7,8,9"] * 700]
    with suppress(mmrank.InputError):
        mmrank.convert(write("g", "\n".join(rows)), weight="w", ids="text", strict=True)
    assert taken == [None]


def test_line_ends_are_counted_wherever_they_fall():
    rng = np.random.default_rng(0)
    for size in range(1, 200):
        text = bytes(rng.choice(list(b"\n\raaaaaaaaaaaa" if size % 2 else b"\naaa"), size).tolist()) + b"\n"
        assert count_lines(np.frombuffer(text + b"\n" * 64, np.uint8), len(text)) == len(text.splitlines())


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_short_decimals_are_read_as_long_ones_are(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    letters = list("0123456789" * 4 + "...0,-e/:\x1e")
    words = ["".join(rng.choice(letters, rng.integers(0, 18))) for _ in range(5000)]
    texts = Strings.of(word.encode() for word in words)
    for mark in (None, "."):
        values, styles = decimals.parse_weights(texts, mark)
        with monkeypatch.context() as without:
            without.setattr(decimals, "_short_decimals", lambda *_: None)
            assert [part.tolist() for part in decimals.parse_weights(texts, mark)] == [values.tolist(), styles.tolist()]
        numbers = [at for at, word in enumerate(words) if styles[at] != decimals.NO_NUMBER and "," not in word]
        assert values[numbers].tolist() == [float(words[at]) for at in numbers]
        assert len(numbers) > 1000


@pytest.mark.parametrize("seed", seeds(8, 40))
@pytest.mark.parametrize("undirected", [False, True])
def test_edges_in_order_give_the_store_that_any_order_gives(any_buffers, seed, undirected):
    """They take a way of their own: with no spool, and if undirected by a merge with their transpose."""
    rng = np.random.default_rng(seed)
    pairs = {(3 * a, 3 * b) if seed % 4 > 1 else (a, b) for a, b in random_edges(seed, 200, 1500)}
    pairs |= {(7, node) for node in range(150)} | {(node, 90) for node in range(150)}
    rows = [(a, b, weight * rng.random()) for a, b, weight in with_weights(sorted(pairs), seed)]
    options = {"undirected": undirected, "weight": 3 if seed % 2 else None, "format": "edges"}
    late = [*rows[:-40], *rows[-20:], *rows[-40:-20]]
    graphs = [
        mmrank.convert(write("g", as_text(order)), name, **options)
        for name, order in {"sorted": rows, "late": late, "reversed": rows[::-1]}.items()
    ]
    assert arrays_of("sorted") == arrays_of("late") == arrays_of("reversed")
    assert graphs[0].notes == graphs[2].notes
    graphs[0].verify()


@pytest.fixture
def read_as_pairs(monkeypatch):
    """For each block, whether the parser for two short ids took it."""
    found, read = [], delimited.batch_of_pairs

    def noting(*given):
        found.append((batch := read(*given)) is not None)
        return batch

    monkeypatch.setattr(delimited, "batch_of_pairs", noting)
    return found


@pytest.mark.parametrize("seed", seeds(12, 60))
@pytest.mark.parametrize("order", [list, sorted, lambda rows: [*sorted(rows), rows[0]]])
def test_pairs_of_up_to_eight_digits(read_as_pairs, seed, order):
    rng = np.random.default_rng(seed)
    count = [1, 2, 5, 700, 2999, 3000][seed % 6]
    pairs = rng.integers(0, 10 ** rng.integers(1, 9, (count, 2))) | 1
    rows = [(0, 5678901), *order(list(dict.fromkeys(map(tuple, pairs.tolist()))))]
    graph = mmrank.convert(write("g", as_text(rows, ",\t "[seed % 3])), format="edges", header=False)
    assert edges_of(graph) == dict.fromkeys(rows, 1)
    assert read_as_pairs == [True]


@pytest.mark.parametrize("at", [0, 1, 450, 900])
@pytest.mark.parametrize(
    "row",
    ["01,2", "1,02", "00,1", "1,-2", "1,2.0", "1, 2", "1,2 ", "1,2x", "1", "1,2,3", "", ",2", "1,", "1,2;3,4", "1,2\r",
     "1,2;3,4\n", "1,2,3\n4", "1,1234567803,4\n", "1,123456789\n5,6", "5,6\n123456789,1", "1,:", "/,1", "1,\xb2"],
)  # fmt: skip
def test_anything_but_a_pair_is_left_to_the_other_parsers(read_as_pairs, row, at):
    rows = ["7654,8765"] * 900
    rows.insert(at, row)
    with suppress(mmrank.InputError):
        mmrank.convert(write("g", "from,to\n" + "\n".join(rows) + "\n"), delimiter=",", on_bad_row="skip")
    assert not any(read_as_pairs)


@pytest.mark.parametrize("options", [{}, {"bipartite": True}, {"ids": "text"}, {"self_loops": "drop"}])
def test_pairs_in_order_mean_what_they_do_in_any_order(any_buffers, options):
    rows = sorted({(a + 1000, b + 1000) for a, b in random_edges(0, 90, 3000)})
    for name, order in (("sorted", rows), ("reversed", rows[::-1]), ("in two halves", [*rows[::2], *rows[1::2]])):
        mmrank.convert(write("g", as_text(order)), name, format="edges", **options)
    assert arrays_of("sorted") == arrays_of("reversed") == arrays_of("in two halves")


def test_a_repeated_header_is_found_below_a_field_with_quotes_and_a_line_end():
    write("g.csv", 'src,dst,note\na,b,"say ""x"" ""y""\n"\nb,c,k\nsrc,dst,note\nc,a,k\n')
    assert set(edges_of(mmrank.convert("g.csv", where="note!=z"))) == {("a", "b"), ("b", "c"), ("c", "a")}
