"""An open store, and what can be asked of it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmrank.api.boundary import Closable, public
from mmrank.api.operator import MatrixOperator, Multiplier, numbers_for
from mmrank.api.ranking import Ranking
from mmrank.errors import ResourceError, UsageError
from mmrank.native import Floats, Longs
from mmrank.options.declaration import NodeId, PathName, require_choice
from mmrank.options.output import ExportFormat
from mmrank.options.resources import Resources
from mmrank.output.destination import check_destinations
from mmrank.output.sheet import as_list
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder
from mmrank.store.matrix import Matrix
from mmrank.store.nodes import Nodes
from mmrank.store.reader import Store, open_existing
from mmrank.store.verify import verify


class _Held:
    """What an open graph and its calls in progress share. A scratch store is removed once the last has let go."""

    def __init__(self, store: Store, tmp: PathName | None, scratch: ScratchFolder | None) -> None:
        self.store, self._tmp, self._scratch = store, tmp, scratch

    @cached_property
    def nodes(self) -> Nodes:
        return self.store.detached(self._tmp)


def _refuse_another_order(series: Any, graph: "Graph") -> None:
    index = series.index
    only_numbers_rows = index.name is None and np.array_equal(index, np.arange(len(index)))
    if not only_numbers_rows and not np.array_equal(index, graph.ids()):
        raise UsageError(
            "the index of these scores is not the graph's ids(). If it has ids, give their reindex(graph.ids()); if "
            "the scores are in that order already, their to_numpy()."
        )


class Graph(Closable):
    """An open store, as `convert` and `open` return it. It stays the same graph if the folder is replaced.

    It is pickled as its store's path, so a scratch store must still be open when the copy is made.

    >>> import mmrank
    >>> with mmrank.convert([("a", "b"), ("a", "c"), ("c", "b")]) as graph:
    ...     graph.num_nodes, graph.num_edges, graph.successors("a"), graph.predecessors("b")
    (3, 3, ['b', 'c'], ['a', 'c'])
    """

    def __init__(self, _store: Store, _resources: Resources, _scratch: ScratchFolder | None = None) -> None:
        self._if_open: _Held | None = _Held(_store, _resources.tmp, _scratch)
        self._manifest = _store.manifest
        self._resources = _resources

    @property
    def _held(self) -> _Held:
        if (held := self._if_open) is None:
            raise UsageError("the graph is closed. Open it again.")
        return held

    @property
    def _store(self) -> Store:
        return self._held.store

    def _nodes(self) -> Nodes:
        """What a ranking keeps of the graph."""
        return self._held.nodes

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._store.location, self._resources)

    def _budget(self, **overrides: Any) -> Budget:
        given = {name: value for name, value in overrides.items() if value is not None}
        return Budget.for_ranking(replace(self._resources, **given), self.num_nodes)

    @property
    def num_nodes(self) -> int:
        return self._manifest.nodes

    @property
    def num_edges(self) -> int:
        return self._manifest.edges

    @property
    def weighted(self) -> bool:
        return self._manifest.weighted

    @property
    def notes(self) -> list[str]:
        """What the conversion took the input to be, followed by its warnings."""
        return [*self._manifest.notes, *self._manifest.warnings]

    @property
    def stale(self) -> bool:
        """Whether the store has been replaced since it was opened, as by `update`. Open it again for the new one."""
        return self._store.has_been_replaced()

    def ids(self) -> NDArray[Any]:
        """Every id in node order, which is the order of `Ranking.scores`. All are loaded into memory."""
        ids = self._store.ids.take(np.arange(self.num_nodes), self._budget().window_bytes())
        return ids if isinstance(ids, np.ndarray) else np.array(as_list(ids), object)

    def _neighbours(self, matrix: Matrix, node: NodeId) -> list[Any]:
        at, budget = self._store.index(node), self._budget()
        found: list[Longs] = [rows.columns.astype(np.int64) for _, rows in matrix.edges(budget.sizes.piece, at, at + 1)]
        return as_list(self._store.ids.take(np.concatenate(found), budget.window_bytes()))

    @public
    def successors(self, node: NodeId) -> list[Any]:
        """The ids that `node` links to, ascending."""
        return self._neighbours(self._store.out_links, node)

    @public
    def predecessors(self, node: NodeId) -> list[Any]:
        """The ids that link to `node`, ascending."""
        return self._neighbours(self._store.in_links, node)

    @public
    def to_scipy(self, *, transpose: bool = False, stochastic: bool = False) -> Any:
        """The whole matrix in memory, as a `scipy.sparse.csr_array` of float64 in node order.

        Row i holds the out-links of node i, or with `transpose` its in-links. With `stochastic`, each weight is
        divided by the out-weight of its source.

        >>> import mmrank
        >>> mmrank.convert([(5, 6), (5, 7), (7, 5)]).to_scipy(transpose=True, stochastic=True).toarray()
        array([[0. , 0. , 1. ],
               [0.5, 0. , 0. ],
               [0.5, 0. , 0. ]])
        """
        try:
            from scipy.sparse import csr_array
        except ImportError:
            raise ResourceError("to_scipy needs SciPy. Install it: pip install scipy") from None
        store, size = self._store, self._budget().sizes.piece
        matrix = store.walk if stochastic else store.in_links if transpose else store.out_links
        values, divisors = np.ones(store.edges), np.ones(store.nodes)
        if stochastic:
            store.out_weights(divisors, size)
            divisors[divisors == 0] = 1
        for piece in matrix.pieces(size):
            with matrix.rows(piece) as rows:
                weights = rows.weights if store.weighted else 1
                values[piece.first_edge : piece.stop_edge] = weights / divisors[rows.columns]
        offsets = matrix.offsets.whole.astype(np.int32 if store.edges < 2**31 else np.int64)
        result = csr_array((values, matrix.columns.whole.copy(), offsets), shape=(store.nodes,) * 2)
        return result.T.tocsr() if stochastic and not transpose else result

    def to_operator(self, stochastic: bool = False) -> MatrixOperator:
        """The matrix of `to_scipy`, left on disk. It has `shape`, `dtype`, `matvec`, `rmatvec`, `@` and `T`.

        Vectors are in the order of `ids()`. Products use the graph's memory and threads, and need no SciPy.

        >>> import mmrank
        >>> links = mmrank.convert([(5, 6), (5, 7), (7, 5)]).to_operator()
        >>> (links @ [1, 10, 100]).tolist(), (links.T @ [1, 10, 100]).tolist()
        ([110.0, 0.0, 1.0], [100.0, 1.0, 1.0])
        """
        return MatrixOperator(Multiplier(lambda: self._store, self._budget(), bool(stochastic)))

    def _degrees(self, matrix: Matrix) -> Longs:
        matrix.all_degrees(degrees := np.empty(self.num_nodes, np.int64), self._budget().sizes.piece)
        return degrees

    @public
    def in_degrees(self) -> Longs:
        """How many links lead to each node, in the order of `ids()`."""
        return self._degrees(self._store.in_links)

    @public
    def out_degrees(self) -> Longs:
        """How many links lead from each node, in the order of `ids()`."""
        return self._degrees(self._store.out_links)

    def edge_batches(self) -> Iterator[tuple[Longs, Longs, Floats]]:
        """Every edge, by source and then by target, as arrays of sources, targets and weights of up to a million each.

        The sources and targets are positions in `ids()`. In an unweighted graph the weights are 1.
        """
        for sources, rows in self._store.out_links.edges(self._budget().sizes.piece):
            if len(sources):
                weights = rows.weights.copy() if self.weighted else np.ones(len(sources))
                yield sources, rows.columns.astype(np.int64), weights

    @public
    def ranking(self, scores: ArrayLike) -> Ranking:
        """A ranking with these scores, one for each node in the order of `ids()`. They may be negative.

        >>> import mmrank
        >>> graph = mmrank.convert([("a", "b"), ("a", "c"), ("b", "c")])
        >>> graph.ranking(graph.in_degrees() - graph.out_degrees()).top(3)
        [('c', 2.0), ('b', 0.0), ('a', -2.0)]
        """
        values = numbers_for(scores, self.num_nodes).astype(np.float64)
        if values.size != self.num_nodes:
            raise UsageError(
                f"expected one score for each node, not an array of shape {values.shape}. Give one column."
            )
        if hasattr(scores, "iloc"):
            _refuse_another_order(scores, self)
        if not (is_finite := np.isfinite(values := values.ravel())).all():
            at = int(is_finite.argmin())
            raise UsageError(f"the score at index {at} is {values[at]}. Give every node a finite score.")
        return Ranking(self._nodes(), Solution({"score": values}, [], exact=True), self._budget())

    @public
    def verify(self) -> None:
        """Check every byte of the store. Raises StoreError, naming the file, if any is wrong."""
        verify(self._store, self._budget())

    @public
    def export(self, path: PathName, *, to: ExportFormat | None = None, raw: bool = False) -> None:
        """Write the edges to a file, by default in the form that its extension suggests.

        In CSV, an id that a spreadsheet would run as a formula gets an apostrophe in front, unless `raw` is given.
        """
        from mmrank.output.export import export, form_for

        if to is not None:
            require_choice("to", to, ExportFormat)
        check_destinations([path], self._manifest.source_files())
        export(self._store, path, form_for(path, to), bool(raw), self._budget())

    def close(self) -> None:
        """Give up the store, and remove it if it was a scratch store.

        Calls in progress keep the store until they finish. Rankings made from it keep working.
        """
        self._if_open = None

    def __enter__(self) -> "Graph":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __contains__(self, node: object) -> bool:
        return self._store.has(node)

    def __repr__(self) -> str:
        return f"<mmrank.Graph: {self.num_nodes:,} nodes, {self.num_edges:,} edges>"


@public
def _reopened(path: str, resources: Resources) -> Graph:
    return Graph(open_existing(path), resources)
