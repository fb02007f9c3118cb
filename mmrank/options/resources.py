"""What a run may use of the machine."""

import os
import re
from typing import Any

from mmrank.errors import UsageError
from mmrank.options.declaration import Check, Options, PathName, setting, whole_number
from mmrank.spelling import option


def parse_size(size: int | str) -> int:
    """Bytes from a number or from text such as `512M` or `1.5GiB`. Units are powers of 1024."""
    found = re.fullmatch(r"\s*(\d{1,20}(?:\.\d+)?)\s*([kmgt]?)(?:i?b)?\s*", str(size).lower())
    if not found or not float(found[1]):
        raise UsageError(f"{option('memory')} must be a size such as 512M or 2G, not {size!r}.")
    return int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " "))


class Resources(Options):
    """A value that is not given comes from the environment, as `memory` does from MMRANK_MEMORY."""

    heading = "Running"

    memory: int | str | None = setting(
        None,
        "The most memory that the process may use, such as 512M.",
        "SIZE",
        kind=str,
        default="1G, or what the graph needs",
        check=Check("a size", parse_size),
        common=True,
    )
    threads: int | None = setting(
        None, "Results do not depend on this.", "N", default="all usable CPUs", check=whole_number(1)
    )
    tmp: PathName | None = setting(
        None,
        "The folder for scratch files.",
        "DIR",
        default="beside the store, or the user's cache folder",
        check=Check("a folder that exists", os.path.isdir),
    )
    progress: bool = False
    cluster: Any = setting(None, "Run the sweeps on the workers of this Dask scheduler.", "ADDRESS")

    def check(self) -> None:
        super().check()
        for keyword in ("memory", "threads", "tmp"):
            variable = f"MMRANK_{keyword.upper()}"
            if getattr(self, keyword) is None and (value := os.environ.get(variable)):
                object.__setattr__(self, keyword, int(value) if keyword == "threads" and value.isdecimal() else value)
                try:
                    super().check()
                except UsageError as mistake:
                    raise UsageError(mistake.with_options.replace(option(keyword), variable, 1)) from None


def refuse_a_cluster(name: str, cluster: object) -> None:
    if cluster is not None:
        raise UsageError(f"{name} runs on one machine, so {option('cluster')} does not apply to it. Leave it out.")
