"""The budget holds. How close to it large graphs come is the benchmark's business."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from support import COMMAND, python, write

import mmrank
from mmrank.runtime.system import machine

# A process inherits its parent's peak, so a small one stands between.
MEASURE = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss >> 10)
sys.exit(status != 0)
"""


@pytest.mark.linux
def test_too_small_a_budget_is_refused_and_the_one_named_is_kept(cli):
    pairs = np.random.default_rng(1).integers(0, 2_000_000, (24_000_000, 2), np.int32)
    pairs[::2, 1] = 7
    np.save("edges.npy", pairs)
    least = int(re.search(r"--memory (\d+)M", cli("convert edges.npy -o store --memory 252M", code=1).err)[1])
    assert least << 20 <= (272 << 20) + 24 * 2_000_000
    table = "table store --columns node,hub_rank,in_weight,component,distance,coreness --seed 7 -o table.csv"
    for line in ("convert edges.npy -o store", "pagerank store -o ranks.parquet", "hits store -o ranks.csv", table):
        assert int(python(MEASURE, *COMMAND, *line.split(), "--memory", f"{least}M", "--threads", "16")) <= least


@pytest.mark.parametrize("name", ["edges.parquet", "edges.arrow"])
@pytest.mark.linux
def test_a_table_of_long_ids(name):
    ids = pa.array([f"{i:01000}x" for i in range(500)]).take(np.arange(100_000) % 500)
    table = pa.table({"source": ids, "target": ids})
    pa.parquet.write_table(table, "edges.parquet")
    pa.feather.write_feather(table, "edges.arrow", "uncompressed")
    assert int(python(MEASURE, *COMMAND, "convert", name, "-o", "store", "--memory", "252M")) <= 252


def test_a_declared_count_past_the_budget_is_refused(cli):
    assert "--memory" in cli("pagerank --memory 1G", write("edges.txt", "# Nodes: 2000000000\n0 1\n"), code=1).err


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step\n", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 1", "memory.max": "400000000"}),
        (
            "3:cpu,cpuacct:/\n2:memory:/job\n",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "400000000",
            },
        ),
        ("0::/job\n", {"job/cpu.max": "50000 100000", "job/memory.max": "max", "job/memory.high": "400000000"}),
        (
            "3:cpuacct,cpu:/\n2:memory:/\n",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "400000000",
            },
        ),
    ],
)
@pytest.mark.linux
def test_the_limits_of_a_container_are_the_defaults(groups, files, monkeypatch, tmp_path):
    for name, content in files.items():
        write(name, content)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", write("own", groups))
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_cgroup_settings", machine._cgroup_settings.__wrapped__)
    assert (machine.usable_cpus(), machine.usable_memory()) == (1, 400_000_000)
    with pytest.raises(mmrank.ResourceError, match="only 381 MiB"):
        mmrank.convert(write("edges.txt", "# Nodes: 11000000\n0 1\n"))
