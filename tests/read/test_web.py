"""Inputs that come over HTTP."""

import base64
import gzip
import json
import time
from pathlib import Path

import pytest
import servers
import trustme
from read import writers
from support import as_parquet, as_text, edges_of, json_rows, random_edges, strictly, write

import mmrank
from mmrank.runtime import web
from mmrank.runtime.addresses import Address

EDGES = random_edges(1, 300, 4000)
TEXT = as_text(EDGES).encode()
EXPECTED = sorted(set(EDGES))
COLUMNS = dict(zip(("source", "target"), zip(*EDGES, strict=True), strict=True))


@pytest.mark.parametrize("framing", ["length", "chunks"])
@pytest.mark.parametrize("content", [TEXT, gzip.compress(TEXT), as_parquet(COLUMNS)], ids=["text", "gzip", "parquet"])
def test_a_file_takes_one_request(site, content, framing):
    site.files["a%20b/g"], site.framing = content, framing
    assert strictly(f"{site.url}/a b/g") == EXPECTED
    assert len(site.requests) == 1


@pytest.mark.parametrize("has_tags", [True, False])
@pytest.mark.parametrize("has_ranges", [True, False])
@pytest.mark.parametrize("framing", ["length", "chunks"])
def test_passing_failures_cost_nothing(site, has_tags, has_ranges, framing):
    site.files["g"], site.faults = TEXT, [503, "cut", 429, "cut"]
    site.has_tags, site.has_ranges, site.framing = has_tags, has_ranges, framing
    assert strictly(f"{site.url}/g") == EXPECTED
    assert ("Range" in site.requests[-1].headers) == (has_tags and framing == "length")


@pytest.mark.parametrize("framing", ["length", "chunks"])
def test_a_short_body_is_never_a_smaller_graph(site, cli, framing):
    site.files["g"], site.faults, site.has_ranges, site.framing = b"1 2\n" * 1000, ["cut"] * 20, False, framing
    assert "cut off" in cli(f"convert {site.url}/g -o s", code=3).err
    assert not Path("s").exists()


@pytest.mark.parametrize("has_tags", [True, False])
def test_a_file_that_changes_between_two_requests(site, cli, has_tags):
    site.files["g"], site.has_tags = TEXT, has_tags
    site.faults = ["cut", lambda: site.files.update(g=b"9" + TEXT[1:])]
    assert "changed while" in cli(f"convert {site.url}/g -o s", code=3).err


@pytest.mark.parametrize("framing", ["chunks", None])
def test_a_second_answer_may_not_end_early(site, cli, framing):
    def shorten():
        site.files["g"], site.framing = b"1 2\n" * 750, framing

    site.files["g"], site.has_tags, site.faults = b"1 2\n" * 1000, False, ["cut", shorten]
    cli(f"convert {site.url}/g -o s", code=3)
    assert not Path("s").exists()


def test_a_body_with_no_known_end_is_in_doubt(site, cli):
    site.files["g"], site.framing = TEXT, None
    assert "--ignore-counts" in cli(f"pagerank {site.url}/g --strict", code=3).err
    assert strictly(f"{site.url}/g", ignore_counts=True) == EXPECTED


@pytest.mark.parametrize(
    ("faults", "code", "words"),
    [([404], 3, "404"), ([403], 1, "403"), ([500] * 9, 1, "500"), ([204], 3, "204"), (["silent"] * 2, 1, "silent")],
)
def test_what_a_server_may_answer(site, cli, monkeypatch, faults, code, words):
    monkeypatch.setenv("MMRANK_TIMEOUT", "0.3")
    site.files["g"], site.faults = TEXT, list(faults)
    assert words in cli(f"pagerank {site.url}/g", code=code).err


