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
        "first edges:",
        "  1 -> 2  (0.5)",
    ]
    assert [path.name for path in Path().iterdir()] == ["g"]


def test_peek_reads_only_the_start_of_each_file(cli):
    cut = gzip.compress(b"a,b\n" + b"1,2\n" * 3_000_000)[:-20]
    lay_out({"g/0": cut, "g/1": "c,d\n1,2\n"})
    seen = json.loads(cli("peek g --bipartite --to json").out)
    assert (seen["edges"][0], seen["whole"]) == (["a:1", "b:2"], False)
    assert "other names" in seen["warnings"][0]
    cli("convert g -o store", code=3)


def test_peek_gives_the_warning_that_a_conversion_would(cli):
    write("g", TRIPLES)
    (warning,) = json.loads(cli("peek g --to json").out)["warnings"]
    assert warning in cli("convert g -o store").err
    cli("peek g --strict", code=3)


def test_strict_writes_nothing_and_heeds_what_a_store_was_made_with(cli):
    write("g", TRIPLES)
    assert "--target" in cli("pagerank g --strict --store store -o ranks.csv", code=3).err
    assert [path.name for path in Path().iterdir()] == ["g"]
    for _ in ("converted", "reused"):
        assert cli("pagerank g --store store -q").err.count("--target") == 1
    cli("pagerank g --store store --strict", code=3)
    cli("pagerank store --strict", code=3)
    cli("pagerank g --store store --strict --target 3")
    assert "reused" in cli("pagerank g --store store --target 3").err


def test_strict_covers_the_seeds(cli):
    lay_out({"g": "caf\xe9,b\n", "seeds": "caf\xe9\n".encode("cp1252")})
    cli("pagerank g --seeds seeds")
    cli("pagerank g --seeds seeds --strict", code=3)
