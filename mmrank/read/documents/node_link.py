"""A graph as one JSON document: the nodes and links of NetworkX and D3, or Cytoscape's elements."""

from collections.abc import Iterable, Sequence
from itertools import chain, count, repeat
from typing import Any

import numpy as np

from mmrank.messages import counted, quoted
from mmrank.read.documents.collector import Collector, EnoughRowsError, is_true
from mmrank.read.documents.json_text import JsonText
from mmrank.read.rows.counts import Extent
from mmrank.read.sniff.names import find, known_endpoints
from mmrank.spelling import option

WHAT = "JSON document"
_LISTS = ("nodes", "links", "edges", "elements")
# In graphology's `attributes` these keys are the user's own, and say nothing about ids or direction.
_RESERVED = ("id", "key", "directed", "undirected")
# Any number with this many digits fits an int64.
_MOST_DIGITS = 18


def _as_objects(items: list[Any], fields: Sequence[str]) -> list[dict[str, Any]]:
    """Turns each node or link into a flat object. An array has these `fields`, and a plain value is the first of them.

    Cytoscape wraps an item in `data`, and graphology wraps all but its ids in `attributes`.
    """

    def as_object(item: Any) -> dict[str, Any]:
        if isinstance(item, dict) and isinstance(item.get("attributes"), dict):
            return {key: value for key, value in item["attributes"].items() if key not in _RESERVED} | item
        if isinstance(item, dict):
            return item["data"] if isinstance(item.get("data"), dict) and fields[0] not in item else item
        return dict(zip(fields, item if isinstance(item, list) else [item], strict=False))

    are_plain = set(map(type, items)) == {dict} and {"data", "attributes"}.isdisjoint(chain.from_iterable(items))
    return items if are_plain else list(map(as_object, items))


