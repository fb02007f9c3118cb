"""Takes the nodes and edges of a document from its parser, plans how to read them, and decodes them by that plan.

They wait in a scratch file until the document ends, since only then are its direction and its columns known.
"""

import json
import marshal
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any, cast

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import paired
from mmrank.arrays.strings import Strings, offsets_of
from mmrank.errors import InputError
from mmrank.limits import MAX_ATTRIBUTES, MAX_NESTING
from mmrank.messages import counted
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import EXAMPLES, CheckedRows, RowChecker, Scan, for_nodes
from mmrank.read.rows.plan import ENDPOINTS, SAMPLE_ROWS, Counts, ReadPlan, names_with_endpoints
from mmrank.read.sniff.names import weight_among
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.runtime.arrayfile import scratch_file

# The values are text, or whatever JSON can hold.
Attributes = Mapping[str, Any]
# A line number, an id and a label.
Node = tuple[int, Any, Any]
# A line number, a source, a target, whether the edge is directed (None: as the graph is), and its attributes.
Edge = tuple[int, Any, Any, bool | None, Attributes]
# The column that is added if some edges are directed and some are not.
_DIRECTION = "(direction)"
# A few words of DOT can stand for any number of rows, so flushing after each chunk of text is not enough.
_MOST_HELD = 1 << 16


class EnoughRowsError(Exception):
    """Only the start of the document was asked for."""


def text_of(value: Any) -> str:
    if isinstance(value, str) or value is None:
        return value or ""
    return repr(value).removesuffix(".0") if type(value) in (int, float) else json.dumps(value, ensure_ascii=False)


def is_true(value: Any) -> bool:
    return text_of(value).lower() not in ("false", "0")


def _texts(values: Sequence[Any]) -> Sequence[str]:
    """Applies `text_of` to each value, without a call for each in the usual cases."""
    if (kinds := set(map(type, values))) == {str}:
        return values
    if kinds <= {int, float}:
        return ("\n".join(map(repr, values)) + "\n").replace(".0\n", "\n").splitlines()
    return [""] * len(values) if kinds == {type(None)} else list(map(text_of, values))


def _strings(values: Sequence[Any]) -> Strings:
    texts = _texts(values)
    if not (joined := "".join(texts)).isascii():
        return Strings.of(text.encode(errors="backslashreplace") for text in texts)
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    return Strings.from_offsets(np.frombuffer(joined.encode(), np.uint8), offsets_of(lengths))


