import importlib
import os
import pkgutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, import_every_module, python, run, write

import mmrank
from mmrank.native import cache
from mmrank.native.kernel import Kernel, _address_of
from mmrank.runtime.system import user_cache


def with_a_cache_in(folder):
    return os.environ | dict.fromkeys(("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"), str(folder / "cache"))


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
import mmrank, mmrank.runtime.system.user_cache
mmrank.runtime.system.user_cache.cache_folder = lambda: None
print(mmrank.indegree(mmrank.convert([(1, 2)], "store")).top(1))
"""
    assert python(program) == "[(2, 0.5)]\n"


ADDING = "from mmrank.native import kernel\n@kernel\ndef add(a: int) -> int: return a + 1"
ONLY_ADDING = """
import logging, os, sys, adding
from mmrank.native import cache, machine
from mmrank.runtime.system import user_cache
logging.basicConfig(level="INFO", stream=sys.stdout)
"""


@pytest.mark.unix
@pytest.mark.parametrize("features", ["all", "none"])
def test_kernels_for_any_machine_are_used_from_a_folder_that_cannot_be_written(tmp_path, features):
    write("adding.py", ADDING)
    environment = with_a_cache_in(tmp_path) | {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path / "home")}
    python(ONLY_ADDING + "cache.compile_for_any_machine(user_cache.cache_folder())", env=environment)
    assert all(path.stat().st_mode & 0o004 for path in Path("cache").rglob("*"))
    elsewhere = f"""
own, access = machine.host(), os.access
machine.host = lambda: machine.Processor("another model", own.features if {features == "all"} else "")
machine.target_machine = cache.target_machine = lambda make=machine.target_machine: make(own)
os.access = lambda path, mode: "cache" not in path.parts and access(path, mode)
print(adding.add(5), len(machine.runnable()) <= {3 if features == "all" else 2})
"""
    assert python(ONLY_ADDING + elsewhere, env=environment) == "6 True\n"


@pytest.mark.unix
def test_no_kernel_is_loaded_from_a_folder_that_anyone_may_write(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert user_cache.folders_with_kernels() == [tmp_path / "mmrank"]
    (tmp_path / "mmrank").chmod(0o777)
    assert tmp_path / "mmrank" not in user_cache.folders_with_kernels()


def test_compile_takes_every_module(cli, monkeypatch):
    """Those that are not imported until they are used, too."""
    program = """
import sys
from mmrank.cli.process import run
from mmrank.native import cache
cache.compile_for_any_machine = lambda folder: print(len(cache.known_units()), "numba" in sys.modules)
run(["compile"])
"""
    import_every_module()
    assert python(program) == f"{len(cache.known_units())} False\n"
    monkeypatch.setattr(user_cache, "cache_folder", lambda: None)
    assert "XDG_CACHE_HOME" in cli("compile", code=1).err


def test_a_kernel_is_given_the_address_of_any_kind_of_array():
    np.save("saved.npy", np.arange(9))
    whole = np.arange(9)
    for array in (whole, whole[4:], whole[9:], np.frombuffer(b"12345678", np.int64), np.load("saved.npy", "r")[2:]):
        assert _address_of(array) == array.ctypes.data
