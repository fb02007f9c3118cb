"""Compiling and loading the kernels where that is awkward."""

import os
import re
import shutil
import struct
import subprocess
import sys

import pytest
from llvmlite import binding
from support import ROOT, import_every_module, python, write

from mmrank.native import cache

ADDING = "from mmrank.native import kernel\n@kernel\ndef add(a: int) -> int: return a + 1"
RUN = "import logging; logging.basicConfig(level='INFO', stream=sys.stdout); import adding; print(adding.add(5))"


@pytest.fixture
def environment(tmp_path):
    write("adding.py", ADDING)
    return os.environ | {
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "WIN_PD_OVERRIDE_LOCAL_APPDATA": str(tmp_path),
        "PYTHONPATH": str(tmp_path),
    }


@pytest.mark.parametrize(
    "change",
    [
        "open('sitecustomize.py', 'w').write('print(\"hello\", end=\"\")')",
        "os.environ['PYTHONVERBOSE'] = '1'",
        "open('.numba_config.yaml', 'w').write('disable_jit: 1')",
        "sys.executable = ''; os.environ['NUMBA_DISABLE_JIT'] = '1'",
        "sys.executable = shutil.which('false') or 'uwsgi'",
        "sys.executable = 'missing/python'",
    ],
)
def test_kernels_are_compiled_whatever_the_surroundings(change, environment):
    assert python(f"import os, shutil, sys; {change}; {RUN}", env=environment).endswith("6\n")


def test_a_zipped_install_compiles_once(environment):
    shutil.make_archive("package", "zip", ROOT, "mmrank")
    program = f"import sys; sys.path.insert(0, 'package.zip'); import mmrank; print(mmrank.__file__); {RUN}"
    first, second = (python(program, env=environment) for _ in range(2))
    assert "package.zip" in first
    assert ("compiling" in first, "compiling" in second) == (True, False)


@pytest.mark.linux
def test_forbidden_executable_memory_is_named(environment):
    forbid = "import ctypes, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77)"  # PR_SET_MDWE
    done = subprocess.run([sys.executable, "-c", f"{forbid}; {RUN}"], env=environment, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this Linux cannot forbid it")
    assert re.search("ResourceError: .*MemoryDenyWriteExecute", done.stderr)


def undefined_in_elf(code):
    (headers,), (size, count) = struct.unpack_from("<Q", code, 0x28), struct.unpack_from("<HH", code, 0x3A)
    sections = [struct.unpack_from("<IIQQQQIIQQ", code, headers + at * size) for at in range(count)]
    (symbols,) = (section for section in sections if section[1] == 2)
    entries = struct.iter_unpack("<IBBHQQ", code[symbols[4] :][: symbols[5]])
    return [sections[symbols[6]][4] + entry[0] for entry in entries if entry[0] and not entry[3]]


def undefined_in_mach_o(code):
    at = 32
    while (command := struct.unpack_from("<6I", code, at))[0] != 2:
        at += command[1]
    entries = struct.iter_unpack("<IBBHQ", code[command[2] :][: 16 * command[3]])
    # One with a size is a variable that the loader makes. Each name starts with an underscore.
    return [command[4] + name + 1 for name, kind, _, _, size in entries if not (kind & 0x0E or size)]


def undefined_symbols(module, triple, cpu):
    """As llvmlite would load it, which on Windows is from ELF."""
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, "", 3, "static", "jitdefault", jit=True)
    module = module.clone()
    module.triple, module.data_layout = triple, str(machine.target_data)
    code = machine.emit_object(module)
    starts = undefined_in_elf(code) if code.startswith(b"\x7fELF") else undefined_in_mach_o(code)
    return {code[start : code.index(0, start)].decode() for start in starts}


# What the C library of each exports, and so the loader finds in any Python process.
PROVIDED = {
    "x86_64-pc-windows-msvc-elf": {"memcpy", "memmove", "memset"},
    "x86_64-apple-darwin": {"memcpy", "memmove", "memset", "bzero", "__bzero", "memset_pattern16"},
}
on_x86 = pytest.mark.skipif(not binding.get_process_triple().startswith("x86_64"), reason="needs LLVM for x86-64")


@on_x86
@pytest.mark.parametrize("triple", PROVIDED)
@pytest.mark.linux
def test_a_missing_symbol_would_be_seen(triple):
    cache.target_machine()
    text = "declare void @absent()\ndefine void @present() {\ncall void @absent()\nret void\n}"
    assert undefined_symbols(binding.parse_assembly(text), triple, "x86-64") == {"absent"}


@on_x86
@pytest.mark.exhaustive
def test_the_kernels_need_no_symbol_that_windows_or_macos_lacks():
    from mmrank.native.compiler import linked_module

    import_every_module()
    cache.target_machine()
    for unit in cache.known_units():
        module = linked_module(unit)
        for triple, cpu in ((triple, cpu) for triple in PROVIDED for cpu in ("x86-64", "skylake")):
            assert undefined_symbols(module, triple, cpu) <= PROVIDED[triple], (unit, triple, cpu)
