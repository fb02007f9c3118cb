"""Adds up what the checks found in the blocks of a file, and turns that into notes, warnings and errors."""

from dataclasses import dataclass, field

from mmrank.messages import Remarks, counted
from mmrank.read.rows.checks import EXAMPLES, CheckedRows, Scan
from mmrank.read.rows.counts import Extent
from mmrank.spelling import option

# For each event: the noun that it is counted in, and its note.
_NOTES = {
    "comment": ("comment", "skipped {} among the rows"),
    "repeated header": ("repeat", "skipped {} of the header"),
    "escaped": ("row", "in {}, a backslash before a quote was read as an escape"),
    "zero": ("stored zero", f"left out {{}} (with {option('weight')} they are edges of weight 0)"),
    "literal": ("triple", "left out {} with a literal for the object"),
    "skipped group": ("row group", f"did not read {{}} in which no row can match {option('where')}"),
    "empty list": ("row", "{} had a source and no targets, which declares a node"),
    "node": ("row", "{} had an id but no source or target, which declares a node"),
}
# These events stop the run even if bad rows are skipped, since skipping the row would be a guess too.
_REFUSALS = {
    "hash row": f"this row begins with '#'. If it is a comment, use {option('comments', '#')}; if it is an edge, "
    f"{option('ids', 'text')}",
    "swallowed rows": f"a quoted id holds a line end and the delimiter. If that is so, use {option('quotes', True)}; "
    f"if the quote is part of an id, {option('quotes', False)}",
    "reordered header": "the header comes again, with its columns in another order. Give the parts as separate files; "
    f"if this row is an edge, leave the header out with {option('skip_rows', 1)} {option('header', False)}",
    "late weight": f"this row has a weight, unlike the first rows. Use {option('weight', False)}, or name its column "
    f"with {option('weight')}",
}


@dataclass(eq=False, repr=False)
class Findings:
    """The totals of one file."""

    scan: Scan
    total: CheckedRows = field(default_factory=CheckedRows)
    extent: Extent = field(default_factory=Extent)

    def absorb(self, checked: CheckedRows) -> None:
        error, total, events = self.scan.error, self.total, self.total.events
        if refusals := [(line, _REFUSALS[event]) for event, (_, line) in checked.events.items() if event in _REFUSALS]:
            raise error(*min(refusals))
        if checked.bad and not self.scan.skips_bad_rows:
            line, complaint = min(checked.examples)
            way_round = f", or use {option('on_bad_row', 'skip')}" if self.scan.takes_options else ""
            raise error(line, complaint + way_round)
        total.rows += checked.rows
        total.filtered += checked.filtered
        total.bad += checked.bad
        total.word = total.word or checked.word
        total.examples = sorted(total.examples + checked.examples)[:EXAMPLES]
        for event, (count, line) in checked.events.items():
            earlier, first = events.get(event, (0, line))
            events[event] = earlier + count, first
        if "decimal point" in events and (comma := events.get("decimal comma") or events.get("unsure comma")):
            other = f"{self.scan.unit} {events['decimal point'][1]}"
            raise error(comma[1], f"this weight has a comma, but {other} has a point. {self.scan.decimal_remedy}")
        self.extent.include(checked.batch)

    def conclude(self, remarks: Remarks) -> None:
        name, unit, total, events = self.scan.name, self.scan.unit, self.total, self.total.events
        for mark, sure in (("comma", "decimal comma"), ("point", "sure point")):
            if f"unsure {mark}" in events and sure not in events:
                complaint = f"the {mark} in this number may mark decimals or thousands. {self.scan.decimal_remedy}"
                raise self.scan.error(events[f"unsure {mark}"][1], complaint)
        if "decimal comma" in events:
            remarks.describe(name, "weights have decimal commas")
        for event, (noun, note) in _NOTES.items():
            if event in events:
                remarks.describe(name, note.format(counted(events[event][0], noun)))
        if total.bad:
            shown = "; ".join(f"{unit} {line}: {why.rpartition('. ')[0]}" for line, why in total.examples)
            remarks.warn(f"{name}: skipped {counted(total.bad, 'bad row')} ({shown}).")
