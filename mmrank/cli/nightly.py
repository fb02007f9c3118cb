"""The options that hold a new ranking against the last one, which is the file that it replaces."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mmrank.cli.invocation import Invocation
from mmrank.errors import GuardError, InputError, UsageError
from mmrank.messages import log
from mmrank.options.declaration import PathName
from mmrank.options.output import DEFAULT_TOP, DiffOptions, OutputOptions
from mmrank.output.destination import is_standard_output, is_stream, size_of
from mmrank.output.writer import format_for, write_sheets
from mmrank.runtime.budget import Budget
from mmrank.spelling import option

_NEEDS_THE_LAST = ("warm", "changes", "fail_below")


class LastRanking:
    """The ranking in the -o file, ordered by the column `score`. `path` is None if it is missing or not needed."""

    def __init__(self, request: Invocation, output: OutputOptions, score: str, tol: float) -> None:
        self._request = request
        self._options = request.options(DiffOptions, by=None if score == "score" else score, tol=tol)
        self._changes = replace(output, to=format_for(request["changes"], None), top=DEFAULT_TOP, columns=None)
        self.is_compared = request["changes"] is not None or request["fail_below"] is not None
        self.path: PathName | None = None
        if request["k"] and not self.is_compared:
            raise UsageError("--k sizes the tops that --changes and --fail-below compare. Give one of those.")
        if request["warm"] and request["start"]:
            raise UsageError("--warm and --start both name the start. Use one.")
        if asking := next((option(name) for name in _NEEDS_THE_LAST if request[name] is not None), None):
            path = request["output"]
            if is_standard_output(path) or is_stream(path) or output.to == "table":
                raise UsageError(
                    f"{asking} reads the last ranking from the -o file. Name a csv, tsv, jsonl or parquet file."
                )
            if output.columns is not None and not {"node", score} <= set(output.named_columns()):
                raise UsageError(
                    f"{asking} reads the last ranking from the -o file, so --columns needs node and {score}."
                )
            self.path = path if size_of(path) else None

    def compare_with(self, new: Path, seeded: bool, budget: Budget) -> None:
        """Write the changes, and raise if the new ranking is not to replace the last."""
        if self.path is None or not self.is_compared:
            return
        from mmrank.jobs.analysis.difference import difference, refuse_upheaval

        with ExitStack() as stack:
            try:
                paths, top = (self.path, new), self._changes.top
                found = stack.enter_context(difference(paths, self._options, top, budget, seeded=seeded))
            except InputError as damage:
                if self._options.fail_below is not None:
                    raise GuardError(
                        f"{damage} So --fail-below has nothing to go by, and {self.path} is kept. Remove it, or run "
                        "once without that option."
                    ) from None
                log.warning(f"{damage} So the new ranking is compared with nothing.")
                return
            self._request.summary.facts |= {"came": found.came, "went": found.went, "jaccard": found.similarity}
            if self._request["changes"] is not None:
                write_sheets(found.sheets, self._request["changes"], self._changes, budget)
        remedy = "Check that the input is whole, or run once without that option."
        refuse_upheaval(found, self._options, f"{self.path} is kept. {remedy}")
