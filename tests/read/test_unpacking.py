"""Unpacking on several threads gives the bytes, and finds the damage, that one thread does."""

import bz2
import gzip
import io
import lzma
import os
import random
import sys
import threading

import pytest
import reference
from support import as_text, edges_of, lay_out, random_edges

import mmrank
from mmrank.read.files import ahead, compression
from mmrank.read.files.sources import Stream, source_of

RNG = random.Random(1)
TEXT = RNG.randbytes(450_000).hex().encode() + b"x" * 9_000_000 + b"end"
PACKED = bz2.compress(TEXT, 1)


def unpack(data):
    with compression.unpacked(Stream("file", io.BytesIO(data).readinto)) as (stream, _):
        return stream.readall()


def test_bzip2_blocks_and_streams():
    assert unpack(PACKED + bz2.compress(b"") + bytes(9) + bz2.compress(b"more") + bytes(3)) == TEXT + b"more"


@pytest.mark.parametrize("seed", range(12))
def test_damaged_bzip2(seed):
    rng = random.Random(seed)
    at = rng.choice([rng.randrange(10, len(PACKED) - 1), len(PACKED) - rng.randrange(2, 11)])
    flipped = PACKED[:at] + bytes([PACKED[at] ^ 16]) + PACKED[at + 1 :]
    with pytest.raises(mmrank.InputError, match="cut off or damaged"):
        unpack([flipped, PACKED[:at], PACKED + b"rubbish"][seed % 3])


@pytest.mark.parametrize("most_bytes", [0, 1 << 20])
def test_shards_side_by_side(most_bytes, monkeypatch):
    monkeypatch.setattr(ahead, "MOST_BYTES", most_bytes)
    shards = [random_edges(seed) for seed in range(9)]
    packers = [gzip.compress, bytes, bz2.compress, lzma.compress]
    lay_out({f"g/{at}": packers[at % 4](as_text(rows).encode()) for at, rows in enumerate(shards)})
    assert edges_of(mmrank.convert("g", threads=3)) == reference.merged([row for rows in shards for row in rows])


def test_the_first_bad_shard_is_named_and_no_thread_is_left():
    good = gzip.compress(b"1 2\n")
    lay_out({"g/0": good, "g/1": gzip.compress(b"1 2\n3\n4 5\n"), "g/2": good[:-5], "g/3": good, "g/4": good})
    with pytest.raises(mmrank.InputError, match=r"g[/\\]1, line 2"):
        mmrank.convert("g", threads=4, format="edges")
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mmrank")]


@pytest.mark.linux
def test_a_pause_in_a_non_blocking_pipe_is_not_its_end(monkeypatch):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    os.write(writing, b"1 2\n")
    threading.Timer(0.2, lambda: (os.write(writing, b"2 3\n"), os.close(writing))).start()
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        with source_of("-").open(lambda size: None) as stream:
            assert stream.read(100) == b"1 2\n2 3\n"