def _as_number(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return int(value) if isinstance(value, str) and value.isdecimal() and len(value) <= _MOST_DIGITS else value


def _widen(extent: Extent, values: Iterable[Any]) -> None:
    numbers = [] if extent.text else list(values)
    extent.text = extent.text or not set(map(type, numbers)) <= {int}
    if numbers and not extent.text:
        extent.low, extent.high = min(extent.low, *numbers), max(extent.high, *numbers)


def _is_a_link(element: Any, data: dict[str, Any]) -> bool:
    group = element.get("group") if data is not element and isinstance(element, dict) else None
    return group == "edges" if group in ("nodes", "edges") else "source" in data or "target" in data


def _direction_of(link: dict[str, Any]) -> bool | None:
    if link.get("directed") is not None:
        return is_true(link["directed"])
    return None if link.get("undirected") is None else not is_true(link["undirected"])


def _id_of(endpoint: Any) -> Any:
    """After a layout, D3's links hold the nodes themselves."""
    if not isinstance(endpoint, dict):
        return endpoint
    return next((endpoint[key] for key in ("id", "index", "name") if key in endpoint), None)


class _Reader:
    def __init__(self, text: JsonText, graph: Collector) -> None:
        self.text, self.graph = text, graph
        self.nodes = self.links = 0
        self.has_links = self.has_ids = False
        # NetworkX writes a node that is a tuple as an array.
        self.has_tuples = False
        self.keys_of_endpoints: list[str] = []
        # The ranges of the nodes' numeric ids, of the links' endpoints, and of the endpoints if "1" counts as 1.
        self.ids, self.endpoints, self.spelled_endpoints = Extent(), Extent(), Extent()

    def take_nodes(self, items: list[Any]) -> None:
        nodes = _as_objects(items, ("id", "label"))
        labels = [node.get("label", node.get("name")) for node in nodes]
        ids = [node.get("id", node.get("key")) for node in nodes]
        self.has_ids = self.has_ids or ids.count(None) < len(ids)
        self.has_tuples = self.has_tuples or list in map(type, ids)
        names = [
            node.get("name", label) if id is None else id for node, id, label in zip(nodes, ids, labels, strict=True)
        ]
        _widen(self.ids, (number for number in map(_as_number, names) if type(number) is int))
        self.graph.nodes += zip(count(self.nodes + 1), names, labels)
        self.nodes += len(nodes)

    def _keys_of_endpoints(self, link: dict[str, Any]) -> list[str]:
        options, keys = self.graph.request.options, list(link)
        usual = known_endpoints(keys) or (None, None)
        usual = (keys.index("source"), keys.index("target")) if {"source", "target"} <= set(keys) else usual
        asked = (options.source, options.target)
        found = [at if name is None else find(keys, str(name)) for at, name in zip(usual, asked, strict=True)]
        if None in found:
            raise self.graph.request.refusal(
                f"the first link has the fields {', '.join(map(quoted, keys[:20]))}. Name two with "
                f"{option('source')} and {option('target')}"
            )
        return [keys[at] for at in found if at is not None]

    def take_links(self, items: list[Any]) -> None:
        links = _as_objects(items, ("source", "target", "weight"))
        self.graph.declares_weights &= isinstance(items[0], dict)
        self.keys_of_endpoints = self.keys_of_endpoints or self._keys_of_endpoints(links[0])
        endpoints = []
        for key in self.keys_of_endpoints:
            values = [link.pop(key, None) for link in links]
            if list in (kinds := set(map(type, values))) and not self.has_tuples:
                item = self.links + 1 + list(map(type, values)).index(list)
                raise self.graph.request.refusal(
                    f"in item {item}, an endpoint is a list, as in a hyperedge. Give it one node"
                )
            endpoints.append(list(map(_id_of, values)) if dict in kinds else values)
            _widen(self.endpoints, endpoints[-1])
            _widen(self.spelled_endpoints, map(_as_number, endpoints[-1]))
        has_directions = not {"directed", "undirected"}.isdisjoint(chain.from_iterable(links))
        directions = map(_direction_of, links) if has_directions else repeat(None)
        self.graph.edges += zip(count(self.links + 1), endpoints[0], endpoints[1], directions, links)
        self.links += len(links)

    def take_elements(self, items: list[Any]) -> None:
        elements = _as_objects(items, ("id",))
        are_links = list(map(_is_a_link, items, elements))
        nodes = [element for element, is_a_link in zip(elements, are_links, strict=True) if not is_a_link]
        links = [element for element, is_a_link in zip(elements, are_links, strict=True) if is_a_link]
        self.take_nodes(nodes)
        if links:
            self.take_links(links)

    def take_list(self, key: str) -> None:
        if key != "nodes" and self.links:
            raise self.graph.several_graphs(self.text.line)
        self.has_links |= key != "nodes"
        take = {"nodes": self.take_nodes, "elements": self.take_elements}.get(key, self.take_links)
        for items in self.text.items():
            take(items)

    def take_object(self, may_have_elements: bool = True) -> None:
        for key in self.text.keys():  # noqa: SIM118
            sign = self.text.next_sign()
            if key in _LISTS and sign == "[":
                self.take_list(key)
            elif key == "elements" and sign == "{" and may_have_elements:
                self.take_object(may_have_elements=False)
            elif key == "directed":
                self.graph.is_directed = is_true(self.text.value())
            elif key == "options" and sign == "{":  # graphology's
                self.graph.is_directed &= self.text.value().get("type") != "undirected"
            elif key == "hyperedges":
                raise self.graph.hyperedge(self.text.line)
            else:
                self.text.skip()

    def _endpoints_among_the_ids(self) -> set[bool]:
        """Returns which answers occur to "is this endpoint a node's id?". All endpoints must be valid positions."""
        is_an_id, is_an_endpoint = np.zeros((2, self.nodes), bool)
        self.graph.flush()
        for nodes, links in self.graph.spooled():
            numbers = (_as_number(node[1]) for node in nodes)
            is_an_id[[number for number in numbers if type(number) is int and 0 <= number < self.nodes]] = True
            is_an_endpoint[[_as_number(node) for link in links for node in link[1:3]]] = True
        return set(is_an_id[is_an_endpoint].tolist())

    def settle_the_ids(self) -> None:
        """Decides whether links name nodes by id or, as D3 and old NetworkX do, by their position in the list."""
        ids, request = self.ids, self.graph.request
        endpoints = self.endpoints if self.has_ids else self.spelled_endpoints
        are_the_positions = (ids.low, ids.high) == (0, self.nodes - 1)
        is_settled = endpoints.text or are_the_positions or (request.options.ids == "text" and self.has_ids)
        if is_settled or not self.nodes or not self.links:
            return
        if endpoints.low < 0 or endpoints.high >= self.nodes:
            if not self.has_ids and not (ids.low <= endpoints.low and endpoints.high <= ids.high):
                raise request.refusal(
                    f"its links name nodes from {endpoints.low} to {endpoints.high}, but it has "
                    f"{counted(self.nodes, 'node')} with no ids, which count from 0. Give each node its id"
                )
            return
        are_ids = self._endpoints_among_the_ids() if ids.low <= endpoints.high else {False}
        if len(are_ids) > 1 and self.has_ids and request.options.base != 0:
            raise request.refusal(
                "only some of the numbers in its links are ids of its nodes. If they are positions in the list of "
                f"nodes, use {option('base', 0)}; if they are ids, {option('ids', 'text')}"
            )
        self.graph.has_positions = False in are_ids or request.options.base == 0
        if self.graph.has_positions:
            request.remarks.describe(request.name, "its links name each node by its position, from 0")


def parse(graph: Collector) -> None:
    text = JsonText(graph)
    reader = _Reader(text, graph)
    graph.unit, graph.lists_every_node = "item", True
    try:
        if text.next_sign() == "[":
            reader.take_list("elements")
        else:
            reader.take_object()
        text.require_the_end()
    except EnoughRowsError:
        reader.has_links = True
    reader.settle_the_ids()
    if not reader.has_links:
        raise graph.request.refusal(
            "this JSON document has no list called links, edges or elements. Save the graph with one, as NetworkX's "
            "node_link_data does, or its edges as rows: JSON Lines from 'jq -c', or pandas' orient='records'"
        )
