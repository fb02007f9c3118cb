"""What a file says about its graph, and the check of that against what it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mmrank.arrays.batch import Declaration
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.messages import Remarks, counted, quoted
from mmrank.options import InputOptions
from mmrank.read.meaning.findings import Extent

_SNAP = re.compile(r"#\s*nodes\s*:\s*(\d[\d,]*)(?:\W+edges\s*:\s*(\d[\d,]*))?", re.IGNORECASE)
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+[a-z]+\W*")
_KONECT_COUNTS = re.compile(r"%\s*(\d+)\s+(\d+)\s+(\d+)\W*")


@dataclass(frozen=True)
class Claim:
    """With `binding`, an id outside the declared range is an error. Otherwise the count is then just a count."""

    file: str
    line: int
    nodes: int | None = None
    edges: int | None = None
    base: int | None = None
    symmetric: bool = False
    binding: bool = False

    def __post_init__(self) -> None:
        if self.nodes is not None and self.nodes > MAX_NODES:
            raise InputError(
                f"{self.file}, line {self.line}: it declares {self.nodes:,} nodes, and the limit is {MAX_NODES:,}. "
                "Correct that line."
            )


def count_of(digits: str) -> int:
    return int(digits.replace(",", "").lstrip("0")[:30] or 0)


def claim_in_comments(file: str, comments: Sequence[tuple[int, str]], options: InputOptions) -> Claim | None:
    """SNAP's `# Nodes: N Edges: M`, or KONECT's `% sym unweighted` with `% M N N` below it."""
    if comments and (kind := _KONECT.fullmatch(comments[0][1])):
        if kind[1] == "bip":
            if options.format == "edges":
                return None
            raise InputError(
                f"{file}, line {comments[0][0]}: this KONECT graph is bipartite, so one number names two different "
                "nodes. Give each side its own ids, or use --from edges to merge them."
            )
        counts = _KONECT_COUNTS.fullmatch(comments[1][1]) if len(comments) > 1 else None
        edges, nodes = (count_of(counts[1]), count_of(counts[2])) if counts else (None, None)
        return Claim(file, comments[bool(counts)][0], nodes, edges, base=1, symmetric=kind[1] == "sym")
    for line, text in comments:
        if found := _SNAP.match(text):
            return Claim(file, line, count_of(found[1]), count_of(found[2]) if found[2] else None)
    return None


def matrix_market_claim(file: str, banner: str, line: int, sizes: str, options: InputOptions) -> Claim:
    words = banner.lower().replace(",", " ").split()[1:5]
    readable = len(words) == 4 and words[:2] == ["matrix", "coordinate"]
    if not readable or words[2] not in ("pattern", "integer", "real", "double"):
        raise InputError(
            f"{file}, line 1: {quoted(banner)} is not a kind of Matrix Market file that holds a graph. "
            "Save it as a coordinate matrix of pattern, integer or real values."
        )
    if words[3] not in ("general", "symmetric", "hermitian") and (words[3] != "skew-symmetric" or options.weight):
        raise InputError(f"{file}, line 1: a {words[3]} matrix gives no weights that are all positive. Drop --weight.")
    if not (found := re.fullmatch(r"\s*(\d+)\s+(\d+)\s+(\d+)\s*", sizes)):
        raise InputError(f"{file}, line {line}: expected 'ROWS COLUMNS ENTRIES', not {quoted(sizes)}. Correct it.")
    rows, columns, entries = map(count_of, found.groups())
    if rows != columns:
        raise InputError(f"{file}, line {line}: the matrix is {rows} by {columns}. A graph needs a square one.")
    return Claim(file, line, rows, entries, base=1, symmetric=words[3] != "general", binding=True)


def _check_edge_count(claims: Sequence[Claim], rows: int, options: InputOptions, remarks: Remarks) -> None:
    counts = [claim.edges for claim in claims if claim.edges is not None]
    # Shards may each declare their own edges, or each repeat the header of the whole.
    if not counts or rows == sum(counts) or set(counts) == {rows}:
        return
    claim = next(claim for claim in claims if claim.edges is not None)
    text = f"{claim.file}, line {claim.line}: {counted(sum(counts), 'edge')} declared, but {rows:,} found"
    if rows < sum(counts) and not options.ignore_counts:
        raise InputError(f"{text}. The download may be cut off: fetch it again, or use --ignore-counts.")
    remarks.warn(f"{text}. All that were found are used.")


def settle(claims: Sequence[Claim], rows: int, extent: Extent, options: InputOptions, remarks: Remarks) -> Declaration:
    _check_edge_count(claims, rows, options, remarks)
    symmetric = any(claim.symmetric for claim in claims)
    claim = max(claims, key=lambda claim: claim.nodes or 0, default=None)
    if claim is None or not claim.nodes:
        return Declaration(None, symmetric)
    wanted = claim.base if options.base is None else options.base
    base = extent.base_for(claim.nodes, wanted)
    if base is None:
        if claim.binding or (options.base is not None and extent.base_for(claim.nodes, None) is not None):
            found = "some ids are not integers" if extent.text else f"the ids run from {extent.low} to {extent.high}"
            start = "" if wanted is None else f" from {wanted}"
            raise InputError(
                f"{claim.file}, line {claim.line}: {counted(claim.nodes, 'node')}{start} declared, but {found}. "
                "Correct the count, or check --base."
            )
        return Declaration(None, symmetric)
    if wanted is None and extent.low > 0 and extent.high < claim.nodes:
        remarks.note(f"neither id 0 nor id {claim.nodes} occurs: the nodes are taken to start at 0 (else use --base 1)")
    return Declaration(range(base, base + claim.nodes), symmetric)
