"""Reads one input of an update, which may be empty. Each of its files is bound to the plan of the store."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mmrank.arrays.batch import Batch
from mmrank.arrays.digests import Fingerprint
from mmrank.messages import Remarks, counted
from mmrank.options.reading import InputOptions
from mmrank.read.files.sources import Source
from mmrank.read.reader import OPTIONS_FOR_NODES, Input
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.series import Series
from mmrank.read.sniff.request import Content
from mmrank.runtime.budget import Budget
from mmrank.spelling import option


class Precedent(NamedTuple):
    """How a store's source was read. Each field replaces the one of the same name in a `Request`."""

    known: ReadPlan
    inherited: Mapping[str, Any]
    sides: Sequence[str]
    has_marked_ids: bool
    is_a_node: Callable[[str], bool]


def _is_nothing(given: Any) -> bool:
    """An empty frame may have no columns either, and is then no table that could be read."""
    is_empty_list = isinstance(given, list) and not given
    return given is None or is_empty_list or getattr(given, "shape", None) == (0, 0)


class ChangeInput(Input):
    """Rows to add or to remove. `given` has the edges, and is None if the input lists only nodes."""

    _IS_CHANGE = True

    def __init__(self, given: Any, options: InputOptions, remarks: Remarks, precedent: Precedent, adds: bool) -> None:
        super().__init__(given, options, remarks)
        self._precedent, self._adds = precedent, adds
        self.want_checksums()
        if given is None:
            self.name = self.nodes_name

    @property
    def _has_edges(self) -> bool:
        return bool(self.edge_files) or not _is_nothing(self._object)

    @property
    def has_only_files(self) -> bool:
        """Whether the ledger can recognise the whole input by name, which it cannot for a pipe or data in memory."""
        has_nodes_in_memory = self.options.nodes is not None and not self.options.node_paths()
        return _is_nothing(self._object) and not has_nodes_in_memory and all(file.stamp for file in self.sources)

    def names_alone(self, file: Source) -> bool:
        """Whether the file was given by its own name, and not in a folder or among others."""
        return file.name in (self.name, self.nodes_name)

    def leave_out(self, old: Sequence[Source]) -> None:
        paths = {file.real_path for file in old}
        self.edge_files = [file for file in self.edge_files if file.real_path not in paths]
        self.node_files = [file for file in self.node_files if file.real_path not in paths]

    def fingerprint_of(self, file: Source, empty: Fingerprint, budget: Budget, folder: Path) -> Fingerprint:
        """Read one file only to fill in the `empty` fingerprint."""
        alone = copy(self)
        alone.remarks, alone.options = Remarks(quiet=True), replace(self.options, nodes=None, label=None)
        alone.edge_files, alone.node_files, alone.fingerprints = [file], [], {file.real_path: empty}
        deque(alone.read(budget, folder), maxlen=0)
        return empty

    def _series(self, content: Content, options: InputOptions, budget: Budget, folder: Path) -> Series:
        precedent, series = self._precedent, super()._series(content, options, budget, folder)
        if content == "nodes":
            shared = {keyword: value for keyword, value in precedent.inherited.items() if keyword in OPTIONS_FOR_NODES}
            precedent = precedent._replace(known=ReadPlan("", ids=precedent.known.ids), inherited=shared)
        request = replace(series.request, is_change=True, is_a_removal=not self._adds, **precedent._asdict())
        # A store of integer ids cannot gain a name. A name that is to be removed from it is just not found.
        return Series(request, words="refused" if self._adds and precedent.known.ids == "integers" else "kept")

    def _edge_batches(self) -> Iterator[Batch]:
        return super()._edge_batches() if self._has_edges else iter(())

    def _conclude(self, has_declared_nodes: bool) -> None:
        """Unlike the input of a conversion, changes may be empty, or have no row that --where keeps."""
        edges = self.edges
        if edges.rows and self.options.conditions():
            edges.sightings.conclude(self.name, self.remarks)
        if self._has_edges:
            filtered = f", of which {option('where')} left out {edges.filtered:,}" if edges.filtered else ""
            self.remarks.note(f"{self.name}: read {counted(edges.rows, 'row')}{filtered}")


class Inputs(NamedTuple):
    """The three inputs of an update. `add` also has the nodes and labels of --nodes."""

    add: ChangeInput
    remove: ChangeInput
    remove_nodes: ChangeInput
