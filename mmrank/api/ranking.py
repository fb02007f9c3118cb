"""The results of the algorithms."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.jobs.listing import ranking_sheet, row_count
from mmrank.native import Floats, Longs
from mmrank.options import DEFAULT_TOP, HitsScore, NodeId, OutputFormat, OutputOptions, PathName, require_choice
from mmrank.output.destination import check_destinations
from mmrank.output.sheet import Sheet, as_list, named
from mmrank.output.writer import write_sheets
from mmrank.rank.order import best
from mmrank.rank.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.store.reader import Store


class _Result:
    def __init__(self, _store: Store, _solution: Solution, _budget: Budget) -> None:
        self._store = _store
        self._solution = _solution
        self._budget = _budget

    @property
    def iterations(self) -> int:
        return len(self._solution.errors)

    @property
    def error(self) -> float:
        """What `tol` was compared with. For PageRank, a proven bound on the L1 distance from the exact scores."""
        return self._solution.error

    @property
    def converged(self) -> bool:
        """False only with `allow_unconverged`."""
        return self._solution.converged

    def _scores_by_id(self, column: str) -> Iterator[tuple[Longs | Strings, Floats]]:
        scores = self._solution.scores.get(column, next(iter(self._solution.scores.values())))
        everyone = (np.arange(*span) for span in spans(len(scores), self._budget.output_rows()))
        return ((names["node"], scores[nodes]) for nodes, names in named(self._store, everyone, self._budget))


class Ranking(_Result):
    """A score for each node. Wherever nodes are listed, the best come first and ties go by ascending id.

    >>> import mmrank
    >>> ranking = mmrank.indegree(mmrank.convert([(10, 30), (20, 30), (30, 40), (10, 40)]))
    >>> ranking.top(3)
    [(30, 0.5), (40, 0.5), (10, 0.0)]
    >>> ranking[40], ranking.scores.tolist()
    (0.5, [0.0, 0.0, 0.5, 0.5])
    >>> ranking.to_arrow(top=1).to_pylist()
    [{'rank': 1, 'node': 30, 'score': 0.5, 'in': 2, 'out': 1}]
    """

    def __init__(self, _store: Store, _solution: Solution, _budget: Budget, _column: str = "score") -> None:
        super().__init__(_store, _solution, _budget)
        self._column = _column

    @property
    def scores(self) -> Floats:
        """In node order, which is ascending order of id."""
        return self._solution.scores[self._column]

    def top(self, k: int | Literal["all"] = DEFAULT_TOP) -> list[tuple[Any, float]]:
        """The best `k` nodes, as pairs of id and score."""
        count = 0 if k == 0 else row_count(OutputOptions(top=k).top, len(self))
        batches = named(self._store, best(self.scores, count, self._budget), self._budget)
        return [p for at, names in batches for p in zip(as_list(names["node"]), self.scores[at].tolist(), strict=True)]

    def to_arrow(self, *, top: int | Literal["all"] = "all") -> Any:
        """A `pyarrow.Table` in memory, with the columns that the command writes."""
        import pyarrow as pa

        from mmrank.output.exact import record_batch

        sheet = self._sheet(OutputOptions(top=top).top)
        return pa.Table.from_batches([record_batch(batch, sheet.kinds) for batch in sheet.batches])

    def write(
        self,
        path: PathName,
        *,
        to: OutputFormat | None = None,
        top: int | Literal["all"] = "all",
        columns: Sequence[str] | str | None = None,
        digits: int = OutputOptions.digits,
        raw: bool = False,
    ) -> None:
        """Write a file, by default in the format of its extension. It is replaced only once it is whole."""
        options = OutputOptions(to, top, columns, digits, raw)
        check_destinations([path], self._store.manifest.source_files())
        write_sheets([self._sheet(top)], path, options, self._budget)

    def _sheet(self, top: int | str) -> Sheet:
        return ranking_sheet(self._store, self._solution.scores, self._column, top, self._budget)

    def _scores_by_id(self, column: str) -> Iterator[tuple[Longs | Strings, Floats]]:
        return super()._scores_by_id(self._column)

    def __getitem__(self, node: NodeId) -> float:
        return float(self.scores[self._store.index(node)])

    def __contains__(self, node: object) -> bool:
        return self._store.ids.index(node) >= 0

    def __len__(self) -> int:
        return self._store.nodes

    __iter__ = None  # or Python would iterate by asking for the ids 0, 1, 2 and so on

    def __repr__(self) -> str:
        return f"<mmrank.Ranking: {len(self):,} nodes, {self.iterations} iterations, error {self.error:.3g}>"


class Hits(_Result):
    """The two rankings that HITS gives. Either one's `write` and `to_arrow` hold both scores, in its own order."""

    def _ranking(self, by: HitsScore) -> Ranking:
        require_choice("by", by, HitsScore)
        return Ranking(self._store, self._solution, self._budget, by)

    @property
    def authority(self) -> Ranking:
        return self._ranking("authority")

    @property
    def hub(self) -> Ranking:
        return self._ranking("hub")

    def to_arrow(self, *, by: HitsScore = "authority", **keywords: Any) -> Any:
        """As `Ranking.to_arrow`."""
        return self._ranking(by).to_arrow(**keywords)

    def write(self, path: PathName, *, by: HitsScore = "authority", **keywords: Any) -> None:
        """As `Ranking.write`."""
        self._ranking(by).write(path, **keywords)

    def __repr__(self) -> str:
        return f"<mmrank.Hits: {self._store.nodes:,} nodes, {self.iterations} iterations, error {self.error:.3g}>"
