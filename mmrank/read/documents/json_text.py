"""Walks the outer objects and arrays of a JSON document of any size. Python's own decoder reads what they hold."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mmrank.errors import InputError
from mmrank.limits import MAX_NESTING, MAX_ROW_BYTES
from mmrank.read.documents.characters import Characters
from mmrank.read.documents.collector import Collector

_BLANKS = re.compile(r"[ \t\r\n]*")
_CLOSERS = {"{": "}", "[": "]"}
# How often to guess where the last whole item of a chunk ends. A guess is wrong inside a string or a nested list.
_GUESSES = 3


class JsonText:
    def __init__(self, graph: Collector) -> None:
        self._graph, self._characters = graph, Characters(graph)
        self._chunks, self._decode = self._characters.chunks(), json.JSONDecoder().raw_decode
        self._text, self._at = "", 0
        # Whether the items in the text so far are still worth decoding together.
        self._may_guess = True

    @property
    def line(self) -> int:
        return self._characters.line + self._text.count("\n", 0, self._at)

    def _read_more(self) -> bool:
        if (chunk := next(self._chunks, None)) is not None:
            self._characters.line = self.line
            self._text, self._at, self._may_guess = self._text[self._at :] + chunk, 0, True
        return chunk is not None

    def next_sign(self) -> str:
        """Skips blanks and returns the next character without taking it, or "" at the end."""
        while True:
            self._at = _BLANKS.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _broken(self, cause: str) -> InputError:
        if not self.next_sign():
            return self._graph.cut_off(self.line)
        return self._graph.error(self.line, f"the JSON is broken or cut off ({cause}). Correct it, or save it again")

    def _take(self, signs: str) -> str:
        if not (sign := self.next_sign()) or sign not in signs:
            raise self._broken(f"expected {' or '.join(map(repr, signs))}")
        self._at += 1
        return sign

    def value(self) -> Any:
        self.next_sign()
        while True:
            try:
                found, end = self._decode(self._text, self._at)
            except ValueError as failure:
                is_too_long = len(self._text) - self._at > MAX_ROW_BYTES
                if not is_too_long and self._read_more():
                    continue
                position = getattr(failure, "pos", self._at)
                if is_too_long and (position >= len(self._text) - len("-Infinity") or "Unterminated" in str(failure)):
                    self._characters.line = self.line
                    raise self._characters.too_long() from None
                self._at = position
                cause = getattr(failure, "msg", "a number is too long")
                raise self._broken(cause.removesuffix(" at").lower()) from None
            # A number may go on in the next chunk, even after an `e` and its sign.
            if len(self._text) - end > len("e+") or not self._read_more():
                self._at = end
                return found

    def _is_empty(self, opener: str) -> bool:
        self._take(opener)
        if is_empty := self.next_sign() == _CLOSERS[opener]:
            self._at += 1
        return is_empty

    def keys(self) -> Iterator[str]:
        """Yields the keys of an object. Each value must be taken or skipped before the next key is asked for."""
        going_on = not self._is_empty("{")
        while going_on:
            if self.next_sign() != '"':
                raise self._broken("expected a name in quotes")
            key = self.value()
            self._take(":")
            yield key
            going_on = self._take(",}") == ","

    def _several_items(self) -> list[Any]:
        """Decodes in one call all the items that seem to end in the text so far. If that fails, decodes just one."""
        closer, end = _CLOSERS.get(self.next_sign(), ""), len(self._text)
        for _ in range(_GUESSES if self._may_guess else 0):
            if (end := self._text.rfind(f"{closer},", self._at, end)) < 0:
                break
            with suppress(ValueError):
                items, length = self._decode(f"[{self._text[self._at : end + len(closer)]}]")
                if items:
                    self._at += length - len("[]")
                    return list(items)
        self._may_guess = False
        return [self.value()]

    def items(self) -> Iterator[list[Any]]:
        """Yields the items of an array, several at a time."""
        going_on = not self._is_empty("[")
        while going_on:
            yield self._several_items()
            going_on = self._take(",]") == ","

    def skip(self, depth: int = 1) -> None:
        if depth > MAX_NESTING:
            raise self._graph.too_deep(self.line)
        if self.next_sign() == "{":
            for _ in self.keys():
                self.skip(depth + 1)
        elif self.next_sign() == "[":
            for _ in self.items():
                pass
        else:
            self.value()

    def require_the_end(self) -> None:
        if self.next_sign():
            raise self._graph.error(
                self.line, "more follows the JSON document. If those are rows, save one to a line, as 'jq -c' does"
            )

    def as_lines(self) -> Iterator[bytes]:
        """Rewrites a document that is an array of rows as JSON Lines."""
        encode = json.JSONEncoder(separators=(",", ":")).encode
        for items in self.items():
            yield "".join(f"{encode(item if isinstance(item, dict | list) else [item])}\n" for item in items).encode()
        self.require_the_end()
