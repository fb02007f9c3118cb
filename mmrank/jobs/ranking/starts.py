"""Starting vectors: scores given by id, matched to a store's nodes."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError, UsageError, system_failures
from mmrank.messages import log, quoted
from mmrank.native import Floats, Longs
from mmrank.options.declaration import PathName
from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import StartVector, named_start
from mmrank.rank.table import algorithm_for, score_columns
from mmrank.runtime.addresses import Address
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import scratch_parent
from mmrank.spelling import option
from mmrank.store.reader import Store

# A name that waits to be looked up also takes room for its offsets, its score, and its keys in a sort.
_BYTES_BESIDE_A_NAME = 48
_Read = TypeVar("_Read")


@runtime_checkable
class Scored(Protocol):
    """A result of the Python interface, which this layer may not import."""

    def _scores_by_id(self, column: str) -> Iterator[tuple[Longs | Strings, Floats]]: ...


class IfReadable(NamedTuple):
    """The start for --warm. It only saves time, so a run that cannot read it starts cold."""

    path: PathName


def ids_and_scores(batches: Iterable[Batch], store: Store, budget: Budget) -> Iterator[tuple[Longs | Strings, Floats]]:
    """Batches of text ids are joined into larger ones, since each lookup reads all the store's names."""
    names: list[Strings] = []
    scores: list[Floats] = []
    for batch in batches:
        assert batch.weights is not None
        if not isinstance(ids := batch.listed_ids(store.manifest.text_ids), Strings):
            yield ids, batch.weights
            continue
        names.append(Strings.from_offsets(*ids.packed()))
        scores.append(batch.weights.copy())
        if sum(len(part.data) + _BYTES_BESIDE_A_NAME * len(part) for part in names) > budget.window_bytes() // 2:
            yield Strings.joined(names), np.concatenate(scores)
            names, scores = [], []
    if names:
        yield Strings.joined(names), np.concatenate(scores)


def is_an_amount(value: Any) -> bool:
    """Whether the value is a number that is not negative, and that a finite float can hold."""
    return isinstance(value, Real) and not value < 0 and bool(value <= sys.float_info.max)


def _scores_in(start: Mapping[Any, Any]) -> tuple[Strings, Floats]:
    for node, score in start.items():
        if not is_an_amount(score):
            raise InputError(f"the start has {quoted(score)} for {quoted(node)}. Give a finite score from 0.")
    ids = Strings.of(str(node).encode(errors="surrogatepass") for node in start)
    return ids, np.fromiter(start.values(), np.float64, len(start))


def _saved(start: object, column: str, store: Store, budget: Budget) -> Iterator[tuple[Longs | Strings, Floats]]:
    if isinstance(start, Scored):
        yield from start._scores_by_id(column)
        return
    if isinstance(start, Mapping):
        yield _scores_in(start)
        return
    if not isinstance(start, str | os.PathLike):
        raise UsageError(f"{option('start')} must be uniform, ones, zeros, sqrt or a ranking, not {quoted(start)}.")
    if not (isinstance(start, Address) or os.path.exists(start) or start == "-"):
        raise InputError(
            f"{os.fspath(start)}: no such file. {option('start')} takes uniform, ones, zeros, sqrt or a ranking."
        )
    from mmrank.read.files.sources import source_of
    from mmrank.read.scores import read_ranking

    folder = scratch_parent(budget.resources.tmp)
    yield from ids_and_scores(read_ranking(source_of(start), (column, *score_columns()), budget, folder), store, budget)


def saved_scores(store: Store, start: object, column: str, budget: Budget) -> Iterator[tuple[Longs, Floats]]:
    """Batches of the start's nodes and scores. An id that the store lacks has a negative index."""
    matched = 0
    with system_failures("the start"):
        for ids, scores in _saved(start, column, store, budget):
            if scores.min(initial=0) < 0:
                raise InputError("the start has a negative score. Give a ranking whose scores are from 0.")
            nodes = store.ids.find(ids, budget.window_bytes())
            matched += int(np.count_nonzero(nodes >= 0))
            yield nodes, scores
    if not matched:
        raise InputError("the start has a score for no node of this graph. Check that it is a ranking of the same ids.")
    log.info(f"the start has scores for {matched:,} of the {store.nodes:,} nodes")


def _or_cold(start: object, read: Callable[[object], _Read]) -> _Read:
    """Call `read` on the start. If that fails for an `IfReadable`, warn and call it on the default start."""
    if not isinstance(start, IfReadable):
        return read(start)
    try:
        return read(start.path if isinstance(start.path, Address) else Path(start.path))
    except InputError as failure:
        log.warning(f"{failure.with_options} This run starts cold.")
    return read(SolverOptions.start)


def start_for(store: Store, options: SolverOptions, budget: Budget, column: str) -> Floats:
    def read(start: Any) -> Floats:
        if replace(options, start=start).named_start:
            return named_start(start, store.nodes)
        saved = StartVector(store.nodes)
        for nodes, scores in saved_scores(store, start, column, budget):
            saved.add(nodes, scores)
        return saved.finished()

    return _or_cold(options.start, read)


def spooled_starts(store: Store, options: SolverOptions, budget: Budget) -> dict[str, tuple[ArrayFile, ArrayFile]]:
    """The nodes and scores of each column in files, since a cluster may need them twice, and a pipe is read once."""

    def spool(start: object) -> dict[str, tuple[ArrayFile, ArrayFile]]:
        if replace(options, start=start).named_start:
            return {}
        starts, folder = {}, scratch_parent(budget.resources.tmp)
        for column in algorithm_for(options).columns:
            node_file, score_file = starts[column] = scratch_array(folder, np.int64), scratch_array(folder, np.float64)
            for nodes, scores in saved_scores(store, start, column, budget):
                node_file.append(nodes)
                score_file.append(scores)
        return starts

    return _or_cold(options.start, spool)
