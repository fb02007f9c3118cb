"""Inputs and results on S3. A real server has the `bucket`, and the `site` stands in for one that misbehaves."""

import gzip
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import as_parquet, as_text, csv_rows, edges_of, random_edges, strictly, write

import mmrank
from mmrank.output import destination
from mmrank.runtime import s3
from mmrank.runtime.addresses import Address

EDGES = random_edges(1, 3000, 20_000)
TEXT = as_text(EDGES).encode()


@pytest.fixture
def small_ranges(monkeypatch):
    monkeypatch.setattr(s3, "_FIRST_RANGE", 1000)
    monkeypatch.setattr(s3, "_RANGE", 20_000)


def test_objects_of_any_kind(bucket, small_ranges):
    with closing(sqlite3.connect("g.db")) as database, database:
        database.execute("create table links(source, target)").executemany("insert into links values (?, ?)", EDGES)
    contents = {"a b?.txt": TEXT, "g.gz": gzip.compress(TEXT), "g.db": Path("g.db").read_bytes()}
    for key, content in contents.items():
        assert strictly(bucket.put(key, content)) == sorted(set(EDGES))


def test_a_folder_follows_the_rules_for_folders(bucket, cli):
    files = {"day=1/a.csv": "1,2\n", "day=2/a.csv": "2,3\n", "_SUCCESS": "", "README": "x"}
    for key, content in (files | {"nodes.csv": "7\n2\n"}).items():
        bucket.put(f"links/{key}", content)
    bucket.put("links-2/other.csv", "8,9\n")
    nodes = f"{bucket.url}/links/nodes.csv"
    assert strictly(f"{bucket.url}/links/", nodes=nodes) == [(1, 2), (2, 3)]
    assert strictly(f"{bucket.url}/links", nodes=nodes, where="day>1") == [(2, 3)]
    assert strictly(f"{bucket.url}/links/day=1/a.csv", target="day", source=2) == [(2, 1)]
    bucket.put("links/day=1/b.csv.part", "9,")
    assert "unfinished" in cli(f"pagerank {bucket.url}/links/day=1", code=3).err
    bucket.put("lake/a.csv", "1,2\n"), bucket.put("lake/_delta_log/0.json", "{}")
    assert "Delta" in cli(f"pagerank {bucket.url}/lake", code=3).err
    for missing in (f"{bucket.url}/none", f"{bucket.url}-none/a.csv"):
        assert "no such" in cli(f"pagerank {missing}", code=3).err


def test_only_the_needed_columns_of_parquet_are_fetched(bucket, monkeypatch):
    noise = np.random.default_rng(0).bytes(200 * len(EDGES))
    sources, targets = zip(*EDGES, strict=True)
    content = as_parquet(
        {"source": sources, "body": [noise[at : at + 200] for at in range(0, len(noise), 200)], "target": targets},
        row_group_size=5000,
    )
    fetched, read = [], s3.Object._read
    monkeypatch.setattr(
        s3.Object, "_read", lambda self, *span: (fetched.append(span[1] - span[0]), read(self, *span))[1]
    )
    assert strictly(bucket.put("g.parquet", content)) == sorted(set(EDGES))
    assert sum(fetched) < len(content) / 8


@pytest.mark.parametrize("is_parquet", [False, True])
def test_an_object_that_is_replaced_while_it_is_read(bucket, cli, monkeypatch, small_ranges, is_parquet):
    def content(first):
        return as_parquet({"source": [first] * 999, "target": range(999)}) if is_parquet else b"%d" % first + TEXT

    address, read = bucket.put("g", content(1)), s3.Object._read
    monkeypatch.setattr(s3.Object, "_read", lambda *given: (read(*given), bucket.put("g", content(2)))[0])
    assert "changed while" in cli(f"convert {address} -o s", code=3).err
    assert not Path("s").exists()


def test_passing_failures_cost_nothing(site, small_ranges):
    site.files["bucket/g"], site.faults = TEXT, [503, "cut", None, 500, "cut", None, "short"]
    assert strictly("s3://bucket/g") == sorted(set(EDGES))


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [("cut", 3, "cut off"), ("short", 3, "cut off"), (503, 1, "503"), (403, 1, "credentials"), ("silent", 1, "silent")],
)
def test_failures_that_last(site, cli, monkeypatch, fault, code, words):
    monkeypatch.setenv("MMRANK_TIMEOUT", "1")
    site.files["bucket/g"], site.faults = b"1 2\n" * 100, [fault] * 20
    said = cli("convert s3://key:hush@bucket/g -o s", code=code).err
    assert words in said
    assert "hush" not in said


def test_an_upload_that_is_refused(site, cli):
    site.files["bucket"] = site.files["bucket/"] = b""
    assert "credentials" in cli("pagerank -o s3://bucket/ranks.csv", write("g", "a,b\n"), code=1).err
    assert any(request.command in ("PUT", "POST") for request in site.requests)


