"""The results of the algorithms."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from html import escape
from typing import Any, Literal, NoReturn

import numpy as np

from mmrank.api.boundary import public, top_of
from mmrank.arrays.strings import Strings
from mmrank.errors import ResourceError, UsageError
from mmrank.jobs.ranking.listing import certain_in, ranking_sheet, row_count
from mmrank.messages import printable, quoted, warn_in_python
from mmrank.native import Floats, Longs
from mmrank.options.declaration import NodeId, PathName, pick, require_choice
from mmrank.options.output import DEFAULT_TOP, HitsScore, OutputFormat, OutputOptions
from mmrank.output.destination import check_destinations
from mmrank.output.sheet import Sheet, as_list, named
from mmrank.output.writer import write_sheets
from mmrank.results.order import USUALLY_CERTAIN, best_listable
from mmrank.results.scores import Scores, ScoresInFile, SparseScores
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.store.nodes import Nodes

_ROWS_SHOWN = 5
_LONGEST_CELL = 80


def _shown(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else printable(str(value))
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"


class _Result:
    """What a ranking and a result of HITS share. A result holds no file open, and is pickled whole."""

    _column: str

    def __init__(self, _nodes: Nodes, _solution: Solution, _budget: Budget) -> None:
        self._nodes = _nodes
        self._solution = _solution
        self._budget = _budget.using(cluster=None)

    @property
    def iterations(self) -> int:
        """How many times the solver went over the edges."""
        return len(self._solution.errors)

    @property
    def error(self) -> float:
        """What `tol` was compared with. For PageRank and Katz, a proven bound on the error of the scores."""
        return self._solution.error

    @property
    def facts(self) -> dict[str, float]:
        """What else the algorithm found, as a summary has it: Katz's `alpha`, or the `eigenvalue`."""
        return dict(self._solution.facts)

    @property
    def converged(self) -> bool:
        """False only with `allow_unconverged`."""
        return self._solution.converged

    def _scores_by_id(self, column: str) -> Iterator[tuple[Longs | Strings, Floats]]:
        scores = self._solution.scores.get(column, self._solution.scores[self._column])
        everyone = (np.arange(*span) for span in spans(len(scores), self._budget.output_rows()))
        return ((names["node"], scores[nodes]) for nodes, names in named(self._nodes, everyone, self._budget))

    def _sheet(self, top: int | str) -> Sheet:
        return ranking_sheet(self._nodes, self._solution, self._column, top, self._budget)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The rows of `to_arrow`, a batch at a time, for Polars, DuckDB and the like."""
        from mmrank.output.exact import batch_reader

        return batch_reader(self._sheet("all")).__arrow_c_stream__(requested_schema)

    def _headline(self) -> str:
        is_local = isinstance(self._solution.scores[self._column], SparseScores)
        effort = "lower bounds" if is_local else f"{self.iterations} iterations"
        return f"{self._nodes.nodes:,} nodes, {effort}, error {self.error:.3g}"

    def _first_rows(self) -> list[list[str]]:
        """The names of the columns, and then the rows."""
        sheet = self._sheet(_ROWS_SHOWN)
        rows = [row for batch in sheet.batches for row in zip(*map(as_list, batch.values()), strict=True)]
        return [list(sheet.kinds), *(list(map(_shown, row)) for row in rows)]

    def __repr__(self) -> str:
        rows = self._first_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([f"<mmrank.{type(self).__name__}: {self._headline()}>", *lines])

    def _repr_html_(self) -> str:
        names, *rows = self._first_rows()
        head = "".join(f"<th>{name}</th>" for name in names)
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        caption = f"<p>mmrank.{type(self).__name__}: {self._headline()}</p>"
        return f"{caption}<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class Ranking(_Result):
    """A score for each node. It reads like a dictionary from id to score, in ascending order of id.

    Wherever nodes are listed by score, the best come first and ties go by ascending id.

    >>> import mmrank
    >>> ranking = mmrank.indegree([(10, 30), (20, 30), (30, 40), (10, 40)])
    >>> ranking.top(3)
    [(30, 0.5), (40, 0.5), (10, 0.0)]
    >>> ranking[40], dict(ranking)
    (0.5, {10: 0.0, 20: 0.0, 30: 0.5, 40: 0.5})
    >>> ranking.to_arrow(top=1).to_pylist()
    [{'rank': 1, 'node': 30, 'score': 0.5, 'in': 2, 'out': 1}]
    """

    def __init__(self, _nodes: Nodes, _solution: Solution, _budget: Budget, _column: str = "score") -> None:
        super().__init__(_nodes, _solution, _budget)
        self._column = _column
        # `dict` asks for each id in turn. While that goes on, these are the indices of the next few.
        self._upcoming: dict[Any, int] = {}
        self._last_found = -2

    @property
    def scores(self) -> Floats:
        """In node order, which is ascending order of id. After a run on a cluster, this loads them into memory."""
        return self._solution.vector(self._column)

    @property
    def _scores(self) -> Scores:
        return self._solution.scores[self._column]

    def _score_at(self, at: int) -> float:
        scores = self._scores
        return float(scores.values.file[at] if isinstance(scores, ScoresInFile) else scores[at])

    def _best(self, top: int | str) -> Iterator[Longs]:
        listable = self._solution.listable.for_top(top)
        return best_listable(self._scores, row_count(top, len(self)), listable, self._budget)

    @cached_property
    def certain(self) -> int:
        """How many leading places are proven, up to 1,000: each is above the next by more than the error bound.

        It is 0 where there is no bound, as in HITS and in textbook mode.
        """
        return certain_in(self._solution, self._column, USUALLY_CERTAIN, self._budget)

    @public
    def top(self, k: int | Literal["all"] = DEFAULT_TOP) -> list[tuple[Any, float]]:
        """The best `k` nodes, as pairs of id and score."""
        batches = named(self._nodes, self._best(0 if k == 0 else top_of(k)), self._budget)
        return [p for at, names in batches for p in zip(as_list(names["node"]), self._scores[at].tolist(), strict=True)]

    @public
    def scores_for(self, ids: Any) -> Floats:
        """The score of each of these ids, or NaN for one that is no node.

        `ids` is a list, an array or a frame's column, of numbers or of text.

        >>> import mmrank
        >>> mmrank.indegree([(1, 2)]).scores_for(["2", "3", None]).tolist()
        [0.5, nan, nan]
        """
        from mmrank.jobs.lookup import indices_of

        nodes = indices_of(self._nodes, ids, self._budget)
        sides = self._nodes.manifest.sides
        # A single id that is no node is an ordinary question.
        if len(nodes) > (0 if sides else 1) and (nodes < 0).all():
            form = (
                f"begin with {quoted(f'{sides[0]}:')} or {quoted(f'{sides[1]}:')}"
                if sides
                else f"are like {quoted(next(iter(self)))}"
            )
            warn_in_python(f"none of these ids is a node, so every score is NaN. The graph's ids {form}.", UserWarning)
        return np.where(nodes < 0, np.nan, self._scores[nodes.clip(0)])

    @public
    def to_arrow(self, *, top: int | Literal["all"] = "all") -> Any:
        """The best `top` rows as a `pyarrow.Table` in memory, with the columns that the command writes."""
        from mmrank.output.exact import table_of

        return table_of(self._sheet(top_of(top, "all")))

    def to_pandas(self, *, top: int | Literal["all"] = "all") -> Any:
        """The same rows as `to_arrow`, as a pandas data frame."""
        table = self.to_arrow(top=top)
        try:
            return table.to_pandas()
        except ImportError:
            raise ResourceError("to_pandas needs pandas. Install it: pip install pandas") from None

    @public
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
        """Write a file, which is replaced only once it is whole.

        Args:
            path: A name that ends in `.gz`, `.zst`, `.bz2` or `.xz` is compressed.
            to: `table`, `csv`, `tsv`, `jsonl` or `parquet`. By default, the extension says.
            top: How many rows to write.
            columns: Which columns to write, and in what order.
            digits: The significant digits in a table. The other formats have all.
            raw: In CSV, put no apostrophe before ids that a spreadsheet would run as formulas.
        """
        options = pick(OutputOptions, {"to": to, "top": top, "columns": columns, "digits": digits, "raw": raw})
        check_destinations([path], self._nodes.manifest.source_files())
        write_sheets([self._sheet(options.top)], path, options, self._budget)

    def keys(self) -> list[Any]:
        """Every id, in node order."""
        return list(self)

    def values(self) -> list[float]:
        """Every score, in node order."""
        scores: list[float] = self.scores.tolist()
        return scores

    def items(self) -> list[tuple[Any, float]]:
        """Every id with its score, in node order."""
        return list(zip(self, self.values(), strict=True))

    def get(self, node: object, default: Any = None) -> Any:
        """The score of a node, or `default` if there is none."""
        at = self._nodes.ids.index(node)
        return default if at < 0 else self._score_at(at)

    def _scores_by_id(self, column: str) -> Iterator[tuple[Longs | Strings, Floats]]:
        return super()._scores_by_id(self._column)

    def _ids_from(self, start: int) -> list[Any]:
        nodes = np.arange(start, min(start + self._budget.sizes.table_rows, len(self)))
        return as_list(self._nodes.ids.take(nodes, self._budget.window_bytes()))

    def __getitem__(self, node: NodeId) -> float:
        if isinstance(node, slice):
            raise UsageError("a ranking is indexed by id, and cannot be sliced. For the best k, use ranking.top(k).")
        at = self._upcoming.get(node) if type(node) in (int, str) else None
        if at is None:
            at = self._nodes.index(node)
            if at == self._last_found + 1:
                self._upcoming = {later: index for index, later in enumerate(self._ids_from(at), at)}
        self._last_found = at
        return self._score_at(at)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        """Stop pandas from taking a ranking for the list of its ids. Being a Mapping would mislead Polars instead."""
        raise TypeError(
            "a ranking is no array. For a column of ids use ranking.scores_for(column), for a frame "
            "ranking.to_pandas(), for a Series dict(ranking), and for all the scores ranking.scores."
        )

    def __contains__(self, node: object) -> bool:
        return self._nodes.has(node)

    def __len__(self) -> int:
        return self._nodes.nodes

    def __iter__(self) -> Iterator[Any]:
        for start in range(0, len(self), self._budget.sizes.table_rows):
            yield from self._ids_from(start)


class Hits(_Result):
    """The two rankings that HITS gives. The rows of either one hold both scores, in its own order."""

    _column = "authority"

    @public
    def _ranking(self, by: HitsScore) -> Ranking:
        require_choice("by", by, HitsScore)
        return Ranking(self._nodes, self._solution, self._budget, by)

    @property
    def authority(self) -> Ranking:
        """How much good hubs link to each node."""
        return self._ranking("authority")

    @property
    def hub(self) -> Ranking:
        """How much each node links to good authorities."""
        return self._ranking("hub")

    def to_arrow(self, *, by: HitsScore = "authority", **keywords: Any) -> Any:
        """As `Ranking.to_arrow`, in the order of the score that `by` names."""
        return self._ranking(by).to_arrow(**keywords)

    def to_pandas(self, *, by: HitsScore = "authority", **keywords: Any) -> Any:
        """As `Ranking.to_pandas`, in the order of the score that `by` names."""
        return self._ranking(by).to_pandas(**keywords)

    def write(self, path: PathName, *, by: HitsScore = "authority", **keywords: Any) -> None:
        """As `Ranking.write`, in the order of the score that `by` names."""
        self._ranking(by).write(path, **keywords)
