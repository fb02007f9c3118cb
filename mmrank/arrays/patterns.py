"""Searches many strings at once with Arrow's RE2, whose time is linear in the text whatever the pattern."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.errors import UsageError
from mmrank.messages import quoted
from mmrank.native import Longs
from mmrank.spelling import option


def matches(texts: Strings, pattern: str) -> NDArray[np.bool_]:
    """Whether the regular expression occurs anywhere in each text."""
    found = pc.match_substring_regex(arrow.to_arrow(texts), pattern)
    return arrow.to_numbers(found.cast(pa.uint8()), np.bool_)


def fault_in(pattern: str) -> str | None:
    """Say what is wrong with a regular expression, or return None."""
    try:
        matches(Strings.of([b""]), pattern)
    except (pa.ArrowException, UnicodeError) as failure:
        reason = str(failure).removeprefix("Invalid regular expression: ")
        return f"this is no regular expression of RE2's syntax ({reason})"
    return None


def require_sound(keyword: str, pattern: str) -> None:
    if fault := fault_in(pattern):
        raise UsageError(f"{option(keyword)} {quoted(pattern)}: {fault}. Write one such as '^item:' or '(?i)tea|jam'.")


def positions_among(texts: Strings, choices: Strings, any_case: bool = False) -> Longs:
    """Where each text is among the choices, or -1."""
    wanted, offered = arrow.to_arrow(texts), arrow.to_arrow(choices)
    if any_case:
        wanted, offered = pc.utf8_lower(wanted), pc.utf8_lower(offered)
    positions = pc.index_in(wanted, value_set=offered)
    return np.where(arrow.nulls(positions), -1, arrow.to_numbers(positions, np.int32)).astype(np.int64)
