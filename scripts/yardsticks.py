"""What benchmark.py measures against: a plain copy of the graph, tight reference scores, and this machine's limits.

These run in a process of their own, because every child inherits the peak memory of its parent.
"""

import bz2
import gzip
import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
from timing import drop_from_the_page_cache

import mmrank
from mmrank.options.resources import Resources
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import NO_SEEDS, named_start, run_solver
from mmrank.runtime.budget import Budget
from mmrank.store.reader import open_existing
from mmrank.sweep.sweeper import local_sweeper

_CHUNK = 1 << 22


def _each_chunk(store: Path) -> Iterator[Any]:
    """Tables of the edges, between nodes from 0."""
    offsets, columns = (np.load(store / name, mmap_mode="r") for name in ("Srow.npy", "Scol.npy"))
    for start in range(0, len(columns), _CHUNK):
        targets = np.asarray(columns[start : start + _CHUNK], np.int64)
        sources = np.searchsorted(offsets, np.arange(start, start + len(targets)), "right") - 1
        yield pa.table({"source": sources, "target": targets})


def write_plain_copy(store: Path, file: Path) -> None:
    """Sorted edges with no repeats or comments: what every peer loads fastest."""
    style = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", batch_size=1 << 16)
    with file.open("wb") as out:
        for table in _each_chunk(store):
            pyarrow.csv.write_csv(table, out, style)
        os.fsync(out.fileno())


def write_weighted(store: Path, file: Path) -> None:
    """With weights from 0 to 10, to three places."""
    rng, style = np.random.default_rng(1), pyarrow.csv.WriteOptions(include_header=False)
    with file.open("wb") as out:
        out.write(b"source,target,weight\n")
        for table in _each_chunk(store):
            weights = pa.array(np.round(10 * rng.random(len(table)), 3))
            pyarrow.csv.write_csv(table.append_column("weight", weights), out, style)
        os.fsync(out.fileno())


def _write_with_names(store: Path, file: Path) -> None:
    style = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with file.open("wb") as out:
        for table in _each_chunk(store):
            names = [pc.binary_join_element_wise("example.org/page", ids.cast("string"), "/") for ids in table.columns]
            pyarrow.csv.write_csv(pa.table(names, names=table.column_names), out, style)


def _write_shards(store: Path, folder: Path) -> None:
    folder.mkdir()
    for number, table in enumerate(_each_chunk(store)):
        with bz2.open(folder / f"part-{number:05}.csv.bz2", "wb", compresslevel=1) as packed:
            pyarrow.csv.write_csv(table, packed)


def write_other_forms(file: Path, store: Path, folder: Path) -> None:
    write_weighted(store, folder / "weighted.csv")
    _write_with_names(store, folder / "names.txt")
    with pyarrow.parquet.ParquetWriter(folder / "edges.parquet", next(_each_chunk(store)).schema) as writer:
        for table in _each_chunk(store):
            writer.write_table(table)
    _write_shards(store, folder / "shards")
    with file.open("rb") as text, gzip.open(folder / "edges.txt.gz", "wb", compresslevel=1) as packed:
        shutil.copyfileobj(text, packed, _CHUNK)
    os.sync()


def write_changes(store: Path, added: Path, removed: Path) -> None:
    """A hundredth of the edges to remove, and their sources with other targets to add. A tenth of those are new ids."""
    rng, ids = np.random.default_rng(1), mmrank.open(store).ids()
    offsets, columns = (np.load(store / name, mmap_mode="r") for name in ("Srow.npy", "Scol.npy"))
    chosen = rng.choice(len(columns), len(columns) // 100, replace=False)
    sources, others = ids[np.searchsorted(offsets, chosen, "right") - 1], ids[rng.integers(0, len(ids), len(chosen))]
    others[::10] += "/new" if ids.dtype == object else ids[-1] + 1
    style = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    for file, targets in ((removed, ids[columns[chosen]]), (added, others)):
        pyarrow.csv.write_csv(pa.table({"source": sources, "target": targets}), file, style)


def write_half_the_ids(store: Path, file: Path) -> None:
    ids = mmrank.open(store).ids()
    chosen = ids[np.random.default_rng(1).random(len(ids)) < 0.5]
    pyarrow.csv.write_csv(pa.table({"node": chosen}), file, pyarrow.csv.WriteOptions(quoting_style="none"))


def save_references(store: Path, folder: Path, with_hits: bool) -> None:
    """Scores to 1e-12, and beside them mmrank's at its default, which are the same on every run."""
    graph = mmrank.open(store)
    for name, tol in (("reference", 1e-12), ("mmrank", 1e-8)):
        mmrank.pagerank(graph, tol=tol).scores.tofile(folder / f"{name}.pagerank")
        if with_hits:
            mmrank.hits(graph, tol=tol).authority.scores.tofile(folder / f"{name}.hits")


def distance(scores: Path, by_rank: bool) -> float:
    """The L1 distance from the reference. `by_rank` is for a peer that numbers the nodes in its own way."""
    found, exact = np.fromfile(scores), np.fromfile(scores.with_stem("reference"))
    return float(np.abs(np.sort(found) - np.sort(exact) if by_rank else found - exact).sum())


def _best_time(action: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def _read(file: Path, buffer: bytearray) -> None:
    with file.open("rb", buffering=0) as opened:
        while opened.readinto(buffer):
            pass


def limits(file: Path, store: Path) -> dict[str, float]:
    """Seconds for one thread to read the file, to write the store's bytes unsynced, and to stream the columns."""
    buffer, size = bytearray(_CHUNK), sum(array.stat().st_size for array in store.iterdir())

    def write() -> None:
        with (probe := store.with_name("probe")).open("wb", buffering=0) as out:
            for _ in range(0, size, _CHUNK):
                out.write(buffer)
        probe.unlink()

    columns = np.load(store / "Tcol.npy", mmap_mode="r")
    return {
        "read": _best_time(lambda: _read(file, buffer)),
        "write": _best_time(write),
        "stream": _best_time(lambda: columns.max(initial=0)),
    }


def cold_sweeps(store: Path, memory: str, rounds: int) -> dict[str, float]:
    """Seconds for one of PageRank's sweeps, with its tiles on the disk alone and in the page cache. Needs Linux."""
    files, buffer = [file for file in store.glob("tile_*.npy") if "offsets" not in file.name], bytearray(_CHUNK)
    opened, reads = open_existing(store), []

    def drop_from_the_cache() -> None:
        if opened.tiles is not None:
            opened.tiles.release()
        drop_from_the_page_cache(files)

    def sweep_times(before_each: Callable[[], None]) -> list[float]:
        starts, ends = [], []

        def after_a_sweep(error: float) -> None:
            ends.append(time.perf_counter())
            before_each()
            starts.append(time.perf_counter())

        with local_sweeper(opened, Budget(Resources(memory=memory), opened.nodes)) as sweeper:
            options = PageRankOptions(max_iterations=3 + 2 * rounds)
            run_solver(sweeper, options, NO_SEEDS, after_a_sweep, lambda _: named_start(options.start, opened.nodes))
        return [end - start for start, end in zip(starts[:-2], ends[1:-1], strict=True)]  # the last is the proof

    times = {"warm": sweep_times(lambda: None), "cold": sweep_times(drop_from_the_cache)}
    for _ in range(rounds):
        drop_from_the_cache()
        began = time.perf_counter()
        for file in files:
            _read(file, buffer)
        reads.append(time.perf_counter() - began)
    return {name: statistics.median(seconds) for name, seconds in (times | {"read": reads}).items()}
