import io

import numpy as np
import pytest

from mmrank.output.sheet import Sheet, texts
from mmrank.output.table import write_tables


def lines_of(kinds, *batches, digits=6):
    write_tables([Sheet(kinds, batches)], out := io.BytesIO(), digits)
    return out.getvalue().decode().split("\n")[:-1]


@pytest.mark.parametrize("digits", [1, 6, 17])
def test_a_column_is_rounded_as_one_value_is(digits):
    rng = np.random.default_rng(digits)
    values = np.append(rng.normal(size=999) * 10.0 ** rng.integers(-30, 30, 999), [0, -0.0, 0.25, 999999.5, 123456])
    found = lines_of({"x": float}, {"x": values}, digits=digits)
    expected = [f"{value:#.{digits}g}".rstrip(".") if value else "0" for value in values.tolist()]
    assert [line.strip() for line in found[1:]] == expected


def test_a_column_of_whole_numbers_has_no_decimals():
    columns = {"whole": np.array([12.0, -3]), "long": np.array([1e30, 2]), "mixed": np.array([1.5, 2])}
    found = lines_of(dict.fromkeys(columns, float), columns, digits=3)
    assert [line.split() for line in found[1:]] == [["12", "1.00e+30", "1.50"], ["-3", "2.00", "2.00"]]


def test_wide_odd_and_missing_cells_line_up():
    first = {
        "node": texts("日本", "e\u0301", "a\x1b", ""),
        "n": np.ma.masked_equal([1, -20, 7, 3], 7),
        "z": texts("x", "", "", ""),
    }
    assert lines_of({"node": str, "n": int, "z": str}, first, {"node": texts("longest")}) == [
        "node       n  z",
        "日本       1  x",
        "e\u0301        -20",
        "a\\x1b      -",
        "           3",
        "longest",
    ]
