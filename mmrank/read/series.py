"""Reads files one after another. Each is sniffed once and decoded by its plan. Later ones are bound to the first."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, NameFinder, paired
from mmrank.arrays.digests import Fingerprint
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.read import formats
from mmrank.read.files.ahead import Opening, openings
from mmrank.read.files.archives import data_files
from mmrank.read.files.encoding import EncodingError
from mmrank.read.files.sources import Partitions, Source
from mmrank.read.rows.cells import Cells
from mmrank.read.rows.checks import CheckedRows, Scan
from mmrank.read.rows.counts import Extent, Tally, is_a_count_line
from mmrank.read.rows.findings import Findings
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.rows.predicates import Predicate, Sightings, by_column
from mmrank.read.sniff.names import find
from mmrank.read.sniff.request import Doubts, Request, Sniffed
from mmrank.spelling import option

# A word in so few of the rows, among integers, is likelier a mistake than an id.
_RARE = 1 / 100
# If only the start of an input is wanted, so many shards are read, which is enough to meet an odd one.
_FIRST_FILES = 20


def mark_of(side: str) -> bytes:
    return f"{side}:".encode(errors="backslashreplace")


def with_sides(batch: Batch, sides: Sequence[str]) -> Batch:
    """Put the name of its side before each id. Nodes that come among the edges are sources."""
    if not sides:
        return batch
    # Integers are spelled afresh, so that 1.0 and 1 stay one id.
    ids = batch.ids if isinstance(batch.ids, Strings) else integers.spell(batch.ids)
    sources = ids[0::2].prefixed(mark_of(sides[0]))
    targets = ids[1::2].prefixed(mark_of(sides[0 if batch.nodes_only else 1]))
    return replace(batch, rows=paired(sources, targets), spellings=None)


class OpenDoubts(NamedTuple):
    """The doubts about one file."""

    file: str
    plan: ReadPlan
    doubts: Doubts
    is_change: bool


def _typed(value: str) -> object:
    """The value that a folder's name spells: `1.0` and `01` are 1, and `True` is `true`. `1.10` may be a version."""
    if whole := re.fullmatch(r"(-?\d{1,18})(\.0+)?", value, re.ASCII):
        return int(whole[1])
    return value.lower() if value.lower() in ("true", "false") else value


