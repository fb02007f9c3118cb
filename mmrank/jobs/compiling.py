"""Compiles every kernel before any is needed."""

import pkgutil
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import mmrank
from mmrank.errors import ResourceError, system_failures
from mmrank.native import cache
from mmrank.runtime.system import user_cache

# These have no kernels, and would bring Numba into this process.
_COMPILER = "mmrank.native."


def compile_everything() -> Path:
    """Returns the folder that they are in."""
    if (folder := user_cache.cache_folder()) is None:
        raise ResourceError("there is no writable folder to keep the kernels in. Set XDG_CACHE_HOME to one.")
    for module in pkgutil.walk_packages(mmrank.__path__, "mmrank."):
        if not module.name.startswith(_COMPILER):
            with suppress(ModuleNotFoundError):  # it needs an extra that is not installed, and so cannot run either
                import_module(module.name)
    with system_failures(folder):
        cache.compile_for_any_machine(folder)
    return folder
