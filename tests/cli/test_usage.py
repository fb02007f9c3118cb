import json
import re
import shlex
from pathlib import Path

import pytest
from support import python, random_edges, write

import mmrank
from mmrank.cli.commands import every_command


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pagrank store", "pagrank"),
        ("pagerank", "GRAPH"),
        ("convert edges.csv", "--output"),
        ("pagerank store --damping 1.5", "--damping"),
        ("pagerank store --damping nan", "--damping"),
        ("pagerank store --tol 0", "--tol"),
        ("pagerank store --top 0", "--top"),
        ("pagerank store --threads 0", "--threads"),
        ("pagerank store --memory lots", "512M"),
        ("pagerank store --tmp nowhere", "--tmp"),
        ("pagerank store --columns hub", "--columns"),
        ("pagerank store --trace", "--iterations"),
        ("pagerank store --iterations 3 --stop l1", "--stop"),
        ("pagerank store --seed 1 --seeds edges.csv", "--seeds"),
        ("pagerank store -o ranks.xlsx", "--to"),
        ("pagerank store --undirected", "is a store"),
        ("pagerank store --self-loops keep", "is a store"),
        ("pagerank store --store other", "is a store"),
        ("hits store --update simultaneous", "--iterations"),
        ("compare store --k 1,x", "--k"),
        ("compare store --plot k.gif", "--plot"),
        ("convert store -o other --undirected", "is a store"),
        ("convert edges.csv -o other --label 2", "--nodes"),
        ("convert edges.csv -o other --where kind", "COLUMN=VALUE"),
        ("convert edges.csv -o other --where 1:2", "COLUMN=VALUE"),
        ("pagerank edges.csv store", "store already"),
        ("pagerank store -o ranks.gz", ".csv.gz"),
        ("pagerank store --warm", "-o"),
        ("pagerank store --warm -o ranks.txt", "parquet"),
        ("pagerank store --warm -o ranks.csv --start ones", "--start"),
        ("pagerank store --changes c.txt -o ranks.csv --columns rank,node", "--columns"),
        ("pagerank store --changes ranks.csv -o ranks.csv", "another output"),
        ("pagerank store --fail-below 80 -o ranks.csv", "from 0 to 1"),
        ("pagerank store --k 5", "--changes"),
        ("pagerank edges.csv --max-shrink 0.1", "--store"),
        ("convert edges.csv -o other --max-shrink 20", "from 0 to 1"),
        ("update store", "--add"),
        ("update store --add edges.csv --undirected", "own rules"),
        ("update store --add edges.csv --weight 3", "own rules"),
        ("update store --add - --remove -", "once"),
        ("update store --add edges.csv --summary edges.csv", "an input"),
        ("convert edges.csv -o other --encoding klingon", "--encoding"),
        ("convert edges.csv -o other --no-weight --weight 3", "--weight"),
        ("convert edges.csv -o other --directed --undirected", "--directed"),
    ],
)
def test_wrong_usage_is_one_line_and_exit_2(line, words, cli):
    mmrank.convert(write("edges.csv", "1,2\n"), "store")
    said = cli(line, code=2)
    assert words in said.err
    assert (said.out, said.err.count("\n")) == ("", 1)


@pytest.mark.parametrize("name", every_command())
def test_every_command_has_help(name, cli):
    assert len(cli(f"{name} --help").out.splitlines()) <= 60
    text = cli(f"{name} --help-all").out
    examples = re.findall(r"^  mmrank (.*)", text.partition("Examples:")[2].partition("\n\n")[0], re.MULTILINE)
    assert 2 <= len(examples) <= 3
    for example in examples:
        every_command()[name].make_context(name, shlex.split(example)[1:])
    shared = text.partition("Part of a graph, or")[2] or text.partition("Input (all")[2]
    assert not re.search(r"^ {3,}\S", shared, re.MULTILINE), "a shared option takes two lines"


def test_the_list_of_commands_has_each_once(cli):
    listed = re.findall(r"^  ([a-z]+)  ", cli("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(every_command())
    assert "--skip-rows" not in cli("pagerank --help").out


@pytest.mark.parametrize("twice", ["--damping 0.5 --damping 0.9", "-o a.csv --output=b.csv", "--header --no-header"])
def test_an_option_with_two_values_is_refused(twice, cli):
    said = cli(f"pagerank {twice}", write("g", "a,b\nb,c\n"), code=2).err
    assert "twice" in said or "contradict" in said


def test_either_spelling_of_neighbours(cli):
    line = "pagerank g --seed a --exclude"
    write("g", "a,b\nb,c\n")
    assert cli(line, "neighbors").out == cli(line, "neighbours").out != cli(line, "seeds").out


def test_an_option_may_be_said_again(cli):
    write("g", "a,b\nb,c\n")
    assert cli("pagerank g --damping 0.5 --damping .5 -q -q").out == cli("pagerank g --damping 0.5").out


def test_a_tie_is_called_a_tie(cli):
    assert "the first two nodes tie" in cli("pagerank", write("g", "a,b\nb,a\n")).err


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_imports_nothing_heavy(option):
    program = "import sys; from mmrank.cli.process import run; run(sys.argv[1:]); print(*sys.modules)"
    assert not {"numpy", "numba", "llvmlite", "pyarrow"} & set(python(program, option).split())


@pytest.mark.parametrize("command", ["pagerank", "hits"])
def test_a_run_that_does_not_converge_writes_only_its_summary(command, cli):
    mmrank.convert(random_edges(1), "store")
    line = f"{command} store --max-iterations 2 -o ranks.csv --summary run.json"
    assert "--allow-unconverged" in cli(line, code=4).err
    summary = json.loads(Path("run.json").read_text())
    assert (summary["algorithm"], summary["iterations"], summary["converged"]) == (command, 2, False)
    assert {"nodes", "edges", "error", "seconds"} <= set(summary)
    assert not Path("ranks.csv").exists()
    assert "warning" in cli(f"{line} --allow-unconverged --quiet").err
    assert Path("ranks.csv").exists()


def test_a_quiet_success_prints_nothing(cli):
    write("edges.csv", "1,2\n")
    for line in ("convert edges.csv -o store", "verify store", "hits store -o ranks.csv", "export store -o out.tsv"):
        assert cli(f"{line} --quiet") == (0, "", "")


def test_info_as_json(cli):
    mmrank.convert([(1, 2), (2, 3)], "store")
    facts = json.loads(cli("info store --to json").out)
    assert [facts[key] for key in ("nodes", "edges", "weighted", "format_version")] == [3, 2, False, 1]


def test_trace_prints_every_step(cli):
    said = cli("pagerank --iterations 1 --trace --quiet", write("edges.csv", "a,b\n"))
    assert said.err == "step 0: a=0.5000000 b=0.5000000\nstep 1: a=0.2875000 b=0.7125000\n"
