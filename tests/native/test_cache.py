import importlib
import os
import pkgutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, python, run, write

import mmrank
from mmrank.native.kernel import Kernel, _address_of


def with_a_cache_in(folder):
    return os.environ | dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA"), str(folder / "cache"))


def test_a_new_module_of_kernels_needs_no_entry_and_follows_its_constants(tmp_path):
    write(
        "adding.py",
        "from mmrank.native import kernel\nfrom terms import TERM\n@kernel\ndef add(a: int) -> int: return a + TERM",
    )
    environment = with_a_cache_in(tmp_path) | {"PYTHONPATH": str(tmp_path)}
    for term in (1, 20):
        write("terms.py", f"TERM = {term}")
        assert python("import adding; print(adding.add(5))", env=environment) == f"{5 + term}\n"


def test_kernels_name_only_what_their_definition_covers():
    """A kernel that read any other global would keep its stale machine code after that changed."""
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(mmrank.__path__, "mmrank.")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Kernel)]
    assert len(kernels) > 50
    for kernel in kernels:
        for name in set(kernel.function.__code__.co_names) & set(kernel.function.__globals__):
            value = kernel.function.__globals__[name]
            is_primitive = getattr(value, "__module__", "") == "mmrank.native.primitives"
            assert isinstance(value, Kernel | int | float) or is_primitive or value is np, (kernel.symbol, name)


@pytest.mark.slow
def test_first_runs_at_once_fill_the_cache_and_a_torn_file_is_mended(tmp_path):
    write("edges.csv", "1,2\n2,3\n")
    environment = with_a_cache_in(tmp_path)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    racers = [subprocess.Popen([*COMMAND, "pagerank", "edges.csv"], env=environment, **pipes) for _ in range(2)]
    said = [racer.communicate() for racer in racers]
    assert [racer.returncode for racer in racers] == [0, 0]
    assert any(b"compiling" in err for _, err in said)
    assert b"compiling" not in run("pagerank", "edges.csv", env=environment).stderr
    (file,) = Path("cache").rglob("mmrank.results.order.o")
    file.write_bytes(file.read_bytes()[:-99])
    assert {run("pagerank", "edges.csv", env=environment).stdout, *(out for out, _ in said)} == {said[0][0]}


@pytest.mark.slow
def test_it_works_with_no_folder_for_a_cache():
    program = """
import mmrank, mmrank.runtime.system
mmrank.runtime.system.cache_folder = lambda: None
print(mmrank.indegree(mmrank.convert([(1, 2)], "store")).top(1))
"""
    assert python(program) == "[(2, 0.5)]\n"


def test_a_kernel_is_given_the_address_of_any_kind_of_array():
    np.save("saved.npy", np.arange(9))
    whole = np.arange(9)
    for array in (whole, whole[4:], whole[9:], np.frombuffer(b"12345678", np.int64), np.load("saved.npy", "r")[2:]):
        assert _address_of(array) == array.ctypes.data
