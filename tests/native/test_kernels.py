"""Calling the kernels, on whatever system this is."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from support import ROOT, as_text, python, random_edges, with_weights, write

import mmrank
from mmrank.native import library
from mmrank.native.compiler.make import all_kernels
from mmrank.native.kernel import Compiled, Kernel, _address_of
from mmrank.runtime.system.platforms import BASELINE, platform_named, this_platform


@pytest.fixture(scope="module")
def compiled_functions():
    names = (found.name for found in pkgutil.walk_packages(mmrank.__path__, "mmrank."))
    modules = [import_module(name) for name in names if "compiler" not in name and "cluster" not in name]
    return {value for module in modules for value in vars(module).values() if isinstance(value, Compiled)}


def test_the_build_finds_every_kernel_and_each_loads(compiled_functions):
    kernels = {one for one in compiled_functions if isinstance(one, Kernel)}
    assert len(kernels) > 50 and kernels <= set(all_kernels())
    assert all(callable(kernel.entry) for kernel in all_kernels())


def test_kernels_name_only_what_their_definition_covers(compiled_functions):
    """A kernel that read any other global would keep its stale machine code after that changed."""
    for function in (one.function for one in compiled_functions):
        for name in set(function.__code__.co_names) & set(function.__globals__):
            value = function.__globals__[name]
            is_primitive = getattr(value, "__module__", "") == "mmrank.native.primitives"
            assert isinstance(value, Compiled | int | float) or is_primitive or value is np, (function, name)


def test_a_kernel_is_given_the_address_of_any_kind_of_array():
    np.save("saved.npy", np.arange(9))
    whole = np.arange(9)
    for array in (whole, whole[4:], whole[9:], np.frombuffer(b"12345678", np.int64), np.load("saved.npy", "r")[2:]):
        assert _address_of(array) == array.ctypes.data


def test_every_level_of_processor_gives_the_same_bits():
    write("edges.csv", as_text(with_weights(random_edges(1, 3000, 40_000), 1), ","))
    program = """
import sys, mmrank
from mmrank.native import library
library.level = lambda: sys.argv[1]
for weight in (False, 3):
    graph = mmrank.convert("edges.csv", weight=weight)
    results = [rank(graph) for rank in (mmrank.pagerank, mmrank.katz, mmrank.eigenvector, mmrank.harmonic)]
    print([result.scores.tobytes().hex() for result in (*results, mmrank.hits(graph).hub)])
"""
    levels = [level.name for level in this_platform().levels]
    assert len({python(program, level) for level in levels[levels.index(library.level()) :]}) == 1


def test_a_processor_with_no_known_extension_gets_the_baseline(monkeypatch):
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"baseline": ["SSE2"]}})
    assert library.level.__wrapped__() == BASELINE


def test_a_run_imports_no_compiler():
    program = "import mmrank, sys; mmrank.pagerank([(1, 2)]); print({'numba', 'llvmlite'} & set(sys.modules))"
    assert python(program) == "set()\n"


def test_an_unknown_platform_is_named():
    with pytest.raises(mmrank.ResourceError, match=r"no kernels for linux-riscv64\. It runs on linux-x86_64"):
        platform_named("linux-riscv64")


@pytest.mark.linux
def test_it_ranks_where_executable_memory_is_forbidden():
    forbid = "import ctypes, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77)"  # PR_SET_MDWE
    program = f"{forbid}; import mmrank; print(mmrank.pagerank([(1, 2)]).top(1)[0][0])"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=os.environ, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this Linux cannot forbid it")
    assert done.stdout == "2\n", done.stderr
