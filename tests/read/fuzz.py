"""Feeds mutated files to the parsers, with Numba's bounds checks on in every kernel that reads input.

Run it for longer than the tests do with: python tests/read/fuzz.py SECONDS [SEED]
"""

import faulthandler
import gzip
import io
import os
import random
import sys
import tarfile
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import numba
import numpy as np
import writers
from writers import DOCUMENTS

import mmrank
from mmrank.native.compiler import make, objects
from mmrank.read.documents import characters, markup
from mmrank.read.text.delimited import RowParser
from mmrank.read.text.fields import count_lines
from mmrank.runtime import budget
from mmrank.runtime.parallel import Buffers

CHECKED = ("mmrank.read.", "mmrank.arrays.", "mmrank.assemble.dictionary")
NUMBERS = b"".join(b"%d\t%d\n" % (i % 17, i * i * 7919 % 10 ** (i % 19)) for i in range(60))
BITS, PROPERTIES = writers.bvgraph([sorted({*range(i % 7, i % 13), i * i % 40, 39}) for i in range(40)])


def archives():
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("k=v/" + "long" * 30)
        member.size = len(NUMBERS)
        archive.addfile(member, io.BytesIO(NUMBERS))
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for name in ("a", "b/c", "README"):
            archive.writestr(name, "1 2\n")
    np.savez(arrays := io.BytesIO(), format="csr", shape=[2, 2], data=[1.0, 2.0], indices=[1, 0], indptr=[0, 1, 2])
    return [(tar.getvalue()[:3584], {}), (zipped.getvalue(), {}), (arrays.getvalue(), {})]


