"""Makes ids and labels readable and short enough for the page."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from urllib.parse import unquote

from mmrank.messages import printable
from mmrank.output.cells import shortened, width_of
from mmrank.output.report.content import Node

# So many characters fit across a phone.
_LONGEST_SHOWN = 40
# Browsers and servers take addresses up to about this long, and the page must not grow with the ids.
_LONGEST_KEPT = 2000
# The arc diagram has the least room for a name, so no shorter one is ever cut.
_SHORTEST_SHORTENED = 28
# The pieces of an address or a path, each with the marks before it.
_PARTS = re.compile(r"[/?&#]*[^/?&#]+|[/?&#]+")
_ADDRESS_START = re.compile(r"https?:", re.IGNORECASE)
_ADDRESS = re.compile(r"(https?://(?:www\.)?)[^\s/]\S*", re.IGNORECASE)
# Encoded signs that give an address its structure stay as they are, or two addresses could look alike.
_ENCODED = re.compile(r"(?:%(?!2[356BF]|3[DF])[0-9A-F]{2})+", re.IGNORECASE)


def readable(value: str) -> str:
    """An address or a path with `caf%C3%A9` as `café`. What would not be plain letters or blanks stays encoded."""

    def decoded(found: re.Match[str]) -> str:
        letters = unquote(found[0], errors="surrogateescape")
        return letters if letters.isprintable() else found[0]

    return _ENCODED.sub(decoded, value) if "/" in value else value


def _kept(value: str) -> str:
    return value if len(value) <= _LONGEST_KEPT else value[:_LONGEST_KEPT] + "…"


def plain(value: str) -> str:
    return printable(_kept(value))


def address(value: str) -> str | None:
    """The value, if it is one that a link may lead to."""
    return value if _ADDRESS.fullmatch(value) and plain(value) == value else None


class Shortener:
    """Shortens the names on one page. What most of the long ones share says least, so that goes first."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        long = [readable(name) for node in nodes for name in (node.id, node.label) if len(name) > _SHORTEST_SHORTENED]
        counts = Counter(part for name in long for part in set(_PARTS.findall(name[:_LONGEST_KEPT])))
        self._shared = {part for part, count in counts.items() if count > max(len(long) / 2, 1)}

    def brief(self, value: str, width: int = _LONGEST_SHOWN) -> str:
        """The value as printable text of at most this width."""
        as_address = _ADDRESS.fullmatch(value)
        value = printable(readable(_kept(value)))
        if width_of(value) > width and as_address:
            without_scheme = value[as_address.end(1) :]
            value = without_scheme if width_of(without_scheme) <= width else self._own_parts(value, without_scheme)
        elif width_of(value) > width:
            value = self._own_parts(value, value)
        return value if width_of(value) <= width else shortened(value, width)

    def _own_parts(self, value: str, otherwise: str) -> str:
        """The value with an ellipsis for each run of shared parts, or `otherwise` if it has no other part."""
        parts = _PARTS.findall(value)
        own = [part for part in parts if part not in self._shared and not _ADDRESS_START.fullmatch(part)]
        if not own:
            return otherwise
        runs = groupby(parts, key=own.__contains__)
        return "".join("".join(run) if is_own else "…" for is_own, run in runs).replace("…//", "")
