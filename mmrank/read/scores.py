"""Reads files that are about nodes: seeds, lists, groups, and the rankings that mmrank saved."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmrank.arrays.batch import Batch
from mmrank.errors import InputError
from mmrank.messages import Remarks
from mmrank.options.reading import Column, InputOptions
from mmrank.read.files.archives import DataFile, data_files
from mmrank.read.files.compression import seekable
from mmrank.read.files.signatures import binary_format
from mmrank.read.files.sources import Source, source_of
from mmrank.read.series import Series
from mmrank.read.sniff.request import Content, Request
from mmrank.runtime.budget import Budget

_JSON_TEXT_ID = re.compile(rb'\{[^\n]*?"node": ?"')
# A row's id is well within so many bytes, since only a few numbers come before it.
_PROBED_BYTES = 1024


def read_seeds(
    given: Any, content: Content, is_a_node: Callable[[str], bool], budget: Budget, folder: Path
) -> Iterator[Batch]:
    """Read seeds, or sets of seeds, from a file or a table."""
    series = Series(Request(content, InputOptions(), budget, folder, Remarks(), is_a_node=is_a_node))
    is_file = isinstance(given, str | os.PathLike)
    return series.read([source_of(given)]) if is_file else series.read_object("the seed sets", given)


def read_ranking(
    source: Source, wanted: Sequence[str], budget: Budget, folder: Path, with_labels: bool = False
) -> Iterator[Batch]:
    """Read a saved ranking. The weights are the scores in the first of the `wanted` columns that it has."""
    options = InputOptions(ids="text", nodes=(), label="label" if with_labels else None)
    request = Request("scores", options, budget, folder, Remarks(quiet=True), score_columns=wanted)
    series = Series(replace(request, inherited={"quotes": True, "comments": ""}))
    yield from series.read([source])
    if not series.rows:
        raise InputError(f"{source.name}: the ranking has no rows. Save it again.")


def has_text_ids(source: Source, folder: Path) -> bool:
    """Whether a saved ranking is in a format that has types, and says that its ids are text."""
    with (
        source.open(lambda size: None) as raw,
        closing(data_files(DataFile(raw), folder, Remarks(quiet=True))) as files,
    ):
        for file in files:
            if binary_format(file.stream.peek(8)) != "parquet":
                return _JSON_TEXT_ID.match(file.stream.peek(_PROBED_BYTES)) is not None
            import pyarrow.parquet as pq

            from mmrank.read.tables.columnar import as_bad_input

            with seekable(file.stream, folder) as content, as_bad_input(file.name, "parquet"):
                return any(field.name == "node" and "string" in str(field.type) for field in pq.read_schema(content))
    return False


def read_list(
    given: Any, files: Sequence[Source], name: str, request: Request, group_column: Column | None
) -> Iterator[Batch]:
    """Read nodes or groups from `files`, or else from the data that is `given` in memory."""
    has_groups = request.content == "groups"
    series = Series(replace(request, options=InputOptions(nodes=(), label=group_column if has_groups else None)))
    is_a_series = hasattr(given, "dtype") and hasattr(given, "items")
    rows = list(given.items()) if has_groups and (isinstance(given, Mapping) or is_a_series) else given
    return series.read(files) if files else series.read_object(name, rows)