def test_a_redirection_is_followed_only_on_the_web_and_without_the_login(site, cli):
    site.files |= {"g": TEXT, "moved": "/g", "away": write("local", TEXT).absolute().as_uri()}
    assert strictly(site.url.replace("//", "//ann:p%40ss@") + "/moved") == EXPECTED
    assert [request.headers["Authorization"] for request in site.requests] == [
        f"Basic {base64.b64encode(b'ann:p@ss').decode()}",
        None,
    ]
    cli(f"pagerank {site.url}/away", code=3)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://ann:x@a.example:8080/b@c?d=e#f", "https://a.example:8080/b@c"),
        ("https://a.example:8080/b@c", "https://a.example:8080/b@c"),
        ("HTTP://ann:x/y@z@a.example/b", "http://a.example/b"),
        ("https://ann@b.example:x/y@a.example/b", "https://a.example/b"),
        ("s3://key:123/y@bucket/b", "s3://bucket/b"),
        ("s3://bucket/b?X-Amz-Signature=x", "s3://bucket/b"),
        ("postgresql://ann:x@db.example/links?password=x", "postgresql://db.example/links"),
        ("jdbc:sqlserver://db.example;user=ann;password=x", "jdbc:sqlserver://db.example"),
        ("http://[::1]:80/a@b", "http://[::1]:80/a@b"),
        ("s3://key:x/y+z@bucket/what?.csv?region=r", "s3://bucket/what?.csv"),
    ],
)
def test_how_an_address_is_shown(given, shown):
    assert str(Address(given)) == shown


def test_no_secret_is_written_anywhere(site, cli):
    site.files |= {"g": b"a,b\nb,c\n", "n": b"id,name\na,A\n", "k": b"a\nb\n", "r": b"node,score\na,1\n"}

    def at(name):
        return f"{site.url.replace('//', '//ann:hush@')}/{name}?X-Amz-Signature=hush"

    lines = [
        f"convert {at('g')} --nodes {at('n')} --label name --keep {at('k')} -o s --summary 1.json",
        f"update s --add {at('g')} --remove-nodes {at('n')} -o t --summary 2.json",
        f"report {at('g')} --seeds {at('k')} --start {at('r')} -o report.html",
        f"pagerank {at('g')} --seed-sets {at('k')} --summary 3.json",
        f"diff {at('r')} {at('r')}",
    ]
    said = [cli(line) for line in lines]
    wrong = [f"pagerank {at('none')} --summary 4.json", f"info {at('g')}", f"info s {at('g')}"]
    wrong += [f"pagerank s -o {at('out')}", f"convert {at('g')} -o {at('s')}", f"pagerank {at('n')} --weight none"]
    other = at("g").replace("http", "ftp")
    wrong += [
        f"pagerank {other} --summary 5.json",
        f"pagerank s -o {other}",
        f"update s --add {other}",
        f"info {other}",
    ]
    said += [cli(line, code=None) for line in wrong]
    assert all(one.code in (2, 3) for one in said[len(lines) :])
    graph = mmrank.convert([at("g")], "u", nodes=at("n"))
    mmrank.report(graph, "from python.html", seeds=at("k"))
    assert "hush" not in repr(said)
    assert not [file for file in Path().rglob("*") if file.is_file() and b"hush" in file.read_bytes()]


def test_an_address_that_may_be_a_node_is_not_fetched(site):
    site.files["seeds"] = b"b\n"
    assert mmrank.pagerank([("a", "b")], seeds=f"{site.url}/seeds")["b"] == pytest.approx(1)
    site.requests.clear()
    with pytest.raises(mmrank.UnknownNodeError):
        mmrank.pagerank([(f"{site.url}/a", "b")], seeds=f"{site.url}/seeds")
    assert not site.requests
    assert mmrank.pagerank([(f"{site.url}/a", "b")], seeds=Path(f"{site.url}/seeds"))["b"] == pytest.approx(1)


def test_a_store_is_reused_while_the_etag_is_the_same(site, cli):
    site.files["g"] = b"a,b\n"
    cli(f"pagerank {site.url}/g?sig=1 --store s")
    assert "reused" in cli(f"pagerank {site.url}/g?sig=2 --store s").err
    site.files["g"] = b"a,c\n"
    assert json_rows(cli(f"pagerank {site.url}/g --store s --to jsonl").out)[0]["node"] == "c"
    site.has_tags = False
    assert all("reused" not in cli(f"pagerank {site.url}/g --store s").err for _ in range(2))


