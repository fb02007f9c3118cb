"""Brings the library up to date with the source, as `make` would: it compiles the kernels that have changed."""

import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from mmrank.errors import ResourceError
from mmrank.native import library
from mmrank.native.compiler.linker import link
from mmrank.native.kernel import Kernel
from mmrank.runtime.system import machine
from mmrank.runtime.system.platforms import Platform

_PACKAGE = library.BUILT.parents[1]
_COMPILER_MEMORY = 384 << 20
# Neighbours in a module share helpers, which a process translates only once.
_KERNELS_TO_A_TASK = 3


def all_kernels() -> list[Kernel]:
    """Only the modules that have some are imported, so a build needs few of mmrank's dependencies."""
    files = [file for file in sorted(_PACKAGE.rglob("*.py")) if re.search(rb"(?m)^@kernel\b", file.read_bytes())]
    names = (".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts) for file in files)
    values = (value for name in names for value in vars(import_module(name)).values())
    return list(dict.fromkeys(value for value in values if isinstance(value, Kernel)))


def _folder_of_objects(platform: Platform) -> Path:
    return library.BUILT / "objects" / platform.name


def _objects_of(kernel: Kernel, platform: Platform) -> list[Path]:
    edition = kernel.edition()
    return [_folder_of_objects(platform) / f"{edition}_{level.name}.o" for level in platform.levels]


def _unfinished(path: Path) -> Path:
    """A file is written under this name first, so that no build that is stopped or runs beside this one tears it."""
    return path.with_name(f"{os.getpid()}-{path.name}")


def _compile(platform: Platform, module: str, name: str) -> None:
    from mmrank.native.compiler.objects import object_codes

    kernel = getattr(import_module(module), name)
    for path, code in zip(_objects_of(kernel, platform), object_codes(kernel, platform), strict=True):
        _unfinished(path).write_bytes(code)
        _unfinished(path).replace(path)


def _compile_on_all_cores(kernels: list[Kernel], platform: Platform) -> None:
    if find_spec("numba") is None:
        raise ResourceError(f"compiling needs Numba. Run 'pip install -e .' in {_PACKAGE.parent}, which borrows it.")
    processes = max(1, min(machine.usable_cpus(), machine.usable_memory() // _COMPILER_MEMORY))
    modules = [kernel.function.__module__ for kernel in kernels]
    names = [kernel.function.__name__ for kernel in kernels]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(partial(_compile, platform), modules, names, chunksize=_KERNELS_TO_A_TASK))


def make(platform: Platform) -> int:
    """Build the library for a platform if it is out of date, and return how many kernels had to be compiled."""
    kernels, target = all_kernels(), library.path_for(platform)
    built = target.read_bytes() if target.exists() else b""
    if all(kernel.edition().encode() in built for kernel in kernels):
        return 0
    folder = _folder_of_objects(platform)
    folder.mkdir(parents=True, exist_ok=True)
    changed = [kernel for kernel in kernels if not all(path.exists() for path in _objects_of(kernel, platform))]
    if changed:
        _compile_on_all_cores(changed, platform)
    objects = [path for kernel in kernels for path in _objects_of(kernel, platform)]
    linked = _unfinished(folder / target.name)
    link(objects, platform, linked)
    linked.replace(target)
    for outdated in set(folder.glob("edition_*")) - set(objects):
        outdated.unlink(missing_ok=True)
    return len(changed)
