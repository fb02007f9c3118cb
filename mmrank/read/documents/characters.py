"""The text of a document, as chunks, lines or tokens."""

import io
import re
from collections.abc import Iterator

from mmrank.errors import InputError
from mmrank.limits import MAX_ROW_BYTES
from mmrank.messages import size_text
from mmrank.read.documents.collector import Collector
from mmrank.read.files import encoding

# What is parsed from this much text takes a few megabytes.
CHUNK = 1 << 18
_COMMENTS = ("#", "//", "/*")
# The tokens that begin like this may be comments, or span lines.
_NOTABLE = '\n"<#/'


class Characters:
    """`line` is the number of the last line or token that was yielded. The collector is flushed before each chunk."""

    def __init__(self, graph: Collector) -> None:
        self._graph, self.line = graph, graph.stream.line

    def too_long(self) -> InputError:
        return self._graph.error(
            self.line,
            f"a line or a value from here on is longer than the limit of {size_text(MAX_ROW_BYTES)}. Check that its "
            "quotes and brackets are closed",
        )

    def chunks(self) -> Iterator[str]:
        for chunk in encoding.text_chunks(self._graph.stream, "UTF-8", CHUNK):
            self._graph.flush()
            yield chunk

    def lines(self) -> Iterator[str]:
        held, newlines = "", io.IncrementalNewlineDecoder(None, translate=True)
        for chunk in self.chunks():
            *whole, held = (held + newlines.decode(chunk)).split("\n")
            for line in whole:
                yield line
                self.line += 1
            if len(held) > MAX_ROW_BYTES:
                raise self.too_long()
        yield held

    def tokens(self, pattern: re.Pattern[str]) -> Iterator[str]:
        """Leaves out comments and line ends. The pattern must match those too, and a token that a chunk cuts off."""
        held, chunks = "", self.chunks()
        following = next(chunks, None)
        while following is not None:
            text, following = held + following, next(chunks, None)
            found = pattern.findall(text)
            # The last token may go on in the next chunk.
            held = found.pop() if following is not None and found and text.endswith(found[-1]) else ""
            for token in found:
                if token[0] not in _NOTABLE:
                    yield token
                    continue
                if token != "\n" and not token.startswith(_COMMENTS):
                    yield token
                self.line += token.count("\n")
            if len(held) > MAX_ROW_BYTES:
                raise self.too_long()
