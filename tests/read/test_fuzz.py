import ast
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.slow
def test_mutated_files_cause_no_crash_and_no_read_out_of_bounds():
    done = subprocess.run([sys.executable, ROOT / "tests/read/fuzz.py", "8"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(ast.literal_eval(done.stdout).values()) > 0
