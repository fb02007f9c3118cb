"""The names that columns often have, and what they mean."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

from mmrank.read.sniff.request import Content, Request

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
# Pairs from particular fields of study. These count only where none of the above is there.
_SPECIALIST_PAIRS = (("citing", "cited"), ("subject", "object"), ("head", "tail"), ("prev", "curr"))
# A bare start and end are more often times, and so are those of most nouns.
_START_AND_END = [(f"start{noun}", f"end{noun}") for noun in ("id", "node", "nodeid", "vertex")]
_OPENALEX = ("id", "referencedworks")
_NOUNS = ("", "id", "node", "nodeid", "vertex", "vertexid", "url", "uri", "page", "pageid", "pageurl", "link", "name")
_MORE_NOUNS = ("user", "userid", "ip", "address", "title", "domain", "subreddit", "index", "key", "paper", "airport")
_SPECIALIST_NOUNS = ("title", "doi", "paper", "paperid", "entity", "entityid", "patent", "pmid")
ID_NAMES = ("node", "id", "nodeid", "vertex", "vertexid", "seed", "seeds", "nodes")
NODE_NAMES = (*ID_NAMES, "name", "url")
_PEOPLE = r"(user|customer|reviewer|member|author|actor|person|student|visitor|buyer)s?(id|idx|index)?"
_THINGS = (
    r"(item|movie|film|product|book|song|track|artist|business|game|paper|article|anime|course|venue|group|repo|tag)"
    r"s?(id|idx|index)?"
)
AMOUNT_NAMES = ("weight", "score", "value", "weights", "count", "amount", "share", "probability", "prob")
# A first column with such a name says something about a node, and is not its id.
_ATTRIBUTE_NAMES = (*AMOUNT_NAMES, "rank", "label", "type", "comment", "note", "reason")
# mmrank itself writes these beside a column `node`. None holds ids, or a seed's weight.
OWN_COLUMNS = ("set", "component", "change", "part", "label", "distance", "in")
_HEADER_WORDS = (
    "source|target|src|dst|dest|from|node|vertex|citing|cited|parent|child|follow|sender|recipient|receiver|weight|"
    "origin|caller|callee|head|tail|employee|manager|winner|loser|payer|payee|buyer|seller|name|person|character"
)


def plain(name: str) -> str:
    """The name in lower case, without punctuation or the types and id spaces of Neo4j and Gremlin."""
    name = name.lower()
    if found := re.fullmatch("_(start|end)", name):
        return {"start": "fromid", "end": "toid"}[found[1]]
    if found := re.search(r":(start_id|end_id|id)\b", name):
        return {"start_id": "fromid", "end_id": "toid", "id": "id"}[found[1]]
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w):\w+(\[\])?$", "", name))


def _known_pairs(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The names of a source and a target that are spelled with a noun from the words, the best first."""
    text = " ".join(words)
    for nouns, pairs in ((_MORE_NOUNS, _USUAL_PAIRS + _ANY_PAIRS), (_SPECIALIST_NOUNS, _SPECIALIST_PAIRS)):
        for noun, (source, target) in product(filter(text.__contains__, _NOUNS + nouns), pairs):
            if noun or source != "out":  # bare "out" and "in" are the degrees in a saved ranking
                yield from ((source + noun, target + noun), (noun + source, noun + target))
    yield from (*_START_AND_END, _OPENALEX)


def known_endpoints(names: Sequence[str]) -> tuple[int, int] | None:
    """The source and target columns, if a well-known pair of names is there."""
    words = [plain(name) for name in names]
    for source, target in _known_pairs(words):
        if source in words and target in words:
            return words.index(source), words.index(target)
    # In the first two columns any other noun will do, as in ORIGIN_COUNTRY_NAME and DEST_COUNTRY_NAME.
    for (at, word), (source, target) in product(enumerate(words[:2]), _ANY_PAIRS if len(words) > 1 else ()):
        noun = word[len(source) :]
        if word.startswith(source) and words[1 - at] == target + noun and re.fullmatch("[a-z]{3,}", noun):
            return at, 1 - at
    return None


def first_named(names: Sequence[str], wanted: Sequence[str]) -> int | None:
    words = [plain(name) for name in names]
    return next((words.index(name) for name in wanted if name in words), None)


def has_index_column(names: Sequence[str]) -> bool:
    return len(names) > 1 and all(names[1:]) and names[0].lower() in ("", "#", "unnamed", "unnamed: 0")