SAMPLES = [
    *archives(),
    (BITS, {"format": "bvgraph"}),
    (b"3 3 011 2\n1 1 2 5 3 6\n% x\n2 2 1 5 3 7\n3 3 1 6 2 7\n", {"weight": "weight", "format": "metis"}),
    (b"4 3\n2\n1 3 4\n2\n2\n", {}),
    (
        b'{"src": "a\\u00e9\\ud83d\\ude00", "dst": [1.0, "b\\n"], "x": {"y": [{}, null]}, "w": 2e1}\n' * 3,
        {"weight": "w"},
    ),
    (b'[1, [2, 3]]\n["a", []]\n', {}),
    (b'<a\\U0001F600> <p> _:b.\n_:b <p> "c\\""^^<t> <g> . # x\n<c> <q> <d> .\n', {"where": "predicate=p"}),
    (b"1::2::5::9\n2::3::4::8\n", {"bipartite": True}),
    (NUMBERS, {}),
    (b"".join(b"%d,%d\n" % (1000 + i // 3, i * 7919 % 10 ** (1 + i % 8) + 10 ** (i % 3 * 3)) for i in range(60)), {}),
    (b"".join(b"%d %d\n" % (9999990 + i // 4, 7 * 10 ** (i % 4)) for i in range(600)), {}),
    (NUMBERS.replace(b"\t", b",").replace(b"\n", b",7\r\n"), {}),
    (NUMBERS.replace(b"\n", b" 2.5 x\n"), {"weight": 3, "where": "3>1"}),
    (
        b"k,from,at,to\n" + b"a b,1,2026-01-31T08:00:00.5+01:00,22\nc,33,1767225600,4\n,5,,6\n" * 9,
        {"where": "at>2026-01"},
    ),
    (b"w\tto\tfrom\r\n" + b"0.125\t1\t22\r\n1234567.891\t33\t4\r\n" * 9, {"weight": "w", "where": "to!=1"}),
    (b"# Nodes: 20 Edges: 4\n# FromNodeId\tToNodeId\n0 1\n1 2\n2 19\n3 3\n", {}),
    (b'Source,Target,Weight\n"a ""b""",c,1.5\n"d\ne",\xc3\xa9,2e-3\nf,g,0.12345678901234567890\n' * 3, {"weight": 3}),
    (b"\xef\xbb\xbfTitle\r\n\r\nsrc;dst;w;k\r\n1;2;0,5;a\r\n3;4;1,25;b\r\n", {"weight": "w", "where": "k=a"}),
    (b"4 3\n0 1\n1 2\n2 3\n", {}),
    (b"1 2 {'weight': np.float64(2.5), 'k': 'a\\', b', 'x': [(1,), {}]}\n2 3 {}\n" * 3, {"weight": "weight"}),
    (b'from,to,w\n"a \\"b\\"","\\\\\\"",1.5D+00\n' * 3, {"weight": 3}),
    (b"1.0e+00 -2.000000000000000000e+00\n" * 3, {}),
    (b"4\n1 2 3\n\n0\n0 1\n", {}),
    (b'a b "c d" e\n# note\nf\ng a\n', {"format": "adjlist"}),
    (b"0 1 0\n1 0 1\n0 0 1\n", {}),
    (b"%%MatrixMarket matrix coordinate real symmetric\n% x\n3 3 2\n2 1 0.5\n3 3 1e3\n", {"weight": 3}),
    (b"% sym unweighted\n% 2 3 3\n1 2\n2 3\n", {}),
    ("from\tto\né\t語\n".encode("utf-16"), {}),
    (gzip.compress(NUMBERS, mtime=0), {}),
    *((text.encode(), {"weight": "weight"}) for text in DOCUMENTS.values()),
    (b"a pp b c\nd\n", {"format": "sif", "where": "relation=pp"}),
]
PIECES = [
    *(bytes([byte]) for byte in b'\t\n\r ",;|#%{}[]<>:_\\u-+.e0019\0\x1a\xff\xc3'),
    b"\r\n",
    b'""',
    b"9" * 19,
    b"\xef\xbb\xbf",
]


def check_bounds():
    for kernel in make.all_kernels():
        if kernel.function.__module__.startswith(CHECKED):
            entry, signature = objects.flat_entry(kernel)
            kernel.entry = numba.njit(signature)(entry)
    try:
        count_lines(np.frombuffer(b"1 2\n", np.uint8), 4)
    except IndexError:
        return
    sys.exit("a read past text with no padding went unnoticed")


def compare_paths(tally):
    """Whatever the fast path accepts, the general one must read alike."""
    fast = RowParser.parse_plain

    def both(parser, block, buffers):
        if (outcome := fast(parser, block, buffers)) is not None:
            general = parser.parse_any(block._replace(data=block.data.copy()), Buffers())
            assert vars(general) | {"batch": None} == vars(outcome) | {"batch": None}
            for name in ("ids", "weights") if len(general.batch) else ():
                assert np.array_equal(getattr(general.batch, name), getattr(outcome.batch, name))
            tally["compared"] += 1
        return outcome

    RowParser.parse_plain = both


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at, other = rng.randrange(len(data) + 1), rng.choice(SAMPLES)[0]
        start = rng.randrange(len(other))
        insert = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES) * 40, other[start : start + 30]])
        data[at : at + rng.choice([0, 0, 1, 1, 5, 999])] = insert
    return bytes(data)


def main(seconds, seed=0):
    tally, rng, usual = {"read": 0, "refused": 0, "compared": 0}, random.Random(seed), budget.SIZES
    warnings.simplefilter("ignore", mmrank.InputWarning)
    check_bounds()
    compare_paths(tally)
    end = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "web.properties").write_text(PROPERTIES)
        while time.monotonic() < end:
            sample, options = rng.choice(SAMPLES)
            file = Path(folder, "web.graph" if sample is BITS else "input")
            file.write_bytes(data := mutated(sample, rng))
            characters.CHUNK = markup.CHUNK = rng.choice([5, 4096])
            budget.SIZES = usual._replace(text_block=rng.choice([40, 100, 4096, 20_000]), dictionary=1 << 16)
            faulthandler.dump_traceback_later(60, exit=True)
            try:
                skip = rng.choice(["error", "skip"])
                with mmrank.convert(file, on_bad_row=skip, memory="300M", threads=1, tmp=folder, **options) as graph:
                    graph.verify()
                tally["read"] += 1
            except mmrank.Error as failure:
                assert not isinstance(failure, mmrank.StoreError), (data, options)
                tally["refused"] += 1
            except BaseException:
                print(f"failed on {data!r} with {options}", file=sys.stderr)
                raise
    print(tally)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
