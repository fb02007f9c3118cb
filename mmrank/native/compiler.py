"""Numba compiles a unit's kernels into one object file."""

import base64
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

from mmrank.native import lowering, primitives
from mmrank.native.definitions import MARK, Definition, Unit, kernels_of
from mmrank.native.machine import families, host, target_machine

_NUMBA_TYPES: dict[object, Any] = {int: numba.int64, float: numba.float64, None: numba.void}
# Numba makes millions of objects, and looking for garbage at Python's usual 700 is a tenth of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_span_maker = cache(lowering.span_maker)


@cache
def _jitted(kernel: Definition) -> Any:
    """The kernel as a Numba function, with the helpers and primitives that it names replaced by theirs."""
    source = kernel.function
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if isinstance(names.get(name), Definition):
            names[name] = _jitted(names[name])
        elif getattr(names.get(name), "__module__", None) == primitives.__name__:
            names[name] = getattr(lowering, name)
    return numba.njit(
        FunctionType(source.__code__, names),
        error_model="numpy",
        fastmath={"reassoc", "nsz"} if kernel.reorder_sums else False,
        forceinline=True,
        no_rewrites=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )


def flat_entry(kernel: Definition) -> tuple[Callable[..., Any], Any]:
    """A function of plain numbers that calls the kernel, and its Numba signature."""
    names = {"kernel": _jitted(kernel)}
    taken, passed = [], []
    for position, kind in enumerate(kernel.parameters):
        if isinstance(kind, np.dtype):
            names[f"span{position}"] = _span_maker(numba.from_dtype(kind))
            taken.append(f"address{position}, length{position}")
            passed.append(f"span{position}({taken[-1]})")
        else:
            taken.append(f"number{position}")
            passed.append(f"{taken[-1]} != 0" if kind is bool else taken[-1])
    exec(f"def {kernel.symbol}({', '.join(taken)}): return kernel({', '.join(passed)})", names)
    return names[kernel.symbol], _NUMBA_TYPES[kernel.result](*(_NUMBA_TYPES[kind] for kind in kernel.flat_types()))


@contextmanager
def _usual_settings() -> Iterator[None]:
    """For when this is no child: the program around us may have set Numba up for its own ends."""
    usual = {"DISABLE_JIT": 0, "BOUNDSCHECK": None, "DEBUGINFO_DEFAULT": 0}
    theirs = {name: getattr(numba.config, name) for name in usual}
    vars(numba.config).update(usual)
    try:
        yield
    finally:
        vars(numba.config).update(theirs)


@_usual_settings()
def linked_module(unit: Unit) -> Any:
    whole = None
    for kernel in kernels_of(unit):
        entry, signature = flat_entry(kernel)
        compiled = numba.cfunc(signature, error_model="numpy")(entry)
        part = binding.parse_assembly(compiled.inspect_llvm())
        part.get_function(compiled.native_name).name = kernel.symbol
        # Whatever is private and was inlined is dropped by the linker, and Numba's runtime with it.
        for function in part.functions:
            if not function.is_declaration and function.name != kernel.symbol:
                function.linkage = "internal"
        if whole is None:
            whole = binding.parse_assembly(f'target triple = "{part.triple}"\ntarget datalayout = "{part.data_layout}"')
        whole.link_in(part)
    assert whole is not None
    needed = [f.name for f in whole.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if needed:
        raise RuntimeError(f"the kernels of {unit.module} call {needed}, which only a running Numba provides")
    return whole


def object_codes(unit: Unit, for_any_machine: bool) -> list[bytes]:
    """For this processor, and then perhaps for each of the families. LLVM splits SIMD that is too wide for one."""
    machines = [target_machine(processor) for processor in (host(), *(families() if for_any_machine else ()))]
    module = linked_module(unit)
    return [bytes(machine.emit_object(module.clone())) for machine in machines]


def _never_load() -> None:
    """Numba would also turn each helper and kernel into machine code for this process, which runs none of them."""
    JITCodeLibrary._finalize_specific = lambda library: None
    JITCPUCodegen.set_env = lambda codegen, name, environment: None
    JITCodeLibrary.get_pointer_to_function = lambda library, name: library._ensure_finalized() or 1


def serve() -> None:
    """Answer each unit that is named on standard input with a line of its object code."""
    # Most loops run over one short row, where the branches around an unrolled body cost more than it saves.
    binding.set_option("mmrank", "-unroll-runtime=false")
    _never_load()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for line in sys.stdin:
        module, topic, for_any_machine = line.rstrip("\n").split(",")
        codes = object_codes(Unit(module, topic), for_any_machine == "True")
        sys.stdout.buffer.write(b"\n" + MARK + b" ".join(map(base64.b64encode, codes)) + b"\n")
        sys.stdout.buffer.flush()
