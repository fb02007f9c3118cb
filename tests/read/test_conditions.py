"""`--where` gives the rows that Python's own comparisons give, in every container."""

import json
import operator
import re
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import as_parquet, as_text, edges_of, lay_out, seeds, write

import mmrank
from mmrank.arrays import times
from mmrank.arrays.strings import Strings

COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
NEW_YEAR = datetime(2026, 1, 1, tzinfo=timezone.utc)


def columns_with(cells, name="x"):
    """The source of each row is its number."""
    return {"source": list(range(len(cells))), "target": [-1] * len(cells), name: cells}


def csv_with(cells, name="x", delimiter=","):
    rows = [(at, 9999, "" if cell is None else cell) for at, cell in enumerate(cells)]
    return write("g.csv", as_text([("source", "target", name), *rows], delimiter))


def passing(given, where, **options):
    try:
        with mmrank.convert(given, where=where, strict=True, **options) as graph:
            return sorted(source for source, _ in edges_of(graph))
    except mmrank.InputError as failure:
        if "no edges match" in str(failure):
            return []
        raise


def containers(cells, spell=str):
    texts = [None if cell is None else spell(cell) for cell in cells]
    yield csv_with(texts)
    yield pa.table(columns_with(cells))
    yield pa.table(columns_with(texts))
    yield write("g.parquet", as_parquet(columns_with(cells), row_group_size=3))
    rows = ({"source": at, "target": -1, "x": text} for at, text in enumerate(texts))
    yield write("g.jsonl", "".join(json.dumps(row) + "\n" for row in rows))


@pytest.mark.parametrize("seed", seeds(2, 10))
@pytest.mark.parametrize("scale", [1, 0.25, 2**53 + 1])
def test_numbers_compare_as_numbers(any_buffers, seed, scale):
    rng = np.random.default_rng(seed)
    steps = sorted(rng.integers(-6, 6, 20).tolist())
    cells = [step * scale if scale <= 1 else scale + step for step in steps]
    bound, cells[3] = cells[int(rng.integers(4, 20))], None
    for given in containers(cells):
        for sign, holds in COMPARISONS.items():
            expected = [at for at, cell in enumerate(cells) if cell is not None and holds(cell, bound)]
            assert passing(given, f"x{sign}{bound}") == expected
        assert passing(given, f"x!={bound}") == [at for at, cell in enumerate(cells) if cell != bound]
        assert passing(given, f"x={bound}") == [at for at, cell in enumerate(cells) if cell == bound]


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize("spell", [datetime.isoformat, str, lambda moment: str(int(moment.timestamp()))])
def test_times_compare_as_times(seed, spell):
    rng = np.random.default_rng(seed)
    zones = [timezone(timedelta(minutes=30 * half)) for half in rng.integers(-20, 20, 20).tolist()]
    hours = sorted(rng.integers(-30, 30, 20).tolist())
    cells = [(NEW_YEAR + timedelta(hours=hour)).astimezone(zone) for hour, zone in zip(hours, zones, strict=True)]
    bound, cells[3] = cells[9], None
    for given in containers(cells, spell):
        for sign, holds in (COMPARISONS | {"=": operator.eq}).items():
            expected = [at for at, cell in enumerate(cells) if cell is not None and holds(cell, bound)]
            assert passing(given, f"x{sign}{bound.isoformat()}") == expected


