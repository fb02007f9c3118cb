#!/usr/bin/env python3
"""Stream a seeded graph of any size to standard output, as tab-separated edges with no repeats and no loops.

web     Sites of 32 to 4,096 pages. Most links stay inside their site, and some sites never link out. Mixes slowly.
social  Both ends follow a power law, over ids in no order. Mixes fast, but has no locality.
grid    Like roads: a square grid of two-way links, a tenth of them missing. Its shortest paths are long.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

Ids = NDArray[np.int64]
BATCH_EDGES = 1 << 21


def scattered(ids: Ids, bits: int) -> Ids:
    """A fixed permutation of the numbers of that many bits."""
    mask = (1 << bits) - 1
    ids = ids * 0x2545F491 & mask
    return (ids ^ ids >> (bits + 1) // 2) * 0x1B873593 & mask


def social(sources: Ids, scale: int, degree: int, rng: np.random.Generator) -> tuple[Ids, Ids]:
    activity = (scattered(sources + 1, scale) + 0.5) / (1 << scale)
    sources = np.repeat(sources, rng.poisson(degree / 2 / np.sqrt(activity)))
    chance = rng.random(len(sources))
    return sources, scattered((chance * chance * chance * (1 << scale)).astype(np.int64), scale)


def web(sources: Ids, scale: int, degree: int, rng: np.random.Generator) -> tuple[Ids, Ids]:
    sources = np.repeat(sources, rng.poisson(degree / 0.85, len(sources)) * (rng.random(len(sources)) < 0.85))
    site_bits = np.minimum(5 + scattered(sources >> 12, 20) % 8, scale)
    home = sources >> site_bits << site_bits
    leaves = (scattered(home >> 5, 30) % 5 > 0) & (rng.random(len(sources)) < 0.1)
    chance = rng.random(len(sources))
    chance *= chance * chance
    inside = home + (chance * (1 << site_bits)).astype(np.int64)
    return sources, np.where(leaves, scattered((chance * (1 << scale)).astype(np.int64), scale), inside)


def grid(sources: Ids, scale: int, degree: int, rng: np.random.Generator) -> tuple[Ids, Ids]:
    side = 1 << scale // 2
    steps, sources = np.tile([-side, -1, 1, side], len(sources)), np.repeat(sources, 4)
    targets = sources + steps
    wraps = (abs(steps) == 1) & (sources // side != targets // side)
    is_missing = scattered(2 * np.minimum(sources, targets) + (abs(steps) == 1), scale + 1) % 10 == 0
    kept = (targets >= 0) & (targets < 1 << scale) & ~wraps & ~is_missing
    return sources[kept], targets[kept]


KINDS = {"web": web, "social": social, "grid": grid}


def batches(kind: str, scale: int, degree: int, seed: int, shuffle: bool) -> Iterator[tuple[Ids, Ids]]:
    """All of a source's edges are in one batch, so repeats can be dropped without memory of the others."""
    nodes, rng = 1 << scale, np.random.default_rng(seed)
    step = max(1, BATCH_EDGES // degree)
    for first in range(0, nodes, step):
        owners = np.arange(first, min(first + step, nodes), dtype=np.int64)
        owners = scattered(owners ^ 1, scale) if shuffle else owners
        sources, targets = KINDS[kind](owners, scale, degree, rng)
        keys = np.sort((sources << 32 | targets)[sources != targets])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        if shuffle:
            rng.shuffle(keys)
        yield keys >> 32, keys & 0xFFFFFFFF


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("scale", type=int, choices=range(2, 31), metavar="SCALE", help="there are 2**SCALE node ids")
    parser.add_argument("--degree", type=int, default=16, help="edges drawn for each node, on average")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shuffle", action="store_true", help="rows in no order")
    parser.add_argument("--names", action="store_true", help="URLs for ids")
    given = parser.parse_args()

    style = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none", batch_size=1 << 16)
    for ends in batches(given.kind, given.scale, given.degree, given.seed, given.shuffle):
        columns = [pa.array(ids) for ids in ends]
        if given.names:
            columns = [pc.binary_join_element_wise("example.org/page", ids.cast("string"), "/") for ids in columns]
        pyarrow.csv.write_csv(pa.table(columns, names=["source", "target"]), sys.stdout.buffer, style)


if __name__ == "__main__":
    main()
