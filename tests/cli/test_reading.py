"""`peek` and `--strict`."""

import gzip
import json
from pathlib import Path

from support import as_text, lay_out, write

TRIPLES = as_text((f"n{i}", "knows", f"n{i + 1}") for i in range(20))


def test_peek_shows_roles_and_edges_and_writes_nothing(cli):
    lay_out({"g/day=1/0.csv": "dst,w,src,kind\n2.0,0.5,1,a\n3,1,2,b\n"})
    assert cli("peek g --weight w --where kind=a").out.splitlines() == [
        "format: edges",
        "columns:",
        "   1  dst   target",
        "   2  w     weight",
        "   3  src   source",
        "   4  kind  where",
        "   /  day   -",
        "rows: separated by commas",
        "where: kind=a",
        "direction: directed",
        "ids: integers",
        "first edges:",
        "  1 -> 2  (0.5)",
    ]
    assert [path.name for path in Path().iterdir()] == ["g"]


def test_peek_reads_only_the_start(cli):
    write("g", gzip.compress(b"a,b\n" + b"1,2\n" * 3_000_000)[:-20])
    seen = json.loads(cli("peek g --bipartite --to json").out)
    assert (seen["edges"][0], seen["whole"]) == (["a:1", "b:2"], False)
    cli("convert g -o store", code=3)


def test_peek_refuses_what_a_conversion_would(cli):
    write("g", TRIPLES)
    assert cli("peek g -q", code=3).err == cli("convert g -o store -q", code=3).err


def test_the_manifest_keeps_the_plan_that_peek_shows(cli):
    write("g", "Target;Kind;Source;Weight\nb;x;a;1,5\n")
    plan = json.loads(cli("peek g --where kind=x --to json").out)["plan"]
    assert (plan["source"], plan["target"], plan["weight"], plan["dialect"]["delimiter"]) == (2, 0, 3, ";")
    cli("convert g --where kind=x -o store")
    assert json.loads(Path("store/manifest.json").read_text())["plan"] == plan


def test_strict_writes_nothing_and_heeds_what_a_store_was_made_with(cli):
    write("g", "1,2\n3\n")
    ranking = "pagerank g --on-bad-row skip --store store"
    assert "1 bad row" in cli(f"{ranking} --strict -o ranks.csv", code=3).err
    assert [path.name for path in Path().iterdir()] == ["g"]
    for _ in ("converted", "reused"):
        assert cli(f"{ranking} -q").err.count("1 bad row") == 1
    cli(f"{ranking} --strict", code=3)
    cli("pagerank store --strict", code=3)
