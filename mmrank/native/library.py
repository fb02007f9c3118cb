"""Loads the shared library that has the machine code of every kernel."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from mmrank.errors import ResourceError
from mmrank.runtime.system import platforms
from mmrank.runtime.system.platforms import BASELINE, Platform, this_platform

BUILT = Path(__file__).with_name("built")
_COMPILER = Path(__file__).with_name("compiler")


def path_for(platform: Platform) -> Path:
    return BUILT / f"kernels-{platform.name}{platform.library_suffix}"


@cache
def is_checkout() -> bool:
    """Whether the source can have changed since the build. A wheel leaves the compiler out."""
    return _COMPILER.is_dir()


@cache
def _compiler_source() -> bytes:
    files = [*sorted(_COMPILER.glob("*.py")), _COMPILER.with_name("primitives.py"), Path(platforms.__file__)]
    return xxhash.xxh3_64_digest(b"".join(file.read_bytes() for file in files))


def edition_of(definition: str) -> str:
    """The library exports this name for each kernel, which shows what source it was built from."""
    return f"edition_{xxhash.xxh3_64_hexdigest(_compiler_source() + definition.encode())}"


def _remedy() -> str:
    if is_checkout():
        return f"Run 'mmrank compile', or 'pip install -e .' in {BUILT.parents[2]}."
    return "Install mmrank again on this machine."


@cache
def _library() -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path_for(this_platform())))
    except OSError as failure:
        raise ResourceError(f"cannot load the kernels: {failure}. {_remedy()}") from None


@cache
def level() -> str:
    """The fastest level of code that this processor can run. NumPy has already asked it what it has."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return next((level.name for level in this_platform().levels if present & level.signs), BASELINE)


def function(name: str, edition: str | None) -> Any:
    """A kernel's machine code. With an `edition`, code that was built from other source is refused."""
    if edition is not None and not hasattr(_library(), edition):
        raise ResourceError(f"the kernels were built from other source, or by another Python. {_remedy()}")
    return _library()[f"{name}_{level()}"]
