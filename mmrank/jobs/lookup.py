"""Finds the nodes that people name: by id, or else by a label that only one node has."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings
from mmrank.errors import UnknownNodeError, UsageError
from mmrank.messages import counted, listed, log, quoted
from mmrank.native import Longs
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.store.ids import TextColumn
from mmrank.store.nodes import Nodes
from mmrank.store.reader import Store

_SUGGESTIONS = 3
# difflib takes about 20 microseconds for each name, so a larger graph is first filtered by a regular expression.
_MOST_CANDIDATES = 20_000
# That expression grows with the square of the misspelt name's length.
_LONGEST_MISSPELT = 100
# A little above difflib's default, so that short names do not all count as alike.
_LEAST_LIKENESS = 0.7


def _labelled(labels: TextColumn, wanted: Strings, budget: Budget) -> Iterator[tuple[Longs, Longs]]:
    """Find the nodes that have one of the distinct labels. Yields indices into `wanted`, and those nodes."""
    from mmrank.arrays.patterns import positions_among

    for first, texts in labels.windows(budget.window_bytes()):
        positions = positions_among(texts, wanted)
        found = np.flatnonzero((positions >= 0) & (texts.lengths() > 0))
        yield positions[found], first + found


def _by_label(store: Store, wanted: Strings, role: str, budget: Budget) -> Longs:
    """The node with each label, or -1."""
    assert store.labels is not None
    distinct, which = wanted.distinct()
    nodes, counts = np.full(len(distinct), -1), np.zeros(len(distinct), np.int64)
    for positions, found in _labelled(store.labels, distinct, budget):
        nodes[positions] = found
        counts += np.bincount(positions, minlength=len(distinct))
    if counts.max() > 1:
        label = distinct[counts.argmax() :][:1]
        owners = np.concatenate([found[:_SUGGESTIONS] for _, found in _labelled(store.labels, label, budget)])
        examples = listed([store.quoted_id(owner) for owner in owners[:_SUGGESTIONS]])
        raise UnknownNodeError(
            f"{role} {quoted(label.item(0))} is the label of {counts.max():,} nodes. Give an id, such as {examples}."
        )
    return nodes[which]


def _pattern_near(text: str) -> str:
    """A regular expression for any name that contains the text, or is one typing mistake away from it."""
    letters = [re.sub(r"[^0-9A-Za-z]", lambda odd: f"\\x{{{ord(odd[0]):x}}}", letter) for letter in text]
    slips = [
        "".join([*letters[:at], slip, *letters[at + width :]])
        for at in range(len(letters) if len(letters) <= _LONGEST_MISSPELT else 0)
        for slip, width in ((".?", 1), (".", 0), ("..", 2))  # a wrong or extra letter, a missing one, two swapped
    ]
    return "|".join(["".join(letters), *(f"^{slip}$" for slip in slips)])


def _candidates(column: TextColumn, text: str, budget: Budget) -> Iterator[str]:
    import pyarrow.compute as pc

    from mmrank.arrays import arrow

    pattern, room = _pattern_near(text), _MOST_CANDIDATES
    for _, texts in column.windows(budget.window_bytes()):
        array = arrow.to_arrow(column.check_text(texts))
        if len(column) > _MOST_CANDIDATES:
            array = array.filter(pc.match_substring_regex(array, pattern, ignore_case=True))
        yield from array[:room].to_pylist()
        if (room := room - len(array)) <= 0:
            return


def _near_matches(store: Store, text: str, budget: Budget) -> list[str]:
    import difflib

    columns = [column for column in (store.ids, store.labels) if isinstance(column, TextColumn)]
    text = text[: 2 * _LONGEST_MISSPELT]
    spellings = {found.casefold(): found for column in columns for found in _candidates(column, text, budget) if found}
    close = difflib.get_close_matches(text.casefold(), spellings, _SUGGESTIONS, _LEAST_LIKENESS)
    holding = sorted((spelling for spelling in spellings if text.casefold() in spelling), key=len)
    return [spellings[spelling] for spelling in dict.fromkeys(close + holding)][:_SUGGESTIONS]


@dataclass(eq=False, repr=False)
class Skipped:
    """Counts the seeds that are not in the graph."""

    count: int = 0
    example: bytes = b""

    def say(self) -> None:
        if self.count:
            log.info(f"skipped {counted(self.count, 'unknown seed')}, such as {quoted(self.example)}")


def find_nodes(
    store: Store, wanted: Longs | Strings, role: str, budget: Budget, skipped: Skipped | None = None
) -> Longs:
    """The index of each id or label. An unknown one raises an error that begins with `role`.

    With `skipped`, it is counted there instead, and gets a negative index.
    """
    nodes = store.ids.find(wanted, budget.window_bytes())
    if not len(unknown := np.flatnonzero(nodes < 0)):
        return nodes
    texts = wanted[unknown] if isinstance(wanted, Strings) else integers.spell(wanted[unknown])
    if store.labels is not None:
        nodes[unknown] = _by_label(store, texts, role, budget)
        texts = texts[nodes[unknown] < 0]
    if len(texts) and skipped is not None:
        skipped.count, skipped.example = skipped.count + len(texts), skipped.example or texts.item(0)
    elif len(texts):
        text = texts.item(0).decode(errors="replace")
        near = [quoted(match, 200) for match in _near_matches(store, text, budget)] if text else []
        remedy = f"Did you mean {' or '.join(near)}?" if near else "Check its spelling and letter case."
        raise UnknownNodeError(f"{role} {quoted(texts.item(0))} is no node of the graph. {remedy}")
    return nodes


def find_node(store: Store, wanted: object, budget: Budget) -> int:
    if (node := store.ids.index(wanted)) >= 0:
        return node
    return int(find_nodes(store, Strings.of([str(wanted).encode(errors="surrogatepass")]), "the id", budget)[0])


def indices_of(store: Nodes, ids: Any, budget: Budget) -> Longs:
    """The index of each id in a Python list, array or column. Whatever is no node's id gets a negative index."""
    from mmrank.arrays import arrow
    from mmrank.read.tables import objects, values

    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise UsageError(f"expected a list of ids, not {quoted(ids)}. For one id, use ranking[id].")
    if len(getattr(ids, "shape", ())) > 1:
        raise UsageError(f"expected a list of ids, not a table of shape {getattr(ids, 'shape', ())}. Give one column.")
    can_be_sliced = hasattr(ids, "__getitem__") and not isinstance(ids, Mapping)
    column: Any = getattr(ids, "array", ids) if can_be_sliced else list(ids)
    found = np.empty(len(column), np.int64)
    for start, stop in spans(len(found), budget.output_rows()):
        array = values.decoded(objects.converted("the ids", column[start:stop]))
        wanted, is_inexact = values.ids_in(array)
        is_no_id = arrow.nulls(array) if is_inexact is None else arrow.nulls(array) | is_inexact
        found[start:stop] = np.where(is_no_id, -1, store.ids.find(wanted, budget.window_bytes()))
    return found
