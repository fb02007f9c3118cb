"""What a table's types say is not lost on the way in."""

import io
import uuid
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import as_parquet, edges_of, random_edges, strictly, write

import mmrank


@pytest.mark.parametrize("kind", [pa.decimal128(38, 10), pa.decimal128(9, 2), pa.decimal256(50, 0)])
def test_a_whole_decimal_is_its_integer(kind):
    table = pa.table({"src": pa.array(map(Decimal, (0, 100, -7)), kind), "dst": [100, -7, 0]})
    assert strictly(table) == [(-7, 0), (0, 100), (100, -7)]
    assert strictly(table, where="src=100") == [(100, -7)]


def test_uuids_meet_their_text():
    one, two = uuid.UUID(int=2**127 + 5), uuid.UUID(int=0xABCDEF)
    columns = {"src": pa.array([one.bytes, two.bytes], pa.uuid()), "dst": [str(two), str(one)]}
    frame = pd.DataFrame({"src": [one, two], "dst": [str(two), one]})
    for given in (pa.table(columns), write("g", as_parquet(columns)), frame):
        assert strictly(given) == [(str(two), str(one)), (str(one), str(two))]


def test_text_that_looks_like_a_float_stays_text():
    assert strictly([("1.0", "1")]) == strictly(write("g", '{"src": "1.0", "dst": 1.0}')) == [("1.0", "1")]


def test_a_page_checksum_is_checked():
    settings = {"compression": "none", "use_dictionary": False, "write_statistics": False, "write_page_checksum": True}
    whole = as_parquet({"src": [0x414243], "dst": [1]}, **settings)
    with pytest.raises(mmrank.InputError, match="CRC"):
        mmrank.convert(write("g", whole.replace(b"CBA", b"DBA")))


def stream_of(**columns):
    table = pa.table(columns)
    with pa.ipc.new_stream(data := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
    return data.getvalue()


def test_arrow_streams_that_are_joined_or_lack_their_end():
    first = stream_of(src=[1], dst=[2])
    assert strictly(write("g", first + stream_of(dst=[3], src=[2]))) == [(1, 2), (2, 3)]
    assert strictly(write("g", first[:-8]), ignore_counts=True) == [(1, 2)]
    for content, words in [
        (first[:-8], "no end mark"),
        (first + b"rubbish", "not a whole"),
        (first + stream_of(a=[1]), "other"),
    ]:
        with pytest.raises(mmrank.InputError, match=words):
            strictly(write("g", content))


CONTAINERS = {
    "parquet": lambda columns: write("g", as_parquet(columns, row_group_size=25)),
    "arrow": lambda columns: pa.table(columns).to_reader(7),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", [int, "W{}".format])
def test_a_list_is_an_edge_to_each_item(container, name, any_buffers):
    edges = sorted(set(random_edges(1)))
    lists = [[b for a, b in edges if a == node] for node in range(70)]
    columns = {
        "id": list(map(name, range(70))),
        "refs": [*([name(b) for b in targets] for targets in lists[:-1]), None],
        "w": [[b / 2 for b in targets] for targets in lists],
    }
    graph = mmrank.convert(CONTAINERS[container](columns), weight="w", strict=True)
    assert edges_of(graph) == {(name(a), name(b)): b / 2 for a, b in edges}
    assert graph.num_nodes == 70


@pytest.mark.parametrize(
    ("refs", "words"), [([[2], [3, None]], "row 2: an id is null"), ([[2], []], "row 2: there are")]
)
def test_a_bad_list_is_named_by_its_row(refs, words):
    with pytest.raises(mmrank.InputError, match=words):
        mmrank.convert(pa.table({"id": [1, 2], "refs": refs, "w": [[1], [1, 1]]}), weight="w")
