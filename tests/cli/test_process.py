"""The command in a process of its own, in the surroundings of cron."""

import fcntl
import os
import pty
import resource
import signal
import struct
import subprocess
import sys
import termios
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, as_text, hidden_files, python, random_edges, run, write

import mmrank


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("phase", ["reading", "solving"])
def test_a_signal_stops_the_run_and_leaves_nothing(number, phase):
    line = "pagerank - --tmp . -o ranks.csv --iterations 1000000000"
    with subprocess.Popen(
        [*COMMAND, *line.split()],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        process.stdin.write(as_text(random_edges(1, 9000, 30_000)).encode())
        process.stdin.flush()
        if phase == "solving":
            process.stdin.close()
            next(said for said in process.stderr if b" nodes, " in said)
        time.sleep(0.2)
        process.send_signal(number)
        assert process.wait(20) == 128 + number
        assert b"Traceback" not in process.stderr.read()
    assert not list(Path().iterdir())


@pytest.mark.parametrize("form", ["table", "csv", "parquet"])
def test_a_closed_pipe_ends_in_silence(form):
    mmrank.convert(np.arange(200_000).reshape(-1, 2), "store")
    line = f"pagerank store --top all --quiet --to {form}"
    with subprocess.Popen([*COMMAND, *line.split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 128 + signal.SIGPIPE


@pytest.mark.parametrize("line", ["convert edges.txt -o store", "pagerank store -o ranks.parquet"])
def test_running_out_of_room_names_the_space_needed(line):
    mmrank.convert(write("edges.txt", as_text(random_edges(1, 50_000, 50_000))), "store")
    done = run(*line.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)))
    assert done.returncode == 1
    assert b"this needs about" in done.stderr.splitlines()[-1]
    mmrank.open("store").verify()
    assert not hidden_files()


def test_an_empty_environment_and_a_c_locale():
    mmrank.convert([("é", "語")], "störe")
    done = run("pagerank", "störe", "--quiet", env={"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert "語" in done.stdout.decode()


def on_a_terminal(line, width):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, width, 0, 0))
    shown, environment = b"", os.environ | {"COLUMNS": ""}
    with subprocess.Popen([*COMMAND, *line.split()], stdout=theirs, stderr=theirs, env=environment), suppress(OSError):
        os.close(theirs)
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    return shown.decode()


def test_bars_appear_only_on_a_terminal():
    write("edges.txt", as_text(random_edges(1)))
    shown = on_a_terminal("pagerank edges.txt", 80)
    assert all(f"\r{task}" in shown for task in ("reading", "sorting", "transposing", "pagerank"))
    assert " left]" in shown
    assert b"\r" not in run("pagerank", "edges.txt").stderr


def test_a_table_fits_a_narrow_terminal():
    mmrank.convert([(f"example.org/a/long/way/down/{a}", f"{b}") for a, b in random_edges(1)], "store")
    lines = on_a_terminal("hits store --quiet", 50).splitlines()
    assert max(map(len, lines)) <= 50
    assert lines[-1].startswith("(no room for: ")


def test_ranking_a_store_imports_no_reader():
    mmrank.convert([(1, 2)], "store")
    program = "import sys; from mmrank.cli.process import run; run(['pagerank', 'store']); print(*sys.modules)"
    assert not [name for name in python(program).split() if name.startswith(("mmrank.read", "mmrank.assemble"))]


def test_a_signal_that_arrives_in_a_finaliser_still_ends_the_run():
    program = """
import signal
from mmrank.cli import process
class Interrupted:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
process.run = lambda arguments: bool(Interrupted()) and 0
process.main()
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 128 + signal.SIGTERM
