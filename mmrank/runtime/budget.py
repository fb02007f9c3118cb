"""Turns the memory budget into every buffer size.

The budget has three parts: a fixed reserve for the interpreter and its libraries, 24 bytes a node for the vectors
that any solver needs, and the rest, `work`, which each phase divides in its own way. Nothing that affects a result
may depend on the number of threads.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from mmrank.errors import ResourceError
from mmrank.messages import Total, progress_bar, size_text
from mmrank.options.resources import Resources, parse_size
from mmrank.runtime.system import machine
from mmrank.spelling import option

MIB = 1 << 20
# Python, NumPy and PyArrow, with what they allocate for themselves.
_RESERVE = 112 * MIB
_LEAST_WORK = 128 * MIB
_BYTES_PER_NODE = 24
# Room for PageRank's deepest mixing, even if the tiles take half.
_BYTES_FOR_FULL_SPEED = 96
# Several batches are alive at once, each in several copies, beside PyArrow itself and the dictionary of names.
_WORK_FOR_A_TYPED_ROW = 3072
_DEFAULT = 1024 * MIB


class Sizes(NamedTuple):
    """Sizes past which a buffer gains nothing. Tests shrink them to cross every boundary with a tiny graph."""

    text_block: int = 4 * MIB
    table_rows: int = 1 << 16
    dictionary: int = 12 << 30
    presence_map: int = 1 << 31
    sort_limit: int = 1 << 22
    sort_bin: int = 1 << 18
    piece: int = 1 << 20
    least_block: int = 1 << 19
    block_bits: int = 16
    stripes: int = 16
    least_tiled: int = 1 << 18
    few_edges: int = 1 << 18
    vector_slice: int = 1 << 17
    window: int = 32 * MIB
    output_rows: int = 1 << 20
    local_search: int = 1 << 30
    held_rows: int = 1 << 60
    read_ahead: int = 1 << 15


SIZES = Sizes()


def memory_option(size: int) -> str:
    return option("memory", f"{-(-size // MIB)}M")


def least_memory(nodes: int, bytes_per_node: int = _BYTES_PER_NODE) -> int:
    return _RESERVE + _LEAST_WORK + bytes_per_node * nodes


def _too_small(limit: int, nodes: int, job: str | None, bytes_per_node: int) -> ResourceError:
    graph, least, caveat = f"a graph of {nodes:,} nodes", least_memory(nodes, bytes_per_node), ""
    if not nodes:
        graph, least = "any graph", least + (bytes_per_node + 8) * MIB
        caveat = f", and {bytes_per_node} bytes more for each node past a million"
    elif job is not None:
        graph = f"{job} on {nodes:,} nodes"
    return ResourceError(
        f"the memory budget of {size_text(limit)} is too small for {graph}. Use {memory_option(least)}{caveat}."
    )


@contextmanager
def naming_room_for(job: str, bytes_per_node: int) -> Iterator[None]:
    """If the budget proves too small for the graph, name one that holds this job too."""
    try:
        yield
    except ResourceError as error:
        if error._limit_and_nodes is None or bytes_per_node <= _BYTES_PER_NODE:
            raise
        raise _too_small(*error._limit_and_nodes, job, bytes_per_node) from None


@dataclass(eq=False, repr=False)
class Budget:
    resources: Resources
    nodes: int = 0
    sizes: Sizes = field(default_factory=lambda: SIZES)

    def __post_init__(self) -> None:
        least = least_memory(self.nodes)
        if self.resources.memory is None:
            if self.nodes and least > machine.usable_memory():
                raise ResourceError(
                    f"a graph of {self.nodes:,} nodes needs {size_text(least)} of memory, and there is only "
                    f"{size_text(machine.usable_memory())}. Use a larger machine, or give {option('memory')} to "
                    "try anyway."
                )
        elif self.limit < least:
            error = _too_small(self.limit, self.nodes, None, _BYTES_PER_NODE)
            error._limit_and_nodes = self.limit, self.nodes
            raise error

    @classmethod
    def for_ranking(cls, resources: Resources, nodes: int) -> "Budget":
        """The budget for ranking so many nodes. The client of a cluster holds nothing for each node."""
        return cls(resources, nodes if resources.cluster is None else 0)

    def require_room_for(self, name: str, bytes_per_node: int) -> None:
        """Refuse the budget if it is too small for a solver that needs more than the usual bytes for each node."""
        if self.resources.memory is not None and self.limit < least_memory(self.nodes, bytes_per_node):
            raise _too_small(self.limit, self.nodes, name, bytes_per_node)

    def limit_to_plan_with(self, nodes: int) -> int:
        """The limit that a cluster's workers plan with: that of a local run, so that the scores have the same bytes.

        If the budget is too small for a local run, it is one that gives full speed.
        """
        if self.resources.memory is None or self.limit >= least_memory(nodes):
            return max(self.limit, least_memory(nodes))
        return least_memory(nodes) + _BYTES_FOR_FULL_SPEED * nodes

    def for_nodes(self, nodes: int) -> "Budget":
        return replace(self, nodes=nodes)

    def using(self, **resources: object) -> "Budget":
        """The other resources are not checked again, since a result may outlive its folder for scratch files."""
        changed = copy(self.resources)
        vars(changed).update(resources)
        return replace(self, resources=changed)

    def least(self) -> "Budget":
        return self.using(memory=least_memory(self.nodes))

    @cached_property
    def limit(self) -> int:
        """The whole budget in bytes."""
        if self.resources.memory is not None:
            return parse_size(self.resources.memory)
        return max(min(_DEFAULT, machine.usable_memory() * 3 // 4), least_memory(self.nodes))

    @property
    def vector_bytes(self) -> int:
        return _BYTES_PER_NODE * self.nodes

    @property
    def work(self) -> int:
        return self.limit - _RESERVE - self.vector_bytes

    @cached_property
    def threads(self) -> int:
        return self.resources.threads or machine.usable_cpus()

    def bar(self, task: str, total: Total, unit: str) -> AbstractContextManager[Callable[[int], object]]:
        return progress_bar(self.resources.progress, task, total, unit)

    def _share(self, room: int, cost: int, least: int, most: int) -> tuple[int, int]:
        """How many workers, and how many units each, fit in `room`. Two more buffers than workers are alive."""
        workers = max(1, min(self.threads, room // (cost * min(least, most)) - 2))
        return workers, min(most, room // (cost * (workers + 2)))

    def reading(self) -> tuple[int, int]:
        """Parser threads, and the bytes in a block of text. Parsed, a block is up to 16 times its size."""
        return self._share(self.work // 4, 16, MIB // 2, self.sizes.text_block)

    def typed_rows(self) -> int:
        """The rows in a batch of a typed table. With smaller batches, a fifth of the time would go to Python."""
        return min(4 * self.sizes.table_rows, self.work // _WORK_FOR_A_TYPED_ROW)

    def table_readers(self) -> int:
        """Threads that check a table's rows. A batch takes up to 32 MiB, and one thread decodes for them all."""
        return min(self._share(self.work // 2, 32 * MIB, 1, 1)[0], 4)

    def unpackers(self) -> int:
        """Threads that unpack shards. They get a small part of the budget, and bzip2 takes up to 12 MiB for each."""
        return max(1, min(self.threads, self.work // 8 // (12 * MIB), 16))

    def large_windows(self) -> int:
        """How many xz or zstd shards may be unpacked ahead. At their highest levels, each takes up to 128 MiB."""
        return self.work // 3 // (128 * MIB)

    def dictionary_bytes(self) -> int:
        return min(self.work * 3 // 4 - (4 + 12 * self.unpackers()) * MIB, self.sizes.dictionary)

    def presence_map_ids(self) -> int:
        """The largest id that is numbered by a map with a byte for every possible id."""
        return min(self.work // 3, self.sizes.presence_map)

    def sorting(self, weighted: bool) -> tuple[int, int]:
        """Sorter threads, and the edges that each sorts in memory."""
        return self._share(self.work * 2 // 3, 40 if weighted else 24, 1 << 18, self.sizes.sort_limit)

    def mirroring(self) -> tuple[int, int]:
        """Threads that merge edges with their transpose beside the sorter, and the edges of each that they take."""
        return self._share(self.work // 4, 60, 1 << 17, self.sizes.sort_bin)

    def _mapped_bytes(self) -> int:
        return max(64 * MIB, self.work // 8, min(2 * self.nodes, 96 * MIB))

    def sweep_workers(self, weighted: bool) -> int:
        """Threads for a sweep. Each maps a piece of the edges, rounded out to huge pages, and sums one stripe."""
        stripe_sums = 24 * min(2 * self.nodes // self.sizes.stripes, 1 << 19)
        return max(1, min(self.threads, self._mapped_bytes() // ((22 if weighted else 12) * MIB + stripe_sums)))

    def holds(self, tile_bytes: int) -> bool:
        """Whether tiles of this size stay in memory during a solve. The other half is for acceleration."""
        return tile_bytes <= self.spare_bytes() // 2

    def spare_bytes(self) -> int:
        """What a solver may spend on acceleration."""
        return self.work - self._mapped_bytes()

    def room_beside(self, bytes_per_node: int) -> int:
        """What is left for a job that holds so many bytes for each node, in place of a solver's vectors."""
        return self.spare_bytes() + (_BYTES_PER_NODE - bytes_per_node) * self.nodes

    def ordered_rows(self) -> int:
        """How many nodes are sorted by score at a time. By then a solver has given up one of its three vectors."""
        return min((self.work // 3 + 8 * self.nodes) // 32, 64 * self.sizes.output_rows)

    def output_rows(self) -> int:
        return min(self.work // 8 // 96, self.sizes.output_rows)

    def window_bytes(self) -> int:
        """How much of a mapped array, or of the names taken from one, is in memory at a time."""
        return min(self.work // 8, self.sizes.window)