def test_a_week_of_nights(bucket, cli):
    cli(f"convert {bucket.put('days/1.csv', 'a,b,1')} --weight 3 -o s")
    night = f"update s --add {bucket.url}/days --only-new --strict --summary {bucket.url}/run.json"
    for day in range(2, 5):
        bucket.put(f"days/{day}.csv", f"a,b,{day}\n")
        for is_again in (False, True):
            cli(night)
            assert json.loads(bucket.get("run.json"))["skipped"] == is_again
    assert edges_of(mmrank.open("s")) == {("a", "b"): 10}
    bucket.put("days/3.csv", "a,b,2\n")
    assert "has changed" in cli(night, code=3).err
    assert json.loads(bucket.get("run.json"))["exit_code"] == 3


@pytest.mark.parametrize("name", ["ranks.csv.gz", "ranks.parquet"])
def test_the_last_ranking_is_read_from_the_bucket(bucket, cli, name):
    edges = bucket.put("g.csv", "a,b\nb,c\nc,b\n")
    night = f"pagerank {edges} --store s -o {bucket.url}/out/{name} --warm --changes {bucket.url}/changes.csv --k 1"
    cli(night)
    said, before = cli(night).err, bucket.get(f"out/{name}")
    assert "reused" in said
    assert "the start has scores for 3" in said
    assert csv_rows(bucket.get("changes.csv").decode())[0]["change"] == "jaccard"
    bucket.put("g.csv", "a,c\nb,c\nc,c\n")
    cli(f"{night} --fail-below 0.5", code=6)
    assert bucket.get(f"out/{name}") == before
    assert bucket.keys() == ["changes.csv", "g.csv", f"out/{name}"]


def test_a_large_result_appears_whole_or_not_at_all(bucket):
    """It is sent in parts."""
    key = s3.Key(Address(f"{bucket.url}/ranks"))
    key.replace_with(write("old", old := b"a" * 9_000_000))

    def interrupt(params, **_):
        if params["PartNumber"] == 2:
            raise KeyboardInterrupt

    key.client.meta.events.register("before-parameter-build.s3.UploadPart", interrupt)
    with pytest.raises(KeyboardInterrupt):
        key.replace_with(write("new", b"b" * 9_000_000))
    assert (bucket.keys(), bucket.get("ranks") == old) == (["ranks"], True)
    assert not key.client.list_multipart_uploads(Bucket=bucket.name).get("Uploads")


def test_a_slash_tells_a_folder_from_an_object(bucket, cli):
    bucket.put("x/a.csv", "3,4\n")
    assert "would hide" in cli(f"pagerank {write('g', 'a,b')} -o {bucket.url}/x --to csv", code=2).err
    bucket.put("y", "1,2\n")
    assert strictly(f"{bucket.url}/x/") == strictly(f"{bucket.url}/x") == [(3, 4)]
    assert strictly(f"{bucket.url}/y") == [(1, 2)]
    assert "no such" in cli(f"pagerank {bucket.url}/y/", code=3).err


def test_a_profile_gives_the_credentials(bucket, monkeypatch):
    address = bucket.put("g", "1,2\n")
    keys = {name: os.environ.pop(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")}
    profile = "[nightly]\n" + "".join(f"{name.lower()} = {value}\n" for name, value in keys.items())
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(write("credentials", profile).absolute()))
    monkeypatch.setenv("AWS_PROFILE", "nightly")
    assert strictly(address) == [(1, 2)]


def test_anonymous_sends_no_credentials(site):
    site.files["bucket/g"] = b"1 2\n"
    assert strictly("s3://anonymous@bucket/g") == [(1, 2)]
    assert not any("Authorization" in request.headers for request in site.requests)


def test_destinations_are_checked_first(bucket, cli):
    edges = bucket.put("g.csv", "a,b\n")
    assert "also an input" in cli(f"pagerank {edges} -o {edges}", code=2).err
    cli(f"pagerank {edges} --summary {edges}", code=2)
    assert bucket.get("g.csv") == b"a,b\n"
    assert "no such bucket" in cli(f"pagerank {edges} -o {bucket.url}-none/r.csv", code=1).err
    for line in (f"convert {edges} -o {bucket.url}/s", f"pagerank {write('g', 'a,b')} --store {bucket.url}/s"):
        assert "file system" in cli(line, code=2).err


def test_every_output_waits_in_the_folder_for_scratch_files(bucket, cli, monkeypatch):
    parents, scratch_parent = [], destination.scratch_parent
    monkeypatch.setattr(destination, "scratch_parent", lambda tmp: parents.append(tmp) or scratch_parent(tmp))
    write("edges.txt", "1 2\n")
    cli(f"report edges.txt --tmp . -o {bucket.url}/page.html")
    cli(f"pagerank edges.txt --tmp . --summary {bucket.url}/run.json")
    assert parents == [".", "."]
