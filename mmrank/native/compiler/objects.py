"""Turns one kernel into object code. Numba translates it to LLVM's language, and LLVM optimises and emits that."""

import gc
import os
import re
from collections.abc import Callable
from functools import cache
from itertools import islice
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

from mmrank.native.compiler import lowering
from mmrank.native.kernel import Compiled, Kernel, parts_of
from mmrank.runtime.system.platforms import Level, Platform

_NUMBA_TYPES: dict[object, Any] = {int: numba.int64, float: numba.float64, None: numba.void}
# Numba makes millions of objects, and looking for garbage at Python's usual 700 is a tenth of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_span_maker = cache(lowering.span_maker)


@cache
def _jitted(compiled: Compiled) -> Any:
    """The function for Numba, with the helpers that it names replaced by theirs."""
    source = compiled.function
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if isinstance(names.get(name), Compiled):
            names[name] = _jitted(names[name])
    return numba.njit(
        FunctionType(source.__code__, names),
        error_model="numpy",
        fastmath={"reassoc", "nsz"} if compiled.reorders_sums else False,
        forceinline=True,
        no_rewrites=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )


def flat_entry(kernel: Kernel) -> tuple[Callable[..., Any], Any]:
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
    parts, arguments = iter(passed), []
    for position, annotation in enumerate(kernel.annotations):
        argument = ", ".join(islice(parts, len(parts_of(annotation))))
        if hasattr(annotation, "_fields"):
            names[f"Group{position}"] = annotation
            argument = f"Group{position}({argument})"
        arguments.append(argument)
    exec(f"def {kernel.name}({', '.join(taken)}): return kernel({', '.join(arguments)})", names)
    return names[kernel.name], _NUMBA_TYPES[kernel.result](*(_NUMBA_TYPES[kind] for kind in kernel.flat_types()))


@cache
def _set_up() -> None:
    """Make Numba and LLVM work for this job alone. That is for a process of its own."""
    # Numba takes settings from the environment, and from a file in the working folder.
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.chdir(os.path.dirname(__file__))
    numba.core.config.reload_config()
    # It would also optimise each helper for this processor, and turn it into machine code for this process.
    JITCodeLibrary._optimize_functions = lambda library, module: None
    JITCodeLibrary._optimize_final_module = JITCodeLibrary._finalize_specific = lambda library: None
    JITCodeLibrary.get_pointer_to_function = lambda library, name: library._ensure_finalized() or 1
    JITCPUCodegen.set_env = lambda codegen, name, environment: None
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    # Most loops run over one short row, where the branches around an unrolled body cost more than it saves.
    binding.set_option("mmrank", "-unroll-runtime=false")
    # No loop may become a call of memset or memcpy, since the library is linked with no other.
    binding.set_option("mmrank", "-disable-loop-idiom-all")


@cache
def _machine(platform: Platform, level: Level) -> Any:
    target = binding.Target.from_triple(platform.triple)
    return target.create_target_machine(level.processor, opt=3, reloc="pic", codemodel="small")


def _translated(kernel: Kernel) -> Any:
    """A module that offers only the kernel, so that optimising drops all else, and Numba's runtime with it."""
    entry, signature = flat_entry(kernel)
    compiled = numba.cfunc(signature, error_model="numpy")(entry)
    # Once the wrapper may inline the kernel, LLVM sees that nothing raises, and drops its calls into Python.
    module = binding.parse_assembly(compiled.inspect_llvm().replace("noinline", "alwaysinline"))
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.native_name:
            value.name = kernel.name
        elif not value.is_declaration:
            value.linkage = "internal"
    return module


def _optimised(kernel: Kernel, platform: Platform) -> str:
    """The kernel in LLVM's language, vectorised for the platform's usual level."""
    module, machine = _translated(kernel), _machine(platform, platform.usual_level)
    module.triple, module.data_layout = platform.triple, str(machine.target_data)
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    called = [one.name for one in module.functions if one.is_declaration and not one.name.startswith("llvm.")]
    if called:
        raise RuntimeError(f"{kernel.name} calls {called}, which only a running Numba provides")
    # From here on no sum may be regrouped, so that every level gives the same bits.
    return re.sub(r" (reassoc|nsz)\b", "", str(module))


def object_codes(kernel: Kernel, platform: Platform) -> list[bytes]:
    """An object file for each of the platform's levels. LLVM splits SIMD that is too wide for one."""
    _set_up()
    text, codes = _optimised(kernel, platform), []
    for level in platform.levels:
        mark = f"@{kernel.edition()} = constant i8 0" if level is platform.levels[0] else ""
        module = binding.parse_assembly(f"{text}\n{mark}")
        module.get_function(kernel.name).name = f"{kernel.name}_{level.name}"
        codes.append(bytes(_machine(platform, level).emit_object(module)))
    return codes