@dataclass(eq=False, repr=False)
class Series:
    """The files of edges, of nodes or of seeds in one input. `plan` is that of the first."""

    request: Request
    advance: Callable[[int], object] = lambda size: None
    look_up: NameFinder | None = None
    # What becomes of the ids that are words among integers.
    words: Literal["refused if rare", "refused", "kept"] = "refused if rare"
    # If set, each file's fingerprint is added here, under its real path.
    fingerprints: dict[str, Fingerprint] | None = None
    plan: ReadPlan | None = None
    open_doubts: list[OpenDoubts] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    sightings: Sightings = field(default_factory=Sightings)
    extent: Extent = field(default_factory=Extent)
    files: int = 0
    rows: int = 0
    filtered: int = 0
    filtered_files: int = 0
    edges: int = 0
    one_way_edges: int = 0
    nodes: int = 0
    # False if the request has `most_rows`, and there were more.
    is_whole: bool = True
    _fingerprint: Fingerprint | None = None
    _rows_with_words: int = 0
    _first_word: str = ""

    def _scan(self, sniffed: Sniffed, request: Request) -> Scan:
        plan, options = sniffed.plan, request.options
        in_place = f" in place of {option('weight')}" if options.weight else ""
        no_weight = f", use {option('weight', False)}{in_place}"
        return Scan(
            request.name,
            plan,
            request.budget,
            sniffed.unit,
            # The conditions on partitions were applied before the file was opened.
            [(column, Predicate(condition, self.sightings)) for column, condition in plan.conditions if column >= 0],
            None if plan.sides else self.look_up,  # those ids have yet to get their sides
            skips_bad_rows=options.on_bad_row == "skip",
            ignores_counts=options.ignore_counts,
            has_edges=request.content == "edges",
            takes_options=request.is_input,
            has_scores=request.content == "scores",
            without_weights=no_weight if request.content == "edges" and not request.is_change else "",
        )

    def _batches(self, checked: CheckedRows, plan: ReadPlan) -> Iterator[Batch]:
        # The builder mirrors a whole graph, but the files of an update need not agree.
        mirrors = plan.undirected and self.request.is_change and not self.request.options.undirected
        for batch in filter(None, (checked.nodes, checked.batch)):
            self.extent.include(batch)
            batch.nodes_only |= self.request.content == "nodes"
            if self._fingerprint is not None and not batch.nodes_only:
                self._fingerprint.add(batch)
            batch = with_sides(batch, plan.sides)
            yield batch
            if batch.nodes_only:
                self.nodes += len(batch)
                continue
            runs_back = np.ones(len(batch), bool) if mirrors else checked.runs_back
            self.edges += len(batch)
            self.one_way_edges += len(batch) - (0 if runs_back is None else int(runs_back.sum()))
            if runs_back is not None and (backwards := batch.turned_round(runs_back)):
                yield backwards

    def _with_counts_settled(self, sniffed: Sniffed, findings: Findings) -> Generator[Batch, None, ReadPlan]:
        """Decide whether a first line of two numbers was counts or an edge. Yields any edge, and returns the plan."""
        plan, counts = findings.scan.plan, findings.scan.plan.counts
        if counts is None or not counts.may_be_an_edge:
            return plan
        if is_a_count_line(findings.scan.name, counts, findings.total.rows, findings.extent):
            return plan._replace(format="counted", counts=counts._replace(may_be_an_edge=False))
        for checked in sniffed.decode_the_counts(findings.scan):
            findings.absorb(checked)
            yield from self._batches(checked, plan)
        return plan._replace(counts=None)

    def _decode(self, sniffed: Sniffed, request: Request) -> Iterator[Batch]:
        plan = sniffed.plan
        is_first = not (self.edges or self.nodes or self.filtered)
        if is_first:
            self.plan = plan
        request.remarks.describe(request.name, sniffed.what)
        findings = Findings(self._scan(sniffed, request))
        total = findings.total
        for checked in sniffed.decode(findings.scan):
            findings.absorb(checked)
            yield from self._batches(checked, plan)
            if request.most_rows is not None and total.rows > request.most_rows:
                self.is_whole = False
                break
        else:
            plan = yield from self._with_counts_settled(sniffed, findings)
        if "word" in total.events:
            count, line = total.events["word"]
            self._rows_with_words += count
            self._first_word = self._first_word or f"{request.name}, {sniffed.unit} {line}: {quoted(total.word)}"
        findings.conclude(request.remarks)
        if plan.format != sniffed.plan.format:
            note = f"its first line has the counts ({option('format', 'edges')} overrules)"
            request.remarks.describe(request.name, note)
        if is_first:
            self.plan = plan
        self.files += 1
        self.rows += total.rows
        self.filtered += total.filtered
        if plan.counts:
            self.tallies.append(Tally(request.name, plan.counts, total.rows))
        if sniffed.doubts != Doubts():
            self.open_doubts.append(OpenDoubts(request.name, plan, sniffed.doubts, request.is_change))

    def _sniff_and_decode(
        self, sniff: Callable[[Request], Sniffed], name: str, partitions: Partitions
    ) -> Iterator[Batch]:
        known = self.request.known if self.request.is_change else self.plan or self.request.known
        with ExitStack() as resources:
            request = replace(self.request, known=known, name=name, partitions=partitions, resources=resources)
            try:
                yield from self._decode(sniff(request), request)
            except EncodingError as failure:
                way_round = f", or name the {option('encoding')} if all the files have it, such as cp1252"
                remedy = f"Save it as UTF-8{way_round if request.is_input else ''}"
                raise InputError(f"{failure.with_options}. {remedy}.") from None
            except RecursionError:
                raise request.refusal("a value in it is nested too deeply. Save the graph flat") from None

    def _passes(self, name: str, value: str, predicate: Predicate) -> bool:
        """Whether the file called `name` passes, given this value in the name of its folder."""
        options = self.request.options
        if predicate.condition.operator in ("=", "!="):
            equal = [allowed for allowed in predicate.condition.values if _typed(allowed) == _typed(value)]
            value = equal[0] if equal else value
        texts = Strings.of([value.encode(errors="surrogateescape")])
        cells = Cells(texts, ReadPlan("", date_format=options.date_format))
        passing, is_bad = predicate.verdicts(cells)
        if is_bad is None or not is_bad[0]:
            return bool(passing[0])
        complaint = f"{name}: in the name of its folder, {predicate.complaint(cells, 0)}"
        if options.on_bad_row != "skip":
            raise InputError(f"{complaint}, or use {option('on_bad_row', 'skip')}.")
        self.request.remarks.warn(f"{complaint}. The file is skipped.")
        return False

    def _is_filtered_out(self, name: str, partitions: Partitions) -> bool:
        keys = [key for key, _ in partitions]
        conditions = by_column(self.request.conditions(), partial(find, keys)) if keys else ()
        verdicts = [self._passes(name, partitions[at][1], Predicate(one, self.sightings)) for at, one in conditions]
        self.filtered_files += not all(verdicts)
        return not all(verdicts)

    def _refuse_an_unseen_cut(self, name: str) -> None:
        request = self.request
        if not request.options.ignore_counts:
            remedy = f"Use {option('ignore_counts', True)} to accept that" if request.is_input else "Download it first"
            raise InputError(
                f"{name}: the server does not say where the file ends, so a download that broke off would look whole. "
                f"{remedy}."
            )

    def _read(self, source: Source, opening: Opening) -> Iterator[Batch]:
        if self.fingerprints is not None:
            self._fingerprint = self.fingerprints.setdefault(source.real_path, Fingerprint())
        with opening as packed, closing(data_files(packed, self.request.folder, self.request.remarks)) as files:
            for file in files:
                if source.remote is not None and source.remote.may_be_cut_off_unseen and not file.wrapping:
                    self._refuse_an_unseen_cut(file.name)
                is_empty = not file.is_a_whole_zip and file.companion is None and not file.stream.peek(1)
                if is_empty or self._is_filtered_out(file.name, file.partitions):
                    continue
                yield from self._sniff_and_decode(partial(formats.sniff, file), file.name, file.partitions)
                if not self.is_whole:
                    return

    def _check_words_among_integers(self) -> None:
        is_skipping = self.request.options.on_bad_row == "skip"
        is_settled = self.words == "kept" or (is_skipping and self.words == "refused")
        if is_settled or not self._rows_with_words or not self.is_whole:
            return
        as_text = f"use {option('ids', 'text')}"
        are_rare = self._rows_with_words <= _RARE * self.rows
        if (are_rare or self.words == "refused") and not is_skipping:
            raise InputError(
                f"{self._first_word} is no integer, unlike the other ids. Correct it, {as_text} if it is an id, or use "
                f"{option('on_bad_row', 'skip')}."
            )
        if is_skipping and not are_rare:
            raise InputError(
                f"{self._first_word} is the first of many ids that are no integers. To keep them, {as_text}."
            )

    def read(self, sources: Iterable[Source]) -> Generator[Batch, None, None]:
        request = self.request
        wanted = [source for source in sources if not self._is_filtered_out(source.name, source.partitions)]
        if request.most_rows is not None and len(wanted) > _FIRST_FILES:
            wanted, self.is_whole = wanted[:_FIRST_FILES], False
        with closing(openings(wanted, self.advance, request.budget, request.folder)) as each_opening:
            for source, opening in zip(wanted, each_opening, strict=True):
                yield from self._read(source, opening)
        self._check_words_among_integers()

    def read_object(self, name: str, value: Any) -> Generator[Batch, None, None]:
        from mmrank.read.formats import tables

        yield from self._sniff_and_decode(partial(tables.sniff_object, value), name, ())
        self._check_words_among_integers()
