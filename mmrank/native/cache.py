"""Keeps the kernels' object code on disk and loads it without importing Numba.

Numba's own cache needs all of Numba in the process, which takes longer than ranking a million edges. It also
misses changes to a function in another file, and fails when no folder is writable.
"""

import logging
import pkgutil
import sys
import threading
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any

import xxhash

from mmrank.errors import ResourceError
from mmrank.messages import log, progress_bar
from mmrank.native.children import compile_units
from mmrank.native.definitions import Unit, kernels_of, known_units
from mmrank.native.machine import host, target_machine
from mmrank.runtime import system
from mmrank.version import __version__

_lock = threading.Lock()
_loaded: set[Unit] = set()
_compiled: dict[Unit, bytes] = {}
_expected = {""}
_SOURCES = ("cache", "compiler", "definitions", "kernel", "lowering", "machine", "primitives")


def expect(topic: str) -> None:
    """If anything has to be compiled, do this topic too, which is quicker than starting the compilers again."""
    _expected.add(topic)


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


system.after_fork(_renew_lock)


@cache
def _toolchain() -> bytes:
    """Changes with what the machine code of every module depends on: Python, LLVM, the CPU and this package."""
    import llvmlite

    digest = xxhash.xxh3_64(repr((sys.version, llvmlite.__version__, system.platform_name(), host())).encode())
    digest.update(__version__.encode())
    for name in _SOURCES:
        with suppress(OSError):  # a frozen program has no sources
            digest.update(pkgutil.get_data(__package__, f"{name}.py") or b"")
    return digest.digest()


@cache
def _definition(unit: Unit) -> bytes:
    return "".join(kernel.definition() for kernel in kernels_of(unit)).encode()


def _file_name(unit: Unit) -> str:
    edition = xxhash.xxh3_64_hexdigest(_toolchain() + _definition(unit))
    return f"kernels/{edition}/{unit.module}.o"


def _saved(unit: Unit) -> bytes | None:
    if folder := system.cache_folder():
        with suppress(OSError):
            content = (folder / _file_name(unit)).read_bytes()
            if xxhash.xxh3_64_digest(content[8:]) == content[:8]:  # a torn file is simply compiled again
                return content[8:]
    return None


def _save(unit: Unit, code: bytes) -> None:
    """Runs that start together write the same bytes, and the checksum guards a reader in between."""
    if folder := system.cache_folder():
        with suppress(OSError):
            path = folder / _file_name(unit)
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            path.write_bytes(xxhash.xxh3_64_digest(code) + code)


def compile_missing(topics: Collection[str]) -> None:
    """Compile these topics in every imported module, since starting a compiler takes longer than most modules do."""
    wanted = (unit for unit in known_units() if unit.topic in topics)
    waiting = [unit for unit in wanted if unit not in _compiled and _saved(unit) is None]
    if not waiting:
        return
    waiting.sort(key=lambda unit: -len(_definition(unit)))  # the longest first, so that compilers finish together
    outlook = "each is compiled only once" if system.cache_folder() else "there is no writable folder to keep them in"
    log.info(f"compiling the kernels that this command needs; {outlook}")
    is_watched = log.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty()
    with progress_bar(is_watched, "compiling", len(waiting), "part") as advance:

        def keep(unit: Unit, code: bytes) -> None:
            _compiled[unit] = code
            _save(unit, code)
            advance(1)

        compile_units(waiting, keep)


@cache
def _engine() -> Any:
    from llvmlite import binding

    try:
        binding.check_jit_execution()
    except OSError:
        raise ResourceError(
            "this system forbids the executable memory that mmrank's kernels run in. Under systemd, set "
            "MemoryDenyWriteExecute=no for this service; under SELinux, allow execmem."
        ) from None
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def address(unit: Unit, symbol: str) -> int:
    """Where a kernel's machine code is, after loading or compiling its unit if need be."""
    from llvmlite import binding

    with _lock:
        engine = _engine()
        while unit not in _loaded:
            code = _compiled.get(unit) or _saved(unit)
            if code is None:
                compile_missing({unit.topic, *_expected})
                continue
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded.add(unit)
        return int(engine.get_function_address(symbol))