def test_iso_times_are_read_as_python_reads_them():
    rng = np.random.default_rng(0)
    moments = [NEW_YEAR + timedelta(microseconds=step) for step in rng.integers(-6 * 10**16, 10**17, 500).tolist()]
    found = times.from_text(Strings.of(moment.isoformat().encode() for moment in moments))
    epoch = datetime(1970, 1, 1, tzinfo=timezone.utc)
    assert found.tolist() == [(moment - epoch) // timedelta(microseconds=1) for moment in moments]
    same = ["2026-01", "2026-01-01", "2026-01-01T00", "2026-01-01 00:00:00.000 UTC", "2025-12-31T19:00-0500"]
    same += ["2026/01/01", "1 Jan 2026", "January 1, 2026", "2026-1-1"]
    assert set(times.from_text(Strings.of(map(str.encode, same))).tolist()) == {NEW_YEAR.timestamp() * 10**6}
    wrong = ["", "2026", "2026-13-01", "2026-02-29", "2026-01-01T", "2026-01-01T25:00", "2026-01-01x", "01/02/2026"]
    assert set(times.from_text(Strings.of(map(str.encode, wrong))).tolist()) == {times.NO_TIME}


@pytest.mark.parametrize("kind", [pa.timestamp("s"), pa.timestamp("ns", "Asia/Tokyo"), pa.date32(), pa.date64()])
def test_every_type_of_time(kind):
    days = [date(2026, 1, day) if pa.types.is_date(kind) else NEW_YEAR.replace(day=day) for day in (1, 2, 3)]
    columns = columns_with(pa.array(days, kind))
    for given in (pa.table(columns), write("g.parquet", as_parquet(columns, row_group_size=1))):
        assert passing(given, "x>=2026-01-02") == [1, 2]
        assert passing(given, "x=2026-01-02") == passing(given, {"x": days[1]}) == [1]
        assert passing(given, "x<2026-01-02T00:00:00.000001") == [0, 1]
        with pytest.raises(mmrank.InputError, match=r"row 1: .* it is a time"):
            passing(given, "x>2026")


def test_typed_numbers():
    assert passing(pa.table(columns_with(pa.array([0.1, 0.2, np.nan], pa.float32()))), "x<=0.1") == [0]
    assert passing(pa.table(columns_with(pa.array([1, 200], pa.uint8()))), ["x>-1", "x<1e3", "x!=1.0"]) == [1]
    decimals = pa.table(columns_with([Decimal("1.50"), Decimal("2.00"), None]))
    assert passing(decimals, "x>1.5") == passing(decimals, "x=2.0") == [1]
    assert passing(decimals, "x=1.5") == passing(decimals, "x=1.50") == [0]


def test_searches():
    cells = ["tea", "Tea pot", None, "steam", "é?a=1"]
    for given in containers(cells):
        for pattern in ("^tea", "(?i)^tea", "ea.", r"\?a=1", "^$", "^.\\?"):
            expected = [at for at, cell in enumerate(cells) if re.search(pattern, cell or "")]
            assert passing(given, f"x~{pattern}") == expected
            assert passing(given, f"x!~{pattern}") == sorted(set(range(5)) - set(expected))


def test_a_pattern_that_makes_backtracking_explode_is_answered():
    assert passing(csv_with(["a" * 5000 + "b", "aa"]), "x~^(a+)+$") == [1]


def test_all_conditions_hold_but_equalities_are_alternatives():
    given = csv_with([1, 2, 3, 4])
    assert passing(given, ["x=1", "3=3", "x=4", "x<4"]) == [0, 2]
    assert passing(given, ["x!=1", "x!=2"]) == [2, 3]


def test_equality_goes_by_the_spelling_of_a_number():
    assert passing(csv_with(["1.1", "1.10", "01.1"]), "x=1.1") == [0]


@pytest.mark.parametrize("values", [np.arange(1, 30, 2), pd.Series(range(1, 30, 2)), pa.array(range(1, 30, 2))])
def test_values_in_any_collection(values):
    for given in containers(list(range(20))):
        assert passing(given, {"x": values}) == passing(given, {"x": iter(values)}) == list(range(1, 20, 2))


def test_a_name_with_an_operator_in_it_is_still_a_name():
    assert passing(csv_with(["c", "d"], "a>b"), "a>b=c") == [0]
    assert passing(csv_with(["a>b", "d"], "~label"), "~label=a>b") == [0]
    assert passing(csv_with(["a>b", "d"], "~label"), "~label~^d") == [1]
    assert passing(csv_with(["=a", "a="]), "x~^=") == [0]


@pytest.mark.parametrize("condition", ["x", ">=3", "x>", "x>soon", "x<2026-02-30", "x~(", r"x~(a)\1", "x>1,5"])
def test_a_condition_that_cannot_be_read(cli, condition):
    assert "such as 'kind=cites'" in cli(f"convert {csv_with([1])} -o s --where", condition, code=2).err


@pytest.mark.parametrize(
    ("cell", "condition", "cause"),
    [
        ("many", "x>0", "is no number"),
        ('"1,500"', "x>0", "decimal mark"),
        ("01/02/2026", "x>2020-01-01", "--date-format"),
        ("1767225600000", "x>2020-01-01", "no Unix time"),
        ("20260101", "x>2020-01-01", "no Unix time"),
    ],
)
def test_a_cell_that_cannot_be_compared_is_a_bad_row(cli, cell, condition, cause):
    given = csv_with([1767225600, cell])
    assert re.search(f"line 3: .*{cause}", cli(f"convert {given} -o s --where {condition}", code=3).err)
    assert "1 bad row" in cli(f"convert {given} -o s --where {condition} --on-bad-row skip").err
    assert passing(given, [condition, "source<1"]) == [0]


def test_a_day_or_a_month_is_any_time_in_it():
    given = csv_with(["2026-01-03 00:00", "2026-01-03T23:59:59", "4 Jan 2026", "2026/02/01"])
    assert passing(given, "x=2026-01-03") == [0, 1]
    assert passing(given, "x=2026-01") == [0, 1, 2]
    assert passing(given, "x!=2026-01") == passing(given, "x>=2026-02") == [3]


def test_a_pattern_gives_the_order_of_day_and_month():
    given = csv_with(["03/01/2026", "01/03/2026"])
    assert passing(given, "x<2026-02-01", date_format="%d/%m/%Y") == [0]
    assert passing(given, "x<2026-02-01", date_format="%m/%d/%Y") == [1]


@pytest.mark.parametrize("pattern", ["%Y %j", "%Y-W%V", "%Y %W", "%d/%m/%Y %H:%M %Z", "%f %Y"])
def test_a_pattern_that_would_give_a_wrong_time_is_refused(pattern):
    with pytest.raises(mmrank.UsageError, match="made of"):
        passing(csv_with(["2026 032"]), "x<2026-02-01", date_format=pattern)


def test_years_are_no_unix_times():
    with pytest.raises(mmrank.InputError, match=r"line 2: '1999'.*'x<2003'"):
        passing(csv_with([1999, 2010]), "x<2003-01-01")
    with pytest.raises(mmrank.InputError, match="2003-01-01"):
        passing(csv_with([10**9, 2 * 10**9]), "x<2003")
    assert passing(csv_with([10**9, 2 * 10**9]), "x<2003-01-01") == [0]


def test_the_times_of_spark_reach_the_year_9999():
    columns = columns_with(pa.array([NEW_YEAR, NEW_YEAR.replace(year=9999)], pa.timestamp("us")))
    given = write("g.parquet", as_parquet(columns, use_deprecated_int96_timestamps=True, store_schema=False))
    assert passing(given, "x>2030-01-01") == [1]


def test_decimal_commas():
    assert passing(csv_with(["1,5", "2,250", "3"], delimiter=";"), "x<2.5") == [0, 1]
    assert passing(csv_with(["1.500", "2,5"], delimiter=";"), "x>3", decimal=",") == [0]
    with pytest.raises(mmrank.InputError, match="line 3: the point in this number may mark decimals or thousands"):
        passing(csv_with(["7", "1.500"], delimiter=";"), "x>3")


def test_values_that_no_row_has(any_buffers):
    for given in containers(["a"] * 9 + ["Tea"] + ["z"] * 9):
        with mmrank.convert(given, where=["x=a", "x=z", "x=jam"], strict=True) as graph:
            assert sum("'x=jam': no row" in note for note in graph.notes) == 1
        with pytest.raises(mmrank.InputError, match=r"no row has 'tea'.* Did you mean 'Tea'"):
            mmrank.convert(given, where=["x=a", "x=tea"])
        with pytest.raises(mmrank.InputError, match="Did you mean 'Tea'"):
            mmrank.convert(given, where="x=TEA")


@pytest.mark.parametrize("condition", ["x>=4", "x=5", "day>2026-01-04", "kind=n"])
def test_row_groups_that_cannot_match_are_not_read(condition):
    days = [date(2026, 1, day) for day in range(1, 7)]
    columns = columns_with([*range(6)]) | {"day": days, "kind": list("aabcmn"), "target": [None, 1, 1, 1, 1, 1]}
    with mmrank.convert(write("g.parquet", as_parquet(columns, row_group_size=2)), where=condition) as graph:
        assert (5, 1) in edges_of(graph)
        assert any(re.search("did not read [12] row group", note) for note in graph.notes)
        assert any("read 6 rows" in note for note in graph.notes)
    columns["target"][5] = None
    with pytest.raises(mmrank.InputError, match="row 6: an id is null"):
        mmrank.convert(write("g.parquet", as_parquet(columns, row_group_size=2)), where=condition)


def test_folders_that_cannot_match_are_not_opened():
    lay_out({"g/day=2025-12-31/n=1/a.csv": b"\0", "g/day=2026-01-01/n=02/a.csv": "source,target\n1,2\n"})
    for where in ("day>=2026-01-01", "day~^2026", "n>1", "n!=1.0", "n=2", "day=2026-01-01T00:00Z"):
        assert passing("g", where) == [1]
    with pytest.raises(mmrank.InputError, match="name of its folder, '2025-12-31' cannot be compared"):
        passing("g", "day>5")


def test_attributes_of_a_graph_and_predicates():
    import networkx as nx

    assert passing(nx.DiGraph([(0, 1, {"n": 1}), (1, 2, {"n": 5}), (2, 0, {})]), "n>=2") == [1]
    assert passing(write("g.nt", "<a> <p> <b> .\n<b> <q> <c> .\n"), "predicate!=<p>") == ["b"]


def test_a_store_is_reused_and_updated_by_its_conditions(cli):
    line = f"pagerank {csv_with([1, 5, 9])} --store s --where x>2 --where"
    cli(line, "x<7")
    assert "reused" in cli(line, "x<7").err
    assert "reused" not in cli(line, "x<=7").err
    changes = write("more.csv", "x,source,target\n7,70,71\n8,80,81\n")
    assert sorted(edges_of(mmrank.update("s", add=changes, strict=True))) == [(1, 9999), (70, 71)]


def test_impossible_times_are_none():
    impossible = ["13:00 am", "10:00:69", "24:59", "10:00+99:00", "10:00+01:99"]
    possible = {"13:00 pm": 13 * 3600, "24:00": 24 * 3600, "23:59:60": 24 * 3600, "14:00+14:00": 0}
    found = times.from_text(Strings.of(f"1970/01/01 {clock}".encode() for clock in [*impossible, *possible]))
    assert found.tolist() == [times.NO_TIME] * len(impossible) + [at * times.SECOND for at in possible.values()]


def test_a_version_in_the_name_of_a_folder_is_no_number():
    lay_out({"g/version=1.1/a.csv": "source,target\n1,2\n", "g/version=1.10/a.csv": "source,target\n3,4\n"})
    assert (passing("g", "version=1.1"), passing("g", "version=1.10")) == ([1], [3])
