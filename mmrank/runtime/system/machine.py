"""The processors and the memory that this process may use, also in a container."""

import ctypes
import math
import mmap
import os
import sys
from contextlib import suppress
from functools import cache
from itertools import accumulate, product
from pathlib import Path

from mmrank.runtime.system.libraries import kernel32

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def _words_in(path: str) -> list[str]:
    with open(path, "rb", buffering=0) as file:
        return file.read().decode(errors="replace").split()


def _cgroup_folders(controller: str) -> set[str]:
    """The folders of this process's group and of each group above it."""
    folders: set[str] = set()
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                # Controllers that share a folder may be listed in another order than its name has them.
                mounts = {controllers, ",".join(sorted(controllers.split(","))), controllers and controller}
                groups = accumulate(group.rstrip("/").split("/"), "{}/{}".format)
                folders.update(f"{_CGROUPS}/{mount}{folder}" for mount, folder in product(mounts, groups))
    return folders


@cache
def _cgroup_settings(controller: str, *settings: tuple[str, ...]) -> list[list[str]]:
    """The words in the control files of each setting, wherever those are."""
    found = []
    for folder, names in product(_cgroup_folders(controller), settings):
        with suppress(OSError):
            found.append([word for name in names for word in _words_in(f"{folder}/{name}")])
    return found


def usable_cpus() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _cgroup_settings("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min([count, *(math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit())])


def _installed_memory() -> int:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size first, and the physical memory second
        return int(status[1]) if kernel32().GlobalMemoryStatusEx(status) else sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def usable_memory() -> int:
    """The machine's memory, or the container's limit if that is less."""
    # Above memory.high a process is not killed, but slowed to a crawl.
    limits = _cgroup_settings("memory", ("memory.max",), ("memory.high",), ("memory.limit_in_bytes",))
    return min([_installed_memory(), *(int(limit) for (limit,) in limits if limit.isdigit())])