def test_a_query_may_choose_the_file(site, cli):
    mmrank.convert([("a", "b")], "s")
    for day, row in enumerate((b"b,c\n", b"c,d\n")):
        site.files["g"] = row
        for is_again in (False, True):
            cli(f"update s --add {site.url}/g?file=authors-{day}.csv&token={is_again} --only-new --summary run.json")
            assert json.loads(Path("run.json").read_text())["skipped"] == is_again
    assert len(edges_of(mmrank.open("s"))) == 3


def test_a_bvgraph_with_its_properties(site):
    bits, properties = writers.bvgraph([[1], [0, 1]])
    site.files |= {"web.graph": bits, "web.properties": properties.encode()}
    assert strictly(f"{site.url}/web.graph") == [(0, 1), (1, 0), (1, 1)]


@pytest.mark.parametrize(
    ("one", "other", "are_the_same"),
    [
        ("st=CA", "st=NY", False),
        ("page_token=1", "page_token=2", False),
        ("policy=tax", "policy=trade", False),
        ("sv=1&st=monday&sig=x", "sv=1&st=tuesday&sig=y", True),
        ("Expires=1&Signature=x", "Expires=2&Signature=y", True),
    ],
)
def test_only_what_grants_access_is_no_part_of_an_address(site, cli, one, other, are_the_same):
    site.files["g"] = b"a,b\n"
    cli(f"pagerank {site.url}/g?{one} --store s")
    assert ("reused" in cli(f"pagerank {site.url}/g?{other} --store s").err) == are_the_same


def test_a_redirection_may_be_raw_utf8(site):
    site.files["moved"], site.files["%C3%A9"] = "/é".encode().decode("latin-1"), TEXT
    assert strictly(f"{site.url}/moved") == EXPECTED


def test_s3_is_asked_again_after_its_own_timeout(site, point_s3_at):
    point_s3_at(site.url)
    site.files["bucket/g"], site.faults = TEXT, [b"<Error><Code>RequestTimeout</Code></Error>"]
    assert strictly("s3://bucket/g") == EXPECTED
    assert not site.faults


def test_a_proxys_password_goes_only_to_the_proxy(site, monkeypatch):
    with servers.web_server() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//ann:hush@"))
        proxy.files["moved"], site.files["g"] = f"{site.url}/g", TEXT
        assert strictly("http://localhost:1/moved") == EXPECTED
    assert proxy.requests[0].headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'ann:hush').decode()}"
    assert "Proxy-Authorization" not in site.requests[0].headers


@pytest.mark.parametrize("address", ["{url}/bucket/g", "s3://bucket/g"])
def test_https_needs_a_certificate_that_is_trusted(address, point_s3_at, cli, monkeypatch):
    with servers.web_server(authority := trustme.CA()) as site:
        point_s3_at(site.url)
        site.files["bucket/g"], site.faults = TEXT, ["cut", 503]
        monkeypatch.setenv("SSL_CERT_FILE", "")
        assert "SSL_CERT_FILE" in cli(f"pagerank {address.format(url=site.url)}", code=1).err
        monkeypatch.setenv("SSL_CERT_FILE", str(write("authority.pem", authority.cert_pem.bytes()).absolute()))
        assert strictly(address.format(url=site.url)) == EXPECTED


def test_a_server_that_sends_one_file_at_a_time(site, monkeypatch):
    """The first shard is asked for late. The second is too large for a socket's buffers, and would block the server."""
    answer = web.Download._answer_again

    def answer_late(download, *arguments):
        time.sleep(0.2 * download.identity.endswith("a"))
        return answer(download, *arguments)

    monkeypatch.setattr(web.Download, "_answer_again", answer_late)
    monkeypatch.setenv("MMRANK_TIMEOUT", "1")
    site.process_request = site.process_request_thread
    site.files = {"a": b"1 2\n", "b": b"2 3\n" * 10**7, "c": b"3 4\n"}
    assert strictly([f"{site.url}/{name}" for name in site.files], threads=3) == [(1, 2), (2, 3), (3, 4)]
