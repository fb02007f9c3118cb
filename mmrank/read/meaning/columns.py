"""Which columns hold what: well-known header names, and the user's choices."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import product

from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.options import Column, InputOptions, flag
from mmrank.read.files.sources import Partitions
from mmrank.read.meaning.description import Content, Description
from mmrank.read.meaning.sieve import Sieve, Sightings, sieves_by_column
from mmrank.records import dataclass

# Best first: a crawler's "Target" next to "Destination" is the link's window.
_USUAL_PAIRS = (
    ("source", "destination"),
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("outv", "inv"),
    ("out", "in"),
    ("node1", "node2"),
    ("vertex1", "vertex2"),
    ("referringpage", "target"),
)
_ANY_PAIRS = tuple(product(("source", "src", "from", "origin"), ("destination", "target", "dst", "dest", "tgt", "to")))
# These count only where none of the above is there.
_FIELD_PAIRS = (("citing", "cited"), ("subject", "object"), ("head", "tail"), ("prev", "curr"))
# A bare start and end are more often times, and so are those of most nouns.
_START_AND_END = [(f"start{noun}", f"end{noun}") for noun in ("id", "node", "nodeid", "vertex")]
_OPENALEX = ("id", "referencedworks")
_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "url", "uri", "page", "pageid", "pageurl", "link", "name")
_MORE_NOUNS = ("user", "userid", "ip", "address", "title", "domain", "subreddit", "index", "key", "paper", "airport")
_FIELD_NOUNS = ("title", "doi", "paper", "paperid", "entity", "entityid", "patent", "pmid")
_ID_NAMES = ("node", "id", "nodeid", "vertex", "vertexid", "seed", "seeds", "nodes")
_NODE_NAMES = (*_ID_NAMES, "name", "url")
_PEOPLE = re.compile(r"(user|customer|reviewer|member|author|actor|person|student|visitor|buyer)s?(id|idx|index)?")
_THINGS = re.compile(
    r"(item|movie|film|product|book|song|track|artist|business|game|paper|article|anime|course|venue|group|repo|tag)"
    r"s?(id|idx|index)?"
)
_WEIGHT_NAMES = ("weight", "score", "value")
_AMOUNT_NAMES = ("weights", "count", "amount", "share", "probability", "prob")
# A first column with such a name says something about a node, and is not its id.
_ATTRIBUTE_NAMES = (*_WEIGHT_NAMES, *_AMOUNT_NAMES, "rank", "label", "type", "comment", "note", "reason")


class MissingColumnError(InputError):
    """`keyword` is the option that named the column."""

    keyword = ""


def plain(name: str) -> str:
    """Lower case and letters only, without Neo4j's and Gremlin's types and id spaces."""
    name = name.lower()
    if found := re.fullmatch("_(start|end)", name):
        return {"start": "fromid", "end": "toid"}[found[1]]
    if found := re.search(r":(start_id|end_id|id)\b", name):
        return {"start_id": "fromid", "end_id": "toid", "id": "id"}[found[1]]
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w):\w+(\[\])?$", "", name))


@cache
def _known_pairs() -> dict[str, list[tuple[int, str, str]]]:
    """For each name of a source column, the pairs that it is in, each after its rank."""
    spelled: list[tuple[str, str]] = []
    for kinds, nouns in ((_USUAL_PAIRS + _ANY_PAIRS, _NOUNS + _MORE_NOUNS), (_FIELD_PAIRS, _NOUNS + _FIELD_NOUNS)):
        for noun, (source, target) in product(nouns, kinds):
            if noun or source != "out":  # bare "out" and "in" are the degrees in a saved ranking
                spelled += [(source + noun, target + noun), (noun + source, noun + target)]
    pairs = defaultdict(list)
    for rank, (source, target) in enumerate([*spelled, *_START_AND_END, _OPENALEX]):
        pairs[source].append((rank, source, target))
    return pairs


def known_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if a well-known pair of names is there."""
    column = {plain(name): number for number, name in reversed(list(enumerate(names)))}
    present = (pair for name in column for pair in _known_pairs().get(name, ()) if pair[2] in column)
    if best := min(present, default=None):
        return column[best[1]], column[best[2]]
    # In the first two columns any other noun will do, as in ORIGIN_COUNTRY_NAME and DEST_COUNTRY_NAME.
    found = {
        (at, column[target + name[len(source) :]])
        for name, at in column.items()
        for source, target in _ANY_PAIRS
        if name.startswith(source)
        and target + name[len(source) :] in column
        and re.fullmatch(source + "[a-z]{3,}", name)
    }
    return next((pair for pair in found if sorted(pair) == [0, 1]), None)


