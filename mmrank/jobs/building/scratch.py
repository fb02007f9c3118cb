"""Stores that one job builds for itself, to sort or to number something within the budget."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from mmrank.arrays.batch import Batch, Declaration
from mmrank.assemble.builder import Builder
from mmrank.assemble.survey import Survey
from mmrank.messages import Remarks
from mmrank.options.ranking import Needs
from mmrank.options.reading import InputOptions
from mmrank.runtime.budget import Budget
from mmrank.store.manifest import Manifest
from mmrank.store.reader import Store, open_store
from mmrank.store.writer import StoreWriter


def written(path: Path, write: Callable[[StoreWriter], Manifest], has: Needs = "everything") -> Store:
    """Make a scratch store at `path` with `write`, and open it."""
    path.mkdir()
    with closing(StoreWriter(path, durable=False)) as writer:
        writer.finish(write(writer))
    store = open_store(path)
    store.has_only(has)
    return store


def built(
    path: Path,
    rows: Iterable[Batch | Declaration],
    options: InputOptions,
    budget: Budget,
    remarks: Remarks | None = None,
    check: Callable[[Survey], None] | None = None,
) -> Store:
    """Build a scratch store of these rows, with no T and no tiles, and open it."""

    def write(writer: StoreWriter) -> Manifest:
        said = remarks or Remarks(quiet=True)
        builder = Builder(options, writer, budget, path.parent, said, "out-links", is_for_ranking=False, check=check)
        return builder.build(rows)

    return written(path, write, "out-links")
