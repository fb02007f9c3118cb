import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import random_edges, seeds, with_weights, write

import mmrank
from mmrank.store import manifest

COMMANDS = [
    "pagerank store --top all --max-iterations 30",
    "pagerank store --seed 11 --to csv --max-iterations 30",
    "hits store --to jsonl --top all --max-iterations 30",
    "indegree store -o ranks.parquet",
    "compare store --max-iterations 30",
    "explain store 11 --max-iterations 30",
    "info store",
    "export store",
    "export store --to adjacency",
    "export store --to mtx",
]


def make_store(named):
    rows = with_weights([*random_edges(1, 30, 120), (11, "é" if named else 12)], 1)
    write("nodes.csv", "id,title\n11,élf\n12,twelve\n")
    mmrank.convert(rows, "store", **({"weight": 3, "nodes": "nodes.csv", "label": 2, "ids": "text"} if named else {}))


def damage(file, rng):
    data = bytearray(file.read_bytes())
    at = rng.randrange(128 if rng.random() < 0.9 and len(data) > 128 else 0, len(data))
    how = rng.choices(["bit", "bytes", "cut", "grow", "remove"], [8, 6, 1, 1, 1])[0]
    if how == "remove":
        file.unlink()
        return
    if how == "bit":
        data[at] ^= 1 << rng.randrange(8)
    elif how == "bytes":
        data[at : at + 8] = bytes(byte ^ rng.randrange(1, 256) for byte in data[at : at + 8])
    else:
        data = data[:at] if how == "cut" else data + b"\0" * 8
    file.write_bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", seeds(4, 8))
@pytest.mark.unix
def test_random_damage_crashes_nothing_and_is_found(seed, cli, request):
    if seed % 4 > 1:  # which also gives the store tiles
        request.getfixturevalue("tiny")
    make_store(named=seed % 2)
    shutil.move("store", "whole")
    rng = random.Random(seed)
    for name in sorted(file.name for file in Path("whole").iterdir()) * 2:
        shutil.rmtree("store", ignore_errors=True)
        shutil.copytree("whole", "store")
        damage(Path("store", name), rng)
        assert name in cli("verify store", code=3).err
        for line in COMMANDS:
            assert cli(line, code=None).code in (0, 3, 4), (name, line)


@pytest.mark.parametrize("value", [-1, 10**6])
@pytest.mark.parametrize(("name", "command"), [("Tcol", "pagerank"), ("Trow", "pagerank"), ("Scol", "hits")])
def test_an_index_out_of_range_gives_no_ranking(name, command, value, cli):
    make_store(named=False)
    np.load(f"store/{name}.npy", "r+")[5] = value
    said = cli(f"{command} store", code=3)
    assert f"{name}.npy" in said.err
    assert not said.out


def rewrite_manifest(change):
    content = json.loads(Path("store/manifest.json").read_text())
    del content["checksum"]
    change(content)
    write("store/manifest.json", manifest.encode(content))


@pytest.mark.parametrize(
    ("name", "words"), [("Scol", "do not ascend"), ("Tval", "transpose"), ("ids", "do not ascend")]
)
def test_verify_checks_the_rules_and_not_only_the_checksums(name, words):
    mmrank.convert([(1, 2, 1.0), (1, 3, 2.0)], "store", weight=3)
    array = np.load(f"store/{name}.npy", "r+")
    array[:] = array[::-1].copy()
    rewrite_manifest(lambda content: content["files"][f"{name}.npy"].pop("xxh3_64"))
    with pytest.raises(mmrank.StoreError, match=words):
        mmrank.open("store").verify()


@pytest.mark.parametrize("key", ["tiles", "updates", "sides", "shapes", "ledger"])
def test_an_optional_key_of_the_wrong_form_is_damage(key):
    make_store(named=False)
    rewrite_manifest(lambda content: content.update({key: {}}))
    with pytest.raises(mmrank.StoreError, match=key):
        mmrank.open("store")


def test_a_newer_store_says_to_upgrade_and_is_not_rebuilt(cli):
    cli("convert -o store", write("edges.csv", "1,2\n"))
    rewrite_manifest(lambda content: content.update(format_version=2))
    assert "upgrade" in cli("pagerank store", code=3).err
    assert "upgrade" in cli("pagerank edges.csv --store store", code=3).err


@pytest.mark.unix
def test_no_file_outside_the_store_is_opened():
    make_store(named=False)
    shutil.move("store/ids.npy", "ids.npy")
    Path("store/ids.npy").symlink_to("../ids.npy")
    with pytest.raises(mmrank.StoreError, match="link"):
        mmrank.open("store")
    rewrite_manifest(lambda content: content["files"].update({"../ids.npy": content["files"].pop("ids.npy")}))
    with pytest.raises(mmrank.StoreError, match="does not list"):
        mmrank.open("store")
