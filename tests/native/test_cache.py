import importlib
import os
import pkgutil
import subprocess
from pathlib import Path

from support import COMMAND, python, run, write

import mmrank
from mmrank.native.cache import KERNEL_MODULES
from mmrank.native.kernel import Kernel


def test_every_module_with_kernels_is_listed():
    names = [
        module.name for module in pkgutil.walk_packages(mmrank.__path__, "mmrank.") if ".native." not in module.name
    ]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    assert {value.function.__module__ for value in values if isinstance(value, Kernel)} == set(KERNEL_MODULES)


def test_first_runs_at_once_fill_the_cache_and_a_torn_file_is_mended(tmp_path):
    write("edges.csv", "1,2\n2,3\n")
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    racers = [subprocess.Popen([*COMMAND, "pagerank", "edges.csv"], env=environment, **pipes) for _ in range(3)]
    said = [racer.communicate() for racer in racers]
    assert [racer.returncode for racer in racers] == [0, 0, 0]
    assert any(b"compiling" in err for _, err in said)
    assert b"compiling" not in run("pagerank", "edges.csv", env=environment).stderr
    (file,) = Path("cache").rglob("mmrank.rank.order.o")
    file.write_bytes(file.read_bytes()[:-99])
    assert {run("pagerank", "edges.csv", env=environment).stdout, *(out for out, _ in said)} == {said[0][0]}


def test_it_works_with_no_folder_for_a_cache():
    program = """
import mmrank, mmrank.runtime.system
mmrank.runtime.system.cache_folder = lambda: None
print(mmrank.indegree(mmrank.convert([(1, 2)], "store")).top(1))
"""
    assert python(program) == "[(2, 0.5)]\n"
