"""Finds ids that look the same: they differ only by blanks that are hard to see, or in Unicode's normal form."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.spelling import option
from mmrank.store.ids import TextColumn

_ODD_SPACES = "\u00a0\u2000-\u200a\u202f\u205f\u3000"
# The joiners are not here, since they change the look of Persian words and of emoji.
_INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff"
_ODD = f"[{_ODD_SPACES}{_INVISIBLE}]"
_ANY_SPACES = f"[ {_ODD_SPACES}{_INVISIBLE}]*"
# Only the first of a run of spaces is tried, so that a long run takes no quadratic time.
_ODD_RUN = f"(?<! ) *{_ODD}{_ANY_SPACES}"
_BLANKS_AT_AN_END = r"(?<![^\0]) +|(?<! ) +(?![^\0])"
_LONGEST_SHOWN = 200
# Python's strings take several times the bytes of their text.
_PYTHON_COST = 16


def _plain_spaces(run: re.Match[str]) -> str:
    """Replace a run of odd spaces by plain ones, or by nothing at the start or end of a name."""
    text, (start, stop) = run.string, run.span()
    if text[start - 1 : start] in "\0" or text[stop : stop + 1] in "\0":
        return ""
    return " " * len(re.sub(f"[{_INVISIBLE}]", "", run[0]))


def _plain_forms(text: str) -> str:
    """Normalise the spaces and the Unicode form of some names that are separated by NULs."""
    text = re.sub(_BLANKS_AT_AN_END, "", text)
    return unicodedata.normalize("NFC", re.sub(_ODD_RUN, _plain_spaces, text) if re.search(_ODD, text) else text)


def _odd_names(ids: TextColumn, window: int) -> Iterator[tuple[Strings, Strings]]:
    """The names that differ from their plain forms, and those forms."""
    for _, names in ids.windows(window // _PYTHON_COST):
        outer_bytes = names.data[np.append(names.starts, names.stops - 1)]
        if names.data.max() < 0x80 and not (outer_bytes == ord(" ")).any():
            continue
        joined = np.insert(names.data, names.starts[1:], 0).tobytes()
        plain = np.frombuffer(_plain_forms(joined.decode(errors="replace")).encode() + b"\0", np.uint8)
        stops = np.flatnonzero(plain == 0)
        if len(stops) == len(names):  # typed data may have a NUL inside an id
            forms = Strings(plain, np.append(0, stops[:-1] + 1), stops)
            if (differs := names.compared(forms) != 0).any():
                yield Strings.joined([names[differs]]), forms[differs]


def _twins(ids: TextColumn, window: int) -> Iterator[tuple[bytes, bytes]]:
    """Pairs of names with one plain form. If both are odd, they are found only if they sort near each other."""
    earlier = Strings.of([]), Strings.of([])
    for names, forms in _odd_names(ids, window):
        for at in np.flatnonzero(ids.find(forms, window) >= 0)[:1].tolist():
            yield names.item(at), forms.item(at)
        near_names, near_forms = Strings.joined([earlier[0], names]), Strings.joined([earlier[1], forms])
        _, which = near_forms.distinct()
        if (counts := np.bincount(which)).max() > 1:
            one, other = np.flatnonzero(which == counts.argmax())[:2].tolist()
            yield near_names.item(one), near_names.item(other)
        earlier = names, forms


def _new_twins(new: TextColumn, old: TextColumn, window: int) -> Iterator[tuple[bytes, bytes]]:
    """Pairs of names that look the same, unless both are old ids, since those were accepted before."""
    for odd, plain in ((new, new), (new, old), (old, new)):
        for names, forms in _odd_names(odd, window):
            were_both_there = (old.find(names, window) >= 0) & (old.find(forms, window) >= 0)
            for at in np.flatnonzero((plain.find(forms, window) >= 0) & ~were_both_there)[:1].tolist():
                yield names.item(at), forms.item(at)


def complaint_about_lookalikes(ids: TextColumn, window: int) -> str | None:
    return next(map(_complaint, _twins(ids, window)), None)


def complaint_about_new_lookalikes(new: TextColumn, old: TextColumn, window: int) -> str | None:
    return next(map(_complaint, _new_twins(new, old, window)), None)


def _complaint(twins: tuple[bytes, bytes]) -> str:
    one, other = (name.decode(errors="replace") for name in twins)
    is_of_form = unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other)
    cause = "in their Unicode normal form" if is_of_form else "by a space that is hard to see"
    return (
        f"the ids {one[:_LONGEST_SHOWN]!a} and {other[:_LONGEST_SHOWN]!a} differ only {cause}. "
        f"If they are one node, correct the input; if two, use {option('ids', 'text')}"
    )
