"""Tables that read well as edges, but were probably meant as something else."""

import re
from collections.abc import Iterator, Sequence

from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.options import InputOptions
from mmrank.read.meaning import columns
from mmrank.read.meaning.columns import Roles

_ARROWS = {"->", "-->", "=>", "--", "→"}
_ID_SPACE = re.compile(r"_ID\((.+)\)", re.IGNORECASE)


def is_guessed(roles: Roles, options: InputOptions) -> bool:
    """Whether the ends are columns 1 and 2 for want of anything better."""
    return options.source is None and options.target is None and columns.known_ends(roles.names) is None


def has_arrows(rows: Sequence[Sequence[str]]) -> bool:
    return bool(rows) and all(len(row) > 2 and row[1] in _ARROWS for row in rows)


def refuse_labelled_matrix(name: str, roles: Roles, rows: Sequence[Sequence[str]]) -> None:
    labels = roles.names[1:]
    repeats_header = len(labels) > 1 and len(rows) > 1 and all(r[0] == n for r, n in zip(rows, labels, strict=False))
    binary = {cell for row in rows for cell in row} <= {"0", "1"}
    if (repeats_header and len(rows) <= len(labels)) or (binary and 2 < len(rows) == len(roles.names)):
        raise InputError(
            f"{name}: this looks like a matrix with named nodes, which mmrank does not read. Save a row for each "
            "edge, or give --source and --target if these are edges."
        )


def doubts(roles: Roles, options: InputOptions, rows: Sequence[Sequence[str]] = ()) -> Iterator[str]:
    """Warnings, from a table's header and some of its first rows."""
    names = roles.names
    if is_guessed(roles, options) and roles.source == 0 and columns.is_row_id(names):
        yield (
            f"the column {quoted(names[0])} was taken for the source. If it numbers the rows, give --source and "
            "--target; if the file lists nodes, give it as --nodes"
        )
    spaces = {
        found[1] for at in (roles.source, roles.target) if at < len(names) and (found := _ID_SPACE.search(names[at]))
    }
    if len(spaces) > 1:
        yield "the two ends have different id spaces, but equal ids become one node. Give each space its own ids"
    kind = columns.find(names, "type")
    if kind is not None and not options.undirected and any(row[kind : kind + 1] == ["Undirected"] for row in rows):
        yield "rows of type Undirected were read as directed. If all edges run both ways, use --undirected"