def _inner_names(attributes: Attributes, prefix: str = "") -> Iterator[str]:
    for key, value in attributes.items():
        yield from _inner_names(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def _at_path(attributes: Any, name: str) -> Any:
    """`graphics.width` is `width` inside `graphics`."""
    while isinstance(attributes, dict) and name not in attributes and "." in name:
        key, _, name = name.partition(".")
        attributes = attributes.get(key)
    return attributes.get(name) if isinstance(attributes, dict) else None


def _late_label(label: Any, late_names: Mapping[str, str]) -> Any:
    """If a node's keys were not yet declared, its label is a tuple of all its data. This picks the real one."""
    if not isinstance(label, tuple):
        return label
    named = {late_names.get(key, key).lower(): value for key, value in label}
    return named.get("label") or named.get("name")


class Collector:
    """`what` names the format for people. A parser may set the other public attributes at any time."""

    def __init__(self, what: str, stream: Stream, request: Request) -> None:
        self.what, self.stream, self.request = what, stream, request
        self.unit = "line"
        self.is_directed = True
        # The attributes that edges are declared to have, each with its default or None.
        self.defaults: dict[str, Any] = {}
        # False where the column called weight is only the last number of a line, and may be a length.
        self.declares_weights = True
        # For each GraphML key that was used before it was declared, the name that it stands for.
        self.late_names: dict[str, str] = {}
        self.counts = Counts(0)
        # Whether edges name each node by its position among the nodes. Its own id is then a label.
        self.has_positions = False
        # Whether the format wants every node of an edge to be declared.
        self.lists_every_node = False
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self._spool = request.resources.enter_context(scratch_file(request.folder))
        self._sizes: list[int] = []
        self._directions: Counter[bool | None] = Counter()
        self._names: dict[str, None] = {}
        self._has_labels = False
        self._bad = CheckedRows()

    def error(self, line: int, complaint: str) -> InputError:
        return self.request.refusal(complaint, line)

    def cut_off(self, line: int) -> InputError:
        return self.error(line, f"the {self.what} is cut off. Save or download it again")

    def several_graphs(self, line: int) -> InputError:
        return self.error(line, "a second graph begins here. Save each in a file of its own")

    def hyperedge(self, line: int) -> InputError:
        return self.error(line, "this is a hyperedge. Save it as a node, with an edge to each of its members")

    def too_deep(self, line: int) -> InputError:
        return self.error(line, f"this is nested deeper than the limit of {MAX_NESTING}. Save the graph flat")

    def bad_row(self, line: int, complaint: str) -> None:
        self._bad.rows = self._bad.bad = self._bad.bad + 1
        self._bad.examples = [*self._bad.examples, (line, complaint)][:EXAMPLES]

    def edge(self, *edge: Any) -> None:
        """Adds an `Edge`. A parser that finds few edges in a chunk of text may append to `edges` itself."""
        self.edges.append(edge)
        self.flush_if_full()

    def flush_if_full(self) -> None:
        if len(self.nodes) + len(self.edges) >= _MOST_HELD:
            self.flush()

    def flush(self) -> None:
        if not self.nodes and not self.edges:
            return
        attributes = list(map(itemgetter(4), self.edges))
        self._names |= dict.fromkeys(chain.from_iterable(attributes))
        if not self._directions:  # nested attributes are looked for only in the first edges
            self._names |= dict.fromkeys(chain.from_iterable(map(_inner_names, attributes[:SAMPLE_ROWS])))
        if len(self._names) > MAX_ATTRIBUTES:
            raise self.error(self.edges[-1][0], f"edges may have only {MAX_ATTRIBUTES:,} kinds of attribute. Drop some")
        self._directions.update(map(itemgetter(3), self.edges))
        self._has_labels = self._has_labels or any(
            label is not None and not isinstance(label, tuple) and text_of(label) not in ("", text_of(id))
            for _, id, label in self.nodes
        )
        self._sizes.append(self._spool.write(marshal.dumps((self.nodes, self.edges))))
        self.nodes.clear()
        self.edges.clear()
        if self.request.most_rows is not None and self._directions.total() > self.request.most_rows:
            raise EnoughRowsError

    def spooled(self) -> Iterator[tuple[list[Node], list[Edge]]]:
        """Yields the nodes and edges of each flush."""
        self._spool.seek(0)
        for size in self._sizes:
            yield marshal.loads(self._spool.read(size))

    def _checker(self, scan: Scan, lines: Sequence[int], ids: Strings) -> RowChecker:
        checker, counts = RowChecker(scan, np.array(lines), typed=True), self.counts
        if counts.binding and counts.nodes is not None:
            first, (values, spellings) = counts.base or 0, integers.parse_each(ids)
            is_unknown = (spellings != 0) | (values < first) | (values >= first + counts.nodes)
            known = f"the {counted(counts.nodes, 'node')} that are numbered from {first}"
            checker.reject_ids(ids, is_unknown, f"is not among {known}. Correct it")
        return checker

    def _node_rows(self, nodes: list[Node], first: int, scan: Scan) -> Iterator[CheckedRows]:
        if self.has_positions:
            nodes = [(line, at, id if label is None else label) for at, (line, id, label) in enumerate(nodes, first)]
        lines, names, labels = zip(*nodes, strict=True)
        ids = _strings(names)[np.arange(len(nodes)).repeat(2)]
        texts = _strings([_late_label(label, self.late_names) for label in labels])
        # A node that is named again without its label keeps the label.
        is_labelled = (texts.lengths() > 0) & bool(self._has_labels or self.has_positions or self.late_names)
        for chosen, label in ((~is_labelled, None), (is_labelled, len(ENDPOINTS))):
            checker = self._checker(for_nodes(scan, label), lines, ids)
            checker.keep &= chosen
            yield checker.finish_pairs(ids, [texts]).as_nodes()

    def _cells(self, edges: list[Edge], name: str, is_the_weight: bool) -> Strings:
        if name == _DIRECTION:
            directions = (self.is_directed if edge[3] is None else edge[3] for edge in edges)
            return _strings(["Directed" if is_directed else "Undirected" for is_directed in directions])
        key = next((key for key, late_name in self.late_names.items() if late_name == name), name)
        values = [_at_path(edge[4], key) for edge in edges] if "." in key else [edge[4].get(key) for edge in edges]
        if None in values:
            default = self.defaults.get(name)
            # Every tool with an attribute called weight takes a missing one for 1.
            default = "1" if default is None and is_the_weight and name.lower() == "weight" else default
            values = [default if value is None else value for value in values]
        return _strings(values)

    def _edge_rows(self, edges: list[Edge], scan: Scan) -> CheckedRows:
        lines, sources, targets, _, _ = zip(*edges, strict=True)
        plan, endpoints = scan.plan, (_strings(sources), _strings(targets))
        ids = cast(Strings, paired(*endpoints))

        def column(at: int) -> Strings:
            return endpoints[at] if at < len(ENDPOINTS) else self._cells(edges, plan.names[at], at == plan.weight)

        return self._checker(scan, lines, ids).finish(column, ids if (plan.source, plan.target) == (0, 1) else None)

    def _decode(self, scan: Scan) -> Iterator[CheckedRows]:
        yield self._bad
        nodes_so_far = 0
        for nodes, edges in self.spooled():
            if nodes:
                yield from self._node_rows(nodes, nodes_so_far, scan)
            if edges:
                yield self._edge_rows(edges, scan)
            nodes_so_far += len(nodes)

    def sniffed(self, draft: ReadPlan) -> Sniffed:
        """Plans the reading, once the whole document has been parsed and flushed."""
        request, present = self.request, [self.late_names.get(name, name) for name in self._names]
        has_weights = weight_among(present) is not None
        declared = [name for name in self.defaults if name != "weight" or not has_weights]
        directions = {self.is_directed if one is None else one for one in self._directions} or {self.is_directed}
        is_mixed = len(directions) > 1
        names = names_with_endpoints(list(dict.fromkeys(declared + present + ([_DIRECTION] if is_mixed else []))))
        if self.counts.binding and request.options.base is not None:
            self.counts = self.counts._replace(base=request.options.base)
        draft = draft._replace(
            names=names,
            width=len(names),
            endpoints_by="format",
            weight=weight_among(names) if has_weights and self.declares_weights else None,
            direction=len(names) - 1 if is_mixed else None,
            undirected=directions == {False},
            counts=self.counts if self._directions else self.counts._replace(edges=self.counts.edges or 0),
        )
        kind = "partly directed" if is_mixed else "directed" if True in directions else "undirected"
        request = replace(request, options=replace(request.options, source=None, target=None))
        sniffed = planned(draft, Sample(typed=True), request, self._decode, f"{self.what}, {kind}", self.unit)
        return sniffed._replace(doubts=sniffed.doubts._replace(lists_every_node=self.lists_every_node))
