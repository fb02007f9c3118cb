"""What is written of a result, and how two saved rankings are compared."""

from collections.abc import Sequence
from typing import Literal

from mmrank.options.declaration import (
    NUMBER_FROM_0,
    SHARE,
    Check,
    Options,
    require,
    require_valid,
    setting,
    whole_number,
)
from mmrank.options.ranking import USUAL_TOL

HitsScore = Literal["authority", "hub"]
Measure = Literal["jaccard", "kendall", "spearman"]
OutputFormat = Literal["table", "csv", "tsv", "jsonl", "parquet"]
ExportFormat = Literal["edges", "adjacency", "mtx", "matrix", "parquet", "graphml"]

MEASURES = {"jaccard": "Jaccard similarity", "kendall": "Kendall's tau-b", "spearman": "Spearman's rho"}
DEFAULT_TOP = 10
DEFAULT_K = (10, 20, 30)
GUARDED_TOP = 100
REPORTED_TOP, MOST_REPORTED = 100, 1000
_MOST_DIGITS = 17
_DIGITS = Check(
    f"from 1 to {_MOST_DIGITS}, which shows all of a float64",
    lambda digits: whole_number(1).holds(digits) and digits <= _MOST_DIGITS,
)


class OutputOptions(Options):
    heading = "Output"

    to: OutputFormat | None = setting(None, "The format.", default="by the file's extension, or table", common=True)
    columns: Sequence[str] | str | None = setting(None, "Pick and order the columns.", "A,B", common=True)
    digits: int = setting(6, "Significant digits in a table.", "N", default=True, check=_DIGITS)
    raw: bool = setting(False, "In CSV, put no apostrophe before ids that a spreadsheet would run.")
    # Each command says what it counts.
    top: int | Literal["all"] = "all"

    def check(self) -> None:
        super().check()
        if self.top != "all":
            require_valid("top", self.top, whole_number(1))

    def named_columns(self) -> list[str]:
        names = self.columns.split(",") if isinstance(self.columns, str) else self.columns or ()
        return [name.strip() for name in names]

    def chosen_columns(self, available: Sequence[str]) -> list[str]:
        if self.columns is None:
            return list(available)
        chosen = self.named_columns()
        valid = chosen and set(chosen) <= set(available) and len(set(chosen)) == len(chosen)
        require(valid, "columns", f"some of {','.join(available)}, each once", self.columns)
        return chosen


def _parse_ks(written: str) -> list[int]:
    words = [word.strip() for word in written.split(",")]
    if not all(word.isdecimal() and len(word) < 20 and int(word) for word in words):
        raise ValueError(f"{written!r} is not a list of numbers from 1, such as 10,20,30.")
    return [int(word) for word in words]


class DiffOptions(Options):
    heading = "Output"

    k: Sequence[int] | None = setting(
        None, "Compare the top K nodes, for each K.", "K,K", kind=_parse_ks, default=",".join(map(str, DEFAULT_K))
    )
    by: HitsScore | None = setting(None, "Which score to compare, if there are several.", default="authority")
    tol: float = setting(
        USUAL_TOL, "The rankings' tolerance. Smaller moves are not listed.", "T", default=True, check=NUMBER_FROM_0
    )
    fail_below: float | None = setting(
        None,
        f"Exit 6 if the old and new top {GUARDED_TOP}, or the largest --k, have a lower Jaccard similarity.",
        "J",
        heading="Guards",
        check=SHARE,
    )

    def check(self) -> None:
        super().check()
        for k in self.k or ():
            require_valid("k", k, whole_number(1))

    @property
    def ks(self) -> Sequence[int]:
        return self.k or (DEFAULT_K if self.fail_below is None else (*DEFAULT_K, GUARDED_TOP))
