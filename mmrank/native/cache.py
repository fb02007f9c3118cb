"""Keeps the kernels' object code on disk and loads it without importing Numba.

Numba's own cache needs all of Numba in the process, which takes longer than ranking a million edges. It also
misses changes to a function in another file, and fails when no folder is writable.
"""

import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xxhash

from mmrank.errors import ResourceError
from mmrank.messages import log
from mmrank.runtime import system

if TYPE_CHECKING:
    from mmrank.native.kernel import Kernel

_ROOT = Path(__file__).parents[2]
_COMPILER_MEMORY = 384 << 20
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from mmrank.native.compiler import serve; serve()"

_lock = threading.Lock()
_loaded: set[str] = set()
_compiled: dict[str, bytes] = {}
# The kernels of every module that has been imported. Each enters itself, so there is no list to keep.
_kernels: dict[str, list["Kernel"]] = {}


def register(kernel: "Kernel") -> None:
    _kernels.setdefault(kernel.function.__module__, []).append(kernel)


def kernels_of(module: str) -> list["Kernel"]:
    importlib.import_module(module)
    return _kernels[module]


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


system.after_fork(_renew_lock)


@cache
def _host() -> tuple[str, str]:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features of every CPU
        return "generic", ""


def target_machine() -> Any:
    from llvmlite import binding

    cpu, features = _host()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@cache
def _toolchain() -> bytes:
    """Changes with what the machine code of every module depends on: Python, LLVM, the CPU and this package."""
    import llvmlite

    digest = xxhash.xxh3_64(repr((sys.version, llvmlite.__version__, system.platform_name(), _host())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


@cache
def _definition(module: str) -> bytes:
    return "".join(kernel.definition() for kernel in kernels_of(module)).encode()


def _file_name(module: str) -> str:
    edition = xxhash.xxh3_64_hexdigest(_toolchain() + _definition(module))
    return f"kernels/{edition}/{module}.o"


def _saved(module: str) -> bytes | None:
    if folder := system.cache_folder():
        with suppress(OSError):
            content = (folder / _file_name(module)).read_bytes()
            if xxhash.xxh3_64_digest(content[8:]) == content[:8]:  # a torn file is simply compiled again
                return content[8:]
    return None


def _save(module: str, code: bytes) -> None:
    """Runs that start together write the same bytes, and the checksum guards a reader in between."""
    if folder := system.cache_folder():
        with suppress(OSError):
            path = folder / _file_name(module)
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            path.write_bytes(xxhash.xxh3_64_digest(code) + code)


def _feed(compiler: "subprocess.Popen[bytes]", waiting: list[str]) -> None:
    assert compiler.stdin and compiler.stdout and compiler.stderr
    with suppress(IndexError):
        while module := waiting.pop(0):
            with suppress(BrokenPipeError):
                os.write(compiler.stdin.fileno(), f"{module}\n".encode())
            size = int.from_bytes(compiler.stdout.read(8), "little")
            code = compiler.stdout.read(size)
            if not code or len(code) < size:
                said = compiler.stderr.read().decode(errors="replace").strip()
                log.debug(said)
                cause = said.splitlines()[-1] if said else "the compiler was stopped"
                raise ResourceError(f"cannot compile the kernels: {cause}. Check that Numba is installed and imports.")
            _compiled[module] = code
            _save(module, code)


def compile_missing(wanted: Collection[str]) -> None:
    """Compile these modules, and the other imported ones, since starting a compiler takes longer than most do."""
    likely = (module for module, kernels in list(_kernels.items()) if not all(kernel.rare for kernel in kernels))
    modules = {*likely, *(module for module in wanted if module in _kernels)}
    waiting = [module for module in modules if module not in _compiled and _saved(module) is None]
    if not waiting:
        return
    waiting.sort(key=lambda module: -len(_definition(module)))  # the longest first, so that compilers finish together
    log.info("compiling the kernels for this machine; later runs skip this")
    count = max(1, min(system.usable_cpus(), system.usable_memory() // _COMPILER_MEMORY, len(waiting), 4))
    command = [sys.executable, "-W", "ignore", "-c", _CHILD, str(_ROOT), *filter(None, sys.path)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    pipe = subprocess.PIPE
    with ThreadPoolExecutor(count) as pool, ExitStack() as children:
        feeders = []
        for _ in range(count):
            child = children.enter_context(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)
            )
            children.callback(child.kill)
            feeders.append(pool.submit(_feed, child, waiting))
        for feeder in feeders:
            feeder.result()


@cache
def _engine() -> Any:
    from llvmlite import binding

    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def address(module: str, symbol: str) -> int:
    """Where a kernel's machine code is, after loading or compiling its module if need be."""
    from llvmlite import binding

    with _lock:
        while module not in _loaded:
            code = _compiled.get(module) or _saved(module)
            if code is None:
                compile_missing([module])
                continue
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _loaded.add(module)
        return int(_engine().get_function_address(symbol))
