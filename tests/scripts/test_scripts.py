import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, as_text, csv_rows, write

import mmrank

FOUR_PAGES = ROOT / "datasets/four-pages.txt"


def script(line, *more, code=0):
    name, *arguments = line.split()
    done = subprocess.run([sys.executable, ROOT / "scripts" / name, *arguments, *more], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stdout.splitlines()


def test_pagerank_for_coursework():
    assert script("pgrk.py 1 -1", FOUR_PAGES) == [
        "Base : 0 :P[ 0]=0.2500000 P[ 1]=0.2500000 P[ 2]=0.2500000 P[ 3]=0.2500000",
        "Iter : 1 :P[ 0]=0.2500000 P[ 1]=0.2500000 P[ 2]=0.1437500 P[ 3]=0.1437500",
    ]
    assert script("pgrk.py -3 -1", FOUR_PAGES)[-1].startswith("Iter : 13 :P[ 0]=0.1402020 P[ 1]=0.1208259")
    assert script("pgrk.py 0 1", FOUR_PAGES) == script("pgrk.py -5 1", FOUR_PAGES)


def test_hits_for_coursework():
    triangle = write("graph.txt", "3 3\n0 1\n0 2\n1 2\n")
    assert "A/H[ 1]=0.4472136/0.5547002" in script("hits.py 1 -2", triangle)[1]
    assert script("hits.py 0 0", triangle)[-1].count("0.0000000/0.0000000") == 3


@pytest.mark.parametrize(("name", "last"), [("pgrk.py", "P[10]=0.0909091"), ("hits.py", "A/H[10]=0.3015113/0.3015113")])
def test_above_ten_nodes_only_the_last_step_is_shown(name, last):
    lines = script(f"{name} 7 0", write("ring.txt", as_text([(11, 11), *((i, (i + 1) % 11) for i in range(11))])))
    assert (lines[0], len(lines), lines[-1]) == ("Iter : 1" if name == "pgrk.py" else "Iter : 2", 12, last)


@pytest.mark.parametrize(("line", "code"), [("-7 1 graph.txt", 2), ("1 2 graph.txt", 2), ("1 1 graph.txt", 3)])
def test_mistakes_in_coursework(line, code):
    write("graph.txt", "2 1\n0 2\n")
    assert script(f"pgrk.py {line}", code=code) == []


def test_the_import_graph_has_what_a_module_imports():
    rows = csv_rows("\n".join(script("stdlib_imports.py")))
    assert {"re", "codecs"} <= {row["target"] for row in rows if row["source"] == "json"}


@pytest.mark.parametrize("kind", ["web", "social"])
def test_generated_graphs_are_seeded_and_simple(kind):
    lines = script(f"generate.py {kind} 10 --shuffle")
    edges = [ast.literal_eval(line.replace("\t", ",")) for line in lines]
    assert lines == script(f"generate.py {kind} 10 --shuffle")
    assert 8000 < len(edges) == len(set(edges))
    assert edges != sorted(edges)
    assert all(a != b and max(a, b) < 1024 for a, b in edges)


@pytest.mark.unix
def test_the_benchmarks_peers_solve_the_same_problem():
    lines = script("benchmark.py --rounds 1 --cases scipy,svds,igraph --chart chart.png", "social 9")
    errors = {
        cells[1]: float(cells[-2])
        for line in lines
        if len(cells := line.replace(" ", "").split("|")) == 9 and "e-" in line
    }
    assert set(errors) == {"mmrank", "scipy", "svds", "igraph"}
    assert max(errors.values()) < 1e-7
    assert [path.name for path in Path().iterdir()] == ["chart.png"]


@pytest.mark.slow
@pytest.mark.linux
def test_the_benchmarks_of_inputs_parts_and_seeds_run():
    text = "\n".join(script("benchmark.py --rounds 1 --cases inputs,parts,cold", "web 15"))
    assert all(words in text for words in ("Parquet", "--largest weak from a store", "dropped from the page cache"))
    write("g", "".join(f"{node} {node * node % 97}\n" for node in range(97)))
    text = "\n".join(script("benchmark_sets.py g --rounds 1 --sets 2 --local-sets 9 --cases many,local-loop"))
    assert "local-loop" in text


@pytest.mark.slow
@pytest.mark.unix
def test_the_benchmark_holds_each_case_against_a_baseline():
    baseline = Path(sys.executable).with_name("mmrank")
    lines = script("benchmark.py --rounds 1 --cases store", "web 9", "--baseline", baseline)
    rows = [line.split("|")[1].strip() for line in lines if line.count("|") == 7]
    assert rows[2:] == ["mmrank", "convert, synced", "pagerank from a store", "hits from a store"]


@pytest.mark.unix
def test_the_nightly_script():
    def night(edges):
        environment = {"PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
        command = [ROOT / "scripts/nightly.sh", write("edges.csv", edges), "out"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    assert night("a,b\nb,c\n") == night("a,b\nb,c\nc,newcomer\n") == (0, "")
    assert "newcomer" in Path("out/changes.txt").read_text()
    assert json.loads(Path("out/summary.json").read_text())["nodes"] == 4
    before = Path("out/ranks.parquet").read_bytes()
    code, said = night("a,b\nb,\n")
    assert (code, "line 2" in said) == (3, True)
    assert Path("out/ranks.parquet").read_bytes() == before
    assert mmrank.open("out/store").num_nodes == 4
