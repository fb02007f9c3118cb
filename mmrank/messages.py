"""What mmrank says besides its results: the log, progress bars, and safe wording of ids and sizes."""

import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from mmrank.errors import InputError, InputWarning
from mmrank.spelling import for_python, for_the_command, option


def _spell_for_python(record: logging.LogRecord) -> bool:
    """Spell a record's options as keywords. The command's own handler spells `with_options` as flags."""
    record.with_options, record.msg = record.msg, for_python(record.msg)
    return True


log = logging.getLogger("mmrank")
log.addHandler(logging.NullHandler())
log.addFilter(_spell_for_python)

# Control characters, and the marks that break lines or reverse the direction of text.
_UNPRINTABLE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
# Enough to show every kind of note, while a thousand odd shards cannot bloat the manifest.
MOST_REMARKS = 30
_OUR_FRAMES = ("mmrank", "contextlib")
Total = int | Callable[[], int] | None


def printable(text: str) -> str:
    """Escape whatever a terminal would obey rather than show."""
    if text.isprintable():
        return text
    return re.sub(_UNPRINTABLE, lambda found: found[0].encode("unicode_escape").decode(), text)


def quoted(value: object, limit: int = 60) -> str:
    """A piece of the user's data, short and safe enough for a message."""
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return f"'{printable(text[:limit])}{'...' if len(text) > limit else ''}'"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.0f} {unit}" if size >= 10 or unit == "bytes" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:,.1f} TiB"


def now() -> str:
    """The time in ISO 8601, with this machine's offset from UTC."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def listed(words: Sequence[str], most: int = 3) -> str:
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def _frames_to_caller() -> int:
    """The `stacklevel` at which a warning points at the user's own line."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _OUR_FRAMES:
        frame, level = frame.f_back, level + 1
    return level


def warn_in_python(text: str, kind: type[Warning]) -> None:
    """Issue a Python warning, since a notebook shows no log. The command shows the log, and ignores these."""
    warnings.warn(for_python(text), kind, stacklevel=_frames_to_caller())


@dataclass(eq=False, repr=False)
class Remarks:
    """The notes and warnings of one conversion, each said once and kept for the manifest."""

    quiet: bool = False
    strict: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _descriptions: set[str] = field(default_factory=set)

    def note(self, text: str) -> None:
        if for_the_command(text) not in self.notes and len(self.notes) < 2 * MOST_REMARKS:
            self.notes.append(for_the_command(text))
            if not self.quiet:
                log.info(text)

    def describe(self, name: str, text: str) -> None:
        """A note about one file, unless the same has been said of another."""
        if text not in self._descriptions and len(self._descriptions) < MOST_REMARKS:
            self._descriptions.add(text)
            self.note(f"{name}: {text}")

    def warn(self, text: str) -> None:
        if self.strict:
            raise InputError(f"{text} With {option('strict', True)}, this warning ends the run.")
        log.warning(text)
        if len(self.warnings) < MOST_REMARKS:
            self.warnings.append(for_the_command(text))
            warn_in_python(text, InputWarning)


@contextmanager
def progress_bar(shown: bool, task: str, total: Total, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar on standard error. A `total` that is a function is asked at each step."""
    if not shown:
        yield lambda amount: None
        return
    from tqdm import tqdm

    scaled, unit = unit not in ("set", "round"), unit if unit == "B" else f" {unit}s"
    estimate: Callable[[], int | None] = total if callable(total) else lambda: total
    with tqdm(
        desc=task, total=estimate(), unit=unit, unit_scale=scaled, leave=False, file=sys.stderr, dynamic_ncols=True
    ) as bar:

        def advance(amount: int) -> None:
            bar.total = estimate()
            bar.update(amount)

        yield advance
