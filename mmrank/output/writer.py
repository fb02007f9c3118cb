"""Writes sheets in the format that was asked for."""

import sys
from collections.abc import Callable, Iterator, Sequence

from mmrank.errors import UsageError
from mmrank.options.declaration import PathName
from mmrank.options.output import OutputFormat, OutputOptions
from mmrank.output.destination import Review, is_standard_output, writing
from mmrank.output.packing import compression_of, extension_of
from mmrank.output.sheet import Columns, Sheet, combined, rows_in
from mmrank.output.table import write_tables
from mmrank.runtime.budget import Budget
from mmrank.spelling import option

_EXTENSIONS: dict[str, OutputFormat] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}
_ARCHIVES = (".zip", ".7z", ".lz4", ".br", ".tar", ".tgz")
_SPREADSHEETS = (".xlsx", ".xls", ".xlsm", ".ods")
_DATA = (".json", ".arrow", ".feather", ".orc", ".avro", ".npy", ".npz", ".pkl", ".h5")
_DATABASES = (".db", ".sqlite", ".sqlite3", ".duckdb", ".sql")
_GRAPHS = (".gexf", ".graphml", ".gml", ".gdf", ".dot", ".gv", ".net", ".paj", ".sif", ".cyjs", ".xml", ".nt", ".ttl")
_LISTS = (".adjlist", ".graph", ".metis", ".gr", ".dimacs")
_DOCUMENTS = (".html", ".pdf", ".png", ".svg", ".jpg", ".jpeg", ".doc", ".docx", ".ppt", ".pptx")
# A table under such a name would mislead.
_MISLEADING = (*_ARCHIVES, *_SPREADSHEETS, *_DATA, *_DATABASES, *_GRAPHS, *_LISTS, *_DOCUMENTS)


def require_plain_name(path: PathName | None, nor: Sequence[str], usual: str) -> None:
    """With no --to, refuse a name that promises another format. `nor` has those that only other commands write."""
    extension = extension_of(path)
    if extension in (*_MISLEADING, *nor):
        raise UsageError(
            f"{path}: this command does not write {extension} files. Use {usual}, or choose with {option('to')}."
        )
    if compression_of(path) and not extension:
        raise UsageError(
            f"{path}: the name gives no format. Put one before the end, as in .csv.gz, or choose with {option('to')}."
        )


def require_a_name_for_html(path: PathName) -> None:
    if (extension := extension_of(path)) != ".html" and extension in (*_MISLEADING, *_EXTENSIONS):
        raise UsageError(
            f"{path}: a report is an HTML page, and no {extension} file. Name a .html file, which a browser can print."
        )


def require_no_terminal(path: PathName | None) -> None:
    if is_standard_output(path) and sys.stdout is not None and sys.stdout.isatty():
        raise UsageError("Parquet is not for a terminal. Name a file with -o.")


def format_for(path: PathName | None, to: OutputFormat | None) -> OutputFormat:
    if to is None:
        require_plain_name(path, nor=(".mtx",), usual=".csv or .parquet")
    elif to == "parquet":
        require_no_terminal(path)
    return to or _EXTENSIONS.get(extension_of(path), "table")


def _counted(sheet: Sheet, advance: Callable[[int], object]) -> Iterator[Columns]:
    for batch in sheet.batches:
        yield batch
        advance(rows_in(batch))


def write_sheets(
    sheets: Sequence[Sheet], path: PathName | None, options: OutputOptions, budget: Budget, review: Review | None = None
) -> None:
    """A table shows each sheet by itself. The other formats have one set of columns for all."""
    to, rows = format_for(path, options.to), sum(sheet.rows or 0 for sheet in sheets)
    every = combined(sheets).kinds
    kinds = {name: every[name] for name in options.chosen_columns(list(every))}
    if is_standard_output(path) or rows < budget.sizes.table_rows:  # a bar would tangle with the rows
        budget = budget.using(progress=False)
    size = 4096 + 14 * rows * len(kinds)  # a guess, for the message if the disk is full
    with writing(path, size, review, budget.resources.tmp) as out, budget.bar("writing", rows, "row") as advance:
        sheets = [sheet._replace(batches=_counted(sheet, advance)) for sheet in sheets]
        if to == "table":
            chosen = [s._replace(kinds={name: kinds[name] for name in kinds if name in s.kinds}) for s in sheets]
            write_tables([sheet for sheet in chosen if sheet.kinds] if options.columns else sheets, out, options.digits)
            return
        from mmrank.output import exact

        whole = combined(sheets)._replace(kinds=kinds)
        if to == "parquet":
            exact.write_parquet(whole, out)
        elif to == "jsonl":
            exact.write_json_lines(whole, out, budget)
        else:
            delimiter = "," if to == "csv" else "\t"
            out.write((delimiter.join(kinds) + "\n").encode())
            exact.write_delimited(whole, delimiter, to == "csv" and not options.raw, out, budget)
