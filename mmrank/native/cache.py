"""Keeps the kernels' object code on disk and loads it without importing Numba.

Numba's own cache needs all of Numba in the process, which takes longer than ranking a million edges. It also
misses changes to a function in another file, and fails when no folder is writable.
"""

import logging
import pkgutil
import sys
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import xxhash

from mmrank.errors import ResourceError
from mmrank.messages import log, progress_bar
from mmrank.native.children import compile_units
from mmrank.native.definitions import Unit, kernels_of, known_units
from mmrank.native.machine import Processor, families, host, runnable, target_machine
from mmrank.runtime.system import machine, user_cache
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


machine.after_fork(_renew_lock)


@cache
def _toolchain() -> bytes:
    """Changes with what the machine code of every module depends on: Python, LLVM, the system and this package."""
    import llvmlite

    digest = xxhash.xxh3_64(repr((sys.version, llvmlite.__version__, machine.platform_name())).encode())
    digest.update(__version__.encode())
    for name in _SOURCES:
        with suppress(OSError):  # a frozen program has no sources
            digest.update(pkgutil.get_data(__package__, f"{name}.py") or b"")
    return digest.digest()


@cache
def _definition(unit: Unit) -> bytes:
    return "".join(kernel.definition() for kernel in kernels_of(unit)).encode()


def _file_name(unit: Unit, processor: Processor) -> str:
    edition = xxhash.xxh3_64_hexdigest(_toolchain() + repr(processor).encode() + _definition(unit))
    return f"kernels/{edition}/{unit.module}.o"


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        if xxhash.xxh3_64_digest(content[8:]) == content[:8]:  # a torn file is simply compiled again
            return content[8:]
    return None


def _saved(unit: Unit) -> bytes | None:
    """The fastest code that this machine can run."""
    folders = user_cache.folders_with_kernels()
    paths = (folder / _file_name(unit, processor) for processor in runnable() for folder in folders)
    return next(filter(None, map(_read, paths)), None)


def _save(path: Path, code: bytes) -> None:
    """Runs that start together write the same bytes, and the checksum guards a reader in between."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    path.write_bytes(xxhash.xxh3_64_digest(code) + code)


def _compile(units: list[Unit], for_any_machine: bool, save: Callable[[Unit, list[bytes]], None]) -> None:
    units.sort(key=lambda unit: -len(_definition(unit)))  # the longest first, so that compilers finish together
    is_watched = log.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty()
    with progress_bar(is_watched, "compiling", len(units), "part") as advance:

        def keep(unit: Unit, codes: list[bytes]) -> None:
            _compiled[unit] = codes[0]
            save(unit, codes)
            advance(1)

        compile_units(units, for_any_machine, keep)


def compile_missing(topics: Collection[str]) -> None:
    """Compile these topics in every imported module, since starting a compiler takes longer than most modules do."""
    wanted, folder = (unit for unit in known_units() if unit.topic in topics), user_cache.cache_folder()

    def save(unit: Unit, codes: list[bytes]) -> None:
        if folder is not None:
            with suppress(OSError):
                _save(folder / _file_name(unit, host()), codes[0])

    if waiting := [unit for unit in wanted if unit not in _compiled and _saved(unit) is None]:
        outlook = "each is compiled only once" if folder else "there is no writable folder to keep them in"
        log.info(f"compiling the kernels that this command needs; {outlook}")
        _compile(waiting, False, save)


def compile_for_any_machine(folder: Path) -> None:
    """Put the kernels of every imported module into the folder, where any user may then read them."""

    def paths_of(unit: Unit) -> list[Path]:
        return [folder / _file_name(unit, processor) for processor in (host(), *families())]

    def save(unit: Unit, codes: list[bytes]) -> None:
        for path, code in zip(paths_of(unit), codes, strict=True):
            _save(path, code)

    if waiting := [unit for unit in known_units() if not all(map(_read, paths_of(unit)))]:
        _compile(waiting, True, save)
    for path in (path for unit in known_units() for path in paths_of(unit)):
        path.chmod(0o644)
        for parent in path.parents[:3]:
            parent.chmod(0o755)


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
