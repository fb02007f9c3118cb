"""Times whole processes for the benchmarks. It needs a Unix, and imports nothing large."""

import json
import math
import os
import random
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

MMRANK = [sys.executable, "-m", "mmrank"]


def script(name: str, *arguments: object) -> list[str]:
    return [sys.executable, str(Path(__file__).with_name(name)), *map(str, arguments)]


def measure(command: Sequence[object], folder: Path, stdin: IO[bytes] | None = None) -> dict[str, Any]:
    """Seconds, peak MiB and the most disk taken near `folder`, with the facts in the JSON that ends the output."""
    free = least_free = shutil.disk_usage(folder).free
    with (folder / "output").open("w+b") as output:
        began = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdin=stdin, stdout=output)
        # Only a piped run is long enough for the disk to be watched without blurring the time.
        while not (ended := os.wait4(child.pid, os.WNOHANG if stdin else 0))[0]:
            time.sleep(0.2)
            least_free = min(least_free, shutil.disk_usage(folder).free)
        seconds, child.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(ended[1])
        output.seek(0)
        _, brace, facts = output.read().rpartition(b"{")
    if child.returncode:
        sys.exit(f"exit code {child.returncode} from: {' '.join(map(str, command))}")
    peak = ended[2].ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
    reported = json.loads(brace + facts) if b"solve_seconds" in facts else {}
    return {**reported, "seconds": seconds, "peak": peak, "disk": free - least_free}


@dataclass
class Case:
    """A command that is run several times. `scores` is where its result is, to be held against the reference."""

    command: Sequence[object]
    scores: Path | None = None
    # A folder that is removed after each run, off the clock.
    makes: Path | None = None
    # A folder whose files are dropped from the page cache before each run. That needs Linux.
    uncached: Path | None = None
    # The same job for another installation of mmrank.
    baseline: "Case | None" = None
    runs: list[dict[str, Any]] = field(default_factory=list)

    def run(self, folder: Path) -> None:
        if self.uncached is not None:
            drop_from_the_page_cache(self.uncached.iterdir())
        self.runs.append(measure(self.command, folder))
        if self.uncached is not None:  # the other cases find it in the cache again
            subprocess.run(["cat", *self.uncached.iterdir()], stdout=subprocess.DEVNULL, check=True)
        if self.makes is not None:
            shutil.rmtree(self.makes)
            os.sync()

    def median(self, key: str = "seconds") -> float:
        return float(statistics.median(run[key] for run in self.runs))

    def shown(self, key: str, digits: int = 2) -> str:
        return f"{self.median(key):.{digits}f}" if key in self.runs[0] else ""

    def spread(self) -> str:
        return f"{min(run['seconds'] for run in self.runs):.2f}-{max(run['seconds'] for run in self.runs):.2f}"

    def ratio_to(self, other: "Case") -> str:
        """The geometric mean of each round's ratio of times, with its standard error."""
        logs = [math.log(own["seconds"] / its["seconds"]) for own, its in zip(self.runs, other.runs, strict=True)]
        mean = math.exp(statistics.mean(logs))
        return f"{mean:.2f}" + (f" +-{mean * statistics.stdev(logs) / len(logs) ** 0.5:.2f}" if len(logs) > 1 else "")


def drop_from_the_page_cache(files: Iterable[Path]) -> None:
    for file in files:
        with file.open("rb") as content:
            os.posix_fadvise(content.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run_in_turn(cases: dict[str, Case], rounds: int, folder: Path) -> None:
    """Taking turns spreads any drift of the machine over all the cases.

    A run is quicker after one that has freed much memory, so each round after the first has another order.
    A case and its baseline run back to back, and take turns to go first.
    """
    for turn in range(rounds):
        for name, case in random.Random(turn).sample(list(cases.items()), len(cases)) if turn else cases.items():
            for one in filter(None, (case.baseline, case) if turn % 2 else (case, case.baseline)):
                one.run(folder)
            print(f"round {turn + 1}: {name}: {case.runs[-1]['seconds']:.2f} s", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print(flush=True)
