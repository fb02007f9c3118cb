import bz2
import gzip
import json
import lzma
import os
import signal
import subprocess
import time
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pytest
from support import COMMAND, as_text, csv_rows, hidden_files, random_edges, run, write

import mmrank

UNPACK = {
    "gz": gzip.decompress,
    "bz2": bz2.decompress,
    "xz": lzma.decompress,
    "zst": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read(),
}


def summary():
    return json.loads(Path("run.json").read_text())


@pytest.mark.parametrize("command", ["pagerank", "hits --by hub", "indegree"])
def test_a_night_is_held_against_the_last(command, cli):
    night = f"{command} links.txt -o ranks.csv.gz --changes changes.csv --fail-below 0.5 --summary run.json -q"
    write("links.txt", as_text(random_edges(1), ","))
    assert cli(night) == (0, "", "")
    assert not Path("changes.csv").exists()
    cli(night)
    assert {row["change"] for row in csv_rows(Path("changes.csv").read_text())} == {"jaccard"}
    before = Path("ranks.csv.gz").read_bytes()
    write("links.txt", "100,101\n")
    assert "ranks.csv.gz is kept" in cli(night, code=6).err
    assert Path("ranks.csv.gz").read_bytes() == before
    assert "entered" in Path("changes.csv").read_text()
    assert [summary()[key] for key in ("status", "exit_code", "converged", "came")] == ["failed", 6, False, 2]
    assert not hidden_files()


def test_a_warm_start_needs_no_last_ranking_and_survives_a_damaged_one(cli):
    mmrank.convert(random_edges(1), "store")
    night, sweeps = "pagerank store -o ranks.parquet --warm --summary run.json -q", []
    for _ in range(2):
        cli(night)
        sweeps.append(summary()["iterations"])
    assert sweeps[1] == 1 < sweeps[0]
    write("ranks.parquet", Path("ranks.parquet").read_bytes()[:-20])
    cli(night)
    assert summary()["iterations"] == sweeps[0]
    assert "starts cold" in summary()["warnings"][0]
    write("ranks.parquet", "garbage")
    cli(f"{night} --changes changes.txt")
    assert "compared with nothing" in summary()["warnings"][-1]
    cli("diff ranks.parquet ranks.parquet")


@pytest.mark.parametrize("line", ["update store --add day.csv", "convert day.csv -o store"])
def test_a_summary_is_kept_out_of_the_store(line, cli):
    mmrank.convert(write("day.csv", "1,2\n"), "store")
    assert "inside the store" in cli(f"{line} --summary store/run.json", code=2).err
    cli(line)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("pagerank links.txt", 0, ""),
        ("convert links.txt -o store", 0, ""),
        ("pagerank missing.txt", 3, "missing.txt"),
        ("convert missing.txt -o store", 3, "missing.txt"),
        ("update missing --add links.txt", 3, "no such store"),
        ("hits links.txt --no-such-option", 2, "--no-such-option"),
        ("indegree links.txt --memory 1M", 1, "--memory"),
        ("pagerank links.txt -o nowhere/ranks.csv", 1, "nowhere"),
    ],
)
def test_the_summary_is_of_this_run_however_it_ends(line, code, words, cli):
    write("links.txt", "a,b\n"), write("run.json", '{"exit_code": 0, "stale": 1}')
    cli(f"{line} --summary run.json", code=code)
    found = summary()
    assert (found["status"], found["exit_code"]) == ("failed" if code else "ok", code)
    assert words in found["message"]
    assert "stale" not in found
    assert datetime.fromisoformat(found["finished"]).tzinfo


@pytest.mark.parametrize("more", ["", "--damping 9", "--no-such-option", "--help"])
def test_a_summary_never_takes_the_place_of_an_input(more, cli):
    cli(f"pagerank {write('links.txt', 'a,b')} --summary links.txt {more}", code=None)
    assert Path("links.txt").read_text() == "a,b"


@pytest.mark.parametrize(("number", "code"), [("SIGTERM", 143), ("SIGKILL", None)])
@pytest.mark.unix
def test_a_run_that_is_stopped_leaves_no_word_of_success(number, code):
    write("run.json", '{"exit_code": 0, "converged": true}')
    with subprocess.Popen([*COMMAND, "pagerank", "-", "--summary", "run.json"], stdin=subprocess.PIPE) as process:
        while "status" not in summary():
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(getattr(signal, number))
        process.wait(20)
    assert [summary()[key] for key in ("status", "exit_code", "converged")] == ["failed", code, False]


@pytest.mark.parametrize("ending", UNPACK)
@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet", "txt"])
def test_a_name_that_says_compressed_is(form, ending, cli):
    graph = mmrank.convert(random_edges(1), "store")
    for command in ("pagerank", "export --to edges" if form == "jsonl" else "export"):
        cli(f"{command} store -o plain.{form}"), cli(f"{command} store -o packed.{form}.{ending}")
        assert UNPACK[ending](Path(f"packed.{form}.{ending}").read_bytes()) == Path(f"plain.{form}").read_bytes()
    assert mmrank.convert(f"packed.{form}.{ending}").num_edges == graph.num_edges


def test_a_program_is_told_when_it_gets_only_the_top(cli):
    mmrank.convert(random_edges(1), "store")
    assert "--top all" in cli("indegree store --to csv").err
    for line in ("--to csv --top 10", "--to csv -o ranks.csv", ""):
        assert "--top all" not in cli(f"indegree store {line}").err


@pytest.mark.parametrize(("variable", "value"), [("MEMORY", "lots"), ("THREADS", "0"), ("TMP", "nowhere")])
def test_resources_come_from_the_environment_unless_given(variable, value, monkeypatch):
    monkeypatch.setenv(f"MMRANK_{variable}", value)
    with pytest.raises(mmrank.UsageError, match=f"^MMRANK_{variable} must"):
        mmrank.convert([(1, 2)])
    assert mmrank.convert([(1, 2)], memory="1G", threads=1, tmp=".").num_edges == 1


def test_several_files_are_one_graph(cli):
    write("monday.txt", "a,b\n"), write("tuesday.txt", "b,c\n")
    assert "rank 1 of 3" in cli("explain monday.txt tuesday.txt c").out


@pytest.mark.parametrize(
    ("words", "expected"),
    [("mmrank upd", "plain,update"), ("mmrank hits --upd", "plain,--update"), ("mmrank hits li", "file,li")],
)
def test_the_shell_completes(words, expected):
    asked = {"_MMRANK_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert run(env=os.environ | asked).stdout.decode().strip() == expected
