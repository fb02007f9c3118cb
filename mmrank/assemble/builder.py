"""Runs the phases of a conversion in turn: spool the rows, number the ids, sort S, and make T and the tiles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mmrank.arrays.batch import Batch, Declaration
from mmrank.arrays.sorting import NO_PAYLOAD
from mmrank.assemble.csr import EdgeCounts, EdgeRules, write_matrix, write_out_links
from mmrank.assemble.finishing import finish, is_worth_tiling
from mmrank.assemble.labels import Labels
from mmrank.assemble.name_lookup import NameLookup
from mmrank.assemble.names import Names
from mmrank.assemble.numbering import Numbering
from mmrank.assemble.ordered import OrderedEdges
from mmrank.assemble.sorter import SortedRun
from mmrank.assemble.survey import Survey
from mmrank.limits import DISK_PER_EDGE, DISK_PER_NODE, DISK_PER_WEIGHTED_EDGE
from mmrank.messages import Remarks, counted
from mmrank.options.ranking import Needs
from mmrank.options.reading import InputOptions
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads
from mmrank.runtime.system import mapping
from mmrank.store.ids import TextColumn
from mmrank.store.manifest import Manifest
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.writer import StoreWriter

_HEADERS_AND_MANIFEST = 4096


@dataclass(eq=False, repr=False)
class Builder:
    """Builds into `writer`, with scratch files in `folder`. Notes on dropped and merged rows go into `remarks`.

    A store that is used once and thrown away may lack what its job does not need. Afterwards `needs` says what it has.
    """

    options: InputOptions
    writer: StoreWriter
    budget: Budget
    folder: Path
    remarks: Remarks
    needs: Needs = "everything"
    is_for_ranking: bool = True
    # The job's own check of the rows, which may refuse them before they are sorted.
    check: Callable[[Survey], None] | None = None
    rows: int = 0
    name_lookup: NameLookup = field(default_factory=NameLookup)

    def disk_needed(self, share_read: float) -> float:
        """The most disk that the whole conversion takes, judging by the rows so far."""
        per_edge = DISK_PER_WEIGHTED_EDGE if EdgeRules.of(self.options).weighted else DISK_PER_EDGE
        edges = self.rows / share_read * (2 if self.options.undirected else 1)
        return edges * per_edge + DISK_PER_NODE * self.budget.nodes + _HEADERS_AND_MANIFEST

    def _spool(self, stream: Iterable[Batch | Declaration], numbering: Numbering, labels: Labels) -> Declaration:
        declaration = Declaration()
        for item in stream:
            if isinstance(item, Declaration):
                declaration = item
            elif len(item):
                self.rows += len(item)
                if item.nodes_only:
                    numbering.add(item, labels.add(item))
                else:
                    numbering.add(item, NO_PAYLOAD if item.weights is None else item.weights.view(np.int64))
        return declaration

    def _survey(self, numbering: Numbering) -> Survey:
        files = self.writer.files
        names = None
        if "names" in files:
            names = TextColumn(MappedArray(files["names"]), MappedArray(files["name_offsets"]))
        return Survey(numbering, names, self.budget)

    def _note_what_the_rules_did(self, rules: EdgeRules, rows: int, edges: int, repeats: int) -> None:
        if rules.drop_loops:
            dropped = rows - (edges + repeats) // (2 if rules.mirror else 1)
            self.remarks.note(f"dropped {counted(dropped, 'self-loop')}")
        if rules.mirror:
            self.remarks.note("every edge also runs backwards")
        if repeats:
            how = ", adding their weights" if rules.weights_given else ", counting them" if rules.weighted else ""
            self.remarks.note(f"merged {counted(repeats, 'repeated edge')}{how}")

    def _finish(self, out_links: Matrix, counts: EdgeCounts, in_runs: Iterable[SortedRun] | None = None) -> Manifest:
        """Write T and the tiles."""
        writer, budget, rules = self.writer, self.budget, EdgeRules.of(self.options)
        tiled = self.is_for_ranking and is_worth_tiling(out_links, budget)
        if self.needs == "in-weights":  # only the input can say whether it has weights
            self.needs = "everything" if rules.weighted else "tiles"
        if self.is_for_ranking and not tiled:  # a ranking with no tiles needs T
            self.needs = "everything"
        manifest = finish(out_links, counts, tiled, writer, budget, self.folder, self.needs, rules.mirror, in_runs)
        return manifest._replace(notes=self.remarks.notes, warnings=self.remarks.warnings)

    def build(self, stream: Iterable[Batch | Declaration]) -> Manifest:
        """Write every array. The manifest does not yet say where the graph came from."""
        options, writer, folder = self.options, self.writer, self.folder
        rules = EdgeRules.of(options)
        ordered = None
        if rules.suit_ordered_edges:
            ordered = OrderedEdges(None if rules.mirror else writer, rules.weighted, folder, self.budget)
        with shared_threads(self.budget.threads) as map:
            names = Names(self.budget, folder, map, self.name_lookup)
            numbering, labels = Numbering(self.budget, folder, options, names, ordered), Labels(folder)
            declaration = self._spool(stream, numbering, labels)
            mapping.trim_heap()
            budget = self.budget = self.budget.for_nodes(numbering.finish(declaration.nodes, writer))
        if self.check is not None:
            self.check(self._survey(numbering))
        if options.label is not None or labels.has_any:
            labels.write(numbering.declared_nodes.spool, numbering.renumber, writer, budget)
        mapping.trim_heap()

        out_links, counts = write_out_links(numbering, rules, writer, budget, folder)
        edges = numbering.edges
        self._note_what_the_rules_did(rules, edges.count, len(out_links.columns), counts.repeats)
        return self._finish(out_links, counts)

    def build_from_sorted(self, runs: Iterable[SortedRun], in_runs: Iterable[SortedRun] | None, nodes: int) -> Manifest:
        """Like `build`, for edges that are numbered and sorted already, and perhaps their transpose too.

        The ids must have been written.
        """
        self.budget = self.budget.for_nodes(nodes)
        out_links, counts = write_matrix("S", runs, EdgeRules.of(self.options).weighted, self.writer, self.budget)
        return self._finish(out_links, counts, in_runs)
