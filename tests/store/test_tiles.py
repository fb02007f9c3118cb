"""The tiles hold the graph as docs/store.md says, and a store ranks the same with them and without."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy import sparse
from support import AWKWARD, arrays_of, as_text, random_edges, seeds, with_weights, write

import mmrank
from mmrank.assemble import finishing
from mmrank.runtime.budget import Budget
from mmrank.store import manifest
from mmrank.store.tiles import transpose, writing

ROWS = with_weights([*random_edges(1, 200, 1500), *((3, i) for i in range(200))], 1)


def forbidden(*_, **__):
    pytest.fail("the store was made in a way that should not be needed")


def changed_manifest(store, change):
    content = json.loads(Path(store, "manifest.json").read_text())
    del content["checksum"]
    change(content)
    write(f"{store}/manifest.json", manifest.encode(content))


def test_the_tiles_are_as_documented(tiny):
    matrix = mmrank.convert(ROWS, "store", weight=3).to_scipy(stochastic=True).toarray()
    grid = json.loads(Path("store/manifest.json").read_text())["tiles"]
    block, blocks = 1 << grid["block_bits"], 1 << grid["stripe_bits"]
    assert blocks > 1
    is_non_dangling, node_at = np.diff(np.load("store/Srow.npy")) > 0, []
    for nodes in (np.flatnonzero(is_non_dangling), np.flatnonzero(~is_non_dangling)):
        padded = np.pad(nodes, (0, -len(nodes) % (block * blocks)))
        node_at.append(padded.reshape(-1, block))
    source_blocks, node_at = len(node_at[0]), np.concatenate(node_at)
    offsets, edges, shares = (np.load(f"store/tile_{name}.npy") for name in ("offsets", "edges", "shares"))
    tiles = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    stripe, source, slot = np.unravel_index(tiles, (len(node_at) // blocks, source_blocks, 1 + blocks))
    target = np.where(slot > 0, stripe * blocks + slot - 1, source)
    found = np.zeros_like(matrix)
    np.add.at(found, (node_at[source, edges >> 16], node_at[target, edges & 0xFFFF]), shares)
    assert np.allclose(found, matrix)


@pytest.mark.parametrize("weight", [None, 3])
@pytest.mark.parametrize("spare", [0, 1 << 20])
def test_a_store_without_tiles_gives_the_same_bytes_and_is_left_alone(weight, spare, tiny, monkeypatch):
    monkeypatch.setattr(Budget, "spare_bytes", lambda budget: spare)
    mmrank.convert(ROWS, "with", weight=weight)
    shutil.copytree("with", "without", ignore=shutil.ignore_patterns("tile_*"))
    changed_manifest("without", lambda content: content.pop("tiles"))
    before = arrays_of("without")
    for rank in (mmrank.pagerank, lambda graph: mmrank.hits(graph).hub):
        assert rank(mmrank.open("with")).scores.tobytes() == rank(mmrank.open("without")).scores.tobytes()
    assert arrays_of("without") == before


@pytest.mark.parametrize("options", ["", "--weight 3", "--undirected --duplicates count"])
@pytest.mark.parametrize("command", ["pagerank", "hits", "indegree"])
def test_a_one_off_ranking_builds_no_in_links_and_gives_the_same_rows(command, options, tiny, cli, monkeypatch):
    write("g", as_text(ROWS))
    expected = cli(f"{command} g {options} --store store --top all --to csv").out
    if command != "indegree" or not options:
        monkeypatch.setattr(finishing, "sort_in_links", forbidden)
        monkeypatch.setattr(transpose.Gatherer, "write", forbidden)
    assert cli(f"{command} g {options} --top all --to csv").out == expected


@pytest.mark.parametrize("spare", [0, 1 << 20])
@pytest.mark.parametrize("seed", seeds(3, 12))
@pytest.mark.parametrize(
    "command", ["pagerank", "hits", "indegree", "pagerank --weight 3", "pagerank --undirected --tol 1e-13"]
)
def test_tiles_that_replace_the_out_links_give_the_same_rows(command, seed, spare, tiny, cli, monkeypatch):
    """They lie by source if they all stay in memory, and otherwise as a store has them."""
    monkeypatch.setattr(Budget, "spare_bytes", lambda budget: spare)
    write("g", as_text(with_weights(sorted(set(random_edges(seed, [90, 200, 900][seed % 3], 400))), seed)))
    line = f"{command} g --from edges --top all --to csv"
    expected = cli(f"{line} --store store").out
    monkeypatch.setattr(writing, "write_tiles" if spare else "write_tiles_in_place", forbidden)
    assert cli(line).out == expected


def test_a_block_with_more_edges_than_a_thread_holds_is_not_tiled_in_place(tiny, cli, monkeypatch):
    monkeypatch.setattr(writing, "write_tiles_in_place", forbidden)
    write("g", as_text((source, target) for source in range(20) for target in range(source, 60)))
    assert cli("pagerank g --top all --to csv").out == cli("pagerank g --top all --to csv --store store").out


@pytest.mark.parametrize("options", ["--iterations 3", "--damping 1 --allow-unconverged --max-iterations 9"])
def test_a_one_off_ranking_builds_the_in_links_if_it_needs_them(options, tiny, cli):
    write("g", as_text(ROWS))
    assert cli(f"pagerank g {options}").out == cli(f"pagerank g {options} --store store").out


def test_a_one_off_ranking_with_extreme_weights(tiny, cli):
    write("g", as_text((a, b, w * 1e200) for a, b, w in ROWS))
    scores = np.loadtxt(cli("pagerank g --weight 3 --top all --to csv --columns score").out.split()[1:])
    assert np.abs(scores[::-1] - np.sort(reference.pagerank(reference.dense(ROWS, weight=3)))).sum() < 1e-8


@pytest.mark.parametrize(
    ("name", "value"), [("edges", -1), ("offsets", -1), ("offsets", 10**9), ("shares", 2), ("totals", np.nan)]
)
def test_a_value_out_of_range_gives_no_ranking(name, value, tiny, cli):
    mmrank.convert(ROWS, "store", weight=3)
    np.load(f"store/tile_{name}.npy", "r+")[5] = value
    for command in ("hits", "verify") if name == "totals" else ("pagerank", "hits", "verify"):
        assert f"tile_{name}.npy" in cli(f"{command} store", code=3).err


@pytest.mark.parametrize("name", ["edges", "shares"])
def test_verify_checks_that_the_tiles_follow_from_the_out_links(name, tiny):
    mmrank.convert(ROWS, "store", weight=3)
    array = np.load(f"store/tile_{name}.npy", "r+")
    array[:] = array[::-1].copy()
    changed_manifest("store", lambda content: content["tiles"]["files"][f"tile_{name}.npy"].pop("xxh3_64"))
    with pytest.raises(mmrank.StoreError, match="does not follow"):
        mmrank.open("store").verify()


@pytest.mark.parametrize("change", [{"block_bits": 17}, {"stripe_bits": "1"}, {"core": 1}, {"files": {}}, {"files": 7}])
def test_a_manifest_with_impossible_tiles(change, tiny):
    mmrank.convert(ROWS, "store")
    changed_manifest("store", lambda content: content["tiles"].update(change))
    with pytest.raises(mmrank.StoreError):
        mmrank.pagerank(mmrank.open("store"))


def transposed_as_scipy_does(store):
    arrays = [np.load(f"{store}/{name}.npy") for name in ("Sval", "Scol", "Srow")]
    nodes = len(arrays[2]) - 1
    expected = sparse.csr_array(tuple(arrays), shape=(nodes, nodes)).T.tocsr()
    found = [np.load(f"{store}/{name}.npy") for name in ("Tval", "Tcol", "Trow")]
    return all(map(np.array_equal, found, (expected.data, expected.indices, expected.indptr)))


@pytest.mark.parametrize("capacity", [7, 64, 10**6])
@pytest.mark.parametrize("name", [*(name for name, rows in AWKWARD.items() if len(rows) >= 50), 0, 1, 2])
def test_the_tiles_give_the_transpose_however_rows_are_cut(name, capacity, tiny, monkeypatch):
    monkeypatch.setattr(finishing, "sort_in_links", forbidden)
    monkeypatch.setattr(transpose, "_capacity", lambda budget: capacity)
    monkeypatch.setattr(transpose, "_MOST_TASKS_TO_A_BLOCK", 10**6)
    mmrank.convert(AWKWARD.get(name) or random_edges(name, 500, 2000), "store")
    assert transposed_as_scipy_does("store")


def test_the_in_links_are_sorted_if_too_many_lead_to_one_block(tiny, monkeypatch):
    monkeypatch.setattr(transpose.Gatherer, "write", forbidden)
    mmrank.convert([(source, target) for source in range(300) for target in range(10)], "store")
    assert transposed_as_scipy_does("store")
