"""Compiles in child processes, so that Numba's memory goes away with them. Or here, if there can be none."""

import base64
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

from mmrank.errors import ResourceError
from mmrank.messages import log
from mmrank.native.definitions import MARK, Unit
from mmrank.runtime.system import machine

# Is given a unit's object code for this processor, and then any for the families of processors.
_Keeper = Callable[[Unit, list[bytes]], None]
_ROOT = Path(__file__).parents[2]
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from mmrank.native.compiler import serve; serve()"
_COMPILER_MEMORY = 384 << 20
# Each takes a second to start, so more would finish no sooner.
_MOST_COMPILERS = 4
# On Windows, Ctrl-C is seen only between waits.
_SECONDS_TO_A_WAIT = 0.2


def _has_an_interpreter() -> bool:
    """Under uWSGI or in a frozen program, `sys.executable` is some other program, which must not be started."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _answer(child: "subprocess.Popen[bytes]", unit: Unit, for_any_machine: bool) -> list[bytes] | None:
    assert child.stdin and child.stdout
    with suppress(OSError):
        os.write(child.stdin.fileno(), f"{unit.module},{unit.topic},{for_any_machine}\n".encode())
    for line in child.stdout:
        if line.startswith(MARK) and line.endswith(b"\n"):
            return list(map(base64.b64decode, line[len(MARK) :].split()))
        log.debug(line.decode(errors="replace").rstrip())
    return None


def _in_children(units: list[Unit], for_any_machine: bool, keep: _Keeper) -> list[Unit]:
    """Returns the units that were left undone."""
    waiting, failed = list(units), []

    def feed(child: "subprocess.Popen[bytes]") -> None:
        with suppress(IndexError):
            while code := _answer(child, unit := waiting.pop(0), for_any_machine):
                keep(unit, code)
            failed.append(unit)

    count = max(1, min(machine.usable_cpus(), machine.usable_memory() // _COMPILER_MEMORY, len(units), _MOST_COMPILERS))
    command = [sys.executable, "-W", "ignore", "-c", _CHILD, str(_ROOT), *map(os.path.abspath, filter(None, sys.path))]
    # Numba takes settings from the environment, and from a file in the working folder.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    folder, pipe = os.path.dirname(os.path.abspath(sys.executable)), subprocess.PIPE
    with ThreadPoolExecutor(count) as pool, ExitStack() as children:
        feeders = []
        with suppress(OSError):
            for _ in range(count):
                child = subprocess.Popen(
                    command,
                    stdin=pipe,
                    stdout=pipe,
                    stderr=subprocess.STDOUT,
                    env=environment,
                    cwd=folder,
                    creationflags=machine.NO_CONSOLE,
                )
                children.enter_context(child)
                children.callback(child.kill)
                feeders.append(pool.submit(feed, child))
        while wait(feeders, _SECONDS_TO_A_WAIT).not_done:
            pass
        for feeder in feeders:
            feeder.result()
    return failed + waiting


def compile_units(units: list[Unit], for_any_machine: bool, keep: _Keeper) -> None:
    for unit in _in_children(units, for_any_machine, keep) if _has_an_interpreter() else units:
        try:
            from mmrank.native.compiler import object_codes

            keep(unit, object_codes(unit, for_any_machine))
        except ImportError as failure:
            raise ResourceError(f"cannot compile the kernels: {failure}. Check that Numba is installed.") from failure
