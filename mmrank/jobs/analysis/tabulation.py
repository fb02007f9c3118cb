"""A table with a row for every node. Each column is worked out alone, and waits in a scratch file for the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mmrank.errors import UsageError, system_failures
from mmrank.jobs.analysis.comparison import each_ranking, put_in_file, refuse_unused
from mmrank.jobs.analysis.components import Components
from mmrank.jobs.analysis.distances import Distances, require_seeds, with_gaps
from mmrank.jobs.ranking.seeds import seeds_for
from mmrank.jobs.ranking.solving import allowed_by, checked, oriented
from mmrank.native import Floats, Longs
from mmrank.options.output import OutputOptions
from mmrank.output.sheet import Column, Columns, Sheet, named, node_kinds
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import USUAL_RANKINGS, algorithms_of, all_rankings
from mmrank.results.similarity import shared_ranks_of
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.spelling import option
from mmrank.store.reader import Store

_NAMES, _DEGREES, _WEIGHTS = ("node", "label"), ("in", "out"), ("in_weight", "out_weight")
_COMPONENTS = ("component", "strong_component")
_RANK = "_rank"


def _sums_of_weights(store: Store, budget: Budget) -> Floats:
    """The weight of each node's out-links. In a graph with no weights, each link has 1."""
    if (sums := store.sums_of_weights(budget.sizes.piece)) is None:
        store.out_links.all_degrees(degrees := zeros(store.nodes, np.float64), budget.sizes.piece)
        return degrees
    return np.multiply(sums.totals, sums.divisors, out=sums.totals) if len(sums.divisors) else sums.totals


class Tabulation:
    """Checks the columns and the options before any graph is read. The options are PageRank's."""

    def __init__(self, columns: Sequence[str] | str | None, options: PageRankOptions) -> None:
        rankings = [ranking + suffix for ranking in all_rankings() for suffix in ("", _RANK)]
        available = [*_NAMES, *_DEGREES, *_WEIGHTS, *rankings, *_COMPONENTS, "distance"]
        self._is_usual, self._options = columns is None, checked(options)
        usual = (*_NAMES, *_DEGREES, *USUAL_RANKINGS)
        self._columns = OutputOptions(columns=usual if columns is None else columns).chosen_columns(available)
        self._rankings = [name for name in all_rankings() if {name, name + _RANK} & set(self._columns)]
        self.algorithms = algorithms_of(self._rankings)
        if has_distance := "distance" in self._columns:
            require_seeds(options)
        refuse_unused(replace(options, seeds=None) if has_distance else options, self._rankings, "columns")

    def _worked_out(self, store: Store, budget: Budget) -> dict[str, ArrayFile]:
        options, files = replace(self._options, only=None), {}
        seeds = None if options.seeds is None else seeds_for(store, options, budget)
        graph = oriented(store, options, budget)
        for name, scores, _ in each_ranking(graph, self._rankings, options, budget, seeds):
            if name in self._columns:
                files[name] = put_in_file(scores, budget)
            if name + _RANK in self._columns:
                files[name + _RANK] = put_in_file(shared_ranks_of(scores, budget), budget)
            del scores  # or it would still be held while the next solver runs
        for name in self._columns:
            if name in _WEIGHTS:
                side = store.turned_round({}) if name == "in_weight" else store
                files[name] = put_in_file(_sums_of_weights(side, budget), budget)
            elif name in _COMPONENTS:
                files[name] = put_in_file(Components(store, name == "strong_component", budget).numbers(), budget)
            elif name == "distance" and seeds is not None:
                files[name] = put_in_file(Distances(store, seeds.nodes, options.reverse, budget).by_node, budget)
        return files

    def sheet(self, store: Store, budget: Budget) -> Sheet:
        budget = budget.for_nodes(store.nodes)  # even beside a cluster, whole vectors are ranked here
        if "label" in self._columns and not (store.labels or self._is_usual):
            raise UsageError(
                f"the graph has no labels. Leave that column out, or convert with {option('nodes')} and "
                f"{option('label')}."
            )
        with system_failures(store.path):
            marks = put_in_file(allowed_by(self._options, store, budget), budget)
            files = self._worked_out(store, budget)
        kinds = node_kinds(store) | dict.fromkeys(_DEGREES, int)
        kinds |= {name: float if file.dtype.kind == "f" else int for name, file in files.items()}

        def listed() -> Iterator[Longs]:
            for start, stop in spans(store.nodes, budget.output_rows()):
                yield start + np.flatnonzero(marks.read(start, stop)) if len(marks) else np.arange(start, stop)

        def column(name: str, nodes: Longs) -> Column:
            values = files[name].read(int(nodes[0]), int(nodes[-1]) + 1)[nodes - nodes[0]]
            return with_gaps(values) if name == "distance" else values.astype(kinds[name])

        def batches() -> Iterator[Columns]:
            for nodes, names in named(store, listed(), budget):
                degrees = store.degrees(nodes, budget.window_bytes())
                yield {**names, **degrees, **{name: column(name, nodes) for name in files}}

        return Sheet({name: kinds[name] for name in self._columns if name in kinds}, batches(), rows=store.nodes)
