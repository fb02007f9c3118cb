"""The quick `dataclass` against the standard one."""

import dataclasses

import pytest

from mmrank import records


def observed(dataclass):
    @dataclass(frozen=True)
    class Point:
        x: int
        y: str = "up"

    @dataclass(frozen=True)
    class Corner(Point):
        pass

    @dataclass
    class Bag:
        items: list = dataclasses.field(default_factory=list)

    with pytest.raises(TypeError, match="unhashable"):
        hash(Bag())
    values = [Point(1), Point(1, "up"), dataclasses.replace(Point(1), y="down"), Corner(1), (1, "up"), Bag(), Bag([])]
    return (
        [[left == right for left in values] for right in values],
        len(set(values[:5])),
        [repr(value).rpartition(".")[2] for value in values],
    )


def test_records_compare_hash_and_show_as_dataclasses_do():
    assert observed(records.dataclass) == observed(dataclasses.dataclass)
