"""Building the kernels, in a copy of the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, python, run, write

pytestmark = pytest.mark.linux
ADDING = (
    "from mmrank.native import kernel\nfrom mmrank.terms import TERM\n@kernel\ndef add(a: int) -> int: return a + TERM"
)
ADD = "from mmrank.adding import add; print(add(5))"


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    """It has one kernel more, which is yet to be compiled."""
    shutil.copytree(ROOT / "mmrank", "mmrank", ignore=shutil.ignore_patterns("__pycache__"))
    write("mmrank/adding.py", ADDING), write("mmrank/terms.py", "TERM = 1")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


def failure_of(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


def test_only_what_changed_is_compiled_and_stale_code_never_runs(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    for term in (1, 20):
        write("mmrank/terms.py", f"TERM = {term}")
        assert "built from other source" in failure_of(ADD) and "'mmrank compile'" in failure_of(ADD)
        assert b"compiled 1 kernel\n" in run("compile").stderr
        assert python(ADD) == f"{5 + term}\n"
    write("mmrank/adding.py", f"# A comment changes no code.\n{ADDING}")
    assert run("compile").stderr == b"the kernels are up to date\n"
    platforms = Path("mmrank/runtime/system/platforms.py")
    platforms.write_text(platforms.read_text().replace('"x86-64-v3"', '"haswell"'))
    assert "built from other source" in failure_of(ADD)


def test_a_missing_library_or_linker_gets_advice():
    Path("mmrank/adding.py").unlink()
    for library in Path("mmrank/native/built").glob("kernels-*"):
        library.unlink()
    assert "'mmrank compile'" in failure_of("import mmrank; mmrank.pagerank([(1, 2)])")
    no_zig = "import sys; sys.modules['ziglang'] = None; from mmrank.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", no_zig, "compile"], env=os.environ | {"PATH": ""}, capture_output=True)
    assert done.returncode == 1 and b"pip install ziglang" in done.stderr


def test_an_installed_package_is_up_to_date():
    shutil.rmtree("mmrank/native/compiler")
    done = run("compile")
    assert (done.returncode, done.stderr) == (0, b"the kernels are up to date\n")


def test_the_build_imports_only_what_it_requires():
    program = """
import sys
before = set(sys.modules)
from mmrank.native.compiler.make import all_kernels
all_kernels()
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
    requires = re.search(r"requires = \[(.*?)\n\]", (ROOT / "pyproject.toml").read_text(), re.DOTALL)[1]
    imported = {name for name in python(program).split() if not name.startswith(("_", "mmrank"))}
    assert {name for name in imported if f'"{name.replace("_", "-")}>=' not in requires} == set()