def is_row_id(names: Sequence[str]) -> bool:
    """Whether the first column is a key, as in a database's table or a list of nodes."""
    return len(names) > 1 and plain(names[0]) == "id" and (len(names) > 2 or plain(names[1]) in ("label", "name"))


def named_ids(names: Sequence[str], content: Content) -> int | None:
    """The column of a side file whose name says that it has the ids. It comes early, unless attributes come first."""
    first = int(has_index_column(names))
    if content == "groups":
        first += first_named(names[first : first + 1], ("group",)) is not None
    early = first_named(names[: first + {"seeds": 2, "sets": 3}.get(content, 1)], NODE_NAMES)
    if early is None and "node" in names and names[first] in OWN_COLUMNS:
        return names.index("node")
    if early is None and first_named(names[first : first + 1], _ATTRIBUTE_NAMES) is not None:
        return first_named(names, ID_NAMES if content == "nodes" else NODE_NAMES)
    return early


def is_known_header(names: Sequence[str], content: Content) -> bool:
    if content == "edges":
        return known_endpoints(names) is not None
    return "node" in names if content == "scores" else named_ids(names, content) is not None


def weight_among(names: Sequence[str]) -> int | None:
    """The column that is named as the weight. Neo4j and graphology keep it one level down."""
    return first_named(names, ("weight", "propertiesweight", "attributesweight"))


def are_numbered_twins(names: Sequence[str]) -> bool:
    """Whether the names are like `protein1,protein2`. Ids can look so too, so this is no sign of a header."""
    words = " ".join(map(plain, names))
    return re.fullmatch(r"(?!col|field|var|attr|feat|value)([a-z]{4,})1([a-z]*) \1[2]\2", words) is not None


def are_people_and_things(names: Sequence[str]) -> bool:
    words = [plain(name) for name in names]
    return all(any(re.fullmatch(kind, word) for word in words) for kind in (_PEOPLE, _THINGS))


def is_a_specialist_pair(names: Sequence[str]) -> bool:
    """Whether these name a source and a target only in some fields. Elsewhere a `subject` is an attribute."""
    pairs = (*_SPECIALIST_PAIRS, *_START_AND_END)
    return any(source in plain(names[0]) and target in plain(names[1]) for source, target in pairs)


def looks_like_header(names: Sequence[str]) -> bool:
    """Whether a row that was taken for an edge has a word that headers often have."""
    pattern = f"({_HEADER_WORDS})(s|ination|e[erd])?(id|name|url)?[ab12]?|to|id|url|page"
    words = [plain(name) for name in names]
    is_usual_pair = words[:2] in (["id1", "id2"], ["u", "v"]) or are_people_and_things(names[:2])
    return is_usual_pair or any(re.fullmatch(pattern, name) for name in words)


def may_name_ids(name: str) -> bool:
    word = plain(name)
    return word.endswith("id") or looks_like_header([name]) or re.fullmatch(f"{_PEOPLE}|{_THINGS}", word) is not None


def asked_names(request: Request, names: Sequence[str] = ()) -> list[str]:
    """The columns that options name. `names` may be the header, and settle which column a condition is on."""
    options = request.options
    label = options.label if request.content in ("nodes", "groups") else None
    tested = (condition.as_meant(partial(find, names)).column for condition in options.conditions())
    chosen = (options.source, options.target, options.weight, label, *tested)
    return [column for column in chosen if isinstance(column, str) and not column.strip().isdecimal()]


def find(names: Sequence[str], wanted: str) -> int | None:
    """The position of a name: as it is written, or else in any letter case, or else without punctuation."""
    for normalised in (str, str.casefold, plain):
        key, keys = normalised(wanted), [normalised(name) for name in names]
        if key and key in keys:
            return keys.index(key)
    return None


def is_recognised(names: Sequence[str], request: Request) -> bool:
    """Whether a row is a header: that of the known plan, one with the columns that were asked for, or a usual one."""
    keys = [key for key, _ in request.partitions]
    wanted = [asked_names(request, [*names, *keys])]
    if (known := request.known) is not None and known.endpoints_by != "format":
        if known.names and (sorted(known.names) == sorted(names) or is_row_id(names)):
            return True
        wanted += [[known.name(known.source), known.name(known.target)]]
        # One name among two cells is more likely an id.
        wanted += [[known.name(column) for column in known.tested() if len(names) > 2]]
    for own in ([name for name in some if find(keys, name) is None] for some in wanted):
        if own and all(find(names, name) is not None for name in own):
            return True
    by_partitions = request.content == "edges" and not is_known_header(keys, "edges")
    return is_known_header([*names, *keys] if by_partitions else names, request.content)
