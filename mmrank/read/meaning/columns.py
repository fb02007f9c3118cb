"""Which columns hold what: well-known header names, and the user's choices."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.options import Column, InputOptions, flag

# A table of nodes declares ids; one of seeds gives them weights too, as a saved ranking does.
Content = Literal["edges", "nodes", "seeds"]

# Best first: a crawler's "Target" next to "Destination" is the link's window.
_USUAL_PAIRS = (
    ("source", "destination"),
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("outv", "inv"),
    ("out", "in"),
    ("node1", "node2"),
    ("referringpage", "target"),
)
_ANY_PAIRS = tuple(product(("source", "src", "from", "origin"), ("destination", "target", "dst", "dest", "tgt", "to")))
_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "url", "uri", "page", "pageid", "pageurl", "link", "name")
_MORE_NOUNS = ("user", "userid", "ip", "address", "title", "domain", "subreddit", "index", "key", "paper", "airport")
_NODE_NAMES = ("node", "id", "nodeid", "vertex", "vertexid", "seed", "seeds", "nodes", "name", "url")
_WEIGHT_NAMES = ("weight", "score", "value")


def _plain(name: str) -> str:
    """Lower case and letters only, without Neo4j's and Gremlin's types and id spaces."""
    name = name.lower()
    if found := re.search(r":(start_id|end_id|id)\b", name):
        return {"start_id": "fromid", "end_id": "toid", "id": "id"}[found[1]]
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w):\w+(\[\])?$", "", name))


@cache
def _known_pairs() -> dict[str, list[tuple[int, str, str]]]:
    """For each name of a source column, the pairs that it is in, each after its rank."""
    pairs = defaultdict(list)
    for rank, (noun, (source, target)) in enumerate(product(_NOUNS + _MORE_NOUNS, _USUAL_PAIRS + _ANY_PAIRS)):
        if noun or source != "out":  # bare "out" and "in" are the degrees in a saved ranking
            for pair in ((source + noun, target + noun), (noun + source, noun + target)):
                pairs[pair[0]].append((rank, *pair))
    return pairs


def known_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if a well-known pair of names is there."""
    column = {_plain(name): number for number, name in reversed(list(enumerate(names)))}
    present = (pair for name in column for pair in _known_pairs().get(name, ()) if pair[2] in column)
    return (column[best[1]], column[best[2]]) if (best := min(present, default=None)) else None


def _known(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    plain = [_plain(name) for name in names]
    return next((plain.index(name) for name in wanted if name in plain), None)


def has_index_column(names: Sequence[str]) -> bool:
    return len(names) > 1 and all(names[1:]) and _plain(names[0]) in ("", "unnamed", "unnamed0")


def is_row_id(names: Sequence[str]) -> bool:
    """Whether the first column is a key, as in a database's table or a list of nodes."""
    return len(names) > 1 and _plain(names[0]) == "id" and (len(names) > 2 or _plain(names[1]) in ("label", "name"))


def is_known_header(names: Sequence[str], content: Content) -> bool:
    if content == "edges":
        return known_ends(names) is not None
    return _known(names[: 1 if content == "nodes" else 2], _NODE_NAMES) is not None


def looks_like_header(names: Sequence[str]) -> bool:
    """Whether a row that was taken for an edge has a word that headers often have."""
    telling = "source|target|src|dst|dest|from|node|vertex|citing|cited|parent|child|follow|sender|recipient|receiver"
    pattern = f"({telling}|weight|origin|caller|callee|head|tail)(s|ination|e[erd])?(id|name|url)?[ab]?|to|id|url|page"
    plain = [_plain(name) for name in names]
    return any(re.fullmatch(pattern, name) for name in plain) or plain[:2] in (["id1", "id2"], ["u", "v"])


def named_columns(options: InputOptions, content: Content) -> list[str]:
    label = options.label if content == "nodes" else None
    chosen = (options.source, options.target, options.weight, label, *options.conditions())
    return [column for column in chosen if isinstance(column, str) and not column.strip().isdecimal()]


def find(names: Sequence[str], wanted: str) -> int | None:
    for same in (str, str.casefold, _plain):
        if same(wanted) and same(wanted) in (spelled := [same(name) for name in names]):
            return spelled.index(same(wanted))
    return None


@dataclass(frozen=True)
class Roles:
    """Columns from 0. In a table of nodes or seeds, the source and the target are one column."""

    source: int
    target: int
    weight: int | None
    label: int | None
    conditions: dict[int, list[str]]
    names: Sequence[str]

    def used(self) -> list[int]:
        """Each once, the ids first."""
        columns = (self.source, self.target, self.weight, self.label, *self.conditions)
        return list(dict.fromkeys(column for column in columns if column is not None))

    def title(self, column: int) -> str:
        return quoted(self.names[column]) if column < len(self.names) else f"column {column + 1}"

    def __str__(self) -> str:
        jobs = {"source": self.source, "target": self.target} if self.source != self.target else {"id": self.source}
        others = {"weight": self.weight, "label": self.label}
        return ", ".join(f"{job} = {self.title(at)}" for job, at in (jobs | others).items() if at is not None)


def choose(file: str, names: Sequence[str], width: int, options: InputOptions, content: Content) -> Roles:
    """`names` is empty if the table has no header."""

    def resolve(keyword: str, column: Column) -> int:
        text = str(column).strip()
        at = int(text) - 1 if text.isdecimal() and 0 < int(text) <= width else find(names, text)
        if at is None:
            listed = ", ".join(map(quoted, names[:40])) if names else f"numbered 1 to {width}, with no header"
            raise InputError(
                f"{file}: there is no column {quoted(text)} for {flag(keyword)}. The columns are {listed}."
            )
        return at

    chosen = {
        keyword: None if (column := getattr(options, keyword)) is None else resolve(keyword, column)
        for keyword in ("source", "target", "weight")
    }
    first = 1 if has_index_column(names) and width > (2 if content == "edges" else 1) else 0
    source, target, weight = chosen["source"], chosen["target"], chosen["weight"]
    if content == "edges":
        usual = known_ends(names) or (first, first + 1)
        source = source if source is not None else usual[0] if usual[0] != target else usual[1]
        target = target if target is not None else usual[1] if usual[1] != source else usual[0]
    else:
        if source is None:
            source = (_known(names[:2], _NODE_NAMES) if content == "seeds" else None) or first
        target = source
        if content == "seeds" and weight is None:
            weight = _known(names, _WEIGHT_NAMES) or (source + 1 if source + 1 < width else None)
    conditions = {resolve("where", column): values for column, values in options.conditions().items()}
    label = resolve("label", options.label) if content == "nodes" and options.label is not None else None
    return Roles(source, target, weight, label, conditions, names)
