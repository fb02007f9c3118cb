"""Adds up what the blocks of a file showed, and says it."""

from dataclasses import field

from mmrank.messages import Remarks, as_typed, counted
from mmrank.read.rows.checks import EXAMPLES, CheckedRows
from mmrank.read.rows.counts import Extent
from mmrank.read.rows.scan import Scan
from mmrank.records import dataclass

_NOTES = {
    "comment": ("comment", "skipped {} among the rows"),
    "repeated header": ("repeat", "skipped {} of the header"),
    "escaped": ("row", "in {}, a backslash before a quote was read as an escape"),
    "zero": ("stored zero", "left out {} (with --weight they are edges of weight 0)"),
    "literal": ("triple", "left out {} with a literal for the object"),
    "skipped group": ("row group", "did not read {} in which no row can match --where"),
    "empty list": ("row", "{} had a source and no targets, which declares a node"),
    "node": ("row", "{} had an id and no ends, which declares a node"),
}
# Skipping such a row would be a guess too.
_REFUSALS = {
    "hash row": "this row begins with '#'. If it is a comment, use --comments '#'; if it is an edge, --ids text",
    "swallowed rows": "a quoted id holds a line end and the delimiter. If that is so, use --quotes; if the quote is "
    "part of an id, --no-quotes",
    "reordered header": "the header comes again, with its columns in another order. Give the parts as separate files",
    "late weight": "this row has a weight, unlike the first rows. Use --no-weight, or name its column with --weight",
}
_NAME_THE_MARK = "Name the decimal mark with --decimal"


@dataclass
class Findings:
    """With `may_skip`, the file is of a kind that --on-bad-row applies to."""

    scan: Scan
    may_skip: bool
    rows: int = 0
    filtered: int = 0
    bad: int = 0
    word: bytes = b""
    extent: Extent = field(default_factory=Extent)
    examples: list[tuple[int, str]] = field(default_factory=list)
    events: dict[str, tuple[int, int]] = field(default_factory=dict)

    def absorb(self, checked: CheckedRows) -> None:
        error, events = self.scan.error, self.events
        for event in checked.events.keys() & _REFUSALS.keys():
            raise error(checked.events[event][1], as_typed(_REFUSALS[event]))
        if checked.bad and not self.scan.skips_bad_rows:
            line, complaint = min(checked.examples)
            raise error(line, complaint + (f", or use {as_typed('--on-bad-row skip')}" if self.may_skip else ""))
        self.rows += checked.rows
        self.filtered += checked.filtered
        self.bad += checked.bad
        self.word = self.word or checked.word
        self.examples = sorted(self.examples + checked.examples)[:EXAMPLES]
        for event, (count, line) in checked.events.items():
            earlier, first = events.get(event, (0, line))
            events[event] = earlier + count, first
        if "decimal point" in events and (comma := events.get("decimal comma") or events.get("unsure comma")):
            other = f"{self.scan.unit} {events['decimal point'][1]}"
            raise error(comma[1], f"this weight has a comma, but {other} has a point. {as_typed(_NAME_THE_MARK)}")
        self.extent.include(checked.batch)

    def conclude(self, remarks: Remarks) -> None:
        name, unit, events = self.scan.name, self.scan.unit, self.events
        for mark, sure in (("comma", "decimal comma"), ("point", "sure point")):
            if f"unsure {mark}" in events and sure not in events:
                complaint = f"the {mark} in this number may mark decimals or thousands. {as_typed(_NAME_THE_MARK)}"
                raise self.scan.error(events[f"unsure {mark}"][1], complaint)
        if "decimal comma" in events:
            remarks.describe(name, "weights have decimal commas")
        for event, (noun, note) in _NOTES.items():
            if event in events:
                remarks.describe(name, as_typed(note).format(counted(events[event][0], noun)))
        if self.bad:
            shown = "; ".join(f"{unit} {line}: {why.rpartition('. ')[0]}" for line, why in self.examples)
            remarks.warn(f"{name}: skipped {counted(self.bad, 'bad row')} ({shown}).")
