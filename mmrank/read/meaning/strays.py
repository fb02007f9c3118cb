"""Finds the few ids that are no integers among many that are, since one is enough to make every id text."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings

# What a program writes for a large integer, a missing one, or one that has passed through a float.
_ACCIDENT = re.compile(rb"-?\d(\.\d+)?[eE]\+?\d+|-?\d+\.0+|NA|N/A|#N/A|[nN]a[nN]|NULL|null|None|<NA>|\\N")
# So many ids are looked at before a block is taken for names, or its strays for accidents.
_PROBED = 64
# A name as rare as this among integers is likelier a header or a total than an id.
_RARE = 1 / 1000


class Strays(NamedTuple):
    """How many ids are no integers, and the first of them."""

    count_of_ids: int
    line: int
    example: bytes
    all_accidents: bool

    def joined_to(self, earlier: "Strays | None") -> "Strays":
        if earlier is None:
            return self
        all_accidents = earlier.all_accidents and self.all_accidents
        return earlier._replace(count_of_ids=earlier.count_of_ids + self.count_of_ids, all_accidents=all_accidents)

    def are_suspect(self, among: int) -> bool:
        return self.count_of_ids < among and (self.all_accidents or self.count_of_ids <= _RARE * among)


def strays_in(ids: Strings, line_of: Callable[[int], int]) -> Strays:
    """`ids` did not all parse as plain integers."""
    if (integers.parse_each(ids[:_PROBED])[1] == integers.NOT_AN_INTEGER).all():
        return Strays(len(ids), 0, b"", all_accidents=False)
    spellings = integers.parse_each(ids)[1]
    found = np.flatnonzero(spellings == integers.NOT_AN_INTEGER)
    if not len(found):
        found = np.flatnonzero(spellings)  # typed text such as '1.0'
        if 2 * len(found) < len(ids) or len(ids) < _PROBED:  # not a whole column of them, so they are meant
            return Strays(len(ids), 0, b"", all_accidents=False)
    examples = [ids.item(at) for at in found[:_PROBED].tolist()]
    return Strays(len(found), line_of(int(found[0])), examples[0], all(map(_ACCIDENT.fullmatch, examples)))
