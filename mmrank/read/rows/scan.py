"""What a decoder is given."""

from collections.abc import Sequence
from typing import NamedTuple

from mmrank.arrays.batch import NameFinder
from mmrank.errors import InputError
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.rows.predicates import Predicate
from mmrank.runtime.budget import Budget


class Scan(NamedTuple):
    """One pass over the file called `name`. Messages call each of its rows a `unit`."""

    name: str
    plan: ReadPlan
    budget: Budget
    unit: str = "line"
    predicates: Sequence[tuple[int, Predicate]] = ()
    look_up: NameFinder | None = None
    skips_bad_rows: bool = False
    ignores_counts: bool = False
    # Scores may be negative, unlike weights.
    has_scores: bool = False
    # How to read the file without weights, which is appended to the message about a bad one.
    without_weights: str = ""

    def error(self, line: int, complaint: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}: {complaint}.")
