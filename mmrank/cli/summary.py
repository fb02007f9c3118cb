"""The file that tells a program how a run went. It is written however the run ends."""

import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import Any

from mmrank.errors import Error
from mmrank.messages import now
from mmrank.options.declaration import PathName
from mmrank.runtime.addresses import as_path

# No summary is larger, so a larger file is someone's data.
_LARGEST = 1 << 20
_MOST_WARNINGS = 100


def _named_in(arguments: Sequence[str]) -> str | None:
    """The value of --summary, in a command line that may be too wrong to parse."""
    options = list(takewhile("--".__ne__, arguments))
    joined = [word.partition("=")[2] for word in options if word.startswith("--summary=")]
    apart = [value for word, value in pairwise(options) if word == "--summary" and not value.startswith("-")]
    return next(iter(joined + apart), None)


def _holds_data(path: PathName) -> bool | None:
    """Whether a file holds the user's data. False for an earlier summary, and None for an empty or missing file."""
    from mmrank.output.destination import contents_of, size_of

    if not (size := size_of(path)):
        return None
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(contents_of(path)) if size < _LARGEST else None
        return not (isinstance(content, dict) and "exit_code" in content)
    return True


class Summary:
    """The facts of one run. Until the path is known to be no input (`is_vetted`), no other data there is replaced."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.path: PathName | None = as_path(_named_in(arguments))
        self.is_vetted = False
        self.tmp: PathName | None = None
        self.facts: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.began = time.perf_counter()

    def mark_as_unfinished(self) -> None:
        """Replace the last run's summary now, since it would pass for that of this run if this one were killed."""
        with suppress(Error):
            if self.path is not None and _holds_data(self.path) is False:
                self._write(None, "the run has not finished: it is still going, or it was killed")

    def finish(self, exit_code: int, message: str) -> None:
        if self.path is not None and (self.is_vetted or not _holds_data(self.path)):
            self._write(exit_code, message)

    def _write(self, exit_code: int | None, message: str) -> None:
        from mmrank.output.destination import writing

        content = {
            "status": "ok" if exit_code == 0 else "failed",
            "exit_code": exit_code,
            "message": message,
            "warnings": self.warnings[:_MOST_WARNINGS],
            "finished": None if exit_code is None else now(),
            **self.facts,
            "seconds": time.perf_counter() - self.began,
        }
        if exit_code != 0 and "algorithm" in content:
            content["converged"] = False  # even if the solver did, and a later step failed
        text = (json.dumps(content, indent=1) + "\n").encode()
        try:
            with writing(self.path, len(text), tmp=self.tmp) as out:
                out.write(text)
        except Error:
            self._withdraw_the_old_one()
            raise

    def _withdraw_the_old_one(self) -> None:
        """Overwrite or remove the last run's summary, when the disk has no room for a new file."""
        if self.path is None or not os.path.isfile(self.path):
            return
        try:
            with open(self.path, "w") as file:
                json.dump({"status": "failed", "exit_code": None, "message": "the summary could not be written"}, file)
        except OSError:
            with suppress(OSError):
                os.remove(self.path)