def _known(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    words = [plain(name) for name in names]
    return next((words.index(name) for name in wanted if name in words), None)


def has_index_column(names: Sequence[str]) -> bool:
    return len(names) > 1 and all(names[1:]) and plain(names[0]) in ("", "unnamed", "unnamed0")


def is_row_id(names: Sequence[str]) -> bool:
    """Whether the first column is a key, as in a database's table or a list of nodes."""
    return len(names) > 1 and plain(names[0]) == "id" and (len(names) > 2 or plain(names[1]) in ("label", "name"))


def _named_ids(names: Sequence[str], content: Content) -> int | None:
    """The column of a side file whose name says that it has the ids. It comes early, unless attributes come first."""
    first = int(has_index_column(names))
    if content == "groups":
        first += _known(names[first : first + 1], ("group",)) is not None
    early = _known(names[: first + {"seeds": 2, "sets": 3}.get(content, 1)], _NODE_NAMES)
    if early is None and _known(names[first : first + 1], _ATTRIBUTE_NAMES) is not None:
        return _known(names, _ID_NAMES if content == "nodes" else _NODE_NAMES)
    return early


def is_known_header(names: Sequence[str], content: Content) -> bool:
    if content == "edges":
        return known_ends(names) is not None
    return _named_ids(names, content) is not None


def are_people_and_things(names: Sequence[str]) -> bool:
    words = [plain(name) for name in names]
    return any(map(_PEOPLE.fullmatch, words)) and any(map(_THINGS.fullmatch, words))


def is_a_fields_own_pair(names: Sequence[str]) -> bool:
    """Whether these are ends only in some fields: elsewhere a `subject` or a `head` is just an attribute."""
    pairs = (*_FIELD_PAIRS, *_START_AND_END)
    return any(source in plain(names[0]) and target in plain(names[1]) for source, target in pairs)


def looks_like_header(names: Sequence[str]) -> bool:
    """Whether a row that was taken for an edge has a word that headers often have."""
    telling = "source|target|src|dst|dest|from|node|vertex|citing|cited|parent|child|follow|sender|recipient|receiver"
    pattern = f"({telling}|weight|origin|caller|callee|head|tail)(s|ination|e[erd])?(id|name|url)?[ab]?|to|id|url|page"
    words = [plain(name) for name in names]
    is_usual_pair = words[:2] in (["id1", "id2"], ["u", "v"]) or are_people_and_things(names[:2])
    return is_usual_pair or any(re.fullmatch(pattern, name) for name in words)


def named_columns(options: InputOptions, content: Content, names: Sequence[str] = ()) -> list[str]:
    """`names` may be the header. They settle which column a condition is on, if that is in doubt."""
    label = None if content == "edges" else options.label
    sifted = (condition.as_meant(partial(find, names)).column for condition in options.conditions())
    chosen = (options.source, options.target, options.weight, label, *sifted)
    return [column for column in chosen if isinstance(column, str) and not column.strip().isdecimal()]


def find(names: Sequence[str], wanted: str) -> int | None:
    for same in (str, str.casefold, plain):
        if same(wanted) and same(wanted) in (spelled := [same(name) for name in names]):
            return spelled.index(same(wanted))
    return None


@dataclass(frozen=True)
class Roles:
    """Columns from 0, and partitions from the end as -1, -2. In a table of nodes or seeds, both ends are one column.

    `guessed` has the ends that nothing settled. A row is no edge if its `presence` is zero, and a removal if its
    `change` is negative. The weights of a table that `has_scores` may be negative.
    """

    source: int
    target: int
    weight: int | None
    label: int | None
    sieves: Sequence[tuple[int, Sieve]]
    names: Sequence[str]
    partitions: Partitions = ()
    guessed: Sequence[str] = ()
    presence: int | None = None
    change: int | None = None
    has_scores: bool = False

    @property
    def sifted(self) -> list[int]:
        """The columns that have a condition."""
        return list(dict.fromkeys(column for column, _ in self.sieves))

    @property
    def are_only_ends(self) -> bool:
        """Whether every row is an edge, and has nothing but its two ids."""
        return not self.sieves and all(
            column is None for column in (self.weight, self.label, self.presence, self.change)
        )

    def jobs(self) -> dict[str, int]:
        ends = {"source": self.source, "target": self.target} if self.source != self.target else {"id": self.source}
        others = {"weight": self.weight, "label": self.label}
        return {job: column for job, column in (ends | others).items() if column is not None}

    def used(self) -> list[int]:
        """The file's own columns that have a role, each once, the ids first."""
        columns = (*self.jobs().values(), *self.sifted, self.presence, self.change)
        return list(dict.fromkeys(column for column in columns if column is not None and column >= 0))

    def name(self, column: int) -> str:
        if column < 0:
            return self.partitions[column][0]
        return self.names[column] if column < len(self.names) else ""

    def constant(self, column: int) -> bytes:
        return self.partitions[column][1].encode(errors="backslashreplace")

    def title(self, column: int) -> str:
        return quoted(name) if (name := self.name(column)) else f"column {column + 1}"

    def __str__(self) -> str:
        return ", ".join(f"{job} = {self.title(column)}" for job, column in self.jobs().items())


def _all_names(table: Description) -> list[str]:
    unnamed = [""] * (table.width - len(table.names))
    return [*table.names, *unnamed, *(key for key, _ in table.partitions)]


def _column_at(table: Description, position: int) -> int:
    """The column that a position in `_all_names` stands for."""
    return position if position < table.width else position - table.width - len(table.partitions)


def locate(table: Description, column: Column) -> int | None:
    """The column with this name, or this number from 1."""
    text = str(column).strip()
    if text.isdecimal() and 0 < int(text) <= table.width:
        return int(text) - 1
    position = find(_all_names(table), text)
    return None if position is None else _column_at(table, position)


def _resolve(file: str, table: Description, keyword: str, column: Column) -> int:
    if (found := locate(table, column)) is not None:
        return found
    text = str(column).strip()
    named = ", ".join(map(quoted, filter(None, _all_names(table)[:40])))
    numbered = f"numbered 1 to {table.width}, with no header" + (f", and {named}" if named else "")
    failure = MissingColumnError(
        f"{file}: there is no column {quoted(text)} for {flag(keyword)}. "
        f"The columns are {named if table.names else numbered}."
    )
    failure.keyword = keyword
    raise failure


def _are_numbered_twins(names: Sequence[str]) -> bool:
    """As in `protein1,protein2`. Ids look the same, so this settles the ends but shows no row to be a header."""
    words = " ".join(map(plain, names))
    return re.fullmatch(r"(?!col|field|var|attr|feat|value)([a-z]{4,})1([a-z]*) \1[2]\2", words) is not None


def _usual_ends(table: Description, weight: int | None, earlier: Mapping[str, str]) -> tuple[Sequence[int], bool]:
    """The columns to take where the user names none, and whether that is more than a guess."""
    names = _all_names(table)
    known = known_ends(table.names) or known_ends(names)
    if known and min(known) < table.width:
        return [_column_at(table, position) for position in known], True
    bound = [find(names, earlier[end]) if end in earlier else None for end in ("source", "target")]
    if bound[0] is not None and bound[1] is not None and bound[0] != bound[1]:
        return [_column_at(table, position) for position in (bound[0], bound[1])], table.settled
    first = 1 if has_index_column(table.names) and table.width > 2 else 0
    free = [column for column in range(first, first + 3) if column != weight or table.width < first + 3]
    return free[:2], table.settled or _are_numbered_twins([names[at] for at in free[:2] if at < table.width])


def _roles_in_sets(table: Description) -> tuple[int, int, int | None]:
    """The set, the node and the weight. Where no column names the set, each node is one."""
    free = list(range(has_index_column(table.names), max(table.width, 1)))
    named = [_known(table.names, names) for names in (("set",), _NODE_NAMES, _WEIGHT_NAMES + _AMOUNT_NAMES)]
    if named[0] is None and named[1] == free[0] and named[2] is None:
        named[1] = None  # as in 'name,node' or 'id,item'
    rest = (column for column in free if column not in named)
    name, node = (next(rest, None) if column is None else column for column in named[:2])
    weight = named[2] if table.names and named[2] is not None else next(rest, None)
    ends = [column for column in (name, node) if column is not None] or free
    return ends[0], ends[-1], weight


def _column_of_ids(table: Description, content: Content, label: int | None) -> int:
    """In a table of nodes or seeds. It is the first, unless the position of that column cannot mean so."""
    first = 1 if has_index_column(table.names) else 0
    named = _known(table.names, ("id",)) if table.unordered or label == first else None
    if content == "seeds" or named is None:
        named = _named_ids(table.names, content)
    if named is not None and (named != label or not table.unordered):
        return named
    return first + 1 if table.unordered and label == first and first + 1 < table.width else first


def choose(file: str, table: Description, options: InputOptions, content: Content, earlier: Mapping[str, str]) -> Roles:
    """All but the sieves. `earlier` has the names that the ends had in an earlier shard."""
    source, target, weight, label = (
        None if column is None else _resolve(file, table, keyword, column)
        for keyword, column in (
            ("source", options.source),
            ("target", options.target),
            ("weight", options.weight),
            ("label", None if content == "edges" else options.label),
        )
    )
    guessed: list[str] = []
    if content == "edges":
        usual, certain = _usual_ends(table, weight, earlier)
        guessed = [end for end, given in (("source", source), ("target", target)) if given is None and not certain]
        if guessed and min(source or 0, target or 0) < 0:  # a partition is one end, so the first column is the other
            usual = [next(column for column in usual if column >= 0)] * 2
        source = source if source is not None else usual[0] if usual[0] != target else usual[1]
        target = target if target is not None else usual[1] if usual[1] != source else usual[0]
    elif content == "sets":
        source, target, weight = _roles_in_sets(table)
    else:
        if source is None:
            bound = find(table.names, earlier.get("id", ""))
            source = bound if bound is not None else _column_of_ids(table, content, label)
        target = source
        if content == "groups" and table.names:
            named = _known(table.names, ("group",))
            label = named if named not in (None, source) else source + 1 if source + 1 < table.width else label
        if content == "seeds" and weight is None:
            weight = _known(table.names, _WEIGHT_NAMES + _AMOUNT_NAMES)
            weight = source + 1 if weight is None and source + 1 < table.width else weight
    return Roles(source, target, weight, label, (), table.names, table.partitions, guessed)


def sieves_for(file: str, table: Description, options: InputOptions, sightings: Sightings) -> list[tuple[int, Sieve]]:
    for condition in options.conditions():
        _resolve(file, table, "where", condition.as_meant(partial(locate, table)).column)
    return list(sieves_by_column(options.conditions(), partial(locate, table), sightings))
