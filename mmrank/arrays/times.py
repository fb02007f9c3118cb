"""Moments in time as microseconds since 1970 in UTC, from text or from Unix seconds."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.native import Floats, Longs

NO_TIME = -(2**63)
SECOND = 10**6
DAY = 86_400 * SECOND
# From 1973 to the year 5138. A smaller number is more likely a year or a count of days, and a larger one milliseconds.
UNIX_SECONDS = (1e8, 1e11)
# C's strptime takes the year '26' for one of the first century.
_YEAR_1000 = -354_285 * DAY
_PAST_THE_END = 2**31 - 1
_WRITTEN = (
    r"(?i)^(?P<day>\d{4}[-/]\d\d|\d{4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d\d?"
    r"|(?:[a-z]{3},? )?(?:\d\d?[-. ]+[a-z]{3,9}|[a-z]{3,9}\.? \d\d?)[-., ]+\d{4})"
    r"(?:[T, ]+(?P<hour>[01]?\d|2[0-4])(?::?(?P<minute>[0-5]\d)"
    r"(?::?(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])m)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>[01]\d):?(?P<zone_minute>[0-5]\d)?)?)?$"
)
# The spellings of a day, once its punctuation has been replaced by blanks.
_DAY_PATTERNS = ("%Y %m %d", "%Y %m", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%a %d %b %Y", "%a %b %d %Y")
_FRACTION = r"(?P<seconds>:\d\d)[.,](?P<fraction>\d+)"


class Period(NamedTuple):
    """The month, the day or the one microsecond that a time stands for."""

    start: int
    stop: int


def _microseconds(timestamps: Any) -> Longs:
    return np.where(arrow.nulls(timestamps), NO_TIME, arrow.to_numbers(timestamps, np.int64))


def _strptime(texts: Any, pattern: str) -> Longs:
    return _microseconds(pc.strptime(texts, pattern, "us", error_is_null=True))


def _overflows_its_month(texts: Any, pattern: str, found: Longs) -> NDArray[np.bool_]:
    """Parse again with a day of 1 appended, which overrides the written day and so shows the written month."""
    first = _strptime(pc.utf8_replace_slice(texts, _PAST_THE_END, _PAST_THE_END, " 1"), f"{pattern} %d")
    day = (found - first) // DAY + 1
    month = (first + DAY).view("M8[us]").astype("M8[M]")  # in UTC, the first may still lie in the month before
    last_day = ((month + 1).astype("M8[D]") - month.astype("M8[D]")).view(np.int64)
    return np.asarray((last_day < day) & (day <= 31))


def _by_pattern(texts: Any, pattern: str) -> Longs:
    found = _strptime(texts, pattern)
    is_wrong = found < _YEAR_1000
    # Up to version 25, the last for Python 3.10, PyArrow takes 30 February for a day in March.
    if _strptime(arrow.to_arrow(Strings.of([b"2026-02-30"])), "%Y-%m-%d")[0] != NO_TIME:
        is_wrong |= _overflows_its_month(texts, pattern, found)
    return np.where(is_wrong, NO_TIME, found)


def _number(parts: Any, name: str) -> Longs:
    """A group of a match, or 0 where it is absent."""
    return arrow.to_numbers(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()), np.int64)


def _fraction(parts: Any) -> Longs:
    six_digits = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("fraction"), 6, "0"), 0, 6)
    return arrow.to_numbers(six_digits.cast(pa.int64()), np.int64)


def _matches(parts: Any, name: str, pattern: str) -> Any:
    return arrow.to_numbers(pc.match_substring_regex(parts.field(name), pattern).cast(pa.uint8()), np.bool_)


def _days(written: Any) -> Longs:
    """A column has far fewer days than rows, so each is parsed once."""
    coded = written.dictionary_encode()
    days = pc.replace_substring_regex(coded.dictionary, "[-/., ]+", " ")
    found = np.maximum.reduce([_by_pattern(days, pattern) for pattern in _DAY_PATTERNS])
    return np.asarray(found[arrow.to_numbers(coded.indices, np.int32)])


def _in_any_spelling(texts: Any) -> Longs:
    parts = pc.extract_regex(texts, _WRITTEN)
    days, hours = _days(parts.field("day")), _number(parts, "hour")
    is_impossible = (days == NO_TIME) | ((hours > 12) & _matches(parts, "half", "[aA]"))
    is_impossible |= (hours == 24) & (_number(parts, "minute") + _number(parts, "second") > 0)
    hours = np.where(_matches(parts, "half", "."), hours % 12 + 12 * _matches(parts, "half", "[pP]"), hours)
    zone_minutes = 60 * _number(parts, "zone_hour") + _number(parts, "zone_minute")
    to_utc = np.where(_matches(parts, "sign", "-"), zone_minutes, -zone_minutes)
    minutes = 60 * hours + _number(parts, "minute") + to_utc
    clock = SECOND * (60 * minutes + _number(parts, "second")) + _fraction(parts)
    return np.where(is_impossible, NO_TIME, days + clock)


def from_text(cells: Strings) -> Longs:
    """Parse ISO 8601, and the other spellings that have one reading. Any other text gives NO_TIME."""
    texts = arrow.to_arrow(cells)
    # A cast is far quicker, but takes only ISO times that all have a zone, or all have none.
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(kind)
            return _microseconds(texts.cast(kind))
    return _in_any_spelling(texts)


def from_pattern(cells: Strings, pattern: str) -> Longs:
    texts = arrow.to_arrow(cells)
    if "%f" not in pattern:
        return _by_pattern(texts, pattern)
    # Only Python's strptime has fractions of a second.
    whole_pattern = pattern.replace(".%f", "").replace(",%f", "")
    whole = _by_pattern(pc.replace_substring_regex(texts, _FRACTION, r"\1"), whole_pattern)
    return np.where(whole == NO_TIME, NO_TIME, whole + _fraction(pc.extract_regex(texts, _FRACTION)))


def from_unix(numbers: Floats) -> Longs:
    are_seconds = (numbers >= UNIX_SECONDS[0]) & (numbers < UNIX_SECONDS[1])
    return np.where(are_seconds, np.rint(np.where(are_seconds, numbers, 0) * SECOND).astype(np.int64), NO_TIME)


def span_of(text: str) -> Period | None:
    texts = arrow.to_arrow(Strings.of([text.encode(errors="replace")]))
    if (start := int(_in_any_spelling(texts)[0])) == NO_TIME:
        return None
    if _matches(pc.extract_regex(texts, _WRITTEN), "hour", ".")[0]:
        return Period(start, start + 1)
    if len(text) > len("2026-01"):
        return Period(start, start + DAY)
    next_month = np.datetime64(start, "us").astype("M8[M]") + 1
    return Period(start, int(next_month.astype("M8[us]").astype(np.int64)))
