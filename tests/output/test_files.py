import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import reference
from support import csv_rows, json_rows, random_edges, write

import mmrank

ODD_IDS = ["=1+1", "'=x", "-3", "@a", "a,b", 'q"', "l\nm", "t\tu", " pad ", "\x1b[31m", "<b>", "#x", "語", "\\", "007"]


@pytest.fixture
def odd_ranking():
    return mmrank.pagerank(mmrank.convert([(ODD_IDS[a], ODD_IDS[b]) for a, b in random_edges(1, 15, 90)], "store"))


@pytest.mark.parametrize("form", ["csv", "tsv", "jsonl", "parquet"])
def test_files_hold_exact_ids_scores_and_degrees(form, any_buffers, odd_ranking, cli):
    cli(f"pagerank store -o ranks.{form} --raw")
    if form == "parquet":
        rows = pq.read_table("ranks.parquet").to_pylist()
    else:
        text = Path(f"ranks.{form}").read_bytes().decode()
        rows = json_rows(text) if form == "jsonl" else csv_rows(text, "," if form == "csv" else "\t")
    graph = mmrank.open("store")
    assert list(rows[0]) == ["rank", "node", "score", "in", "out"]
    assert [(row["node"], float(row["score"])) for row in rows] == odd_ranking.top("all")
    assert [int(row["rank"]) for row in rows] == list(range(1, len(ODD_IDS) + 1))
    assert all(int(row["in"]) == len(graph.predecessors(row["node"])) for row in rows)
    assert all(int(row["out"]) == len(graph.successors(row["node"])) for row in rows)


@pytest.mark.parametrize("form", ["csv", "tsv", "jsonl", "parquet"])
def test_a_saved_ranking_is_read_back_exactly(form, any_buffers, odd_ranking):
    odd_ranking.write(f"ranks.{form}")
    again = mmrank.pagerank(mmrank.open("store"), start=f"ranks.{form}", iterations=0)
    assert again.scores.tolist() == odd_ranking.scores.tolist()


def test_csv_keeps_a_spreadsheet_from_running_ids(odd_ranking, cli):
    said = cli("pagerank store --to csv --top all")
    assert {row["node"] for row in csv_rows(said.out)} - set(ODD_IDS) == {"'=1+1", "''=x", "'-3", "'@a"}
    assert "--raw" in said.err


def test_a_table_escapes_control_characters(odd_ranking, cli):
    table = cli("pagerank store --top all").out
    assert len(table.splitlines()) == 1 + len(ODD_IDS)
    assert "\x1b" not in table
    assert "\\x1b[31m" in table


def test_a_table_rounds_and_picks_columns(cli):
    write("edges.csv", "1,2\n3,2\n")
    assert cli("indegree edges.csv --digits 2 --columns score,node --top 1").out == "score  node\n 0.67     2\n"


def test_hits_is_ordered_by_either_score(cli):
    graph = mmrank.convert(random_edges(1), "store")
    both = mmrank.hits(graph)
    for by in ("authority", "hub"):
        rows = json_rows(cli(f"hits store --by {by} --to jsonl").out)
        assert list(rows[0]) == ["rank", "node", "authority", "hub", "in", "out"]
        assert [row["node"] for row in rows] == reference.order(graph.ids().tolist(), getattr(both, by).scores)[:10]
    assert {"Authorities", "Hubs"} <= set(cli("hits store").out.splitlines())


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("option", ["-o", "--summary"])
@pytest.mark.unix
def test_an_output_that_is_an_input_is_refused(link, option, cli):
    link(write("edges.csv", "1,2\n"), "alias.csv")
    cli("convert edges.csv -o store")
    for graph in ("edges.csv", "store"):
        assert "also an input" in cli(f"pagerank {graph} {option} alias.csv", code=2).err
    assert Path("edges.csv").read_text() == "1,2\n"


def test_no_part_of_a_store_is_overwritten(odd_ranking, cli):
    assert "inside the store" in cli("pagerank store --summary store/manifest.json", code=2).err


@pytest.mark.unix
def test_a_pipe_is_written_to_and_a_file_keeps_its_mode(odd_ranking):
    os.mkfifo("pipe")
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(Path("pipe").read_bytes)
        odd_ranking.write("pipe", to="csv")
    write("ranks.csv", "").chmod(0o600)
    odd_ranking.write("ranks.csv")
    assert reader.result() == Path("ranks.csv").read_bytes()
    assert Path("pipe").is_fifo()
    assert stat.S_IMODE(Path("ranks.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    "line",
    [
        "pagerank store -o store/r.csv",
        "export store -o store/e.csv",
        "convert g -o store/inner",
        "hits g --store new -o new/r.csv",
    ],
)
def test_nothing_is_written_inside_a_store(line, cli):
    Path("g").write_text("1,2\n")
    cli("convert g -o store")
    assert "inside the store" in cli(line, code=2).err
    cli("convert g -o store")
