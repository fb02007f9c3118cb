"""Reads one file of text: works out its format, then hands it to the right parser."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mmrank.arrays.batch import Batch
from mmrank.errors import InputError, UsageError
from mmrank.limits import MAX_NODES
from mmrank.messages import counted, quoted
from mmrank.options import InputOptions, flag
from mmrank.read.files import encoding
from mmrank.read.files.signatures import refuse_foreign_text
from mmrank.read.files.sources import Stream
from mmrank.read.meaning.checks import CheckedRows
from mmrank.read.meaning.columns import Content
from mmrank.read.meaning.declared import Claim, claim_in_comments, count_of, matrix_market_claim
from mmrank.read.meaning.findings import Extent, Findings
from mmrank.read.text import preamble
from mmrank.read.text.blocks import block_of
from mmrank.read.text.delimited import RowParser
from mmrank.read.text.dialect import guess_dialect
from mmrank.read.text.layout import Context, Layout, guess_layout
from mmrank.read.text.lists import ListReader
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers

_COUNT_LINE = re.compile(r"[ \t]*(\d+)[ \t]+(\d+)[ \t]*", re.ASCII)
_HEAD = 1 << 14
_BANNER = re.compile(r"\s*%%?matrixmarket", re.IGNORECASE)


def refuse_options(options: InputOptions, keywords: str, what: str) -> None:
    for keyword in keywords.split():
        if keyword in options.given():
            raise UsageError(f"{flag(keyword)} does not apply to {what}. Leave it out, or check --from.")


@dataclass
class TextReader:
    """Afterwards, `claim` is what the file declared, and `layout` can guide the reading of the next shard."""

    options: InputOptions
    content: Content
    findings: Findings
    budget: Budget
    folder: Path
    wrapping: list[str]
    layout: Layout | None = None
    claim: Claim | None = None
    may_be_counted: bool = True

    def _describe(self, text: str) -> None:
        self.findings.remarks.describe(self.findings.name, ", ".join([*self.wrapping, text]))

    def read(self, raw: Stream) -> Iterator[Batch]:
        stream, known = encoding.as_utf8(raw, self.options.encoding)
        if known == "utf-8":
            self.findings.events["utf-8"] = 0, 0
        elif known:
            self.wrapping = [*self.wrapping, known]
        preamble.skip_lines(stream, self.options.skip_rows)
        first = preamble.peek_line(stream) or ""
        if separator := re.fullmatch(r'"?sep=([\t -!#-~])"?[,;\t]*', first, re.IGNORECASE):
            self.options = replace(self.options, delimiter=self.options.delimiter or separator[1])
            preamble.skip_lines(stream)
        if self.options.format == "mtx" or (self.options.format is None and _BANNER.match(first)):
            return self._matrix_market(stream, first)
        comments = preamble.leading_comments(stream, self.options.comments)
        if self.options.format is None:
            refuse_foreign_text(stream.name, stream.peek(8192))
        if self.content != "edges":
            return self._rows(stream, self.options, "a list")
        self.claim = claim_in_comments(stream.name, comments, self.options)
        kind = self.options.format or self._list_format(stream.peek(_HEAD))
        if kind in ("adjacency", "adjlist", "matrix"):
            return self._lists(stream, kind)
        line = preamble.peek_line(stream) or ""
        if kind == "counted":
            return self._counted(stream, line)
        counts = _COUNT_LINE.fullmatch(line) if kind is None and self.may_be_counted else None
        if counts and not (self.claim or self.options.header) and 0 < count_of(counts[1]) <= MAX_NODES:
            last_comment = comments[-1][1] if comments else ""
            return self._perhaps_counted(stream, line, last_comment, count_of(counts[1]), count_of(counts[2]))
        what = "KONECT edges" if self.claim and self.claim.base else "edges"
        return self._rows(stream, self.options, what, comments[-1][1] if comments else "")

    def _list_format(self, head: bytes) -> str | None:
        """`adjacency` or `matrix`, if the text begins like one of those."""
        options = self.options
        if options.header or options.source or options.target or (self.claim and self.claim.edges is not None):
            return None
        rows = [line.replace(b",", b" ").split() for line in head.splitlines()[:200] if line.strip()[:1] not in b"#%"]
        if not rows:
            return None
        if head.splitlines()[0].strip().isdigit() and all(word.isdigit() for row in rows[:3] for word in row[:3]):
            return "adjacency"
        square = len(rows) > 2 and all(len(row) == len(rows) for row in rows)
        binary = {word for row in rows[:-1] or rows for word in row[:-1]} <= {b"0", b"1", b"0.0", b"1.0"}
        return "matrix" if binary and (len(rows[0]) > 32 or (square and options.weight is None)) else None

    def _parser(
        self,
        stream: Stream,
        options: InputOptions,
        what: str,
        last_comment: str,
        sample: bytes,
        may_have_header: bool = True,
    ) -> RowParser:
        dialect, rows = guess_dialect(sample, options, self.content)
        context = Context(options, self.content, stream.line, last_comment, self.layout, may_have_header)
        self.layout = layout = guess_layout(dialect, rows, context, self.findings)
        preamble.skip_lines(stream, layout.lines_to_skip)
        self._describe(f"{what} {dialect}, {'with a' if layout.roles.names else 'no'} header; {layout.roles}")
        return RowParser(layout, options)

    def _rows(self, stream: Stream, options: InputOptions, what: str, last_comment: str = "") -> Iterator[Batch]:
        if sample := preamble.sample(stream):
            parser = self._parser(stream, options, what, last_comment, sample)
            yield from map(self.findings.absorb, parser.checked_blocks(stream, self.budget))

    def _matrix_market(self, stream: Stream, banner: str) -> Iterator[Batch]:
        refuse_options(self.options, "header", "a Matrix Market file")
        preamble.leading_comments(stream, "%")
        self.claim = matrix_market_claim(
            stream.name, banner, stream.line, preamble.peek_line(stream) or "", self.options
        )
        preamble.skip_lines(stream)
        weight = 3 if self.options.weight in ("weight", "value") else self.options.weight
        options = replace(self.options, delimiter=" ", header=False, comments="%", weight=weight)
        return self._rows(stream, options, "Matrix Market entries")

    def _lists(self, stream: Stream, kind: str) -> Iterator[Batch]:
        unusable = "source target where header" + ("" if kind == "matrix" else " weight")
        refuse_options(self.options, unusable, f"the {kind} format of {stream.name}")
        reader = ListReader(stream, self.options, self.findings, self.budget)
        if kind == "adjlist":
            self._describe("lines of a source and its targets")
            yield from reader.sources_with_targets()
        elif kind == "matrix":
            self._describe("a dense matrix with a row for each source (--from edges overrules)")
            self.claim = yield from reader.dense_matrix()
        else:
            self._describe("a node count, then each node's targets on its line")
            self.claim = yield from reader.counted_lists(self.folder)

    def _counted(self, stream: Stream, line: str) -> Iterator[Batch]:
        if not (counts := _COUNT_LINE.fullmatch(re.sub("[,;]", " ", line))):
            raise InputError(f"{stream.name}, line {stream.line}: expected 'N M', not {quoted(line)}. Check --from.")
        self.claim = Claim(stream.name, stream.line, count_of(counts[1]), count_of(counts[2]), binding=True)
        preamble.skip_lines(stream)
        return self._rows(stream, replace(self.options, header=bool(self.options.header)), "counted edges")

    def _perhaps_counted(self, stream: Stream, line: str, comment: str, nodes: int, edges: int) -> Iterator[Batch]:
        """Hold the first line back until the rest shows whether it is a count line or an edge."""
        findings, number = self.findings, stream.line
        preamble.skip_lines(stream)
        sample = preamble.sample(stream) or line.encode()
        parser = self._parser(stream, self.options, "edges", comment, sample, may_have_header=False)
        held = parser.parse(block_of(line.encode(), number), Buffers())
        rows, extent, pending = 0, Extent(), True
        for checked in parser.checked_blocks(stream, self.budget):
            rows += checked.rows
            extent.include(checked.batch)
            # Releasing the edge early keeps a sorted file sorted.
            if pending and (rows > edges or extent.base_for(nodes, None) is None):
                pending = False
                yield self._first_edge(held, number, line)
            yield findings.absorb(checked)
        fits = extent.base_for(nodes, None) is not None
        if fits and rows == edges:
            self.claim = Claim(stream.name, number, nodes, edges)
            counts = f"{counted(nodes, 'node')} and {counted(edges, 'edge')}"
            findings.remarks.note(
                f"{stream.name}: line {number} declares {counts} (if it is an edge, use --from edges)"
            )
            return
        if pending:
            yield self._first_edge(held, number, line)
        if fits and rows:
            findings.remarks.warn(
                f"{stream.name}, line {number}: {quoted(line)} was read as an edge, but would be a count line if "
                f"{edges:,} rows followed and not {rows:,}. Use --from counted or --from edges to say which."
            )

    def _first_edge(self, held: CheckedRows, number: int, line: str) -> Batch:
        if held.bad and not self.findings.skip_bad_rows:
            raise self.findings.error(
                number,
                f"{quoted(line)} is neither an edge like the others nor their count. Check that the file is whole, "
                "or use --from counted --ignore-counts",
            )
        return self.findings.absorb(held)
